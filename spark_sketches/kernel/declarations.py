"""The name, arguments and usage of every SQL function.

Both engines serve these declarations. The compiler writes them into the kernel, whose Registry.scala gives each its
expression, and spark/sql/registry.py gives each its body in Python.
"""

import json
from collections.abc import Iterator
from typing import NamedTuple

from spark_sketches.kernel.signature import (
    ERROR,
    Argument,
    Column,
    Signature,
    SketchColumn,
    ValueColumn,
    WeightColumn,
)
from spark_sketches.sketches import SKETCH_KINDS, SketchKind, misra_gries, morris, set_sample
from spark_sketches.sketches.parameters import CONFIDENCE, SEED

X, S, A, B = ValueColumn("x"), SketchColumn("s"), SketchColumn("a"), SketchColumn("b")
_WEIGHT = WeightColumn("weight")
_VALUES = "FROM VALUES (1), (2), (2), (NULL) AS t(x)"
_THREE_SETS = "FROM (SELECT kmin_agg(id + day) AS s FROM range(5), VALUES 0, 1, 2 AS t(day) GROUP BY day)"
_EVERY_KIND = "in Python: slower, and reads the kinds that the kernel lacks."
_METHODS = {
    "hll": "HyperLogLog, the usual choice. The standard error is 1.04 / sqrt(2^precision).",
    "pcsa": "PCSA, which takes the fewest bytes for its error. The standard error is 0.65 / sqrt(2^precision).",
    "kmin": "k-min, the best sketch for intersections. It is exact below k values, and then has the standard error "
    "1 / sqrt(k - 2).",
    "cvm": "CVM, which keeps a sample of the raw values. It is exact below its capacity, and then has a standard "
    "error of 1 to 1.41 / sqrt(capacity).",
}


class Declaration(NamedTuple):
    """`DESCRIBE FUNCTION EXTENDED` shows it. The example is what follows SELECT, and gives `result`."""

    signature: Signature
    text: str
    example: str = ""
    result: str = ""
    in_kernel: bool = True
    no_default: tuple[Argument, ...] = ()  # optional parameters for which no fixed value stands in

    def to_json(self) -> str:
        """As Declaration.scala reads it."""
        name, arguments, required = self.signature
        lacking = (*arguments[:required], *self.no_default, ERROR)

        def fields(argument: Argument) -> dict[str, object]:
            if isinstance(argument, Column):
                return vars(argument)
            return argument._asdict() | {"default": None if argument in lacking else argument.default}

        listed = [{"type": type(each).__name__, **fields(each)} for each in arguments]
        usage = {"text": self.text, "example": self.example, "result": self.result}
        return json.dumps({"name": name, "arguments": listed, "required": required, **usage})


def _call(name: str, *arguments: Argument, required: int | None = None) -> Signature:
    """Unless told otherwise, values and sketches are required, and weights and parameters are not."""
    columns = sum(isinstance(each, ValueColumn | SketchColumn) for each in arguments)
    return Signature(name, arguments, columns if required is None else required)


def _distinct(kind: SketchKind) -> Iterator[Declaration]:
    count, agg = f"{kind.sql_prefix}_count_distinct", f"{kind.sql_prefix}_agg"
    error = (ERROR,) if kind.takes_error else ()
    estimate = f"{'' if kind.in_kernel else 'python_'}sketch_estimate({agg}(x)) {_VALUES}"
    if not kind.is_ours:
        text = (
            f"Builds a BINARY sketch that other systems read, as Apache {kind.title}. It hashes values as "
            f"{kind.name.removeprefix('datasketches-')}_sketch_agg does, and does not count empty strings."
        )
        yield Declaration(_call(agg, X, kind.size, *error), text, estimate, "2")
        return
    method = _METHODS[kind.name] if kind.in_kernel else f"{kind.title}, in Python."
    for name, text, example in (
        (count, f"Counts distinct values with {method}", f"{count}(x) {_VALUES}"),
        (agg, f"Builds the BINARY sketch behind {count}, to store or merge.", estimate),
    ):
        yield Declaration(_call(name, X, kind.size, SEED, *error), text, example, "2", kind.in_kernel)


_ALL = (
    *(each for kind in SKETCH_KINDS.values() if kind.counts_distinct for each in _distinct(kind)),
    Declaration(
        _call("morris_count", X, morris.BASE, SEED, ERROR),
        "Counts the values that are not NULL with a Morris counter. The standard error is sqrt((base - 1) / 2).",
        f"morris_count(x, base => 1.000001, seed => 1) {_VALUES}",
        "3",
        no_default=(SEED,),
    ),
    Declaration(
        _call("morris_agg", X, morris.BASE, SEED, ERROR),
        "Builds the BINARY sketch behind morris_count, to store or merge.",
        "sketch_estimate(morris_agg(x)) FROM VALUES ('a'), (NULL) AS t(x)",
        "1",
        no_default=(SEED,),
    ),
    Declaration(
        _call("frequent_items", X, misra_gries.K, _WEIGHT),
        "Lists every item that fills over 1 / k of the rows, or of their weight, and perhaps others, most frequent "
        "first. Each has certain bounds on its count. For the five most frequent, use top_items(x, 5).",
        f"frequent_items(x) {_VALUES}",
        "[{2, 2, 2}, {1, 1, 1}]",
    ),
    Declaration(
        _call("misra_gries_agg", X, misra_gries.K, _WEIGHT),
        "Builds the BINARY sketch behind frequent_items, to store or merge.",
        f"sketch_estimate(misra_gries_agg(x, weight => 10)) {_VALUES}",
        "30",
    ),
    Declaration(
        _call("top_items", X, misra_gries.TOP_N, misra_gries.K, _WEIGHT, required=2),
        "Lists the n most frequent items, or with a weight the heaviest: the first n of frequent_items. "
        "k is the larger of 1000 and 10 * n by default.",
        "top_items(host, 1, weight => bytes) FROM VALUES ('a', 40), ('a', 60), ('b', 1500) AS t(host, bytes)",
        "[{b, 1500, 1500}]",
        no_default=(misra_gries.K,),
    ),
    Declaration(
        _call("sketch_frequency", S, ValueColumn("item")),
        "Gives certain bounds on how often one item occurs in a Misra-Gries sketch, seen or not.",
        f"sketch_frequency(misra_gries_agg(x), 2) {_VALUES}",
        "{2, 2, 2}",
    ),
    Declaration(
        _call("sketch_merge_agg", S),
        "Merges a group's sketches. NULLs are skipped, and none at all gives NULL.",
        "sketch_estimate(sketch_merge_agg(s)) FROM (SELECT hll_agg(id) AS s FROM range(9) GROUP BY id % 2)",
        "9",
    ),
    Declaration(
        _call("sketch_merge", A, B),
        "Merges two sketches. If one is NULL, the result is the other.",
        "sketch_estimate(sketch_merge(hll_agg(id), hll_agg(id + 3))) FROM range(9)",
        "12",
    ),
    Declaration(
        _call("sketch_estimate", S),
        "Gives a sketch's count; for Misra-Gries, the length of the stream.",
        f"sketch_estimate(hll_agg(x)) {_VALUES}",
        "2",
    ),
    Declaration(
        _call("python_sketch_merge_agg", S),
        f"sketch_merge_agg {_EVERY_KIND}",
        "sketch_estimate(python_sketch_merge_agg(s)) FROM (SELECT hll_agg(id) AS s FROM range(9))",
        "9",
        in_kernel=False,
    ),
    Declaration(
        _call("python_sketch_merge", A, B),
        f"sketch_merge {_EVERY_KIND}",
        "sketch_estimate(python_sketch_merge(hll_agg(1), hll_agg(2)))",
        "2",
        in_kernel=False,
    ),
    Declaration(
        _call("python_sketch_estimate", S),
        f"sketch_estimate {_EVERY_KIND}",
        "python_sketch_estimate(hll_agg(id)) FROM range(9)",
        "9",
        in_kernel=False,
    ),
    Declaration(
        _call("sketch_bounds", S, CONFIDENCE),
        "Gives STRUCT<estimate, lower, upper>: a sketch's count, and limits that hold the truth at that confidence.",
        "sketch_bounds(hll_agg(id), confidence => 0.9) FROM range(10000)",
        "{9855, 9640, 10072}",
    ),
    Declaration(
        _call("sketch_intersection", A, B, CONFIDENCE),
        "Gives STRUCT<estimate, lower, upper> of the values in both sets.",
        "sketch_intersection(kmin_agg(id), kmin_agg(id + 3)) FROM range(9)",
        "{6, 6, 6}",
    ),
    Declaration(
        _call("sketch_difference", A, B, CONFIDENCE),
        "Gives STRUCT<estimate, lower, upper> of the values in a and not in b.",
        "sketch_difference(kmin_agg(id), kmin_agg(id + 3)) FROM range(9)",
        "{3, 3, 3}",
    ),
    Declaration(
        _call("sketch_jaccard", A, B),
        "Gives the share of the union that is in both sets; 1 for two empty sets.",
        "sketch_jaccard(kmin_agg(id), kmin_agg(id + 3)) FROM range(9)",
        "0.5",
    ),
    Declaration(
        _call("sketch_ratio", A, B, CONFIDENCE),
        "Gives STRUCT<estimate, lower, upper> of the count of a over that of b, or NULL if b is empty.",
        "sketch_ratio(hll_agg(id % 2), hll_agg(id)) FROM range(8)",
        "{0.25, 0.25, 0.25}",
    ),
    Declaration(
        _call("sketch_and", A, B),
        "Gives a sketch of the values in both sets. It takes k-min, CVM and DataSketches theta sketches, and "
        "the results of set functions.",
        "sketch_estimate(sketch_and(kmin_agg(id), kmin_agg(id + 3))) FROM range(9)",
        "6",
    ),
    Declaration(
        _call("sketch_and_not", A, B),
        "Gives a sketch of the values in a and not in b. It takes the kinds that sketch_and takes.",
        "sketch_estimate(sketch_and_not(kmin_agg(id), kmin_agg(id + 3))) FROM range(9)",
        "3",
    ),
    Declaration(
        _call("sketch_and_agg", S),
        "Gives a sketch of the values in every row's set. NULLs are skipped, and none at all gives NULL.",
        f"sketch_estimate(sketch_and_agg(s)) {_THREE_SETS}",
        "3",
    ),
    Declaration(
        _call("sketch_at_least_agg", S, set_sample.AT_LEAST, required=2),
        "Gives a sketch of the values in at least n rows' sets. NULLs are skipped, and none at all gives NULL.",
        f"sketch_estimate(sketch_at_least_agg(s, 2)) {_THREE_SETS}",
        "5",
    ),
    Declaration(
        _call("sketch_empty"),
        "Gives the empty set, which merges and compares with any kind of sketch. Use it in coalesce.",
        "sketch_estimate(sketch_and_not(kmin_agg(id), coalesce(NULL, sketch_empty()))) FROM range(9)",
        "9",
    ),
    Declaration(
        _call("sketch_top_items", S, misra_gries.TOP_N),
        "Lists the n most frequent items of a Misra-Gries sketch as text, each with certain bounds on its count.",
        f"sketch_top_items(misra_gries_agg(x), 1) {_VALUES}",
        "[{2, 2, 2}]",
    ),
    Declaration(
        _call("sketch_sample", S),
        "Gives a CVM sketch's uniform sample of the distinct values, as text.",
        f"sort_array(sketch_sample(cvm_agg(x))) {_VALUES}",
        "[1, 2]",
    ),
    Declaration(
        _call("sketch_describe", S),
        "Gives STRUCT<kind, parameters, value_class, bytes, exact, relative_standard_error>.",
        f"sketch_describe(hll_agg(x)) {_VALUES}",
        "{HyperLogLog, {precision -> 12, seed -> 59}, integer, 23, true, 0.0}",
    ),
)

DECLARATIONS = {each.signature.name: each for each in _ALL}
