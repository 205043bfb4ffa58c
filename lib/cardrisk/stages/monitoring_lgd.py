"""The monitor's checks of loss given default. A part that cannot be checked is left out, with the reason."""

import logging
from dataclasses import dataclass

import pandas as pd

from cardrisk import months
from cardrisk.errors import ConfigError, DataError, UnavailableError, from_tasks
from cardrisk.lgd.model import LgdModel
from cardrisk.lgd.panel import collect_cohorts, first_defaults
from cardrisk.lgd.recovery.rates import national
from cardrisk.lgd.settings import LgdSettings
from cardrisk.macro import Macro
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.monitoring.charge_offs import Development, charge_off_checks, reported_months
from cardrisk.monitoring.measures import COLUMNS
from cardrisk.monitoring.recoveries import recovery_checks
from cardrisk.panels.marks import hides_charge_offs
from cardrisk.registry.client import Version
from cardrisk.runtime.files import from_csv
from cardrisk.scenarios.regions import national_unemployment
from cardrisk.stages.data.concentration import CappedTradelines
from cardrisk.stages.data.series import Flows, PanelMacro
from cardrisk.stages.models.lgd import RecoveryFlows
from cardrisk.stages.registered import Approved
from cardrisk.stages.wiring import Skipped, derived

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LossWatch:
    approved: Approved
    #: Capped, as they are in the fit.
    tradelines: CappedTradelines
    flows: Flows | Skipped
    macro: Macro
    settings: LgdSettings

    def checks(self, version: Version, span: int) -> pd.DataFrame:
        found = []
        for part, check in (("charge-off share", self._charge_offs), ("recovery rate", self._recoveries)):
            try:
                model = self.approved.model("lgd", version)
                assert isinstance(model, LgdModel)
                with from_tasks():
                    found.append(check(model, version, span))
            except (ConfigError, DataError) as reason:
                level = logging.INFO if isinstance(reason, UnavailableError) else logging.WARNING
                log.log(level, "The %s of %s is not checked. %s", part, version.uri, reason)
        return pd.concat(found) if found else pd.DataFrame(columns=COLUMNS)

    def _stored(self, version: Version, step: str, result: str) -> pd.DataFrame | None:
        made, path = self.approved.registry.made(version, step), f"results/{result}.csv"
        return from_csv(made.texts[path], made.record.files[path]) if made and path in made.texts else None

    def _charge_offs(self, model: LgdModel, version: Version, span: int) -> pd.DataFrame:
        rows, reported, panel = self.tradelines.checked(), self.tradelines.reported, self.approved.panel
        if model.definition != (ours := DefaultDefinition.of(panel, self.tradelines.gap)):
            raise ConfigError(f"It takes default as {model.definition}, and this run as {ours}.")
        settings, fitted_to = self.settings.model_copy(update={"charge_off_share": None}), None
        if "balance" not in rows.columns or hides_charge_offs(rows, settings.charge_off_days):
            raise UnavailableError("The data has no balance, or flags defaults and shows no charge-off.")
        stored = self._stored(version, "lgd", "lgd_cohorts") if model.share_source == "estimated" else None
        if stored is None:
            cohorts = collect_cohorts(rows, panel, settings)
            assert cohorts is not None
        else:
            cohorts = stored.assign(default_month=stored["default_month"].map(months.index))
            # The version is checked over the follow-up that it was fitted with, whatever this run's is.
            window = max(int(cohorts["months_followed"].max()), 3)
            settings = settings.model_copy(update={"follow_up_months": window})
            fitted_to = reported_months(cohorts)[-1] - window
        development = Development.of(cohorts, settings)
        unemployment = (
            national_unemployment(self.macro, model.cures.series, reported[-1]) if model.cures else None
        )
        defaults = first_defaults(rows, panel, settings.follow_up_months, settings.charge_off_days)
        checks = charge_off_checks(defaults, model, development, reported, span, fitted_to, unemployment)
        log.info(
            "The charge-off share is checked on defaults that are at least %d months old, when %.0f%% of their "
            "losses have usually appeared. Each month's defaults are compared with the loss that is expected at "
            "their age.",
            development.youngest,
            100 * development.seen[development.youngest],
        )
        return checks

    def _recoveries(self, model: LgdModel, version: Version, span: int) -> pd.DataFrame:
        if isinstance(self.flows, Skipped):
            raise UnavailableError(str(self.flows))
        fitted = unemployment = None
        if model.recovery:
            if (fitted := self._stored(version, "recovery", "recovery_rates")) is None:
                raise UnavailableError("The version does not hold the rates that it was fitted on.")
            unemployment = national(self.macro, model.recovery.series)
        return recovery_checks(
            self.flows.quarters, model, fitted, self.tradelines.reported[-1], span, unemployment
        )


@derived
def loss_watch(
    approved: Approved,
    tradelines: CappedTradelines,
    flows: RecoveryFlows | Skipped,
    macro: PanelMacro,
    settings: LgdSettings,
) -> LossWatch:
    return LossWatch(approved, tradelines, flows, macro, settings)
