"""The kernel and Python give every value the same item, and agree with count(DISTINCT) on which are equal."""

import datetime as dt
import struct
from decimal import Decimal

import pytest
from pyspark.errors import AnalysisException

from spark_sketches import CVM, PCSA, HyperLogLog, KMin, MisraGries, from_bytes
from spark_sketches.encoding import xxh64
from spark_sketches.encoding.xxh64 import word_with_hash
from tests.spark.support import FAST, SPARK_VERSION, built, needs_spark, settings

EPOCH = dt.datetime(1970, 1, 1)
# Each type's SQL expression of n, which runs over negative and positive numbers, and the same in Python.
TYPES = {
    "tinyint": ("tinyint(n % 100)", lambda n: int(Decimal(n) % 100)),
    "smallint": ("smallint(n)", lambda n: n),
    "int": ("int(n * 1000)", lambda n: n * 1000),
    "bigint": ("n * 4000000000000001", lambda n: n * 4000000000000001),
    "float": ("float(n / 4)", lambda n: n / 4),
    "double": ("n / 7D", lambda n: n / 7),
    "decimal": ("cast(n / 100D AS decimal(12, 4))", lambda n: Decimal(n) / 100),
    "wide decimal": (
        "cast(concat(n, '00000000000000000000000.50') AS decimal(38, 5))",
        lambda n: Decimal(f"{n}{'0' * 23}.5"),
    ),
    "boolean": ("n > 0", lambda n: n > 0),
    "string": ("concat(repeat('é', int(abs(n) % 60)), n)", lambda n: "é" * (abs(n) % 60) + str(n)),
    "binary": ("binary(string(n))", lambda n: str(n).encode()),
    "date": ("date_from_unix_date(int(n))", lambda n: EPOCH.date() + dt.timedelta(n)),
    "timestamp": (
        "timestamp_micros(n * 1000000007)",
        lambda n: EPOCH.replace(tzinfo=dt.timezone.utc) + dt.timedelta(microseconds=n * 1000000007),
    ),
    "timestamp_ntz": (
        "cast(date_from_unix_date(int(n)) AS timestamp_ntz)",
        lambda n: EPOCH + dt.timedelta(n),
    ),
    "interval": ("make_dt_interval(int(n))", lambda n: dt.timedelta(n)),
    "array": ("slice(array(int(n), NULL, 7), 1, int(abs(n) % 4))", lambda n: [n, None, 7][: abs(n) % 4]),
    "struct": (
        "struct(n, nullif(string(n), '1'), array(struct(n / 2D, 1.50)))",
        lambda n: (n, None if n == 1 else str(n), [(n / 2, Decimal("1.5"))]),
    ),
}
SKETCHES = {
    "hll_agg({}, 10)": lambda: HyperLogLog(10),
    "pcsa_agg({}, 10)": lambda: PCSA(10),
    "kmin_agg({}, 64)": lambda: KMin(64),
    "cvm_agg({}, 64)": lambda: CVM(64),
}
GROUPS = {"sparse": range(-10, 10), "dense": range(-1000, 1000)}


def typed_rows(spark, partitions):
    numbers = f"SELECT id % 2001 - 1000 AS n FROM range(0, 4002, 1, {partitions})"
    values = ", ".join(f"if(n < 1000, {sql}, NULL) AS `{name}`" for name, (sql, _) in TYPES.items())
    return spark.sql(f"""SELECT size, {values} FROM ({numbers}) LATERAL VIEW explode(array('sparse', 'dense')) AS size
                         WHERE size = 'dense' OR n BETWEEN -10 AND 9""")


@pytest.mark.parametrize(("partitions", "fast"), [(1, True), (7, True), (64, True), (7, False)])
def test_kernel_and_python_write_the_same_bytes(spark, partitions, fast):
    calls = [(name, call, create) for name in TYPES for call, create in SKETCHES.items()]
    with settings(
        spark, {FAST: fast, "spark.sql.session.timeZone": "Asia/Kolkata" if partitions == 7 else "UTC"}
    ):
        typed_rows(spark, partitions).createOrReplaceTempView("typed")
        columns = ", ".join(call.format(f"`{name}`") for name, call, _ in calls)
        rows = spark.sql(f"SELECT size, {columns} FROM typed GROUP BY size").collect()
    assert len(rows) == len(GROUPS)
    for size, *cells in rows:
        for (name, call, create), cell in zip(calls, cells, strict=True):
            expected = built(create(), map(TYPES[name][1], GROUPS[size]))
            assert bytes(cell) == expected.to_bytes(), (size, name, call)


def test_frequent_items_come_back_in_the_inputs_type(spark):
    typed_rows(spark, 3).where("size = 'sparse'").createOrReplaceTempView("typed")
    columns = ", ".join(
        f"sort_array(frequent_items(`{name}`).item) = sort_array(collect_set(`{name}`)), misra_gries_agg(`{name}`)"
        for name in TYPES
    )
    row = spark.sql(f"SELECT {columns} FROM typed").first()
    for (name, (_, value)), same, cell in zip(TYPES.items(), row[::2], row[1::2], strict=True):
        assert same, name
        assert from_bytes(cell) == built(MisraGries(), map(value, [*GROUPS["sparse"]] * 2)), name


@pytest.mark.parametrize(
    "values",
    [
        "'a', NULL, '', 'a'",
        "X'', X'00', X'0000', NULL",
        "0D, -0D, double('NaN'), double('Infinity') - double('Infinity'), double('Infinity')",
        "float(0), float('-0.0'), float('NaN'), float('Infinity') * 0",
        "array(0D), array(-0D), array(), array(NULL), array(NULL, NULL), NULL",
        "('a', 'bc'), ('ab', 'c'), ('abc', ''), ('abc', NULL), (NULL, NULL), NULL",
        "array(array(1), array(2)), array(array(1, 2)), array(array(), array(1, 2))",
        "INTERVAL 1 YEAR, INTERVAL 12 MONTH, INTERVAL 1 MONTH",
        "NULL, NULL",
    ],
)
def test_values_are_equal_when_count_distinct_says_so(spark, values):
    exact, *ours = spark.sql(f"""SELECT count(DISTINCT v), hll_count_distinct(v), kmin_count_distinct(v),
        cvm_count_distinct(v), size(frequent_items(v)) FROM (SELECT explode(array({values})) AS v)""").first()
    assert ours == [exact] * 4


def test_widths_and_scales_merge_as_one(spark):
    pairs = [
        ("int(id)", "id"),
        ("float(id / 8)", "id / 8D"),
        ("cast(id AS decimal(3))", "cast(id AS decimal(30, 9))"),
    ]
    columns = ", ".join(
        f"sketch_estimate(sketch_merge({kind}_agg({a}), {kind}_agg({b})))"
        for a, b in pairs
        for kind in ("hll", "kmin", "cvm")
    )
    assert list(spark.sql(f"SELECT {columns} FROM range(1, 101)").first()) == [100] * 9


@pytest.mark.parametrize(("name", "kind"), [("hll", HyperLogLog), ("pcsa", PCSA)])
def test_tokens_of_hashes_with_many_zeros_match_at_every_precision(spark, name, kind):
    precisions = (4, 7, 15, 20)
    columns = ", ".join(f"{name}_agg(id, {p}), {name}_count_distinct(id, {p})" for p in precisions)
    row = spark.sql(f"SELECT {columns} FROM range(100000)").first()
    for precision, cell, count in zip(precisions, row[::2], row[1::2], strict=True):
        expected = built(kind(precision), range(100000))
        assert (bytes(cell), count) == (expected.to_bytes(), round(expected.estimate()))


@needs_spark(4, 1)
def test_time_of_day(spark):
    with settings(spark, {"spark.sql.timeType.enabled": True}):
        cell = spark.sql(
            "SELECT cvm_agg(t) FROM VALUES (TIME '01:02:03.5'), (TIME '23:00:00') AS v(t)"
        ).first()[0]
    assert from_bytes(cell) == built(CVM(), [dt.time(1, 2, 3, 500000), dt.time(23)])


@needs_spark(4, 0)
@pytest.mark.parametrize(
    "collation",
    [
        "UTF8_LCASE",
        "UNICODE",
        "UNICODE_CI_AI",
        *(
            pytest.param(trimming, marks=needs_spark(4, 1))
            for trimming in ("UTF8_BINARY_RTRIM", "de_CI_RTRIM")
        ),
    ],
)
def test_strings_follow_their_collation(spark, collation):
    words = "'a', 'A', 'a ', 'ä', 'a\\u0308', 'ß', 'SS', 'İ', 'i\\u0307', 'Σ', 'ς', '', ' '"
    source = f"(SELECT w COLLATE {collation} AS v FROM (SELECT explode(array({words})) AS w))"
    exact, *ours = spark.sql(
        f"SELECT count(DISTINCT v), hll_count_distinct(v), cvm_count_distinct(array(v)), "
        f"kmin_count_distinct(struct(v)) FROM {source}"
    ).first()
    assert ours == [exact] * 3
    with pytest.raises(Exception, match=f"string collate {collation}.* and string"):
        spark.sql(f"SELECT sketch_merge(hll_agg(v), hll_agg('a')) FROM {source}").collect()


@needs_spark(4, 0)
def test_collations_are_refused_by_name_where_they_cannot_work(spark):
    with pytest.raises(AnalysisException, match="cannot give back values of string collate UNICODE_CI"):
        spark.sql("SELECT frequent_items('a' COLLATE UNICODE_CI)")
    items = spark.sql("SELECT frequent_items(v COLLATE UTF8_LCASE) FROM VALUES ('A'), ('a') AS t(v)").first()[
        0
    ]
    assert [tuple(item) for item in items] == [("a", 2, 2)]
    if SPARK_VERSION >= (4, 1):
        with pytest.raises(AnalysisException, match="cannot compare values of string collate UTF8_LCASE"):
            spark.sql("SELECT fm_agg('a' COLLATE UTF8_LCASE)")


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("map(1, 2)", "cannot count values of type map<int,int>"),
        ("struct(array(map(1, 2)))", "cannot count values of type map<int,int>"),
        ("make_interval(1)", "cannot count values of type interval"),
        ("array(" * 33 + "1" + ")" * 33, "at most 32 arrays or structs deep"),
        pytest.param("parse_json('1')", "cannot count values of type variant", marks=needs_spark(4, 0)),
    ],
)
def test_types_without_equality_are_refused_at_analysis(spark, value, message):
    with pytest.raises(AnalysisException, match=message):
        spark.sql(f"SELECT hll_agg({value})")


@pytest.mark.parametrize("function", ["cvm_agg", "misra_gries_agg"])
def test_an_item_past_the_limit_is_refused(spark, function):
    assert from_bytes(spark.sql(f"SELECT {function}(repeat('x', 1048576))").first()[0]).estimate() == 1
    with pytest.raises(Exception, match="none over 1048576 bytes"):
        spark.sql(f"SELECT {function}(repeat('x', 1048577))").collect()


@pytest.mark.parametrize(
    ("value", "body"),
    [
        ("INTERVAL 14 MONTH", "020176090800011c"),
        pytest.param(
            "'Äb' COLLATE UTF8_LCASE", "0201760d0a555446385f4c4341534508000103c3a462", marks=needs_spark(4, 0)
        ),
        pytest.param(
            "'a  ' COLLATE UTF8_BINARY_RTRIM",
            "0201760d11555446385f42494e4152595f525452494d0800010161",
            marks=needs_spark(4, 1),
        ),
    ],
)
def test_classes_that_only_spark_has_are_frozen_too(spark, value, body):
    cell = bytes(spark.sql(f"SELECT cvm_agg({value}, 8)").first()[0])
    assert cell[4:-4].hex() == body
    assert from_bytes(cell).to_bytes() == cell


@pytest.mark.parametrize("size", [3, 40, 64, 500])
def test_values_whose_hashes_crowd_together_give_the_cores_bytes(spark, size):
    # The kernel sorts and thins samples by ranges of hashes, which these defeat. The highest crowd as the lowest
    # do, or the values would be refused as picked by their hash.
    hashes = [
        start + step * n for start, step in ((0, 1), (1 << 40, 1 << 20), (-1500, 1)) for n in range(1500)
    ]
    words = [word_with_hash(hashed, 59) for hashed in hashes]
    for ordered in (words, words[::-1]):
        rows = spark.createDataFrame([(word,) for word in ordered * 2], "v long").coalesce(1)
        k_min, cvm = rows.selectExpr(f"kmin_agg(v, {size})", f"cvm_agg(v, {size})").first()
        assert (from_bytes(k_min), from_bytes(cvm)) == (built(KMin(size), words), built(CVM(size), words))


def test_the_smaller_of_two_values_with_one_hash_stands_for_both(spark):
    def with_hash(first_word, hashed):
        # After its first word, the state of a longer input is like the seed of a single word.
        state = 59 + xxh64._P5 + 16 ^ xxh64._rotated(first_word * xxh64._P2, 31) * xxh64._P1
        state = xxh64._rotated(state, 27) * xxh64._P1 + xxh64._P4
        return struct.pack("<Qq", first_word, word_with_hash(hashed, state - xxh64._P5 - 8))

    low, high = with_hash(0x7F, 12345), with_hash(0x80, 12345)
    assert xxh64.hash_bytes(low, 59) == xxh64.hash_bytes(high, 59)
    for pair in ([low, high], [high, low]):
        rows = spark.createDataFrame([(value,) for value in pair], "v binary").coalesce(1)
        sketch = from_bytes(rows.selectExpr("cvm_agg(v)").first()[0])
        assert sketch.sample() == built(CVM(), pair).sample() == [low]
