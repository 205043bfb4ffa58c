"""The step that turns the config's scenarios into macro paths. It needs no Spark."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cardrisk.macro import Macro
from cardrisk.stages.book import last_path_month, steps_for, stress_models
from cardrisk.stages.panels import step_starts
from cardrisk.stages.series import signatures, stored_macro
from cardrisk.stages.workspace import Outputs, Step, Workspace
from cardrisk.stress.paths import Paths
from cardrisk.stress.projection import Models
from cardrisk.stress.scenario_ranges import range_table, recovery_reach, transition_reach
from cardrisk.stress.scenario_regions import Today
from cardrisk.stress.scenario_tables import paths_from_table, paths_table
from cardrisk.stress.scenarios import Builder, Scenario, with_defaults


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
    macro = stored_macro(work)
    today, used = Today.of(macro, regions, origin, last_month), list(macro.only(drivers).series)
    name, settings = next(iter(with_defaults(work.config.stress.scenarios, macro).items()))
    return name, Builder(macro, work.config.macro, today, used).all({name: settings})[name]


def build(work: Workspace, out: Outputs) -> None:
    work.require("book")
    book, macro, models = work.results.facts("book"), stored_macro(work), stress_models(work)
    steps = np.arange(1, steps_for(work, work.config.stress.horizon_months) + 1)
    ends = book["origin"] + work.config.panel.step_months * steps
    today = Today.of(
        macro, book["regions"], book["origin"], last_path_month(work, work.config.stress.horizon_months)
    )
    used = list(models.macro_used(macro).series)
    built = Builder(macro, work.config.macro, today, used).all(work.config.stress.scenarios)
    paths = {name: scenario.paths for name, scenario in built.items()}
    rows = [(name, i == 0, one.kind, one.description) for i, (name, one) in enumerate(built.items())]
    out.result(
        "scenario_definitions", pd.DataFrame(rows, columns=["scenario", "baseline", "kind", "description"])
    )
    out.result("scenario_paths", paths_table(paths))
    out.result("scenario_sensitivities", _sensitivities(today))
    out.result("scenario_ranges", _ranges(work, macro, models, paths, ends))
    out.record.facts = {"names": list(built), "origin": today.origin, "used": used}


def _sensitivities(today: Today) -> pd.DataFrame:
    rows = [
        (name, region, slope, "logs" if spread.in_logs else "points")
        for name, spread in today.spreads.items()
        for region, slope in zip(today.regions[:-1], spread.sensitivity[:-1], strict=True)
    ]
    return pd.DataFrame(rows, columns=["series", "region", "sensitivity", "scale"])


def _ranges(
    work: Workspace, macro: Macro, models: Models, paths: Mapping[str, Paths], ends: np.ndarray
) -> pd.DataFrame:
    step, window = work.config.panel.step_months, work.config.models.transition
    fitted = np.array([start + step for start in step_starts(work) if window.covers(start + step, step)])
    regions = work.results.facts("book")["regions"]
    reaches = transition_reach(macro, models.transition.variables, regions, paths, fitted, ends)
    if models.lgd.recovery:
        rates = work.results["recovery_rates"].dropna(subset="fitted_rate")
        reaches += recovery_reach(models.lgd.recovery, rates, paths, ends[-1])
    return range_table(reaches)


def scenario_inputs(work: Workspace) -> Any:
    stress = work.config.stress
    files = [file for scenario in stress.scenarios.values() for file in scenario.files if file.is_file()]
    # As a list, since the order decides which is the baseline.
    return list(stress.scenarios.items()), stress.horizon_months, work.config.macro, signatures(files)


STEPS = (Step("scenarios", "stress", "Build the scenarios", ("book", "macro"), scenario_inputs, build),)
