"""Lateness that is not a plain count of days: months behind, words among the numbers, a status beside them."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

from cardrisk.ingest.tradelines.aliases import words_of

DAYS_IN_MONTH = 30
#: From here up, a number is a code and not a count of months.
FIRST_CODE = 97
#: Fewer late rows than this say nothing of their unit.
ENOUGH_LATE = 5
_MONTHS = {"cycle", "cycles", "months", "payments", "instalments", "installments", "mia"}


def whole_number(text: str) -> int | None:
    found = re.fullmatch(r"(\d{1,6})(?:[.,]0+)?", text, re.ASCII)
    return int(found[1]) if found else None


def tally(texts: Iterable[str]) -> Counter[int]:
    """How often each whole number occurs."""
    return Counter(number for text in texts if (number := whole_number(text)) is not None)


def _between(rows: Mapping[int, int], low: int, high: int) -> int:
    return sum(count for value, count in rows.items() if low <= value < high)


def counts_months(rows: Mapping[int, int]) -> bool:
    """From the rows that have each value. Days reach 30 in the second month, and months thin out long before."""
    late, month_or_more = _between(rows, 1, FIRST_CODE), _between(rows, DAYS_IN_MONTH, FIRST_CODE)
    return (
        late >= ENOUGH_LATE
        and _between(rows, 1, 7) >= 0.5 * late
        and month_or_more <= min(0.1 * late, _between(rows, 13, DAYS_IN_MONTH))
    )


def counts_days(rows: Mapping[int, int]) -> bool:
    """Whether too many rows are at 30 or more for a count of months."""
    return _between(rows, DAYS_IN_MONTH, FIRST_CODE) > 0.15 * _between(rows, 1, FIRST_CODE)


def is_named_for_months(column: str) -> bool:
    words = set(words_of(column))
    return bool(words & _MONTHS) and not words & {"day", "days", "dpd"}
