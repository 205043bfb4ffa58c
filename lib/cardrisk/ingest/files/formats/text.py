"""Text. A small file is split here, and one of tradelines by `tradelines.dialect` and `readers.text`."""

import io
import logging

from cardrisk.errors import DataError
from cardrisk.ingest.files import delimited
from cardrisk.ingest.files.archives import File, opened
from cardrisk.ingest.files.format import TEXT, Format
from cardrisk.ingest.files.limits import MAX_SMALL_BYTES
from cardrisk.ingest.files.settings import DialectSettings

log = logging.getLogger(__name__)


class Text(Format):
    name = TEXT
    # What is named like a workbook and is none, is text.
    suffixes = (
        ".csv",
        ".txt",
        ".tsv",
        ".tab",
        ".psv",
        ".dat",
        ".asc",
        ".fwf",
        ".prn",
        ".xlsx",
        ".xlsm",
        ".xls",
    )
    in_spark = "text"
    names_columns = False

    def rows(self, file: File, settings: DialectSettings, key: str) -> list[list[str]]:
        with opened(file) as stream:
            content, name = stream.read(MAX_SMALL_BYTES + 1), file.name
        if len(content) > MAX_SMALL_BYTES:
            raise DataError(
                f"{name} is over {MAX_SMALL_BYTES // 10**6} MB. Keep only the rows that {key} needs."
            )
        encoding = delimited.detect_encoding(content, settings, key, name)
        if encoding == delimited.GUESSED_ENCODING and not settings.encoding:
            log.warning("%s is not UTF-8 and is read as Windows-1252. Set %s.encoding to be sure.", name, key)
        lines = list(delimited.lines_of(io.BytesIO(content), encoding, name))
        delimiter = delimited.declared_delimiter(lines, settings) or max(
            delimited.DELIMITERS, key=lambda mark: delimited.regularity(lines, mark)
        )
        records = (
            record for record in delimited.records(lines, delimiter) if not delimited.is_sep_line(record)
        )
        rows = [row for record in records if any(row := delimited.split(record, delimiter))]
        delimited.check_width(max(map(len, rows), default=0), name)
        return rows
