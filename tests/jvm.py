"""Options for the JVMs that tests start. They only save time."""

import os
from pathlib import Path

_ARCHIVE = "SPARK_SKETCHES_TESTS_CLASS_ARCHIVE"
_HUGE_PAGES = Path("/sys/kernel/mm/transparent_hugepage/enabled")
# The optimizing compiler takes more time than it saves in a run of under a few minutes.
_SHORT_RUN = "-XX:TieredStopAtLevel=1 -XX:CompileThresholdScaling=3"
# In a longer one it pays, if it takes only the hottest methods and inlines little.
_LONG_RUN = (
    "-XX:Tier4InvocationThreshold=30000 -XX:Tier4MinInvocationThreshold=4000 -XX:Tier4CompileThreshold=60000 "
    "-XX:MaxInlineLevel=5 -XX:FreqInlineSize=100 -XX:InlineSmallCode=800"
)


def quick_jvm(*, long_run=False, archive=True):
    options = [
        _LONG_RUN if long_run else _SHORT_RUN,
        "-XX:+UseSerialGC",  # The other core is busy with another test.
        "-XX:MetaspaceSize=512m",  # Loading Spark's classes would set off several full collections.
        "-XX:ReservedCodeCacheSize=512m",
    ]
    if _HUGE_PAGES.exists() and "[never]" not in _HUGE_PAGES.read_text():
        options.append("-XX:+UseTransparentHugePages")
    if archive:
        options += _archive_options()
    return " ".join(options)


def _archive_options():
    """Either way they name an option for class sharing, so that no command builds an archive in the background."""
    path = os.environ.get(_ARCHIVE, "")
    if os.path.isfile(path) and " " not in path:
        return [f"-XX:SharedArchiveFile={path}", "-Xlog:cds*=off"]
    return ["-Xshare:auto"]


def expect_class_archive_in(folder):
    os.environ[_ARCHIVE] = str(folder / "classes.jsa")


def share_class_archive(archive):
    """The JVMs that start after this, in any worker, take Spark's classes from the archive."""
    os.link(archive, os.environ[_ARCHIVE])
