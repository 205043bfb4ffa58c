"""Whether a model's back-test passes its thresholds. Promotion and the report share this."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from cardrisk import words
from cardrisk.kinds import Bounds, Kind
from cardrisk.projection.verdict import Evidence

PASSES, FAILS, INCONCLUSIVE, UNTESTED = "passes", "fails", "inconclusive", "not tested"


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
    figures = [
        f"{words.name(name)} {metrics[name]:.{2 if abs(metrics[name]) > 0.1 else 3}f} ({_allowed(*limits)})"
        for name, limits in bounds.items()
        if name in metrics
    ]
    said = words.capitalised("; ".join(figures)) + ", rolling and so no true forecast" * bool(
        metrics.get("rolling")
    )
    tested = next((text for metric, text in kind.once_tested.items() if metric not in metrics), kind.tested)
    outcome = FAILS if misses(metrics, bounds) else PASSES if len(figures) == len(bounds) else UNTESTED
    return Verdict(outcome, f"{tested}. {said or 'No threshold applies'}.")


def projection_verdict(evidence: Evidence, bounds: Bounds) -> Verdict:
    """A miss in losses that chance could explain is no failure."""
    ratios = evidence.model_dump(include=set(bounds), exclude_none=True)
    missed = {name for name in ratios if misses(ratios, {name: bounds[name]})}
    figures = [f"{name} {ratio:.2f} ({_allowed(*bounds[name])})" for name, ratio in ratios.items()]
    said = [f"Projected / actual, out of time, {evidence.span}: {'; '.join(figures)}."] if figures else []
    outcome = PASSES if evidence.span and len(ratios) == len(bounds) else UNTESTED
    if "losses" in ratios:
        low, high = math.exp(-evidence.sampling_margin), math.exp(evidence.sampling_margin)
        is_excused = "losses" in missed and low <= ratios["losses"] <= high
        is_weak = "losses" not in missed and any(misses({"losses": end}, bounds) for end in (low, high))
        if is_excused or is_weak:
            meaning = "which covers the miss in losses" if is_excused else "so the test of losses is weak"
            count = words.whole(evidence.defaults or 0)
            said.append(f"With {count} defaults, chance alone gives {low:.2f} to {high:.2f}, {meaning}.")
        if is_excused:
            outcome, missed = INCONCLUSIVE, missed - {"losses"}
    if outcome == UNTESTED:
        said.append(evidence.untested or "No back-test of it is recorded.")
    if evidence.wrong_sign:
        less = 1 - (evidence.wrong_sign_ratio or 0)
        said.insert(
            0, f"The worse economy of '{evidence.wrong_sign}' loses {less:.1%} less than the baseline."
        )
    return Verdict(
        FAILS if missed or evidence.wrong_sign else outcome, " ".join(said) or "No threshold applies."
    )


def _allowed(low: float | None, high: float | None) -> str:
    if low is not None and high is not None:
        return f"limits {low:g} and {high:g}"
    return f"at least {low:g}" if low is not None else "any" if high is None else f"at most {high:g}"
