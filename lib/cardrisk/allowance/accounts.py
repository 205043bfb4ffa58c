"""The booked allowance, shared out over the accounts on the book."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.allowance.basis import Basis
from cardrisk.allowance.cents import GROUP, in_cents
from cardrisk.allowance.fit import Repayments, fit_paydown
from cardrisk.allowance.losses import on_principal, principal_book, reverted, within_life
from cardrisk.errors import UnavailableError
from cardrisk.frames import joined
from cardrisk.notes import quietly
from cardrisk.panels.spark_rows import owed
from cardrisk.panels.standings import LATE
from cardrisk.panels.states import LIVE
from cardrisk.projection.cells import book_cells, cell_number
from cardrisk.projection.defaulted.accounts import COURSE
from cardrisk.projection.factors import distinct
from cardrisk.projection.flows import STOCKS, Flows
from cardrisk.tidy import SEGMENT, segment_keys

COLUMNS = [
    "account_id",
    "as_of",
    "balance",
    "allowance",
    "overlay",
    "expected_recoveries",
    "adjusted_allowance",
]
#: Recoveries go by an account's allowance plus this, so that accounts share them equally if none has any.
TRIFLE = 1e-12


def account_allowance(
    accounts: DataFrame, basis: Basis, repaid: Repayments, overlay: Column, booked: pd.DataFrame
) -> DataFrame:
    """A row for each of the `book_accounts`, in whole cents that add up to `booked`, the weighted `booked_cells`.

    `overlay` is from `overlay_shares`.
    """
    keys, totals = segment_keys(accounts.columns), booked.sum(numeric_only=True)
    with quietly():
        rows = accounts.withColumn("_cell", cell_number(accounts, basis.models.grid, []))
        cells = book_cells(rows, basis.models.grid, by=["_cell"])
        rates = pd.DataFrame(
            {"_cell": cells.pop("_cell"), "_rate": loss_rates(replace(basis, cells=cells), repaid)}
        )
    found = rates["_rate"] @ cells["balance"]
    if not np.isclose(found, totals["allowance"], rtol=1e-7, atol=1e-4):
        raise UnavailableError(
            f"The accounts' losses add up to {found:,.2f}, and not to the allowance of {totals['allowance']:,.2f}."
        )
    rates["_rate"] *= totals["allowance"] / found if found else 1
    weighted = cells[keys].assign(weight=rates["_rate"] * cells["balance"] + TRIFLE * cells["accounts"])
    rates["_recovered"], rates[GROUP] = _recovery_rates(weighted, booked, keys), _rank(cells, keys)
    balance = owed(accounts.columns)
    exact = joined(rows, rows.sparkSession.createDataFrame(rates), ["_cell"]).select(
        *COLUMNS[:2],
        GROUP,
        *keys,
        balance.alias("balance"),
        (F.col("_rate") * balance).alias("allowance"),
        overlay.alias("overlay"),
        (F.col("_recovered") * (F.col("_rate") * balance + TRIFLE)).alias("expected_recoveries"),
    )
    cents = {name: F.col(name) for name in COLUMNS[3:-1]}
    cents["adjusted_allowance"] = cents["allowance"] + cents["overlay"] - cents["expected_recoveries"]
    # A segment that is named as one of the table's own columns keeps its prefix.
    levels = (
        F.col(key).alias(key if (name := key.removeprefix(SEGMENT)) in COLUMNS else name) for key in keys
    )
    return in_cents(exact, _total_cents(totals)).select(
        *COLUMNS[:3], *((value.cast("double") / 100).alias(name) for name, value in cents.items()), *levels
    )


def loss_rates(basis: Basis, repaid: Repayments) -> np.ndarray:
    """What each cell loses over its life for each dollar of today's balance, weighted over the scenarios."""
    # Numba is slow to import.
    from cardrisk.projection.backward import expected_costs

    life, models = basis.settings.life_months, basis.models
    book = principal_book(basis.cells, basis.experience, models, basis.origin, life, repaid.curves)
    paydown = fit_paydown(repaid, basis.settings, models.transition.panel, models.lgd, life)
    live, (paths, severity) = book.live, reverted(book, basis.paths, basis.reversion)
    economy = live.economy(paths, live.period_ends)
    downturn = live.downturn_weight(paths, live.period_ends, economy)
    # The allowance's own rules value a dollar of each state that defaults in each period, and a dollar on each curve.
    curves, curve = distinct(book.defaulted.cells, COURSE)
    ones = np.ones((len(LIVE), live.periods + 1, len(paths)))
    dollars = Flows(
        pd.DataFrame({"from_state": LIVE, "curve": "", "relative_hazard": 1.0}),
        accounts=ones[:, 1:],
        balance=ones,
        late=np.zeros((*ones.shape[:2], len(LATE), len(paths))),
        entered=np.zeros((len(LIVE), live.periods, len(STOCKS))),
        defaults_by_bucket=ones[:, 1:, None],
        ead_by_bucket=ones[:, 1:, None],
        redefault_multiplier=live._redefault_multiplier(paths, economy),
    )
    unit = replace(book, defaulted=replace(book.defaulted, cells=curves.assign(balance=1.0)))
    lost = on_principal(unit, dollars, severity, paydown).net_loss * within_life(book, life)[:, None]
    costs, of_curves = lost[: len(LIVE)], lost[len(LIVE) :].sum(axis=1)
    rates, is_live = np.zeros(len(basis.cells)), basis.cells["from_state"].isin(LIVE).to_numpy()
    for name, path in basis.by_scenario(np.arange(len(paths))).items():
        if weight := basis.weights[name]:
            own = expected_costs(live, np.full(len(live.cells), path), economy, downturn, costs)
            rates[is_live] += weight * own * live.relative_shares(live.cells)
            rates[~is_live] += weight * of_curves[curve, path]
    return rates


def _recovery_rates(cells: pd.DataFrame, booked: pd.DataFrame, keys: Sequence[str]) -> np.ndarray:
    """Each cell's expected recoveries for each unit of its `weight`.

    Recoveries stay within their levels. Where those have no account left, the last segment is dropped, and so on.
    """
    rates, left = np.zeros(len(cells)), booked
    for count in range(len(keys), -1, -1):
        by = list(keys[:count])
        both = pd.concat([cells[[*by, "weight"]], left[[*by, "expected_recoveries"]]], ignore_index=True)
        group = distinct(both, by)[1]
        sums = both[["weight", "expected_recoveries"]].groupby(group).transform("sum")
        rates += (sums["expected_recoveries"] / sums["weight"]).to_numpy()[: len(cells)]
        left = left[sums["weight"].to_numpy()[len(cells) :] == 0]
    return rates


def _rank(cells: pd.DataFrame, keys: Sequence[str]) -> pd.Series:
    """The place of each cell's levels in their order."""
    return cells.assign(_all=0).groupby(["_all", *keys]).ngroup()


def _total_cents(totals: pd.Series) -> dict[str, int]:
    """Rounded apart, the parts could miss the booked figure by a cent. Any recoveries take that up."""
    allowance, overlay, booked = (
        round(100 * round(totals[name], 2)) for name in ("allowance", "overlays", "adjusted_allowance")
    )
    recovered = allowance + overlay - booked if totals["expected_recoveries"] else 0
    return {"allowance": booked - overlay + recovered, "overlay": overlay, "expected_recoveries": recovered}
