"""How far the rounding of the printed coefficients leaves the losses in doubt.

The model is run again under many sets of coefficients that all round to the printed ones. To keep that cheap it is run
on cells of like accounts, and gives each set's losses as a multiple of the cells' own losses as printed.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from cardrisk.challengers.federal_reserve.equations import Equation, equations, printed
from cardrisk.challengers.federal_reserve.model import DEFAULTED, FLAGS, Model, utilization

DRAWS = 2048
#: So many cells are run at a time, to bound the memory.
AT_ONCE = 250
#: The band holds the middle 95% of the draws.
TAILS = (0.025, 0.975)
#: Rounding matters most through the limit, so its bands are the finest.
LIMITS = (500, 750, 1000, 1500, 2000, 3000, 4000, 5000, 6000, 7000, 8500, 10_000, 12_000, 20_000, 50_000)
SCORES, USES = (620, 680, 740), (0, 0.25, 0.6)
#: The first axis is the cycles past due, and after them the inactive accounts that are current.
SHAPE = DEFAULTED + 2, len(LIMITS) + 1, len(SCORES) + 1, len(USES) + 1
MEANS = ["balance", "credit_limit", "score", "age_months", "cycles", "active_in_12_months", *FLAGS.values()]
SIZE = int(np.prod(SHAPE)) * (len(MEANS) + 1)


def cell_sums(accounts: pd.DataFrame) -> np.ndarray:
    """For each cell of `accounts.filled`, their number and then the sums of `MEANS`."""
    status = np.where(accounts["active_in_12_months"] > 0, accounts["cycles"], DEFAULTED + 1).astype(int)
    bands = map(
        np.searchsorted,
        (LIMITS, SCORES, USES),
        (accounts["credit_limit"], accounts["score"], utilization(accounts)),
    )
    cell = np.ravel_multi_index((status, *bands), SHAPE)
    return np.column_stack(
        [np.bincount(cell, accounts[name], int(np.prod(SHAPE))) for name in ["count", *MEANS]]
    )


@cache
def _drawn() -> dict[str, Equation]:
    """The printed coefficients first. In the other sets each is anywhere in its interval, whatever the rest are."""
    from scipy.stats import qmc

    table = printed()
    # Sobol points are most even in their first dimensions, so those go to the errors that matter most.
    weight = table["rounding"] * table["term"].str.startswith("Credit Limit")
    weight *= 1 + table["equation"].str.contains("current_(?:active_)?(?:medium|long)")
    dimension = weight.rank(method="first", ascending=False).astype(int) - 1
    points = qmc.Sobol(len(table), scramble=False).random(DRAWS).T[dimension] + 0.5 / DRAWS
    errors = np.pad(2 * points - 1, [(0, 0), (1, 0)])
    return equations(table[["coefficient"]].to_numpy() + table[["rounding"]].to_numpy() * errors)


def bands(model: Model, sums: np.ndarray, exact: np.ndarray, spans: list[int]) -> np.ndarray:
    """The band of the losses of the first so many quarters, as spans by low and high by scenarios.

    `exact` has the accounts' own losses, as scenarios by quarters. The cells are all put in the last region.
    """
    used = sums[sums[:, 0] > 0]
    cells = pd.DataFrame(used[:, 1:] / used[:, :1], columns=MEANS).assign(count=used[:, 0], place=-1)
    run = partial(replace(model, equations=_drawn()).losses, quarters=max(spans))
    parts = [run(cells[at : at + AT_ONCE])[0] for at in range(0, len(cells), AT_ONCE)]
    losses = np.sum(parts, axis=0).cumsum(axis=1)
    found = []
    for span in spans:
        own, drawn = losses[:, span - 1, :1], losses[:, span - 1, 1:]
        scale = np.divide(exact[:, :span].sum(1, keepdims=True), own, out=np.ones_like(own), where=own > 0)
        found.append(np.quantile(scale * drawn, TAILS, axis=1))
    return np.array(found)
