"""Reads text as a number, or fails the job with the value."""

from spark_sketches.errors import argument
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


def whole_or_null(value: str, ddl: str) -> str:
    """SQL for text or a number as the integral type `ddl`: 12.0 and 1.2E1 are 12, and 12.5 is NULL."""
    exact = f"try_cast({value} AS {EXACT})"
    return f"IF({exact} = floor({exact}), try_cast({exact} AS {ddl}), NULL)"
