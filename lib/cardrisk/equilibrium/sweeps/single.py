"""One equilibrium from a config, calibrated if the config asks. Slow imports wait until they are needed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from cardrisk import progress
from cardrisk.equilibrium.calibration.settings import EquilibriumConfig
from cardrisk.equilibrium.ranges import label
from cardrisk.equilibrium.solve import Equilibrium, solve
from cardrisk.equilibrium.units import Scale
from cardrisk.notes import noting
from cardrisk.settings_file import load_settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cardrisk.equilibrium.calibration.fit import Calibration


def solve_equilibrium(**parameters: Any) -> Equilibrium:
    """The equilibrium of credit limits and bankruptcy.

    Raises NoEquilibriumError with the economic reason, or FitError if a search fails or a target is missed.

    Args:
        **parameters: The keys of the `equilibrium` command's config, `calibration` among them. Those left out are the
            paper's benchmark. Amounts are in model units, in which average yearly earnings are `wage` times
            `labour`, so `income` has no effect here.

    >>> round(cardrisk.solve_equilibrium().summary()["credit_limit"], 2)
    0.61
    """
    config = load_settings(EquilibriumConfig, parameters)
    if calibration := _calibrate(config):
        calibration.check()
    return solve(calibration.parameters if calibration else config.parameters)


def _calibrate(config: EquilibriumConfig) -> "Calibration | None":
    if (wanted := config.calibration) is None:
        return None
    from cardrisk.equilibrium.calibration.fit import calibrate
    from cardrisk.equilibrium.sweeps.book import goal

    goals = [goal(moment, target) for moment, target in wanted.targets.items()]
    with progress.working(f"Calibrate {', '.join(wanted.free)}"):
        return calibrate(config.parameters, wanted.free, goals, wanted.max_solves)


@dataclass(frozen=True)
class Answer:
    case: str
    equilibrium: Equilibrium
    calibration: "Calibration | None"
    warnings: list[str]
    income: float

    @property
    def scale(self) -> Scale:
        return Scale.of([self.equilibrium.summary()], self.income)

    def summary(self) -> dict[str, Any]:
        """Fit for strict JSON: a number that is not finite, such as a threshold never reached, is None."""
        found = {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in self.equilibrium.summary().items()
        }
        rest = {"warnings": self.warnings, "parameters": self.equilibrium.parameters.model_dump()}
        calibrated = {"calibration": self.calibration.summary()} if self.calibration else {}
        return {"case": self.case, **found, **self.scale.columns(found), **rest, **calibrated}


def answer(source: Path | Mapping[str, Any], overrides: Sequence[str] = ()) -> Answer:
    """If a calibration misses, this is the nearest economy found, and its `case` says so."""
    config = load_settings(EquilibriumConfig, source, overrides)
    calibration = _calibrate(config)
    parameters = calibration.parameters if calibration else config.parameters
    notes: list[tuple[str, str]] = []
    with noting(notes):
        equilibrium = solve(parameters)
    warnings = [text for level, text in notes if level == "warning"]
    as_typed = not source and not calibration
    case = (
        " ".join(each for each in overrides if not each.startswith("income="))
        if as_typed
        else label(parameters.model_dump(exclude_defaults=True))
    ) or "benchmark"
    if calibration and not calibration.met:
        case = f"nearest found, targets not met: {case}"
    return Answer(case, equilibrium, calibration, warnings, config.income)


def write(found: Answer, output: Path) -> None:
    import pandas as pd

    from cardrisk.equilibrium.sweeps import pictures
    from cardrisk.runtime.files import locked, to_csv, write_text

    equilibrium, scalars = found.equilibrium, found.summary()
    row = {name: v for name, v in scalars.items() if not isinstance(v, dict)}
    tables = {
        "equilibrium": pd.DataFrame([row | {"warnings": " ".join(found.warnings)}]),
        "households": equilibrium.households(),
        "cash_flow": equilibrium.cash_flow(),
        "price_deviations": equilibrium.price_deviations(),
    }
    if found.calibration:
        tables["calibration"] = pd.DataFrame(found.calibration.targets())
    with locked(output):
        (output / "results" / "calibration.csv").unlink(missing_ok=True)
        for name, table in tables.items():
            write_text(output / "results" / f"{name}.csv", to_csv(table))
        heading = f"# {' '.join(found.case.split())}\n"
        write_text(
            output / "results" / "parameters.yaml",
            heading + yaml.safe_dump(scalars["parameters"], sort_keys=False),
        )
        pictures.save(
            _figures(tables, scalars["credit_limit"], found.scale), output / "charts", "equilibrium"
        )


def _figures(tables: Mapping[str, Any], limit: float, scale: Scale) -> Iterator[tuple[str, "Figure"]]:
    from cardrisk.equilibrium.sweeps import figures

    for name, draw in figures.HOUSEHOLD_FIGURES.items():
        yield name, draw({"": tables["households"]}, scale)
    yield "cash_flow", figures.cash_flow(tables["cash_flow"], limit, scale)
