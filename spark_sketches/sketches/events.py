"""What the counters of events share: any value that is not NULL is one event."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

from spark_sketches.encoding.batches import count_events
from spark_sketches.encoding.value_class import UNKNOWN
from spark_sketches.encoding.wire import INT64_MAX, damaged
from spark_sketches.errors import UnsupportedValueError
from spark_sketches.sketches.coins import CoinSketch, value_salt
from spark_sketches.sketches.parameters import WholeParameter

_EVENTS = WholeParameter("count", 1, 0, INT64_MAX)


class EventCounter(CoinSketch):
    _counts_events = True

    @abstractmethod
    def _count(self, events: int, salt: int) -> None:
        """Take in at least one event."""

    def update(self, values: Iterable[Any]) -> None:
        count, first = count_events(values)
        if count:
            self._count(count, value_salt(first))

    def add_events(self, count: int) -> None:
        """Count so many events at once, in time that grows at most with the logarithm of `count`."""
        if _EVENTS.check(count):
            self._count(int(count), 0)

    def _too_many(self) -> UnsupportedValueError:
        return UnsupportedValueError(f"a {self._NAME} sketch counts at most {INT64_MAX} events")

    def _check_header(self) -> None:
        super()._check_header()
        if self._value_class != UNKNOWN:
            raise damaged(f"a {self._NAME} sketch has no value class")
