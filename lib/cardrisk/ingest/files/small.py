"""Files small enough to read whole, as rows of text. `parsing` turns the text into numbers and dates."""

import io
import logging
from pathlib import Path

from cardrisk.errors import DataError
from cardrisk.ingest.files import delimited, workbooks
from cardrisk.ingest.files.archives import opened
from cardrisk.ingest.files.kinds import DATA_SETS, WORKBOOKS, kind_of
from cardrisk.ingest.files.limits import MAX_SMALL_BYTES
from cardrisk.ingest.files.settings import DialectSettings

log = logging.getLogger(__name__)


def read_cells(path: Path, dialect: DialectSettings, key: str) -> list[list[str]]:
    """All rows that are not blank, titles included. Rows of a text file may differ in length.

    `key`, such as macro.unemployment, prefixes the names of settings in errors.
    """
    with opened(path) as stream:
        if kind_of(path) in (*WORKBOOKS, *DATA_SETS):
            rows = workbooks.read_rows(path, dialect, key)
        else:
            rows = _text_rows(stream.read(MAX_SMALL_BYTES + 1), dialect, key, path.name)
    if not rows:
        raise DataError(f"{path.name} is empty. Export it again, or correct {key}.")
    return rows


def _text_rows(content: bytes, dialect: DialectSettings, key: str, name: str) -> list[list[str]]:
    if len(content) > MAX_SMALL_BYTES:
        raise DataError(f"{name} is over {MAX_SMALL_BYTES // 10**6} MB. Keep only the rows that {key} needs.")
    encoding = delimited.detect_encoding(content, dialect, key, name)
    if encoding == delimited.GUESSED_ENCODING and not dialect.encoding:
        log.warning("%s is not UTF-8 and is read as Windows-1252. Set %s.encoding to be sure.", name, key)
    lines = list(delimited.lines_of(io.BytesIO(content), encoding, name))
    delimiter = delimited.declared_delimiter(lines, dialect) or max(
        delimited.DELIMITERS, key=lambda mark: delimited.regularity(lines, mark)
    )
    records = (record for record in delimited.records(lines, delimiter) if not delimited.is_sep_line(record))
    rows = [row for record in records if any(row := delimited.split(record, delimiter))]
    delimited.check_width(max(map(len, rows), default=0), name)
    return rows
