"""Steps that plan the business: new accounts, the monthly forecast and the capital plan."""

import logging
from typing import Annotated, NamedTuple, NewType

import pandas as pd

from cardrisk.allowance.basis import Basis
from cardrisk.allowance.fit import Repayments
from cardrisk.allowance.settings import AllowanceSettings
from cardrisk.frames import among
from cardrisk.macro import NATIONAL, Macro
from cardrisk.notes import quietly
from cardrisk.panels.histories import histories
from cardrisk.plan import capital
from cardrisk.plan.actuals import monthly_actuals
from cardrisk.plan.coverage import coverage
from cardrisk.plan.forecast import Plan, forecast_cells, monthly_forecast
from cardrisk.plan.new_accounts import NewAccounts, opening_cells, openings
from cardrisk.plan.settings import MOST_MONTHS, PlanSettings
from cardrisk.plan.volumes import YEAR, planned_accounts
from cardrisk.projection.book import Experience
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import path_end
from cardrisk.results.products import BuiltScenarios, Product
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.scenarios.build import Builder
from cardrisk.scenarios.tables import paths_from_table, paths_table
from cardrisk.stages.data.accounts import BookAccounts, CappedStandings, ChargeOffs, FollowUpMonths
from cardrisk.stages.data.series import Series
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.forecast.allowance import BookedAllowance, OverlaySplit
from cardrisk.stages.forecast.book import Cells, RecoveryLag
from cardrisk.stages.forecast.scenarios import Asked
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import From, HorizonMonths, Needed, Setting, Skipped, StepMonths, derived, watched

log = logging.getLogger(__name__)

PlanMonths = NewType("PlanMonths", int)
Volumes = Annotated[PlanSettings, Setting("plan", without={"allowance"}, files=lambda plan: plan.files)]


@derived
def plan_months(horizon: HorizonMonths) -> PlanMonths:
    return PlanMonths(min(horizon, MOST_MONTHS))


@step("stress", "Sum the past months", name="monthly_actuals", verified=True)
def past_months(accounts: BookAccounts, lost: ChargeOffs, out: Outputs) -> None:
    out.result("monthly_actuals", monthly_actuals(accounts["book_months"], lost.booked))


class Planned(Product):
    @property
    def rows(self) -> pd.DataFrame:
        return self["planned_accounts"]


@step("stress", "Read the plan", name="planned_accounts", section="plan")
def read_plan(
    settings: Volumes,
    accounts: BookAccounts,
    calendar: Calendar,
    horizon: PlanMonths,
    out: Outputs,
) -> Planned:
    out.result(
        "planned_accounts", planned_accounts(settings, accounts["book_months"], calendar.book_month, horizon)
    )
    return Planned()


class Mix(NamedTuple):
    """What a plan that opens accounts tells them apart by. Its volumes do not bear on what one account is like."""

    segments: list[str]
    score_shifts: list[float]


@watched
def planned_mix(settings: Volumes, accounts: BookAccounts, calendar: Calendar, horizon: PlanMonths) -> Mix:
    if not settings.enabled:
        raise Skipped("plan.enabled is false.")
    with quietly():
        plan = planned_accounts(settings, accounts["book_months"], calendar.book_month, horizon)
    plan = plan.query("new_accounts > 0")
    return Mix(sorted(set(plan["segment"])), sorted(set(map(float, plan["score_shift"]))))


@step("stress", "Describe new accounts", after=["book"])
def new_accounts(
    mix: Mix,
    models: Models,
    standings: CappedStandings,
    follow_up_months: FollowUpMonths,
    out: Outputs,
) -> None:
    if not mix.segments:
        return
    reported, rows, shifts = standings.tradelines.months_with_balances, standings.rows(), mix.score_shifts
    with (
        materialised(openings(rows, mix.segments[0], reported, standings.panel.step_months)) as opened,
        materialised(standings.of(among(rows, opened.select("account_id")))) as standing,
        quietly(),
    ):
        past = histories(standing, reported, follow_up_months)
        out.result("new_account_cells", opening_cells(opened, standing, past, models.grid, shifts, reported))


@step("stress", "Extend the scenarios")
def plan_scenarios(
    _planned: Planned,
    built: BuiltScenarios,
    cells: Cells,
    macro: Macro,
    series: Series,
    asked: Asked,
    allowance: Annotated[AllowanceSettings, Setting("allowance", only={"forecast_months"})],
    stress_horizon: HorizonMonths,
    horizon: PlanMonths,
    period: StepMonths,
    out: Outputs,
) -> None:
    """The last quarter's allowance looks ahead too. A scenario that ends sooner is held at its last values."""
    last = path_end(cells.origin, horizon + period + max(allowance.forecast(stress_horizon), YEAR), period)
    held = {name: one.model_copy(update={"after_end": "hold"}) for name, one in asked.items()}
    with quietly():
        longer = Builder.of(macro, series, built.used, cells.regions, cells.origin, last).all(held)
    out.result("plan_paths", paths_table({name: one.paths for name, one in longer.items()}))


@derived
def business_plan(
    planned: Planned,
    cells: Annotated[Cells, Needed()],
    described: Annotated[Product, From("new_accounts")],
    extended: Annotated[Product, From("plan_scenarios")],
    built: BuiltScenarios,
    series: Series,
    experience: Experience,
    models: Models,
    charge_offs: ChargeOffs,
    horizon: PlanMonths,
    period: StepMonths,
    recovery_lag: RecoveryLag,
) -> Plan:
    """It needs no Spark."""
    logged, new = [name for name, settings in series.items() if settings.log], None
    scenarios = paths_from_table(extended["plan_paths"], built.names, cells.regions, cells.origin, logged)
    if (opening := described.get("new_account_cells")) is not None:
        new = NewAccounts(planned.rows, opening.fillna({"region": NATIONAL}), cells.origin, period)
    return Plan(
        cells.rows,
        experience,
        models,
        cells.origin,
        scenarios,
        horizon,
        new,
        charge_offs.booked,
        recovery_lag,
    )


class Forecast(Product):
    @property
    def cells(self) -> pd.DataFrame:
        return self["forecast_cells"]


@step("stress", "Forecast by month", name="monthly_forecast", section="plan", verified=True)
def forecast(plan: Plan, out: Outputs) -> Forecast:
    out.result("forecast_cells", cells := forecast_cells(plan))
    out.result("monthly_forecast", monthly_forecast(cells, plan.origin, plan.horizon))
    return Forecast()


@step("stress", "Make the capital plan", verified=True)
def capital_plan(
    forecast: Forecast,
    plan: Plan,
    booked: BookedAllowance,
    basis: Basis,
    repaid: Repayments,
    overlays: OverlaySplit,
    rule: Annotated[str, Setting("plan.allowance")],
    out: Outputs,
) -> None:
    cells = forecast.cells
    if rule == "four_quarters":
        parts = [capital.four_quarter_allowance(plan, cells, booked.cells)]
        log.info(
            "In the capital plan the allowance is the next four quarters' net charge-offs, as in the Federal "
            "Reserve's stress test. Its gap to today's booked allowance closes over nine quarters."
        )
    else:
        with quietly():
            rates = coverage(plan, basis, repaid, capital.quarter_ends(plan.horizon))
        parts = [capital.cecl_allowance(cells, rates), capital.standing_overlays(plan, overlays)]
        if basis.settings.expected_recoveries:
            parts.append(capital.awaited_recoveries(plan, cells))
        log.info(
            "In the capital plan each quarter's allowance knows the next %d months of its scenario (perfect "
            "foresight). A scenario that ends before then is held at its last values.",
            basis.reversion.forecast_months,
        )
    out.result("capital_plan", table := capital.capital_plan(plan, cells, booked.cells, parts))
    out.result("capital_plan_summary", capital.capital_plan_summary(table, plan.horizon))
