"""Expected credit losses by stage: the projection of the whole line, cut off by stage and discounted."""

import logging
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cardrisk.allowance.basis import Basis
from cardrisk.allowance.losses import WEIGHTED, reverted
from cardrisk.allowance.settings import TYPICAL_RATE
from cardrisk.ifrs9.default_probability import YEAR
from cardrisk.ifrs9.present_value import SinceLastPayment, discount, without_later_interest
from cardrisk.ifrs9.settings import Ifrs9Settings
from cardrisk.ifrs9.staging import STAGE_UNDER, at_booked_stages
from cardrisk.notes import ASSUMPTION, SHORT_HISTORY
from cardrisk.panels.bands import DEFAULT_CURVES
from cardrisk.projection.book import Book, Losses
from cardrisk.projection.factors import distinct
from cardrisk.projection.flows import Flows
from cardrisk.projection.live import Projection
from cardrisk.projection.losses import sum_to_horizon
from cardrisk.projection.prepare import periods_for
from cardrisk.scenarios.paths import Paths
from cardrisk.tidy import segment_key, segment_keys, stack, tied

log = logging.getLogger(__name__)

STAGES = (1, 2, 3)
#: A life of more than this many times the history is mostly extrapolated.
LONGEST_REACH = 5
#: Closes of version 1 have one set of stages, and discount each net loss from the month of its charge-off.
VERSION = 2
#: Numbers the combinations of the segments' levels. Like them, it is no driver.
CROSS = segment_key("_cross")


class Valued(NamedTuple):
    #: The figures by stage, and the `ecl` as combinations of levels by stages.
    stages: pd.DataFrame
    split: pd.DataFrame


def ecl_tables(
    basis: Basis, settings: Ifrs9Settings, version: int = VERSION
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row per scenario and stage, and the same on the finest cross of the segments.

    The cells are from `staged_cells`. A scenario's rows have its own stages. The weighted rows come last. They have
    the booked stages, each with the weighted mean of what its accounts lose under the scenarios.
    """
    cross, place = distinct(basis.cells, segment_keys(basis.cells))
    cells, rates = at_booked_stages(basis.cells).assign(**{CROSS: place}), _discount_rates(basis, settings)

    def valued(stages: pd.Series, names: Collection[str]) -> dict[str, Valued]:
        staged = replace(
            basis, cells=cells.assign(stage=stages), scenarios={n: basis.scenarios[n] for n in names}
        )
        losses = staged.by_scenario(_losses(staged, settings, rates, version))
        return {name: _valued(staged.cells, ecl, held) for name, (ecl, held) in losses.items()}

    stages = cells["stage"]
    booked = valued(stages, basis.scenarios)
    found, by_booked_stage = dict(booked), dict(booked)
    for name in basis.scenarios:
        if ((own := basis.cells.get(STAGE_UNDER + name, stages)) == stages).all():
            continue
        found |= valued(own, [name])
        if (own >= stages).all() or (own <= stages).all():
            worse = found[name] if (own >= stages).all() else booked[name]
        else:
            worse = valued(own.clip(lower=stages), [name])[name]
        by_booked_stage[name] = _regrouped(found[name], booked[name], worse)
    # Losses are weighted, never the scenarios' drivers.
    found[WEIGHTED] = Valued(
        *(
            sum(weight * by_booked_stage[name][part] for name, weight in basis.weights.items())
            for part in (0, 1)
        )
    )
    _warn(basis, settings)
    whole, parts = {}, {}
    for name, (figures, split) in found.items():
        staged = cells.assign(stage=basis.cells.get(STAGE_UNDER + name, stages))
        whole[name] = _sums(staged).join(figures).assign(discount_rate=rates).reset_index()
        ecl = split.unstack().rename("ecl").rename_axis(["stage", CROSS])
        sums = (
            staged.groupby(["stage", CROSS])[["accounts", "balance"]].sum().reindex(ecl.index, fill_value=0)
        )
        parts[name] = sums.join(ecl).reset_index().join(cross, on=CROSS).drop(columns=CROSS)
    return stack(whole, "scenario"), stack(parts, "scenario")


def _warn(basis: Basis, settings: Ifrs9Settings) -> None:
    if (
        seen := len(basis.experience.period_ends) * basis.period_months
    ) < settings.life_months / LONGEST_REACH:
        log.warning(
            "IFRS 9 follows stage 2 accounts for up to %d months, from only %d months of history, so their loss "
            "is rough. Give a longer history, or set ifrs9.life_months if you know how long the accounts last.",
            settings.life_months,
            seen,
            extra=SHORT_HISTORY.of("the stage 2 loss of IFRS 9"),
        )
    if max(basis.weights.values()) == 1 and len(basis.paths) > 1:
        log.warning(
            "IFRS 9 asks for a range of outcomes, but all the weight is on one scenario. Set allowance.weights."
        )


def _regrouped(own: Valued, booked: Valued, worse: Valued) -> Valued:
    """A scenario's `own` figures, by the stage in which their accounts are booked."""
    parts = _as_booked(
        *(each.stages[["ead", "ecl_drawn", "ecl_undrawn"]].T for each in (own, booked, worse))
    ).T
    parts.insert(1, "ecl", parts["ecl_drawn"] + parts["ecl_undrawn"])
    split = _as_booked(own.split, booked.split, worse.split)
    # The levels tie to each stage, and keep their totals: what one stage has too much of goes to the other.
    giver, taker = (1, 2) if split[1].sum() > parts.loc[1, "ecl"] else (2, 1)
    kept = tied(split[giver], parts.loc[giver, "ecl"])
    split[taker], split[giver] = split[taker] + split[giver] - kept, kept
    return Valued(parts, split)


def _as_booked(own: pd.DataFrame, booked: pd.DataFrame, worse: pd.DataFrame) -> pd.DataFrame:
    """Each has a column per stage.

    `worse` has each account in the higher of its two stages. What that adds to `booked` belongs to stage 1.
    """
    performing = own[1] + own[2]
    first = (booked[1] + worse.sum(axis=1) - booked.sum(axis=1)).clip(0, performing)
    return pd.concat({1: first, 2: performing - first, 3: own[3]}, axis=1, names=["stage"])


def _sums(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.groupby("stage")[["accounts", "balance"]].sum().reindex(STAGES, fill_value=0)


def _losses(basis: Basis, settings: Ifrs9Settings, rates: pd.Series, version: int) -> np.ndarray:
    """The loss on the whole line, and on today's balance held as it is, as paths by those two by stages by parts.

    The parts are the whole book, and then each combination of levels by itself.
    """
    cells = basis.cells.drop(columns=["previous_stage", "reason", "interest_rate"], errors="ignore")
    book = Book.prepare(
        cells,
        basis.experience,
        basis.models,
        basis.origin,
        periods_for(settings.life_months, basis.period_months),
    )
    paths, severity = reverted(book, basis.paths, basis.reversion)
    whole, held = (book.live.run(paths, ["stage", CROSS], count=count) for count in ("accounts", "balance"))
    whole, held = _within_lines(whole, book.live, paths), replace(held, ead_by_bucket=held.defaults_by_bucket)

    def of_stage(stage: int) -> np.ndarray:
        def own(losses: Losses) -> np.ndarray:
            rows, lost = (losses.segments["stage"] == stage).to_numpy(), losses.ever_charged_off
            parts = np.zeros((cells[CROSS].max() + 2, *lost.shape[1:]))
            parts[0], parts[1 + losses.segments[CROSS].to_numpy(int)[rows]] = (
                lost[rows].sum(axis=0),
                lost[rows],
            )
            return parts

        rate = rates[stage]
        # Each array is those two by parts by periods by paths.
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
        horizon = YEAR if stage == 1 else settings.life_months
        return np.array([sum_to_horizon(each, basis.period_months, horizon) for each in net])

    return np.array([of_stage(stage) for stage in STAGES]).transpose(3, 1, 0, 2)


def _within_lines(flows: Flows, live: Projection, paths: Paths) -> Flows:
    """Cap the exposure at default, since balance ratios compound and over a life can outgrow any line.

    A period's defaults owe at most their lines, or as far over them as the first year's do. An unknown limit is
    taken as the balance.
    """
    cells = live.cells
    line = np.maximum(
        cells["limits"] + cells["balance"] * (1 - cells["limited"] / cells["accounts"]), cells["balance"]
    )
    lines = replace(live, cells=cells.assign(line=line)).run(paths, ["stage"], count="line")
    stage = pd.Index(lines.segments["stage"]).get_indexer(flows.segments["stage"])
    owed = np.zeros_like(lines.defaults)
    np.add.at(owed, stage, flows.gross_loss)
    used = np.divide(owed, lines.defaults, out=np.zeros_like(owed), where=lines.defaults > 0)
    most = used[:, : periods_for(YEAR, live.period_months)].max(axis=1, keepdims=True, initial=1.0)
    return replace(flows, ead_by_bucket=flows.ead_by_bucket * (most / np.maximum(used, most))[stage, :, None])


def _without_draws(book: Book) -> Book:
    """Take further draws out of the curves of cured accounts. An account in default has no line left to draw on."""
    curves = {
        name: curve
        if name in DEFAULT_CURVES.labels
        else replace(curve, charge_offs=np.minimum(curve.charge_offs, curve.charged_off_balance))
        for name, curve in book.defaulted.curves.items()
    }
    return replace(book, defaulted=replace(book.defaulted, curves=curves))


def _valued(cells: pd.DataFrame, lost: np.ndarray, held: np.ndarray) -> Valued:
    """Floors and caps act on a stage as a whole, so its levels' own losses are scaled to it."""
    ecl, balance = lost[:, 0], _sums(cells)["balance"]
    drawn = np.minimum(held[:, 0], ecl)
    growth = np.divide(ecl, drawn, out=np.ones(len(ecl)), where=drawn > 0)
    figures = {"ead": balance * growth, "ecl": ecl, "ecl_drawn": drawn, "ecl_undrawn": ecl - drawn}
    split = {stage: tied(pd.Series(own[1:]), own[0]) for stage, own in zip(STAGES, lost, strict=True)}
    return Valued(pd.DataFrame(figures), pd.DataFrame(split))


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
            extra=ASSUMPTION.of(f"that IFRS 9 discounts at {TYPICAL_RATE:.0%} a year"),
        )
    return pd.Series(TYPICAL_RATE if given is None else given, STAGES)
