"""The step that turns the config's scenarios into macro paths. It needs no Spark."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cardrisk.macro import Macro
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import periods_for
from cardrisk.scenarios.build import Builder, Scenario
from cardrisk.scenarios.paths import Paths
from cardrisk.scenarios.ranges import range_table, recovery_reach, transition_reach
from cardrisk.scenarios.tables import definitions_table, paths_from_table, paths_table, sensitivities_table
from cardrisk.stages.book import last_path_month, stress_models
from cardrisk.stages.panels import step_starts
from cardrisk.stages.series import signatures, stored_macro
from cardrisk.stages.workspace import Outputs, Step, Workspace


def stored_scenarios(work: Workspace) -> dict[str, Paths]:
    """One path for each scenario, the baseline first."""
    work.require("scenarios")
    book, names = work.results.facts("book"), work.results.facts("scenarios")["names"]
    logged = [name for name, series in work.config.macro.items() if series.log]
    return paths_from_table(work.results["scenario_paths"], names, book["regions"], book["origin"], logged)


def baseline_scenario(
    work: Workspace, drivers: Collection[str], regions: Sequence[str], origin: int, last_month: int
) -> tuple[str, Scenario]:
    """The baseline's name and paths from any origin, for a model that reads these drivers."""
    builder = Builder.of(stored_macro(work), work.config.macro, drivers, regions, origin, last_month)
    return builder.baseline(work.config.stress.scenarios)


def build(work: Workspace, out: Outputs) -> None:
    work.require("book")
    book, models, stress = work.results.facts("book"), stress_models(work), work.config.stress
    drivers, last = (
        [*models.variables, *models.lgd.macro_series],
        last_path_month(work, stress.horizon_months),
    )
    builder = Builder.of(
        stored_macro(work), work.config.macro, drivers, book["regions"], book["origin"], last
    )
    built = builder.all(stress.scenarios)
    paths = {name: scenario.paths for name, scenario in built.items()}
    out.result("scenario_definitions", definitions_table(built))
    out.result("scenario_paths", paths_table(paths))
    out.result("scenario_sensitivities", sensitivities_table(builder.today))
    out.result("scenario_ranges", _ranges(work, builder.macro, models, paths))
    out.record.facts = {"names": list(built), "origin": book["origin"], "used": builder.used}


def _ranges(work: Workspace, macro: Macro, models: Models, paths: Mapping[str, Paths]) -> pd.DataFrame:
    book, step, window = (
        work.results.facts("book"),
        work.config.panel.step_months,
        work.config.models.transition,
    )
    fitted = np.array([start + step for start in step_starts(work) if window.covers(start + step, step)])
    ends = book["origin"] + step * np.arange(1, periods_for(work.config.stress.horizon_months, step) + 1)
    reaches = transition_reach(macro, models.transition.variables, book["regions"], paths, fitted, ends)
    # An LGD model can be handed in without the rates that it was fitted on.
    if models.lgd.recovery and "recovery_rates" in work.results:
        reaches += recovery_reach(models.lgd.recovery, work.results["recovery_rates"], paths, ends[-1])
    anchored = (
        list(work.results["macro_response"]["term"]) if "anchor" in work.results.facts("calibration") else []
    )
    return range_table(reaches, len(book["regions"]) > 1, anchored)


def scenario_inputs(work: Workspace) -> Any:
    stress = work.config.stress
    files = [file for scenario in stress.scenarios.values() for file in scenario.files if file.is_file()]
    # As a list, since the order decides which is the baseline.
    return list(stress.scenarios.items()), stress.horizon_months, work.config.macro, signatures(files)


STEPS = (
    Step("scenarios", "stress", "Build the scenarios", ("calibration", "macro"), scenario_inputs, build),
)
