"""Reduce accounts to bins that have nearly the same log odds in every economy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.errors import ConfigError, DataError
from cardrisk.estimation import formula as formulas
from cardrisk.estimation.columns import Recipe
from cardrisk.estimation.scoring import with_scores
from cardrisk.hazard.model import HazardModel
from cardrisk.simulation.default_rate.draws import Bins, Factor, factor_moves
from cardrisk.simulation.default_rate.history import History

MOST_BINS = 200_000
#: Beyond these log odds a probability is 0 or 1 to 13 places, and soon cannot be turned back into log odds.
EXTREME = 30
REGION = "_macro_region"


def macro_factors(model: HazardModel) -> dict[Factor, list[Recipe]]:
    """Each macro term as an economy's part times an account's part, which includes the coefficient."""
    design, macro = model.models[model.main].fit.design, set(model.macro_variables)
    coefficients, factors = model.macro_terms, dict[Factor, list[Recipe]]()
    for recipe in design.recipes:
        if recipe.name not in coefficients or not recipe.variables & macro:
            continue
        economy = [(e, level) for e, level in recipe.factors if macro & set(formulas.variables(_whole(e)))]
        if any(level is not None or set(formulas.variables(_whole(e))) - macro for e, level in economy):
            raise DataError(
                f"It cannot split the term {recipe.name} between the economy and the account. In "
                "models.hazard.macro, write an interaction as a:b, and keep macro drivers out of C()."
            )
        own = tuple(part for part in recipe.factors if part not in economy)
        loading = replace(recipe, scale=recipe.scale * coefficients[recipe.name], factors=own)
        factors.setdefault(tuple(sorted(e for e, _ in economy)), []).append(loading)
    return factors


def _whole(expression: str) -> str:
    return expression if expression.startswith("C(") else f"I({expression})"


def loadings(
    model: HazardModel, factors: Mapping[Factor, Sequence[Recipe]], rows: pd.DataFrame
) -> np.ndarray:
    """Rows by factors: how far an account's log odds move when a factor rises by one."""
    design = model.models[model.main].fit.design
    typed, totals = design.typed(model.drivers(rows)), []
    for recipes in factors.values():
        design.fill(terms := np.empty((len(recipes), len(rows))), recipes, typed)
        totals.append(terms.sum(axis=0))
    return np.column_stack(totals)


@dataclass(frozen=True)
class Grid:
    """Accounts share a bin if they share a region, a step of log odds, and a step of each loading."""

    width: float
    #: The furthest that each factor has been from its reference. It puts loadings on the scale of log odds.
    reaches: np.ndarray

    @classmethod
    def over(cls, factors: Sequence[Factor], history: History, width: float) -> "Grid":
        moves = factor_moves(factors, history.table.to_numpy(), history.columns, history.reference)
        return cls(width, np.abs(moves).max(axis=(1, 2)))

    @property
    def keys(self) -> list[str]:
        return [f"step_{k}" for k in range(len(self.reaches) + 1)]

    @property
    def sums(self) -> list[str]:
        return ["accounts", "defaults", *(f"loading_{k}" for k in range(len(self.reaches)))]

    def entries(self, log_odds: np.ndarray, loadings: np.ndarray) -> dict[str, np.ndarray]:
        """Each account's `keys`, and what it adds to its bin's `sums`."""
        log_odds = np.clip(log_odds, -EXTREME, EXTREME)
        steps = np.floor(np.vstack([log_odds, (loadings * self.reaches).T]) / self.width)
        p = scipy.special.expit(log_odds)
        return dict(
            zip([*self.keys, *self.sums], [*steps, np.ones(len(p)), p, *(loadings.T * p)], strict=True)
        )

    def bins(self, entries: pd.DataFrame, region: np.ndarray) -> Bins:
        """A bin has its accounts' mean probability, so expected defaults at the reference are exact."""
        totals = entries.assign(region=region).groupby(["region", *self.keys])[self.sums].sum()
        accounts, defaults, *weighted = totals.to_numpy().T
        # Spark adds in no fixed order. Single precision drops the last digits, which depend on it.
        steady = np.array(
            [scipy.special.logit(defaults / accounts), *(weighted / defaults)], dtype=np.float32
        ).astype(float)
        return Bins(
            accounts.astype(np.int64), steady[0], steady[1:].T, totals.index.get_level_values(0).to_numpy()
        )


def bin_accounts(rows: DataFrame, model: HazardModel, history: History, width: float) -> Bins:
    """`rows` has the model's account drivers and `REGION`, for one month."""
    factors, reference = macro_factors(model), history.reference
    grid = Grid.over(list(factors), history, width)

    def score(batch: pd.DataFrame) -> dict[str, np.ndarray]:
        batch = batch.assign(**reference)
        return grid.entries(model.log_odds(batch), loadings(model, factors, batch))

    narrow = rows.select(REGION, *[name for name in model.columns() if name not in reference])
    scored = with_scores(narrow, [REGION], [*grid.keys, *grid.sums], score)
    summed = scored.groupBy(REGION, *grid.keys).agg(*[F.sum(name).alias(name) for name in grid.sums])
    table = summed.limit(MOST_BINS + 1).toArrow().to_pandas()
    if len(table) > MOST_BINS:
        raise ConfigError(
            f"The accounts fall into over {MOST_BINS:,} bins. Raise stress.monte_carlo.bin_width, or use fewer "
            "numeric interactions in models.hazard.macro."
        )
    # Regions that read the same series are one group.
    series = np.column_stack(list(history.columns.values()))
    _, first, alike = np.unique(series, axis=0, return_index=True, return_inverse=True)
    return grid.bins(table, first[alike.ravel()][pd.Index(history.regions).get_indexer(table[REGION])])
