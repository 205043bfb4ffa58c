"""Find small files, and the table among a file's titles and footnotes."""

import glob
import logging
import re
from collections.abc import Iterable
from pathlib import Path

from cardrisk.errors import DataError
from cardrisk.ingest.files.dates import DAY_FIRST, DateStyle, declared_style, read_date
from cardrisk.ingest.files.numbers import read_number
from cardrisk.ingest.files.settings import DialectSettings
from cardrisk.macro import normalised
from cardrisk.settings import is_uri

log = logging.getLogger(__name__)

QUARTER = re.compile(r"[12]\d{3}[-:/.\s]*Q[1-4]|(Q[1-4]|[1-4]Q)[-:/.\s]*[12]\d{3}", re.IGNORECASE)
YEAR = re.compile(r"(19|20)\d\d")
_DATE_NAMES = (
    "date",
    "observation_date",
    "as_of",
    "month",
    "month_end",
    "quarter",
    "quarter_end",
    "period",
    "period_end",
    "time_period",
    "time",
    "report_date",
)
_METADATA = re.compile(r"\b(id|code|fips|base|multiplier|decimals|maturity|units?)\b", re.IGNORECASE)
_REMARK = re.compile(
    r"(sources?|(foot)?notes?)\s*(:|$)|(last )?(updated?|extracted|downloaded)\b", re.IGNORECASE
)
# A number with a flag or a footnote's mark.
_FLAGGED = re.compile(r"\S{0,3} ?\d[\d.,]*\s?(\S{1,4}|[(\[].*[)\]])")
_NOT_DATA = re.compile(r"[._~]|readme|licen[cs]e", re.IGNORECASE)


def find_files(locations: Iterable[str], key: str) -> list[Path]:
    """Each location's files in order of name. Folders and globs skip hidden files, lock files and READMEs."""
    files: list[Path] = []
    for location in locations:
        if is_uri(location):
            raise DataError(f"{key}.path: {location} is not a local path. Download or mount it.")
        if not (found := _files(Path(location))):
            raise DataError(f"{key}.path: there are no files at {location}. Give a file, folder or glob.")
        files += found
    return list(dict.fromkeys(files))


def _files(path: Path) -> list[Path]:
    if path.is_file():
        return [path]
    # The part of the path that exists is taken as written, brackets and all.
    root = next(folder for folder in (path, *path.parents) if folder.is_dir())
    pattern = "*" if root == path else str(path.relative_to(root))
    matches = sorted(root / name for name in glob.glob(pattern, root_dir=root, recursive=True))  # noqa: PTH207
    wanted = [
        match for match in matches if match.exists() and match != root and not _NOT_DATA.match(match.name)
    ]
    return [file for match in wanted for file in _files(match)]


def plain(label: str) -> str:
    """A name without letter case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", normalised(label)).casefold()


def names_dates(column: str) -> bool:
    return plain(column) in map(plain, _DATE_NAMES)


def is_number(text: str) -> bool:
    return any(read_number(text.removesuffix("%"), mark) is not None for mark in ".,")


def is_date(text: str, dialect: DialectSettings) -> bool:
    styles = (declared_style(dialect.date_format), DateStyle(order=DAY_FIRST))
    return bool(QUARTER.fullmatch(text)) or any(read_date(text, style) for style in styles)


def header_and_rows(
    cells: list[list[str]], dialect: DialectSettings, name: str
) -> tuple[list[str], list[list[str]]]:
    """The rows are as long as the header. Only titles, units, footnotes and a closing total are left out."""
    last = _header_index(cells, dialect)
    if row := _misdated(cells[: last + 1], dialect):
        log.warning(
            "%s: the row '%s' has no date, and is not read as data. If it is data, correct it.",
            name,
            " | ".join(row)[:100],
        )
    start = last - 1 if last and _describes(cells[last], cells[last - 1], dialect) else last
    header = trimmed(cells[start])
    if any(_is_observation(row, dialect) for row in cells[:start]) or _is_headless(header, dialect):
        raise DataError(f"{name} has data with no header above it. Add a first row that names the columns.")
    return header, data_rows(
        header, cells[last + 1 :], cells[:start] + cells[start + 1 : last + 1], dialect, name
    )


def data_rows(
    header: list[str], below: list[list[str]], above: list[list[str]], dialect: DialectSettings, name: str
) -> list[list[str]]:
    """Those of the rows `below` a header that are data. The others, and the rows `above` them, are noted."""
    rows, left_out = [row for row in below if trimmed(row) != trimmed(header)], list(above)
    while rows and _is_footer(rows[-1], rows[:3], dialect):
        left_out.append(rows.pop())
    if left_out:
        shown = "; ".join(" ".join(filter(None, row))[:40] for row in left_out[:5])
        log.info("%s: %d rows above or below the table are not data: %s", name, len(left_out), shown)
    if not rows:
        raise DataError(f"{name} has no rows of dates and numbers below a header. Export it again.")
    return squared(header, rows, name)


def trimmed(row: list[str]) -> list[str]:
    return row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)]


def _header_index(cells: list[list[str]], dialect: DialectSettings) -> int:
    """The first row of names that has data right below it, or else the first of the fullest rows."""
    top = [trimmed(row) for row in cells[:100]]
    for i, row in enumerate(top[:-1]):
        dated = [is_date(cell, dialect) for cell in row]
        below = top[i + 1 : i + 3]
        if sum(dated) > 1 and not dated[0] and dated[-1] and any(map(is_number, below[0])):
            return i
        # A note such as "Updated,2024-01-31" may stand between a title and the real header.
        is_note = not any(map(is_number, below[0])) and any(is_header(r, dialect) for r in below)
        if len(row) > 1 and not any(dated) and _has_period(below[0], dialect) and not is_note:
            return i
    return max(range(len(top)), key=lambda i: sum(map(bool, top[i])))


def _misdated(rows: list[list[str]], dialect: DialectSettings) -> list[str] | None:
    """Of the rows above the data: the last, if it has numbers under a row of names, and is no known metadata."""
    *above, row = rows
    labelled = names_dates(row[0]) or _METADATA.search(row[0]) or _has_period(row, dialect)
    names = next((other for other in reversed(above) if not any(map(is_number, other))), [])
    fits = is_header(names, dialect) and len(trimmed(names)) >= len(trimmed(row))
    return row if fits and not labelled and any(map(is_number, row)) else None


def _has_period(row: list[str], dialect: DialectSettings) -> bool:
    return any(is_date(cell, dialect) or re.fullmatch(r"(19|20)\d\d|[1-6]\d{4}", cell) for cell in row)


def is_header(row: list[str], dialect: DialectSettings) -> bool:
    return sum(map(bool, row)) > 1 and not any(is_number(cell) or is_date(cell, dialect) for cell in row)


def _is_observation(row: list[str], dialect: DialectSettings) -> bool:
    dated = [is_date(cell, dialect) for cell in row]
    return any(dated) and any(is_number(cell) and not day for cell, day in zip(row, dated, strict=True))


def _is_headless(header: list[str], dialect: DialectSettings) -> bool:
    return _is_observation(header, dialect) and sum(is_date(cell, dialect) for cell in header) == 1


def _describes(row: list[str], above: list[str], dialect: DialectSettings) -> bool:
    """Whether a row gives the units of the columns named above it."""
    fits = is_header(above, dialect) and len(trimmed(above)) >= len(trimmed(row))
    names_only = not any(is_date(cell, dialect) for cell in row)
    bracketed = all(re.fullmatch(r"[-%$]?|[(\[].*[)\]]|percent|date", cell, re.IGNORECASE) for cell in row)
    return (
        fits
        and names_only
        and (bracketed or (any(map(names_dates, above)) and not any(map(names_dates, row))))
    )


def _is_footer(row: list[str], first_rows: list[list[str]], dialect: DialectSettings) -> bool:
    label = next(filter(None, row))
    if re.fullmatch(r"(grand )?totals?:?|sum|average", label, re.IGNORECASE):
        # A region or issuer called Total is dated as the other rows are.
        columns = zip(row, *first_rows, strict=False)
        return not any(all(_has_period([cell], dialect) for cell in column) for column in columns)
    rest = [cell for cell in row if cell][1:]
    is_prose = all(re.search(r"[^\W\d]{4}", cell) and not is_date(cell, dialect) for cell in rest)
    is_remark = _REMARK.match(label) and sum(is_number(cell) or is_date(cell, dialect) for cell in rest) < 2
    if is_remark or (rest and is_prose and re.fullmatch(r"\W?\d\d?\W?", label)):
        return True
    if any(_FLAGGED.fullmatch(cell) for cell in rest):
        return False
    return not label[0].isdigit() and not any(is_number(cell) or is_date(cell, dialect) for cell in row)


def squared(header: list[str], rows: list[list[str]], name: str) -> list[list[str]]:
    """The rows, each as long as the header."""
    if long := next((row for row in rows if any(row[len(header) :])), None):
        raise DataError(
            f"{name} has a row with more cells than its header's {len(header)}: {' | '.join(long)[:100]}. "
            "Name every column, and quote values that hold the delimiter."
        )
    if short := [row for row in rows if len(row) < len(header)]:
        example = " | ".join(short[0])[:100]
        log.warning(
            "%s: %d short rows have fewer cells than the header, and are read as lacking their last ones. Check "
            "them, starting with: %s",
            name,
            len(short),
            example,
        )
    return [(row + [""] * len(header))[: len(header)] for row in rows]
