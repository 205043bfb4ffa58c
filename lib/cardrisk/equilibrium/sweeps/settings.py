"""A sweep's config: its points, and where it runs and is kept."""

from pydantic import Field

from cardrisk.equilibrium.sweeps.plan import Design
from cardrisk.equilibrium.units import INCOME, Income
from cardrisk.runtime.settings import DaskSettings, MlflowSettings
from cardrisk.settings import Location

#: The page, in the output folder.
PAGE = "sweep.html"


class SweepConfig(Design):
    output: Location = Field(
        description="The folder for sweep.html, results/, charts/, points/ and the MLflow store."
    )
    income: Income = INCOME
    dask: DaskSettings = DaskSettings()
    mlflow: MlflowSettings = MlflowSettings()
