"""The few lines that close a run on the terminal. Amounts are rounded, and the report has them in full."""

import re
from collections.abc import Iterator, Mapping

from cardrisk import progress
from cardrisk.kinds import PROJECTION
from cardrisk.registry.verdicts import FAILS, PASSES
from cardrisk.report.drawing import period_length
from cardrisk.report.headlines import answers, verdicts
from cardrisk.report.plan.capital import provisions
from cardrisk.results import Results
from cardrisk.words import capitalised, listed, percent, rounded


def recap(results: Results, width: int | None = None) -> str:
    """The figures in two columns, and then whether they can be trusted. Sentences are broken to fit a `width`."""
    figures = [(label, _rounded(value)) for label, value in _figures(results)]
    pad, lines = max(len(label) for label, _ in figures) + 2, []
    for label, value in figures:
        first, *rest = progress.wrapped(value, width - pad) if width else [value]
        lines += [label.ljust(pad) + first, *(" " * pad + part for part in rest)]
    trust = [
        part for text in _trust(results) for part in (progress.wrapped(text, width) if width else [text])
    ]
    return "\n".join([*lines, *[""] * bool(trust), *trust])


def _figures(results: Results) -> Iterator[tuple[str, str]]:
    if known := [(answer.label, answer.value) for answer in answers(results) if answer.value]:
        yield from known
    else:
        rates = results["default_rates"]["default_rate"]
        yield (
            f"Default rate per {period_length(results)}",
            f"{percent(rates.min())} to {percent(rates.max())}",
        )
    if "capital_plan" in results:
        yield provisions(results)


def _rounded(text: str) -> str:
    return re.sub(r"\d{1,3}(,\d{3}){2,}", lambda found: rounded(int(found[0].replace(",", ""))), text)


def _trust(results: Results) -> Iterator[str]:
    if not (judged := verdicts(results)):
        return
    label = "Recorded back-tests" if any(own.version for own in judged.values()) else "Back-tests"
    others = {own.model: own.outcome for own in judged.values() if own.outcome != PASSES}
    passing = (
        f"{len(judged) - len(others)} of {len(judged)} passed." if others else f"all {len(judged)} passed."
    )
    yield " ".join([f"{label}: {passing}", *_grouped(others)])
    if lights := {own.model: own.monitor for own in judged.values() if own.monitor}:
        yield " ".join(["Monitor:", *_grouped(lights)])
    if verdict := judged.get(PROJECTION.name):
        yield f"The projection {'is ' * (verdict.outcome not in (PASSES, FAILS))}{verdict.outcome}. {verdict.finding}"


def _grouped(outcomes: Mapping[str, str]) -> Iterator[str]:
    for outcome in dict.fromkeys(outcomes.values()):
        models = [f"the {model.lower()}" for model, own in outcomes.items() if own == outcome]
        yield f"{capitalised(outcome)}: {listed(models)}."
