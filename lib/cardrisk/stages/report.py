"""The step that writes the report and the workbook, and gives each model's MLflow run its charts."""

import re
from collections.abc import Iterator
from typing import Annotated, Any

from cardrisk.config import Config
from cardrisk.results import Results
from cardrisk.runtime.tracking import Tracker
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import DECLARED, step
from cardrisk.stages.summary import write_summary
from cardrisk.stages.wiring import Call, Service, Setting, Source, Synthetic


class WholeRun(Source):
    """Every result, with the summary of every step's notes brought up to date."""

    def needs(self, config: Config) -> Iterator[str]:
        return (name for name, each in DECLARED.items() if each.stage not in ("report", "score", "monitor"))

    def fingerprint(self, call: Call) -> Any:
        return write_summary(call.work).checksums

    def value(self, call: Call) -> Results:
        return call.work.results


@step("report", "Write the report")
def report(
    results: Annotated[Results, WholeRun()],
    tracker: Annotated[Tracker, Service(lambda call: call.work.tracker)],
    synthetic: Synthetic,
    champions: Annotated[str | None, Setting("registry.use")],
    out: Outputs,
) -> None:
    from cardrisk.report.page import SECTIONS, charts, render, sections
    from cardrisk.report.workbook import run_tables, workbook

    built = sections(results)
    # The last report's charts are taken only if it is as this step wrote it.
    earlier = results.report.read_text(encoding="utf-8") if "report.html" in out.previous.files else ""
    page = render(results, built, synthetic=synthetic, earlier=earlier)
    out.file("report.html", page)
    subject = f"The book of {results['book_reconciliation']['as_of'].iloc[0]}"
    out.blob("results.xlsx", workbook(run_tables(results), subject, synthetic=synthetic))
    tracker.log_files(tracker.parent_run(), {"report.html": page})
    for section in SECTIONS:
        if not champions and (run := out.run_of(section.model)):
            files = {
                f"charts/{re.sub(r'[^a-z]+', '_', chart.title.lower())}_{number}.svg": svg
                for chart in charts(built.get(section.title, []))
                for number, svg in enumerate(chart.svgs, 1)
            }
            tracker.log_files(run, files)
