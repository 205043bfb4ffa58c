"""A formula's columns as plain products of factors.

Formulaic decides which columns there are. Filling them here is many times quicker than asking it again
for every batch of rows.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from cardrisk.errors import ConfigError
from cardrisk.estimation import formula as formulas

CONTEXT = {"np": np} | {name: getattr(np, name) for name in formulas.NUMPY}


@dataclass(frozen=True)
class Recipe:
    name: str
    scale: float
    #: Expressions to multiply. A categorical one comes with the position of the level that it indicates.
    factors: tuple[tuple[str, int | None], ...]
    variables: frozenset[str]


def recipes(formula: str, example: pd.DataFrame) -> list[Recipe]:
    """`example` has a row of the formula's variables, with all levels declared for the categorical ones."""
    from formulaic.errors import FormulaicError

    try:
        with np.errstate(all="ignore"):
            matrix = formulas.parse(formula).get_model_matrix(example, context=CONTEXT, na_action="ignore")
    except FormulaicError as error:
        raise ConfigError(f"The formula '{formula}' cannot be evaluated: {error}") from None
    return [
        Recipe(name, scale, factors, frozenset(formulas.term_variables(term)))
        for term, parts, names in matrix.model_spec.structure or ()
        for name, (scale, factors) in zip(names, _products(parts, dict(example)), strict=True)
    ]


def fill(out: np.ndarray, columns: Sequence[Recipe], values: Mapping[str, Any]) -> None:
    """Write each column into a row of `out`."""

    @cache
    def factor(expression: str) -> np.ndarray:
        value = _evaluate(expression, values)
        return value.codes if isinstance(value, pd.Categorical) else value

    with np.errstate(all="ignore"):
        for row, column in zip(out, columns, strict=False):
            parts = [factor(e) if level is None else factor(e) == level for e, level in column.factors]
            row[:] = parts[0] if parts else 1.0
            for part in parts[1:]:
                row *= part
            if column.scale != 1:
                row *= column.scale


def _products(parts: Sequence[Any], values: Mapping[str, Any]) -> Iterator[tuple[float, tuple]]:
    for part in parts:
        choices = [_choices(f.factor.expr, f.reduced, values) for f in part.factors]
        # In formulaic's order, the first factor's level changes fastest.
        yield from ((float(part.scale), factors) for factors in product(*reversed(choices)))


def _choices(expression: str, reduced: bool, values: Mapping[str, Any]) -> list[tuple[str, int | None]]:
    with np.errstate(all="ignore"):
        kind = getattr(_evaluate(expression, values), "dtype", None)
    if isinstance(kind, pd.CategoricalDtype):
        return [(expression, level) for level in range(reduced, len(kind.categories))]
    return [(expression, None)]


def _evaluate(expression: str, values: Mapping[str, Any]) -> Any:
    if expression in values:
        return values[expression]
    # `formula.parse` has let through nothing but arithmetic on columns.
    return eval(expression, {"__builtins__": {}, "I": _same, "C": _same, **CONTEXT}, dict(values))


def _same(value: Any) -> Any:
    return value
