"""A sweep's config: its points, and where it runs and is kept."""

from pydantic import Field

from cardrisk.equilibrium.sweeps.plan import Design
from cardrisk.runtime.settings import DaskSettings, MlflowSettings
from cardrisk.settings import Location


class SweepConfig(Design):
    output: Location = Field(description="Folder for results/, charts/, points/ and the MLflow store.")
    dask: DaskSettings = DaskSettings()
    mlflow: MlflowSettings = MlflowSettings()
