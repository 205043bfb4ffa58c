"""The CECL allowance: expected losses on today's balance alone, over its life."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
import pandas as pd

from cardrisk.allowance.paydown import Paydown
from cardrisk.allowance.settings import AllowanceSettings
from cardrisk.errors import ConfigError, did_you_mean
from cardrisk.macro import Lags, Macro
from cardrisk.projection.book import Book, Experience, Losses
from cardrisk.projection.defaulted.accounts import DefaultedAccounts
from cardrisk.projection.defaulted.severity import Severity
from cardrisk.projection.flows import Flows
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import periods_for
from cardrisk.scenarios.paths import Paths
from cardrisk.settings import touches
from cardrisk.tidy import over, segment_keys, stack, summed

WEIGHTED = "weighted"


@dataclass(frozen=True)
class Reversion:
    """How long the scenarios hold, and how the economy then reverts to its long-run mean."""

    origin: int
    period_months: int
    forecast_months: int
    #: Zero is immediate.
    months: int
    history: Macro
    #: The months of outcome over which each driver's long-run mean is taken.
    long_run: Sequence[int]

    @classmethod
    def of(
        cls,
        settings: AllowanceSettings,
        experience: Experience,
        origin: int,
        period_months: int,
        stress_horizon: int,
    ) -> "Reversion":
        ends, (first, last) = experience.period_ends, settings.long_run.bounds
        if settings.long_run.start:
            ends = [month for month in range(first, min(last, origin) + 1) if month % period_months == 0]
            ends = [month for month in ends if not touches(experience.excluded, month, period_months)]
        if not (ends := [month for month in ends if month <= last]):
            raise ConfigError(
                "allowance.long_run holds no snapshot month up to the book's date and outside exclude: widen it."
            )
        length = settings.reversion_months if settings.reversion == "straight_line" else 0
        return cls(origin, period_months, settings.forecast(stress_horizon), length, experience.macro, ends)

    @property
    def forecast_periods(self) -> int:
        return periods_for(self.forecast_months, self.period_months)

    def scenario_share(self, period_ends: np.ndarray) -> np.ndarray:
        """The weight that is still on the scenario, as a mean over the months of each period."""
        beyond = period_ends[:, None] - np.arange(self.period_months) - self.origin - self.forecast_months
        return np.clip(1 - beyond / max(self.months, 1), 0, 1).mean(axis=1)


@dataclass(frozen=True, kw_only=True)
class RevertingPaths(Paths):
    """Paths whose drivers revert. If a series itself returned to its mean, its change would look like a boom."""

    reversion: Reversion

    def driver(
        self, driver: str, regions: Sequence[str], outcome_months: np.ndarray, lags: Lags
    ) -> np.ndarray:
        rule = self.reversion
        last = rule.origin + rule.period_months * rule.forecast_periods
        forecast = super().driver(driver, regions, np.minimum(outcome_months, last), lags)
        mean = rule.history.mean(driver, regions, rule.long_run, lags)[:, None]
        return mean + rule.scenario_share(outcome_months) * (forecast - mean)


def principal_book(
    cells: pd.DataFrame,
    experience: Experience,
    models: Models,
    origin: int,
    horizon_months: int,
    sums: pd.DataFrame,
    new: pd.DataFrame | None = None,
) -> Book:
    """A book whose defaulted accounts lose only what they owe at its date. `sums` are the principal's curve sums."""
    periods = periods_for(horizon_months, models.transition.panel.step_months)
    book = Book.prepare(cells, experience, models, origin, periods, new)
    curves = replace(experience.curves, sums=sums, principal=True)
    defaulted = DefaultedAccounts.prepare(book.defaulted.cells, curves, periods * book.live.period_months)
    return replace(book, defaulted=defaulted)


def reverted(book: Book, paths: Paths, reversion: Reversion) -> tuple[Paths, Severity]:
    """The economy and the severity over the book's life: the scenarios', and then the long-run means."""
    live, ahead = book.live, np.arange(book.live.periods)
    forecast = book.severity(paths, reversion.forecast_periods)
    share = reversion.scenario_share(live.period_ends)
    usual = live.models.lgd.charge_off_share, live.models.lgd.long_run_recovery, book.mean_non_cure_hazard
    held = (values[np.minimum(ahead, reversion.forecast_periods - 1)] for values in astuple(forecast))
    severity = Severity(
        *(mean + share[:, None] * (own - mean) for own, mean in zip(held, usual, strict=True))
    )
    return RevertingPaths(**vars(paths), reversion=reversion), severity


def lifetime_losses(
    book: Book, paths: Paths, reversion: Reversion, paydown: Paydown, life_months: int
) -> tuple[pd.DataFrame, np.ndarray]:
    """Segments with their balance and life, and their expected net loss as paths by segments by periods.

    The curves of `book` must be those of the principal.
    """
    by = ["from_state", *(["score_band"] if book.cells["score_band"].nunique() > 1 else [])]
    by += segment_keys(book.cells)
    paths, severity = reverted(book, paths, reversion)
    flows = book.live.run(paths, by, count="balance", with_amounts=False)
    losses = on_principal(book, flows, severity, paydown)
    segments = losses.segments.assign(
        balance=losses.balance[:, 0, 0], average_life_months=losses.segments["from_state"].map(paydown.life)
    )
    lost = losses.net_loss.transpose(2, 0, 1) * within_life(book, life_months)
    return segments.rename(columns={"from_state": "state"}), lost


def within_life(book: Book, life_months: int) -> np.ndarray:
    """The share of each period that the allowance covers."""
    return np.clip(life_months / book.live.period_months - np.arange(book.live.periods), 0, 1)


def principal_losses(book: Book, paths: Paths, severity: Severity, paydown: Paydown) -> Losses:
    """The losses that fall on today's balance, with no growth and no draws, by state."""
    return on_principal(book, book.live.run(paths, ["from_state"], count="balance"), severity, paydown)


def on_principal(book: Book, flows: Flows, severity: Severity, paydown: Paydown) -> Losses:
    """What is lost when the `flows` of today's dollars default, once they have been paid down."""
    unpaid = paydown.shares(flows.segments["from_state"])[:, : book.live.periods, None, None]
    share = np.minimum(severity.share * paydown.principal_part, 1)
    flows = replace(flows, ead_by_bucket=flows.defaults_by_bucket * unpaid)
    return book.losses(flows, replace(severity, share=share))


def scenario_weights(given: Mapping[str, float] | None, names: Sequence[str]) -> dict[str, float]:
    if WEIGHTED in names:
        raise ConfigError(f"A scenario is named '{WEIGHTED}', as the allowance's total is: rename it.")
    if unknown := [name for name in given or () if name not in names]:
        raise ConfigError(
            f"allowance.weights names '{unknown[0]}', but the scenarios are {', '.join(names)}."
            + did_you_mean(unknown[0], names)
        )
    return {name: (given or {names[0]: 1.0}).get(name, 0.0) for name in names}


def allowance_tables(
    segments: pd.DataFrame, losses: Mapping[str, np.ndarray], weights: Mapping[str, float]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The allowance by scenario: in all, by state and score band, and on the finest cross of the segments.

    Each ends with the weighted mean.
    """
    amounts = {name: loss.sum(axis=1) for name, loss in losses.items()}
    amounts[WEIGHTED] = sum(weights[name] * amount for name, amount in amounts.items())
    rows = stack({name: segments.assign(allowance=amount) for name, amount in amounts.items()}, "scenario")
    bands, life = [name for name in ("state", "score_band") if name in segments], "average_life_months"
    whole, parts, cells = (
        summed(rows, ["scenario", *by], ["balance", "allowance"], skipna=False)
        for by in ([], [*bands, life], segment_keys(rows))
    )
    whole.insert(1, "weight", [weights.get(name, 1.0) for name in amounts])
    for table, months in (
        (whole, np.average(segments[life], weights=segments["balance"])),
        (parts, parts.pop(life)),
    ):
        table["allowance_rate"], table[life] = over(table["allowance"], table["balance"]), months
    return whole, parts, cells
