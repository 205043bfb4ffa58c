"""The real US unemployment rate, the interest rate, and made-up regions around the nation."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from cardrisk import industry, months
from cardrisk.synthetic.eras import CRISIS, Era, era_named

NATION = "US"

# 2009Q4 to 2010Q4, where macrodata has ended: the Bureau of Labor Statistics' unemployment rate and the
# three-month Treasury bill rate, as printed in the Federal Reserve's historic stress-test table of 2026.
_PUBLISHED = {"unemp": [9.9, 9.8, 9.6, 9.5, 9.5], "tbilrate": [0.1, 0.1, 0.1, 0.2, 0.1]}
# After 2010 the interest rate is made up: straight lines between these turns, which are roughly the real ones.
_RATE_TURNS = {
    "2015-11": 0.1,
    "2019-03": 2.5,
    "2020-02": 1.5,
    "2020-04": 0.1,
    "2022-01": 0.1,
    "2023-06": 5.25,
    "2024-07": 5.25,
    "2025-12": 3.75,
}


class Region(NamedTuple):
    share: float  # of households
    calm: float  # unemployment when the nation's is 5%
    sensitivity: float  # elasticity to the national rate
    lag: int  # months behind the nation
    cycle: int  # months in one local boom and bust


REGIONS = {
    "Amber Coast": Region(0.18, 5.2, 1.25, -3, 83),
    "Birch Hollow": Region(0.09, 4.0, 0.70, 3, 59),
    "Copper Flats": Region(0.11, 4.6, 1.45, -2, 101),
    "Dune Reach": Region(0.10, 5.6, 0.90, 1, 47),
    "Elder Plains": Region(0.08, 3.7, 0.55, 4, 71),
    "Fog Harbor": Region(0.17, 4.8, 0.90, 1, 113),
    "Granite Lakes": Region(0.14, 6.2, 1.05, -1, 67),
    "Heron Delta": Region(0.13, 5.0, 0.95, 2, 89),
}


def macro(*, era: str = "crisis") -> pd.DataFrame:
    """Monthly `unemployment` in percent by `date` and `region`. Only region 'US' is real.

    Args:
        era: "crisis" for 1959 to 2010, or "present" for 1980 to 2025.

    >>> print(synthetic.macro().query("region == 'US'").set_index("date")["unemployment"]["2009-06-30"])
    9.33
    """
    table = (
        unemployment(era_named(era)).reset_index().melt("date", var_name="region", value_name="unemployment")
    )
    return table.sort_values(["date", "region"], ignore_index=True)


def interest_rate(*, era: str = "crisis") -> pd.DataFrame:
    """The US three-month Treasury bill rate in percent, by month-end `date`, from 1959 to the era's end.

    It is real up to 2010, and a made-up likeness from then on.

    Args:
        era: "crisis" ends with 2010, and "present" with 2025.

    >>> synthetic.interest_rate(era="present")["date"].max().year
    2025
    """
    real = _monthly("tbilrate")
    turns = pd.Series({pd.Timestamp(months.end(months.index(at))): rate for at, rate in _RATE_TURNS.items()})
    dates = pd.date_range(real.index[0], months.end(era_named(era).last), freq="ME", name="date")
    return (
        pd.concat([real, turns]).reindex(dates).interpolate().round(2).rename("interest_rate").reset_index()
    )


def unemployment(era: Era) -> pd.DataFrame:
    """Unemployment by month end, with one column for the nation and one for each region."""
    if era == CRISIS:
        nation, regions = _monthly("unemp"), REGIONS
    else:
        nation = industry.unemployment().loc[: era.last]
        nation.index = pd.date_range(months.end(nation.index[0]), periods=len(nation), freq="ME", name="date")
        # The pandemic reached every region in the same month.
        regions = {name: region._replace(lag=0) for name, region in REGIONS.items()}
    rates = {name: _regional(nation.to_numpy(), region) for name, region in regions.items()}
    return pd.DataFrame({NATION: nation, **rates}).round(2)


def _monthly(series: str) -> pd.Series:
    """A quarterly series placed on each quarter's middle month and joined by straight lines."""
    quarterly = np.append(macrodata.load_pandas().data[series], _PUBLISHED[series])
    month = np.arange(3 * len(quarterly))
    dates = pd.date_range("1959-01-31", periods=len(month), freq="ME", name="date")
    return pd.Series(np.interp(month, month[1::3], quarterly), dates)


def _regional(nation: np.ndarray, region: Region) -> np.ndarray:
    month = np.arange(len(nation))
    shifted = np.interp(month - region.lag, month, nation)
    local = 1 + 0.06 * np.sin(2 * np.pi * month / region.cycle)
    return region.calm * (shifted / 5) ** region.sensitivity * local
