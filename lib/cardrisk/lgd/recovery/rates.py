"""Quarterly recovery rates by issuer, with their lags and their averages."""

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.lgd.recovery.model import CHANGE, LAGGED, LEVEL
from cardrisk.lgd.recovery.settings import RecoveryModelSettings
from cardrisk.macro import NATIONAL, Macro

USABLE, OUTSIDE = "usable", "outside the fit window or excluded"
WINDOW, TOGETHER = "fit window", "all issuers"


def national(macro: Macro, name: str) -> pd.Series | None:
    """A series by month index, with no month skipped."""
    if name not in macro.series or NATIONAL not in macro.series[name]:
        return None
    known = macro.series[name][NATIONAL].dropna()
    return known.reindex(range(known.index.min(), known.index.max() + 1))


def quarterly_rates(
    flows: pd.DataFrame, unemployment: pd.Series | None, settings: RecoveryModelSettings
) -> pd.DataFrame:
    """The flows with their rate, its drivers, and a `status` that says whether a fit can use the row."""
    rows = flows.assign(month=flows["quarter_end"].map(months.index)).reset_index(drop=True)
    faults = {
        "unknown flow": rows[["charge_offs", "recoveries"]].isna().any(axis=1),
        "negative flow": (rows[["charge_offs", "recoveries"]] < 0).any(axis=1),
        "no charge-offs": rows["charge_offs"] == 0,
    }
    rows["rate"] = (rows["recoveries"] / rows["charge_offs"]).mask(np.any([*faults.values()], axis=0))
    earlier = pd.MultiIndex.from_arrays([rows["issuer"], rows["month"] - 3])
    rows[LAGGED] = rows.set_index(["issuer", "month"])["rate"].reindex(earlier).to_numpy()
    means = pd.Series(dtype=float) if unemployment is None else unemployment.rolling(3).mean()
    rows[LEVEL] = means.reindex(rows["month"] - 3).to_numpy()
    rows[CHANGE] = rows[LEVEL] - means.reindex(rows["month"] - 6).to_numpy()
    reasons = {
        OUTSIDE: ~rows["month"].map(lambda month: settings.covers(month, 3)).astype(bool),
        **faults,
        "no rate the quarter before": rows[LAGGED].isna(),
    }
    return rows.assign(status=np.select([*reasons.values()], [*reasons], USABLE))


def in_window(rates: pd.DataFrame) -> pd.DataFrame:
    return rates[(rates["status"] != OUTSIDE) & rates["rate"].notna()]


def between(rates: pd.DataFrame, first: int, last: int) -> pd.DataFrame:
    """The quarters with a rate that end in these months."""
    return rates[rates["month"].between(first, last) & rates["rate"].notna()]


def pooled_rate(rates: pd.DataFrame) -> float:
    """Dollars recovered over dollars charged off."""
    return float(rates["recoveries"].sum() / rates["charge_offs"].sum())


def averages(rates: pd.DataFrame, settings: RecoveryModelSettings) -> pd.DataFrame:
    """Table 2b. A period or an issuer with no rates has no row."""
    periods = {name: between(rates, *period.bounds) for name, period in settings.stress_periods.items()}
    lines = []
    for period, rows in ({WINDOW: in_window(rates)} | periods).items():
        groups = list(rows.groupby("issuer"))
        for issuer, own in groups + [(TOGETHER, rows)] * (len(groups) > 1):
            span = months.end(own["month"].min()), months.end(own["month"].max())
            lines.append(
                (period, issuer, *span, own["month"].nunique(), own["rate"].mean(), pooled_rate(own))
            )
    columns = ["period", "issuer", "first_quarter", "last_quarter", "quarters", "mean_rate", "pooled_rate"]
    return pd.DataFrame(lines, columns=columns)
