"""What a projection is judged on: its miss out of time, and whether a worse economy raises its losses."""

import logging
import math
from collections.abc import Mapping

import pandas as pd
from pydantic import BaseModel

from cardrisk.errors import some_of
from cardrisk.projection.backtest import UP_TO_START
from cardrisk.projection.stress import NEGLIGIBLE
from cardrisk.scenarios.paths import Paths
from cardrisk.scenarios.regions import unemployment_name

log = logging.getLogger(__name__)

#: A worse economy may dip under the baseline's unemployment, by up to this share of what it spends above it.
DIP = 0.5
#: The variance of a default's balance over its squared mean. An exponential distribution has this.
BALANCE_DISPERSION = 1.0


class Evidence(BaseModel):
    """The back-test and the scenarios each set their own fields, and leave the other's unset."""

    #: Projected over actual, out of time: the cumulative gross loss, and the ending balance.
    losses: float | None = None
    balance: float | None = None
    #: How many accounts really defaulted, and the months that were projected.
    defaults: float | None = None
    span: str | None = None
    #: Why a ratio is lacking.
    untested: str | None = None
    #: The worse economy whose net loss is furthest under the baseline's, and the one over the other.
    wrong_sign: str | None = None
    wrong_sign_ratio: float | None = None

    def __or__(self, later: "Evidence") -> "Evidence":
        return self.model_copy(update=later.model_dump(exclude_none=True))

    @property
    def sampling_margin(self) -> float:
        """Two standard errors of the log of actual losses: a Poisson count of defaults, of uneven balances."""
        return 2 * math.sqrt((1 + BALANCE_DISPERSION) / self.defaults) if self.defaults else 0.0


def out_of_time(test: pd.DataFrame, why_not: str | None) -> Evidence:
    """From the last period of a `backtest`. `why_not` is the reason to give if it has no fit up to the start."""
    if (rows := test[test["fit"] == UP_TO_START]).empty:
        return Evidence(losses=None, balance=None, defaults=None, span=None, untested=why_not)
    last = rows.iloc[-1]
    losses, balance = (
        last[f"projected_{name}"] / last[f"actual_{name}"] if last[f"actual_{name}"] > 0 else None
        for name in ("gross_loss", "balance")
    )
    lacking = "No balance defaulted" if losses is None else "No balance was left" if balance is None else None
    return Evidence(
        losses=losses,
        balance=balance,
        defaults=last["actual_defaults"],
        span=f"{str(last['start'])[:7]} to {str(last['period_end'])[:7]}",
        untested=lacking and f"{lacking} in those months.",
    )


def wrong_signs(scenarios: Mapping[str, Paths], summary: pd.DataFrame, origin: int) -> dict[str, float]:
    """The worse economies that lose less than the first scenario, by the `summary` of `project`, and their ratios."""
    (first, baseline), losses = next(iter(scenarios.items())), summary.set_index("scenario")["net_loss"]
    ahead = range(origin + 1, origin + 1 + int(summary["horizon_months"].iloc[0]))
    return {
        name: losses[name] / losses[first]
        for name, paths in scenarios.items()
        if _is_worse(paths, baseline, ahead) and 0 <= losses[name] < (1 - NEGLIGIBLE) * losses[first]
    }


def direction(scenarios: Mapping[str, Paths], summary: pd.DataFrame, origin: int) -> Evidence:
    """The worst of the `wrong_signs`, with a warning."""
    if wrong := wrong_signs(scenarios, summary, origin):
        log.warning(
            "Unemployment is higher under %s than in the baseline, yet the net loss is lower, so do not use it as "
            "a stress test. Check the signs of the macro terms. loss_attribution.csv shows which model is the "
            "cause.",
            some_of(list(wrong)),
        )
    worst = min(wrong, key=wrong.__getitem__, default=None)
    return Evidence(wrong_sign=worst, wrong_sign_ratio=wrong[worst] if worst else None)


def _is_worse(paths: Paths, baseline: Paths, ahead: range) -> bool:
    if (series := unemployment_name(baseline)) is None:
        return False
    months = slice(ahead.start - baseline.first_month, ahead.stop - baseline.first_month)
    gap = (paths.national(series) - baseline.national(series))[0, months]
    return bool(gap.max() > 1e-9 and -gap[gap < 0].sum() <= DIP * gap[gap > 0].sum())
