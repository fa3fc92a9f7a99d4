"""Run the study, then rewrite the tables and plots of docs/accuracy.md. Exits with 1 if a target is missed."""

import argparse
import math
import sys
import time

from benchmarks.accuracy import pieces


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--resume", action="store_true", help="keep the pieces saved in build/accuracy")
    parser.add_argument("--seconds", type=float, default=math.inf, help="start no new piece after this long")
    options = parser.parse_args()
    if not options.resume:
        for name in pieces.PIECES:
            pieces.path_of(name).unlink(missing_ok=True)
    deadline = time.monotonic() + options.seconds
    left = [name for name in pieces.PIECES if not pieces.path_of(name).exists()]
    for done, name in enumerate(left):
        if time.monotonic() > deadline:
            print(f"{len(left) - done} pieces are left: run again with --resume")
            return 0
        print(f"{pieces.path_of(name).stem}: {pieces.run(name):.1f} s", flush=True)

    from benchmarks.accuracy import plots, tables, verdict

    plots.draw_all()
    misses = list(verdict.missed_targets())
    tables.rewrite_page()
    print(verdict.summary(misses))
    return 1 if misses else 0


sys.exit(main())
