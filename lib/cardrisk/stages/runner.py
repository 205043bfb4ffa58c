"""Run one step, unless it is current. The pipeline, the notebook API and `verify` all go through here.

They differ only in their `Workspace`, which says where a finished step is kept and looked for.
"""

import time
from datetime import UTC, datetime

from cardrisk import progress
from cardrisk.notes import noting
from cardrisk.results.products import Product
from cardrisk.runtime.code import code_version
from cardrisk.runtime.engines.embedded import memory_explained
from cardrisk.runtime.files import NO_ROOM, writing
from cardrisk.runtime.state import Record, digest
from cardrisk.runtime.tracking import without_secrets
from cardrisk.stages.outputs import FitOutputs, Outputs
from cardrisk.stages.step import Step
from cardrisk.stages.wiring import Call, Skipped
from cardrisk.stages.workspace import Workspace


def bring_up_to_date(step: Step, work: Workspace) -> None:
    call, needs = Call(work, step.name), _contents(step, work)
    inputs = work.inputs_of(step.name, lambda: step.inputs(call))
    fingerprint = digest(code_version(), step.name, inputs, needs)
    # Asking for a step changes nothing that it makes, but a skip might then be an error.
    if_skipped = digest(fingerprint, step.is_asked(work.config))
    if work.recall(step.name, fingerprint) or work.recall(step.name, if_skipped):
        work.say(step.title, "up to date")
        return
    usual = work.state.steps.get(step.name, Record()).seconds
    out = FitOutputs(work, step.name, work.begin(step.name))
    record, call.supplied[Outputs] = out.record, out
    if inputs is not None:
        _execute(step, call, out, usual)
    made = digest(out.texts, record.runs, record.registered, record.facts, record.skipped)
    record.fingerprint, record.needs = if_skipped if record.skipped else fingerprint, needs
    record.content = record.content or (fingerprint if record.tables else made)
    if step.verified and (record.files or record.tables):
        record.facts |= work.provenance().facts()
    work.keep(step.name, record, out.files)
    if inputs is not None and (record.skipped or record.files or record.tables):
        work.say(step.title, f"skipped: {record.skipped}" if record.skipped else f"{record.seconds:.1f} s")
    progress.warn_once(record.notes, work.warned)


def _contents(step: Step, work: Workspace) -> dict[str, str | None]:
    """What stands for the product of each step that this one rests on, directly or not."""
    found: dict[str, str | None] = {}
    for name in step.needs(work.config):
        record = work.state.steps.get(name, Record())
        found |= record.needs | {name: record.content}
    return found


def _execute(step: Step, call: Call, out: FitOutputs, usual_seconds: float) -> None:
    began, record = time.perf_counter(), out.record
    with (
        progress.working(step.title, usual_seconds, quiet=not call.work.tracked),
        noting(record.notes),
        memory_explained(),
        writing(f"what the step {step.name} makes", NO_ROOM),
    ):
        try:
            if isinstance(product := step.run(call), Product):
                out.hand_on(product)
        except Skipped as reason:
            record.skipped = str(reason)
        out.publish()
    record.notes[:] = [(level, without_secrets(text)) for level, text in record.notes]
    record.seconds = time.perf_counter() - began
    record.finished = datetime.now(UTC).isoformat(timespec="seconds")
