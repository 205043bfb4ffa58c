"""Run one step, unless it is current. The pipeline, the notebook API and `verify` all go through here.

They differ only in their `Workspace`, which says where a finished step is kept and looked for.
"""

import time
from datetime import UTC, datetime
from enum import Enum, auto

from cardrisk.notes import Warnings, noting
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


class Outcome(Enum):
    RAN = auto()
    CURRENT = auto()
    #: It is turned off, or the data cannot give it.
    SKIPPED = auto()
    #: This config leaves it nothing to do.
    IDLE = auto()


def bring_up_to_date(step: Step, work: Workspace) -> Outcome:
    call, needs = Call(work, step.name), work.contents(step.needs(work.config))
    inputs = work.inputs_of(step.name, lambda: step.inputs(call))
    fingerprint = digest(code_version(), step.name, inputs, needs)
    # Asking for a step changes nothing that it makes, but a skip might then be an error.
    if_skipped = digest(fingerprint, step.is_asked(work.config))
    if work.recall(step.name, fingerprint) or work.recall(step.name, if_skipped):
        return _outcome(inputs, work.state.steps[step.name], Outcome.CURRENT)
    out = FitOutputs(work, step.name, work.begin(step.name))
    record, call.supplied[Outputs] = out.record, out
    effects: Warnings = {}
    if inputs is not None:
        _execute(step, call, out, effects)
    made = digest(out.texts, record.runs, record.registered, record.facts, record.skipped)
    record.fingerprint, record.needs = if_skipped if record.skipped else fingerprint, needs
    record.content = record.content or (fingerprint if record.tables else made)
    if step.verified and (record.files or record.tables):
        record.facts |= work.provenance().facts()
    work.keep(step.name, record, out.files)
    work.warnings |= {text: effects.get(text) for level, text in record.notes if level == "warning"}
    return _outcome(inputs, record, Outcome.RAN)


def _outcome(inputs: object, record: Record, otherwise: Outcome) -> Outcome:
    return Outcome.IDLE if inputs is None else Outcome.SKIPPED if record.skipped else otherwise


def _execute(step: Step, call: Call, out: FitOutputs, effects: Warnings) -> None:
    began, record = time.perf_counter(), out.record
    with (
        noting(record.notes, effects),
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
