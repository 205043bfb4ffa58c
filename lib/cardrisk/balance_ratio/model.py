"""The balance-ratio models of Banerjee and Canals-Cerdá, section 3.2: one log-linear model per transition."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from cardrisk.estimation import formula as formulas
from cardrisk.estimation.arrays import Array
from cardrisk.estimation.linear import LinearFit
from cardrisk.modelling.saved import SavedModel, by_transition
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import CURRENT

CORRECTIONS = ("correction", "flow_correction")


class TransitionRatio(BaseModel):
    """What becomes of the balances of the accounts that make one transition."""

    model_config = ConfigDict(frozen=True)

    horizon_months: int
    from_state: str
    to_state: str
    #: Rows with a positive balance at both ends, which are those that have a log ratio.
    rows: int
    #: Whose rows the slopes come from: `own`, `pooled` over starting states, or `none`.
    slopes: Literal["own", "pooled", "none"]
    fit: LinearFit | None
    #: exp(fitted log ratio) is not a mean. This factor makes fitted dollars equal actual dollars in sample.
    scale: float
    start_dollars: float
    end_dollars: float
    #: A zero balance has no ratio. It ends at this share of the limit, or at this amount if that is unknown.
    limit_share: float
    amount_from_zero: float
    #: Added to the coefficients of `fit`, so that the ratio holds in dollars along each term.
    correction: Array | None = None
    #: Takes its place for live outcomes in a projection, which multiplies all balances, not only those that move.
    flow_correction: Array | None = None

    @property
    def in_dollars(self) -> LinearFit | None:
        if self.fit is None or self.correction is None:
            return self.fit
        return self.fit.model_copy(update={"coef": self.fit.coef + self.correction})

    def ratio(self, drivers: pd.DataFrame) -> np.ndarray:
        fit = self.in_dollars
        return self.scale * (np.exp(fit.predict(drivers)) if fit else np.ones(len(drivers)))


class BalanceRatioModel(SavedModel):
    kind: Literal["balance_ratio"] = "balance_ratio"
    panel: PanelSettings
    formula: str
    ratios: list[TransitionRatio]

    @property
    def variables(self) -> list[str]:
        return formulas.variables(self.formula)

    @property
    def as_projected(self) -> "BalanceRatioModel":
        """Times the probabilities, its live balances give each segment's dollars. Alone they are no account's."""
        ratios = [
            r if r.flow_correction is None else r.model_copy(update={"correction": r.flow_correction})
            for r in self.ratios
        ]
        return self.model_copy(update={"ratios": ratios})

    def find(self, from_state: str, to_state: str) -> TransitionRatio:
        """The model of one period. Every live state has one for every outcome."""
        key = self.panel.step_months, from_state, to_state
        return next(r for r in self.ratios if (r.horizon_months, r.from_state, r.to_state) == key)

    def end_balance(self, accounts: pd.DataFrame, to_state: str) -> np.ndarray:
        """Each account's expected balance one period on, if it goes to `to_state`. NaN if its balance is unknown."""
        result = np.full(len(accounts), np.nan)
        for state, positions in accounts.groupby("from_state", observed=True).indices.items():
            model, rows = self.find(state, to_state), accounts.iloc[positions]
            balance = rows["balance"].to_numpy(float)
            limit = rows["credit_limit"].to_numpy(float) if "credit_limit" in rows else np.zeros(len(rows))
            from_zero = np.where(limit > 0, model.limit_share * limit, model.amount_from_zero)
            result[positions] = np.where(balance <= 0, from_zero, balance * model.ratio(rows))
        return result

    def tidy(self) -> pd.DataFrame:
        keys = {"horizon_months", "from_state", "to_state", "slopes"}
        rows = [
            r.model_dump(include=keys) | term
            for r in self.ratios
            if r.fit
            for term in r.fit.tidy()
            .assign(**{name: 0.0 if getattr(r, name) is None else getattr(r, name) for name in CORRECTIONS})
            .to_dict("records")
        ]
        return pd.DataFrame(rows) if rows else pd.DataFrame(columns=[*sorted(keys), "term", "coef"])

    def terms_in_use(self) -> pd.DataFrame:
        rows = self.tidy()
        return by_transition(
            rows[(rows["horizon_months"] == self.panel.step_months) & (rows["from_state"] != CURRENT)]
        )

    def summary(self) -> pd.DataFrame:
        extras = [
            {"r_squared": r.fit.r_squared, "terms_left_out": ", ".join(r.fit.dropped)} if r.fit else {}
            for r in self.ratios
        ]
        return pd.DataFrame(
            [
                r.model_dump(exclude={"fit", *CORRECTIONS}) | e
                for r, e in zip(self.ratios, extras, strict=True)
            ]
        )
