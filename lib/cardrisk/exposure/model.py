"""The model of exposure at default: every account goes to a measure that is defined for it."""

import logging
from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.estimation.design import labels, warn_of_unfitted
from cardrisk.estimation.linear import LinearFit
from cardrisk.exposure.drivers import CONSUMER, QI_DRIVERS, RATE, Layout, describe
from cardrisk.exposure.measures import (
    BALANCE_RATIO,
    DOLLAR_LEQ,
    FORMULAS,
    GROUPS,
    LEQ_MODEL,
    UNBOUNDED,
    WITH_ROOM,
    dollars,
    groups_of,
)
from cardrisk.exposure.terms import INDICATOR, MODELS, Drivers
from cardrisk.modelling.saved import SavedModel
from cardrisk.panels.columns import numbers
from cardrisk.panels.drivers import inputs
from cardrisk.tidy import PRODUCT, stack

log = logging.getLogger(__name__)

COEFFICIENTS = ["model", "term", "coef", "std_err", "t_value", "p_value", "robust_std_err"]


class Route(BaseModel):
    """How one group of accounts is predicted."""

    model_config = ConfigDict(frozen=True)

    measure: str
    #: The factor of each measure but the regression.
    factors: dict[str, float]
    defaults: int
    basis: Literal["own", "pooled", "assumed"]
    #: The defaults that the factors rest on.
    fitted_on: int
    #: The factors of the commonest product, which stands for all the rest, and then of each that has its own.
    by_product: dict[str, dict[str, float]] = {}

    def factor(self, measure: str, rows: pd.DataFrame) -> float | np.ndarray:
        if not self.by_product:
            return self.factors[measure]
        own = {name: factors.get(measure, self.factors[measure]) for name, factors in self.by_product.items()}
        found, rest = labels(rows[PRODUCT]), next(iter(own.values()))
        return np.array([own.get(name, rest) for name in found.categories])[found.codes]


class ExposureModel(SavedModel):
    kind: Literal["exposure"] = "exposure"
    layout: Layout
    drivers: Drivers
    #: Qi's regressions and averages, by status and then by name, and the name of the one that competes for use.
    fits: dict[str, dict[str, LinearFit]]
    leq_model: str
    routes: dict[str, Route]
    #: EAD over the line, for lines that were already full. No line with room is predicted to end higher.
    ceiling: float
    floor: bool = False
    downturn_months: list[int] = []
    #: Actual over predicted dollars in the downturn, and at least 1.
    downturn_factor: float = 1.0
    #: The mean portfolio default rate at which the downturn's defaults were observed.
    downturn_rate: float | None = None

    @property
    def fallbacks(self) -> dict[str, str]:
        return {PRODUCT: self.layout.products[0]} if self.layout.products else {}

    def predict(self, frame: pd.DataFrame, downturn: bool = False, floor: bool | None = None) -> pd.Series:
        """EAD for each row of tradeline columns, should it default `layout.horizon` months later.

        If the regression needs consumer totals that the frame lacks, `dollar_leq` takes its place. The portfolio
        default rate and the policy periods follow from `as_of`, or from the last month of the data. `floor`
        defaults to the model's setting.
        """
        rows = describe(self.filled(frame), self.layout)
        ead = self.routed(rows)
        if downturn:
            ead = np.maximum(ead, self.routed(self._in_downturn(rows))) * self.downturn_factor
        if self.floor if floor is None else floor:
            ead = np.fmax(ead, numbers(rows, "balance"))
        return pd.Series(ead, frame.index, name="ead")

    def reads(self) -> list[str]:
        return ["days_past_due", "balance", "credit_limit", "closed_on", *self.raw_drivers(), *self.fallbacks]

    def score(self, accounts: pd.DataFrame) -> pd.DataFrame:
        for name, commonest in self.fallbacks.items():
            found = set(labels(accounts[name]).categories if name in accounts else ())
            warn_of_unfitted((name, level, commonest) for level in found - set(self.layout.products))
        return pd.DataFrame({"ead": self.predict(accounts), "downturn_ead": self.predict(accounts, True)})

    def warn_if_dated(self, month: int) -> None:
        """The portfolio's default rates travel with the model, so a later book is scored at the last of them."""
        statuses = {status_of(group) for group, route in self.routes.items() if route.measure == LEQ_MODEL}
        if month > self.layout.last_month and any(
            RATE in self.fits[s][self.leq_model].terms for s in statuses
        ):
            log.warning(
                "The exposure model reads the portfolio's default rate, which it knows only up to %s. It uses "
                "that month's rate for %s too. Refit the model to bring it up to date.",
                months.label(self.layout.last_month),
                months.label(month),
            )

    def columns(self) -> list[str]:
        """All that `predict` reads, if the rows have it."""
        own = ["as_of", "days_past_due", "balance", "credit_limit", "opened_on", "closed_on"]
        return [*own, *self.drivers.means, *self.fallbacks]

    def raw_drivers(self) -> list[str]:
        """What a row must bring for the drivers. Those that follow from its date need nothing."""
        return inputs([n for n in self.drivers.means if n not in (RATE, *self.layout.periods)], QI_DRIVERS)

    def route(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The `group` of each row, and the `measure` that `predict` uses for it."""
        groups = np.asarray(groups_of(describe(frame, self.layout)), dtype=object)
        table = pd.DataFrame({"group": groups}, frame.index)
        return table.assign(measure=table["group"].map({g: self._measure(g, frame) for g in self.routes}))

    def routed(self, rows: pd.DataFrame) -> np.ndarray:
        """EAD for described rows, with no floor and no downturn."""
        ead = np.empty(len(rows))
        for group, positions in self.split(rows):
            ead[positions] = self.amounts(group, self._measure(group, rows), rows.iloc[positions])
        return ead

    def split(self, rows: pd.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
        groups = groups_of(rows)
        for code in np.unique(groups.codes):
            yield groups.categories[code], np.flatnonzero(groups.codes == code)

    def candidates(self, group: str) -> list[str]:
        has_regression = group in WITH_ROOM and status_of(group) in self.fits
        return [*([LEQ_MODEL, UNBOUNDED] if has_regression else []), *self.routes[group].factors]

    def amounts(self, group: str, measure: str, rows: pd.DataFrame) -> np.ndarray:
        """EAD under one measure, for rows of one group. Measures that are only compared are not bounded."""
        route, is_regression = self.routes[group], measure in (LEQ_MODEL, UNBOUNDED)
        factor = self._leq(status_of(group), rows) if is_regression else route.factor(measure, rows)
        ead = dollars(measure, factor, rows)
        if group in WITH_ROOM and measure in GROUPS[group].usable:
            # An LEQ learnt on small undrawn amounts, of either sign, is absurd on a large one.
            least = min(1.0, route.factors.get(BALANCE_RATIO, 1.0)) * numbers(rows, "balance")
            ead = np.clip(ead, least, self.ceiling * numbers(rows, "credit_limit"))
        return np.maximum(ead, 0.0)

    def _measure(self, group: str, rows: pd.DataFrame) -> str:
        """The defaulters' mean totals would be a poor stand-in: a live book uses far less of its lines."""
        measure = self.routes[group].measure
        if measure == LEQ_MODEL and set(self._absent(status_of(group), rows)) & set(CONSUMER):
            return DOLLAR_LEQ
        return measure

    def _absent(self, status: str, rows: pd.DataFrame) -> list[str]:
        terms = set(self.fits[status][self.leq_model].terms)
        return [name for name in self.drivers.means if {name, name + INDICATOR} & terms and name not in rows]

    def _leq(self, status: str, rows: pd.DataFrame) -> np.ndarray:
        if absent := self._absent(status, rows):
            named = ", ".join(absent).replace("age_years", "opened_on")
            raise DataError(f"The exposure model needs the columns {named}.")
        return self.fits[status][self.leq_model].predict(self.drivers.fill(rows))

    def _in_downturn(self, rows: pd.DataFrame) -> pd.DataFrame:
        if self.downturn_rate is None:
            return rows
        return rows.assign(**{RATE: np.fmax(numbers(rows, RATE), self.downturn_rate)})

    def tidy(self) -> pd.DataFrame:
        tables = {
            status: stack({name: fit.tidy() for name, fit in fits.items()}, "model", COEFFICIENTS[1:])
            for status, fits in self.fits.items()
        }
        return stack(tables, "status", COEFFICIENTS)

    def terms_in_use(self) -> pd.DataFrame:
        rows = self.tidy().loc[lambda terms: terms["model"] == self.leq_model]
        return rows.assign(part="LEQ of " + rows["status"].astype(str) + " accounts", of_default=True)

    def summary(self) -> pd.DataFrame:
        rows = [
            (
                status,
                name,
                MODELS[name],
                fit.rows,
                fits["model_1"].rows - fit.rows,
                len(fit.terms),
                fit.adjusted_r_squared,
                fit.f_value,
                "; ".join(f"{term} ({reason})" for term, reason in fit.dropped.items()),
            )
            for status, fits in self.fits.items()
            for name, fit in fits.items()
        ]
        columns = ["status", "model", "description", "defaults", "outliers", "terms", "adjusted_r_squared"]
        return pd.DataFrame(rows, columns=[*columns, "f_value", "left_out"])

    def routing(self) -> pd.DataFrame:
        rows = [
            (
                group,
                r.measure,
                FORMULAS[r.measure],
                r.factors.get(r.measure),
                r.defaults,
                r.basis,
                r.fitted_on,
            )
            for group, r in self.routes.items()
        ]
        return pd.DataFrame(
            rows, columns=["group", "measure", "formula", "factor", "defaults", "basis", "fitted_on"]
        )

    def product_factors(self) -> pd.DataFrame:
        """Each product's factor for the measure in use, in the groups that tell products apart."""
        products = pd.DataFrame({PRODUCT: self.layout.products})
        rows = [
            (group, name, r.measure, factor, name if name in r.by_product else self.layout.products[0])
            for group, r in self.routes.items()
            if r.by_product and r.measure in r.factors
            for name, factor in zip(
                self.layout.products, np.ravel(r.factor(r.measure, products)), strict=True
            )
        ]
        return pd.DataFrame(rows, columns=["group", PRODUCT, "measure", "factor", "fitted_with"])


def status_of(group: str) -> str:
    """The status of a group with room to draw."""
    return group.split(", ")[1]
