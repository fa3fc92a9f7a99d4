import pytest
from pyspark.sql import functions as F

from spark_sketches.errors import InputError, ParameterError
from spark_sketches.inputs import event_time
from spark_sketches.inputs.times.date_order import with_date_order
from tests.spark.support import settings

# Read as wall time in Kolkata (+05:30), and listed by the time they are in UTC.
SPELLINGS = {
    "2024-01-30 18:30:00": [
        *("2024-01-31", " 2024/1/31 ", "2024.01.31", "20240131", "31/01/2024", "1/31/2024", "31.1.2024"),
        *("31 Jan 2024", "31-JAN-24", "31JAN2024", "January 31st, 2024", "Wednesday, 31 January 2024"),
        *("2024-Jan-31", "2024年1月31日", "1/31/2024 12:00 AM"),
    ],
    "2024-01-31 07:35:00": [
        *("2024-01-31T13:05:00", "2024-01-31 13:05", "2024/01/31 13:05", "20240131130500", "202401311305"),
        *("20240131T073500Z", "Jan 31, 2024 at 1:05\u202fp.m.", "1/31/2024 1:05:00 PM", "31.01.2024, 13.05"),
        *("2024-01-31T07:35:00Z", "2024-01-31T08:35:00+01:00", "2024-01-31 02:35:00-05"),
        *("2024-01-31 07:35:00 UTC", "2024-01-31T08:35+01:00[Europe/Paris]", "2024-01-31 08:35 Europe/Paris"),
        *("31/Jan/2024:08:35:00 +0100", "Wed, 31 Jan 2024 07:35:00 GMT", "Wed Jan 31 07:35:00 UTC 2024"),
        *("1706686500", "1706686500000", "1706686500000000", "1706686500000000000"),
        *(
            "1.7066865E9",
            "1.7066865E12",
            "1.7066865E15",
            "1.7066865E18",
            "1.706686500e+09",
            "1706686500000000.0",
        ),
    ],
    "2024-01-31 07:35:00.25": [
        "2024-01-31 13:05:00.250",
        "2024-01-31 13:05:00,25",
        "1706686500.25",
        "1.70668650025E9",
    ],
    "2024-02-02 06:30:00": ["02/02/2024 12 pm"],
    None: ["", "  ", None],
}
ODD_SESSION = {"spark.sql.session.timeZone": "America/Los_Angeles"}


def texts(spark, *values):
    return spark.range(1).select(
        F.explode(F.array(*(F.lit(each).cast("string") for each in values))).alias("a.b")
    )


def in_utc(frame, **options):
    micros = F.unix_micros(event_time(frame, frame.columns[0], **options))
    rows = frame.select(micros.alias("micros")).selectExpr(
        "CAST(TIMESTAMP_NTZ'1970-01-01 00:00:00' + make_dt_interval(0, 0, 0, 0.000001) * micros AS STRING)"
    )
    return [row[0] for row in rows.collect()]


@pytest.mark.parametrize("ansi", ["true", "false"])
def test_common_spellings_whatever_the_session(spark, ansi):
    expected = {text: instant for instant, spellings in SPELLINGS.items() for text in spellings}
    with settings(spark, {**ODD_SESSION, "spark.sql.ansi.enabled": ansi}):
        found = in_utc(texts(spark, *expected), time_zone="Asia/Kolkata")
    assert dict(zip(expected, found, strict=True)) == expected


@pytest.mark.parametrize(
    ("value", "options", "expected"),
    [
        ("DATE'2024-07-01'", {}, "2024-06-30 22:00:00"),
        ("TIMESTAMP_NTZ'2024-03-10 02:30:00'", {}, "2024-03-10 01:30:00"),  # no such time in Los Angeles
        ("TIMESTAMP'2024-07-01 00:00:00Z'", {}, "2024-07-01 00:00:00"),
        ("20240701", {}, "2024-06-30 22:00:00"),
        ("1706686500D", {}, "2024-01-31 07:35:00"),
        ("86400", {"date_format": "epoch_seconds"}, "1970-01-02 00:00:00"),
        ("45322.5", {"date_format": "excel"}, "2024-01-31 11:00:00"),
        ("'10|03|2024 02h30'", {"date_format": "dd|MM|yyyy HH'h'mm"}, "2024-03-10 01:30:00"),
        ("'2024 031 +0200'", {"date_format": "yyyy DDD Z"}, "2024-01-30 22:00:00"),
    ],
)
def test_typed_columns_and_formats(spark, value, options, expected):
    with settings(spark, ODD_SESSION):
        frame = spark.range(1).selectExpr(f"{value} AS t")
        assert in_utc(frame, time_zone="Europe/Paris", **options) == [expected]


@pytest.mark.parametrize(("order", "day"), [("dmy", "2024-02-01"), ("mdy", "2024-01-02")])
def test_date_order_settles_day_and_month(spark, order, day):
    frame = texts(spark, "01/02/2024", "1.2.24", "1-2-2024 0:00", "1/2/2024 12:00 AM")
    assert in_utc(frame, date_order=order) == [f"{day} 00:00:00"] * 4


@pytest.mark.parametrize(
    ("value", "options", "flag"),
    [
        ("01/02/2024", {}, "`date_order`"),
        ("24/01/31", {}, "`date_order`"),
        ("01/31/2024", {"date_order": "dmy"}, "`date_order`"),
        ("2024-02-30", {}, "`date_format`"),
        ("1.70669E+12", {}, "`date_format`"),
        ("2024", {}, "`date_format`"),
        ("2024013113", {}, "`date_format`"),
        ("2024-01-31 13:05 CST", {}, "`date_format`"),
        ("2024-01-31-13", {}, "`date_format`"),
        ("2024-01-31 x", {"date_format": "yyyy-MM-dd"}, "`date_format`"),
        ("1706686500000", {"date_format": "epoch_seconds"}, "`date_format`"),
    ],
)
def test_an_unreadable_date_fails_with_its_value(spark, failure, value, options, flag):
    message = failure(lambda: in_utc(texts(spark, value), **options))
    assert f"'{value}'" in message
    assert flag in message


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("time_zone", "Mars/Olympus"),
        ("date_order", "ymd"),
        ("date_format", "%Y-%m-%d"),
        ("date_format", "yyyy-mm-dd"),
        ("date_format", "yyyy-MM-dd bb"),
    ],
)
def test_bad_parameters_are_refused_at_once(spark, name, value):
    with pytest.raises(ParameterError, match=f"`{name}`"):
        event_time(texts(spark, "x"), "a.b", **{name: value})


def test_a_column_of_another_type_is_refused(spark):
    with pytest.raises(InputError, match="boolean"):
        event_time(spark.range(1).selectExpr("true AS t"), "t")


@pytest.mark.parametrize(
    ("witness", "day"), [("13/03/2024 10:00", "2024-02-01"), ("Wed, 3/13/2024", "2024-01-02")]
)
def test_another_date_in_the_column_settles_the_order(spark, witness, day):
    frame = spark.range(1500).selectExpr(f"IF(id < 1499, '01/02/2024', '{witness}') AS t")
    assert in_utc(frame)[0] == f"{day} 00:00:00"
    assert in_utc(with_date_order(frame, "T").where("t = '01/02/2024'"))[0] == f"{day} 00:00:00"


@pytest.mark.parametrize(
    "dates", [["13/03/2024", "03/13/2024", "1/2/2024"], ["13.03.2024", "1/2/2024"], ["13/03/2024", "1/2/24"]]
)
def test_dates_of_several_kinds_settle_nothing(spark, failure, dates):
    assert f"'{dates[-1]}' in column 'a.b' is ambiguous" in failure(lambda: in_utc(texts(spark, *dates)))
