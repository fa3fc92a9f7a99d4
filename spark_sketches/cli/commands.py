"""Each command checks what it can without Spark, calls its workflow, and prints. Docstrings are help."""

import os
import shlex
import sys
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyspark.sql import DataFrame

from spark_sketches import workflows
from spark_sketches.cli import output
from spark_sketches.cli.console import Console
from spark_sketches.cli.plot import check_plot, plot
from spark_sketches.cli.sources import input_rows, table_session
from spark_sketches.errors import InputError, ParameterError
from spark_sketches.kernel.compiler import Toolchain
from spark_sketches.sketches.base.parameters import CONFIDENCE
from spark_sketches.sketches.misra_gries import K
from spark_sketches.spark_support.failures import printable
from spark_sketches.tables.kinds import SketchChoice
from spark_sketches.workflows.answers import check_limit
from spark_sketches.workflows.queries import check_rolling

_EXTENSION = "spark_sketches.SketchExtensions"


def count(args: Namespace, console: Console) -> None:
    """Count distinct values, with bounds."""
    bucket = _time_bucket(args)
    SketchChoice.of(args.sketch, args.error)
    CONFIDENCE.check(args.confidence)
    with input_rows(args, console) as data:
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
    bucket = _time_bucket(args)
    K.check(args.k)
    check_limit(args.limit)
    with input_rows(args, console) as data:
        items = workflows.top(
            data, args.column, by=args.by, bucket=bucket, k=args.k, verify=args.verify, limit=args.limit
        )
        _show(items, args, console)


def build(args: Namespace, console: Console) -> None:
    """Store sketches in a table; running a day again replaces it."""
    bucket = _time_bucket(args)
    _check_sketch(args)
    with input_rows(args, console) as data:
        changes = workflows.build(
            data, args.column, args.output, by=args.by, bucket=bucket, mode=args.mode, **_sketch_flags(args)
        )
    if args.json:
        output.print_json(workflows.Change._fields, changes)
    else:
        output.print_changes(changes, "hour" if args.bucket == "hour" else "day")


def stream(args: Namespace, console: Console) -> None:
    """Keep a table of sketches up to date from a folder of arriving files."""
    bucket = _time_bucket(args)
    if bucket is None:
        raise ParameterError("stream needs --time, the column of event times.")
    _check_sketch(args)

    def report(batch: workflows.MicroBatch) -> None:
        with console.paused():
            if args.json:
                output.print_json(batch._fields, [batch])
            else:
                print(f"Batch {batch.batch}: {batch.rows:,} row(s), {batch.late_rows:,} late.")
            sys.stdout.flush()

    with input_rows(args, console, streaming=True) as data:
        workflows.stream(
            data,
            args.column,
            args.output,
            bucket=bucket,
            by=args.by,
            watermark=args.watermark,
            checkpoint=args.checkpoint,
            once=args.once,
            on_batch=report,
            **_sketch_flags(args),
        )


def rollup(args: Namespace, console: Console) -> None:
    """Count coarser groups or rolling windows from a table's sketches."""
    check_rolling(args.rolling)
    check_limit(args.limit)
    CONFIDENCE.check(args.confidence)
    with table_session(args, console) as spark:
        counts = workflows.rollup(
            spark,
            args.table,
            by=args.by,
            where=args.where,
            rolling=args.rolling,
            confidence=args.confidence,
            limit=args.limit,
        )
        _show(counts, args, console)


def overlap(args: Namespace, console: Console) -> None:
    """Count what each pair of a table's groups shares."""
    CONFIDENCE.check(args.confidence)
    with table_session(args, console) as spark:
        pairs = workflows.overlap(spark, args.table, by=args.by, where=args.where, confidence=args.confidence)
        _show(pairs, args, console)


def compare(args: Namespace, console: Console) -> None:
    """Try each sketch at several sizes, beside the exact count."""
    if args.plot:
        check_plot(args.plot)
        _check_destination(args.plot)
    with input_rows(args, console) as data:
        trials = workflows.compare(data, args.column)
    rows = [["-" if cell is None and not args.json else cell for cell in trial] for trial in trials]
    _print(workflows.Trial._fields, rows, args, console)
    if args.plot:
        plot(trials, ", ".join(args.column), args.plot)


def jar(args: Namespace, console: Console) -> None:
    """Compile the kernel for the installed Spark, to load with --jars."""
    if args.jar.suffix != ".jar":
        raise ParameterError(f"The jar's name must end in .jar, and {args.jar} does not.")
    _check_destination(args.jar)
    toolchain = Toolchain.installed()
    console.status = lambda: "Compiling"
    with tempfile.TemporaryDirectory(dir=args.jar.parent, prefix=".spark-sketches-") as staging:
        fresh = Path(staging, args.jar.name)
        toolchain.compile(fresh)
        fresh.replace(args.jar)
    console.end_progress()
    print(printable(f"Built {args.jar} for Spark {toolchain.spark_version}. Load it with:"))
    print(printable(f"--jars {shlex.quote(str(args.jar))} --conf spark.sql.extensions={_EXTENSION}"))


def _time_bucket(args: Namespace) -> workflows.TimeBucket | None:
    if args.time is None:
        for name in ("bucket", "date_format", "date_order"):
            if getattr(args, name):
                raise ParameterError(
                    f"--{name.replace('_', '-')} needs --time, the column of dates or times."
                )
        return None
    return workflows.TimeBucket(
        args.time,
        args.bucket or "day",
        time_zone=args.time_zone,
        date_format=args.date_format,
        date_order=args.date_order,
    )


def _sketch_flags(args: Namespace) -> dict[str, Any]:
    return {"sketch": args.sketch, "error": args.error, "k": args.k}


def _check_sketch(args: Namespace) -> None:
    # With no --sketch the table decides, and Misra-Gries takes every size that any other does.
    SketchChoice.of(args.sketch or "misra-gries", args.error, args.k)


def _check_destination(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        problem = "it is a folder" if path.is_dir() else f"{path.parent} is not a folder that can be written"
        raise InputError(f"Cannot write {path}: {problem}.")


def _show(result: DataFrame, args: Namespace, console: Console) -> None:
    _print(result.columns, output.collect(result), args, console)


def _print(names: Sequence[str], rows: output.Rows, args: Namespace, console: Console) -> None:
    console.end_progress()
    (output.print_json if args.json else output.print_table)(names, rows)
