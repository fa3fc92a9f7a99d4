"""HyperLogLog: Flajolet, Fusy, Gandouet and Meunier (2007).

A small set is kept as 32-bit tokens, which say enough of each hash to fill registers of any precision:

    first 31 bits of the hash                      | 0     if bits 21 to 31 are not all zero
    first 20 bits | leading zeros of the last 33   | 1     otherwise

Once tokens would take more bytes than registers do, it turns dense.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spark_sketches.encoding.batches import Batch
from spark_sketches.encoding.envelope import HashId
from spark_sketches.encoding.items import Item, hash_item
from spark_sketches.encoding.wire import UINT64_MAX, Reader, damaged, varint
from spark_sketches.encoding.xxh64 import Hashes
from spark_sketches.errors import ParameterError
from spark_sketches.sketches.base import overlap, uniformity
from spark_sketches.sketches.base.hashes import bit_lengths, count_shared, sorted_distinct
from spark_sketches.sketches.base.intervals import gamma_quantile, standard_error_for
from spark_sketches.sketches.base.overlap import Comparison, Side
from spark_sketches.sketches.base.parameters import DELTA, SEED, WholeParameter
from spark_sketches.sketches.base.protocol import Bounds
from spark_sketches.sketches.base.stored import Kind, StoredSketch
from spark_sketches.sketches.hyperloglog import estimators, likelihood
from spark_sketches.sketches.hyperloglog.estimators import Registers

PRECISION = WholeParameter("precision", 12, 4, 20)
SPARSE, _DENSE = 0, 1
# A token's last 12 bits, and the 33 bits of a hash that come after a token's 31.
TAIL_MASK, _REST_BITS = 0xFFF, 33
MAX_RARE_TAIL = 2 * _REST_BITS + 1
_ESCAPE = 15
_TOKEN_SPACE = 2.0**31
# While fewer collisions than this are expected among the tokens, their number is given as the exact count.
_NEGLIGIBLE_COLLISIONS = 0.001

Tokens = NDArray[Any]


class HyperLogLog(StoredSketch):
    """Counts distinct values in the fewest bytes: about half a byte for each of 2^precision registers.

    Parameters
    ----------
    precision : int
        From 4 to 20. The relative standard error is 1.04 / sqrt(2^precision).
    seed : int
        Chooses the hash. Only sketches with one seed merge.

    Examples
    --------
    >>> users = HyperLogLog()
    >>> users.update(["ann", "bo", None, "ann"])
    >>> users.bounds()
    Bounds(estimate=2.0, lower=2, upper=2)
    """

    _KINDS = (Kind(4, "HyperLogLog", HashId.XXH64),)

    def __init__(self, precision: int = PRECISION.default, seed: int = SEED.default) -> None:
        self._precision = PRECISION.check(precision)
        self._seed = SEED.check(seed)
        self._tokens: Tokens = _NO_TOKENS
        self._registers: Registers | None = None
        self._is_as_stored = False

    @classmethod
    def for_error(
        cls, epsilon: float, delta: float = DELTA.default, *, proven: bool = False, seed: int = SEED.default
    ) -> HyperLogLog:
        """A sketch whose relative error passes `epsilon` with probability at most `delta`."""
        if proven:
            raise ParameterError(
                "HyperLogLog's error is proven only in the limit: use KMin or CVM with proven=True"
            )
        registers = (1.04 / standard_error_for(epsilon, delta)) ** 2
        return cls(PRECISION.reaching(math.ceil(math.log2(registers))), seed)

    @property
    def precision(self) -> int:
        return self._precision

    @property
    def seed(self) -> int:
        return self._seed

    def _add_item(self, item: Item) -> None:
        hashed = hash_item(item, self._seed)
        if self._registers is not None:
            rank = 65 - ((hashed << self._precision) & UINT64_MAX).bit_length()
            if rank <= self._registers[hashed >> (64 - self._precision)]:
                return
        self._add_hashes(np.array([hashed], np.uint64))

    def _add_batch(self, batch: Batch) -> None:
        self._add_hashes(batch.hashes(self._seed))

    def _add_hashes(self, hashes: Hashes) -> None:
        self._is_as_stored = False
        if self._registers is None:
            self._add_tokens(_tokens_of(hashes))
        else:
            self._registers = _raised(self._registers, self._precision, hashes)

    def _add_tokens(self, tokens: Tokens) -> None:
        self._tokens = sorted_distinct(self._tokens, tokens)
        if len(self._tokens) > max_tokens(self._precision):
            self._registers, self._tokens = self._registers_at(self._precision), _NO_TOKENS

    def _registers_at(self, precision: int) -> Registers:
        """The registers that this or any lower precision would have."""
        if self._registers is None:
            hashes = _hashes_of(self._tokens)
        elif precision == self._precision:
            return self._registers
        else:
            # Each register is replayed as a hash that would have set it.
            indexes = np.flatnonzero(self._registers).astype(np.uint64)
            width = np.uint64(64 - self._precision)
            first_ones = (np.uint64(1) << width) >> self._registers[indexes].astype(np.uint64)
            hashes = (indexes << width) | first_ones
        return _raised(np.zeros(1 << precision, np.uint8), precision, hashes)

    def _merge_in(self, other: HyperLogLog) -> None:
        precision = min(self._precision, other._precision)
        if self._registers is None and other._registers is None:
            self._precision = precision
            self._add_tokens(other._tokens)
        else:
            self._registers = np.maximum(self._registers_at(precision), other._registers_at(precision))
            self._precision, self._tokens = precision, _NO_TOKENS

    def _check_uniform(self, *, as_registers: bool = False) -> None:
        surprise = 0.0
        if self._registers is not None:
            surprise = uniformity.register_surprise(self._registers, max_tokens(self._precision) + 1)
        elif count := len(self._tokens):
            # Tokens count rightly wherever they lie, until they are so crowded that they collide.
            share = (int(self._tokens[-1]) + 1) / 2**32
            if as_registers or may_collide(count, share):
                surprise = uniformity.all_low_surprise(count, share)
        uniformity.require(surprise, self._name, self._seed)

    def estimate(self) -> float:
        self._check_uniform()
        return self._unchecked_estimate()

    def _unchecked_estimate(self) -> float:
        if self._registers is None:
            return len(self._tokens) + _expected_collisions(len(self._tokens))
        return estimators.estimate(self._registers, self._precision)

    def _relative_error(self) -> float:
        if self._registers is None:
            return math.sqrt(_expected_collisions(len(self._tokens))) / max(1, len(self._tokens))
        return estimators.relative_error(self._unchecked_estimate(), self._precision)

    def _limits(self, z: float) -> tuple[int, int]:
        if self._registers is None:
            lost = _expected_collisions(len(self._tokens))
            lower, upper = (len(self._tokens) + gamma_quantile(lost, lost, side) for side in (-z, z))
        else:
            estimate = self._unchecked_estimate()
            variance = (estimate * estimators.relative_error(estimate, self._precision)) ** 2
            lower, upper = (gamma_quantile(estimate, variance, side) for side in (-z, z))
        return math.floor(lower), math.ceil(upper)

    def _min_count(self) -> int:
        if self._registers is None:
            return len(self._tokens)
        return max(max_tokens(self._precision) + 1, int(np.count_nonzero(self._registers)))

    intersection, difference, jaccard = overlap.intersection, overlap.difference, overlap.jaccard

    def __or__(self, other: StoredSketch) -> HyperLogLog:
        """The merge. Of the set operations, HyperLogLog has only this one."""
        return self.merge(other)  # type: ignore[arg-type]

    def _compare(self, other: HyperLogLog, z: float) -> Comparison:
        self._check_compatible(other, "compare")
        my_size, their_size = self._bounds_at(z), other._bounds_at(z)
        if self._is_empty() or other._is_empty():
            return overlap.compare_with_empty(my_size, their_size)
        if self._registers is None and other._registers is None:
            return self._compare_tokens(other, my_size, their_size, z)
        precision = min(sketch._precision for sketch in (self, other) if sketch._registers is not None)
        mine, theirs = (sketch._operand(precision) for sketch in (self, other))
        # A register is above the other set's only through a value that the other set lacks.
        return Comparison(
            Side(my_size, int(np.count_nonzero(mine.registers > theirs.registers))),
            Side(their_size, int(np.count_nonzero(theirs.registers > mine.registers))),
            *likelihood.compare(mine, theirs, z),
        )

    def _operand(self, precision: int) -> likelihood.Operand:
        registers = self._registers_at(precision)
        if self._registers is None:
            self._check_uniform(as_registers=True)
            return likelihood.Operand(registers, self.estimate(), 0.0)
        size = estimators.estimate(registers, precision)
        return likelihood.Operand(registers, size, estimators.relative_error(size, precision))

    def _compare_tokens(
        self, other: HyperLogLog, my_size: Bounds, their_size: Bounds, z: float
    ) -> Comparison:
        common = count_shared(self._tokens, other._tokens)
        only_mine, only_theirs = len(self._tokens) - common, len(other._tokens) - common
        collisions = _expected_collisions(only_mine + common + only_theirs)
        slack = math.ceil(gamma_quantile(collisions, collisions, z))
        return Comparison(
            Side(my_size, only_mine),
            Side(their_size, only_theirs),
            common + _expected_collisions(common),
            (common - slack, common + slack),
            (only_mine, only_mine + slack),
        )

    def _parameters(self) -> dict[str, Any]:
        return {"precision": self._precision, "seed": self._seed}

    def _is_empty(self) -> bool:
        return self._registers is None and not len(self._tokens)

    def _write_state(self) -> bytes:
        if not self._is_as_stored:
            self._check_uniform()
        if self._registers is None:
            head = bytes([self._precision, SPARSE]) + varint(len(self._tokens))
            return head + self._tokens.astype("<u4").tobytes()
        # Registers crowd just above their minimum. The few that four bits cannot reach follow in full.
        floor = int(self._registers.min())
        offsets = np.minimum(self._registers - np.uint8(floor), _ESCAPE)
        low, high = offsets.reshape(2, -1)
        escaped = self._registers[offsets == _ESCAPE]
        return b"".join(
            [bytes([self._precision, _DENSE, floor]), (low | (high << 4)).tobytes(), escaped.tobytes()]
        )

    def _read_state(self, reader: Reader) -> None:
        self._precision = PRECISION.read(reader)
        self._tokens, self._registers, self._is_as_stored = _NO_TOKENS, None, True
        if reader.bounded("representation", SPARSE, _DENSE) == SPARSE:
            self._tokens = _read_tokens(reader, self._precision)
        else:
            self._registers = _read_registers(reader, self._precision)


_NO_TOKENS: Tokens = np.empty(0, np.uint32)


def max_tokens(precision: int) -> int:
    return max(32, (1 << precision) // 8)


def may_collide(tokens: Any, share: Any) -> Any:
    """Whether so many tokens, all in this share of their range, are too crowded to be counted exactly."""
    return tokens * (tokens - 1) / 2 / _TOKEN_SPACE >= _NEGLIGIBLE_COLLISIONS * share


def _expected_collisions(tokens: int) -> float:
    collisions = tokens * (tokens - 1) / 2 / _TOKEN_SPACE
    return collisions if collisions >= _NEGLIGIBLE_COLLISIONS else 0.0


def _tokens_of(hashes: Hashes) -> Tokens:
    tokens = (hashes >> np.uint64(32)).astype(np.uint32) & ~np.uint32(1)
    rare = np.flatnonzero((tokens & np.uint32(TAIL_MASK)) == 0)
    if len(rare):
        zeros = _REST_BITS - bit_lengths(hashes[rare] & np.uint64((1 << _REST_BITS) - 1))
        tokens[rare] |= (2 * zeros + 1).astype(np.uint32)
    return tokens


def _hashes_of(tokens: Tokens) -> Hashes:
    """For each token, a hash that has it."""
    wide = tokens.astype(np.uint64)
    zeros = (wide & np.uint64(TAIL_MASK)) >> np.uint64(1)
    rare = ((wide & ~np.uint64(TAIL_MASK)) << np.uint64(32)) | (np.uint64(1 << 32) >> zeros)
    return np.where(wide & np.uint64(1), rare, wide << np.uint64(32))


def _raised(registers: Registers, precision: int, hashes: Hashes) -> Registers:
    # A hash with no more leading zeros than the lowest register can change nothing, and most are such.
    floor = int(registers.min())
    if floor:
        hashes = hashes[(hashes << np.uint64(precision)) < np.uint64(1 << (64 - floor))]
    ranks = np.minimum(65 - bit_lengths(hashes << np.uint64(precision)), 65 - precision).astype(np.uint8)
    raised = registers.copy()
    np.maximum.at(raised, (hashes >> np.uint64(64 - precision)).view(np.int64), ranks)
    return raised


def _read_tokens(reader: Reader, precision: int) -> Tokens:
    tokens = np.frombuffer(reader.take(4 * reader.bounded("token count", 0, max_tokens(precision))), "<u4")
    previous = 0
    for token in tokens.tolist():
        if token <= previous or ((token & TAIL_MASK) > MAX_RARE_TAIL if token & 1 else not token & TAIL_MASK):
            raise damaged("its tokens are impossible, or out of order")
        previous = token
    return tokens


def _read_registers(reader: Reader, precision: int) -> Registers:
    highest = 65 - precision
    floor = reader.bounded("lowest register", 0, highest - 1)
    packed = np.frombuffer(reader.take((1 << precision) // 2), np.uint8)
    offsets = np.concatenate([packed & 0xF, packed >> 4])
    escapes = np.flatnonzero(offsets == _ESCAPE)
    escaped = np.frombuffer(reader.take(len(escapes)), np.uint8)
    registers: Registers = offsets + np.uint8(floor)
    registers[escapes] = escaped
    if offsets.min() or not 0 < registers.max() <= highest or (escaped < floor + _ESCAPE).any():
        raise damaged("its registers are impossible")
    return registers
