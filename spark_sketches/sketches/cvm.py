"""CVM: Chakraborty, Vinodchandran and Meel, "Distinct elements in streams: an algorithm for the (text) book"
(2022), with each value's coins taken from its hash.

Fresh coins would give a value one chance in every partition that holds it, and such samples do not merge.
Here a value is kept at level L when its hash starts with L zero bits, the same in every partition.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from spark_sketches.encoding.batches import Batch
from spark_sketches.encoding.decoding import decode_item
from spark_sketches.encoding.envelope import Kind
from spark_sketches.encoding.items import Item, check_retainable, hash_item, item_to_bytes, read_item
from spark_sketches.encoding.wire import INT64_MAX, Reader, damaged, varint
from spark_sketches.encoding.xxh64 import Hashes
from spark_sketches.sketches.distinct import HASH_SPACE, SampleSketch, exactly, sorted_distinct
from spark_sketches.sketches.intervals import normal_quantile, sampling_limits, standard_error_for
from spark_sketches.sketches.parameters import CONFIDENCE, DELTA, EPSILON, SEED, WholeParameter
from spark_sketches.sketches.protocol import Bounds
from spark_sketches.sketches.stored import enclosing

CAPACITY = WholeParameter("capacity", 4096, 2, 1 << 24)
_STREAM_LENGTH = WholeParameter("stream_length", 1 << 40, 1, INT64_MAX)
_HIGHEST_LEVEL = 64


class CVM(SampleSketch):
    """Counts distinct values by keeping a uniform sample of them. Exact below `capacity` values.

    The sketch contains raw values: guard it as you would the data.

    Parameters
    ----------
    capacity : int
        From 2 to 16,777,216. The relative standard error lies between 1 and 1.41 times 1 / sqrt(capacity).
    seed : int
        Chooses the hash. Only sketches with one seed merge.

    Examples
    --------
    >>> users = CVM()
    >>> users.update(["ann", "al", "bo", "ann"])
    >>> users.count_where(lambda name: name.startswith("a"))
    Bounds(estimate=2.0, lower=2, upper=2)
    """

    _KIND = Kind.CVM
    _NAME = "CVM"

    def __init__(self, capacity: int = CAPACITY.default, seed: int = SEED.default) -> None:
        self._capacity = CAPACITY.check(capacity)
        self._seed = SEED.check(seed)
        self._level = 0
        self._items: dict[int, Item] = {}  # by hash

    @classmethod
    def for_error(
        cls,
        epsilon: float,
        delta: float = DELTA.default,
        *,
        proven: bool = False,
        stream_length: int = _STREAM_LENGTH.default,
        seed: int = SEED.default,
    ) -> CVM:
        """A sketch whose relative error passes `epsilon` with probability at most `delta`.

        `proven` takes the capacity 18·log2(2·stream_length / delta) / epsilon².
        """
        if proven:
            log = math.log2(2 * _STREAM_LENGTH.check(stream_length) / DELTA.check(delta))
            needed = 18 * log / EPSILON.check(epsilon) ** 2
        else:
            # Just after it halves, the sample holds half the capacity.
            needed = 2 / standard_error_for(epsilon, delta) ** 2
        return cls(CAPACITY.reaching(math.ceil(needed)), seed)

    @property
    def capacity(self) -> int:
        return self._capacity

    def _add_item(self, item: Item) -> None:
        if isinstance(item, bytes):
            check_retainable(len(item))
        hashed = hash_item(item, self._seed)
        if hashed < self._threshold():
            self._keep(hashed, item)
            self._shrink()

    def _add_batch(self, batch: Batch) -> None:
        batch.check_retainable()
        hashes = batch.hashes(self._seed)
        # Halving on the hashes alone spares making Python objects of values that would go at once.
        distinct = sorted_distinct(hashes[self._survives(hashes)])
        while np.count_nonzero(self._survives(distinct)) >= self._capacity:
            self._halve()
        survivors = Batch(batch.value_class, batch.items.filter(self._survives(hashes)).unique())
        for hashed, item in zip(
            survivors.hashes(self._seed).tolist(), survivors.items.to_pylist(), strict=True
        ):
            self._keep(hashed, item)
        self._shrink()

    def _survives(self, hashes: Hashes) -> Any:
        return hashes <= np.uint64(self._threshold() - 1)

    def _keep(self, hashed: int, item: Any) -> None:
        # Should two values share all 64 bits, the smaller stands for both, whichever came first.
        if item < self._items.setdefault(hashed, item):
            self._items[hashed] = item

    def _shrink(self) -> None:
        while len(self._items) >= self._capacity:
            self._halve()

    def _halve(self, levels: int = 1) -> None:
        self._level += levels
        threshold = self._threshold()
        self._items = {hashed: item for hashed, item in self._items.items() if hashed < threshold}

    def _merge_in(self, other: CVM) -> None:
        self._capacity = min(self._capacity, other._capacity)
        if other._level > self._level:
            self._halve(other._level - self._level)
        threshold = self._threshold()
        for hashed, item in other._items.items():
            if hashed < threshold:
                self._keep(hashed, item)
        self._shrink()

    def estimate(self) -> float:
        return float(len(self._items) << self._level)

    def sample(self) -> list[Any]:
        """The kept values, a uniform sample of the distinct ones. Any prefix of it is uniform too."""
        return [decode_item(self._items[hashed], self._value_class) for hashed in sorted(self._items)]

    def count_where(self, keep: Callable[[Any], object], confidence: float = CONFIDENCE.default) -> Bounds:
        """How many of the distinct values pass a filter, chosen after the sketch was built."""
        z = normal_quantile(confidence)
        kept = sum(1 for value in self.sample() if keep(value))
        if not self._level:
            return exactly(kept)
        return enclosing(float(kept << self._level), *sampling_limits(kept, 0.5**self._level, z))

    @property
    def _hashes(self) -> Hashes:
        return np.array(sorted(self._items), np.uint64)

    def _threshold(self) -> int:
        return HASH_SPACE >> self._level

    def _relative_error(self) -> float:
        return math.sqrt((1 - 0.5**self._level) / max(1, len(self._items)))

    def _limits(self, z: float) -> tuple[int, int]:
        return sampling_limits(len(self._items), 0.5**self._level, z)

    def _parameters(self) -> dict[str, Any]:
        return {"capacity": self._capacity, "seed": self._seed}

    def _is_empty(self) -> bool:
        return not self._items and not self._level

    def _write_state(self) -> bytes:
        items = b"".join([item_to_bytes(self._items[hashed]) for hashed in sorted(self._items)])
        return varint(self._capacity) + varint(self._level) + varint(len(self._items)) + items

    def _read_state(self, reader: Reader) -> None:
        self._capacity = CAPACITY.read(reader)
        self._level = reader.bounded("level", 0, _HIGHEST_LEVEL)
        self._items = {}
        previous, threshold = -1, self._threshold()
        for _ in range(reader.bounded("item count", 0, min(self._capacity - 1, reader.remaining))):
            item = read_item(reader, self._value_class)
            hashed = hash_item(item, self._seed)
            if not previous < hashed < threshold:
                raise damaged("its values are out of order, or do not belong at its level")
            self._items[hashed] = item
            previous = hashed

    def __copy__(self) -> CVM:
        twin = super().__copy__()
        twin._items = dict(self._items)
        return twin
