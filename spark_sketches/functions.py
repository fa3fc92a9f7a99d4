"""The SQL functions, for the DataFrame API. Call `spark_sketches.register(spark)` first.

Each takes a Column or a column's name. NULL values are skipped, and a NULL sketch gives NULL except in a merge.
Sketches merge only with the same kind, `seed` and class of values; different sizes merge to the smaller.
In place of its size, a counter takes `error`: with `error=0.01`, 95% of estimates are within 1% of the true count.

Examples
--------
>>> from spark_sketches import functions as S
>>> visits = spark.createDataFrame([(1, "ann"), (1, "bo"), (2, "bo"), (2, None)], "day int, user string")
>>> daily = visits.groupBy("day").agg(S.hll_agg("user").alias("users"))
>>> daily.agg(S.sketch_estimate(S.sketch_merge_agg("users"))).first()[0]
2
"""

from pyspark.sql import Column as _Column
from pyspark.sql import functions as _F

from spark_sketches.errors import ParameterError as _ParameterError
from spark_sketches.kernel import signature as _signature
from spark_sketches.kernel.declarations import DECLARATIONS as _DECLARATIONS
from spark_sketches.sketches import SKETCH_KINDS as _SKETCH_KINDS
from spark_sketches.sketches import misra_gries as _misra_gries
from spark_sketches.sketches.set_sample import AT_LEAST as _AT_LEAST

__all__ = [
    "cvm_agg",
    "cvm_count_distinct",
    "datasketches_hll_agg",
    "datasketches_theta_agg",
    "fm_agg",
    "fm_count_distinct",
    "frequent_items",
    "hll_agg",
    "hll_count_distinct",
    "kmin_agg",
    "kmin_count_distinct",
    "misra_gries_agg",
    "morris_agg",
    "morris_count",
    "pcsa_agg",
    "pcsa_count_distinct",
    "python_sketch_estimate",
    "python_sketch_merge",
    "python_sketch_merge_agg",
    "sketch_and",
    "sketch_and_agg",
    "sketch_and_not",
    "sketch_at_least_agg",
    "sketch_bounds",
    "sketch_describe",
    "sketch_difference",
    "sketch_empty",
    "sketch_estimate",
    "sketch_frequency",
    "sketch_intersection",
    "sketch_jaccard",
    "sketch_merge",
    "sketch_merge_agg",
    "sketch_ratio",
    "sketch_sample",
    "sketch_top_items",
    "tidemark_agg",
    "tidemark_count_distinct",
    "top_items",
]


def _call(name: str, *values: _Column | str | float | None, error: float | None = None) -> _Column:
    signature, given = _DECLARATIONS[name].signature, list(values)
    if error is not None:
        kind = next(kind for kind in _SKETCH_KINDS.values() if name.startswith(f"{kind.sql_prefix}_"))
        if given[1] is not None:
            raise _ParameterError(f"only one of {kind.size.name} and error may be given")
        given[1] = kind.size_for(_signature.ERROR.check(error))

    def as_column(argument: _signature.Argument, value: _Column | str | float | None) -> _Column | str:
        if isinstance(argument, _signature.Column):
            return value  # type: ignore[return-value]
        try:
            return _F.lit(argument.default if value is None else argument.check(value))
        except _ParameterError as refusal:
            advice = ""
            if signature.is_error_as_size(argument, value):
                advice = f". To size the sketch by its error, pass error={value}"
            elif isinstance(value, (_Column, str)) and signature.struct_advice:
                advice = f'. {_signature.TUPLE_ADVICE}, write {name}(expr("{_signature.TUPLE_SQL}"))'
            raise _ParameterError(f"{refusal}{advice}") from None

    # Omitted trailing arguments are not filled in, so that the column is named as the same call in SQL would be.
    while len(given) > signature.required and given[-1] is None:
        given.pop()
    return _F.call_function(name, *map(as_column, signature.arguments, given))


def hll_count_distinct(
    col: _Column | str, precision: int | None = None, seed: int | None = None, *, error: float | None = None
) -> _Column:
    """Count distinct values with HyperLogLog, the usual choice.

    Parameters
    ----------
    precision : int, optional
        4 to 20; 12 by default, which gives a standard error of 1.6% in about 2 kB.
    seed : int, optional
        Chooses the hash.
    error : float, optional
        In place of the size: 95% of estimates are within this share of the true count.

    Examples
    --------
    >>> spark.range(100).agg(hll_count_distinct("id")).first()[0]
    100
    """
    return _call("hll_count_distinct", col, precision, seed, error=error)


def hll_agg(
    col: _Column | str, precision: int | None = None, seed: int | None = None, *, error: float | None = None
) -> _Column:
    """The BINARY sketch behind `hll_count_distinct`, to store or merge."""
    return _call("hll_agg", col, precision, seed, error=error)


def pcsa_count_distinct(
    col: _Column | str, precision: int | None = None, seed: int | None = None, *, error: float | None = None
) -> _Column:
    """Count distinct values with PCSA, which takes the fewest bytes for its error.

    Parameters
    ----------
    precision : int, optional
        4 to 20; 12 by default, which gives a standard error of 1.0% in about 2.5 kB.
    seed : int, optional
        Chooses the hash.
    error : float, optional
        In place of the size: 95% of estimates are within this share of the true count.

    Examples
    --------
    >>> spark.range(100).agg(pcsa_count_distinct("id")).first()[0]
    100
    """
    return _call("pcsa_count_distinct", col, precision, seed, error=error)


def pcsa_agg(
    col: _Column | str, precision: int | None = None, seed: int | None = None, *, error: float | None = None
) -> _Column:
    """The BINARY sketch behind `pcsa_count_distinct`, to store or merge."""
    return _call("pcsa_agg", col, precision, seed, error=error)


def kmin_count_distinct(
    col: _Column | str, k: int | None = None, seed: int | None = None, *, error: float | None = None
) -> _Column:
    """Count distinct values with k-min, the best for intersections.

    Parameters
    ----------
    k : int, optional
        3 to 16,777,216; 4096 by default, which gives a standard error of 1.6%. Exact below k values.
    seed : int, optional
        Chooses the hash.
    error : float, optional
        In place of the size: 95% of estimates are within this share of the true count.

    Examples
    --------
    >>> spark.range(100).agg(kmin_count_distinct("id")).first()[0]
    100
    """
    return _call("kmin_count_distinct", col, k, seed, error=error)


def kmin_agg(
    col: _Column | str, k: int | None = None, seed: int | None = None, *, error: float | None = None
) -> _Column:
    """The BINARY sketch behind `kmin_count_distinct`, to store or merge."""
    return _call("kmin_agg", col, k, seed, error=error)


def cvm_count_distinct(
    col: _Column | str, capacity: int | None = None, seed: int | None = None, *, error: float | None = None
) -> _Column:
    """Count distinct values with CVM, which keeps a sample of the raw values.

    Parameters
    ----------
    capacity : int, optional
        2 to 16,777,216; 4096 by default, which gives a standard error of 1.6 to 2.2%. Exact below it.
    seed : int, optional
        Chooses the hash.
    error : float, optional
        In place of the size: 95% of estimates are within this share of the true count.

    Examples
    --------
    >>> spark.range(100).agg(cvm_count_distinct("id")).first()[0]
    100
    """
    return _call("cvm_count_distinct", col, capacity, seed, error=error)


def cvm_agg(
    col: _Column | str, capacity: int | None = None, seed: int | None = None, *, error: float | None = None
) -> _Column:
    """The BINARY sketch behind `cvm_count_distinct`, to store or merge."""
    return _call("cvm_agg", col, capacity, seed, error=error)


def morris_count(
    col: _Column | str, base: float | None = None, seed: int | None = None, *, error: float | None = None
) -> _Column:
    """Count values that are not NULL with a Morris counter. `count` is exact, and as fast.

    Parameters
    ----------
    base : float, optional
        1.000001 to 16; 1.0002 by default, which gives a standard error of 1%.
    seed : int, optional
        Makes a run repeatable on the same partitioning. Without one the coins are fresh.
    error : float, optional
        In place of the size: 95% of estimates are within this share of the true count.
    """
    return _call("morris_count", col, base, seed, error=error)


def morris_agg(
    col: _Column | str, base: float | None = None, seed: int | None = None, *, error: float | None = None
) -> _Column:
    """The BINARY counter behind `morris_count`, of at most 24 bytes."""
    return _call("morris_agg", col, base, seed, error=error)


def frequent_items(col: _Column | str, k: int | None = None, weight: _Column | str | None = None) -> _Column:
    """ARRAY<STRUCT<item, lower, upper>> with every item that fills over 1/k of the rows, most frequent first.

    `k` is not how many items to list: for the five most frequent, use `top_items(col, 5)`.

    Parameters
    ----------
    k : int, optional
        2 to 16,777,216; 1000 by default. The bounds are certain, and at most rows / k apart.
    weight : Column or str, optional
        Whole numbers: how many times each row counts. NULL or 0 skips the row, and a negative one is an error.
    """
    return _call("frequent_items", col, k, weight)


def misra_gries_agg(col: _Column | str, k: int | None = None, weight: _Column | str | None = None) -> _Column:
    """The BINARY sketch behind `frequent_items`. It contains raw values."""
    return _call("misra_gries_agg", col, k, weight)


def top_items(
    col: _Column | str, n: int, k: int | None = None, weight: _Column | str | None = None
) -> _Column:
    """The first `n` of `frequent_items`: the most frequent items, or with a `weight` the heaviest.

    Parameters
    ----------
    k : int, optional
        The larger of 1000 and 10 * n by default. Items that fill under 1/k of the rows may be left out.

    Examples
    --------
    >>> flows = spark.createDataFrame([("a", 40), ("a", 60), ("b", 1500)], "host string, bytes long")
    >>> flows.agg(top_items("host", 1, weight="bytes")).first()[0]
    [Row(item='b', lower=1500, upper=1500)]
    """
    n = _misra_gries.TOP_N.check(n)
    if k is None and weight is not None:
        k = _misra_gries.k_for_top(n)
    return _call("top_items", col, n, k, weight)


def datasketches_hll_agg(
    col: _Column | str, lg_k: int | None = None, *, error: float | None = None
) -> _Column:
    """A BINARY sketch that other systems read: Apache DataSketches HLL_4, half the size of `hll_sketch_agg`'s.

    It takes integers, strings and binaries, hashes them as `hll_sketch_agg` does, and does not count empty ones.

    Parameters
    ----------
    lg_k : int, optional
        4 to 21; 12 by default, which gives a standard error of 1.6% in about 2 kB.
    error : float, optional
        In place of the size: 95% of estimates are within this share of the true count.

    Examples
    --------
    >>> spark.range(100).agg(sketch_estimate(datasketches_hll_agg("id"))).first()[0]
    100
    """
    return _call("datasketches_hll_agg", col, lg_k, error=error)


def datasketches_theta_agg(
    col: _Column | str, lg_k: int | None = None, *, error: float | None = None
) -> _Column:
    """A BINARY sketch that other systems read: Apache DataSketches theta, serial version 3.

    It takes numbers, strings, binaries and arrays of INT or BIGINT, hashes them as `theta_sketch_agg` does, and does
    not count empty ones.

    Parameters
    ----------
    lg_k : int, optional
        4 to 26; 12 by default, which is exact up to 4,096 values and then has a standard error of 1.6%, in 33 kB.
    error : float, optional
        In place of the size: 95% of estimates are within this share of the true count.

    Examples
    --------
    >>> spark.range(100).agg(sketch_estimate(datasketches_theta_agg("id"))).first()[0]
    100
    """
    return _call("datasketches_theta_agg", col, lg_k, error=error)


def fm_count_distinct(
    col: _Column | str, copies: int | None = None, seed: int | None = None, *, error: float | None = None
) -> _Column:
    """Count distinct values with Flajolet-Martin. Runs in Python, so not beside built-in aggregates."""
    return _call("fm_count_distinct", col, copies, seed, error=error)


def fm_agg(
    col: _Column | str, copies: int | None = None, seed: int | None = None, *, error: float | None = None
) -> _Column:
    """The BINARY sketch behind `fm_count_distinct`. The `python_sketch_*` functions read it."""
    return _call("fm_agg", col, copies, seed, error=error)


def tidemark_count_distinct(
    col: _Column | str, copies: int | None = None, seed: int | None = None
) -> _Column:
    """Count distinct values with tidemark. Runs in Python, so not beside built-in aggregates."""
    return _call("tidemark_count_distinct", col, copies, seed)


def tidemark_agg(col: _Column | str, copies: int | None = None, seed: int | None = None) -> _Column:
    """The BINARY sketch behind `tidemark_count_distinct`. The `python_sketch_*` functions read it."""
    return _call("tidemark_agg", col, copies, seed)


def sketch_merge_agg(sketch: _Column | str) -> _Column:
    """Merge a group's sketches. NULLs are skipped, and none at all gives NULL."""
    return _call("sketch_merge_agg", sketch)


def sketch_merge(a: _Column | str, b: _Column | str) -> _Column:
    """Merge two sketches. If one is NULL, the result is the other."""
    return _call("sketch_merge", a, b)


def sketch_estimate(sketch: _Column | str) -> _Column:
    """A sketch's count as BIGINT; for Misra-Gries, the stream's length."""
    return _call("sketch_estimate", sketch)


def python_sketch_merge_agg(sketch: _Column | str) -> _Column:
    """`sketch_merge_agg` in Python: slower, and reads the kinds that the kernel lacks."""
    return _call("python_sketch_merge_agg", sketch)


def python_sketch_merge(a: _Column | str, b: _Column | str) -> _Column:
    """`sketch_merge` in Python: slower, and reads the kinds that the kernel lacks."""
    return _call("python_sketch_merge", a, b)


def python_sketch_estimate(sketch: _Column | str) -> _Column:
    """`sketch_estimate` in Python: slower, and reads the kinds that the kernel lacks."""
    return _call("python_sketch_estimate", sketch)


def sketch_bounds(sketch: _Column | str, confidence: float | None = None) -> _Column:
    """STRUCT<estimate, lower, upper>, which holds the true count at `confidence` (0.95 by default)."""
    return _call("sketch_bounds", sketch, confidence)


def sketch_intersection(a: _Column | str, b: _Column | str, confidence: float | None = None) -> _Column:
    """STRUCT<estimate, lower, upper> of the values in both sets. For k-min, CVM, HyperLogLog and PCSA."""
    return _call("sketch_intersection", a, b, confidence)


def sketch_difference(a: _Column | str, b: _Column | str, confidence: float | None = None) -> _Column:
    """STRUCT<estimate, lower, upper> of the values in `a` and not in `b`. For k-min, CVM, HyperLogLog and PCSA."""
    return _call("sketch_difference", a, b, confidence)


def sketch_jaccard(a: _Column | str, b: _Column | str) -> _Column:
    """The share of the union that is in both sets, as DOUBLE. For k-min, CVM, HyperLogLog and PCSA."""
    return _call("sketch_jaccard", a, b)


def sketch_ratio(a: _Column | str, b: _Column | str, confidence: float | None = None) -> _Column:
    """STRUCT<estimate, lower, upper> of DOUBLE: the count of `a` over that of `b`, or NULL if `b` is empty.

    For the kinds that `sketch_intersection` takes. If the bounds leave out 1, the two counts truly differ.

    Examples
    --------
    >>> rows = spark.range(8).selectExpr("id", "id % 2 AS buyer")
    >>> rows.agg(sketch_ratio(hll_agg("buyer"), hll_agg("id"))).first()[0]
    Row(estimate=0.25, lower=0.25, upper=0.25)
    """
    return _call("sketch_ratio", a, b, confidence)


def sketch_and(a: _Column | str, b: _Column | str) -> _Column:
    """A sketch of the values in both sets. For k-min, CVM and the results of set functions, so that they nest.

    Examples
    --------
    >>> rows = spark.range(9).selectExpr("id", "id + 3 AS later")
    >>> sets = rows.agg(kmin_agg("id").alias("a"), kmin_agg("later").alias("b"))
    >>> sets.select(sketch_estimate(sketch_and("a", "b"))).first()[0]
    6
    """
    return _call("sketch_and", a, b)


def sketch_and_not(a: _Column | str, b: _Column | str) -> _Column:
    """A sketch of the values in `a` and not in `b`. For the kinds that `sketch_and` takes."""
    return _call("sketch_and_not", a, b)


def sketch_and_agg(sketch: _Column | str) -> _Column:
    """A sketch of the values in every row's set. NULLs are skipped, and none at all gives NULL."""
    return _call("sketch_and_agg", sketch)


def sketch_at_least_agg(sketch: _Column | str, n: int) -> _Column:
    """A sketch of the values in at least `n` rows' sets. NULLs are skipped, and none at all gives NULL."""
    return _call("sketch_at_least_agg", sketch, _AT_LEAST.check(n))


def sketch_empty() -> _Column:
    """The empty set, which merges and compares with any kind of sketch. Use it in `coalesce`."""
    return _call("sketch_empty")


def sketch_top_items(sketch: _Column | str, n: int | None = None) -> _Column:
    """ARRAY<STRUCT<item STRING, lower, upper>> of a Misra-Gries sketch's `n` most frequent items, or all."""
    return _call("sketch_top_items", sketch, n)


def sketch_frequency(sketch: _Column | str, item: _Column | str) -> _Column:
    """STRUCT<estimate, lower, upper>: certain bounds on how often `item` occurs in a Misra-Gries sketch.

    `item` is a column, of the type that was counted. For a constant, pass `pyspark.sql.functions.lit(value)`.
    """
    return _call("sketch_frequency", sketch, item)


def sketch_sample(sketch: _Column | str) -> _Column:
    """ARRAY<STRING>: a CVM sketch's uniform sample of the distinct values."""
    return _call("sketch_sample", sketch)


def sketch_describe(sketch: _Column | str) -> _Column:
    """STRUCT<kind, parameters, value_class, bytes, exact, relative_standard_error>."""
    return _call("sketch_describe", sketch)
