"""Results that every step adds lines to: data quality, notes, lineage and the models' verdicts."""

from collections.abc import Iterator, Mapping

import pandas as pd

from cardrisk.registry.settings import MODELS
from cardrisk.registry.verdicts import UNTESTED, verdict
from cardrisk.runtime.ledger import Record
from cardrisk.stages.workspace import Outputs, Workspace

SUMMARY = "summary"
#: What each model's figures are of.
TESTED = {
    "transition": "Defaults, out of time",
    "hazard": "Defaults of held-out accounts, out of time",
    "balance_ratio": "Balance per default, in sample",
    "exposure": "Exposure, out of time",
    "lgd": "Recovery rates, out of time",
}
#: A model's back-test, where that step is not named after it.
BACKTESTS = {"balance_ratio": "projection_backtest"}


def write_summary(work: Workspace, order: list[str]) -> None:
    """From the steps that are up to date with one another. A file that would not change is not touched."""
    records = {name: work.ledger.steps[name] for name in order if work.ledger.is_coherent(name)}
    counts = [count for record in records.values() for count in record.counts]
    notes = [(name, *note) for name, record in records.items() for note in record.notes]
    notes += [(name, "skipped", record.skipped) for name, record in records.items() if record.skipped]
    lineage = [
        (name, kind, item, str(version))
        for name, record in records.items()
        for kind, items in ((f"{work.tables.format} table", record.tables), ("MLflow run", record.runs))
        for item, version in items.items()
    ]
    out = Outputs(work, Record())
    out.record.fingerprint = SUMMARY
    out.record.facts = {"synthetic": work.config.synthetic, **work.provenance()}
    out.result("data_quality", pd.DataFrame(counts, columns=["rule", "rows", "action"]))
    out.result("notes", _once(pd.DataFrame(notes, columns=["step", "level", "text"])))
    out.result(
        "model_verdicts", pd.DataFrame(_verdicts(work, records), columns=["model", "verdict", "finding"])
    )
    out.result("lineage", pd.DataFrame(lineage, columns=["step", "kind", "name", "version"]))
    out.write_files(Record())
    work.ledger.steps[SUMMARY] = out.record
    work.save_ledger()


def _once(notes: pd.DataFrame) -> pd.DataFrame:
    return notes[(notes["level"] == "skipped") | ~notes.duplicated(["level", "text"])]


def _verdicts(work: Workspace, records: Mapping[str, Record]) -> Iterator[tuple[str, str, str]]:
    """Each fitted model against the thresholds that `promote` would hold it to."""
    for model in (name for name in MODELS if name in records and not records[name].skipped):
        test = records.get(
            BACKTESTS.get(model, f"{model}_backtest"), Record(skipped="Its back-test has not run yet.")
        )
        if metrics := test.facts.get("backtests", {}).get(model):
            outcome, figures = verdict(metrics, work.config.registry.bounds(model))
            yield model, outcome, f"{TESTED[model]}. {figures or 'No threshold applies'}."
        else:
            lacking = f"It is judged by {TESTED[model].lower()}, which the data does not give."
            yield model, UNTESTED, test.skipped or lacking
