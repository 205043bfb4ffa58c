"""From a book's accounts and the transition panel to a `Book` that is ready to stress."""

import logging
import math
from dataclasses import replace

import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.errors import UnavailableError
from cardrisk.macro import NATIONAL
from cardrisk.modelling.settings import FitSettings
from cardrisk.panels.states import DELINQUENT, LIVE
from cardrisk.projection.book import Book, Experience
from cardrisk.projection.cells import NOT_CARRIED, book_cells, migration_cells
from cardrisk.projection.defaulted.timing import recent_by_segment
from cardrisk.projection.models import Models
from cardrisk.tidy import MISSING

log = logging.getLogger(__name__)


def periods_for(horizon_months: int, period_months: int) -> int:
    return math.ceil(horizon_months / period_months)


def path_end(origin: int, horizon_months: int, period_months: int) -> int:
    """The last month that paths need: a quarter past the last period, since recoveries go by calendar quarter."""
    return origin + period_months * periods_for(horizon_months, period_months) + 3


def reduce_book(
    accounts: DataFrame, transitions: DataFrame, models: Models, month: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `book_cells` of the accounts on the book in a month, and the `migration_cells` of the transition panel."""
    panel = models.transition.panel
    if stuck := [name for name in models.variables if name in NOT_CARRIED]:
        log.warning(
            "No losses are projected, because a formula names %s. Take it out to project them.", stuck[0]
        )
        raise UnavailableError(
            f"The projection cannot move {stuck[0]}, which a formula names. Rely on {NOT_CARRIED[stuck[0]]}."
        )
    if absent := sorted(set(models.variables) & set(panel.drivers) - set(accounts.columns)):
        raise UnavailableError(
            f"To project with this model, set panel.drivers.{absent[0]}: {panel.drivers[absent[0]]}."
        )
    cells = book_cells(accounts, models.grid)
    live = cells[cells["from_state"].isin(LIVE)]
    if not live["balance"].sum() > 0:
        raise UnavailableError(f"No account that never defaulted has a balance in {months.label(month)}.")
    if panel.sample.drop_inactive:
        log.warning(
            "The book holds every account, but panel.sample.drop_inactive left idle ones out of the fits. They "
            "are projected as if they were active, which overstates losses. Turn that setting off."
        )
    migration = migration_cells(transitions, models.grid)
    reached = {*live["from_state"], *migration["to_state"]}
    if unfitted := [state for state in LIVE if state in reached and not models.transition.has_state(state)]:
        raise UnavailableError(
            f"No transition from {unfitted[0]} was fitted, so the book cannot be projected."
            + " Pool the current states with models.transition.states: 3." * (unfitted[0] != DELINQUENT)
        )
    return cells, migration


def live_regions(cells: pd.DataFrame) -> list[str]:
    return sorted(set(cells.loc[cells["from_state"].isin(LIVE), "region"]))


def with_known_levels(cells: pd.DataFrame, models: Models) -> pd.DataFrame:
    """For cells of another time than the models': an unseen level becomes the commonest, and a state the nearest."""
    fitted = [state for state in LIVE if models.transition.has_state(state)]
    nearest = {
        state: min(fitted, key=lambda own: abs(LIVE.index(own) - place)) for place, state in enumerate(LIVE)
    }
    cells = cells.assign(from_state=cells["from_state"].replace(nearest))
    designs = [fit.design for fit in models.transition.fits.values()]
    designs += [ratio.fit.design for ratio in (models.ratios.ratios if models.ratios else ()) if ratio.fit]
    for design in designs:
        strict = [name for name in design.levels if name in cells and name not in design.fallbacks]
        for name in (name for name in strict if cells[name].dtype == object):
            labels = cells[name].replace(NATIONAL, None).fillna(MISSING)
            known = labels.isin([*design.levels[name], *design.stand_ins.get(name, ())])
            if not known.all():
                usual = (
                    cells["accounts"][known].groupby(labels).sum().idxmax()
                    if known.any()
                    else design.levels[name][0]
                )
                cells = cells.assign(**{name: cells[name].where(known, usual)})
    return cells


def migration_in(migration: pd.DataFrame, window: FitSettings, period_months: int) -> pd.DataFrame:
    """The `migration_cells` of the periods in a fit's window."""
    days = [
        day
        for day in migration["as_of"].unique()
        if window.covers(months.index(day) + period_months, period_months)
    ]
    return migration[migration["as_of"].isin(days)]


def prepare_book(
    cells: pd.DataFrame,
    experience: Experience,
    models: Models,
    origin: int,
    charge_offs: pd.DataFrame,
    *,
    horizon_months: int,
    recovery_lag_months: int,
    constant_balance: bool = False,
    new: pd.DataFrame | None = None,
) -> Book:
    """`cells` is from `reduce_book`, and `charge_offs` from `booked_charge_offs`. It needs no Spark."""
    periods = periods_for(horizon_months, models.transition.panel.step_months)
    book = Book.prepare(cells, experience, models, origin, periods, new)
    lags: tuple[int, ...] = (recovery_lag_months,)
    if models.lgd.recovery:
        # It is fitted on each quarter's booked flows, so its rates have the lag in them, and apply to a quarter.
        lags = (0, 1, 2) if experience.calibration else (0,)
    earlier = recent_by_segment(charge_offs, origin, max(lags), experience.curves.gap)
    return replace(book, constant_balance=constant_balance, recovery_lags=lags, earlier_charge_offs=earlier)
