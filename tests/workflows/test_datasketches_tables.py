"""Tables in the formats of Apache DataSketches: ours for others to read, and Spark's for us to read."""

import datasketches as library
import pyarrow.parquet as pq
import pytest

from spark_sketches import MergeError
from spark_sketches.workflows import Measure, TimeBucket, build, overlap, rollup, stream
from tests.spark.support import needs_spark

MEASURES = {
    "hll": Measure("id", "datasketches-hll"),
    "theta": Measure("id", "datasketches-theta", error=0.02),
}
TIME = "timestamp_seconds(id % 3 * 86400) AS t"


def test_build_and_stream_write_what_the_library_reads(spark, tmp_path):
    options = {"measures": MEASURES, "bucket": TimeBucket("t")}
    for start in (0, 12_000):
        spark.range(start, start + 18_000).selectExpr("id", TIME).write.parquet(
            str(tmp_path / "in"), mode="append"
        )
        arriving = spark.readStream.schema("id long, t timestamp").parquet(str(tmp_path / "in"))
        stream(arriving, output=tmp_path / "streamed", once=True, **options)
    build(spark.read.parquet(str(tmp_path / "in")), output=tmp_path / "built", **options)
    built, streamed = (
        pq.read_table(tmp_path / name).sort_by("day").select(["hll", "theta"]).to_pylist()
        for name in ("built", "streamed")
    )
    assert built == streamed
    for day in built:
        assert library.hll_sketch.deserialize(day["hll"]).get_estimate() == pytest.approx(10_000, rel=0.05)
        # That error takes more than the default 4,096 hashes, which no merge may lose.
        assert library.compact_theta_sketch.deserialize(day["theta"]).get_estimate() == 10_000
    total = rollup(spark, tmp_path / "built").first()
    assert total.hll_lower < 30_000 < total.hll_upper
    assert total.theta_lower < 30_000 < total.theta_upper < 1.03 * total.theta_lower


@needs_spark(4, 0)
def test_text_in_an_icu_collation_is_refused(spark, tmp_path):
    users = spark.sql("SELECT 'Ann' COLLATE UNICODE_CI AS user")
    with pytest.raises(MergeError, match="upgrade of ICU"):
        build(users, "user", tmp_path / "t", sketch="datasketches-hll")


def test_a_table_of_sparks_sketches_gains_bounds_and_overlaps(spark):
    sites = spark.sql("""SELECT site, hll_sketch_agg(id + 5000 * site) AS sketch
                         FROM range(10000), VALUES 0, 1 AS sites(site) GROUP BY site""")
    total, shared = rollup(spark, sites).first(), overlap(spark, sites, by="site").first()
    assert 14_000 < total.lower < 15_000 < total.upper < 16_000
    assert 4000 < shared.lower < 5000 < shared.upper < 6000
