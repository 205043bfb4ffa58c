"""Expected credit losses by stage: the projection of the whole line, cut off by stage and discounted."""

import logging
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from cardrisk.allowance.basis import Basis
from cardrisk.allowance.losses import WEIGHTED, reverted
from cardrisk.allowance.settings import TYPICAL_RATE
from cardrisk.ifrs9.default_probability import YEAR
from cardrisk.ifrs9.present_value import SinceLastPayment, discount, without_later_interest
from cardrisk.ifrs9.settings import Ifrs9Settings
from cardrisk.ifrs9.staging import STAGE_UNDER, at_booked_stages
from cardrisk.panels.bands import DEFAULT_CURVES
from cardrisk.projection.book import Book, Losses
from cardrisk.projection.flows import Flows
from cardrisk.projection.live import Projection
from cardrisk.projection.losses import sum_to_horizon
from cardrisk.projection.prepare import periods_for
from cardrisk.scenarios.paths import Paths
from cardrisk.tidy import stack

log = logging.getLogger(__name__)

STAGES = (1, 2, 3)
#: A life of more than this many times the history is mostly extrapolated.
LONGEST_REACH = 5
FIGURES = ["ead", "ecl", "ecl_drawn", "ecl_undrawn"]
#: Closes of version 1 have one set of stages, and discount each net loss from the month of its charge-off.
VERSION = 2


def estimate_ecl(basis: Basis, settings: Ifrs9Settings, version: int = VERSION) -> pd.DataFrame:
    """A row per scenario and stage, and then the weighted ones. The cells are from `staged_cells`.

    A scenario's rows have its own stages. The weighted rows have the booked stages, each with the weighted mean of
    what its accounts lose under the scenarios.
    """
    cells, rates = at_booked_stages(basis.cells), _discount_rates(basis, settings)

    def valued(stages: pd.Series, names: Collection[str]) -> dict[str, pd.DataFrame]:
        staged = replace(
            basis, cells=cells.assign(stage=stages), scenarios={n: basis.scenarios[n] for n in names}
        )
        losses = staged.by_scenario(_losses(staged, settings, rates, version))
        return {name: _table(_sums(staged.cells), ecl, held) for name, (ecl, held) in losses.items()}

    stages = cells["stage"]
    booked = valued(stages, basis.scenarios)
    tables, by_booked_stage = dict(booked), dict(booked)
    for name in basis.scenarios:
        if ((own := basis.cells.get(STAGE_UNDER + name, stages)) == stages).all():
            continue
        tables |= valued(own, [name])
        if (own >= stages).all() or (own <= stages).all():
            worse = tables[name] if (own >= stages).all() else booked[name]
        else:
            worse = valued(own.clip(lower=stages), [name])[name]
        by_booked_stage[name] = _regrouped(tables[name], booked[name], worse)
    # Losses are weighted, never the scenarios' drivers.
    mean = sum(weight * by_booked_stage[name][FIGURES] for name, weight in basis.weights.items())
    tables[WEIGHTED] = _sums(cells).join(mean)
    if (
        seen := len(basis.experience.period_ends) * basis.period_months
    ) < settings.life_months / LONGEST_REACH:
        log.warning(
            "IFRS 9 follows stage 2 for up to %d months, from only %d months of history, so its loss is rough. "
            "Give a longer history, or set ifrs9.life_months to the life that you know.",
            settings.life_months,
            seen,
        )
    if max(basis.weights.values()) == 1 and len(basis.paths) > 1:
        log.warning(
            "IFRS 9 asks for a range of outcomes, but all the weight is on one scenario. Set allowance.weights."
        )
    return stack(
        {name: table.assign(discount_rate=rates).reset_index() for name, table in tables.items()}, "scenario"
    )


def _regrouped(own: pd.DataFrame, booked: pd.DataFrame, worse: pd.DataFrame) -> pd.DataFrame:
    """A scenario's `own` figures, by the stage in which their accounts are booked.

    `worse` has each account in the higher of its two stages. What that adds to `booked` belongs to stage 1.
    """
    parts = own[["ead", "ecl_drawn", "ecl_undrawn"]].copy()
    performing = parts.loc[1] + parts.loc[2]
    parts.loc[1] = (booked.loc[1] + worse.sum() - booked.sum())[parts.columns].clip(0, performing)
    parts.loc[2] = performing - parts.loc[1]
    return parts.assign(ecl=parts["ecl_drawn"] + parts["ecl_undrawn"])


def _sums(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.groupby("stage")[["accounts", "balance"]].sum().reindex(STAGES, fill_value=0)


def _losses(basis: Basis, settings: Ifrs9Settings, rates: pd.Series, version: int) -> np.ndarray:
    """The loss on the whole line, and on today's balance held as it is, as paths by those two by stages."""
    cells = basis.cells.drop(columns=["previous_stage", "reason", "interest_rate"], errors="ignore")
    book = Book.prepare(
        cells,
        basis.experience,
        basis.models,
        basis.origin,
        periods_for(settings.life_months, basis.period_months),
    )
    paths, severity = reverted(book, basis.paths, basis.reversion)
    whole, held = (book.live.run(paths, ["stage"], count=count) for count in ("accounts", "balance"))
    whole, held = _within_lines(whole, book.live, paths), replace(held, ead_by_bucket=held.defaults_by_bucket)

    def of_stage(stage: int) -> np.ndarray:
        def own(losses: Losses) -> np.ndarray:
            return losses.ever_charged_off[(losses.segments["stage"] == stage).to_numpy()].sum(axis=0)

        rate = rates[stage]
        # Each array is those two by periods by paths.
        charged_off = np.array(
            [own(book.losses(whole, severity, rate)), own(_without_draws(book).losses(held, severity, rate))]
        )
        if version == 1:
            net = charged_off * (1 - severity.recovery)
        else:
            unpaid = SinceLastPayment.of(book, basis.experience, rate)
            balance = own(unpaid.losses(held, without_later_interest(severity, basis.experience)))
            # Less is lost where balances are paid down first. More is lost where accounts draw, as none in default can.
            owed = np.minimum(balance, own(unpaid.losses(whole, severity)))
            lost = np.array([owed if stage == 3 else np.maximum(owed, charged_off[0]), balance])
            recovered = charged_off * severity.recovery * discount(rate, basis.recovery_lag_months)
            net = np.maximum(lost - recovered, 0)
        return sum_to_horizon(net, basis.period_months, YEAR if stage == 1 else settings.life_months)

    return np.array([of_stage(stage) for stage in STAGES]).T


def _within_lines(flows: Flows, live: Projection, paths: Paths) -> Flows:
    """Cap the exposure at default, since balance ratios compound and over a life can outgrow any line.

    A period's defaults owe at most their lines, or as far over them as the first year's do. An unknown limit is
    taken as the balance.
    """
    cells = live.cells
    line = np.maximum(
        cells["limits"] + cells["balance"] * (1 - cells["limited"] / cells["accounts"]), cells["balance"]
    )
    lines = replace(live, cells=cells.assign(line=line)).run(paths, ["stage"], count="line").defaults
    used = np.divide(flows.gross_loss, lines, out=np.zeros_like(lines), where=lines > 0)
    most = used[:, : periods_for(YEAR, live.period_months)].max(axis=1, keepdims=True, initial=1.0)
    return replace(flows, ead_by_bucket=flows.ead_by_bucket * (most / np.maximum(used, most))[:, :, None])


def _without_draws(book: Book) -> Book:
    """Take further draws out of the curves of cured accounts. An account in default has no line left to draw on."""
    curves = {
        name: curve
        if name in DEFAULT_CURVES.labels
        else replace(curve, charge_offs=np.minimum(curve.charge_offs, curve.charged_off_balance))
        for name, curve in book.defaulted.curves.items()
    }
    return replace(book, defaulted=replace(book.defaulted, curves=curves))


def _table(sums: pd.DataFrame, ecl: np.ndarray, held: np.ndarray) -> pd.DataFrame:
    drawn = np.minimum(held, ecl)
    growth = np.divide(ecl, drawn, out=np.ones(len(ecl)), where=drawn > 0)
    return sums.assign(ead=sums["balance"] * growth, ecl=ecl, ecl_drawn=drawn, ecl_undrawn=ecl - drawn)


def _discount_rates(basis: Basis, settings: Ifrs9Settings) -> pd.Series:
    if settings.effective_rate is not None:
        return pd.Series(settings.effective_rate, STAGES)
    own = basis.cells.groupby("stage")["interest_rate"].first().reindex(STAGES)
    # Interest often stops in default, but the contract's rate still discounts.
    own = own.where(own > 0)
    if own.notna().any():
        return own.ffill().bfill()
    if (given := basis.settings.finance_charge_rate) is None:
        log.warning(
            "IFRS 9 discounts at a typical %.0f%% a year. Give the column apr, or set ifrs9.effective_rate.",
            100 * TYPICAL_RATE,
        )
    return pd.Series(TYPICAL_RATE if given is None else given, STAGES)
