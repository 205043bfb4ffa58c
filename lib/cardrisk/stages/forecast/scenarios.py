"""The step that turns the config's scenarios into macro paths. It needs no Spark."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NewType

import numpy as np

from cardrisk.macro import Macro
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import path_end, periods_for
from cardrisk.results.products import BuiltScenarios, CalibrationFit, Product
from cardrisk.scenarios.build import Builder, Scenario, baseline_of
from cardrisk.scenarios.paths import Paths
from cardrisk.scenarios.ranges import range_table, recovery_reach, transition_reach
from cardrisk.scenarios.settings import ScenarioSettings
from cardrisk.scenarios.tables import definitions_table, paths_from_table, paths_table, sensitivities_table
from cardrisk.stages.data.panels import Transitions
from cardrisk.stages.data.series import Series
from cardrisk.stages.forecast.book import Cells, Window
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import From, HorizonMonths, Setting, StepMonths, derived

_ASKED = Setting(
    "stress.scenarios", files=lambda asked: [file for one in asked.values() for file in one.files]
)
Asked = Annotated[dict[str, ScenarioSettings], _ASKED]
AskedBaseline = Annotated[dict[str, ScenarioSettings], replace(_ASKED, part=baseline_of)]
#: One path for each scenario, the baseline first.
Scenarios = NewType("Scenarios", dict[str, Paths])


@dataclass(frozen=True)
class Baseline:
    macro: Macro
    series: Series
    asked: AskedBaseline

    def __call__(
        self, drivers: Collection[str], regions: Sequence[str], origin: int, last_month: int
    ) -> tuple[str, Scenario]:
        """Its name and paths from any origin, for a model that reads these drivers."""
        return Builder.of(self.macro, self.series, drivers, regions, origin, last_month).baseline(self.asked)


@derived
def baseline(macro: Macro, series: Series, asked: AskedBaseline) -> Baseline:
    return Baseline(macro, series, asked)


@step("stress", "Build the scenarios")
def scenarios(
    cells: Cells,
    models: Models,
    macro: Macro,
    transitions: Transitions,
    calibration: CalibrationFit | None,
    recovery: Annotated[Product, From("recovery")] | None,
    series: Series,
    asked: Asked,
    window: Window,
    period: StepMonths,
    horizon: HorizonMonths,
    out: Outputs,
) -> BuiltScenarios:
    drivers, origin = [*models.variables, *models.lgd.macro_series], cells.origin
    builder = Builder.of(macro, series, drivers, cells.regions, origin, path_end(origin, horizon, period))
    built = builder.all(asked)
    paths = {name: scenario.paths for name, scenario in built.items()}
    out.result("scenario_definitions", definitions_table(built))
    out.result("scenario_paths", paths_table(paths))
    out.result("scenario_sensitivities", sensitivities_table(builder.today))

    fitted = np.array(
        [start + period for start in transitions.starts if window.covers(start + period, period)]
    )
    ends = origin + period * np.arange(1, periods_for(horizon, period) + 1)
    reaches = transition_reach(builder.macro, models.transition.variables, cells.regions, paths, fitted, ends)
    # An LGD model can be handed in without the rates that it was fitted on.
    if models.lgd.recovery and recovery and "recovery_rates" in recovery:
        reaches += recovery_reach(models.lgd.recovery, recovery["recovery_rates"], paths, ends[-1])
    anchored = list(calibration["macro_response"]["term"]) if calibration and calibration.anchor else []
    out.result("scenario_ranges", range_table(reaches, len(cells.regions) > 1, anchored))
    return BuiltScenarios(names=list(built), origin=origin, used=list(builder.used))


@derived
def scenario_paths(built: BuiltScenarios, cells: Cells, series: Series) -> Scenarios:
    logged = [name for name, settings in series.items() if settings.log]
    return Scenarios(
        paths_from_table(built["scenario_paths"], built.names, cells.regions, cells.origin, logged)
    )
