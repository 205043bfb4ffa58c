"""Months as whole numbers, 12 * year + month, so that calendar arithmetic is plain addition.

An index divides by 6 exactly in June and December. `cardrisk.panels.calendar` has the Spark versions.
"""

import calendar
import math
from collections.abc import Iterable
from datetime import date
from itertools import groupby, pairwise
from statistics import median_low

#: The span of the Federal Reserve's stress tests.
NINE_QUARTERS = 27


def index(when: date | str) -> int:
    """A month as a whole number, 12 * year + month.

    Args:
        when: A date, or text that starts with YYYY-MM.

    >>> months.index("2024-06-30") - months.index("2023-12")
    6
    """
    if isinstance(when, str):
        return 12 * int(when[:4]) + int(when[5:7])
    return 12 * when.year + when.month


def end(month: int) -> date:
    year, before = divmod(int(month) - 1, 12)
    return date(year, before + 1, calendar.monthrange(year, before + 1)[1])


def label(month: int) -> str:
    return end(month).isoformat()[:7]


def spacing(indices: Iterable[int]) -> int:
    """The longest step on which all these months fall, or 0 if there are fewer than two."""
    return math.gcd(*(later - earlier for earlier, later in pairwise(indices)))


def usual_gap(indices: Iterable[int]) -> int:
    """The months from one of these to the next, for most of them."""
    return median_low([later - earlier for earlier, later in pairwise(indices)] or [1])


def spans(indices: Iterable[int]) -> str:
    """Months for a message: '2007-01 to 2007-03, 2008-06'."""
    ordered = enumerate(sorted(set(indices)))
    runs = [[month for _, month in run] for _, run in groupby(ordered, lambda pair: pair[1] - pair[0])]
    return ", ".join(label(r[0]) if len(r) == 1 else f"{label(r[0])} to {label(r[-1])}" for r in runs)
