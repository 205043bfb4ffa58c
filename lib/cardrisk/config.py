"""The pipeline's config: YAML, checked before Spark starts."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import yaml
from pydantic import Field

from cardrisk.ingest.macro_settings import SeriesSettings
from cardrisk.ingest.recoveries_settings import RecoverySettings
from cardrisk.ingest.settings import TradelineSettings
from cardrisk.models.settings import ModelSettings
from cardrisk.panels.settings import PanelSettings
from cardrisk.registry.settings import RegistrySettings, ScoreSettings
from cardrisk.runtime.settings import DaskSettings, MlflowSettings, SparkSettings, StorageSettings
from cardrisk.settings import Location, Name, Settings
from cardrisk.settings_file import load_settings
from cardrisk.stress.allowance_settings import AllowanceSettings
from cardrisk.stress.capital_settings import CapitalSettings
from cardrisk.stress.settings import StressSettings
from cardrisk.validation.settings import ValidationSettings


class Config(Settings):
    """Its public parts are `load` and the settings. The other methods serve the pipeline, and can change."""

    output: Location = Field(
        description="Folder or URI for results/, report.html, tables and the MLflow store."
    )
    tradelines: TradelineSettings | None = Field(
        None, description="Without them, only the recovery model is fitted."
    )
    macro: dict[Name, SeriesSettings] = Field({}, description="Macro series by name.")
    recoveries: RecoverySettings | None = None
    break_threshold: float = Field(
        0.25, gt=0, description="Stability index between months above which a column has a break."
    )
    panel: PanelSettings = PanelSettings()
    models: ModelSettings = ModelSettings()
    validation: ValidationSettings = ValidationSettings()
    stress: StressSettings = StressSettings()
    capital: CapitalSettings = CapitalSettings()
    allowance: AllowanceSettings = AllowanceSettings()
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
        if twice := [name for name in self.macro if f"{name}_change" in self.macro]:
            raise ValueError(
                f"macro.{twice[0]} gives a driver {twice[0]}_change: rename the series of that name"
            )
        if (self.allowance.forecast_months or 0) > self.stress.horizon_months:
            raise ValueError("allowance.forecast_months runs past the scenarios: raise stress.horizon_months")

    @classmethod
    def load(cls, source: str | Path | Mapping[str, Any], overrides: Iterable[str] = ()) -> Self:
        """Read a YAML file or a mapping. Each override is `key=value`, as on the command line."""
        return load_settings(cls, source, overrides)

    def extra_columns(self) -> list[str]:
        """The tradeline columns, beyond the standard ones, that formulas name."""
        return [
            name for name in self.models.columns_named() if name.removesuffix("_change") not in self.macro
        ]

    def shareable(self) -> str:
        """As YAML, less the connection settings, which is where secrets go."""
        return yaml.safe_dump(
            self.model_dump(mode="json", exclude={"spark", "dask", "mlflow"}), sort_keys=False
        )
