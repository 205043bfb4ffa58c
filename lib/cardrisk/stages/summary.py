"""Results that every step adds lines to: data quality, notes, lineage and the models' verdicts."""

from collections.abc import Iterator, Mapping

import pandas as pd

from cardrisk.kinds import PROJECTION, Bounds, judged, model_title
from cardrisk.monitoring.lights import RED
from cardrisk.projection.verdict import Evidence
from cardrisk.registry.verdicts import FAILS, Verdict, model_verdict, projection_verdict
from cardrisk.results import SUMMARY
from cardrisk.results.products import Tested
from cardrisk.runtime.state import Record
from cardrisk.stages.outputs import Judged, Outputs
from cardrisk.stages.step import in_order
from cardrisk.stages.workspace import Workspace


def write_summary(work: Workspace) -> Record:
    """From the steps that are up to date with one another. A file that would not change is not touched."""
    records = {
        step.name: work.state.steps[step.name] for step in in_order() if work.state.is_coherent(step.name)
    }
    counts = [count for record in records.values() for count in record.counts]
    verdicts = _verdicts(work, records)
    warnings = list(_warnings(verdicts))
    notes = warnings + [(name, *note) for name, record in records.items() for note in record.notes]
    notes += [(name, "skipped", record.skipped) for name, record in records.items() if record.skipped]
    lineage = [
        (name, kind, item, str(version))
        for name, record in records.items()
        for kind, items in ((f"{work.tables.format} table", record.tables), ("MLflow run", record.runs))
        for item, version in items.items()
    ]
    out = Outputs(work, SUMMARY)
    out.record.fingerprint = SUMMARY
    out.hand_on(work.provenance())
    out.record.notes = [(level, text) for _, level, text in warnings]
    said = work.state.steps.get(SUMMARY, Record()).notes
    # A model that fails is the first thing to know.
    work.warnings = {note[1]: None for note in out.record.notes if note not in said} | work.warnings
    notes = [(name, level, work.worded(text)) for name, level, text in notes]
    out.result("data_quality", pd.DataFrame(counts, columns=["rule", "rows", "action"]))
    out.result("notes", _once(pd.DataFrame(notes, columns=["step", "level", "text"])))
    out.result("model_verdicts", verdicts)
    out.result("lineage", pd.DataFrame(lineage, columns=["step", "kind", "name", "version"]))
    work.keep(SUMMARY, out.record, out.files)
    return out.record


def _once(notes: pd.DataFrame) -> pd.DataFrame:
    return notes[(notes["level"] == "skipped") | ~notes.duplicated(["level", "text"])]


def _verdicts(work: Workspace, records: Mapping[str, Record]) -> pd.DataFrame:
    """The projection and each fitted model, against the thresholds that `promote` would hold them to."""
    fitted = {name for name, record in records.items() if not record.skipped}
    watched = work.results["monitor_verdicts"] if "monitor" in records else None
    lights = {} if watched is None else dict(zip(watched["version"], watched["light"], strict=True))
    rows = []
    for name, kind in judged().items():
        if ("transition" if kind is PROJECTION else name) not in fitted:
            continue
        test = records.get(f"{name}_backtest", Record(skipped="Its back-test has not run yet."))
        bounds, version = work.config.registry.bounds(name), Tested(**test.facts).recorded_on
        if kind is PROJECTION:
            rows.append((name, *_of_projection(test, records.get("losses", Record()), bounds), version, None))
        else:
            metrics = Tested(**test.facts).backtests.get(name, {})
            verdict = model_verdict(kind, metrics, bounds, _why_untested(test))
            rows.append((name, *verdict, version, lights.get(version)))
    return pd.DataFrame(rows, columns=["model", "verdict", "finding", "version", "light"], dtype=object)


def _of_projection(test: Record, losses: Record, bounds: Bounds) -> Verdict:
    evidence = Evidence(untested=_why_untested(test))
    for record in (test, losses):
        evidence |= Judged(**record.facts).projection
    return projection_verdict(evidence, bounds)


def _why_untested(test: Record) -> str | None:
    return "No back-test is recorded on its version." if Tested(**test.facts).recorded_on else test.skipped


def _warnings(verdicts: pd.DataFrame) -> Iterator[tuple[str, str, str]]:
    """They are made here, and not by the back-tests, so that a new threshold repeats no fit."""
    for row in verdicts.to_dict("records"):
        model = model_title(row["model"]).lower()
        if row["verdict"] == FAILS:
            fix = (
                "Do not rely on its losses until the models behind it are reviewed"
                if row["model"] == PROJECTION.name
                else "Review its formula and fit window before relying on it"
            )
            yield f"{row['model']}_backtest", "warning", f"The {model} fails. {row['finding']} {fix}."
        if row["light"] == RED:
            yield (
                "monitor",
                "warning",
                f"The monitor is red for the {model}. See monitor.html, and consider a refit.",
            )
