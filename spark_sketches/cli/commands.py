"""Each command checks what it can without Spark, calls its workflow, and prints. Docstrings are help."""

from argparse import Namespace
from collections.abc import Sequence

from pyspark.sql import DataFrame

from spark_sketches import workflows
from spark_sketches.cli import output
from spark_sketches.cli.console import Console
from spark_sketches.cli.sources import opened, time_bucket
from spark_sketches.sketches.misra_gries import K
from spark_sketches.sketches.parameters import CONFIDENCE
from spark_sketches.workflows.answers import check_limit
from spark_sketches.workflows.kinds import SketchChoice


def count(args: Namespace, console: Console) -> None:
    """Count distinct values, with bounds."""
    bucket = time_bucket(args)
    SketchChoice.of(args.sketch, args.error)
    CONFIDENCE.check(args.confidence)
    with opened(args, console) as data:
        counts = workflows.count(
            data,
            args.column,
            by=args.by,
            bucket=bucket,
            sketch=args.sketch,
            error=args.error,
            exact=args.exact,
            confidence=args.confidence,
        )
        _show(counts, args, console)


def top(args: Namespace, console: Console) -> None:
    """List the most frequent values, with bounds or true counts."""
    bucket = time_bucket(args)
    K.check(args.k)
    check_limit(args.limit)
    with opened(args, console) as data:
        items = workflows.top(
            data, args.column, by=args.by, bucket=bucket, k=args.k, verify=args.verify, limit=args.limit
        )
        _show(items, args, console)


def _show(result: DataFrame, args: Namespace, console: Console) -> None:
    _print(result.columns, output.collect(result), args, console)


def _print(names: Sequence[str], rows: output.Rows, args: Namespace, console: Console) -> None:
    console.end_progress()
    (output.print_json if args.json else output.print_table)(names, rows)
