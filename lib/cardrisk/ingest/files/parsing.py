"""What a file's values show of its decimal mark and date order, and values read by that. Needs no Spark."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.ingest.files import dates as date_text
from cardrisk.ingest.files import numbers as number_text
from cardrisk.ingest.files.dates import DAY_FIRST, MONTH_FIRST, DateStyle, declared_style, read_date
from cardrisk.ingest.files.numbers import clean, read_number
from cardrisk.ingest.files.settings import DialectSettings

log = logging.getLogger(__name__)

Columns = Sequence[Sequence[str]]

#: Values that contradict a reading are taken for typing errors up to this share.
_STRAYS = 0.01
#: As a count of days this is 1982 in Excel and 2042 in SAS.
_SURELY_EXCEL = 30_000
_YEAR_FIRST = declared_style("%y/%m/%d")


class AmbiguousError(DataError):
    """Two readings fit. `choices` maps each value of `setting` to what it would mean."""

    def __init__(self, where: str, value: str, key: str, setting: str, choices: dict[str, str]) -> None:
        self.value, self.setting, self.choices = value, setting, choices
        options = " or ".join(f"'{choice}' ({meaning})" for choice, meaning in choices.items())
        super().__init__(f"{where}: '{value}' can be read in two ways. Set {key}.{setting} to {options}.")


@dataclass
class _Evidence:
    """For each column, how many of its distinct values fit one reading only; and those that fit two."""

    votes: list[Counter[str]] = field(default_factory=list)
    open: list[str] = field(default_factory=list)

    @property
    def total(self) -> Counter[str]:
        return sum(self.votes, Counter[str]())

    @property
    def winner(self) -> str | None:
        leaders = {votes.most_common(1)[0][0] for votes in self.votes if votes}
        if len(leaders) != 1:
            return None
        leader = leaders.pop()
        return leader if self.total[leader] >= (1 - _STRAYS) * self.total.total() else None


def _weigh(columns: Columns, readings: Sequence[str], read: Callable[[str, str], object]) -> _Evidence:
    evidence = _Evidence()
    for column in columns:
        evidence.votes.append(Counter())
        for text, count in Counter(column).items():
            if text.isdigit() and len(text) != 8:
                continue
            fits = {name: value for name in readings if (value := read(text, name)) is not None}
            if len(fits) == 1:
                evidence.votes[-1][next(iter(fits))] += count
            elif len(set(fits.values())) > 1:
                evidence.open.append(text)
    return evidence


def _settle(
    columns: Columns, others: Columns, readings: Sequence[str], read: Callable[[str, str], object]
) -> _Evidence:
    """Columns that are not used count only where the used ones are silent, and if all their values fit."""
    evidence = _weigh(columns, readings, read)
    if evidence.open and not evidence.total:

        def fits(text: str) -> bool:
            return text in date_text.MISSING or any(read(text, name) is not None for name in readings)

        evidence.votes = _weigh([c for c in others if all(map(fits, set(c)))], readings, read).votes
    return evidence


def detect_decimal(
    columns: Columns, dialect: DialectSettings, key: str, where: str, others: Columns = ()
) -> str | None:
    """The decimal mark, or None if no value needs one to be chosen."""
    if dialect.decimal:
        return dialect.decimal
    evidence = _settle(columns, others, ".,", read_number)
    if evidence.open and not evidence.winner:
        text = evidence.open[0]
        choices = {mark: f"it is {read_number(text, mark):g}" for mark in ".,"}
        raise AmbiguousError(where, text, key, "decimal", choices)
    return evidence.winner


def detect_dates(
    columns: Columns, dialect: DialectSettings, key: str, where: str, others: Columns = ()
) -> DateStyle:
    style = declared_style(dialect.date_format)
    if style.given is None:
        _refuse_year_first(columns, key, where)
        counted = [column for column in columns if style.epoch or not _is_month_then_year(column)]
        given = date_text.MONTH_THEN_YEAR if len(counted) < len(columns) else None
        style = replace(style, given=given, epoch=style.epoch or _epoch(counted, key, where))
    return replace(style, order=style.order or _order(columns, others, style, key, where))


def _is_month_then_year(column: Sequence[str]) -> bool:
    """MMYYYY. Without its leading zero, one such value alone could as well be Excel's count of days."""
    texts = [text for text in column if text not in date_text.MISSING]
    fitting = [text for text in texts if re.fullmatch(r"(0?[1-9]|1[0-2])(19[5-9]|20[0-4])\d", text)]
    if not fitting or len(fitting) < (1 - _STRAYS) * len(texts) - (len(fitting) > 2):
        return False
    day = read_date(fitting[0], DateStyle(epoch="excel"))
    is_month_edge = (
        day and int(fitting[0]) >= _SURELY_EXCEL and day.day in (1, months.end(months.index(day)).day)
    )
    return len(set(fitting)) > 1 or not is_month_edge


def _order(columns: Columns, others: Columns, style: DateStyle, key: str, where: str) -> str | None:
    styles = {order: replace(style, order=order) for order in (DAY_FIRST, MONTH_FIRST)}
    evidence = _settle(columns, others, list(styles), lambda text, order: read_date(text, styles[order]))
    if evidence.winner or not evidence.open:
        return evidence.winner
    if not evidence.total and all(re.match(r"\d+\.\d+\.", text) for text in evidence.open):
        log.info("%s: dates with dots are read day first. %s.date_format overrides that.", where, key)
        return DAY_FIRST
    text = evidence.open[0]
    choices = {_format(text, "dm"): "day first", _format(text, "md"): "month first"}
    raise AmbiguousError(where, text, key, "date_format", choices)


def _format(text: str, order: str) -> str:
    _, mark, _, _, year = ["", "", "", "", text[4:]] if text.isdigit() else re.split(r"(\D)", text)[:5]
    return mark.join(f"%{part}" for part in (order + ("Y" if len(year) == 4 else "y"))[:3])


def _refuse_year_first(columns: Columns, key: str, where: str) -> None:
    """13/01/31 is a valid day-first date too, but a column of such month ends or starts is no accident."""
    for column in columns:
        short = sorted(text for text in set(column) if re.match(r"\d\d([-/.])\d\d\1\d\d(?!\d)", text))
        days = [read_date(re.sub("[-.]", "/", text[:8]), _YEAR_FIRST) for text in short]
        fitting = [
            d for d in days if d and d.year % 100 < 28 and d.day in (1, months.end(months.index(d)).day)
        ]
        if short and len(fitting) == len(short):
            names = {"ymd": "year first", "dm": "day first", "md": "month first"}
            choices = {_format(short[0], order): name for order, name in names.items()}
            raise AmbiguousError(where, short[0], key, "date_format", choices)


def _epoch(columns: Columns, key: str, where: str) -> str | None:
    counts: list[int] = []
    for column in columns:
        given = [text for text in column if text not in date_text.MISSING]
        found = [int(text[:5]) for text in given if re.fullmatch(r"[1-6]\d{4}([.,]\d+)?", text)]
        counts += found if len(found) > _STRAYS * len(given) else []
    if not counts:
        return None
    if 2 * sum(count >= _SURELY_EXCEL for count in counts) <= len(counts):
        choices = {"sas": "days since 1960", "excel": "days since 1900"}
        raise AmbiguousError(where, str(counts[0]), key, "date_format", choices)
    log.info("%s: dates written as numbers are read as Excel's.", where)
    return "excel"


def parse_numbers(texts: Iterable[str], dialect: DialectSettings, key: str, where: str) -> np.ndarray:
    """NaN for missing markers. Pass all of a file's numbers at once: any of them may settle the mark."""
    cells = [clean(text) for text in texts]
    decimal = detect_decimal([cells], dialect, key, where)
    numbers = [np.nan if text in number_text.MISSING else read_number(text, decimal) for text in cells]
    if None in numbers:
        text = cells[numbers.index(None)]
        raise DataError(f"{where}: '{text[:80]}' is not a number. Correct it, or check {key}.decimal.")
    return np.array(numbers, dtype=float)


def parse_dates(texts: Iterable[str], dialect: DialectSettings, key: str, where: str) -> list[date | None]:
    """None for missing markers. A month stands for its first day, and a quarter for its last."""
    cells = [clean(text) for text in texts]
    style = detect_dates([cells], dialect, key, where)
    dates = {text: read_date(text, style) for text in dict.fromkeys(cells)}
    for text, found in dates.items():
        if found is None and text not in date_text.MISSING:
            raise DataError(f"{where}: '{text[:80]}' is not a date. Correct it, or set {key}.date_format.")
    return [dates[text] for text in cells]
