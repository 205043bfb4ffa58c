"""The step that writes the report and the workbook, and gives each model's MLflow run its charts."""

import re
from typing import Any

from cardrisk.stages.workspace import Outputs, Step, Workspace


def report_step(needs: tuple[str, ...]) -> Step:
    return Step("report", "report", "Write the report", needs, _inputs, _write)


def _inputs(work: Workspace) -> Any:
    lights = work.ledger.steps["monitor"].content if work.ledger.is_coherent("monitor") else None
    return work.config.synthetic, work.config.registry.thresholds, work.config.registry.use and lights


def _write(work: Workspace, out: Outputs) -> None:
    from cardrisk.report.page import SECTIONS, charts, render, sections
    from cardrisk.report.workbook import workbook

    built = sections(work.results)
    page = render(work.results, built, synthetic=work.config.synthetic)
    out.file("report.html", page)
    out.blob("results.xlsx", workbook(work.results, synthetic=work.config.synthetic))
    work.tracker.log_files(work.tracker.parent_run(), {"report.html": page})
    for section in SECTIONS:
        if not work.config.registry.use and (run := work.run_of(section.model)):
            files = {
                f"charts/{re.sub(r'[^a-z]+', '_', chart.title.lower())}_{number}.svg": svg
                for chart in charts(built.get(section.title, []))
                for number, svg in enumerate(chart.svgs, 1)
            }
            work.tracker.log_files(run, files)
