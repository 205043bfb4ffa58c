"""A sweep's points, what became of each, and the table of them all."""

import logging
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, ValidationError

from cardrisk.equilibrium.columns import PARAMETER_COLUMNS, WELFARE, WELFARE_DOLLARS
from cardrisk.equilibrium.errors import NoEquilibriumError
from cardrisk.equilibrium.ranges import Value, label, reason
from cardrisk.equilibrium.result import consumption_equivalent
from cardrisk.equilibrium.settings import Parameters
from cardrisk.equilibrium.solve import solve
from cardrisk.equilibrium.sweeps.plan import BASE, CASES, GRID, SOBOL, Design, SobolSettings
from cardrisk.equilibrium.units import INCOME, Scale
from cardrisk.errors import ConfigError, FitError


@dataclass(frozen=True)
class Point:
    experiment: str
    case: str
    #: Every parameter. Each is possible on its own, but perhaps not with the others.
    values: Mapping[str, Value]
    #: Whether to keep the households' table, for figures.
    detailed: bool = False


class Outcome(BaseModel):
    """Only a solved point has numbers."""

    model_config = ConfigDict(ser_json_inf_nan="constants")

    status: Literal["solved", "no_equilibrium", "not_converged", "impossible", "error"]
    reason: str = ""
    warnings: list[str] = []
    summary: dict[str, Any] = {}
    households: dict[str, list[Any]] | None = None

    def settles(self, point: Point) -> bool:
        """An unexpected error may be the machine's doing, so that point is tried again."""
        if self.status == "solved":
            return self.households is not None or not point.detailed
        return self.status != "error"


def points(design: Design) -> list[Point]:
    """The base case comes first."""
    base = design.base.model_dump()
    named = [Point(CASES, name, base | changes, True) for name, changes in design.cases.items()]
    series = {name: _in_step(columns) for name, columns in design.lists.items()}
    if design.grid:
        series[GRID] = [dict(zip(design.grid, row, strict=True)) for row in product(*design.grid.values())]
    if design.sobol:
        series[SOBOL] = _sample(design.sobol, design.seed)
    others = [
        Point(name, label(changes), base | changes) for name, rows in series.items() for changes in rows
    ]
    return [Point(BASE, BASE, base, True), *named, *others]


def _in_step(columns: Mapping[str, list[Value]]) -> list[dict[str, Value]]:
    length = max(map(len, columns.values()))
    return [{name: values[i % len(values)] for name, values in columns.items()} for i in range(length)]


def _sample(sobol: SobolSettings, seed: int) -> list[dict[str, Value]]:
    # A second to import, which no worker should pay.
    from scipy.stats import qmc

    # In a fixed order, so that the sample does not depend on the order of the config's keys.
    names = sorted(sobol.ranges)
    unit = qmc.Sobol(len(names), seed=seed).random_base2((sobol.points - 1).bit_length())[: sobol.points]
    low, high = zip(*(sobol.ranges[name] for name in names), strict=True)
    return [dict(zip(names, row, strict=True)) for row in qmc.scale(unit, low, high).tolist()]


def solve_point(point: Point) -> Outcome:
    """Never raises: a failure is an outcome too."""
    try:
        with _warnings() as warnings:
            found = solve(Parameters.model_validate(point.values))
        households = found.households().to_dict("list") if point.detailed else None
        return Outcome(status="solved", warnings=warnings, summary=found.summary(), households=households)
    except ValidationError as error:
        return Outcome(status="impossible", reason=reason(error))
    except ConfigError as error:
        return Outcome(status="impossible", reason=str(error))
    except NoEquilibriumError as error:
        return Outcome(status="no_equilibrium", reason=str(error))
    except FitError as error:
        return Outcome(status="not_converged", reason=str(error))
    except Exception as error:
        return Outcome(status="error", reason=f"{type(error).__name__}: {error}")


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """This thread's alone, since a worker may solve several points at once."""
    found, thread, logger = list[str](), threading.get_ident(), logging.getLogger("cardrisk")

    class Keeper(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread:
                found.append(record.getMessage())

    logger.addHandler(keeper := Keeper(logging.WARNING))
    try:
        yield found
    finally:
        logger.removeHandler(keeper)


def table(planned: Sequence[Point], outcomes: Sequence[Outcome], income: float = INCOME) -> pd.DataFrame:
    """A row for each point: its name and status, its parameters, its results, and those in dollars."""
    rows, scale = [], Scale.of((outcome.summary for outcome in outcomes), income)
    base = outcomes[0].households
    consumption = scale.dollars(np.dot(base["mass"], base["consumption"])) if base else np.nan
    for point, outcome in zip(planned, outcomes, strict=True):
        change, why_not = _welfare(point, outcome, planned[0], outcomes[0])
        rows.append(
            {"experiment": point.experiment, "case": point.case, "status": outcome.status}
            | {"reason": outcome.reason, "warnings": " ".join([*outcome.warnings, *why_not])}
            | {PARAMETER_COLUMNS[name]: value for name, value in point.values.items()}
            | {WELFARE: change, **outcome.summary}
            | (scale.columns(outcome.summary) if outcome.summary else {})
        )
    found = pd.DataFrame(rows).astype(dict.fromkeys(["means_test", "fixed_limit", WELFARE], float))
    return found.assign(**{WELFARE_DOLLARS: found[WELFARE] / 100 * consumption})


def _welfare(point: Point, outcome: Outcome, base: Point, at_base: Outcome) -> tuple[float | None, list[str]]:
    if outcome.status != "solved":
        return None, []
    if at_base.status != "solved":
        return None, ["There is no welfare change, because the base case was not solved."]
    try:
        new, old = outcome.summary["welfare"], at_base.summary["welfare"]
        return consumption_equivalent(point.values, new, base.values, old), []
    except ConfigError as error:
        return None, [str(error)]
