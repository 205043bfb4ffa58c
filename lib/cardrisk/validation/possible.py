"""Figures that no book can give. A run stops on one, since something before it has gone wrong."""

import numpy as np
import pandas as pd

from cardrisk.errors import FitError

SHARE, AMOUNT = (0.0, 1.0), (0.0, np.inf)
#: Spending and interest let a book lose more than it starts with, but not three times that in nine quarters.
POSSIBLE = {
    "allowance": {"allowance_rate": SHARE, "allowance": AMOUNT},
    "ifrs9": dict.fromkeys(("ead", "ecl", "ecl_drawn", "ecl_undrawn"), AMOUNT),
    "scenario_losses": {"default_rate": SHARE, "net_loss": AMOUNT, "balance": AMOUNT},
    "scenario_summary": {"nine_quarter_loss_rate": (-1.0, 3.0), "net_loss": AMOUNT},
    "quarterly_losses": dict.fromkeys(("balance", "charge_offs", "recoveries"), AMOUNT),
    "monthly_forecast": dict.fromkeys(
        ("accounts", "balance", "late_30", "charge_offs", "recoveries"), AMOUNT
    ),
    "capital_plan": {"closing_balance": AMOUNT, "provision": (-np.inf, np.inf)},
    "vintage_losses": {"cumulative_charge_offs": AMOUNT},
    "net_loss_distribution": {"var": (-1.0, np.inf), "expected_shortfall": (-1.0, np.inf)},
    "default_rate_distribution": {"var": SHARE, "expected_shortfall": SHARE},
    "capital": {"pd": SHARE, "k": (0.0, 2.0), "capital": AMOUNT},
}
#: These are empty where there is nothing to divide by, or the horizon is short.
MAY_BE_EMPTY = ("default_rate", "nine_quarter_loss_rate", "pd", "k")
ROUNDING = 1e-6


def require_possible(name: str, table: pd.DataFrame) -> None:
    for column, (low, high) in POSSIBLE.get(name, {}).items():
        values = table[column].dropna() if column in MAY_BE_EMPTY else table[column]
        wrong = values[~(values.between(low - ROUNDING, high + ROUNDING) & np.isfinite(values))]
        if len(wrong):
            raise FitError(
                f"{name}.csv would give {wrong.iloc[0]:.4g} as {column}, which is impossible, so it was not written. "
                "Check the units of the amounts, the scenarios' levels, and the fitted models."
            )
