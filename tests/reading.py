"""Read tradelines in a test, from settings alone."""

from cardrisk.ingest.tradelines import read as reading
from cardrisk.ingest.tradelines.read import read_tradelines
from cardrisk.ingest.tradelines.schema import NOTES, RANK, SOURCE_ID
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.sources import Source, list_sources


def with_notes(spark, path=None, wanted=(), **given):
    settings = TradelineSettings(path=path, **given)
    return read_tradelines(lambda: spark, list_sources(settings), settings, wanted).drop(SOURCE_ID, RANK)


def read(spark, path=None, wanted=(), **given):
    return with_notes(spark, path, wanted, **given).drop(NOTES)


def behind_a_uri(path, kind):
    """A local path as a source that only Spark may open."""
    return Source(path.name, path.as_uri(), kind, None)


def read_remote(spark, path, kind):
    return read_tradelines(lambda: spark, [behind_a_uri(path, kind)], TradelineSettings(path=path))


def rows_of(path, **given):
    """As dictionaries, by the readers and rules alone, with no engine."""
    settings = TradelineSettings(path=path, **given)
    files = reading.plan_files(list_sources(settings), settings, ())
    target = reading._target([scan for scan, _ in files], settings, ())
    return [row for task in reading._tasks(files, target) for batch in task() for row in batch.to_pylist()]
