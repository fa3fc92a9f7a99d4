"""The mean of independent copies, which divides the variance, and their median, which makes failure rare."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from spark_sketches.encoding.envelope import HashId, Header, Kind
from spark_sketches.encoding.value_class import ValueClass
from spark_sketches.encoding.wire import Reader, damaged, varint
from spark_sketches.errors import ParameterError
from spark_sketches.sketches.base.copies import MOST_COPIES, Shape
from spark_sketches.sketches.base.intervals import median_shrinkage
from spark_sketches.sketches.base.parameters import DELTA, WholeParameter
from spark_sketches.sketches.base.stored import StoredSketch, blank_sketch
from spark_sketches.sketches.boosting.bank import Bank, Floats, Numbers
from spark_sketches.sketches.boosting.morris_bank import MorrisBank
from spark_sketches.sketches.boosting.record_banks import MinimaBank, TidemarkBank
from spark_sketches.sketches.boosting.sketch_bank import SketchBank

if TYPE_CHECKING:
    from typing_extensions import Self

COPIES = WholeParameter("copies", 1, 1, MOST_COPIES)
MAX_LAYERS = 4
_NAMES = {Kind.MEAN: "Mean", Kind.MEDIAN: "Median"}
_ARRAY_BANKS: dict[Kind, type[Bank]] = {
    Kind.MORRIS: MorrisBank,
    Kind.FLAJOLET_MARTIN: MinimaBank,
    Kind.TIDEMARK: TidemarkBank,
}

Layers = tuple[Kind, ...]


class Boosted(StoredSketch):
    """Means and medians, however nested, are `_layers` over one bank that holds all the innermost copies."""

    _HASH_IDS = tuple(HashId)

    _layers: Layers
    _bank: Bank

    def __init__(self, sketch: StoredSketch, copies: int) -> None:
        if not isinstance(sketch, StoredSketch):
            raise ParameterError(
                f"sketch must be an instance of one of this package's sketches, not {sketch!r}"
            )
        if sketch._KIND == Kind.MISRA_GRIES:
            raise ParameterError("Misra-Gries tosses no coins, so its copies would all be alike")
        if not sketch._is_empty():
            raise ParameterError(
                f"sketch must be empty, as it is only the pattern for the copies: {sketch!r}"
            )
        layers: Layers = (self._KIND,)
        shape: Shape = (COPIES.check(copies),)
        if isinstance(sketch, Boosted):
            layers += sketch._layers
            shape += sketch._bank.shape
            sketch = sketch._bank.template()
        if len(layers) > MAX_LAYERS:
            raise ParameterError(f"means and medians nest at most {MAX_LAYERS} deep")
        bank = _ARRAY_BANKS.get(sketch._KIND, SketchBank)
        if (total := bank.total_copies(sketch, shape)) > bank.MOST:
            raise ParameterError(f"that makes {total} copies of {sketch._NAME}, and the limit is {bank.MOST}")
        self._layers = layers
        self._adopt(bank(sketch, shape))

    @classmethod
    def for_error(
        cls,
        epsilon: float,
        delta: float = DELTA.default,
        *,
        of: type[StoredSketch],
        proven: bool = False,
        seed: int | None = None,
    ) -> Self:
        """The ready form, such as `morris_plus`, that boosts the class `of` in this way."""
        from spark_sketches.sketches.boosting.forms import FORMS  # which imports this module

        forms = {inner: form for (outer, inner), form in FORMS.items() if issubclass(cls, outer)}
        if not isinstance(of, type) or of not in forms:
            names = " or ".join(inner.__name__ for inner in forms)
            raise ParameterError(f"of must be the class {names}, not {of!r}: size any other yourself")
        seeds = {} if seed is None else {"seed": seed}
        return forms[of](epsilon, delta, proven=proven, **seeds)  # type: ignore[return-value]

    @property
    def copies(self) -> int:
        return self._bank.shape[0]

    def _adopt(self, bank: Bank) -> None:
        self._bank = bank
        _, self._hash_id, self._seed, self._value_class = bank.header()
        self._needs_disjoint_inputs = bank.first._needs_disjoint_inputs
        self._counts_events = bank.first._counts_events
        self._NAME = " of ".join([*(_NAMES[layer].lower() for layer in self._layers), bank.first._NAME])

    def update(self, values: Iterable[Any]) -> None:
        self._adopt(self._bank.updated(values))

    def spawn(self, stream: int) -> Self:
        twin = copy.copy(self)
        twin._adopt(self._bank.spawned(stream))
        return twin

    def _check_compatible(self, other: object, action: str) -> ValueClass:
        value_class = super()._check_compatible(other, action)
        assert isinstance(other, Boosted)
        self._bank.first._check_compatible(other._bank.first, action)
        return value_class

    def _merge_in(self, other: Self) -> None:
        self._adopt(self._bank.merged(other._bank))

    def estimate(self) -> float:
        exact = self._bank.exact_count()
        if exact is not None:
            return exact
        statistics = self._bank.statistics().reshape(self._bank.shape)
        return self._bank.count_at(float(_combined(statistics, self._layers)))

    def _relative_error(self) -> float:
        if self._bank.exact_count() is not None:
            return 0.0
        shrinkages = (
            median_shrinkage(copies) if layer == Kind.MEDIAN else copies**-0.5
            for layer, copies in zip(self._layers, self._bank.shape, strict=True)
        )
        return self._bank.relative_error(math.prod(shrinkages))

    def _limits(self, z: float) -> tuple[int, int]:
        numbers = np.arange(math.prod(self._bank.shape)).reshape(self._bank.shape)
        return self._limits_of(numbers, self._layers, self._bank.statistics(), z)

    def _limits_of(self, numbers: Numbers, layers: Layers, statistics: Floats, z: float) -> tuple[int, int]:
        if Kind.MEDIAN not in layers:
            return self._bank.limits(numbers.ravel(), z)
        ranked = numbers[np.argsort(_combined(statistics[numbers], layers[1:]))]
        # The medians under a mean share a bias, which averaging leaves. Its bounds are its middle copy's.
        if layers[0] == Kind.MEDIAN:
            z *= median_shrinkage(len(ranked))
        middles = {(len(ranked) - 1) // 2, len(ranked) // 2}
        limits = [self._limits_of(ranked[middle], layers[1:], statistics, z) for middle in middles]
        return min(lower for lower, _ in limits), max(upper for _, upper in limits)

    def _min_count(self) -> int:
        return int(self._bank.first._min_count())

    def _inner_call(self) -> str:
        call = self._bank.template()._call()
        for layer, copies in zip(self._layers[:0:-1], self._bank.shape[:0:-1], strict=True):
            call = f"{_NAMES[layer]}({call}, copies={copies})"
        return call

    def _parameters(self) -> dict[str, Any]:
        return {"sketch": self._inner_call(), "copies": self.copies}

    def _call(self) -> str:
        return f"{type(self).__name__}({self._inner_call()}, copies={self.copies})"

    def _is_empty(self) -> bool:
        return bool(self._bank.first._is_empty())

    def _write_state(self) -> bytes:
        inner_kinds = (*self._layers[1:], self._bank.first._KIND)
        layers = zip(self._bank.shape, inner_kinds, strict=True)
        return b"".join(varint(copies) + bytes([kind]) for copies, kind in layers) + self._bank.write()

    def _read_state(self, reader: Reader) -> None:
        layers: list[Kind] = []
        shape, kind = [], int(self._KIND)
        while kind in _NAMES:
            if len(layers) == MAX_LAYERS:
                raise damaged(f"its means and medians nest deeper than {MAX_LAYERS}")
            layers.append(Kind(kind))
            shape.append(COPIES.read(reader))
            kind = reader.byte()
        if kind == Kind.MISRA_GRIES:
            raise damaged("it holds copies of Misra-Gries")
        blank = blank_sketch(Header(kind, self._hash_id, self._seed, self._value_class))
        self._layers = tuple(layers)
        self._adopt(_ARRAY_BANKS.get(blank._KIND, SketchBank).read(reader, blank, tuple(shape)))


def _combined(statistics: Floats, layers: Layers) -> Floats:
    """Fold away the last axes, one for each layer."""
    for layer in reversed(layers):
        statistics = np.mean(statistics, axis=-1) if layer == Kind.MEAN else np.median(statistics, axis=-1)
    return statistics


class Mean(Boosted):
    """The mean of independent copies of a sketch. It has the same bias, and 1 / `copies` of the variance.

    Parameters
    ----------
    sketch
        An empty sketch, as the pattern for the copies. Each copy's hash or coins derive from its seed.
    copies : int
        At most 4,194,304 in all of Morris, Flajolet-Martin or tidemark, and 4,096 of any other kind.

    Examples
    --------
    >>> from spark_sketches import Morris
    >>> events = Mean(Morris(base=2, seed=1), copies=5000)
    >>> events.update(range(1000))
    >>> round(events.estimate(), -2)
    1000.0
    """

    _KIND = Kind.MEAN
    _NAME = "mean"


class Median(Boosted):
    """The median of independent copies of a sketch. It fails only if half of them do.

    Parameters
    ----------
    sketch, copies
        As for `Mean`.

    Examples
    --------
    >>> from spark_sketches import KMin
    >>> users = Median(KMin(k=500), copies=9)
    >>> users.update(range(10_000))
    >>> round(users.estimate(), -3)
    10000.0
    """

    _KIND = Kind.MEDIAN
    _NAME = "median"
