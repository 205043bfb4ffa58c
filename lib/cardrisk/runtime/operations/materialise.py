"""The one place that decides how a frame that is used several times is kept."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from cardrisk.runtime.engines.embedded import checkpointed, is_embedded

log = logging.getLogger(__name__)


@contextmanager
def materialised(frame: DataFrame) -> Iterator[DataFrame]:
    """Cache a frame for the block. Serverless compute refuses to; there it is recomputed on each use."""
    if is_embedded(frame.sparkSession) or not _can_cache(frame.sparkSession):
        # Sail has no cache, but checkpoints to its scratch folder.
        yield kept(frame)
        return
    cached = frame.persist()
    try:
        yield cached
    finally:
        cached.unpersist()


def kept(frame: DataFrame) -> DataFrame:
    """Computed now, and held by Spark for as long as the frame is in use. Where it refuses to, recomputed."""
    if is_embedded(frame.sparkSession):
        return checkpointed(frame)
    return frame.localCheckpoint() if _can_cache(frame.sparkSession) else frame


@lru_cache(maxsize=1)
def _can_cache(spark: SparkSession) -> bool:
    """Tried on one row, because a remote session may put off its refusal until the first action."""
    try:
        probe = spark.range(1, numPartitions=1).persist()
        probe.collect()
        probe.unpersist()
    except PySparkException as refusal:
        log.debug("Frames are not cached: %s", refusal)
        return False
    return True
