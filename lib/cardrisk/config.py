"""The pipeline's config: YAML, checked before Spark starts."""

from collections.abc import Iterable, Mapping
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import yaml
from pydantic import Field

from cardrisk.allowance.settings import AllowanceSettings
from cardrisk.balance_ratio.settings import BalanceRatioSettings
from cardrisk.capital.settings import CapitalSettings
from cardrisk.challengers.settings import ChallengerSettings
from cardrisk.exposure.settings import DRIVERS as EXPOSURE_DRIVERS
from cardrisk.exposure.settings import RESERVED, ExposureSettings
from cardrisk.hazard.settings import HazardSettings
from cardrisk.ifrs9.settings import Ifrs9Settings
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.ingest.recoveries.settings import RecoverySettings
from cardrisk.ingest.tradelines.schema import AUDIT, COLUMNS, EVENTS, LENIENT, snake_case
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.kinds import fitted
from cardrisk.lgd.recovery.settings import RecoveryModelSettings
from cardrisk.lgd.settings import LgdSettings
from cardrisk.macro_transforms import change, drivers_among, standard_names
from cardrisk.monitoring.settings import MonitorSettings
from cardrisk.panels.settings import MADE, BookSettings, LargeAccountSettings, PanelSettings
from cardrisk.plan.settings import PlanSettings
from cardrisk.projection.calibration.settings import AnchorChoice
from cardrisk.registry.settings import RegistrySettings, ScoreSettings
from cardrisk.runtime.settings import DaskSettings, MlflowSettings, SparkSettings, StorageSettings
from cardrisk.scenarios.settings import ScenarioSettings
from cardrisk.sensitivity.settings import SensitivitySettings
from cardrisk.settings import Location, Month, Name, Period, Settings, on_disk
from cardrisk.settings_file import load_settings
from cardrisk.simulation.settings import MonteCarloSettings, PathSettings
from cardrisk.transition.settings import TransitionSettings
from cardrisk.validation.settings import ValidationSettings

#: The sections where secrets go.
CONNECTIONS = {"spark", "dask", "mlflow"}
#: The sections that have an `exclude` of their own, each with the name of its window.
ESTIMATES = {
    **{f"models.{name}": "fit_window" for name in fitted()},
    "capital": "fit_window",
    "stress.paths": "window",
    "stress.monte_carlo": "history",
}
S = TypeVar("S", bound=Settings)


class StressSettings(Settings):
    method: Literal["calibrated", "paper"] = Field(
        "calibrated",
        description="`calibrated` starts from the book's recent level of defaults, uses the anchor for its response "
        "to unemployment, and derives balances from credit lines. `paper` projects the fitted "
        "coefficients and balance ratios as they are.",
    )
    anchor: AnchorChoice = Field(
        "auto",
        description="Where the response to unemployment is borrowed from: `industry` for US card lenders, `none`, or "
        "a file of your own. `auto` is `industry` where the unemployment series is the US one, and else `none`.",
    )
    horizon_months: int = Field(
        27,
        ge=1,
        le=600,
        description="How many months to project. If the last period ends later, only its share of months within the "
        "horizon counts in totals.",
    )
    book: Literal["run_off", "constant_balance"] = Field(
        "run_off",
        description="`run_off` follows today's accounts alone. `constant_balance` replaces those that leave, so "
        "that the total balance stays as it is.",
    )
    recovery_lag_months: int = Field(
        6,
        ge=0,
        le=120,
        description="The months from a charge-off to its recovery. The allowance and IFRS 9 always use this. "
        "Projected losses use it only if there is no data on recoveries.",
    )
    paths: PathSettings = PathSettings()
    scenarios: dict[Annotated[str, Field(min_length=1)], ScenarioSettings] = Field(
        {},
        description="The scenarios, by name. The one called `baseline`, or else the first, is the baseline. "
        "Default: one in which the economy is held, and one in which unemployment rises by 4 points.",
    )
    reverse_loss_rates: list[Annotated[float, Field(gt=0)]] = Field(
        [],
        description="Cumulative net loss rates, such as 0.15. For each, reverse stress finds the peak of "
        "unemployment that would cause it.",
    )
    monte_carlo: MonteCarloSettings = MonteCarloSettings()
    backtest_start: Month | None = Field(
        None,
        description="The snapshot month whose book the projection's back-test starts from. Default: one horizon "
        "before the data ends.",
    )


class ModelSettings(Settings):
    transition: TransitionSettings = TransitionSettings()
    balance_ratio: BalanceRatioSettings = BalanceRatioSettings()
    hazard: HazardSettings = HazardSettings()
    exposure: ExposureSettings = ExposureSettings()
    recovery: RecoveryModelSettings = RecoveryModelSettings()
    lgd: LgdSettings = LgdSettings()

    def columns_named(self) -> list[str]:
        """The names in the users' formulas that can only be extra tradeline columns."""
        from cardrisk.estimation.formula import variables
        from cardrisk.panels.drivers import DRIVERS

        named = {name for _, model in self for formula in model.formulas() for name in variables(formula)}
        return sorted(named - {*COLUMNS, *DRIVERS})


class Config(Settings):
    """Its public parts are `load` and the settings. The other methods serve the pipeline, and can change.

    >>> cardrisk.Config.load(config).panel.step_months
    6
    """

    output: Location = Field(
        description="Folder or URI for results/, report.html, tables and the MLflow store."
    )
    tradelines: TradelineSettings | None = Field(
        None,
        description="Where the account data is, and how to read it. Without this section, only the recovery model "
        "is fitted.",
    )
    macro: dict[Name, SeriesSettings] = Field({}, description="Macro series by name.")
    recoveries: RecoverySettings | None = None
    exclude: list[Period] | None = Field(
        None,
        description="Periods that every estimate leaves out, unless it has its own `exclude`. If there are macro "
        "series, the 15 months after each are left out too, since lagged drivers still read it. "
        "Default: 2020-03 to 2021-09, if unemployment shows the pandemic. `[]` keeps every month.",
    )
    segments: list[Name] | None = Field(
        None,
        max_length=4,
        description="Columns that losses, allowances, capital and the plan are split by. Default: `[product]`, "
        "where the data has one.",
    )
    break_threshold: float = Field(
        0.25,
        gt=0,
        description="A column is reported as having a break if its stability index from one month to the next is "
        "above this.",
    )
    panel: PanelSettings = PanelSettings()
    book: BookSettings = BookSettings()
    large_accounts: LargeAccountSettings = LargeAccountSettings()
    models: ModelSettings = ModelSettings()
    validation: ValidationSettings = ValidationSettings()
    stress: StressSettings = StressSettings()
    capital: CapitalSettings = CapitalSettings()
    allowance: AllowanceSettings = AllowanceSettings()
    ifrs9: Ifrs9Settings | None = Field(None, description="Turns IFRS 9 on. `ifrs9: {}` takes the defaults.")
    plan: PlanSettings = PlanSettings()
    challengers: ChallengerSettings = ChallengerSettings()
    sensitivities: SensitivitySettings = SensitivitySettings()
    monitor: MonitorSettings = MonitorSettings()
    storage: StorageSettings = StorageSettings()
    spark: SparkSettings = SparkSettings()
    dask: DaskSettings = DaskSettings()
    mlflow: MlflowSettings = MlflowSettings()
    registry: RegistrySettings = RegistrySettings()
    score: ScoreSettings = ScoreSettings()
    seed: int = Field(0, ge=0, description="Seed of every random draw.")
    synthetic: bool = Field(False, description="Marks the data as made up, in the report and in MLflow.")

    def model_post_init(self, context: Any) -> None:
        if self.tradelines is None and self.recoveries is None:
            raise ValueError("tradelines is required")
        if len(set(self.segments or ())) < len(self.segments or ()) or "all" in (self.segments or ()):
            raise ValueError("segments must name each column once, and none can be called all")
        for name in self.macro:
            if (driver := change.of(name).name) in self.macro:
                raise ValueError(f"macro.{name} gives a driver {driver}: rename the series of that name")
        extra = map(snake_case, self.tradelines.extra if self.tradelines else ())
        taken = {*COLUMNS, *EVENTS, *LENIENT, *AUDIT, *MADE, *EXPOSURE_DRIVERS, *RESERVED, *extra}
        for name in self.panel.drivers:
            if name in taken or name in self.models.exposure.periods or drivers_among([name], self.macro):
                raise ValueError(
                    f"panel.drivers.{name} has the name of a column or another driver: rename it"
                )
        if (self.allowance.forecast_months or 0) > self.stress.horizon_months:
            raise ValueError("allowance.forecast_months runs past the scenarios: raise stress.horizon_months")

    @classmethod
    def load(cls, source: str | Path | Mapping[str, Any], overrides: Iterable[str] = ()) -> Self:
        """Read and check a config.

        Args:
            source: A YAML file or a mapping.
            overrides: Settings to change, each `key=value`, as with `--set`.

        >>> cardrisk.Config.load({"output": "out", "tradelines": {"path": "t.csv"}}, ["seed=7"]).seed
        7
        """
        return load_settings(cls, source, overrides)

    def extra_columns(self) -> list[str]:
        """The tradeline columns, beyond the standard ones, that formulas, segments, overlays or drivers name."""
        from cardrisk.panels.own_drivers import drivers_of

        drivers = drivers_of(self.panel)
        segments = {name for overlay in self.allowance.overlays for name in overlay.segment}
        segments |= set(self.segments or ())
        read = {name for driver in drivers.values() for name in driver.reads}
        named = {*self.models.columns_named(), *((segments | read) - {"state", "curve"})} - {
            *COLUMNS,
            *drivers,
        }
        return sorted(named - set(drivers_among(named, self.macro)))

    def further_macro_drivers(self) -> list[str]:
        """The macro drivers, beyond the standard ones, that formulas want of the transition panel."""
        named = drivers_among(self.models.columns_named(), self.macro)
        return sorted(set(named) - set(standard_names(self.macro)))

    def jvm_only(self) -> list[str]:
        """The keys, outside the section `spark`, that ask for a catalog, a Hadoop connector or Spark ML."""
        source, storage = self.tradelines, self.storage
        places = {
            "tradelines.path": source and source.path,
            "tradelines.accounts.path": source and source.accounts and source.accounts.path,
            "storage.path" if storage.path else "output": storage.path or self.output,
        }
        asked = {
            "tradelines.table": source and source.table,
            "tradelines.accounts.table": source and source.accounts and source.accounts.table,
            "storage.schema": storage.schema,
            **{key: place and on_disk(place) is None for key, place in places.items()},
            **{
                f"models.{name}.engine": getattr(model, "engine", "") == "sparkml"
                for name, model in self.models
            },
        }
        return [key for key, needed in asked.items() if needed]

    def shareable(self) -> str:
        """As YAML, less the connection settings."""
        settings = self.model_dump(mode="json", exclude=CONNECTIONS)
        # Written out, an estimate's empty default would override the top-level `exclude` when read again.
        for path in (key.split(".") for key in ESTIMATES):
            if "exclude" not in reduce(getattr, path, self).model_fields_set:
                del reduce(getitem, path, settings)["exclude"]
        return yaml.safe_dump(settings, sort_keys=False)

    def excluding(self, periods: Mapping[str, list[Period]]) -> Self:
        """With these periods, by the keys of `ESTIMATES`, in each section that has no `exclude` of its own."""
        config = self
        for key in ESTIMATES.keys() & periods.keys():
            config = _with_default(config, [*key.split("."), "exclude"], periods[key])
        return config


def _with_default(settings: S, path: list[str], value: Any) -> S:
    """A copy with another default at a path. What counts as set by the user stays as it was."""
    name, *rest = path
    if not rest and name in settings.model_fields_set:
        return settings
    copy = settings.model_copy()
    vars(copy)[name] = _with_default(getattr(settings, name), rest, value) if rest else value
    return copy
