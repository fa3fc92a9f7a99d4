"""Prints the benchmark's tables, and writes them into docs/performance.md."""

import re
from collections.abc import Iterable
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def publish(name: str, header: list[str], rows: Iterable[list[str]]) -> None:
    """The table replaces what the page has between `<!-- name -->` and `<!-- end -->`."""
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in (header, ["---"] * len(header), *rows))
    print(f"\n### {name}\n\n{table}", flush=True)
    page = DOCS / "performance.md"
    place = re.compile(rf"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, places = place.subn(lambda found: f"{found[1]}\n{table}\n{found[2]}", page.read_text("utf-8"))
    if places != 1:
        raise LookupError(f"{page} must have one place for the table {name!r}")
    page.write_text(text, "utf-8")
