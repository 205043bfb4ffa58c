"""The step that projects losses under each scenario."""

import logging
from collections.abc import Mapping
from typing import Any

import pandas as pd

from cardrisk.stages.book import projection
from cardrisk.stages.scenarios import stored_scenarios
from cardrisk.stages.workspace import Outputs, Step, Workspace
from cardrisk.stress import losses
from cardrisk.stress.paths import Paths
from cardrisk.stress.projection import Flows, Projection
from cardrisk.stress.settings import StressSettings
from cardrisk.tidy import stack

log = logging.getLogger(__name__)

BOOKS = {
    "run_off": "The book runs off: accounts leave by default or closure, and none is added.",
    "constant_balance": "The balance is held constant: each step, accounts like the survivors are added.",
}


def project(work: Workspace, out: Outputs) -> None:
    settings = work.config.stress
    ready, scenarios = projection(work, settings.horizon_months), stored_scenarios(work)
    ready.models.transition.warn_of_stand_ins(ready.cells)
    flows = _flows(ready, scenarios, settings)
    by_period = {name: losses.loss_table(own, ready.period_ends) for name, own in flows.items()}
    out.result("scenario_losses", stack(by_period, "scenario"))
    totals = [
        {"scenario": n} | losses.summary(f, ready.step_months, settings.horizon_months)
        for n, f in flows.items()
    ]
    out.result("scenario_summary", pd.DataFrame(totals))
    if columns := losses.segment_columns(ready):
        tables = {losses.SEGMENTS[name]: _by_segment(ready, scenarios, settings, name) for name in columns}
        out.result("segment_losses", stack(tables, "segment"))
    (_, baseline), *others = scenarios.items()
    if others:
        parts = [
            {"scenario": n, **losses.attribution(ready, baseline, p, settings.book, settings.horizon_months)}
            for n, p in others
        ]
        out.result("loss_attribution", pd.DataFrame(parts))
    log.info("%s Limits stay as they are.", BOOKS[settings.book])
    if settings.horizon_months % ready.step_months:
        log.info(
            "Totals over %d months count the last %d-month step pro rata.",
            settings.horizon_months,
            ready.step_months,
        )


def _flows(
    ready: Projection, scenarios: Mapping[str, Paths], settings: StressSettings, *by: str
) -> dict[str, Flows]:
    flows = losses.run_book(ready, Paths.side_by_side(list(scenarios.values())), settings.book, by)
    return {name: flows.path(position) for position, name in enumerate(scenarios)}


def _by_segment(
    ready: Projection, scenarios: Mapping[str, Paths], settings: StressSettings, column: str
) -> pd.DataFrame:
    tables = {
        name: losses.loss_table(flows, ready.period_ends).sort_values([column, "period_end"])
        for name, flows in _flows(ready, scenarios, settings, column).items()
    }
    return stack(tables, "scenario").rename(columns={column: "level"})


def _inputs(work: Workspace) -> Any:
    return work.config.stress.model_dump(include={"horizon_months", "book"})


STEPS = (Step("losses", "stress", "Project losses", ("scenarios",), _inputs, project),)
