"""Morris's counter: "Counting large numbers of events in small registers" (1978)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from spark_sketches.encoding.batches import count_events
from spark_sketches.encoding.envelope import Kind
from spark_sketches.encoding.scalars import is_null
from spark_sketches.encoding.value_class import UNKNOWN, ValueClass
from spark_sketches.encoding.wire import INT64_MAX, Reader, damaged, varint
from spark_sketches.errors import MergeError, ParameterError, UnsupportedValueError
from spark_sketches.sketches.coins import CoinSketch, value_salt
from spark_sketches.sketches.intervals import gamma_quantile, standard_error_for
from spark_sketches.sketches.parameters import DELTA, EPSILON, RealParameter, WholeParameter

BASE = RealParameter("base", 1.0002, 1.000001, 16)
_BILLION = 10**9
_BILLIONTHS = WholeParameter("base, in billionths above 1,", 200_000, 1000, 15 * _BILLION)
_EVENTS = WholeParameter("count", 1, 0, INT64_MAX)
_BLOCK = 1 << 14
# Keeps every estimate, and the next one, a finite float.
_LARGEST_LOG = 64


class Morris(CoinSketch):
    """Counts events, repeats included, in a counter of at most 24 bytes.

    Parameters
    ----------
    base : float
        From 1.000001 to 16, kept to nine decimals. The relative standard error is sqrt((base - 1) / 2).
    seed : int, optional
        Makes the coins repeatable. Without one they are fresh.

    Examples
    --------
    >>> events = Morris(seed=1)
    >>> events.update(["click", None, "click"])
    >>> round(events.estimate())
    2
    """

    _KIND = Kind.MORRIS
    _NAME = "Morris"

    def __init__(self, base: float = BASE.default, seed: int | None = None) -> None:
        self._billionths = round(BASE.check(base) * _BILLION) - _BILLION
        self._exponent = 0
        self._start_coins(seed)

    @classmethod
    def for_error(
        cls, epsilon: float, delta: float = DELTA.default, *, proven: bool = False, seed: int | None = None
    ) -> Morris:
        """A counter whose relative error passes `epsilon` with probability at most `delta`.

        `proven` takes Chebyshev's base, 1 + 2·epsilon²·delta.
        """
        if proven:
            excess = 2 * EPSILON.check(epsilon) ** 2 * DELTA.check(delta)
        else:
            excess = 2 * standard_error_for(epsilon, delta) ** 2
        base = 1 + math.floor(excess * _BILLION + 1e-6) / _BILLION
        if base < BASE.lowest:
            raise ParameterError(f"that error needs base {1 + excess:.10f}, and the limit is {BASE.lowest}")
        return cls(base, seed)

    @property
    def base(self) -> float:
        return (_BILLION + self._billionths) / _BILLION

    def add(self, value: Any) -> None:
        if not is_null(value) and self._toss(self._exponent) < 2.0**64 * self.base**-self._exponent:
            self._exponent += 1
            self._fork(value_salt(value))

    def update(self, values: Iterable[Any]) -> None:
        count, first = count_events(values)
        self._skip_through(count, value_salt(first))

    def add_events(self, count: int) -> None:
        """Count so many events at once, in time that grows only with the logarithm of `count`."""
        self._skip_through(_EVENTS.check(count), 0)

    def _skip_through(self, events: int, salt: int) -> None:
        if not events:
            return
        random = np.random.default_rng(self._fork(self._exponent, events, salt))
        exponent, left = self._exponent, float(events)
        while True:
            chances = self.base ** -np.arange(
                exponent, exponent + min(_BLOCK, self._raises_within(left)), 1.0
            )
            with np.errstate(divide="ignore"):
                waits = np.floor(random.standard_exponential(len(chances)) / -np.log1p(-chances)) + 1
            arrivals = np.cumsum(waits)
            raises = int(np.searchsorted(arrivals, left, "right"))
            exponent += raises
            if raises < len(arrivals):
                break
            left -= float(arrivals[-1])
        self._set_exponent(exponent)

    def _raises_within(self, events: float) -> int:
        """A few more raises than so many events bring to a new counter."""
        return int(1.1 * math.log1p(events * (self.base - 1)) / math.log(self.base)) + 4

    def _set_exponent(self, exponent: int) -> None:
        if not self._fits(exponent):
            raise UnsupportedValueError(f"a Morris counter counts at most {INT64_MAX} events")
        self._exponent = exponent

    def _fits(self, exponent: int) -> bool:
        return exponent * math.log(self.base) < _LARGEST_LOG and _events_at(self.base, exponent) < 2.0**63

    def _check_compatible(self, other: object, action: str) -> ValueClass:
        if isinstance(other, Morris) and other._billionths != self._billionths:
            raise MergeError(
                f"cannot {action} Morris sketches with different bases: {self.base} and {other.base}"
            )
        return super()._check_compatible(other, action)

    def _merge_in(self, other: Morris) -> None:
        smaller, exponent = sorted((self._exponent, other._exponent))
        if not smaller:
            return
        random = np.random.default_rng(self._fork_for_merge(other, smaller, exponent))
        for start in range(0, smaller, _BLOCK):
            steps = np.arange(start, min(smaller, start + _BLOCK))
            # Step i raises Z with probability base^(i - Z), which is whenever Z is below this reach.
            reaches = steps + random.standard_exponential(len(steps)) / math.log(self.base)
            for reach in reaches[reaches > exponent].tolist():
                exponent += exponent < reach
        self._set_exponent(exponent)

    def estimate(self) -> float:
        return _events_at(self.base, self._exponent)

    def _relative_error(self) -> float:
        if self._is_empty():
            return 0.0
        return math.sqrt((self.base - 1) / 2 * (1 - 1 / max(2.0, self.estimate())))

    def _limits(self, z: float) -> tuple[int, int]:
        return morris_limits(self.base, self._exponent, z)

    def _parameters(self) -> dict[str, Any]:
        return {"base": self.base}

    def _is_empty(self) -> bool:
        return not self._exponent

    def _write_state(self) -> bytes:
        return varint(self._billionths) + varint(self._exponent)

    def _read_state(self, reader: Reader) -> None:
        self._billionths = _BILLIONTHS.read(reader)
        self._exponent = reader.varint()
        if not self._fits(self._exponent):
            raise damaged("its count does not fit 64 bits")
        if self._value_class != UNKNOWN:
            raise damaged("a Morris counter has no value class")


def _events_at(base: float, exponent: int) -> float:
    return (math.pow(base, exponent) - 1) / (base - 1)


def morris_limits(base: float, exponent: int, z: float) -> tuple[int, int]:
    """The count has passed the event that made this raise, and not yet the one that makes the next."""

    def arrival(raises: int, deviations: float) -> float:
        # A sum of geometric waits, of which all but one event each is chance.
        mean = _events_at(base, raises)
        variance = mean * (math.pow(base, raises) - base) / (base + 1)
        return raises + gamma_quantile(mean - raises, variance, deviations)

    return math.floor(arrival(exponent, -z)), math.ceil(arrival(exponent + 1, z)) - 1
