"""Models of one kind, side by side: their estimates, and under them the figures to choose between them by."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from cardrisk import words
from cardrisk.api import criteria, display
from cardrisk.api.fits import run_with
from cardrisk.api.model import Model
from cardrisk.errors import ConfigError, DataError, FitError
from cardrisk.kinds import model_title

ALLOWANCE = "allowance"
#: The kinds of model that the allowance rests on.
PROJECTED = ("transition", "balance_ratio", "lgd")
_ratio, _tenths = "{:z.3f}".format, "{:z,.1f}".format
#: Each figure in its order, with its words and its format.
SHOWN: dict[str, tuple[str, words.Format]] = {
    "rows": ("Rows fitted on", words.whole),
    "coefficients": ("Coefficients", words.whole),
    "log_likelihood": ("Log likelihood", _tenths),
    "aic": ("AIC", _tenths),
    "bic": ("BIC", _tenths),
    "pseudo_r_squared": ("McFadden's R²", _ratio),
    "r_squared": ("R²", _ratio),
    "adjusted_r_squared": ("Adjusted R²", _ratio),
    "held_out_rows": ("Rows held out", words.whole),
    "auc": ("Out-of-time AUC", _ratio),
    "actual_over_expected": ("Out-of-time actual / expected", _ratio),
    "at_default_actual_over_expected": ("Out-of-time actual / expected, at default", _ratio),
    "charge_off_share_actual_over_expected": ("Out-of-time actual / expected, charge-off share", _ratio),
    "recovery_rate_actual_over_expected": ("Out-of-time actual / expected, recovery rate", _ratio),
    "dollar_rmse": ("Out-of-time RMSE per default", words.whole),
    ALLOWANCE: ("Allowance", words.whole),
    "allowance_change": ("Allowance, against the first", words.signed),
}


@dataclass
class Judging:
    """The figures of each model, and a note on each that is lacking or cannot be compared."""

    models: Mapping[str, Model]
    #: The settings under `allowance`, if it is asked for.
    allowance: Mapping[str, Any] | None

    @cached_property
    def found(self) -> tuple[pd.DataFrame, list[str]]:
        notes: list[str] = []
        figures = {name: self._figures(name, model, notes) for name, model in self.models.items()}
        table = pd.DataFrame(figures, dtype=float).reindex([*SHOWN, criteria.NULL_FIT])
        if (first := table.loc[ALLOWANCE].iloc[0]) > 0:
            table.loc["allowance_change"] = table.loc[ALLOWANCE] / first - 1
        if _differ(table.loc["rows"]) or _differ(table.loc[criteria.NULL_FIT]):
            notes.append(
                "The models were fitted on different rows or outcomes, so their fit cannot be compared."
            )
        if _differ(table.loc["held_out_rows"]):
            notes.append("The models were tested on different rows, so compare their tests with care.")
        return table.drop(criteria.NULL_FIT).dropna(how="all").rename_axis("statistic"), list(
            dict.fromkeys(notes)
        )

    def _figures(self, name: str, model: Model, notes: list[str]) -> criteria.Figures:
        saved, origin = model._saved, model._origin
        figures = criteria.in_sample(saved)
        if np.isnan(figures.get("aic", 0)):
            notes.append(f"{name} is penalised, so it has no AIC or BIC. Judge it out of time.")
        if origin is None:
            notes.append(f"{name} was loaded, and has no panel to be tested on.")
        else:
            if model.kind == "lgd":
                figures |= criteria.recovery_fit(origin.run(model.kind).results)
            with _noting(notes, f"{name} has no out-of-time test."):
                figures |= criteria.out_of_time(saved, origin.run(f"{model.kind}_backtest").results)
        if self.allowance is not None:
            with _noting(notes, f"{name} has no allowance."):
                figures[ALLOWANCE] = self._allowance(model)
        return figures

    def _allowance(self, model: Model) -> float:
        """The booked one, on the model's own panel, or for a loaded model on the first that there is."""
        if (
            origin := next(filter(None, (own._origin for own in (model, *self.models.values()))), None)
        ) is None:
            raise DataError("Put a model that was fitted on a panel beside it, to give it a book.")
        models, sections = {model.kind: model}, {ALLOWANCE: self.allowance}
        run = run_with(origin.session, models, {}, sections, [ALLOWANCE], caller="side_by_side")
        return float(run[ALLOWANCE]["adjusted_allowance"].iloc[-1])


@contextmanager
def _noting(notes: list[str], what: str) -> Iterator[None]:
    try:
        yield
    except (DataError, FitError) as reason:
        notes.append(f"{what} {reason}")


def _differ(values: pd.Series) -> bool:
    known = values.dropna()
    return len(known) > 1 and not np.allclose(known, known.iloc[0], rtol=1e-7)


class SideBySide(pd.DataFrame):
    """A frame of the estimates, which shows the `statistics` under them. A part of it is a plain frame."""

    #: It is set on the class so that a copy from a pickle, which has no panel, shows the estimates alone.
    _judging: Judging | None = None

    @property
    def statistics(self) -> pd.DataFrame:
        """A row per figure and a column per model, as numbers. The back-tests run when they are first needed."""
        return self._judging.found[0].copy() if self._judging else pd.DataFrame(columns=self.columns)

    @property
    def notes(self) -> list[str]:
        return list(self._judging.found[1]) if self._judging else []

    def _below(self, show: Callable[[pd.DataFrame], str]) -> list[str]:
        rows = {
            SHOWN[str(name)][0]: row.map(SHOWN[str(name)][1], "ignore").fillna("")
            for name, row in self.statistics.iterrows()
        }
        return [show(pd.DataFrame(rows).T)] if rows else []

    def __repr__(self) -> str:
        return "\n\n".join([super().__repr__(), *self._below(pd.DataFrame.to_string), *self.notes])

    def _repr_html_(self) -> str | None:
        if (estimates := super()._repr_html_()) is None:
            return None
        notes = (f"<p>{escape(note)}</p>" for note in self.notes)
        return "".join([estimates, *self._below(pd.DataFrame.to_html), *notes])


def side_by_side(*models: Model, **named: Model | bool | Mapping[str, Any]) -> pd.DataFrame:
    """A row per term and a column per model, each cell an estimate with its standard error.

    Under the estimates it shows each model's fit, and its AUC and actual over expected out of time. Its attribute
    `statistics` has those as numbers, and `notes` says why any is lacking.

    Args:
        *models: Models of one kind. Their columns are numbered.
        **named: More of them, each under its keyword. `allowance=True` adds the allowance that each model gives,
            which costs a projection each. In place of `True` it takes the settings under `allowance` in a config.

    >>> plain = cardrisk.fit_transition(panel, "score_band")
    >>> table = cardrisk.side_by_side(plain, with_unemployment=model)
    >>> list(table)
    ['(1)', 'with_unemployment']
    >>> table.statistics.loc["auc"].round(1).tolist()
    [0.9, 0.9]
    """
    # Any keyword can name a model, this one too.
    asked = None if isinstance(named.get(ALLOWANCE), Model) else named.pop(ALLOWANCE, None)
    given = {f"({number})": model for number, model in enumerate(models, 1)} | named
    every = {name: model for name, model in given.items() if isinstance(model, Model)}
    if len(every) < len(given) or len(kinds := {model.kind for model in every.values()}) != 1:
        raise ConfigError("side_by_side takes one or more models of one kind.")
    if not isinstance(asked, bool | Mapping | None):
        raise ConfigError(
            f"allowance takes True, or the settings under allowance in a config, and not {asked!r}."
        )
    settings = asked if isinstance(asked, Mapping) else {} if asked else None
    if settings is not None and (kind := kinds.pop()) not in PROJECTED:
        raise ConfigError(
            f"The allowance does not rest on the {model_title(kind).lower()}. Take out allowance."
        )
    table = SideBySide(display.side_by_side({name: model._saved for name, model in every.items()}))
    table._judging = Judging(every, settings)
    if settings is not None:
        # A mistake in the settings is raised here, and not when the table is shown.
        _ = table._judging.found
    return table
