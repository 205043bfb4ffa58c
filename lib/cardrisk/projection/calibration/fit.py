"""Calibrate the transition model to the book's own history and to the anchor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.errors import UnavailableError
from cardrisk.macro import Lags, Macro
from cardrisk.macro_transforms import standard_names
from cardrisk.modelling.fitting import in_window
from cardrisk.modelling.settings import FitSettings
from cardrisk.panels.calendar import month_index
from cardrisk.panels.raw_accounts import with_bands
from cardrisk.panels.states import LIVE
from cardrisk.projection.book import Book, Experience
from cardrisk.projection.calibration import response
from cardrisk.projection.calibration.anchor import Anchor
from cardrisk.projection.calibration.effects import PeriodEffects, fit_effects, fit_lines, period_ends
from cardrisk.projection.calibration.model import (
    SHIFT,
    Calibration,
    Response,
)
from cardrisk.projection.calibration.outcomes import outcome_sums
from cardrisk.projection.calibration.recession import MONTHS, Recession, default_weights
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import periods_for
from cardrisk.scenarios.paths import Paths
from cardrisk.scenarios.regions import unemployment_name
from cardrisk.tidy import ALL

#: The months by which a book's own response may come later than the anchor's.
DELAYS = (0, 2, 4, 6)
#: With no anchor, a response is still stated as one of charge-offs. This one serves to convert it.
REFERENCE_SLOPES = np.array([0.0, 0.25])


@dataclass(frozen=True)
class Outcomes:
    """All that a calibration takes from the accounts. With these it can be fitted again, on any of their periods."""

    #: The values at which drivers were held, and the `outcome_sums` under them.
    held: dict[str, Any]
    sums: pd.DataFrame

    @classmethod
    def of(
        cls,
        transitions: DataFrame,
        window: FitSettings,
        cells: pd.DataFrame,
        experience: Experience,
        models: Models,
    ) -> "Outcomes":
        """Of the transitions in the window."""
        period_months, held = models.transition.panel.step_months, _held(cells, experience, models)
        rows = transitions.where(in_window(window, month_index("as_of") + period_months, period_months))
        return cls(held, outcome_sums(rows, models.transition, models.grid, held))

    def within(self, window: FitSettings, period_months: int) -> pd.DataFrame:
        days = self.sums["as_of"]
        kept = [
            day for day in days.unique() if window.covers(months.index(day) + period_months, period_months)
        ]
        return self.sums[days.isin(kept)].reset_index(drop=True)


@dataclass(frozen=True)
class Calibrated:
    calibration: Calibration
    #: By period: the book's log odds of default as they were, and as the economy explains them.
    history: pd.DataFrame
    #: By `term`: the response of log charge-offs that is the book's `own`, the `anchor`'s and the one `used`.
    response: pd.DataFrame | None = None
    #: By `response`: the `multiple` by which the standard recession raises nine quarters' loss rate. That takes
    #: further projections, so it is worked out when it is asked for.
    multiples: Callable[[], pd.DataFrame] | None = None
    anchor: Anchor | None = None


def responding_to(models: Models, experience: Experience) -> str | None:
    """The series of unemployment, if the transition model's formula reads it."""
    return unemployment_name(experience.macro.only(models.transition.variables))


def calibrate(
    outcomes: Outcomes,
    window: FitSettings,
    cells: pd.DataFrame,
    experience: Experience,
    models: Models,
    origin: int,
    anchor: Anchor | None,
) -> Calibrated:
    """Fit on the periods in the window. `cells` are the origin's `book_cells`. `experience` is uncalibrated."""
    period_months, series = models.transition.panel.step_months, responding_to(models, experience)
    if (sums := outcomes.within(window, period_months)).empty:
        raise UnavailableError("The transition model can score no transition inside its window.")
    ends = np.unique(period_ends(sums, period_months))
    economy = _Economy(experience.macro, _regions(cells), ends)
    flat = series and economy.centred(Response(series=series, step_months=period_months))
    effects = fit_effects(
        sums,
        period_months,
        economy.drivers(flat)[:, 0, 0] if flat else np.empty((len(ends), 0)),
        anchor.slopes if anchor else None,
    )
    line_odds, exposure = fit_lines(sums, effects.fitted)
    found = Calibration(
        held=outcomes.held,
        odds=effects.odds,
        line_odds=line_odds,
        exposure=exposure,
        today=np.zeros(SHIFT.shape),
        today_error=0.0,
        seasons=effects.seasons,
        response=flat or None,
    )
    book = Book.prepare(
        cells, replace(experience, calibration=found), models, origin, periods_for(MONTHS, period_months)
    )
    recession = Recession.of(book, experience.macro)
    weights = default_weights(book, recession.held)
    if found.response is None:
        return _with_level(found, effects.periods, weights, np.zeros(effects.periods.values.shape))
    return _with_response(found, found.response, recession, effects.periods, weights, economy, anchor)


def _regions(cells: pd.DataFrame) -> pd.Series:
    return cells[cells["from_state"].isin(LIVE)].groupby("region")["accounts"].sum()


def _held(cells: pd.DataFrame, experience: Experience, models: Models) -> dict[str, Any]:
    """The values at which drivers are held: the commonest vintage and age band, no season, and mean unemployment."""
    fits, banded = models.transition.fits.values(), with_bands(cells, models.transition.panel)
    usual = {
        name: banded.groupby(name)["accounts"].sum().idxmax()
        for name in ("vintage", "age_band")
        if name in banded
    }
    # The calibration has no interactions, so a driver that a formula crosses with another stays as it was fitted.
    crossed = {
        n for fit in fits for term in fit.design.recipes if len(term.variables) > 1 for n in term.variables
    }
    held = {name: value for name, value in (usual | {"fourth_quarter": 0.0}).items() if name not in crossed}
    if series := responding_to(models, experience):
        names, regions = experience.macro.only([series]).among(models.variables), _regions(cells)
        drivers = experience.macro.drivers(regions.index, experience.period_ends, Lags(), names)
        weights = drivers["region"].map(regions)
        held |= {name: float(np.average(drivers[name], weights=weights)) for name in names}
    return {name: value for name, value in held.items() if name in models.variables}


@dataclass(frozen=True)
class _Economy:
    """The unemployment of the book's regions, in the periods that end in these months."""

    macro: Macro
    #: The accounts in each region.
    regions: pd.Series
    ends: np.ndarray

    def drivers(self, response: Response) -> np.ndarray:
        """Periods by states by outcomes by the level and the change."""
        regions, first = list(self.regions.index), self.ends[0] - response.step_months
        paths = Paths.of(self.macro.only([response.series]), regions, first, self.ends[-1])
        found = response.transition_drivers(paths, regions, self.ends)[:, :, :, 0]
        return np.moveaxis(np.average(found, axis=3, weights=self.regions), -1, 0)

    def centred(self, response: Response) -> Response:
        return response.model_copy(
            update={"means": response.means + self.drivers(response)[:, 0, 0].mean(axis=0)}
        )


def _with_response(
    found: Calibration,
    flat: Response,
    recession: Recession,
    periods: PeriodEffects,
    weights: np.ndarray,
    economy: _Economy,
    anchor: Anchor | None,
) -> Calibrated:
    scale = recession.shift_per_point(flat, anchor.slopes if anchor else REFERENCE_SLOPES)
    delayed = [flat.model_copy(update={"delay": delay}) for delay in DELAYS]
    fits = [
        response.regress(
            *periods.combined(weights),
            np.einsum("so,tsod->td", weights * SHIFT, economy.drivers(one)),
            periods.ends,
        )
        for one in delayed
    ]
    best = response.clearly_best(fits)
    drivers = economy.drivers(delayed[best])
    blend = response.blend(
        fits[best], *((scale * anchor.slopes, scale * anchor.spread) if anchor else (None, None))
    )
    slopes = response.transition_slopes(periods, weights, drivers, blend.used)
    used = delayed[best].with_slopes(slopes, blend.used / scale, float(blend.weight_on_anchor[1]))
    used = used.model_copy(update={"errors": blend.errors})
    table = {
        "term": standard_names([flat.series]),
        "own": blend.own / scale,
        "own_std_err": blend.own_errors / scale,
        "anchor": anchor.slopes if anchor else np.nan,
        "used": blend.used / scale,
        "weight_on_anchor": blend.weight_on_anchor,
        "anchor_std_err": anchor.spread if anchor else np.nan,
        "used_std_err": blend.errors / scale,
        "log_odds_per_point": blend.used,
    }

    @cache
    def multiples() -> pd.DataFrame:
        alone = used.slopes + np.multiply.outer(blend.own - blend.used, SHIFT)
        each = {
            "own": recession.multiple(used.with_slopes(alone, blend.own / scale, 0.0)),
            **({"anchor": recession.implied_multiple(anchor.slopes)} if anchor else {}),
            "used": recession.multiple(used),
        }
        return pd.DataFrame(each.items(), columns=["response", "multiple"])

    explained = np.einsum("tsod,dso->tso", drivers, used.slopes)
    return replace(
        _with_level(found.model_copy(update={"response": used}), periods, weights, explained),
        response=pd.DataFrame(table),
        multiples=multiples,
        anchor=anchor,
    )


def _with_level(
    found: Calibration, periods: PeriodEffects, weights: np.ndarray, explained: np.ndarray
) -> Calibrated:
    long_run, today, error = response.levels(periods, weights, explained)
    odds = found.odds | {ALL: {ALL: found.odds[ALL][ALL] + long_run}}
    actual, variance = periods.combined(weights)
    history = {
        "period_end": [months.end(end) for end in periods.ends],
        "actual": actual - (weights * long_run).sum(),
        "std_err": np.sqrt(variance),
        "explained": (weights * explained).sum(axis=(1, 2)),
    }
    level = {"today": today, "today_error": float(error), "level": float(np.exp((weights * today).sum()))}
    return Calibrated(found.model_copy(update={"odds": odds, **level}), pd.DataFrame(history))
