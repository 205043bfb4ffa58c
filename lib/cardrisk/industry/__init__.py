"""The history of the US card industry and the national unemployment rate. Both are real, public data.

`cards.csv` covers the card loans of all US commercial banks, seasonally adjusted. Its source is the Board of Governors
of the Federal Reserve System: the series CORCCACBS and DRCCLACBS on FRED. `unemployment.csv` is the series UNRATE of
the US Bureau of Labor Statistics, also from FRED.
"""

from importlib.resources import files

import pandas as pd

from cardrisk import months


def _read(name: str) -> pd.DataFrame:
    """The package may be a zip file, as it is under spark-submit."""
    with (files(__name__) / name).open("rb") as file:
        return pd.read_csv(file)


def charge_off_rates() -> pd.Series:
    """Net charge-offs in percent of average loans, annualised, by the index of each quarter's last month."""
    table = _read("cards.csv")
    ends = [12 * int(quarter[:4]) + 3 * int(quarter[-1]) for quarter in table["quarter"]]
    return pd.Series(table["net_charge_off_rate_pct"].to_numpy(), ends)


def unemployment() -> pd.Series:
    """The rate in percent, by month index. October 2025 had no survey, and takes the mean of its neighbours."""
    table = _read("unemployment.csv")
    return pd.Series(
        table["unemployment_rate_pct"].to_numpy(), table["month"].map(months.index).to_numpy()
    ).interpolate()
