"""The stored format is read forever. Add to the fixtures, but never change or remove one."""

import datetime
import decimal
import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
import xxhash

import spark_sketches
from spark_sketches import HyperLogLog, Morris, from_bytes
from spark_sketches.encoding.envelope import unseal
from spark_sketches.encoding.items import WORD, hash_item
from spark_sketches.encoding.scalars import encode_scalar
from spark_sketches.sketches.base import stored
from tests.sketches.support import filled

FROZEN = json.loads((Path(__file__).parents[1] / "fixtures" / "format_v1.json").read_text("utf-8"))
NAMES = {**vars(spark_sketches), **vars(datetime), "Decimal": decimal.Decimal, "pa": pa, "filled": filled}


def each(fixtures):
    return pytest.mark.parametrize("frozen", fixtures, ids=lambda frozen: frozen["name"])


def test_every_kind_is_frozen():
    kinds = {unseal(bytes.fromhex(frozen["hex"]))[0].kind for frozen in FROZEN["sketches"]}
    kinds |= {
        type(from_bytes(bytes.fromhex(frozen["hex"])))._KINDS[0].code for frozen in FROZEN["datasketches"]
    }
    assert kinds == {code for code, _ in stored._CLASSES}


@each(FROZEN["sketches"])
def test_frozen_bytes_still_open(frozen):
    sketch = from_bytes(bytes.fromhex(frozen["hex"]))
    assert sketch.estimate() == pytest.approx(frozen["estimate"], rel=1e-12)
    assert sketch.describe().kind == frozen["kind"]
    assert sketch.to_bytes().hex() == frozen["hex"]


@each([frozen for frozen in FROZEN["sketches"] if frozen["deterministic"]])
def test_building_again_gives_the_frozen_bytes(frozen):
    sketch = eval(frozen["sketch"], NAMES)
    if "values" in frozen:
        sketch.update(eval(frozen["values"], NAMES))
    assert sketch.to_bytes().hex() == frozen["hex"]


@each(FROZEN["datasketches"])
def test_frozen_datasketches_bytes_open_and_are_built_again(frozen):
    opened = from_bytes(bytes.fromhex(frozen["hex"]))
    assert opened.estimate() == pytest.approx(frozen["estimate"], rel=1e-12)
    assert (
        filled(eval(frozen["sketch"], NAMES), eval(frozen["values"], NAMES)).to_bytes().hex() == frozen["hex"]
    )


@each(FROZEN["values"])
def test_values_keep_their_class_and_hash(frozen):
    value_class, item = encode_scalar(eval(frozen["value"], NAMES))
    assert value_class.to_bytes().hex() == frozen["class"]
    assert (WORD.pack(item) if value_class.is_word else item).hex() == frozen["item"]
    library_hash = xxhash.xxh64_intdigest(bytes.fromhex(frozen["item"]), FROZEN["seed"])
    assert hash_item(item, FROZEN["seed"]) == library_hash == int(frozen["hash"], 16)


@pytest.mark.parametrize(("count", "most_bytes"), [(2, 32), (100, 450), (10**6, 2200)])
def test_a_default_hyperloglog_is_small(count, most_bytes):
    sketch = HyperLogLog()
    sketch.update(np.arange(count))
    assert len(sketch.to_bytes()) <= most_bytes


@pytest.mark.parametrize(("base", "events"), [(1.000001, 10**6), (1.0002, 2**62), (1.3, 2**55), (16, 2**40)])
def test_a_morris_sketch_takes_at_most_24_bytes(base, events):
    for seed in (None, 1, 2, 3):
        sketch = Morris(base, seed)
        sketch.add_events(events)
        assert len(sketch.to_bytes()) <= 24
