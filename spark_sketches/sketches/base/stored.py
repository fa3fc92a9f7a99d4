"""What our own sketches share: the byte format, and the rules on what may be added and merged."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from spark_sketches.encoding.batches import Batch, batches
from spark_sketches.encoding.envelope import HashId, Header, Kind, seal, unseal
from spark_sketches.encoding.items import Item
from spark_sketches.encoding.scalars import encode_scalar
from spark_sketches.encoding.value_class import UNKNOWN, ValueClass
from spark_sketches.encoding.wire import Reader, damaged
from spark_sketches.errors import FormatError, MergeError
from spark_sketches.sketches.base.intervals import normal_quantile
from spark_sketches.sketches.base.protocol import Bounds, Sketch

if TYPE_CHECKING:
    from typing_extensions import Self

_CLASSES: dict[tuple[int, int], type[StoredSketch]] = {}  # by kind and hash id


class Description(NamedTuple):
    kind: str
    parameters: dict[str, Any]
    value_class: str | None
    bytes: int
    exact: bool
    relative_standard_error: float


class StoredSketch(Sketch):
    """A sketch in the documented format. A subclass that sets `_KIND` is known to `from_bytes`.

    State is replaced, never changed in place (or else the subclass defines `__copy__`). That makes a
    shallow copy a snapshot, which is how a failed update leaves the sketch as it was.
    """

    _KIND: ClassVar[Kind]
    _NAME: str
    _HASH_IDS: ClassVar[tuple[HashId, ...]] = (HashId.XXH64,)

    _hash_id: int = HashId.XXH64
    _seed: int = 0
    _value_class: ValueClass = UNKNOWN
    _needs_disjoint_inputs: bool = False
    _counts_events: bool = False  # and so takes values that have no equality

    def __init_subclass__(cls) -> None:
        if "_KIND" in vars(cls):
            _CLASSES.update({(cls._KIND, hash_id): cls for hash_id in cls._HASH_IDS})

    @abstractmethod
    def _parameters(self) -> dict[str, Any]:
        """The constructor's arguments, by name."""

    @abstractmethod
    def _is_empty(self) -> bool: ...

    @abstractmethod
    def _merge_in(self, other: Self) -> None:
        """Take in a compatible sketch. Either both are empty or neither is."""

    @abstractmethod
    def _relative_error(self) -> float:
        """The relative standard error at the present count; zero while the count is exact."""

    @abstractmethod
    def _limits(self, z: float) -> tuple[int, int]:
        """The bounds of an inexact count, at `z` standard normal deviations."""

    @abstractmethod
    def _write_state(self) -> bytes: ...

    @abstractmethod
    def _read_state(self, reader: Reader) -> None:
        """Fill an instance on which `__init__` has not run, and whose header fields are set."""

    def merge(self, other: Self, *, disjoint: bool = False) -> Self:
        """Return a new sketch of both streams, and change neither.

        `disjoint` promises that no value is in both streams. Only samples with random coins need that.
        """
        value_class = self._check_compatible(other, "merge")
        if self._is_empty() != other._is_empty():
            return copy.copy(other if self._is_empty() else self)
        if self._needs_disjoint_inputs and not disjoint and not self._is_empty():
            raise MergeError(
                f"{self._NAME} sketches would count a value once for each input that holds it: use the "
                "default coins, or merge(other, disjoint=True) if the inputs share no values"
            )
        merged = copy.copy(self)
        merged._value_class = value_class
        merged._merge_in(other)
        return merged

    def _check_compatible(self, other: object, action: str) -> ValueClass:
        if not isinstance(other, StoredSketch) or other._NAME != self._NAME:
            theirs = f"{other._NAME} sketch" if isinstance(other, StoredSketch) else type(other).__name__
            raise MergeError(f"cannot {action} a {self._NAME} sketch with a {theirs}")
        refusal = f"cannot {action} {self._NAME} sketches"
        if self._hash_id != other._hash_id:
            mine, theirs = HashId(self._hash_id).name, HashId(other._hash_id).name
            raise MergeError(f"{refusal} with different hashes: {mine.lower()} and {theirs.lower()}")
        if self._hash_id != HashId.NONE and self._seed != other._seed:
            raise MergeError(f"{refusal} with different seeds: {self._seed} and {other._seed}")
        value_class = self._value_class.unify(other._value_class)
        if value_class is None:
            raise MergeError(
                f"{refusal} of different value classes: {self._value_class} and {other._value_class}"
            )
        return value_class

    def bounds(self, confidence: float = 0.95) -> Bounds:
        return self._bounds_at(normal_quantile(confidence))

    def _bounds_at(self, z: float) -> Bounds:
        estimate = self.estimate()
        if not self._relative_error():
            return Bounds(estimate, round(estimate), round(estimate))
        lower, upper = (max(limit, self._min_count()) for limit in self._limits(z))
        return enclosing(estimate, lower, upper)

    def _min_count(self) -> int:
        """What the state proves that the count has reached."""
        return 0

    def describe(self) -> Description:
        """What this sketch is, how large it is when stored, and how far off its count may be."""
        error = self._relative_error()
        value_class = None if self._value_class == UNKNOWN else str(self._value_class)
        return Description(
            self._NAME, self._parameters(), value_class, len(self.to_bytes()), not error, error
        )

    def to_bytes(self) -> bytes:
        return seal(Header(self._KIND, self._hash_id, self._seed, self._value_class), self._write_state())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        sketch = from_bytes(data)
        if not isinstance(sketch, cls):
            raise FormatError(f"these bytes hold a {sketch._NAME} sketch, not a {cls._NAME} sketch")
        return sketch

    def _check_header(self) -> None:
        """Refuse a header that contradicts the state just read."""

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: object) -> Self:
        return copy.copy(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return from_bytes, (self.to_bytes(),)

    def _call(self) -> str:
        """The constructor call that makes an empty sketch like this one."""
        parameters = ", ".join(f"{name}={value!r}" for name, value in self._parameters().items())
        return f"{type(self).__name__}({parameters})"

    def __repr__(self) -> str:
        return f"<{self._call()} estimate={round(self.estimate())}>"


class ValueSketch(StoredSketch):
    """A sketch that tells values apart, and so holds values of one class."""

    @abstractmethod
    def _add_item(self, item: Item) -> None: ...

    @abstractmethod
    def _add_batch(self, batch: Batch) -> None: ...

    def add(self, value: Any) -> None:
        item_class, item = encode_scalar(value)
        if item is not None:
            value_class = self._value_class.admit(item_class)
            self._add_item(item)
            self._value_class = value_class

    def update(self, values: Iterable[Any]) -> None:
        staged = copy.copy(self)
        for batch in batches(values):
            staged._admit_batch(batch)
        vars(self).update(vars(staged))

    def _admit_batch(self, batch: Batch) -> None:
        self._value_class = self._value_class.admit(batch.value_class)
        self._add_batch(batch)

    def _check_header(self) -> None:
        if self._is_empty() != (self._value_class == UNKNOWN):
            raise damaged("its value class and its state disagree on whether it is empty")


def enclosing(estimate: float, lower: int, upper: int) -> Bounds:
    """Widen limits that miss their own estimate, as skewed ones do at low confidence."""
    return Bounds(estimate, max(0, min(lower, int(estimate))), max(upper, math.ceil(estimate)))


def blank_sketch(header: Header) -> StoredSketch:
    """An instance that has only its header, ready for `_read_state`."""
    sketch_class = _CLASSES.get(header[:2])
    if sketch_class is None:
        for (kind, _), known in _CLASSES.items():
            if kind == header.kind:
                raise FormatError(
                    f"a {known._NAME} sketch with hash {header.hash_id} is damaged, or from a newer release"
                )
        raise FormatError(f"sketch kind {header.kind} is from a newer release: upgrade spark_sketches")
    sketch = object.__new__(sketch_class)
    _, sketch._hash_id, sketch._seed, sketch._value_class = header
    return sketch


def from_bytes(data: bytes | bytearray | memoryview) -> StoredSketch:
    """Read any sketch of this package, whichever engine or earlier release wrote it.

    Raises
    ------
    FormatError
        If the bytes are truncated, damaged, foreign, or from a newer release.
    """
    if not isinstance(data, (bytes, bytearray, memoryview)):
        raise TypeError(f"from_bytes takes bytes, not {type(data).__name__}")
    header, reader = unseal(bytes(data))
    sketch = blank_sketch(header)
    sketch._read_state(reader)
    reader.finish()
    sketch._check_header()
    return sketch


# Pickles name this function, so they must name it where it is public.
from_bytes.__module__ = "spark_sketches"
