"""Sources to one typed frame of tradelines that accounts for every input row."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial, reduce

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from cardrisk.errors import ConfigError, DataError, did_you_mean
from cardrisk.ingest.files import values
from cardrisk.ingest.files.readers.extract import Batch, Extract, Piece
from cardrisk.ingest.tradelines import remote
from cardrisk.ingest.tradelines.cells import blank_value
from cardrisk.ingest.tradelines.metro2.reader import header_of
from cardrisk.ingest.tradelines.reading import known_types
from cardrisk.ingest.tradelines.scans import Scan, Target, open_source, plan_scan
from cardrisk.ingest.tradelines.schema import (
    AUDIT,
    COLUMNS,
    EVENTS,
    LENIENT,
    NOTES,
    RANK,
    SOURCE_ID,
    snake_case,
)
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.sources import Source
from cardrisk.runtime.operations.tasks import map_batches, require_opened, run_tasks

log = logging.getLogger(__name__)

_TYPES = {
    "string": pa.string(),
    "date": pa.date32(),
    "int": pa.int32(),
    "double": pa.float64(),
    "boolean": pa.bool_(),
    "timestamp": values.TIME,
}


def read_tradelines(
    session: Callable[[], SparkSession],
    sources: Sequence[Source],
    settings: TradelineSettings,
    wanted: Collection[str] = (),
    skipped: Collection[int] = (),
) -> DataFrame:
    """Every input row (one per month, for wide files), typed, with `AUDIT`, `NOTES` and `SOURCE_ID`.

    `reason` and `raw` are null in good rows, whose `days_past_due` is null only if they are charged off.
    `wanted` names further columns to keep where a source has them. Spark is asked for only once the
    local files have passed their checks. The sources whose ids are `skipped` give no rows, but have their
    say in the columns and the notes.
    """
    _check_names(settings, wanted)
    files = plan_files([source for source in sources if source.is_file], settings, wanted)
    fed = [feed for s in sources if not s.is_file for feed in remote.feeds(session(), s, settings, wanted)]
    target = _target([scan for scan, _ in files] + [feed.scan for feed in fed], settings, wanted)
    files = [(scan, extract) for scan, extract in files if scan.source.id not in skipped]
    fed = [feed for feed in fed if feed.scan.source.id not in skipped]
    frames = [map_batches(f.frame, partial(_of_feed, f.batches, f.scan, target), target.schema) for f in fed]
    held = [(scan, extract) for scan, extract in files if extract.is_held]
    if batches := [batch for task in _tasks(held, target) for batch in task()]:
        frames.append(session().createDataFrame(pa.Table.from_batches(batches, target.schema)))
    if unread := [(scan, extract) for scan, extract in files if not extract.is_held]:
        files_read = list(dict.fromkeys(file for scan, _ in unread for file in scan.source.files))
        require_opened(session(), files_read[0], "tradelines.path")
        size = sum(file.stat().st_size for file in files_read)
        frames.append(run_tasks(session(), _tasks(unread, target), size, target.schema))
    if not frames:
        return session().createDataFrame([], from_arrow_schema(target.schema))
    return reduce(lambda left, right: left.union(right), frames)


def plan_files(
    sources: Sequence[Source], settings: TradelineSettings, wanted: Collection[str]
) -> list[tuple[Scan, Extract]]:
    headers = {header_of(s.file) for s in sources if s.format == "metro2" and settings.metro2.history}
    extracts = ((source, open_source(source, settings, headers=headers)) for source in sources)
    return [(plan_scan(source, extract, settings, wanted), extract) for source, extract in extracts]


def _tasks(
    files: Iterable[tuple[Scan, Extract]], target: Target
) -> list[Callable[[], Iterator[pa.RecordBatch]]]:
    return [partial(_of_piece, piece, scan, target) for scan, extract in files for piece in extract.pieces]


def _of_piece(piece: Piece, scan: Scan, target: Target) -> Iterator[pa.RecordBatch]:
    return (rows for batch in piece() if len(batch) for rows in scan.rows(batch, target))


def _of_feed(
    batches: Callable[[pa.RecordBatch], Iterator[Batch]], scan: Scan, target: Target, fed: pa.RecordBatch
) -> Iterator[pa.RecordBatch]:
    return _of_piece(partial(batches, fed), scan, target)


def _target(scans: list[Scan], settings: TradelineSettings, wanted: Collection[str]) -> Target:
    extra = sorted({name for scan in scans for name, _ in scan.reading.extra})
    kinds = known_types(settings) | LENIENT | EVENTS | {name: _extra_type(name, scans) for name in extra}
    if (
        settings.status_codes
        and not settings.history
        and not any("days_past_due" in s.found.positions for s in scans)
    ):
        for key in (key for key in ("missing", "blank_is") if "days_past_due" in getattr(settings, key)):
            raise ConfigError(
                f"tradelines.{key}: 'days_past_due' is read through status_codes here. Write 'status'."
            )
    for name in settings.blank_is.keys() & kinds:
        blank_value(name, kinds[name], settings)
    layouts = {frozenset(scan.columns(settings)): scan.source.name for scan in reversed(scans)}
    given = frozenset().union(*layouts)
    for columns, file in reversed(layouts.items()):
        if lacking := sorted(given - columns):
            log.warning(
                "%s and any files like it lack %s, which other files have. It counts as unknown in their rows. "
                "Check their headers.",
                file,
                ", ".join(lacking),
            )
    order = dict.fromkeys(
        [*COLUMNS, *(name for name in EVENTS if name not in extra), *settings.lenient_columns(wanted), *extra]
    )
    fields = [(name, _TYPES[kinds[name]]) for name in order if name in given]
    fields += sorted({field for scan in scans for field in scan.carried.items()})
    audit = [*((name, pa.string()) for name in (*AUDIT, NOTES)), (RANK, pa.int32()), (SOURCE_ID, pa.int64())]
    return Target(settings, kinds, pa.schema([*fields, *audit]))


def _check_names(settings: TradelineSettings, wanted: Collection[str]) -> None:
    known = {*known_types(settings), *LENIENT, *EVENTS, *map(snake_case, [*settings.extra, *wanted])}
    for key in ("missing", "blank_is", "real"):
        for name in sorted(set(getattr(settings, key)) - known):
            mapped = {str(given): ours for ours, given in settings.columns.items()}
            hint = f" Write '{mapped[name]}'." if name in mapped else did_you_mean(name, known)
            raise ConfigError(f"tradelines.{key}: '{name}' is not a column that is read.{hint}")


def _extra_type(name: str, scans: list[Scan]) -> str:
    """Files must agree, or a file's reading would depend on which others are read with it."""
    files = {kind: scan.source.name for scan in scans if (kind := dict(scan.reading.extra).get(name))}
    if len(files) > 1:
        raise DataError(
            f"The column {name} holds numbers in {files['double']} but text in {files['string']}. "
            f"Set tradelines.extra_types.{name} to number or text."
        )
    log.info("The extra column %s is read as %s.", name, "numbers" if "double" in files else "text")
    return next(iter(files), "string")
