"""Keeps a sketch table up to date from a stream.

The table is the query's only state. Each commit records its micro-batch, so one that Spark replays after a crash
is passed over. The watermark is kept there too: Spark's own counts the groups that it drops, and not the rows.
"""

import warnings
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import timedelta
from hashlib import sha256
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.streaming.query import StreamingQuery

from spark_sketches.errors import MergeError, ParameterError, argument
from spark_sketches.inputs import InputWarning
from spark_sketches.inputs.progress import ProgressWarnings
from spark_sketches.spark_support.files import File
from spark_sketches.spark_support.storage import Storage
from spark_sketches.tables.alignment import with_run
from spark_sketches.tables.buckets import TimeBucket, period_of_instant
from spark_sketches.tables.commits import CHECKPOINT, TableWriter
from spark_sketches.tables.layout import Layout
from spark_sketches.tables.measures import Measure, requested
from spark_sketches.tables.replays import StreamState, check_replay, state_before
from spark_sketches.tables.requests import Request
from spark_sketches.tables.selection import Columns
from spark_sketches.tables.sketching import cached, merged_into, sketched
from spark_sketches.tables.snapshots import Location, Snapshot, folder_name
from spark_sketches.workflows.engine import keeps_engine, require_kernel

_POLL_SECONDS = 1
MAX_WATERMARK = timedelta(days=36500)


class MicroBatch(NamedTuple):
    """One commit. Of its `rows`, the late ones were dropped, and the undated are stored under a NULL date."""

    batch: int
    rows: int
    late_rows: int
    undated_rows: int


@keeps_engine
def stream(
    data: DataFrame,
    columns: Columns = (),
    output: Location | None = None,
    *,
    measures: Mapping[str, Measure] | None = None,
    bucket: TimeBucket,
    by: Columns = (),
    sketch: str | None = None,
    error: float | None = None,
    k: int | None = None,
    weight: str | Column | None = None,
    watermark: timedelta | None = None,
    checkpoint: Location | None = None,
    once: bool = False,
    on_batch: Callable[[MicroBatch], object] | None = None,
) -> None:
    """Merge each row of a streaming DataFrame into the table at `output` exactly once, until interrupted.

    Parameters
    ----------
    columns, measures, bucket, by, sketch, error, k, weight
        As for `build`.
    watermark
        A bucket closes when the newest time seen is this far past its end. Later rows for it are dropped, with
        an `InputWarning`. By default no bucket closes.
    checkpoint
        By default the folder `_checkpoint` in the table.
    once
        Return after taking in what is there now.
    on_batch
        Is called after each commit.
    """
    if not data.isStreaming:
        raise ParameterError(
            "stream takes a streaming DataFrame, as read_stream gives; build takes the others."
        )
    if watermark is not None and not timedelta(0) <= watermark <= MAX_WATERMARK:
        raise ParameterError(f"{argument('watermark')} must be from 0 to {MAX_WATERMARK.days:,} days.")
    if output is None:
        raise ParameterError(f"stream needs {argument('output')}, the table's folder.")
    wanted = requested(Measure(columns, sketch, error=error, k=k, weight=weight), measures)
    spark, request = data.sparkSession, Request(data, wanted, by, bucket)
    table = folder_name(spark, output)
    stored = TableWriter(spark, table).open()
    require_kernel(spark, "stream")
    layout = request.layout_for(stored, table)
    if stored and not stored.layout.stream:
        raise MergeError(
            f"{table} was made by build, so a stream could count its rows again. Use another {argument('output')}."
        )
    checkpoint = folder_name(spark, checkpoint or f"{table}/{CHECKPOINT}")
    sink = _Sink(layout, table, checkpoint, watermark)
    writer = request.rows.writeStream.foreachBatch(sink.take).option("checkpointLocation", checkpoint)
    query = (writer.trigger(availableNow=True) if once else writer.trigger(processingTime="1 second")).start()
    try:
        while not query.awaitTermination(_POLL_SECONDS):
            sink.report(query, on_batch)
    except Exception:
        if sink.failure:
            raise sink.failure from sink.failure.__cause__
        raise
    finally:
        query.stop()
        sink.report(query, on_batch)


class _Sink:
    def __init__(self, layout: Layout, table: str, checkpoint: str, watermark: timedelta | None) -> None:
        self._layout, self._table, self._checkpoint, self._watermark = layout, table, checkpoint, watermark
        self._committed: deque[StreamState] = deque()
        self.failure: Exception | None = None  # Spark would pass on only its text
        self._input_warnings = ProgressWarnings()

    def report(self, query: StreamingQuery, on_batch: Callable[[MicroBatch], object] | None) -> None:
        """Tells of commits on the caller's thread, where warning filters and exceptions work as usual."""
        while self._committed:
            state = self._committed.popleft()
            batch, all_late = MicroBatch(state.batch, *state.counts), state.late_rows
            if batch.late_rows:
                _warn(
                    f"Dropped {batch.late_rows:,} late row(s), past the {argument('watermark')}; {all_late:,} in all."
                )
            if batch.undated_rows:
                _warn(f"{batch.undated_rows:,} row(s) have no date, and are stored under a NULL date.")
            if on_batch:
                on_batch(batch)
        for progress in query.recentProgress:
            self._input_warnings.warn_of(progress)

    def take(self, rows: DataFrame, batch: int) -> None:
        spark = rows.sparkSession
        try:
            entry = Storage(spark).head(File(f"{self._checkpoint}/offsets/{batch}", size=0)).data
            query_id = spark.sparkContext.getLocalProperty("sql.streaming.queryId")
            arriving = StreamState(query_id, batch, offsets=sha256(entry).hexdigest())
            with cached(
                sketched(rows, self._layout, F.sum(F.hash(*rows.columns)).alias("_digest"))
            ) as groups:
                writer = TableWriter(spark, self._table)
                state = writer.update(lambda stored: self._revise(stored, groups, arriving), writer.open())
            self._committed.append(state)
        except Exception as error:
            self.failure = error
            raise

    def _revise(
        self, stored: Snapshot | None, groups: DataFrame, arriving: StreamState
    ) -> tuple[Snapshot | None, StreamState]:
        before = state_before(stored, arriving, self._table)
        is_late = self._is_late(before.newest)
        rows, late, undated, digest, newest = groups.selectExpr(
            *(f"coalesce(sum(IF({test}, _rows, 0)), 0)" for test in ("true", is_late, "k0 IS NULL")),
            "coalesce(sum(_digest), 0)",
            f"greatest(unix_micros(max(_last)), {'NULL' if before.newest is None else before.newest})",
        ).collect()[0]
        state = arriving._replace(
            digest=digest, counts=(rows, late, undated), newest=newest, late_rows=before.late_rows + late
        )
        run = Snapshot(self._layout, groups.drop("_digest"))
        if stored:
            stored, run = with_run(stored, run, self._table)
        if stored and before.batch == state.batch:
            check_replay(stored, before, run, state, self._table)
            return None, before
        timely = run.rows.where(f"NOT {is_late}")
        merged = merged_into(stored.rows, timely, run.layout) if stored else timely
        return Snapshot(replace(run.layout, stream=state._asdict()), merged), state

    def _is_late(self, newest: int | None) -> str:
        if newest is None or self._watermark is None:
            return "false"
        mark = f"timestamp_micros({newest - self._watermark // timedelta(microseconds=1)})"
        oldest_open = period_of_instant(mark, str(self._layout.bucket), self._layout.zone)
        return f"coalesce(k0 < {oldest_open}, false)"


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=5)
