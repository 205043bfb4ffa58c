"""Parquet, as a file or a partitioned folder, read by row groups; and Delta."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from cardrisk.errors import DataError
from cardrisk.ingest.files.archives import File, stored
from cardrisk.ingest.files.delimited import check_width
from cardrisk.ingest.files.folders import children, data_files, partition_values
from cardrisk.ingest.files.format import Format
from cardrisk.ingest.files.numbers import cell_text
from cardrisk.ingest.files.readers import zones
from cardrisk.ingest.files.readers.extract import BATCH_ROWS, Batch, Extract, Piece, spread, typed_batch
from cardrisk.ingest.files.settings import DialectSettings

#: What a sample takes: row groups of a file, and files of a folder.
_GROUPS, _FILES = 8, 200
#: What makes a folder of Parquet a Delta table.
_LOG = "_delta_log"


class Parquet(Format):
    name = in_spark = "parquet"
    suffixes: tuple[str, ...] = (".parquet", ".pq")
    first_bytes: bytes | None = b"PAR1"

    def is_folder(self, folder: Path) -> bool:
        is_partitioned = any(child.is_dir() and "=" in child.name for child in children(folder))
        first = next(data_files(folder), None) if is_partitioned and not (folder / _LOG).is_dir() else None
        return first is not None and self.starts(first)

    def extract(self, source: File, name: str, settings: DialectSettings) -> Extract:
        """A folder has the columns of all its files, then its partitions. Those stay text: region=007 is not 7."""
        files: dict[File, dict[str, str]] = {source: {}}
        if isinstance(source, Path) and source.is_dir():
            # Delta keeps its deletion vectors beside the data.
            files = {
                file: partition_values(file, source) for file in data_files(source) if file.suffix != ".bin"
            }
        types: dict[str, pa.DataType] = {}
        found_zones: dict[str, set[str]] = {}
        groups: dict[File, int] = {}
        for file in files:
            with _opened(file) as opened:
                groups[file] = opened.num_row_groups
                types |= {
                    f.name: f.type
                    for f in opened.schema_arrow
                    if pa.types.is_null(types.get(f.name, pa.null()))
                }
                for column, zone in zones.stored(opened.metadata).items():
                    found_zones.setdefault(column, set()).add(zone)
        types |= {column: pa.string() for values in files.values() for column in values}
        check_width(len(columns := list(types)), name)
        pieces: list[Piece] = [
            partial(_read, file, group, columns, files[file])
            for file in files
            for group in range(groups[file])
        ]
        return Extract(
            name, columns, partial(_sample, files, columns), pieces, list(types.values()), zones=found_zones
        )


class Delta(Parquet):
    """Spark reads it for a run. Its data files, read as Parquet, serve to draft a config."""

    name = in_spark = "delta"
    suffixes, first_bytes = (), None

    def is_folder(self, folder: Path) -> bool:
        return (folder / _LOG).is_dir()


@contextmanager
def _opened(file: File) -> Iterator[pq.ParquetFile]:
    try:
        # In nanoseconds, Spark's INT96 timestamps would overflow after 2262.
        with stored(file) as stream, pq.ParquetFile(stream, coerce_int96_timestamp_unit="us") as opened:
            if len(set(names := opened.schema_arrow.names)) < len(names):
                raise DataError(f"{file} has two columns of the same name. Rename or remove one.")
            yield opened
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"Cannot read {file}: {str(error).rstrip('.')}. Export it again.") from None


def _read(file: File, group: int, columns: Sequence[str], partitions: Mapping[str, str]) -> Iterator[Batch]:
    with _opened(file) as opened:
        instants = {column.path for column in opened.schema if column.physical_type == "INT96"}
        for batch in opened.iter_batches(BATCH_ROWS, row_groups=[group], use_threads=False):
            fields = dict(zip(batch.schema.names, batch.columns, strict=True))
            fields |= {name: fields[name].cast(pa.timestamp("us", "UTC")) for name in instants & set(fields)}
            fields |= {name: pa.repeat(text, len(batch)) for name, text in partitions.items()}
            yield typed_batch(columns, [fields.get(name, pa.nulls(len(batch))) for name in columns])


def _sample(
    files: Mapping[File, Mapping[str, str]], columns: Sequence[str], positions: Collection[int]
) -> list[list[str]]:
    sample: dict[str, list[str]] = {columns[at]: [] for at in positions}
    for i, (file, partitions) in enumerate(files.items() if sample else ()):
        values = _of_file(file, set(sample) - set(partitions)) if i % (1 + len(files) // _FILES) == 0 else {}
        for name in sample:
            sample[name] += [partitions[name]] if name in partitions else values.get(name, [])
    return [sample.get(name, []) for name in columns]


def _of_file(file: File, wanted: Collection[str]) -> dict[str, list[str]]:
    """Rows from all through several row groups."""
    with _opened(file) as opened:
        sample: dict[str, list[str]] = {name: [] for name in opened.schema_arrow.names if name in wanted}
        last = opened.num_row_groups - 1
        for group in (
            sorted({last * k // (_GROUPS - 1) for k in range(_GROUPS)}) if sample and last >= 0 else []
        ):
            among = opened.metadata.row_group(group).num_rows
            for batch in opened.iter_batches(row_groups=[group], columns=list(sample)):
                for name, values in batch.take(spread(len(batch), among)).to_pydict().items():
                    sample[name] += [cell_text(value, ".") for value in values]
    return sample
