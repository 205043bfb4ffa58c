"""The two ways in which a projection gets balances: from credit lines, or by the paper's balance ratios."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.panels.states import LIVE, STATES
from cardrisk.projection.cells import SUMS
from cardrisk.projection.factors import Factors


@dataclass(frozen=True)
class Amounts:
    """The amount that moves through the graph beside the accounts."""

    #: By cell: how much of it there is today.
    today: np.ndarray
    #: Rows of the odds by outcomes: the odds of a unit of it, over those of an account.
    relative_odds: np.ndarray | float
    #: What each transition multiplies it by.
    ratios: Factors
    #: Groups by live states by outcomes: what an account with no balance has of it one period later.
    from_zero: np.ndarray


def from_zero(cells: pd.DataFrame, group: np.ndarray, model: BalanceRatioModel) -> np.ndarray:
    """A share of the mean limit: that of the group's accounts with no balance today, or else of all of them."""
    everyone, idle = (cells[SUMS].mul(rows, axis=0).groupby(group).sum() for rows in (1, cells["idle"] * 1))
    sums = idle.where(idle["accounts"] > 0, everyone)
    limit, unknown = sums["limits"] / sums["accounts"], 1 - sums["limited"] / sums["accounts"]
    found = [[model.find(state, outcome) for outcome in STATES] for state in LIVE]
    share, amount = (
        np.array([[getattr(r, name) for r in row] for row in found])
        for name in ("limit_share", "amount_from_zero")
    )
    return np.multiply.outer(limit.to_numpy(), share) + np.multiply.outer(unknown.to_numpy(), amount)
