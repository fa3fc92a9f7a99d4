"""Reads text as a number, or fails the job with the value."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_sketches.errors import InputError, argument
from spark_sketches.spark_support.names import quoted_column
from spark_sketches.spark_support.nested import path_sql
from spark_sketches.spark_support.sql import fail, literal, matches, shown

NUMBER = r"^\s*[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[Ii]nf(?:inity)?)\s*$"
EXACT = "DECIMAL(38, 18)"  # holds every BIGINT, which a DOUBLE does not


def number_or_null(text: str, ddl: str) -> str:
    # Spark alone would also take NaN, which is above every number, and 5f.
    return f"IF({matches(text, NUMBER)}, try_cast({text} AS {ddl}), NULL)"


def number(text: str, ddl: str, name: str) -> str:
    """SQL for `text` as a number of the type `ddl`. Blank text is NULL."""
    refusal = fail(
        f"{{value}} in {{name}} is not a number like 1234.5{', of at most 20 digits' if ddl == EXACT else ''}. "
        f"Pass it as {argument('null_values')} if it stands for none.",
        value=shown(text),
        name=literal(name),
    )
    return f"IF(coalesce(trim({text}), '') = '', NULL, coalesce({number_or_null(text, ddl)}, {refusal}))"


def whole_or_null(value: str, kind: T.DataType, ddl: str) -> str:
    """SQL for text or a number as the integral type `ddl`: 12.0 and 1.2E1 are 12, and 12.5 is NULL."""
    exact = f"try_cast({value} AS {EXACT})"
    whole = f"IF({exact} = floor({exact}), try_cast({exact} AS {ddl}), NULL)"
    # A cast would drop a number's fraction, but takes only digits from text, and is much faster.
    return f"coalesce(try_cast({value} AS {ddl}), {whole})" if isinstance(kind, T.StringType) else whole


def weight_column(df: DataFrame, name: str) -> Column:
    """A column of weights as BIGINT, from text or any type of number. Blank text is NULL."""
    value = path_sql(df, name) or quoted_column(df, name)
    kind = df.selectExpr(value).schema[0].dataType
    if isinstance(kind, T.IntegralType | T.NullType):
        return F.expr(value).cast("bigint")
    if not isinstance(kind, T.StringType | T.FractionalType):
        raise InputError(
            f"Column {name!r} is {kind.simpleString()}, and {argument('weight')} takes whole numbers."
        )
    text = f"CAST({value} AS STRING)"
    refusal = fail(
        f"{{value}} in column {{name}} is not a whole number that fits a BIGINT, as {argument('weight')} needs. "
        f"Give amounts in their smallest unit, and pass a word for none as {argument('null_values')}.",
        value=shown(text),
        name=literal(repr(name)),
    )
    is_blank = f"coalesce(trim({value}), '') = ''" if isinstance(kind, T.StringType) else f"{value} IS NULL"
    return F.expr(f"IF({is_blank}, NULL, coalesce({whole_or_null(value, kind, 'BIGINT')}, {refusal}))")
