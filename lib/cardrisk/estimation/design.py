"""Design matrices whose columns are fixed once, so that every batch and every later score agrees."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, SerializerFunctionWrapHandler, model_serializer

from cardrisk.errors import DataError
from cardrisk.estimation import formula as formulas
from cardrisk.estimation.columns import Recipe, fill, recipes
from cardrisk.tidy import MISSING

log = logging.getLogger(__name__)

INTERCEPT = "Intercept"


class Design(BaseModel):
    """A formula with all that it learnt from the data."""

    model_config = ConfigDict(frozen=True)

    formula: str
    #: The fitted levels of each categorical variable, base level first.
    levels: dict[str, list[str]] = {}
    #: Levels that have no term of their own, each with the fitted level that scores it.
    stand_ins: dict[str, dict[str, str]] = {}
    #: Those of `stand_ins` that did have rows, and were fitted as one with their stand-in.
    merged: dict[str, list[str]] = {}
    #: Numeric variables that had missing values. Their terms are zero there, and an indicator is one.
    incomplete: list[str] = []
    #: Variables that the user did not ask for, each with its base level, which scores any that the fit never saw.
    fallbacks: dict[str, str] = {}

    @model_serializer(mode="wrap")
    def _without_unset(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A design without fallbacks is written as it was before there were any."""
        return {name: value for name, value in dump(self).items() if value or name != "fallbacks"}

    @cached_property
    def variables(self) -> list[str]:
        return formulas.variables(self.formula)

    @cached_property
    def recipes(self) -> list[Recipe]:
        return _recipes(self.formula, tuple((name, tuple(levels)) for name, levels in self.levels.items()))

    @cached_property
    def terms(self) -> list[str]:
        return [
            *(recipe.name for recipe in self.recipes),
            *(f"{name}[{MISSING}]" for name in self.incomplete),
        ]

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """Rows by terms, with each column contiguous in memory."""
        if absent := [name for name in self.variables if name not in frame]:
            raise DataError(f"The model needs the columns {', '.join(absent)}.")
        return self.typed_matrix(self.typed(frame), len(frame))

    def typed_matrix(self, typed: Mapping[str, Any], rows: int) -> np.ndarray:
        """The same from `typed` values."""
        columns = np.empty((len(self.terms), rows))
        self.fill(columns, self.recipes, typed)
        for indicator, name in enumerate(self.incomplete, len(self.recipes)):
            columns[indicator] = np.isnan(typed[name])
        return columns.T

    def columns(self, typed: Mapping[str, Any], positions: Sequence[int] | np.ndarray) -> np.ndarray:
        """Some of the terms, as terms by rows, from the `typed` values of just the variables that they read."""
        columns = np.empty((len(positions), len(next(iter(typed.values())))))
        self.fill(columns, [self.recipes[j] for j in positions], typed)
        return columns

    def fill(self, out: np.ndarray, terms: Sequence[Recipe], typed: Mapping[str, Any]) -> None:
        """Write each term into a row of `out`. It is zero where a number that it reads is missing."""
        fill(out, terms, typed)
        for name in set(self.incomplete) & set(typed):
            reading = [j for j, term in enumerate(terms) if name in term.variables]
            out[np.ix_(reading, np.isnan(typed[name]))] = 0.0
        if not (finite := np.isfinite(out[: len(terms)]).all(axis=1)).all():
            raise DataError(
                f"The term {terms[int(finite.argmin())].name} is infinite or undefined on some rows. "
                "Guard it in the formula, as in log1p(maximum(balance, 0))."
            )

    def can_score(self, frame: pd.DataFrame) -> np.ndarray:
        """False for a row with a level, or an unknown number, of a kind that the fit never saw."""
        can = np.ones(len(frame), bool)
        for name in set(self.variables) - set(self.fallbacks):
            if name in self.levels:
                can &= np.asarray(
                    labels(frame[name]).isin([*self.levels[name], *self.stand_ins.get(name, ())])
                )
            elif name not in self.incomplete:
                can &= frame[name].notna().to_numpy()
        return can

    def without(self, names: Collection[str]) -> "Design":
        """Less some of `fallbacks`, which puts every row at their base levels."""
        parts = {
            part: {name: own for name, own in getattr(self, part).items() if name not in names}
            for part in ("levels", "stand_ins", "merged", "fallbacks")
        }
        formula = " + ".join(term for term in self.formula.split(" + ") if term not in names)
        return Design(formula=formula or "1", incomplete=self.incomplete, **parts)

    def scored_as(self, name: str, level: str) -> str:
        if level in self.levels[name]:
            return level
        return self.stand_ins.get(name, {}).get(level, self.fallbacks.get(name, level))

    def unfitted(self, frame: pd.DataFrame) -> set[tuple[str, str, str]]:
        """The variable, the level and its stand-in, for each level of `frame` that had no rows in the fit."""
        return {
            (name, level, stand_in)
            for name in set(self.levels) & set(frame)
            for level in set(labels(frame[name]).categories) - set(self.merged.get(name, ()))
            if (stand_in := self.scored_as(name, level)) != level
        }

    @property
    def merges(self) -> list[tuple[str, str, str]]:
        """The variable, the level and what it joined, for each level that was merged."""
        return [(name, lv, self.stand_ins[name][lv]) for name, levels in self.merged.items() for lv in levels]

    def typed(self, frame: pd.DataFrame, names: Collection[str] | None = None) -> dict[str, Any]:
        return {
            name: self._levels(name, frame[name]) if name in self.levels else self._numbers(name, frame[name])
            for name in (self.variables if names is None else names)
        }

    def _levels(self, name: str, values: pd.Series) -> pd.Categorical:
        (found, distinct), fitted = _factorized(values), self.levels[name]
        scored_as = [self.scored_as(name, level) for level in map(_label, distinct)]
        if unseen := [level for level in scored_as if level not in fitted]:
            raise DataError(
                f"{name} has the level '{unseen[0]}', which the model was not fitted on. "
                f"Refit on data that has it, or take {name} out of the formula."
            )
        codes = np.array([fitted.index(level) for level in scored_as], dtype=int)
        return pd.Categorical.from_codes(_recoded(found, codes), pd.Index(fitted), validate=False)

    def _numbers(self, name: str, values: pd.Series) -> np.ndarray:
        try:
            numbers = values.to_numpy() if values.dtype == float else values.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise DataError(f"{name} must be numeric, as it was when the model was fitted.") from None
        if name not in self.incomplete and np.isnan(numbers).any():
            raise DataError(f"{name} has missing values, and the model was fitted on none.")
        return numbers


def warn_of_unfitted(found: Iterable[tuple[str, str, str]]) -> None:
    """Name the levels from `Design.unfitted`."""
    for name, level, stand_in in sorted(found):
        log.warning(
            "Accounts with %s '%s' were not in a model's fit, and are scored as '%s'. If there are many and they "
            "behave differently, refit on data that includes them.",
            name.replace("_", " "),
            level,
            stand_in,
        )


@lru_cache(maxsize=256)
def _recipes(formula: str, levels: tuple[tuple[str, tuple[str, ...]], ...]) -> list[Recipe]:
    """Cached, since formulaic is slow and every load of a model, and every task, asks again."""
    known = {name: pd.Categorical(own[:1], pd.Index(own)) for name, own in levels}
    example = {name: known.get(name, [1.0]) for name in formulas.variables(formula)}
    return recipes(formula, pd.DataFrame(example, index=[0]))


def labels(values: pd.Series) -> pd.Categorical:
    """Values as text levels, with a level of their own for the missing ones."""
    codes, distinct = _factorized(values)
    merged, categories = pd.factorize(pd.Index([_label(value) for value in distinct], dtype=object))
    return pd.Categorical.from_codes(_recoded(codes, merged), categories, validate=False)


def _factorized(values: pd.Series) -> tuple[np.ndarray, Iterable[Any]]:
    """Codes, and the values that they stand for in order of appearance."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return pd.factorize(values, use_na_sentinel=False)
    # Several times quicker than pandas' own way, which treats missing values apart.
    codes, seen = pd.factorize(values.array.codes)
    categories = values.dtype.categories
    return codes, [categories[code] if code >= 0 else None for code in seen]


def _recoded(codes: np.ndarray, new: np.ndarray) -> np.ndarray:
    return new.astype(np.min_scalar_type(-1 - new.max(initial=0))).take(codes)


def _label(value: Any) -> str:
    if pd.isna(value):
        return MISSING
    if isinstance(value, date):
        return f"{value:%Y-%m-%d}"
    # Adding zero turns -0.0 into 0.0, as Spark does when it groups.
    return value if isinstance(value, str) else f"{value + 0:.15g}"


def learn_design(
    formula: str,
    counts: Mapping[str, Mapping[str, float]],
    incomplete: Collection[str],
    orders: Mapping[str, Sequence[str]],
    expected: Mapping[str, Collection[str]],
    merged: Mapping[str, list[str]] | None = None,
    fallbacks: Mapping[str, str] = {},
) -> Design:
    """Fix a design from the rows per level of each categorical variable.

    An empty level of an ordered variable is scored as the nearest fitted one. Any other empty level that is
    `expected` is scored as the commonest. A level that is neither is an error when it is scored.
    The `merged` levels of an ordered variable are fitted, and scored, as the nearest of the rest.

    A variable in `fallbacks` has that level as its base, if it has rows, and as the stand-in for every other.
    """
    levels, stand_ins, merged = {}, {}, dict(merged or {})
    for name, found in counts.items():
        rows = {level: size for level, size in found.items() if level not in merged.get(name, ())}
        order = list(orders.get(name, ()))
        ranked = [level for level in order if level in rows]
        levels[name] = ranked + sorted(set(rows) - set(order), key=_missing_last)
        commonest = max(levels[name], key=lambda level: (level == fallbacks.get(name), rows[level]))
        if name in fallbacks:
            levels[name].sort(key=lambda level: level != commonest)
        stand_ins[name] = {
            level: _nearest(level, order, ranked) if level in order and ranked else commonest
            for level in (*order, *sorted(expected.get(name, ())), *merged.get(name, ()))
            if level not in rows
        }
    return Design(
        formula=formula,
        levels=levels,
        stand_ins=stand_ins,
        merged=merged,
        incomplete=sorted(incomplete),
        fallbacks={name: levels[name][0] for name in fallbacks if name in levels},
    )


def _missing_last(level: str) -> tuple[bool, float, str]:
    is_number = level.lstrip("-").replace(".", "", 1).isdecimal() and not level.startswith("--")
    return level == MISSING, float(level) if is_number else np.inf, level


def _nearest(level: str, order: list[str], fitted: list[str]) -> str:
    return min(fitted, key=lambda other: abs(order.index(other) - order.index(level)))
