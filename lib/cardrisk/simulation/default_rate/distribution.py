"""The distribution of one month's default rate, as in Bellotti and Crook's section 2.4."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.frames import with_columns
from cardrisk.hazard.fit import check_scorable, count_unknown
from cardrisk.hazard.forecast import rows_ahead
from cardrisk.hazard.model import HazardModel
from cardrisk.macro import Macro
from cardrisk.notes import ASIDE, Counts
from cardrisk.panels.driver_columns import macro_region, macro_regions
from cardrisk.runtime.blocks import Workers
from cardrisk.simulation import tail
from cardrisk.simulation.default_rate.bins import REGION, bin_accounts, macro_factors
from cardrisk.simulation.default_rate.draws import Simulation, simulate
from cardrisk.simulation.default_rate.economy import BoxCox, Economy
from cardrisk.simulation.default_rate.history import History, fit_economy, macro_history
from cardrisk.simulation.settings import MonteCarloSettings

log = logging.getLogger(__name__)

KEY = "stress.monte_carlo"
METHOD = "bellotti_crook"
FEW_IN_TAIL = 20


@dataclass(frozen=True)
class Prepared:
    """The book at the end of month `origin`, ready for draws of its default rate `horizon` months on."""

    model: HazardModel
    simulation: Simulation
    history: History
    origin: int
    horizon: int
    counts: Counts


@dataclass(frozen=True)
class DefaultRates:
    #: Median, value at risk and expected shortfall, with a row for each `level`.
    table: pd.DataFrame
    convergence: pd.DataFrame
    histogram: pd.DataFrame
    #: What was simulated: the months, the accounts and the history drawn from.
    facts: dict[str, Any]


def book_date(settings: MonteCarloSettings, reported: list[int], default: int) -> int:
    origin = months.index(settings.book_date) if settings.book_date else default
    if origin not in reported:
        raise ConfigError(f"{KEY}.book_date must be a month with tradelines: {months.spans(reported)}.")
    return origin


def prepare(
    model: HazardModel,
    tradelines: DataFrame,
    macro: Macro,
    reported: list[int],
    origin: int,
    settings: MonteCarloSettings,
    seed: int,
    ahead: DataFrame | None = None,
) -> Prepared:
    """Bin the accounts at risk at the end of month `origin`, and fit the economy's distribution.

    `ahead` has their `rows_ahead` up to the lag, if those are at hand.
    """
    horizon = _horizon(settings, model)
    if not (factors := list(macro_factors(model))):
        raise DataError("None of the survival model's fitted terms reads a macro series.")
    if ahead is None:
        ahead = rows_ahead(model, tradelines, macro, reported, origin, range(horizon, horizon + 1))
    rows, until = ahead.where(F.col("months_ahead") == horizon), min(model.observation_month, origin)
    history = macro_history(macro, model.macro_variables, macro_regions(rows), until, settings)
    typical = with_columns(rows, {name: F.lit(value) for name, value in history.reference.items()})
    unknown = check_scorable(typical, model, [model.main])[1]
    bins = bin_accounts(rows.withColumn(REGION, macro_region(rows)), model, history, settings.bin_width)
    accounts, kept = tradelines.where(F.col("as_of") == months.end(origin)).count(), bins.accounts.sum()
    counts = [
        *count_unknown("default-rate Monte Carlo: an unknown never fitted on", unknown),
        ("default-rate Monte Carlo: accounts at risk", kept, "simulated"),
        ("default-rate Monte Carlo: defaulted, closed, unopened or undated", accounts - kept, "left out"),
    ]
    economy = fit_economy(history, settings.transform)
    simulation = Simulation(bins, factors, history.reference, economy, history.columns, settings.draws, seed)
    return Prepared(model, simulation, history, origin, horizon, counts)


def default_rates(workers: Workers, book: Prepared, settings: MonteCarloSettings) -> DefaultRates:
    """Draw on Dask, and read the tail."""
    rates, accounts = simulate(workers, book.simulation), book.simulation.bins.accounts
    facts = {
        "book_date": months.label(book.origin),
        "month": months.label(book.origin + book.horizon),
        "accounts": int(accounts.sum()),
        "bins": len(accounts),
        "history": months.spans(book.history.table.index),
        "transform": settings.transform,
        "period": book.model.layout.period,
    }
    _label(facts, book.model, book.origin, book.horizon)
    _warn_of_tails(rates, book.simulation.economy, book.history, settings)
    labels = pd.DataFrame([{"measure": "default_rate", "method": METHOD, "horizon_months": book.horizon}])
    return DefaultRates(
        table=labels.merge(tail.tail_table(rates, settings.levels), how="cross"),
        convergence=pd.concat(
            [tail.convergence(rates, level) for level in settings.levels], ignore_index=True
        ),
        histogram=tail.histogram(rates),
        facts=facts,
    )


def _horizon(settings: MonteCarloSettings, model: HazardModel) -> int:
    lag = model.layout.lags[0]
    if (settings.horizon_months or lag) > lag:
        raise ConfigError(f"{KEY}.horizon_months cannot exceed models.hazard.lag, which is {lag}.")
    model.layout.check_horizon(settings.horizon_months or lag, f"{KEY}.horizon_months")
    return settings.horizon_months or lag


def _label(facts: dict[str, Any], model: HazardModel, origin: int, horizon: int) -> None:
    log.info(
        "The simulated default rate is for the single %s %s, among the %s accounts at risk at the end of %s, "
        "all taken to be still at risk then. Economies are drawn from %s, whatever the economy is on that date.",
        "month" if model.layout.period_months == 1 else f"{model.layout.period} to",
        facts["month"],
        f"{facts['accounts']:,}",
        facts["book_date"],
        facts["history"],
    )
    if origin < model.observation_month:
        log.warning(
            "The survival model was fitted on months after %s.book_date, so the simulated default rate is no "
            "forecast. Set a later date.",
            KEY,
            extra=ASIDE,
        )
    if horizon <= model.macro_lag:
        log.warning(
            "Because of the macro lag, the economy that drives defaults in %s is known by %s, but it is simulated "
            "as if it were not. Set a horizon that is longer than the lag.",
            facts["month"],
            facts["book_date"],
            extra=ASIDE,
        )


def _warn_of_tails(
    rates: np.ndarray, economy: Economy, history: History, settings: MonteCarloSettings
) -> None:
    level = max(settings.levels)
    if (size := tail.tail_size(len(rates), level)) < FEW_IN_TAIL:
        log.warning(
            "The simulated default rate's tail at %g rests on %d draws, so it is noisy. Raise %s.draws.",
            level,
            size,
            KEY,
            extra=ASIDE,
        )
    if not np.median(rates):
        log.info("Most draws have no default, so there are no multiples of the median default rate.")
    series = zip(history.table.columns, economy.transforms, strict=True)
    capped = {driver for (driver, _), t in series if isinstance(t, BoxCox) and t.capped > 1 - level}
    if capped:
        log.warning(
            "The survival model's simulated default rate is unreliable at %g%% confidence: the most extreme draws of "
            "%s were cut off at a cap, so the cap sets that figure. No booked figure uses it. Compare a run with "
            "%s.transform: probit, whose draws stay within history.",
            100 * level,
            ", ".join(sorted(capped)),
            KEY,
            extra=ASIDE,
        )
