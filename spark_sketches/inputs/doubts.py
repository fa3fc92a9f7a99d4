"""Warns of text that is counted as written but was probably not meant so, and refuses what would lose ids."""

import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_sketches.errors import argument
from spark_sketches.inputs.failures import InputWarning
from spark_sketches.inputs.options import ReadOptions
from spark_sketches.spark_support.failures import printable
from spark_sketches.spark_support.names import candidates, fold
from spark_sketches.spark_support.sql import fail, identifier, literal, matches, shown

DOUBTS_METRIC = "spellings"
# In the metadata of a column of CSV or JSON text for which the schema gives no type.
UNTYPED = "spark_sketches.untyped"
# What databases, pandas, R, JavaScript and spreadsheets write for a missing value.
NULL_WORD = (
    r"^(?:\\N|NULL|[Nn]ull|\(null\)|NA|<NA>|#?N/A|n/a|NaN|nan|NaT|None|nil|undefined"
    r"|#(?:VALUE|REF|DIV/0|NUM|NULL)!|#NAME\?)$"
)
_WHOLE = r"^-?\d+$"
_POINT_ZERO = r"^-?\d+\.0+$"
_FRACTION = r"^-?\d*\.0*[1-9]\d*$"
_ROUNDED = r"^\d(?:[.,]\d{1,5})?E\+[1-9]\d$"  # how Excel saves a number of 12 digits or more
_WATCHED_COLUMNS = 20

Sample = Mapping[str, Collection[str]]  # the values at the start of a text file, by column


def unless_rounded(value: str, name: str) -> str:
    why = (
        f"in column {name!r} is how a spreadsheet rounds a long id, so several ids may count as one. "
        f"Export the column as text, or pass {_typed(name, 'DOUBLE')} if it holds amounts, "
        f"or {_typed(name, 'STRING')} to count it as written."
    )
    refusal = fail("{file}: '{value}' {why}", value=value, why=literal(why))
    return f"IF(contains({value}, 'E+') AND {matches(value, _ROUNDED)}, {refusal}, {value})"


def fit_to_store(data: DataFrame, names: Collection[str]) -> DataFrame:
    """Fails the job at 1001.0 in the named columns that have no type, since a table would keep it apart from 1001."""

    def checked(name: str) -> str:
        value = identifier(name)
        refusal = fail(
            "{value} in column {name} is a whole number spelled with a point, which the table would keep apart from "
            "the same number without one. Pass {numbers} to count them as one, or {texts} to keep both.",
            value=shown(value),
            name=literal(repr(name)),
            numbers=literal(_typed(name, "BIGINT")),
            texts=literal(_typed(name, "STRING")),
        )
        return f"IF(contains({value}, '.0') AND {matches(value, _POINT_ZERO)}, {refusal}, {value})"

    columns = {}
    for each in data.schema:
        if UNTYPED in each.metadata and candidates([*names], each.name):
            others = {key: value for key, value in each.metadata.items() if key != UNTYPED}
            columns[each.name] = F.expr(checked(each.name)).alias(each.name, metadata=others)
    return data.withColumns(columns) if columns else data


def warn_of_samples(
    samples: Iterable[Sample], options: ReadOptions, declared: Sequence[str], wanted: Sequence[str]
) -> None:
    """Warns of doubtful values in the `wanted` columns, or in all if none is, except those with a declared type."""
    columns: dict[str, set[str]] = defaultdict(set)
    names: dict[str, str] = {}
    for sample in samples:
        for name, values in sample.items():
            if (not wanted or candidates(wanted, name)) and not candidates(declared, name):
                columns[names.setdefault(fold(name), name)].update(set(values) - set(options.null_values))
    for message in doubts(columns, are_ids=bool(wanted)):
        warnings.warn(printable(message), InputWarning, stacklevel=4)


def observe_doubts(stream: DataFrame, declared: Sequence[str], wanted: Sequence[str]) -> DataFrame:
    """Adds a metric with a word for a missing value from each column, since the driver never sees a stream's files."""
    names = [name for name in stream.columns if not wanted or candidates(wanted, name)]
    examples = [
        f"{literal(name)}, min(IF({matches(identifier(name), NULL_WORD)}, {identifier(name)}, NULL))"
        for name in names[:_WATCHED_COLUMNS]
        if not candidates(declared, name)
    ]
    if not examples:
        return stream
    return stream.observe(DOUBTS_METRIC, F.expr(f"to_json(map({', '.join(examples)})) AS examples"))


def doubts(columns: Mapping[str, Collection[str]], *, are_ids: bool) -> Iterator[str]:
    """For each kind of doubt, a message about the first column that raises it."""
    checks: list[Callable[[str, Collection[str]], str | None]] = [
        _null_words,
        _lookalikes,
        lambda name, values: _point_zero(name, values, are_ids),
    ]
    for check in checks:
        found = {name: message for name, values in columns.items() if (message := check(name, values))}
        if found:
            first, *others = found
            yield found[first] + (f" Likewise for {', '.join(map(repr, others[:10]))}." if others else "")


def _of_kind(kind: str, values: Collection[str]) -> list[str]:
    return sorted(filter(re.compile(kind).match, values))


def _null_words(name: str, values: Collection[str]) -> str | None:
    if not (words := _of_kind(NULL_WORD, values)):
        return None
    return (
        f"Column {name!r} holds {', '.join(words)}, counted as {'values' if words[1:] else 'a value'}. "
        f"Pass {argument('null_values')} for each word that stands for no value, "
        f"or {_typed(name, 'STRING')} if none does."
    )


def _lookalikes(name: str, values: Collection[str]) -> str | None:
    plain: dict[str, str] = {}
    for value in sorted(values):
        twin = plain.setdefault(unicodedata.normalize("NFC", value).strip(), value)
        if twin != value and value.strip():
            if twin.strip() == value.strip():
                advice = f"Pass {argument('trim', True)} if spaces around CSV fields are padding."
                return f"Column {name!r} holds both {twin!r} and {value!r}, counted as two values. {advice}"
            return (
                f"Column {name!r} holds {value!r} with accents both joined to their letters and apart, "
                "counted as two values. Save the files in one Unicode form, such as NFC."
            )
    return None


def _point_zero(name: str, values: Collection[str], are_ids: bool) -> str | None:
    """Warns of 12.0 for 12. pandas writes that when a column has a missing value, so other files may well have 12."""
    pointed = _of_kind(_POINT_ZERO, values)
    if not pointed:
        return None
    example = next((each for each in pointed if each.partition(".")[0] in values), None)
    if example is None and (_of_kind(_FRACTION, values) or not (are_ids or _of_kind(_WHOLE, values))):
        return None
    example = example or pointed[0]
    whole = example.partition(".")[0]
    spelled = f"both as {whole} and as" if _of_kind(_WHOLE, values) else "as"
    return (
        f"Column {name!r} spells whole numbers {spelled} {example}, and as text {whole} and {example} are two values. "
        f"Pass {_typed(name, 'DOUBLE' if _of_kind(_FRACTION, values) else 'BIGINT')} to count them as one."
    )


def _typed(name: str, ddl: str) -> str:
    return argument("schema", f"{name if name.isidentifier() and name.isascii() else identifier(name)} {ddl}")
