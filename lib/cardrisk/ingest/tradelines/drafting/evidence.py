"""What a column's sampled values say that it can be, whatever it is called."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from cardrisk.ingest.files import dates
from cardrisk.ingest.files.numbers import MISSING, read_number
from cardrisk.ingest.files.values import FLAGS
from cardrisk.ingest.tradelines.aliases import words_of
from cardrisk.ingest.tradelines.schema import COLUMNS, EVENTS, LENIENT, STATUS
from cardrisk.ingest.tradelines.shapes import history, labels, lateness

#: Each column's sampled values.
Sample = dict[str, list[str]]
#: A column of codes has no more than this.
MAX_CODES = 40
_STYLES = [dates.DateStyle(order=order, years=True) for order in (dates.DAY_FIRST, dates.MONTH_FIRST)]
_STATES = frozenset(
    re.findall(
        r"\w\w",
        "AL AK AZ AR CA CO CT DE DC FL GA HI ID IL IN IA KS KY LA ME MD MA MI MN MS MO MT NE NV NH NJ NM NY NC ND "
        "OH OK OR PA PR RI SC SD TN TX UT VT VA WA WV WI WY",
    )
)
_LOOKED_AT = 500
_SHORTEST_HISTORY = 6


def _given(values: Sequence[str]) -> list[str]:
    return [text for text in values if text not in MISSING]


def is_number(text: str) -> bool:
    return any(read_number(text.rstrip("% "), mark) is not None for mark in ".,")


def _is_date(text: str) -> bool:
    """A number may count days or periods, or be a filler."""
    return text in dates.MISSING or is_number(text) or any(dates.read_date(text, style) for style in _STYLES)


def are_states(values: Sequence[str]) -> bool:
    distinct = {text.upper() for text in _given(values)}
    return len(distinct & _STATES) >= max(3, 0.8 * len(distinct))


def are_statuses(values: Sequence[str]) -> bool:
    """Whether words for an account's standing are most of them, and one is for an ending."""
    distinct = set(_given(values))
    if len(distinct) > MAX_CODES:
        return False
    meanings = [labels.status_of(text) for text in distinct]
    return 2 * meanings.count(None) <= len(meanings) and bool({"charged_off", "closed"} & set(meanings))


def fits(name: str, values: Sequence[str], accounts: int) -> bool:
    """Whether a tradeline column could hold these values, in a sample of so many accounts."""
    if not (given := _given(values)):
        return True
    some, distinct = given[:: 1 + len(given) // _LOOKED_AT], set(given)
    kind = (COLUMNS | LENIENT | EVENTS).get(name)
    if name == "account_id":
        return not are_states(given) and not are_statuses(given)
    if name == "consumer_id":
        return 10 * len(distinct) >= accounts and not are_states(given) and not are_statuses(given)
    if name == "region":
        return not are_statuses(given)
    if name == STATUS:
        return len(distinct) <= 10 * MAX_CODES and not are_states(given) and not history_width(given)
    if kind == "boolean":
        return sum(text.lower() in FLAGS for text in some) >= 0.9 * len(some)
    if kind in ("date", "timestamp"):
        return 2 * sum(map(_is_date, some)) > len(some)
    if kind == "double":
        is_flag = name == "charge_off_amount" and distinct == {"0", "1"}
        return 2 * sum(map(is_number, some)) > len(some) and not is_flag and not history_width(given)
    if name == "days_past_due":
        dated = sum(not is_number(text) and labels.days_of(text) is None and _is_date(text) for text in some)
        return 2 * dated < len(some) and not history_width(given)
    return True


def history_width(values: Sequence[str]) -> int | None:
    """The characters for each month, if these are payment histories: long, and mostly one entry for `current`."""
    given = _given(values)
    some = given[:: 1 + len(given) // _LOOKED_AT]
    for width in (3, 2, 1) if some else ():
        rows = [history.split(text, width) for text in some]
        entries = [entry for row in rows for entry in row or () if not re.fullmatch(history.FILLER, entry)]
        is_whole = 20 * rows.count(None) <= len(rows)
        if not is_whole or len(entries) < _SHORTEST_HISTORY * len(some) / 2:
            continue
        on_time = [bool(re.fullmatch(r"0+|C+|STD|CUR|OK|N+", entry)) for entry in entries]
        # A padded amount or key has zeros too, but hardly ever nothing else.
        clean = sum(len(set(row) - {""}) == 1 for row in rows if row)
        is_long = max(len(row or ()) for row in rows) >= _SHORTEST_HISTORY
        is_padded = len({text.lstrip("0") for text in some}) > 0.9 * len(some)
        if (
            is_long
            and 2 * sum(on_time) > len(entries)
            and clean
            and not is_padded
            and _is_width(entries, width)
        ):
            return width
    return None


def _is_width(entries: Sequence[str], width: int) -> bool:
    """Cut at the wrong width, digits for months give entries such as 321, 001 and 10, and words are broken up."""
    if width == 1:
        return all(len(entry) == 1 for entry in entries)
    late = [number for entry in entries if (number := lateness.whole_number(entry))]
    if any(not re.fullmatch(r"\d+|[A-Za-z]+", entry) or re.fullmatch("CC+|NN+", entry) for entry in entries):
        return False
    if width == 2:
        return sum(number < 10 or number % 30 == 0 for number in late) >= 0.85 * len(late)
    return sum(number in (1, 10, 100, 21, 12, 210, 321, 123) for number in late) <= 0.4 * len(late)


@dataclass(frozen=True)
class HistoryColumn:
    column: str
    width: int


def history_column(sample: Sample) -> HistoryColumn | None:
    """Short strings of digits could be padded amounts, so those need a telling name as well."""
    for column, values in sample.items():
        is_named = {"history", "profile", "pattern", "grid", "string", "php"} & set(words_of(column))
        if (is_named or max(map(len, values), default=0) >= 18) and (width := history_width(values)):
            return HistoryColumn(column, width)
    return None


def is_newest_first(strings: Sequence[str], width: int) -> bool | None:
    """Lateness builds up a month at a time and is cured at once, which shows the way that time runs."""
    rising = falling = 0
    for text in set(strings):
        numbers = [lateness.whole_number(entry) for entry in history.split(text, width) or ()]
        for first, second in pairwise(numbers):
            if first and second:
                rising, falling = rising + (first < second), falling + (first > second)
    return None if max(rising, falling) < max(2, 2 * min(rising, falling)) else falling > rising
