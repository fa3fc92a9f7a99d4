"""Run the study, then rewrite the plots and this folder's README. Exits with 1 if a target is missed."""

import argparse
import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor, as_completed

from benchmarks.accuracy import pieces


def measure(names: list[pieces.Name], seconds: float) -> None:
    """Runs the pieces on every core. Each has its own seeds, so their order changes no figure."""
    deadline = time.monotonic() + seconds
    pool = ProcessPoolExecutor()
    try:
        running = {pool.submit(pieces.run, name): name for name in names}
        for done in as_completed(running):
            print(f"{pieces.path_of(running[done]).stem}: {done.result():.1f} s", flush=True)
            if time.monotonic() > deadline:
                break
    finally:
        pool.shutdown(cancel_futures=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--resume", action="store_true", help="keep the pieces saved in build/accuracy")
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop soon after this long")
    parser.add_argument("--ratios", action="store_true", help="run only the ratios, and rewrite their table")
    options = parser.parse_args()
    chosen = [name for name in pieces.PIECES if name[0] == "ratios" or not options.ratios]
    if not options.resume:
        for name in chosen:
            pieces.path_of(name).unlink(missing_ok=True)
    measure([name for name in chosen if not pieces.path_of(name).exists()], options.seconds)
    if left := sum(not pieces.path_of(name).exists() for name in chosen):
        print(f"{left} pieces are left: run again with --resume")
        return 0

    from benchmarks.accuracy import plots, tables, verdict

    if options.ratios:
        tables.rewrite_page("ratios")
        misses = list(verdict.ratio_misses())
        print("\n".join(misses) or "No target was missed.")
        return 1 if misses else 0
    plots.draw_all()
    misses = list(verdict.missed_targets())
    tables.rewrite_page()
    print(verdict.summary(misses))
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
