"""What the counters of events share: any value that is not NULL is one event."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

from spark_sketches.encoding.batches import count_events
from spark_sketches.encoding.value_class import UNKNOWN
from spark_sketches.encoding.wire import INT64_MAX, damaged
from spark_sketches.errors import UnsupportedValueError
from spark_sketches.sketches.base.coins import CoinSketch, value_salt
from spark_sketches.sketches.base.parameters import WholeParameter

_EVENTS = WholeParameter("count", 1, 0, INT64_MAX)


class EventCounter(CoinSketch):
    _counts_events = True

    @abstractmethod
    def _count(self, events: int, salt: int) -> None:
        """Toss the coins for at least one event."""

    def update(self, values: Iterable[Any]) -> None:
        count, first = count_events(values)
        self._add_events(count, value_salt(first))

    def add_events(self, count: int) -> None:
        """Count so many events at once, in time that grows at most with the logarithm of `count`."""
        self._add_events(_EVENTS.check(count), 0)

    def _add_events(self, events: int, salt: int) -> None:
        if not events:
            return
        token, state = self._seed, self._write_state()
        self._count(events, salt)
        if self._write_state() == state:
            self._count_on_from(token, events, salt)

    def _too_many(self) -> UnsupportedValueError:
        return UnsupportedValueError(f"a {self._NAME} sketch counts at most {INT64_MAX} events")

    def _check_header(self) -> None:
        super()._check_header()
        if self._value_class != UNKNOWN:
            raise damaged(f"a {self._NAME} sketch has no value class")
