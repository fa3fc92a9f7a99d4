"""A subclass of a built-in sketch stays itself, with its own attributes."""

import copy
import pickle

import pytest

from spark_sketches import CVM, FormatError, HyperLogLog, KMin, Mean, ParameterError
from spark_sketches.sketches.base.stored import read_like
from tests.sketches.family import FAMILY
from tests.sketches.support import filled, merge


class Prefixes(KMin):
    def __init__(self, length=1):
        super().__init__(k=50)
        self.length, self.notes = length, []

    def update(self, values):
        super().update(value[: self.length] for value in values)


class Slotted(CVM):
    __slots__ = ("label",)

    def __init__(self, label):
        super().__init__(50, 1, coins="random")
        self.label = label


class Unpicklable(HyperLogLog):
    def __init__(self):
        super().__init__()
        self.clean = lambda value: value

    def __getstate__(self):
        return {"restored": True}


def twins(sketch):
    pickled = [pickle.loads(pickle.dumps(sketch, protocol)) for protocol in (0, pickle.HIGHEST_PROTOCOL)]
    return [*pickled, copy.copy(sketch), copy.deepcopy(sketch), read_like(sketch, sketch.to_bytes())]


@pytest.mark.parametrize("member", FAMILY.values(), ids=FAMILY)
def test_a_subclass_of_every_kind_survives(member, monkeypatch):
    sketch, empty = member.of(range(500)), member.make(2, 7)
    subclass = type("Labelled", (type(sketch),), {"__module__": __name__})
    monkeypatch.setitem(globals(), "Labelled", subclass)
    mine, my_empty = (subclass.__new__(subclass) for _ in range(2))
    vars(mine).update(vars(sketch), label="mine")
    vars(my_empty).update(vars(empty), label="mine")
    for twin in [*twins(mine), my_empty.merge(sketch), mine.merge(empty)]:
        assert (type(twin), twin.label, twin.to_bytes()) == (subclass, "mine", sketch.to_bytes())
    for twin in (my_empty.spawn(3), merge(mine, member.of(range(-9, 0), stream=1))):
        assert (type(twin), twin.label) == (subclass, "mine")


def test_twins_count_as_the_original_does():
    sketch = filled(Prefixes(2), ["ann"])
    for twin in [*twins(sketch), Prefixes(2).spawn(1).merge(sketch)]:
        assert filled(twin, ["andy", "al", "alf"]).estimate() == 2
    assert sketch.estimate() == 1


def test_only_a_shallow_copy_shares_attributes():
    sketch = Prefixes()
    for twin in (copy.deepcopy(sketch), sketch.spawn(0), sketch.merge(Prefixes())):
        twin.notes.append("changed")
    assert sketch.notes == []
    assert copy.copy(sketch).notes is sketch.notes


def test_from_bytes_gives_the_subclass_with_its_constructor_s_defaults():
    stored = filled(KMin(k=9), ["a", "b"]).to_bytes()
    sketch = Prefixes.from_bytes(stored)
    assert (type(sketch), sketch.length, sketch.k, sketch.to_bytes()) == (Prefixes, 1, 9, stored)
    assert type(Slotted.from_bytes(CVM().to_bytes())) is Slotted
    with pytest.raises(FormatError, match="not a k-min sketch"):
        Prefixes.from_bytes(CVM().to_bytes())


def test_slots_and_random_coins():
    sketch = filled(Slotted("mine"), range(500))
    assert {(type(twin), twin.label, twin.to_bytes()) for twin in twins(sketch)} == {
        (Slotted, "mine", sketch.to_bytes())
    }


def test_a_subclass_may_say_what_is_pickled():
    twin = pickle.loads(pickle.dumps(filled(Unpicklable(), [1, 2])))
    assert (twin.restored, twin.estimate(), hasattr(twin, "clean")) == (True, 2, False)


def test_boosting_refuses_what_its_copies_would_lose():
    with pytest.raises(ParameterError, match=r"Prefixes has its own update.*subclass of Mean"):
        Mean(Prefixes(), 3)
