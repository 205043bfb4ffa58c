"""Project an earlier book along the macro path that followed, and set it against what became of it."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.balance_ratio.fit import fit_balance_ratios
from cardrisk.balance_ratio.scale import rescaled
from cardrisk.balance_ratio.settings import BalanceRatioSettings
from cardrisk.errors import ConfigError, DataError, FitError, UnavailableError
from cardrisk.frames import among
from cardrisk.macro import Macro
from cardrisk.modelling.settings import FitSettings
from cardrisk.notes import quietly
from cardrisk.panels.calendar import month_index
from cardrisk.panels.snapshots import book_at
from cardrisk.panels.states import DEFAULT, LIVE
from cardrisk.projection.cells import book_cells
from cardrisk.projection.live import Flows, Models, Projection
from cardrisk.projection.prepare import migration_in, steps_for
from cardrisk.scenarios.paths import Paths
from cardrisk.transition.model import TransitionModel

log = logging.getLogger(__name__)

ALL_PERIODS, UP_TO_START = "all_periods", "up_to_start"


def tested_steps(
    step_starts: Sequence[int], step: int, horizon_months: int, start: str | None = None
) -> list[int]:
    """The starts of the consecutive steps to project. By default as many as the horizon has, and at most half."""
    steps = steps_for(horizon_months, step)
    if start is None:
        if len(step_starts) < 2:
            raise UnavailableError(
                "A back-test of the projection needs a step to fit on and a later one to test on."
            )
        first = step_starts[-min(steps, len(step_starts) // 2)]
    elif (first := months.index(start)) not in step_starts:
        raise ConfigError(
            f"stress.backtest_start must be a month in which a step starts: {months.spans(step_starts)}."
        )
    wanted = range(first, first + steps * step, step)
    return list(takewhile(step_starts.__contains__, wanted))


@dataclass(frozen=True)
class History:
    """The panel that a projection is tested on."""

    snapshots: DataFrame
    transitions: DataFrame
    #: From `migration_cells`, and the transition model's window, which it follows.
    migration: pd.DataFrame
    window: FitSettings
    macro: Macro
    step_starts: Sequence[int]
    last_month: int


def backtest(
    history: History, models: Models, starts: list[int], refit: Callable[[int], Models]
) -> pd.DataFrame:
    """A row of `compare` for each of the `tested_steps`, by `fit`: the models in use, and those up to the start.

    `refit` gives the models fitted on no outcome after a month, or raises DataError.
    """
    book, panel, macro = book_at(history.snapshots, starts[0]), models.transition.panel, history.macro
    step = panel.step_months
    with quietly():
        cells = book_cells(book, models.variables, panel, models.codes).drop(columns="curve")
    actual, tables = realised(book, history.transitions, starts, cells["accounts"].sum()), []
    for name, until in ((ALL_PERIODS, history.last_month), (UP_TO_START, starts[0])):
        window = history.window.until(until)
        try:
            fitted = models if name == ALL_PERIODS else refit(until)
            migration = migration_in(history.migration, window, step)
            ends = [start + step for start in history.step_starts if start + step <= until]
            ready = Projection.prepare(cells, migration, fitted, macro, ends, starts[0], len(starts))
            flows = ready.run(Paths.of(macro, ready.regions, starts[0], ready.period_ends[-1]))
        except (DataError, FitError) as reason:
            log.info("The projection's back-test has no fit on %s. %s", name.replace("_", " "), reason)
            continue
        span = _span(window, history.step_starts, step)
        table = compare(by_step(flows, ready.period_ends), actual)
        tables.append(table.assign(fit=name, fit_window=span, start=months.end(starts[0])))
    if not tables:
        raise UnavailableError("The earlier book cannot be projected.")
    table = pd.concat(tables)
    return table[[*table.columns[-3:], *table.columns[:-3]]]


def _span(window: FitSettings, step_starts: Sequence[int], step: int) -> str:
    fitted = [start for start in step_starts if window.covers(start + step, step)]
    return f"{months.label(fitted[0])} to {months.label(fitted[-1] + step)}"


def refit_ratios(
    models: Models,
    transition: TransitionModel,
    transitions: DataFrame,
    settings: BalanceRatioSettings,
    gap: int,
) -> Models:
    """The models with a refitted transition model, and balance ratios fitted to match it under these settings."""
    panel = models.ratios.panel
    rows = transitions.withColumn("horizon_months", F.lit(panel.step_months))
    with quietly():
        ratios = fit_balance_ratios(rows, settings, panel, gap)
    return Models(transition, rescaled(ratios, transition, rows, settings), models.lgd)


def realised(book: DataFrame, transitions: DataFrame, starts: list[int], accounts: float) -> pd.DataFrame:
    """Defaults, defaulted dollars and ending balances of the book's `accounts`, in the steps from each of `starts`.

    Each step's weighted rates are applied to the accounts still live, so those that vanish are taken to
    fare like those that stay.
    """
    rows = among(transitions.where(month_index("as_of").isin(starts)), book.select("account_id"))
    weight, defaulted = F.col("weight"), (F.col("to_state") == DEFAULT).cast("int")
    per_account = {
        "stay": F.col("to_state").isin(*LIVE).cast("int"),
        "defaults": defaulted,
        "gross_loss": defaulted * F.greatest("end_balance", F.lit(0.0)),
        "balance": F.col("to_state").isin(*LIVE).cast("int") * F.greatest("end_balance", F.lit(0.0)),
    }
    means = [(F.sum(weight * value) / F.sum(weight)).alias(name) for name, value in per_account.items()]
    rates = rows.groupBy("as_of").agg(*means).toArrow().to_pandas().set_index("as_of")
    rates = rates.reindex([months.end(month) for month in starts], fill_value=0.0)
    live = accounts * np.r_[1.0, rates["stay"].cumprod().to_numpy()[:-1]]
    return rates[["defaults", "gross_loss", "balance"]].mul(live, axis=0).reset_index(drop=True)


def by_step(flows: Flows, period_ends: np.ndarray) -> pd.DataFrame:
    """The same figures of a projection on one path."""
    figures = {"defaults": flows.defaults, "gross_loss": flows.gross_loss, "balance": flows.dollars[:, 1:]}
    return pd.DataFrame(
        {"period_end": map(months.end, period_ends)} | {n: v.ravel() for n, v in figures.items()}
    )


def compare(projected: pd.DataFrame, actual: pd.DataFrame) -> pd.DataFrame:
    """Cumulative defaults and dollars, and ending balances. An error is projected over actual, less one."""
    table = projected[["period_end"]].copy()
    for name in ("defaults", "gross_loss", "balance"):
        ours, real = (
            side[name] if name == "balance" else side[name].cumsum() for side in (projected, actual)
        )
        table[f"projected_{name}"], table[f"actual_{name}"] = ours, real
        table[f"{name}_error"] = ours / real.where(real > 0) - 1
    return table
