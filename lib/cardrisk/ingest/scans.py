"""Sources as Spark frames of unparsed fields, one frame for all files that share a layout."""

import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cardrisk.errors import DataError
from cardrisk.ingest import dialect, lines, parquet, parquet_samples
from cardrisk.ingest.columns import ColumnMap, expected_names, match_columns
from cardrisk.ingest.dialect import Dialect, Survey
from cardrisk.ingest.number_text import clean
from cardrisk.ingest.reading import Reading, decide, known_types, report_encoding
from cardrisk.ingest.settings import TradelineSettings
from cardrisk.ingest.sources import Source
from cardrisk.ingest.text_files import check_width
from cardrisk.settings import is_uri

_SAMPLE = 5_000


@dataclass(frozen=True)
class Scan:
    """`rows` has the source's `columns` as c0, c1, ..., then `source_file`, `reason` and `raw`.

    Numbering keeps users' column names out of Spark's name resolution.
    """

    name: str
    rows: DataFrame
    found: ColumnMap
    reading: Reading


@dataclass(frozen=True)
class _Part:
    """Parts with equal layouts and readings can share a scan."""

    source: Source
    layout: Hashable
    found: ColumnMap
    reading: Reading
    records: Sequence[str] = ()


def scan_sources(
    spark: SparkSession, sources: Sequence[Source], settings: TradelineSettings, wanted: Collection[str]
) -> list[Scan]:
    groups: dict[Hashable, list[_Part]] = defaultdict(list)
    for source in sources:
        for part in (_text_parts if source.format == "csv" else _typed_parts)(
            spark, source, settings, wanted
        ):
            groups[part.layout, part.reading, source.name.count("/")].append(part)
    return [
        Scan(parts[0].source.name, _rows(spark, parts), parts[0].found, parts[0].reading)
        for parts in groups.values()
    ]


def load(spark: SparkSession, source: Source) -> DataFrame:
    """A whole source as Spark sees it; CSV comes as lines."""
    with _readable(source):
        if source.format == "table":
            frame = spark.table(source.location)
        elif source.format == "delta":
            frame = spark.read.format("delta").load(source.location)
        elif source.format == "parquet":
            frame = parquet.read_folder(spark, _path(source))
        else:
            frame = spark.read.text(_path(source), recursiveFileLookup=True)
        _ = frame.schema  # Spark Connect looks for the source only now.
        return frame


@contextmanager
def _readable(source: Source) -> Iterator[None]:
    try:
        yield
    except (PySparkException, pa.ArrowInvalid) as error:
        if isinstance(error, PySparkException) and not _is_about_source(error):
            raise
        key = "table" if source.format == "table" else "path"
        cause = str(error).splitlines()[0]
        fix = "Write it with timestamps in microseconds" if "NANOS" in cause else f"Check tradelines.{key}"
        raise DataError(f"Cannot read {source.name}: {cause} {fix}.") from error


def _is_about_source(error: PySparkException) -> bool:
    return isinstance(error, AnalysisException) or "CANNOT_MERGE_SCHEMAS" in str(error)


def _text_parts(
    spark: SparkSession, source: Source, settings: TradelineSettings, wanted: Collection[str]
) -> Iterator[_Part]:
    if is_uri(source.location):
        surveys = _remote_surveys(spark, source, settings)
    else:
        survey = dialect.of_file(Path(source.location), settings, expected_names(settings), source.name)
        surveys = iter([(source, survey)])
    for file, survey in surveys:
        found = match_columns(file.name, survey.dialect.columns, settings, wanted)
        report_encoding(file.name, survey.dialect.encoding, survey.sample, found, settings)
        yield _Part(
            file, survey.dialect, found, decide(file.name, survey.sample, found, settings), survey.records
        )


def _remote_surveys(
    spark: SparkSession, source: Source, settings: TradelineSettings
) -> Iterator[tuple[Source, Survey]]:
    """A URI may name many files, and each has its own header. Only Spark can open them."""
    files = sorted(map(unquote, load(spark, source).inputFiles()))
    if not files:
        raise DataError(f"No files at {source.name}. Check tradelines.path.")
    for file in files:
        name = file.rsplit("/", 1)[-1]
        head = spark.read.text(_escaped(file)).select(F.col("value").cast("binary")).take(_SAMPLE)
        block = b"\n".join(bytes(row[0]) for row in head)
        survey = (
            None if b"\0" in block else dialect.of_blocks([block], settings, expected_names(settings), name)
        )
        if survey is None or survey.dialect.route != "lines":
            raise DataError(
                f"{name} is behind a URI, where text must be UTF-8 or a one-byte code page, one row per line. "
                "Export it so, or give tradelines.path a local or mounted path."
            )
        yield Source(source.name, _escaped(file), "csv", None), survey


def _typed_parts(
    spark: SparkSession, source: Source, settings: TradelineSettings, wanted: Collection[str]
) -> Iterator[_Part]:
    one_file = source.format == "parquet" and not is_uri(source.location) and Path(source.location).is_file()
    with _readable(source):
        layout = parquet.schema_of(source.location) if one_file else source
        schema = parquet.spark_schema(layout) if one_file else load(spark, source).schema
    check_width(len(schema), source.name)
    found = match_columns(source.name, schema.names, settings, wanted)
    spelt = _spelt_out(schema, found, settings)
    if one_file:
        with _readable(source):
            values = parquet_samples.of_file(Path(source.location), [schema.names[i] for i in spelt])
        sample = [values.get(name, []) for name in schema.names]
    else:
        sample = _distinct_values(load(spark, source), spelt)
    typed = ["double" if isinstance(field.dataType, T.NumericType) else "string" for field in schema]
    yield _Part(source, layout, found, decide(source.name, sample, found, settings, typed))


def _spelt_out(schema: T.StructType, found: ColumnMap, settings: TradelineSettings) -> list[int]:
    """Positions of numbers that are stored as text, and of dates that are stored as text or numbers."""
    types = known_types(settings) | {
        n: "double" for n, kind in settings.extra_types.items() if kind == "number"
    }
    stored: dict[str, tuple[type, ...]] = dict.fromkeys(("double", "int"), (T.StringType,))
    stored |= dict.fromkeys(("date", "timestamp"), (T.StringType, T.NumericType))
    positions = ((i, stored.get(types.get(name, ""), ())) for name, at in found.positions.items() for i in at)
    return sorted({i for i, kinds in positions if isinstance(schema[i].dataType, kinds)})


def _distinct_values(frame: DataFrame, positions: list[int]) -> list[list[str]]:
    """Values of single columns, never rows. Ordering by hash makes the sample the same in every run."""
    sample: list[list[str]] = [[] for _ in frame.columns]
    numbered = frame.toDF(*(f"c{i}" for i in range(len(sample))))
    for i in positions:
        texts = numbered.select(F.col(f"c{i}").cast("string").alias("text")).dropna().distinct()
        sample[i] = [clean(row[0]) for row in texts.orderBy(F.xxhash64("text")).take(_SAMPLE)]
    return sample


def _rows(spark: SparkSession, parts: list[_Part]) -> DataFrame:
    layout, sources = parts[0].layout, [part.source for part in parts]
    if isinstance(layout, Dialect):
        return lines.split(_records(spark, layout, parts), layout)
    with _readable(sources[0]):
        paths = [_path(source) for source in sources]
        frame = (
            parquet.read_files(spark, paths, layout)
            if isinstance(layout, pa.Schema)
            else load(spark, sources[0])
        )
        columns = frame.columns
    fields = [f"c{i}" for i in range(len(columns))]
    named = frame.select("*", _source_file(sources)).toDF(*fields, "source_file")
    raw = F.struct(*(F.col(field).alias(name) for field, name in zip(fields, columns, strict=True)))
    return named.withColumns({"reason": F.lit(None).cast("string"), "raw": raw})


def _records(spark: SparkSession, layout: Dialect, parts: list[_Part]) -> DataFrame:
    sources = [part.source for part in parts]
    if layout.route == "workbook":
        return lines.held(spark, {part.source.name: list(part.records) for part in parts})
    if layout.route == "stream":
        return lines.streamed(spark, sources, layout)
    text = spark.read.text([_path(source) for source in sources])
    return lines.decoded(text, layout.encoding, _source_file(sources))


def _source_file(parts: list[Source]) -> Column:
    """A source's name is the tail of its path, and all in one scan are equally deep."""
    if len({part.name for part in parts}) == 1:
        return F.lit(parts[0].name)
    tail = F.substring_index("_metadata.file_path", "/", -1 - parts[0].name.count("/"))
    return F.when(tail.contains("%"), F.url_decode(F.replace(tail, F.lit("+"), F.lit("%2B")))).otherwise(tail)


def _path(source: Source) -> str:
    return source.location if is_uri(source.location) else _escaped(source.location)


def _escaped(path: str) -> str:
    """Spark takes every path for a glob."""
    return re.sub(r"([\[\]{}*?])", r"\\\1", path)
