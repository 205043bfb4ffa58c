"""Sources that only Spark can open: catalog tables, Delta tables and files behind a URI."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from urllib.parse import unquote, urlsplit

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from cardrisk.errors import DataError
from cardrisk.ingest.files.delimited import check_width
from cardrisk.ingest.files.format import TEXT
from cardrisk.ingest.files.numbers import clean
from cardrisk.ingest.files.readers import text, zones
from cardrisk.ingest.files.readers.extract import Batch, Extract, typed_batch
from cardrisk.ingest.tradelines import dialect
from cardrisk.ingest.tradelines.columns import expected_names
from cardrisk.ingest.tradelines.scans import Scan, plan_scan
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.sources import Source
from cardrisk.runtime.engines.embedded import is_embedded
from cardrisk.runtime.places import for_spark, on_disk
from cardrisk.runtime.scratch import private_folder
from cardrisk.runtime.tables import delta_log
from cardrisk.runtime.tables.commits import identifier, last_commit, name_parts

_SAMPLE = 5_000
_TAIL_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Feed:
    """A frame, and what makes a reader's batches of the Arrow batches in which Spark hands it over."""

    frame: DataFrame
    batches: Callable[[pa.RecordBatch], Iterator[Batch]]
    scan: Scan


def feeds(
    spark: SparkSession, source: Source, settings: TradelineSettings, wanted: Collection[str]
) -> list[Feed]:
    if source.format == TEXT:
        return _text_feeds(spark, source, settings, wanted)
    frame = load(spark, source)
    check_width(len(frame.columns), source.name)
    # Numbering keeps users' column names out of Spark's name resolution.
    numbered = frame.toDF(*(f"c{i}" for i in range(len(frame.columns))))
    kinds = {T.NumericType: pa.float64(), T.StringType: pa.string(), object: pa.binary()}
    types = [next(kind for base, kind in kinds.items() if isinstance(f.dataType, base)) for f in frame.schema]
    timed = any(isinstance(f.dataType, T.TimestampType) for f in frame.schema)
    stored = _stored_zones(spark, source.location) if timed and source.format == "parquet" else {}
    extract = Extract(
        source.name, frame.columns, partial(_distinct_values, numbered), types=types, zones=stored
    )
    return [Feed(numbered, partial(_typed, frame.columns), plan_scan(source, extract, settings, wanted))]


def signature(spark: SparkSession, source: Source) -> str:
    """Text that changes when a source does: a Delta table's last commit, or else a hash of all rows."""
    frame = load(spark, source)
    if source.format in ("delta", "table"):
        parts = name_parts(source.location) if source.format == "table" else ["delta", source.location]
        # A view, or a session without Delta, has no history to give.
        with suppress(PySparkException):
            if commit := last_commit(spark, identifier(parts)):
                return commit.identity
    # Each null is hashed as a flag too, which tells (null, 1) from (1, null).
    numbered = frame.toDF(*(names := [f"c{i}" for i in range(len(frame.columns))]))
    nested = T.MapType | T.ArrayType | T.StructType
    cells = [F.to_json(f.name) if isinstance(f.dataType, nested) else F.col(f.name) for f in numbered.schema]
    row_hash = F.xxhash64(*cells, *map(F.isnull, names)).cast("decimal(38,0)")
    totals = numbered.agg(F.count("*"), F.sum(row_hash)).collect()[0]
    return sha256(f"{frame.schema.json()}:{totals[0]}:{totals[1]}".encode()).hexdigest()


def load(spark: SparkSession, source: Source) -> DataFrame:
    """A whole source as Spark sees it; text comes as lines."""
    with _readable(source):
        if source.format == "table":
            frame = spark.table(source.location)
        elif source.format == "parquet":
            frame = _parquet(spark, source.location)
        elif source.format == TEXT:
            frame = spark.read.text(source.location, recursiveFileLookup=True)
        else:
            location = source.location
            if source.format == "delta" and is_embedded(spark) and (folder := on_disk(location)):
                location = str(delta_log.without_voids(folder, private_folder))
            frame = spark.read.format(str(source.reader.in_spark)).load(for_spark(spark, location))
        # Spark Connect looks for the source only now.
        voids = [field.name for field in frame.schema if isinstance(field.dataType, T.NullType)]
        # Such a column is in no data file and can hold no value, and Spark fails on reading it.
        return frame.drop(*voids)


@contextmanager
def _readable(source: Source) -> Iterator[None]:
    try:
        yield
    except PySparkException as error:
        if not isinstance(error, AnalysisException) and "CANNOT_MERGE_SCHEMAS" not in str(error):
            raise
        key, cause = "table" if source.format == "table" else "path", str(error).splitlines()[0]
        fix = "Write all timestamps in microseconds" if "NANOS" in cause else f"Check tradelines.{key}"
        raise DataError(f"Cannot read {source.name}: {cause} {fix}.") from error


def _parquet(spark: SparkSession, uri: str) -> DataFrame:
    """Partition values stay text: Spark would read region=007 as 7."""
    frame = spark.read.parquet(uri, mergeSchema=True)
    keys = {unquote(name) for file in frame.inputFiles()[:1] for name in re.findall(r"/([^/=]+)=", file)}
    fields = [T.StructField(f.name, T.StringType()) if f.name in keys else f for f in frame.schema]
    return spark.read.schema(T.StructType(fields)).parquet(uri)


def _stored_zones(spark: SparkSession, uri: str) -> dict[str, list[str]]:
    """Spark reads a file whole to give its footer, so the smallest speaks for all."""
    files = spark.read.format("binaryFile").load(uri, recursiveFileLookup=True).where(F.col("length") > 0)
    files = files.where(~F.col("path").rlike(r"/_(common_)?metadata$"))
    smallest = files.where(F.col("length") == files.agg(F.min("length")).collect()[0][0])
    tail = F.substring("content", -F.least("length", F.lit(_TAIL_BYTES)).cast("int"), F.lit(_TAIL_BYTES))
    footer = pq.read_metadata(pa.BufferReader(bytes(smallest.select(tail).take(1)[0][0])))
    return {column: [zone] for column, zone in zones.stored(footer).items()}


def _typed(columns: list[str], batch: pa.RecordBatch) -> Iterator[Batch]:
    yield typed_batch(columns, batch.columns)


def _distinct_values(numbered: DataFrame, positions: Collection[int]) -> list[list[str]]:
    """Values of single columns, never rows. Ordering by hash makes the sample the same in every run."""
    sample: list[list[str]] = [[] for _ in numbered.columns]
    for i in positions:
        texts = numbered.select(F.col(f"c{i}").cast("string").alias("text")).dropna().distinct()
        sample[i] = [clean(row[0]) for row in texts.orderBy(F.xxhash64("text")).take(_SAMPLE)]
    return sample


def _text_feeds(
    spark: SparkSession, source: Source, settings: TradelineSettings, wanted: Collection[str]
) -> list[Feed]:
    """A URI may name many files, and each has its own header. Those that are read alike share a frame."""
    files = sorted(map(unquote, load(spark, source).inputFiles()))
    if not files:
        raise DataError(f"No files at {source.name}. Check tradelines.path.")
    root = posixpath.commonpath([posixpath.dirname(urlsplit(file).path) for file in files])
    alike: dict[tuple[text.Dialect, object], list[tuple[str, Scan]]] = defaultdict(list)
    for file in files:
        name = file.partition(root.rstrip("/") + "/")[2]
        block = b"\n".join(bytes(row[0]) for row in _lines(spark, [file]).take(_SAMPLE))
        survey = (
            None if b"\0" in block else dialect.of_blocks([block], settings, expected_names(settings), name)
        )
        if survey is None or not survey.dialect.by_line:
            raise DataError(
                f"{name} is behind a URI, where text must be UTF-8 or a one-byte code page, one row per line. "
                "Export it so, or give tradelines.path a local or mounted path."
            )
        scan = plan_scan(source, survey.extract(name), settings, wanted)
        alike[survey.dialect, repr((scan.reading, scan.derived))].append((file, scan))
    return [
        Feed(_lines(spark, [file for file, _ in group]), partial(_split, layout), group[0][1])
        for (layout, _), group in alike.items()
    ]


def _lines(spark: SparkSession, files: list[str]) -> DataFrame:
    """Spark's lines are the file's bytes. It takes every path for a glob."""
    escaped = [re.sub(r"([\[\]{}*?])", r"\\\1", file) for file in files]
    return spark.read.text(escaped).select(F.col("value").cast("binary"))


def _split(layout: text.Dialect, batch: pa.RecordBatch) -> Iterator[Batch]:
    return text.of_block(b"\n".join([*batch.column(0).to_pylist(), b""]), layout)
