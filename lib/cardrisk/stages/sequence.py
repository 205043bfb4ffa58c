"""Run steps one after another under one line of progress, and then say what was done and what to beware of."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from cardrisk import progress
from cardrisk.notes import in_brief
from cardrisk.stages.pace import expected_seconds
from cardrisk.stages.runner import Outcome, bring_up_to_date
from cardrisk.stages.step import Step
from cardrisk.stages.workspace import Workspace


@dataclass
class Progression:
    work: Workspace
    steps: Sequence[Step]
    line: progress.Line
    outcomes: Counter[Outcome] = field(default_factory=Counter)

    def take(self, step: Step) -> None:
        names, work = [planned.name for planned in self.steps], self.work
        place = f"Step {names.index(step.name) + 1} of {len(names)}" if step.name in names else ""
        self.line.move_on(step.title, expected_seconds(step.name, work.state), place)
        outcome = bring_up_to_date(step, work)
        self.outcomes[outcome] += 1
        if outcome is Outcome.RAN and work.tracked:
            progress.record(step.title, f"{work.state.steps[step.name].seconds:.1f} s")
        if step.name == names[-1]:
            self.line.move_on("Sum up the run")


@contextmanager
def running(work: Workspace, steps: Sequence[Step]) -> Iterator[Progression]:
    """The block takes each step, and writes the summary. Only a run with a folder has a place for more warnings."""
    began = time.monotonic()
    try:
        with progress.working("Check the settings and inputs", quiet=not work.tracked) as line:
            yield (run := Progression(work, steps, line))
    except BaseException:
        work.warn_in_full()
        if work.tracked and line.place:
            progress.say(f"Stopped at {line.place.lower()}: {line.title}.")
        raise
    if work.tracked:
        progress.say(_tally(run.outcomes, time.monotonic() - began))
        _warn_in_brief(work, "the report" if steps[-1].name == "report" else "results/notes.csv")
    else:
        work.warn_in_full()


def _tally(outcomes: Counter[Outcome], seconds: float) -> str:
    def steps(kind: Outcome) -> str:
        return "1 step was" if outcomes[kind] == 1 else f"{outcomes[kind]} steps were"

    said = {
        Outcome.RAN: f"run in {progress.duration(seconds)}",
        Outcome.CURRENT: "up to date",
        Outcome.SKIPPED: "skipped (see results/notes.csv)",
    }
    return " ".join(f"{steps(kind)} {text}." for kind, text in said.items() if outcomes[kind])


def _warn_in_brief(work: Workspace, place: str) -> None:
    """Those that this run gave. Those of steps that were up to date are only counted."""
    messages, covered = in_brief(work.warnings, place)
    for message in messages:
        progress.warn(message)
    total = int((work.results["notes"]["level"] == "warning").sum())
    if (more := total - covered) > 0:
        count = f"{more}{' more' * bool(covered)} warning{' is' if more == 1 else 's are'}"
        progress.say(f"{count} in {place}.")
