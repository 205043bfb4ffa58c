"""The multipliers that a forecast puts on the transition model's odds, and what it assumes of credit lines.

The transition model keeps its account-level terms. Its terms of age, vintage, season and unemployment are `held` at
one value each, and these multipliers take their place.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from cardrisk.errors import DataError
from cardrisk.estimation.arrays import Array
from cardrisk.macro import Lags
from cardrisk.macro_transforms import standard_names
from cardrisk.panels.bands import Bands
from cardrisk.panels.segments import PRODUCT
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import DEFAULT, DELINQUENT, LIVE, STATES
from cardrisk.projection.cells import Grid
from cardrisk.projection.factors import distinct
from cardrisk.scenarios.paths import Paths
from cardrisk.tidy import ALL, MISSING

FORMAT_VERSION = 1
#: A table of `LIVE` states by `STATES` for each level of each term, in logs. A level that is absent has zeros.
Effects = dict[str, dict[str, Array]]
#: Late accounts' roll rates are taken to move this much as far as the odds of falling behind do.
LATE_SHARE = 0.5
#: States by outcomes: what one point of shift adds to the log odds of being late and of default.
SHIFT = np.outer([1, 1, LATE_SHARE], [0, 0, 1, 1, 0])
#: A yearly fall in unemployment counts up to this many points. Only the rebound from 2020 has been much faster.
FASTEST_FALL = -2.0
#: The column that keeps an account's vintage while the transition model sees another.
COHORT = "cohort"
#: The columns that `levels_of` reads, beside the state.
READS = ("days_past_due", "utilization", "idle", "age_months", COHORT)
#: The terms that each of the main products has effects of its own for, beside those of all accounts.
BY_PRODUCT = ("position", "age", "vintage")


def age_label(first_month: int) -> str:
    """The label of an age band. Labels sort as the ages do."""
    return f"from month {first_month:03}"


def levels_of(rows: pd.DataFrame, panel: PanelSettings) -> pd.DataFrame:
    """Each row's level of the terms `position`, `age`, `vintage` and `product`. Numbers are as the cells bin them."""
    positions, code = distinct(rows[list(READS[:3])].astype(float), READS[:3])
    names = [
        f"{days:g} days late, "
        + ("no balance" if idle else f"utilisation {used:.3g}".replace("nan", "unknown"))
        for days, used, idle in positions.to_numpy()
    ]
    starts = Grid((), panel, lines=True).age_starts
    ages = Bands(tuple(start - 1e-6 for start in starts[1:]), tuple(map(age_label, starts)))
    unknown = pd.Series(np.nan, rows.index)
    columns = {
        "position": np.array(names, object)[code],
        "age": ages.of(rows.get("age_months", unknown).to_numpy(float)),
        "vintage": rows.get(COHORT, unknown).astype(object).fillna(MISSING).to_numpy(),
        PRODUCT: rows.get(PRODUCT, unknown).astype(object).fillna(MISSING).to_numpy(),
    }
    return pd.DataFrame(columns, rows.index)


def with_terms(levels: pd.DataFrame) -> pd.DataFrame:
    """Add the term that all rows share, and those of two terms together."""
    distinct_levels, code = distinct(levels, list(levels))
    pairs = [("position", "age"), *((PRODUCT, term) for term in BY_PRODUCT)]
    both = {f"{a}_{b}": (distinct_levels[a] + ", " + distinct_levels[b]).to_numpy()[code] for a, b in pairs}
    return levels.assign(**{ALL: ALL}, **both)


def multipliers(effects: Effects, levels: pd.DataFrame, states: pd.Series) -> np.ndarray:
    """The product of each row's effects, as odds multipliers: rows by `STATES`."""
    state, total = pd.Categorical(states, LIVE).codes, np.zeros((len(levels), len(STATES)))
    for term, tables in effects.items():
        place = pd.Index(list(tables), dtype=object).get_indexer(levels[term])
        total += np.array([*tables.values(), np.zeros(SHIFT.shape)])[place, state]
    return np.exp(total)


class Response(BaseModel):
    """How the odds move with unemployment. Each pair is of its level, and of its change over a year."""

    model_config = ConfigDict(frozen=True)

    series: str
    step_months: int
    #: The months by which this book responds later than the anchor.
    delay: int = 0
    #: The past's means, and each driver's table of log odds per point.
    means: Array = np.zeros(2)
    slopes: Array = np.zeros((2, *SHIFT.shape))
    #: The response as one of log charge-offs, and its standard errors in points of `SHIFT`.
    of_losses: Array = np.zeros(2)
    errors: Array = np.zeros(2)
    weight_on_anchor: float = 0.0

    @property
    def lags(self) -> np.ndarray:
        """States by outcomes: how many months before its period's end a transition is mostly decided.

        An account that is late at the end has just fallen behind, and a late one that defaults does so at the start.
        """
        lags = np.full(SHIFT.shape, self.step_months // 2)
        lags[:, STATES.index(DELINQUENT)] = 0
        lags[LIVE.index(DELINQUENT), STATES.index(DEFAULT)] = max(self.step_months - 2, self.step_months // 2)
        return lags

    def with_slopes(self, slopes: np.ndarray, of_losses: np.ndarray, weight_on_anchor: float) -> Self:
        changes = {"slopes": slopes, "of_losses": of_losses, "weight_on_anchor": weight_on_anchor}
        return self.model_copy(update=changes)

    def drivers(
        self, paths: Paths, regions: Sequence[str], period_ends: np.ndarray, lag: int | None = None
    ) -> np.ndarray:
        """Level and change, by paths by regions by periods. Both are at mid-period, the level lagged a quarter."""
        back = self.delay + (self.step_months // 2 if lag is None else lag)
        level, now, before = (
            paths.driver(self.series, regions, period_ends, Lags(back + more)) for more in (3, 0, 12)
        )
        return np.array([level, np.maximum(now - before, FASTEST_FALL)])

    def transition_drivers(self, paths: Paths, regions: Sequence[str], period_ends: np.ndarray) -> np.ndarray:
        """States by outcomes by the `drivers` at that transition's lag, less their means."""
        lags, which = np.unique(self.lags, return_inverse=True)
        found = np.array([self.drivers(paths, regions, period_ends, lag) for lag in lags])
        return (found - self.means[:, None, None, None])[which.reshape(SHIFT.shape)]

    def log_odds(self, paths: Paths, regions: Sequence[str], period_ends: np.ndarray) -> np.ndarray:
        """What the economy adds to the log odds, as regions by periods by states by outcomes by paths."""
        return np.einsum(
            "dso,sodprt->rtsop", self.slopes, self.transition_drivers(paths, regions, period_ends)
        )

    def loss_multiplier(self, paths: Paths, regions: Sequence[str], period_ends: np.ndarray) -> np.ndarray:
        """What the economy multiplies charge-offs by, as paths by regions by periods."""
        return np.exp(np.tensordot(self.of_losses, self.drivers(paths, regions, period_ends), 1))


class Calibration(BaseModel):
    model_config = ConfigDict(frozen=True)

    format_version: int = FORMAT_VERSION
    held: dict[str, Any]
    #: By position, age and vintage: the odds of an account, in the past's mean economy.
    odds: Effects
    #: The odds of a dollar of credit line over those of an account, and what it owes if it defaults.
    line_odds: Effects
    exposure: Effects
    #: What the last year adds to the log odds, and its standard error in points of `SHIFT`.
    today: Array
    today_error: float
    #: What that multiplies the book's odds of default by.
    level: float = 1.0
    #: By the calendar month in which a period ends, from January.
    seasons: Array
    response: Response | None = None
    #: By product: its charge-off share over the book's.
    relative_shares: dict[str, float] = {}
    #: For accounts in default and for cured ones, by product: its hazard of a charge-off over the book's.
    relative_hazards: dict[str, dict[str, float]] = {}

    def levels(self, rows: pd.DataFrame, panel: PanelSettings) -> pd.DataFrame:
        """Each row's level of every term. The rows have `READS`."""
        levels = levels_of(rows, panel)
        for term in ("age", "vintage"):
            # One that is later than any in the data is taken to be like the last.
            if known := set(self.odds[term]) - {MISSING}:
                levels[term] = levels[term].mask(
                    (levels[term] > max(known)) & (levels[term] != MISSING), max(known)
                )
        return with_terms(levels)

    def cell_multipliers(self, rows: pd.DataFrame, panel: PanelSettings) -> list[np.ndarray]:
        """`odds`, `line_odds` and `exposure`, each as rows by `STATES`. The rows have a state and `READS`."""
        kinds, kind = distinct(rows, [name for name in ("from_state", *READS, PRODUCT) if name in rows])
        levels, effects = self.levels(kinds, panel), (self.odds, self.line_odds, self.exposure)
        return [multipliers(own, levels, kinds["from_state"])[kind] for own in effects]

    def period_multipliers(self, period_ends: np.ndarray) -> np.ndarray:
        """The odds multipliers of the season and of today's level, as periods by states by outcomes."""
        return np.exp(self.seasons[(period_ends - 1) % 12] + self.today)

    def drawn(self, rng: np.random.Generator) -> Self:
        """A copy with today's level and the response drawn from their sampling distributions."""
        level, *slopes = rng.standard_normal(3)
        changes: dict[str, Any] = {"today": self.today + level * self.today_error * SHIFT}
        if own := self.response:
            moved = own.slopes + np.multiply.outer(own.errors * slopes, SHIFT)
            changes["response"] = own.model_copy(update={"slopes": moved})
        return self.model_copy(update=changes)

    def tidy(self) -> pd.DataFrame:
        """A row per `term`, `level` and transition, with what it adds to the `log_odds`."""
        tables: dict[str, Mapping[str, np.ndarray]] = {
            **self.odds,
            "month": {f"{month:02}": table for month, table in enumerate(self.seasons, 1)},
            "today": {ALL: self.today},
        }
        if own := self.response:
            tables |= {
                name: {"per point": t}
                for name, t in zip(standard_names([own.series]), own.slopes, strict=True)
            }
        rows = [
            (term, level, LIVE[state], STATES[outcome], table[state, outcome])
            for term, levels in tables.items()
            for level, table in levels.items()
            for state, outcome in np.argwhere(table)
        ]
        return pd.DataFrame(rows, columns=["term", "level", "from_state", "to_state", "log_odds"])

    @classmethod
    def from_json(cls, text: str) -> Self:
        if (found := cls.model_validate_json(text)).format_version > FORMAT_VERSION:
            raise DataError(f"The calibration has format version {found.format_version}: upgrade cardrisk.")
        return found
