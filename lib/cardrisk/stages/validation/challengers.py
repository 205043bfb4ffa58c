"""The step that sets each method's figures for today's book beside the run's own."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import pandas as pd

from cardrisk.allowance.basis import Basis
from cardrisk.allowance.estimate import estimate_allowance
from cardrisk.allowance.fit import Repayments
from cardrisk.allowance.losses import WEIGHTED
from cardrisk.challengers.backtest import OURS
from cardrisk.challengers.ledger import Life
from cardrisk.challengers.roll_rate import RollRates
from cardrisk.challengers.warm import Warm
from cardrisk.months import NINE_QUARTERS
from cardrisk.projection.cells import book_cells
from cardrisk.projection.losses import net_charge_offs
from cardrisk.projection.prepare import prepare_book
from cardrisk.results.products import Product
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.stages.forecast.allowance import BookedAllowance
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.validation.paper import Paper
from cardrisk.stages.validation.simple import SimpleMethod, SimpleMethods, or_left_out
from cardrisk.stages.wiring import From, Setting, Skipped
from cardrisk.words import CHALLENGERS

log = logging.getLogger(__name__)

ALLOWANCE = "allowance_rate"
#: A `method`, a `scenario`, a `measure` and its `value`.
Row = tuple[str, str, str, float]


@dataclass(frozen=True)
class Losses:
    """How the book's net charge-offs are measured: over nine quarters, or over a horizon that is shorter."""

    months: int
    constant_balance: bool

    @property
    def measure(self) -> str:
        return "nine_quarter_loss_rate" if self.months == NINE_QUARTERS else "net_charge_off_rate"


@step("stress", "Run the challengers", section="challengers")
def challengers(
    projected: Annotated[Product, From("losses")],
    booked: BookedAllowance | Skipped,
    basis: Basis,
    repaid: Repayments | None,
    simple: SimpleMethods,
    paper: Paper | Skipped,
    board: Annotated[Product, From("federal_reserve")] | Skipped,
    kind: Annotated[str, Setting("stress.book")],
    out: Outputs,
) -> None:
    losses = Losses(min(basis.stress_horizon, NINE_QUARTERS), kind == "constant_balance")
    allowance = None if isinstance(booked, Skipped) else booked["allowance"]
    if allowance is None:
        log.info("Left out: every method's allowance. %s", booked)
    ours = list(_rows(OURS, projected["scenario_summary"], losses.measure))
    ours += _rows(OURS, allowance, ALLOWANCE)
    rows = list(ours)
    with or_left_out("paper"):
        if isinstance(paper, Skipped):
            raise paper
        if paper.in_use:
            rows += [("paper", *row[1:]) for row in ours]
        else:
            rows += _of_paper(paper, basis, None if allowance is None else repaid, simple, losses)

    with materialised(simple.standings.balances(simple.books_for(basis.origin))) as books:
        methods = simple.in_month(books, basis.origin)
    life, recovery = _life(allowance, basis), simple.recovery_rate(basis.origin)
    for name, method in methods.items():
        for measure, rate in _gross_rates(method, losses, life).items():
            rows.append((name, next(iter(basis.scenarios)), measure, (1 - recovery) * rate))

    table = pd.DataFrame(rows, columns=["method", "scenario", "measure", "value"]).assign(
        low=np.nan, high=np.nan
    )
    if not isinstance(board, Skipped):
        table = pd.concat([table, board["federal_reserve_rates"].assign(method="federal_reserve")])[
            table.columns
        ]
    table["months"] = table["measure"].map(
        {"nine_quarter_loss_rate": NINE_QUARTERS, losses.measure: losses.months}
    )
    table = table.sort_values("method", key=lambda own: own.map(list(CHALLENGERS).index), kind="stable")
    out.result("challengers", table.astype({"months": "Int64"}))
    out.result("challenger_inputs", _inputs(methods, recovery, life))


def _rows(method: str, table: pd.DataFrame | None, measure: str) -> Iterator[Row]:
    """From a table with a row for each scenario."""
    if table is not None:
        for scenario, value in zip(table["scenario"], table[measure], strict=True):
            if scenario != WEIGHTED or measure != ALLOWANCE:
                yield method, scenario, measure, value


def _of_paper(
    paper: Paper, basis: Basis, repaid: Repayments | None, simple: SimpleMethods, losses: Losses
) -> Iterator[Row]:
    cells = book_cells(simple.accounts.rows, paper.models.grid)
    book = prepare_book(
        cells,
        paper.experience,
        paper.models,
        basis.origin,
        simple.charge_offs.booked,
        horizon_months=basis.stress_horizon,
        recovery_lag_months=basis.recovery_lag_months,
        constant_balance=losses.constant_balance,
    )
    found = book.run(basis.paths)
    for place, (name, path) in enumerate(basis.scenarios.items()):
        lost = net_charge_offs(book, found.path(place), path, losses.months).item()
        yield "paper", name, losses.measure, lost / book.balance
    if repaid:
        theirs = replace(basis, cells=cells, experience=paper.experience, models=paper.models)
        yield from _rows("paper", estimate_allowance(theirs, repaid).scenarios, ALLOWANCE)


def _life(allowance: pd.DataFrame | None, basis: Basis) -> Life | None:
    if allowance is None:
        return None
    if not (average := allowance["average_life_months"].iloc[-1]) > 0:
        log.info(
            "Left out: the simple methods' allowance. It needs the average time until a balance is repaid, which "
            "the data does not show."
        )
        return None
    return Life(average, basis.settings.life_months)


def _gross_rates(method: SimpleMethod, losses: Losses, life: Life | None) -> dict[str, float]:
    lost, ledger = method.charge_offs(losses.months), method.ledger
    if losses.constant_balance:
        lost = lost / ledger.retained(np.arange(losses.months))
    amounts = {losses.measure: lost.sum()} | ({ALLOWANCE: method.lifetime_charge_offs(life)} if life else {})
    return {measure: amount / ledger.balance for measure, amount in amounts.items()}


def _inputs(methods: Mapping[str, SimpleMethod], recovery: float, life: Life | None) -> pd.DataFrame | None:
    """The figures that the simple methods rest on, for a validator to work from."""
    if not methods:
        return None
    ledger = next(iter(methods.values())).ledger
    inputs = {"balance": ledger.balance, "retention": ledger.retention, "recovery_rate": recovery}
    if life:
        inputs["average_life_months"] = life.average
    if isinstance(warm := methods.get("warm"), Warm):
        inputs["annual_charge_off_rate"] = warm.annual_rate
    if life and isinstance(rolls := methods.get("roll_rate"), RollRates):
        inputs["payment_rate"] = rolls.payment_rate(life)
    return pd.DataFrame([inputs])
