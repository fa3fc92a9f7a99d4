"""A sketch that went through text is recognized, and the advice brings it back."""

import base64
import re

import pytest

from spark_sketches import FormatError, KMin, from_bytes
from tests.sketches.support import filled

STORED = filled(KMin(), range(40)).to_bytes()
BASE64, HEX = base64.encodebytes(STORED).decode(), STORED.hex()
SPELLINGS = {
    "base64": [BASE64.replace("\n", ""), BASE64, BASE64.replace("\n", "\r\n"), f' "{BASE64}"'],
    "hex": [
        HEX,
        HEX.upper(),
        f"0x{HEX}",
        f"0X{HEX.upper()}",
        f"\\x{HEX}",
        f"X'{HEX}'",
        f"[{STORED.hex(' ').upper()}]",
        "".join(f"\\x{byte:02x}" for byte in STORED),
        f"\n{HEX[:61]}\r\n{HEX[61:]}\n",
    ],
}
TEXTS = [(name, text) for name, texts in SPELLINGS.items() for text in texts]


@pytest.mark.parametrize(("name", "text"), TEXTS, ids=lambda value: value[:8])
def test_the_advice_decodes_it(name, text):
    for given in (text, text.encode()):
        with pytest.raises(FormatError, match=f"looks like a sketch in {name}") as refusal:
            from_bytes(given)
        advice = re.search(r"in SQL, or (.*) in Python", str(refusal.value))[1]
        assert eval(advice, {"base64": base64, "re": re, "s": text}) == STORED


def test_text_is_still_of_the_wrong_type():
    for text in (HEX, "no sketch"):
        with pytest.raises(TypeError):
            from_bytes(text)


def test_one_line_of_base64_is_named():
    with pytest.raises(FormatError, match=r"truncated sketch: 57 of .* one line of Spark's base64"):
        from_bytes(base64.b64decode(BASE64.split()[0]))


@pytest.mark.parametrize("text", [STORED.decode(errors="replace"), STORED.decode("latin-1")], ids=len)
def test_a_cast_to_text_is_named(text):
    with pytest.raises(FormatError, match="was cast to text"):
        from_bytes(text.encode())
