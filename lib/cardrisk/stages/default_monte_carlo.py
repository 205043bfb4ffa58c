"""The step that simulates one month's default rate, as in Bellotti and Crook's section 2.4."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.frames import with_columns
from cardrisk.models.hazard import HazardModel
from cardrisk.models.hazard_fit import try_scoring
from cardrisk.panels.drivers import macro_region, macro_regions
from cardrisk.runtime.materialise import materialised
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.quality import checked_tradelines
from cardrisk.stages.series import stored_macro
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace
from cardrisk.stress import tail
from cardrisk.stress.default_monte_carlo import Simulation, simulate
from cardrisk.stress.default_monte_carlo_bins import REGION, bin_accounts, macro_factors
from cardrisk.stress.default_monte_carlo_economy import BoxCox, Economy
from cardrisk.stress.default_monte_carlo_history import History, fit_economy, macro_history
from cardrisk.stress.settings import MonteCarloSettings

log = logging.getLogger(__name__)

KEY = "stress.monte_carlo"
METHOD = "bellotti_crook"
FEW_IN_TAIL = 20


def default_monte_carlo(work: Workspace, out: Outputs) -> None:
    settings, model = work.config.stress.monte_carlo, _model(work)
    origin, horizon = _origin(settings, reported_months(work)), _horizon(settings, model)
    try:
        simulation, history = _prepare(work, out, model, origin, horizon)
    except DataError as error:
        work.cannot(KEY, str(error))
    rates = simulate(work.dask, simulation)
    labels = pd.DataFrame([{"measure": "default_rate", "method": METHOD, "horizon_months": horizon}])
    out.result(
        "default_rate_distribution", labels.merge(tail.tail_table(rates, settings.levels), how="cross")
    )
    paths = [tail.convergence(rates, level) for level in settings.levels]
    out.result("default_rate_convergence", pd.concat(paths, ignore_index=True))
    out.result("default_rate_histogram", tail.histogram(rates))
    out.record.facts |= {
        "book_date": months.label(origin),
        "month": months.label(origin + horizon),
        "accounts": int(simulation.bins.accounts.sum()),
        "bins": len(simulation.bins.accounts),
        "history": months.spans(history.table.index),
        "transform": settings.transform,
    }
    _label(out.record.facts, model, origin, horizon)
    _warn_of_tails(rates, simulation.economy, history, settings)


def _model(work: Workspace) -> HazardModel:
    if not work.config.stress.monte_carlo.enabled:
        raise Skipped(f"{KEY}.enabled is false.")
    if reason := work.results.skipped("hazard"):
        work.cannot(KEY, f"It needs the survival model. {reason}")
    model = work.model("hazard", HazardModel)
    if not model.macro_terms:
        work.cannot(KEY, "The survival model has no macro terms. Name a series that varies under macro.")
    return model


def _origin(settings: MonteCarloSettings, reported: list[int]) -> int:
    origin = months.index(settings.book_date) if settings.book_date else reported[-1]
    if origin not in reported:
        raise ConfigError(f"{KEY}.book_date must be a month with tradelines: {months.spans(reported)}.")
    return origin


def _horizon(settings: MonteCarloSettings, model: HazardModel) -> int:
    lag = model.layout.lags[0]
    if (settings.horizon_months or lag) > lag:
        raise ConfigError(f"{KEY}.horizon_months cannot exceed models.hazard.lag, which is {lag}.")
    return settings.horizon_months or lag


def _prepare(
    work: Workspace, out: Outputs, model: HazardModel, origin: int, horizon: int
) -> tuple[Simulation, History]:
    settings, tradelines = work.config.stress.monte_carlo, checked_tradelines(work)
    if not (factors := list(macro_factors(model))):
        raise DataError("None of the survival model's fitted terms reads a macro series.")
    rows = model.forecast_rows(tradelines, origin, horizon).where(F.col("months_ahead") == horizon)
    region = macro_region(rows)
    with materialised(rows.withColumn(REGION, region)) as live:
        if not (regions := macro_regions(live)):
            raise DataError(f"No account is at risk at the end of {months.label(origin)}.")
        until = min(model.observation_month, origin)
        history = macro_history(stored_macro(work), model.macro_variables, regions, until, settings)
        _check_scorable(live, model, history, out)
        bins = bin_accounts(live, model, history, settings.bin_width)
    reported, kept = tradelines.where(F.col("as_of") == months.end(origin)).count(), bins.accounts.sum()
    out.count("default-rate Monte Carlo: accounts at risk", kept, "simulated")
    out.count("default-rate Monte Carlo: defaulted, closed, unopened or undated", reported - kept, "left out")
    economy = fit_economy(history, settings.transform)
    return Simulation(
        bins, factors, history.reference, economy, history.columns, settings.draws, work.config.seed
    ), history


def _check_scorable(rows: DataFrame, model: HazardModel, history: History, out: Outputs) -> None:
    typical = with_columns(rows, {name: F.lit(value) for name, value in history.reference.items()})
    if unknown := try_scoring(typical, model, [model.main])[1]:
        out.count(
            "default-rate Monte Carlo: an unknown never fitted on", unknown, "behaviour taken as missing"
        )


def _label(facts: dict[str, Any], model: HazardModel, origin: int, horizon: int) -> None:
    log.info(
        "The simulated default rate is for the single month %s, among the %s accounts at risk at the end of %s, "
        "all taken to be still at risk then. Economies are drawn from %s, whatever the economy is on that date.",
        *(facts["month"], f"{facts['accounts']:,}", facts["book_date"], facts["history"]),
    )
    if origin < model.observation_month:
        log.warning(
            "The survival model was fitted on months after %s.book_date, so this is no forecast.", KEY
        )
    if horizon <= model.macro_lag:
        log.warning(
            "The economy that drives %s is known by %s, given the macro lag, but is simulated all the same.",
            *(facts["month"], facts["book_date"]),
        )


def _warn_of_tails(
    rates: np.ndarray, economy: Economy, history: History, settings: MonteCarloSettings
) -> None:
    level = max(settings.levels)
    if (size := tail.tail_size(len(rates), level)) < FEW_IN_TAIL:
        log.warning("The default rate's tail at %g rests on %d draws. Raise %s.draws.", level, size, KEY)
    if not np.median(rates):
        log.warning("Most draws have no default, so there are no multiples of the median default rate.")
    series = zip(history.table.columns, economy.transforms, strict=True)
    capped = {driver for (driver, _), t in series if isinstance(t, BoxCox) and t.capped > 1 - level}
    if capped:
        log.warning(
            "Box-Cox gives %s so long a tail that the cap on draws shapes the default rate at %g. Compare "
            "%s.transform: probit.",
            *(", ".join(sorted(capped)), level, KEY),
        )


def _inputs(work: Workspace) -> Any:
    stress = work.config.stress
    return stress.monte_carlo, "monte_carlo" in stress.model_fields_set, work.config.seed


STEPS = (
    Step(
        "default_monte_carlo",
        "stress",
        "Simulate the default rate",
        ("hazard",),
        _inputs,
        default_monte_carlo,
    ),
)
