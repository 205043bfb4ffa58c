"""Estimate again, from what the steps stored, under another anchor or another treatment of the pandemic."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated

import pandas as pd

from cardrisk import months
from cardrisk.allowance.basis import Basis
from cardrisk.errors import UnavailableError
from cardrisk.lgd.fit import fit_lgd
from cardrisk.lgd.model import LgdModel
from cardrisk.lgd.recovery.fit import fit_recovery
from cardrisk.lgd.recovery.rates import national
from cardrisk.lgd.recovery.settings import RecoveryModelSettings
from cardrisk.lgd.settings import LgdSettings
from cardrisk.lgd.share import with_enough_defaults
from cardrisk.macro import NATIONAL, Macro
from cardrisk.projection.book import Experience
from cardrisk.projection.calibration.anchor import INDUSTRY
from cardrisk.projection.calibration.fit import Outcomes, responding_to
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import path_end
from cardrisk.results.products import CalibrationFit, Product
from cardrisk.scenarios.build import Builder
from cardrisk.scenarios.regions import Spread, national_unemployment
from cardrisk.sensitivity.pandemic import Treatment
from cardrisk.stages.data.accounts import BookAccounts, ChargeOffs
from cardrisk.stages.data.exclusions import BookExclusions
from cardrisk.stages.data.panels import Transitions
from cardrisk.stages.data.series import PublishedMacro, Series
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.forecast.book import Cells, Uncalibrated, Window, experience, uncalibrated
from cardrisk.stages.forecast.calibration import CAPPED_CELLS, SUMS, Fitter
from cardrisk.stages.forecast.scenarios import Asked
from cardrisk.stages.models.lgd import RecoveryFlows, fitted_recoveries
from cardrisk.stages.wiring import From, Setting, Skipped, derived
from cardrisk.transition.settings import TransitionSettings

LgdRefit = Callable[[Treatment], LgdModel]


@derived
def lgd_refit(
    model: LgdModel,
    fit: Annotated[Product, From("lgd")],
    flows: RecoveryFlows | None,
    macro: Macro,
    published: PublishedMacro,
    calendar: Calendar,
    settings: LgdSettings,
    of_recovery: RecoveryModelSettings,
    registered: Annotated[str | None, Setting("registry.use")],
) -> LgdRefit:
    def refit(treatment: Treatment) -> LgdModel:
        # A model that was registered or handed in would stay as it is in a rerun too.
        if registered or "lgd" not in fit:
            return model
        own, recovery, rates = treatment.applied(settings), None, None
        if model.recovery and flows is not None:
            asked = treatment.applied(of_recovery)
            rates = fitted_recoveries(model.recovery, flows, published, asked).rates
            recovery = fit_recovery(
                rates, national(published, asked.series), asked, or_constant=True
            ).in_use.model
        if (cohorts := fit.get("lgd_cohorts")) is not None:
            cohorts["default_month"] = cohorts["default_month"].map(months.index)
            own = own if treatment.keeps else with_enough_defaults(cohorts, own, calendar.reported)
        unemployment = national_unemployment(macro, of_recovery.series, calendar.reported[-1])
        return fit_lgd(cohorts, calendar.reported, own, model.definition, recovery, rates, unemployment).model

    return refit


class _Refitted(CalibrationFit):
    """A calibration that no step has stored."""

    as_json: str

    def text(self, path: str) -> str:
        return self.as_json


@dataclass(frozen=True)
class StoredSums:
    """The `Refits` of a run."""

    basis: Basis
    cells: Cells
    plain: Experience
    fit: CalibrationFit
    fitter: Fitter
    window: TransitionSettings
    transitions: Transitions
    accounts: BookAccounts
    charge_offs: ChargeOffs
    macro: Macro
    series: Series
    asked: Asked
    lgd: LgdRefit
    pandemic: Treatment | Skipped

    def anchor_in_use(self) -> str:
        if not self.basis.experience.calibration:
            raise UnavailableError("The run has no calibration, so it borrows nothing: see stress.method.")
        if responding_to(self.basis.models, self.plain) is None:
            raise UnavailableError(
                "The transition model does not read unemployment, so it borrows no response."
            )
        if self.fit.anchor is None:
            return "none"
        return "industry" if self.fit.anchor.source == INDUSTRY else self.fit.anchor.source

    def with_anchor(self, choice: str) -> Experience:
        return self._calibrated(replace(self.fitter, choice=choice), self.plain, self.basis.models)

    def other_treatment(self) -> Treatment:
        if isinstance(self.pandemic, Skipped):
            raise UnavailableError(str(self.pandemic))
        if not self.basis.experience.calibration:
            raise UnavailableError(
                "With no calibration it acts through the transition model's coefficients, and a refit of those "
                "needs the accounts. Run again with another exclude."
            )
        return self.pandemic

    def with_treatment(self, treatment: Treatment, curve_sums: pd.DataFrame | None) -> Basis:
        basis, old = self.basis, self.fitter
        new = replace(old, window=treatment.applied(old.window), excluded=treatment.excluded(old.excluded))
        macro = replace(self.macro, excluded=tuple(period.bounds for period in new.excluded))
        models = replace(basis.models, lgd=self.lgd(treatment))
        sums = self.plain.curves.sums if curve_sums is None or curve_sums.empty else curve_sums
        plain = uncalibrated(
            self.cells,
            self.transitions,
            self.charge_offs,
            replace(self.plain.curves, sums=sums, default_share=models.lgd.charge_off_share),
            macro,
            BookExclusions(treatment.excluded(self.plain.excluded)),
            treatment.applied(self.window),
            basis.period_months,
            self.plain.follow_up_months,
            "calibrated",
        )
        built = self._builder(macro, models).all(self.asked)
        paths = {name: scenario.paths for name, scenario in built.items()}
        return replace(basis, experience=self._calibrated(new, plain, models), models=models, scenarios=paths)

    def spread(self, series: str) -> Spread:
        regions = next(iter(self.basis.scenarios.values())).regions
        return Spread.fit(self.macro, series, regions, self.basis.origin)

    def _builder(self, macro: Macro, models: Models) -> Builder:
        basis, drivers = self.basis, [*models.variables, *models.lgd.macro_series]
        last = path_end(basis.origin, basis.stress_horizon, basis.period_months)
        return Builder.of(macro, self.series, drivers, self.cells.regions, basis.origin, last)

    def _calibrated(self, fitter: Fitter, plain: Experience, models: Models) -> Experience:
        assert self.basis.experience.calibration
        outcomes = Outcomes(self.basis.experience.calibration.held, self.fit[SUMS])
        cells = (
            self.fit[CAPPED_CELLS].fillna({"region": NATIONAL})
            if CAPPED_CELLS in self.fit
            else self.basis.cells
        )
        found = fitter.fit(outcomes, cells, plain, models, self.basis.origin).calibration
        refitted = _Refitted(as_json=found.model_dump_json())
        return experience(
            Uncalibrated(plain), refitted, self.accounts, self.charge_offs, self.basis.period_months
        )


@derived
def stored_sums(
    basis: Basis,
    cells: Cells,
    plain: Uncalibrated,
    fit: CalibrationFit,
    fitter: Fitter,
    window: Window,
    transitions: Transitions,
    accounts: BookAccounts,
    charge_offs: ChargeOffs,
    macro: Macro,
    series: Series,
    asked: Asked,
    lgd: LgdRefit,
    pandemic: Treatment | Skipped,
) -> StoredSums:
    return StoredSums(
        basis,
        cells,
        plain,
        fit,
        fitter,
        window,
        transitions,
        accounts,
        charge_offs,
        macro,
        series,
        asked,
        lgd,
        pandemic,
    )
