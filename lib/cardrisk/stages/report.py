"""The step that writes the report, and gives each model's MLflow run its charts."""

import re

from cardrisk.stages.workspace import Outputs, Step, Workspace


def report_step(needs: tuple[str, ...]) -> Step:
    return Step("report", "report", "Write the report", needs, lambda w: w.config.synthetic, _write)


def _write(work: Workspace, out: Outputs) -> None:
    from cardrisk.report.page import SECTIONS, charts, render, sections

    built = sections(work.results)
    page = render(work.results, built, synthetic=work.config.synthetic)
    out.file("report.html", page)
    work.tracker.log_files(work.tracker.parent_run(), {"report.html": page})
    for section in SECTIONS:
        if not work.config.registry.use and (run := work.run_of(section.model)):
            files = {
                f"charts/{re.sub(r'[^a-z]+', '_', chart.title.lower())}_{number}.svg": svg
                for chart in charts(built[section.title])
                for number, svg in enumerate(chart.svgs, 1)
            }
            work.tracker.log_files(run, files)
