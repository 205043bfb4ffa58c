"""Whether a model's back-test passes its thresholds. Promotion and the report share this."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from cardrisk import words
from cardrisk.kinds import Bounds, Kind
from cardrisk.projection.verdict import Evidence

PASSES, FAILS, INCONCLUSIVE, UNTESTED = "passes", "fails", "inconclusive", "not tested"
#: How the sentence on a metric starts, where its name would not do.
SUBJECTS = {
    "actual_over_expected": "Actual over expected was",
    "at_default": "For the balances that defaulted, actual over expected was",
    "auc": "The AUC was",
    "rmse": "The root mean squared error was",
    "losses": "Its losses were",
    "balance": "Its ending balance was",
}
NO_THRESHOLD = "No threshold applies."


class Verdict(NamedTuple):
    outcome: str
    #: The figures behind it, in full sentences.
    finding: str


def applying(kind: Kind, metrics: Mapping[str, float], bounds: Bounds) -> Bounds:
    return {
        name: limits for name, limits in bounds.items() if name in metrics or name not in kind.where_given
    }


def misses(metrics: Mapping[str, float], bounds: Bounds) -> list[str]:
    """The finite metrics that lie outside their bounds."""
    found = []
    for name, (low, high) in bounds.items():
        value = metrics.get(name, math.nan)
        if low is not None and value < low:
            found.append(f"{name} is {value:.4g}, below {low:g}")
        elif high is not None and value > high:
            found.append(f"{name} is {value:.4g}, above {high:g}")
    return found


def model_verdict(kind: Kind, metrics: Mapping[str, float], bounds: Bounds, untested: str | None) -> Verdict:
    """`untested` is why there are no metrics, if that is known."""
    if not metrics:
        return Verdict(
            UNTESTED, untested or f"It is judged by {kind.tested.lower()}, which the data does not give."
        )
    bounds = applying(kind, metrics, bounds)
    figures = [_sentence(name, metrics[name], bounds[name]) for name in bounds if name in metrics]
    said = " ".join(figures) or NO_THRESHOLD
    if metrics.get("rolling"):
        said += " The test is rolling: it reads the accounts' later behaviour, so it is not a true forecast."
    tested = next((text for metric, text in kind.once_tested.items() if metric not in metrics), kind.tested)
    outcome = FAILS if misses(metrics, bounds) else PASSES if len(figures) == len(bounds) else UNTESTED
    return Verdict(outcome, f"It was tested on {tested.lower()}. {said}")


def projection_verdict(evidence: Evidence, bounds: Bounds) -> Verdict:
    """A miss in losses that chance could explain is no failure."""
    ratios = evidence.model_dump(include=set(bounds), exclude_none=True)
    missed = {name for name in ratios if misses(ratios, {name: bounds[name]})}
    said = [f"It was tested on {evidence.span}, out of time."] if ratios else []
    said += [_sentence(name, ratio, bounds[name], " times the actual") for name, ratio in ratios.items()]
    outcome = PASSES if evidence.span and len(ratios) == len(bounds) else UNTESTED
    if "losses" in ratios:
        low, high = math.exp(-evidence.sampling_margin), math.exp(evidence.sampling_margin)
        is_excused = "losses" in missed and low <= ratios["losses"] <= high
        is_weak = "losses" not in missed and any(misses({"losses": end}, bounds) for end in (low, high))
        if is_excused or is_weak:
            meaning = "which covers the miss in losses" if is_excused else "so the test of losses is weak"
            count = words.whole(evidence.defaults or 0)
            said.append(
                f"With {count} defaults, chance alone could put the losses at {low:.2f} to {high:.2f} times the "
                f"actual, {meaning}."
            )
        if is_excused:
            outcome, missed = INCONCLUSIVE, missed - {"losses"}
    if outcome == UNTESTED:
        said.append(evidence.untested or "No back-test of it is recorded.")
    if evidence.wrong_sign:
        less = 1 - (evidence.wrong_sign_ratio or 0)
        said.insert(
            0, f"The worse economy of '{evidence.wrong_sign}' loses {less:.1%} less than the baseline."
        )
    return Verdict(FAILS if missed or evidence.wrong_sign else outcome, " ".join(said) or NO_THRESHOLD)


def _sentence(name: str, value: float, limits: tuple[float | None, float | None], unit: str = "") -> str:
    subject = SUBJECTS.get(name) or f"The metric {name} was"
    match limits:
        case None, None:
            allowed = "any value"
        case low, None:
            allowed = f"{low:g} or more"
        case None, high:
            allowed = f"{high:g} or less"
        case low, high:
            allowed = f"{low:g} to {high:g}"
    return f"{subject} {value:.{2 if abs(value) > 0.1 else 3}f}{unit}, where {allowed} passes."
