"""Tell year-to-date amounts from flows. Taking one for the other would still give plausible recovery rates."""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd

from cardrisk.errors import DataError, some_of

log = logging.getLogger(__name__)

_SETTING = "recoveries.year_to_date"
# The fewest pairs of consecutive periods that show a pattern.
_ENOUGH = 3
# Below this share of the amounts, an issuer's are too erratic to show one.
_SIZEABLE = 0.01


def check_basis(reported: Mapping[str, pd.DataFrame], period: int, year_to_date: bool | None) -> None:
    """Each issuer's frame has a column per amount, and is indexed by months that are `period` apart."""
    odd: dict[str, list[str]] = {}
    contrary, kind = (_are_flows, "flows") if year_to_date else (_are_cumulative, "year-to-date amounts")
    for name in next(iter(reported.values())):
        growth = {issuer: _growth(reported[issuer][name], period) for issuer in _sizeable(reported, name)}
        _check(f"The {name}", pd.concat(growth.values()), period, year_to_date)
        odd[name] = [issuer for issuer, own in growth.items() if len(reported) > 1 and contrary(own, period)]
    # One issuer's few amounts can take either shape by chance, so they only raise a doubt.
    if subjects := [f"{name} of {some_of(issuers)}" for name, issuers in odd.items() if issuers]:
        log.warning(
            "The %s look like %s, but are not read that way. Check %s.",
            " and the ".join(subjects),
            kind,
            _SETTING,
        )


def _sizeable(reported: Mapping[str, pd.DataFrame], name: str) -> list[str]:
    """The issuers that show the basis: all of them, unless the large ones hold most of the amounts."""
    sizes = pd.Series({issuer: own[name].abs().sum() for issuer, own in reported.items()})
    large = sizes[sizes >= _SIZEABLE * sizes.sum()]
    return list(large.index if large.sum() > sizes.sum() / 2 else sizes.index)


def _check(subject: str, growth: pd.Series, period: int, year_to_date: bool | None) -> None:
    if year_to_date:
        if _are_flows(growth, period):
            raise DataError(
                f"{subject} do not add up through each calendar year, but {_SETTING} is true. "
                "Set it to false if they are each period's own flows."
            )
    elif _are_cumulative(growth, period):
        if year_to_date is None:
            raise DataError(
                f"{subject} climb through each year, like year-to-date amounts. Set {_SETTING} to true if they "
                "add up from January, or to false if they are each period's own flows."
            )
        log.warning(
            "%s look year to date, but are read as each period's own amounts, because %s is false. Set it to true "
            "if they add up from January.",
            subject,
            _SETTING,
        )
    elif year_to_date is None and len(growth):
        if any(_are_cumulative(growth, period, first) for first in range(1 + period, 13, period)):
            raise DataError(
                f"{subject} seem to add up through a fiscal year that does not start in January. "
                f"Give each period's own flows, and set {_SETTING} to false."
            )
        within = growth[_place(growth, period) > 1]
        if len(within) and (within > 0).all():
            log.warning(
                "%s never fall within a year, so they may be year to date. They are read as each period's own "
                "amounts. Set %s to say which they are.",
                subject,
                _SETTING,
            )


def _growth(amounts: pd.Series, period: int) -> pd.Series:
    """The log change from the period before, where both amounts are positive."""
    logs = np.log(amounts[amounts > 0])
    return (logs - logs.set_axis(logs.index + period)).dropna()


def _place(growth: pd.Series, period: int, first_month: int = 1) -> np.ndarray:
    """Each period's number in its year, from 1."""
    return (growth.index.to_numpy(int) - first_month) % 12 // period + 1


def _misfit(growth: pd.Series, period: int, first_month: int = 1) -> float:
    """The distance from a steady flow's year-to-date growth, 2/1, 3/2, 4/3 and then 1/4."""
    place = _place(growth, period, first_month)
    expected = np.log(place / np.where(place == 1, 12 // period, place - 1))
    return float((growth - expected).abs().sum())


def _falls_often(growth: pd.Series, period: int, first_month: int = 1) -> bool:
    """A restatement explains a rare fall within a year, and no more."""
    falls = growth[_place(growth, period, first_month) > 1] < 0
    return bool(falls.sum() > max(1, len(falls) / 4))


def _are_cumulative(growth: pd.Series, period: int, first_month: int = 1) -> bool:
    enough = _ENOUGH if first_month == 1 else 24 // period - 1
    if len(growth) < enough or _falls_often(growth, period, first_month):
        return False
    return _misfit(growth, period, first_month) < 0.6 * float(growth.abs().sum())


def _are_flows(growth: pd.Series, period: int) -> bool:
    steady = len(growth) >= _ENOUGH and growth.abs().sum() < 0.6 * _misfit(growth, period)
    return bool(steady) or _falls_often(growth, period)
