"""The allowance of today's book: its losses under each scenario, with what they assume and reasons for doubt."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cardrisk.allowance.basis import Basis
from cardrisk.allowance.fit import Repayments, fit_paydown
from cardrisk.allowance.losses import (
    Reversion,
    allowance_tables,
    lifetime_losses,
    principal_book,
)
from cardrisk.allowance.paydown import EXTRAPOLATED, Paydown
from cardrisk.notes import SHORT_HISTORY
from cardrisk.projection.prepare import periods_for

log = logging.getLogger(__name__)

#: Shares of the allowance above which its extrapolated part, and its last year, are reasons for doubt.
MUCH_EXTRAPOLATED, MUCH_IN_LAST_YEAR = 0.2, 0.05
RULES = {
    "fifo": "each payment retires the oldest debt first (FIFO)",
    "lifo": "payments cover new spending and interest first (LIFO)",
    "fixed": "a fixed share of it is repaid each month",
}


@dataclass(frozen=True)
class Allowance:
    #: By scenario: in all, by state and score band, and on the finest cross of the segments. The last is `weighted`.
    scenarios: pd.DataFrame
    segments: pd.DataFrame
    cells: pd.DataFrame
    #: By state and `months` ahead: the `unpaid_share` of the accounts that default then, and its `basis`.
    paydown: pd.DataFrame


def estimate_allowance(basis: Basis, repaid: Repayments) -> Allowance:
    weights, panel, life = basis.weights, basis.models.transition.panel, basis.settings.life_months
    book = principal_book(basis.cells, basis.experience, basis.models, basis.origin, life, repaid.curves)
    paydown = fit_paydown(repaid, basis.settings, panel, basis.models.lgd, life)
    segments, loss = lifetime_losses(book, basis.paths, basis.reversion, paydown, life)
    losses = basis.by_scenario(loss)
    _note(repaid.rule, basis.reversion, paydown.principal_part)
    weighted = sum(weight * losses[name] for name, weight in weights.items())
    _warn_of_tail(paydown, np.sum(weighted, axis=0), panel.step_months)
    shares = paydown.at_default.assign(months=paydown.at_default["steps"] * panel.step_months)
    return Allowance(
        *allowance_tables(segments, losses, weights),
        shares[["from_state", "months", "unpaid_share", "basis"]],
    )


def _note(rule: str, reversion: Reversion, principal: float) -> None:
    log.info(
        "The allowance covers today's balance of the whole book, undiscounted, as %s. Scenarios hold "
        "for %d months, and then revert to the long-run mean %s.",
        RULES[rule],
        reversion.forecast_months,
        f"over {reversion.months} months" if reversion.months else "at once",
    )
    if principal < 1:
        log.info(
            "The allowance takes %.1f%% of LGD. The rest of a charge-off comes from changes in the balance after "
            "default, such as interest that is billed then, and is no part of today's balance.",
            100 * principal,
        )


def _warn_of_tail(paydown: Paydown, by_period: np.ndarray, period_months: int) -> None:
    if not by_period.sum() > 0:
        return
    share, points = by_period / by_period.sum(), paydown.at_default
    extrapolated = share[points.loc[points["basis"] == EXTRAPOLATED, "steps"].unique() - 1].sum()
    if extrapolated > MUCH_EXTRAPOLATED:
        log.warning(
            "%.0f%% of the allowance is for defaults so far ahead that the data cannot show how much of today's "
            "balance is still owed by then. It rests on an extrapolated curve, so compare it with "
            "allowance.paydown: fixed.",
            100 * extrapolated,
            extra=SHORT_HISTORY.of("how defaulters pay down"),
        )
    if (late := share[-periods_for(12, period_months) :].sum()) > MUCH_IN_LAST_YEAR:
        log.warning(
            "%.0f%% of the allowance falls in the last year that is projected, so later losses are probably being "
            "missed. Raise allowance.life_months.",
            100 * late,
        )
