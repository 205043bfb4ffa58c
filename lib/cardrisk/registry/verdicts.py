"""Whether a model's back-test passes its thresholds. Promotion and the report share this."""

import math
from collections.abc import Mapping

from cardrisk import words
from cardrisk.registry.settings import Bounds

PASSES, FAILS, UNTESTED = "passes", "fails", "not tested"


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


def verdict(metrics: Mapping[str, float], bounds: Bounds) -> tuple[str, str]:
    """The verdict, and the figures behind it in words."""
    figures = [
        f"{words.name(name)} {metrics[name]:.{2 if abs(metrics[name]) > 0.1 else 3}f} ({_allowed(*limits)})"
        for name, limits in bounds.items()
        if name in metrics
    ]
    said = words.capitalised("; ".join(figures)) + ", rolling and so no true forecast" * bool(
        metrics.get("rolling")
    )
    return FAILS if misses(metrics, bounds) else PASSES if len(figures) == len(bounds) else UNTESTED, said


def _allowed(low: float | None, high: float | None) -> str:
    if low is not None and high is not None:
        return f"limits {low:g} and {high:g}"
    return f"at least {low:g}" if low is not None else "any" if high is None else f"at most {high:g}"
