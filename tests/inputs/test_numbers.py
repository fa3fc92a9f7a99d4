import pytest

from spark_sketches.errors import InputError
from spark_sketches.inputs.numbers import weight_column


def weights_of(spark, values):
    rows = spark.range(1).selectExpr(f"explode(array({values})) AS w").selectExpr("struct(w) AS flow")
    return [row[0] for row in rows.select(weight_column(rows, "flow.w")).collect()]


def test_weights_are_read_exactly_from_text_and_numbers(spark):
    texts = "'1500', ' 7 ', '1500.0', '1.5e3', '', NULL, '9223372036854775807', '9007199254740993.0'"
    assert weights_of(spark, texts) == [1500, 7, 1500, 1500, None, None, 2**63 - 1, 2**53 + 1]
    assert weights_of(spark, "1500D, NULL") == weights_of(spark, "1500.00, NULL") == [1500, None]


@pytest.mark.parametrize("value", ["'12.5'", "'1,250'", "'NA'", "'9223372036854775808'", "12.5D", "12.5"])
def test_any_other_weight_fails_with_its_value(spark, failure, value):
    written = value.strip("'D")
    assert f"'{written}' in column 'flow.w' is not a whole number" in failure(
        lambda: weights_of(spark, value)
    )


def test_a_column_of_another_type_is_refused(spark):
    with pytest.raises(InputError, match="is boolean, and `weight` takes whole numbers"):
        weights_of(spark, "true")
