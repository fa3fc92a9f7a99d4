"""Sketches that the C++ library of Apache DataSketches writes."""

import datasketches as library

WIDTHS = (library.HLL_4, library.HLL_6, library.HLL_8)
# Its rank is 21, which is an exception to HLL_4's four bits in any small set.
RARE_VALUE = 1004990


def library_hll(values, lg_k=12, width=library.HLL_4):
    sketch = library.hll_sketch(lg_k, width)
    for value in values:
        sketch.update(value)
    return sketch


def library_theta(values, lg_k=12, *, trim=False, ordered=True, **options):
    sketch = library.update_theta_sketch(lg_k, **options)
    for value in values:
        sketch.update(value)
    if trim:
        sketch.trim()
    return sketch.compact(ordered)


def merged_hll(*sketches):
    union = library.hll_union(sketches[0].lg_config_k)
    for sketch in sketches:
        union.update(sketch)
    return union.get_result(sketches[0].tgt_type)


def outside_sketches():
    """Small ones, in every form."""
    stored = []
    for width in WIDTHS:
        sets = [
            (8, []),
            (8, [1]),
            (8, range(7)),
            (8, range(20)),
            (4, range(9000)),
            (6, [RARE_VALUE, *range(50)]),
        ]
        sketches = [library_hll(values, lg_k, width) for lg_k, values in sets]
        sketches.append(merged_hll(sketches[-1], library_hll(range(900), 6, width)))
        stored += [
            form for each in sketches for form in (each.serialize_compact(), each.serialize_updatable())
        ]
    for count in (0, 1, 2, 20, 900):
        sketches = [library_theta(range(count), 5, **each) for each in ({}, {"ordered": False}, {"p": 0.01})]
        stored += [each.serialize(compress) for each in sketches for compress in (False, True)]
    return stored
