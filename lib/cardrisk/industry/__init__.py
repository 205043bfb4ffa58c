"""The US card industry's history and stress tests, and the national unemployment rate. All are real, public data.

`cards.csv` covers the card loans of all US commercial banks, seasonally adjusted. Its source is the Board of Governors
of the Federal Reserve System: the series CORCCACBS and DRCCLACBS on FRED. `unemployment.csv` is the series UNRATE of
the US Bureau of Labor Statistics, also from FRED. `stress_tests.csv` holds the card loss rates that the Board has
published from its supervisory stress tests, each with the publication that it is from.
"""

from importlib.resources import files

import pandas as pd

from cardrisk import months


def _read(name: str) -> pd.DataFrame:
    """The package may be a zip file, as it is under spark-submit."""
    with (files(__name__) / name).open("rb") as file:
        return pd.read_csv(file)


def _quarterly(column: str) -> pd.Series:
    table = _read("cards.csv")
    ends = [12 * int(quarter[:4]) + 3 * int(quarter[-1]) for quarter in table["quarter"]]
    return pd.Series(table[column].to_numpy(), ends)


def charge_off_rates() -> pd.Series:
    """Net charge-offs in percent of average loans, annualised, by the index of each quarter's last month."""
    return _quarterly("net_charge_off_rate_pct")


def delinquency_rates() -> pd.Series:
    """Likewise, loans 30 or more days late or not accruing, in percent of closing loans. They start in 1991."""
    return _quarterly("delinquency_rate_pct")


def stress_tests() -> pd.DataFrame:
    """By `portfolio` and `scenario`: the `nine_quarter_loss_rate_pct`, its `denominator` and its `source`."""
    return _read("stress_tests.csv")


def unemployment() -> pd.Series:
    """The rate in percent, by month index. October 2025 had no survey, and takes the mean of its neighbours."""
    table = _read("unemployment.csv")
    return pd.Series(
        table["unemployment_rate_pct"].to_numpy(), table["month"].map(months.index).to_numpy()
    ).interpolate()
