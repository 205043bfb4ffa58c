"""Choose parameters so that the equilibrium matches targets.

The paper's Appendix B.4 nests one search inside another, a parameter at a time. The same conditions are
solved here all at once, with a whole verified equilibrium at each trial.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from cardrisk.equilibrium.calibration.search import Search
from cardrisk.equilibrium.errors import NoEquilibriumError
from cardrisk.equilibrium.ranges import label, reason
from cardrisk.equilibrium.settings import Parameters
from cardrisk.equilibrium.solve import solve
from cardrisk.errors import ConfigError, FitError, did_you_mean
from cardrisk.notes import quietly


@dataclass(frozen=True)
class Goal:
    moment: str
    target: float
    #: The largest miss, as a share of the target.
    tolerance: float
    source: str = "given"

    def miss(self, value: float) -> float:
        """In units of the tolerance."""
        return (value - self.target) / abs(self.target * self.tolerance)


@dataclass(frozen=True)
class Calibration:
    """The best parameters found. They are a calibration only if `met`."""

    parameters: Parameters
    free: Mapping[str, tuple[float, float]]
    goals: Sequence[Goal]
    values: Sequence[float]
    solves: int
    #: The search ran out of solves, so a miss does not show that a target is out of reach.
    exhausted: bool

    @property
    def met(self) -> bool:
        return all(row["met"] for row in self.targets())

    @property
    def chosen(self) -> dict[str, float]:
        return {name: getattr(self.parameters, name) for name in self.free}

    def targets(self) -> list[dict[str, Any]]:
        return [
            vars(goal) | {"value": value, "met": abs(goal.miss(value)) <= 1}
            for goal, value in zip(self.goals, self.values, strict=True)
        ]

    def summary(self) -> dict[str, Any]:
        return {"met": self.met, "free": self.chosen, "targets": self.targets(), "solves": self.solves}

    def check(self) -> None:
        """Raises FitError, with the nearest values found, unless every target is met."""
        if self.met:
            return
        misses = "; ".join(
            f"{row['moment']} is {row['value']:.5g} against a target of {row['target']:.5g}"
            for row in self.targets()
            if not row["met"]
        )
        nearest = f"At the nearest point found ({label(self.chosen)}), {misses}."
        if self.exhausted:
            raise FitError(
                f"The calibration stopped short after {self.solves} solves. {nearest} Raise calibration.max_solves."
            )
        raise FitError(f"A target is out of reach of this search. {nearest} {self._advice()}")

    def _advice(self) -> str:
        at_end = [
            name
            for name, (low, high) in self.free.items()
            if min(self.chosen[name] - low, high - self.chosen[name]) < 1e-4 * (high - low)
        ]
        if at_end:
            return (
                f"Widen the range of {' and '.join(at_end)} in calibration.free, or free another parameter."
            )
        return "Free another parameter, or drop a target."


def calibrate(
    start: Parameters, free: Mapping[str, tuple[float, float]], goals: Sequence[Goal], max_solves: int
) -> Calibration:
    low, high = np.array(list(free.values()), dtype=float).T
    found: dict[tuple[float, ...], tuple[Parameters, list[float]]] = {}
    failures = []

    def misses(point: np.ndarray) -> np.ndarray | None:
        chosen = dict(zip(free, np.clip(low + point * (high - low), low, high).tolist(), strict=True))
        try:
            parameters = Parameters(**start.model_dump() | chosen)
            values = _moments(parameters, goals)
        except (ValidationError, NoEquilibriumError, FitError) as error:
            failures.append(
                f"At {label(chosen)}: {reason(error) if isinstance(error, ValidationError) else error}"
            )
            return None
        found[tuple(point)] = parameters, values
        return np.array([goal.miss(value) for goal, value in zip(goals, values, strict=True)])

    # A parameter that is unset by default, such as the means test, starts in the middle of its range.
    given = np.array([getattr(start, name) for name in free], dtype=float)
    search = Search(misses, len(goals), max_solves)
    search.run(np.nan_to_num((given - low) / (high - low), nan=0.5))
    if search.best is None:
        raise FitError(
            f"None of the {len(failures)} points tried in calibration.free has an equilibrium. {failures[0]}"
        )
    parameters, values = found[tuple(search.best)]
    return Calibration(parameters, free, goals, values, len(search.tried), search.exhausted)


def _moments(parameters: Parameters, goals: Sequence[Goal]) -> list[float]:
    with quietly():
        summary = solve(parameters).summary()
    known = [name for name, v in summary.items() if isinstance(v, float) and not name.startswith("residual_")]
    for goal in goals:
        if goal.moment not in known:
            hint = did_you_mean(goal.moment, known) or f" Known: {', '.join(known)}."
            raise ConfigError(f"calibration.targets: '{goal.moment}' is not a moment.{hint}")
    return [summary[goal.moment] for goal in goals]
