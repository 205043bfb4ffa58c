"""Which zeros among payments are no payments at all."""

import pandas as pd
import pytest

from cardrisk import months
from cardrisk.panels.events.unreported import unreported_months

DAYS = [months.end(months.index("2020-01") + month) for month in range(4)]


def cells(**issuers):
    """Each issuer has its current accounts, and how many of them pay in each month."""
    rows = [
        (name.strip("_"), day, due, due, paid, paid)
        for name, (due, paying) in issuers.items()
        for day, paid in zip(DAYS, paying, strict=True)
    ]
    return pd.DataFrame(rows, columns=["issuer", "as_of", "rows", "due", "paid", "payments"])


@pytest.mark.parametrize(
    ("issuers", "expected", "everywhere"),
    [
        ({"a": (100, [90] * 4), "b": (900, [0] * 4)}, {"b": DAYS}, False),
        ({"a": (100, [90, 0, 90, 3])}, {"a": DAYS[1::2]}, False),
        ({"_": (100, [90, 90, 30, 90])}, {"": DAYS[2:3]}, False),
        ({"_": (500, [4, 0, 9, 0])}, {"": DAYS}, True),
        ({"a": (100, [0] * 4), "tiny": (3, [0] * 4)}, {"a": DAYS, "tiny": DAYS}, True),
        ({"a": (100, [90] * 4), "tiny": (3, [0] * 4)}, {}, False),
    ],
)
def test_an_issuers_month_of_zeros_is_unreported(issuers, expected, everywhere, caplog):
    found, counts = unreported_months(cells(**issuers))
    assert (found.months, found.everywhere) == (expected, everywhere)
    rows = sum(issuers[name or "_"][0] * len(days) for name, days in expected.items())
    assert sum(line[1] for line in counts) == rows
    assert ("read as unreported" in caplog.text) == bool(expected)
