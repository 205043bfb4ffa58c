"""Made-up monthly accounts that plain loops can follow, for the tests of capital and the allowance."""

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.panels.settings import PanelSettings

START, MONTHS, PANEL = months.index("2005-06"), 25, PanelSettings()


def _accounts():
    """Each is a list of days past due, balance and payment by month. Some vanish, and some pay in full."""
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        in_full, rows = rng.random() < 0.3, [(0, 500.0, 0.0)]
        for _ in range(min(MONTHS - 1, rng.geometric(0.02))):
            paid = rows[-1][1] if in_full else float(rng.integers(0, 60))
            rows.append(
                (90 * int(rng.random() < 0.02), rows[-1][1] - paid + float(rng.integers(0, 70)), paid)
            )
        found.append(rows)
    return found


ACCOUNTS = _accounts()


def as_tradelines(spark):
    rows = [
        (str(a), months.end(START + m), *row) for a, life in enumerate(ACCOUNTS) for m, row in enumerate(life)
    ]
    columns = ["account_id", "as_of", "days_past_due", "balance", "payment"]
    return spark.createDataFrame(pd.DataFrame(rows, columns=columns))


def default_month(rows):
    return next((month for month, row in enumerate(rows) if row[0]), np.inf)
