"""What a sketch table says about itself. It is JSON on the `sketch` column, so it changes with the data."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_sketches.errors import FormatError, MergeError, argument
from spark_sketches.spark_support.names import fold
from spark_sketches.tables.buckets import UNITS
from spark_sketches.tables.kinds import KINDS, SketchChoice
from spark_sketches.tables.selection import SKETCH_METADATA, safe_keys

VERSION = 1


@dataclass(frozen=True)
class Layout:
    sketch: str
    parameters: dict[str, Any]
    columns: list[str]
    value_class: str | None
    keys: list[str]  # a time bucket comes first
    bucket: str | None
    time_zone: str | None
    date_key: str | None = None  # with no bucket, the key that holds dates
    revision: int = 0
    stream: dict[str, Any] | None = None

    @classmethod
    def of_schema(cls, schema: T.StructType, table: str) -> "Layout":
        text = schema["sketch"].metadata.get(SKETCH_METADATA) if "sketch" in schema.names else None
        if text is None:
            raise FormatError(f"{table} is not a sketch table: its Parquet file has no description of one.")
        with suppress(KeyError, TypeError, json.JSONDecodeError):
            stored = json.loads(text)
            if stored["version"] > VERSION:
                raise FormatError(f"{table} is a sketch table from a newer release: upgrade spark_sketches.")
            layout = cls(**{each.name: stored[each.name] for each in fields(cls)})
            if (
                layout.sketch in KINDS
                and layout.bucket in (None, *UNITS)
                and schema.names == layout.stored_names
            ):
                return layout
        raise FormatError(f"{table} is damaged: its description does not fit its columns.")

    @property
    def choice(self) -> SketchChoice:
        return SketchChoice(self.sketch, self.parameters)

    @property
    def zone(self) -> str:
        return self.time_zone or "UTC"

    @property
    def grain(self) -> list[str]:
        """The columns that tell rows apart. Weeks and months are kept by day, so that one day can be replaced."""
        return [*safe_keys(len(self.keys)), *(["_day"] if self.bucket in ("week", "month") else [])]

    @property
    def period(self) -> str | None:
        """The column with the day or hour, which is what a run replaces."""
        if self.bucket:
            return "_day" if "_day" in self.grain else "k0"
        return None if self.date_key is None else f"k{self.keys.index(self.date_key)}"

    @property
    def names(self) -> list[str]:
        return [*self.grain, "sketch", "_rows", *(["_first", "_last"] if self.bucket else [])]

    @property
    def stored_names(self) -> list[str]:
        return [*self.keys, *self.names[len(self.keys) :]]

    def stored(self, rows: DataFrame) -> DataFrame:
        """The rows under their real names, with this description."""
        description = {SKETCH_METADATA: json.dumps({"version": VERSION, **asdict(self)})}
        return rows.select(
            *(
                F.col(name).alias(real, metadata=description if name == "sketch" else {})
                for name, real in zip(self.names, self.stored_names, strict=True)
            )
        )

    def check_accepts(self, run: "Layout", table: str) -> None:
        def facts(layout: Layout) -> dict[str, object]:
            return {
                argument("sketch"): layout.choice,
                argument("columns"): ", ".join(map(fold, layout.columns)),
                "values of class": layout.value_class,
                argument("unit"): layout.bucket,
                argument("time_zone"): layout.time_zone,
                "keys": ", ".join(sorted(map(fold, layout.keys))),
            }

        for (name, mine), theirs in zip(facts(self).items(), facts(run).values(), strict=True):
            if mine != theirs:
                raise mismatch(table, f"{name} {mine or 'none'}", str(theirs or "none"))


def mismatch(table: str, stored: str, given: str) -> MergeError:
    return MergeError(
        f"{table} has {stored}, and this run has {given}. Match it, or use another {argument('output')}."
    )


def value_class(data_type: T.DataType) -> str:
    """Types of one class hash alike."""
    if isinstance(data_type, T.StructType):
        return f"struct<{', '.join(value_class(each.dataType) for each in data_type)}>"
    if isinstance(data_type, T.ArrayType):
        return f"array<{value_class(data_type.elementType)}>"
    if isinstance(data_type, T.IntegralType):
        return "integer"
    if isinstance(data_type, T.FractionalType):
        return "decimal" if isinstance(data_type, T.DecimalType) else "float"
    return data_type.simpleString()
