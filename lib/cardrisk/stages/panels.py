"""Steps that build the snapshots and the transition panel."""

import logging

from cardrisk import months
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.snapshots import snapshot_panel
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.quality import blank_filled, checked_tradelines, months_with_balances, signals
from cardrisk.stages.series import stored_macro, warn_of_old_changes
from cardrisk.stages.workspace import Outputs, Step, Workspace
from cardrisk.transition.panel import transition_panel

log = logging.getLogger(__name__)


def panel_settings(work: Workspace) -> PanelSettings:
    """The panel's settings, with those that default to something in the data filled in."""
    settings = work.config.panel
    first = settings.first_vintage or months.end(reported_months(work)[0]).year
    return settings.model_copy(update={"first_vintage": first})


def report_gap(work: Workspace) -> int:
    return months.usual_gap(reported_months(work))


def step_starts(work: Workspace) -> list[int]:
    """The months in which observed transitions start."""
    return sorted(months.index(day) for day in work.results["default_rates"]["as_of"])


def steps_with_balances(work: Workspace) -> list[int]:
    """The `step_starts` of the steps that have balances at both ends."""
    known, step = set(months_with_balances(work)), work.config.panel.step_months
    return [start for start in step_starts(work) if {start, start + step} <= known]


def snapshots(work: Workspace, out: Outputs) -> None:
    rows = snapshot_panel(checked_tradelines(work), panel_settings(work), reported_months(work))
    out.table("snapshots", rows if signals(work).has_lateness else rows.drop("reperforming"))


def transitions(work: Workspace, out: Outputs) -> None:
    warn_of_old_changes(work)
    rows, further = work.tables.read("snapshots"), work.config.further_macro_drivers()
    panel = transition_panel(rows, work.config.panel, stored_macro(work), further)
    out.table("transitions", panel.rows)
    out.result("transition_counts", blank_filled(work, panel.transition_counts))
    out.result("default_rates", panel.default_rates)
    for count in panel.counts:
        out.count(*count)
    _warn_of_filled_ends(work)


def _warn_of_filled_ends(work: Workspace) -> None:
    known, step = set(months_with_balances(work)), work.config.panel.step_months
    if ends := [m for m in reported_months(work) if m % step == 0 and m not in known and m - step in known]:
        log.warning(
            "Utilisation is unknown in %s, so steps that end there take every current account to current_low. "
            "Supply those files, or list the months under models.transition.exclude.",
            months.spans(ends),
        )


STEPS = (
    Step(
        "snapshots",
        "panels",
        "Build snapshots",
        ("quality",),
        lambda w: w.config.panel.model_dump(exclude={"censoring"}),
        snapshots,
    ),
    Step(
        "transitions",
        "panels",
        "Build transitions",
        ("snapshots", "macro"),
        lambda w: (w.config.panel, w.config.further_macro_drivers()),
        transitions,
    ),
)
