"""Pay-down curves: the share of today's balance that is still owed, by today's state."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk.errors import FitError
from cardrisk.panels.states import LIVE, ON_BOOK

OWN, POOLED, EXTRAPOLATED, FIXED = "own defaults", "all states' defaults", "extrapolated", "fixed rate"


@dataclass(frozen=True)
class Paydown:
    #: By state and `periods` ahead: the `unpaid_share` of the accounts that default then, and its `basis`.
    at_default: pd.DataFrame
    #: By state: the months that the average dollar of all accounts stays on the book.
    life: dict[str, float]
    #: The part of the charge-off share that today's balance bears.
    principal_part: float = 1.0

    @classmethod
    def fixed(
        cls, rate: float, period_months: int, periods: int, life_months: int, months_to_default: int
    ) -> "Paydown":
        """An account that defaults has missed its last `months_to_default` payments."""
        payments = np.maximum(np.arange(1, period_months * periods + 1) - months_to_default, 0)
        shares = ((1 - rate) ** payments).reshape(periods, period_months).mean(axis=1)
        curves = pd.concat([_curve(state, shares, FIXED) for state in LIVE], ignore_index=True)
        return cls(curves, dict.fromkeys(ON_BOOK, float(((1 - rate) ** np.arange(life_months)).sum())))

    @classmethod
    def observed(
        cls,
        defaulted: pd.DataFrame,
        everyone: pd.DataFrame | None,
        periods: int,
        life_months: int,
        min_defaults: int,
    ) -> "Paydown":
        """From the sums of `payments`. Defaulters pay far less than others, so have their own curve.

        Without `everyone` the average life is unknown.
        """
        pooled = _shares(defaulted, min_defaults)
        if pooled.empty:
            raise FitError(
                f"Pay-down cannot be measured: no period has {min_defaults} defaults with a balance."
            )
        curves, life = [], dict.fromkeys(ON_BOOK, np.nan)
        for state in LIVE:
            own = _shares(defaulted[defaulted["from_state"] == state], min_defaults)
            curves.append(_filled(state, own, pooled, periods))
        if everyone is not None:
            for state in ON_BOOK:
                rows = everyone[(everyone["from_state"] == state) & (everyone["before"] > 0)]
                life[state] = average_life(rows if len(rows) else everyone, life_months)
        return cls(pd.concat(curves, ignore_index=True), life)

    def shares(self, states: pd.Series) -> np.ndarray:
        """An array of these states by periods."""
        return self.at_default.pivot_table("unpaid_share", "from_state", "steps").loc[states].to_numpy()


def _curve(state: str, shares: np.ndarray, basis: str | np.ndarray) -> pd.DataFrame:
    periods = np.arange(1, len(shares) + 1)
    return pd.DataFrame({"from_state": state, "steps": periods, "unpaid_share": shares, "basis": basis})


def _shares(defaulted: pd.DataFrame, min_defaults: int) -> pd.Series:
    sums = defaulted.groupby("steps")[["defaults", "balance", "unpaid"]].sum()
    return (sums["unpaid"] / sums["balance"])[sums["defaults"] >= min_defaults]


def _filled(state: str, own: pd.Series, pooled: pd.Series, periods: int) -> pd.DataFrame:
    """A state's own curve as far as it goes. From there it falls as that of all states does."""
    ahead = np.arange(1, periods + 1)
    shares = _extended(pooled, ahead)
    if len(own):
        last = own.index[-1]
        anchor = _extended(pooled, np.array([last]))[0]
        scaled = shares * (own[last] / anchor if anchor > 0 else 1)
        within = np.interp(ahead, own.index, own)
        shares = np.select([ahead < own.index[0], ahead <= last], [shares, within], np.minimum(scaled, 1))
    known = [np.isin(ahead, own.index), ahead <= pooled.index[-1]]
    return _curve(state, shares, np.select(known, [OWN, POOLED], EXTRAPOLATED))


def _extended(curve: pd.Series, at: np.ndarray) -> np.ndarray:
    """Past its end, a curve falls at the rate of its second half."""
    last, end = curve.index[-1], curve.iloc[-1]
    times, values = [0, *curve.index], [1.0, *curve]
    half = np.interp(last // 2, times, values)
    decay = min(end / half, 1) ** (1 / (last - last // 2)) if half > 0 else 0.0
    return np.interp(at, times, values) * decay ** np.maximum(at - last, 0)


def average_life(rows: pd.DataFrame, life_months: int) -> float:
    """Each report's ratio is over the accounts still seen, so those that vanish do not pass for repaid."""
    sums = rows.groupby("months")[["before", "unpaid"]].sum().query("before > 0")
    if sums.empty:
        return np.nan
    return float(_extended((sums["unpaid"] / sums["before"]).cumprod(), np.arange(life_months)).sum())
