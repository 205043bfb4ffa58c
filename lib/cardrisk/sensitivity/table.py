"""Try each value of each assumption, with all the others as the run has them."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cardrisk.errors import CardriskError, UnavailableError
from cardrisk.notes import ASIDE, quietly
from cardrisk.runtime.threads import on_all_cores
from cardrisk.sensitivity.assumptions import ASSUMPTIONS
from cardrisk.sensitivity.declaring import Assumption, Change, Run

log = logging.getLogger(__name__)

BASE = "base"
FIGURES = ["allowance", "adjusted_allowance", "nine_quarter_loss_rate", "severe_nine_quarter_loss_rate"]
#: The figures that have a column for their difference from the run's.
CHANGED = ["allowance", *FIGURES[2:]]
COLUMNS = [
    "assumption",
    "value",
    *CHANGED,
    "adjusted_allowance",
    *(f"change_in_{name}" for name in CHANGED),
    "in_use",
    "scenario",
    "severe_scenario",
    "title",
    "note",
]


@dataclass(frozen=True)
class _Row:
    assumption: Assumption
    value: str
    in_use: str | None
    note: str
    #: None if the value is not tried. The note then says why.
    change: Change | None = None
    figures: Sequence[float] = (np.nan,) * len(FIGURES)
    #: Whether it failed in a way that is no fault of the data.
    is_broken: bool = False


def severe_scenario(losses: pd.Series) -> str | None:
    """Of those that differ from the baseline, which is first, the one that loses most.

    It may lose less than the baseline. That is when a reader most needs to see what would change it.
    """
    others = losses[losses != losses.iloc[0]]
    return str(others.idxmax()) if len(others) else None


def sensitivities(run: Run, own: Sequence[float]) -> pd.DataFrame:
    """A row for the run, whose `FIGURES` are `own`, and one for each value or for the reason why there is none."""
    baseline = next(iter(run.case.basis.scenarios))
    scenarios = [baseline, run.severe] if run.severe else [baseline]
    # A variant's warnings would pass for the run's.
    with quietly():
        run = replace(run, case=run.case.prepared())

        def tried(row: _Row) -> _Row:
            if row.change is None:
                return row
            try:
                case = row.change().prepared()
                rates = own[2:] if case.projects_as(run.case) else [*case.loss_rates(scenarios), np.nan][:2]
                return replace(row, figures=_finite([*case.allowance(), *rates], own))
            except CardriskError as reason:
                return replace(row, note=str(reason))
            except (ArithmeticError, ValueError) as error:
                return replace(row, note=f"Its arithmetic failed: {error}", is_broken=True)

        # Refits come late in the list and take longest, so the threads start from the end.
        asked = [row for each in ASSUMPTIONS for row in _rows(each, run)]
        rows = list(on_all_cores(tried, asked[::-1]))[::-1]
    for row in (row for row in rows if row.is_broken):
        log.warning(
            "sensitivities.csv has no figure for %s at %s. %s",
            row.assumption.name,
            row.value,
            row.note,
            extra=ASIDE,
        )
    table = pd.DataFrame(
        [(BASE, "as run", None, "The run as it is", None, *own)]
        + [
            (r.assumption.name, r.value, r.in_use, r.assumption.words, r.note or None, *r.figures)
            for r in rows
        ],
        columns=["assumption", "value", "in_use", "title", "note", *FIGURES],
    )
    changes = {f"change_in_{name}": table[name] - table[name].iloc[0] for name in CHANGED}
    return table.assign(**changes, scenario=baseline, severe_scenario=run.severe)[COLUMNS]


def _rows(assumption: Assumption, run: Run) -> Iterator[_Row]:
    try:
        if assumption.of_allowance and run.no_allowance:
            raise UnavailableError(f"Only the allowance reads it, and the run has none. {run.no_allowance}")
        if not (trials := assumption.trials(run)).values:
            raise UnavailableError(f"It can have no other value than {trials.in_use}. {trials.note}".rstrip())
    except CardriskError as reason:
        yield _Row(assumption, "does not apply", None, str(reason))
        return
    for value, change in trials.values.items():
        if isinstance(change, str):
            yield _Row(assumption, value, trials.in_use, change)
        else:
            yield _Row(assumption, value, trials.in_use, trials.note, change)


def _finite(figures: Sequence[float], own: Sequence[float]) -> Sequence[float]:
    if (np.isfinite(figures) != np.isfinite(own)).any():
        raise FloatingPointError("a figure is not finite.")
    return figures
