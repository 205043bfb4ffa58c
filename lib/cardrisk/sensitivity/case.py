"""One set of assumptions, and the figures that it gives. It needs no Spark."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from threading import Lock
from typing import Any

import numpy as np
import pandas as pd

from cardrisk.allowance.basis import Basis
from cardrisk.allowance.fit import Repayments, fit_paydown
from cardrisk.allowance.losses import WEIGHTED, Reversion, on_principal, principal_book, reverted, within_life
from cardrisk.allowance.recoveries import recoveries_by_segment
from cardrisk.months import NINE_QUARTERS
from cardrisk.projection.book import Book, Experience
from cardrisk.projection.flows import Flows
from cardrisk.projection.live import Projection
from cardrisk.projection.losses import net_charge_offs
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import periods_for, prepare_book
from cardrisk.scenarios.paths import Paths


@dataclass
class _Shared:
    """A run that the first thread to ask for it makes. It holds its scenario, so that no other gets the same id."""

    scenario: Paths
    flows: Flows | None = None
    lock: Lock = field(default_factory=Lock)


@dataclass(frozen=True, kw_only=True)
class _Prepared(Experience):
    """With its projection of today's cells made once. That holds for any fewer periods, and for any LGD."""

    live: Projection
    runs: dict[tuple, _Shared] = field(default_factory=dict)

    def projection(self, cells: pd.DataFrame, models: Models, origin: int, periods: int) -> Projection:
        assert periods <= self.live.periods and models.transition is self.live.models.transition
        return replace(self.live, models=models, periods=periods)

    def dollars(self, live: Projection, scenario: Paths, reversion: Reversion, paths: Paths) -> Flows:
        """How today's dollars default on the `paths` that revert from a scenario. No pay-down or LGD bears on that."""
        key = id(scenario), live.periods, reversion.forecast_months, reversion.months, *reversion.long_run
        shared = self.runs.setdefault(key, _Shared(scenario))
        with shared.lock:
            shared.flows = shared.flows or live.run(
                paths, ["from_state"], count="balance", with_amounts=False
            )
        return shared.flows


@dataclass(frozen=True)
class Case:
    basis: Basis
    #: None if the run has no allowance.
    repaid: Repayments | None
    #: From `booked_charge_offs`, and what is known to have been recovered of them.
    charge_offs: pd.DataFrame
    collected: float = 0.0
    overlays: float = 0.0
    constant_balance: bool = False

    def with_basis(self, **changes: Any) -> "Case":
        return replace(self, basis=replace(self.basis, **changes))

    def with_settings(self, **changes: Any) -> "Case":
        return self.with_basis(settings=self.basis.settings.model_copy(update=changes))

    def prepared(self) -> "Case":
        """The same, but the cases that are made from it share the work of preparing the book."""
        basis = self.basis
        if isinstance(basis.experience, _Prepared):
            return self
        months = max(basis.stress_horizon, basis.settings.life_months if self.repaid else 0)
        periods = periods_for(months, basis.period_months)
        live = Book.prepare(basis.cells, basis.experience, basis.models, basis.origin, periods).live
        past = {each.name: getattr(basis.experience, each.name) for each in fields(Experience)}
        return self.with_basis(experience=_Prepared(**past, live=live))

    def projects_as(self, other: "Case") -> bool:
        """Whether they differ only in what the allowance alone reads."""
        parts = "experience", "models", "scenarios"
        return all(getattr(self.basis, part) is getattr(other.basis, part) for part in parts)

    def allowance(self) -> tuple[float, float]:
        """Of a `prepared` case, over the weighted scenarios: the modelled allowance, and the adjusted one."""
        if self.repaid is None:
            return np.nan, np.nan
        basis, past, life = self.basis, self.basis.experience, self.basis.settings.life_months
        assert isinstance(past, _Prepared)
        book = principal_book(basis.cells, past, basis.models, basis.origin, life, self.repaid.curves)
        # The average life is not shown here, so it is not measured.
        repaid = replace(self.repaid, everyone=None)
        paydown = fit_paydown(repaid, basis.settings, basis.models.transition.panel, basis.models.lgd, life)
        modelled = 0.0
        for name in (name for name, weight in basis.weights.items() if weight):
            paths, severity = reverted(book, basis.scenarios[name], basis.reversion)
            flows = past.dollars(book.live, basis.scenarios[name], basis.reversion, paths)
            lost = on_principal(book, flows, severity, paydown).net_loss[..., 0] @ within_life(book, life)
            modelled += basis.weights[name] * lost.sum()
        expected = recoveries_by_segment(self.basis, self.charge_offs, self.collected)
        recovered = expected.loc[expected["scenario"] == WEIGHTED, "expected_recoveries"].sum()
        return modelled, modelled + self.overlays - recovered

    def loss_rates(self, scenarios: Sequence[str]) -> np.ndarray:
        """The `nine_quarter_loss_rate` of each, as in `losses.summary`."""
        basis = self.basis
        if basis.stress_horizon < NINE_QUARTERS:
            return np.full(len(scenarios), np.nan)
        book = prepare_book(
            basis.cells,
            basis.experience,
            basis.models,
            basis.origin,
            self.charge_offs,
            horizon_months=basis.stress_horizon,
            recovery_lag_months=basis.recovery_lag_months,
            constant_balance=self.constant_balance,
        )
        paths = Paths.side_by_side([basis.scenarios[name] for name in scenarios])
        lost = net_charge_offs(book, book.run(paths), paths, NINE_QUARTERS)
        return np.resize(lost, len(scenarios)) / book.balance
