"""Steps that measure how balances pay down, and compute the CECL allowance with its overlays and back-test."""

from dataclasses import asdict, replace
from typing import Annotated, NewType

import pandas as pd

from cardrisk.allowance.backtest import backtest
from cardrisk.allowance.basis import Basis
from cardrisk.allowance.booked import booked_cells, segment_allowance
from cardrisk.allowance.estimate import estimate_allowance
from cardrisk.allowance.fit import (
    Measurement,
    Repayments,
    choose_rule,
    each_rule,
    measure_life,
    measure_repayments,
)
from cardrisk.allowance.losses import WEIGHTED
from cardrisk.allowance.overlays import adjusted, overlay_tables
from cardrisk.allowance.payments import CHARGES, Rule
from cardrisk.allowance.recoveries import recoveries_by_segment
from cardrisk.allowance.run_off import recent, run_off
from cardrisk.allowance.settings import AllowanceSettings, Overlay
from cardrisk.errors import UnavailableError
from cardrisk.ifrs9.settings import Ifrs9Settings
from cardrisk.lgd.settings import LgdSettings
from cardrisk.modelling.concentration import Cap
from cardrisk.panels.segments import PRODUCT
from cardrisk.projection.book import Experience
from cardrisk.projection.models import Models
from cardrisk.results.products import MeasuredPaydown, Product
from cardrisk.runtime.tracking import without_secrets
from cardrisk.sensitivity.alternatives import Alternatives
from cardrisk.sensitivity.declaring import Scan
from cardrisk.sensitivity.pandemic import Treatment
from cardrisk.stages.data.accounts import (
    BookAccounts,
    CappedStandings,
    ChargeOffs,
    DefaultHistories,
    Standings,
)
from cardrisk.stages.data.exclusions import BookExclusions
from cardrisk.stages.data.panels import Transitions
from cardrisk.stages.data.series import FROM_TRADELINES, Series
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.forecast.book import Cells, RecoveryLag
from cardrisk.stages.forecast.scenarios import Scenarios
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import (
    From,
    HorizonMonths,
    Needed,
    Setting,
    Skipped,
    StepMonths,
    derived,
)

#: The result that holds each frame of `Repayments`.
STORED = {
    "curves": "paydown_curves",
    "lost": "paydown_lost",
    "defaulted": "paydown_defaulted",
    "everyone": "paydown_all",
}
#: The settings that shape the pay-down curves.
RULE = {"paydown", "finance_charge_rate", "monthly_rate", "min_defaults"}
OverlayTotal = NewType("OverlayTotal", float)
#: The `amount` of each `overlay`, and when it `expires`, on the finest cross of the segments. It may have no rows.
OverlaySplit = NewType("OverlaySplit", pd.DataFrame)  # type: ignore[valid-newtype]


class BookedAllowance(Product):
    @property
    def cells(self) -> pd.DataFrame:
        """The booked `adjusted_allowance` and its parts, on the finest cross of the segments."""
        return self["allowance_cells"].set_index("scenario").loc[[WEIGHTED]].reset_index(drop=True)


@derived
def other_treatment(
    transitions: Transitions, excluded: BookExclusions, period: StepMonths, series: Series
) -> Treatment:
    try:
        return Treatment.other_than(
            excluded, [start + period for start in transitions.starts], period, bool(series)
        )
    except UnavailableError as reason:
        raise Skipped(str(reason)) from None


@step("stress", "Measure pay-down", section="allowance")
def paydown(
    cells: Annotated[Cells, Needed()],
    standings: CappedStandings,
    defaulters: DefaultHistories,
    cap: Cap,
    settings: Annotated[AllowanceSettings, Setting("allowance", only=RULE)],
    lgd: LgdSettings,
    excluded: BookExclusions,
    has_sensitivities: Annotated[bool, Setting("sensitivities.enabled")],
    pandemic: Treatment | Skipped,
    out: Outputs,
) -> MeasuredPaydown:
    """The same scan measures it under each other assumption that the sensitivities will try."""
    tradelines, panel = standings.tradelines.checked(for_interest=True), standings.panel
    reported, period = standings.tradelines.months_with_balances, panel.step_months
    own = Measurement(choose_rule(tradelines, reported, settings, panel, lgd), lgd, excluded)
    everyone = measure_life(standings.states(standings.with_payments()), own, reported, period)
    alternatives = Alternatives({})
    if has_sensitivities:
        rules = each_rule(tradelines, reported, settings, panel, own, everyone)
        other = str(pandemic) if isinstance(pandemic, Skipped) else pandemic
        alternatives = Alternatives.of(
            Scan(own, rules, not set(CHARGES).isdisjoint(tradelines.columns), other)
        )
    ways = [own, *alternatives.ways.values()]
    found = measure_repayments(cap.apply(defaulters.rows), ways, reported, period)
    if not standings.shows_charge_offs():
        found = [
            replace(one, curves=one.curves[:0], lost=one.lost[:0], principal_part=None, whole=None)
            for one in found
        ]
    repaid = replace(found[0], everyone=everyone)
    for field, name in STORED.items():
        out.result(name, getattr(repaid, field))
    if has_sensitivities:
        for name, table in alternatives.tables(dict(zip(alternatives.ways, found[1:], strict=True))).items():
            out.result(name, table)
    return MeasuredPaydown(rule=repaid.rule, principal_part=repaid.principal_part, by=asdict(own.rule))


@derived
def repayments(measured: MeasuredPaydown) -> Repayments:
    frames = {field: measured[name] for field, name in STORED.items() if name in measured}
    return Repayments(measured.rule, measured.principal_part, **frames)


@step("stress", "Follow earlier balances", name="run_off", after=["book"])
def follow_balances(
    measured: MeasuredPaydown | Skipped,
    ifrs9: Annotated[Ifrs9Settings | None, Setting("ifrs9", only=())],
    standings: Standings,
    out: Outputs,
) -> None:
    if isinstance(measured, Skipped) and ifrs9 is None:
        raise measured
    rule = Rule("lifo") if isinstance(measured, Skipped) else Rule(**measured.by)
    # A walk follows each product whatever the segments are.
    names = list(dict.fromkeys([*(chosen := standings.segments).names, *[PRODUCT] * chosen.has_products]))
    rows = replace(standings, segments=chosen.model_copy(update={"names": names})).with_payments()
    table = run_off(standings.states(rows), rule, standings.tradelines.months_with_balances)
    out.result("book_run_off", recent(table))
    out.result("run_off_segments", table)


@step("stress", "Check the overlays")
def overlays(
    given: Annotated[list[Overlay], Setting("allowance.overlays", needed=True)],
    accounts: BookAccounts,
    calendar: Calendar,
    out: Outputs,
) -> None:
    table, split = overlay_tables(accounts.rows, given, calendar.book_month)
    out.result("overlay_segments", split)
    out.result("allowance_overlays", table.assign(reason=table["reason"].map(without_secrets)))


@derived
def overlay_total(checked: Annotated[Product, From("overlays")]) -> OverlayTotal:
    table = checked.get("allowance_overlays")
    return OverlayTotal(0.0 if table is None else round(table["amount"].sum(), 2))


@derived
def overlay_split(checked: Annotated[Product, From("overlays")]) -> OverlaySplit:
    """A close from before segments has only each overlay's whole amount."""
    stored = (checked[name] for name in ("overlay_segments", "allowance_overlays") if name in checked)
    return OverlaySplit(next(stored, pd.DataFrame(columns=["overlay", "expires", "amount"])))


@derived
def basis(
    cells: Cells,
    experience: Experience,
    models: Models,
    scenarios: Scenarios,
    settings: AllowanceSettings,
    horizon: HorizonMonths,
    recovery_lag: RecoveryLag,
) -> Basis:
    """It needs no Spark."""
    return Basis(cells.rows, experience, models, cells.origin, scenarios, settings, horizon, recovery_lag)


def amount_collected(own_flows: Product | None) -> float:
    """What the tradelines show to have been recovered."""
    flows = None if own_flows is None else own_flows.get(FROM_TRADELINES)
    return 0.0 if flows is None else flows["recoveries"].sum()


# The walk between two closes reads the run-off.
@step("stress", "Compute the allowance", after=["run_off"], section="allowance", verified=True)
def allowance(
    repaid: Repayments,
    basis: Basis,
    charge_offs: ChargeOffs,
    own_flows: Annotated[Product, From(FROM_TRADELINES)] | None,
    added: OverlayTotal,
    split: OverlaySplit,
    out: Outputs,
) -> BookedAllowance:
    found = estimate_allowance(basis, repaid)
    table = found.scenarios
    total = adjusted(table["allowance"], added, table["balance"].iloc[-1], "allowance")
    collected = amount_collected(own_flows)
    cells = booked_cells(found.cells, split, recoveries_by_segment(basis, charge_offs.booked, collected))
    recoveries = table["scenario"].map(cells.groupby("scenario")["expected_recoveries"].sum())
    out.result(
        "allowance",
        table.assign(overlays=added, adjusted_allowance=total - recoveries, expected_recoveries=recoveries),
    )
    out.result("allowance_segments", found.segments)
    out.result("allowance_paydown", found.paydown)
    out.result("allowance_cells", cells)
    out.result("segment_allowance", segment_allowance(cells))
    return BookedAllowance()


@step("stress", "Back-test the allowance")
def allowance_backtest(
    standings: CappedStandings,
    experience: Experience,
    models: Models,
    repaid: Repayments,
    settings: Annotated[AllowanceSettings, Setting("allowance", only=RULE | {"life_months"})],
    out: Outputs,
) -> None:
    if not standings.shows_charge_offs():
        raise Skipped("The data flags defaults but shows no charge-off, so actual losses are unknown.")
    reported = standings.tradelines.months_with_balances
    out.result(
        "allowance_backtest", backtest(standings.books, reported, experience, models, repaid, settings)
    )
