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
from cardrisk.modelling.settings import FitSettings
from cardrisk.notes import quietly
from cardrisk.panels.calendar import month_index
from cardrisk.panels.snapshots import book_at
from cardrisk.panels.states import DEFAULT, LIVE
from cardrisk.projection.book import Experience
from cardrisk.projection.cells import book_cells
from cardrisk.projection.flows import Flows
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import periods_for
from cardrisk.scenarios.paths import Paths
from cardrisk.settings import Period, touches
from cardrisk.tidy import over

log = logging.getLogger(__name__)

ALL_PERIODS, UP_TO_START = "all_periods", "up_to_start"


def tested_steps(
    step_starts: Sequence[int],
    step: int,
    horizon_months: int,
    start: str | None = None,
    excluded: Sequence[Period] = (),
) -> list[int]:
    """The starts of the consecutive periods to project.

    By default they are the last that are not `excluded`: as many as the horizon has, and at most half of them all.
    """
    steps = periods_for(horizon_months, step)
    if start is None:
        usable = [month for month in step_starts if not touches(excluded, month + step, step)]
        if len(usable) < 2:
            raise UnavailableError(
                "A back-test of the projection needs a period to fit on and a later one to test on."
            )
        steps = min(steps, len(usable) // 2)
        runs = [_run_from(month, step, steps, usable) for month in usable[len(usable) // 2 :]]
        # A forecast starts from the level of the year before it, so a test should have that year too.
        year = range(step, 13, step)
        sound = [
            run for run in runs if len(run) * step >= 12 and all(run[0] - back in usable for back in year)
        ]
        return max(sound or runs, key=lambda run: (min(len(run) * step, 12), run[-1], len(run)))
    if (first := months.index(start)) not in step_starts:
        raise ConfigError(
            f"stress.backtest_start must be a month in which a period starts: {months.spans(step_starts)}."
        )
    return _run_from(first, step, steps, step_starts)


def _run_from(first: int, step: int, steps: int, starts: Sequence[int]) -> list[int]:
    return list(takewhile(starts.__contains__, range(first, first + steps * step, step)))


@dataclass(frozen=True)
class History:
    """The panel that a projection is tested on."""

    snapshots: DataFrame
    transitions: DataFrame
    #: That of the transition model.
    window: FitSettings
    step_starts: Sequence[int]


#: Given a month's cells, the past up to it and the month: the models and the calibration on nothing later.
Refit = Callable[[pd.DataFrame, Experience, int], tuple[Models, Experience]]


def backtest(
    history: History, models: Models, past: Experience, starts: list[int], refit: Refit
) -> tuple[pd.DataFrame, str | None]:
    """A row of `compare` for each of the `tested_steps`, by `fit`: the models in use, and those up to the start.

    With it comes the reason why the latter, which alone is out of time, was left out, if it was.
    """
    start, step, book = starts[0], models.transition.panel.step_months, book_at(history.snapshots, starts[0])
    with quietly():
        cells = book_cells(book, models.grid)
    actual, tables = realised(book, history.transitions, starts, cells["accounts"].sum()), []
    left_out: dict[str, str] = {}
    for name, window in ((ALL_PERIODS, history.window), (UP_TO_START, history.window.until(start))):
        try:
            with quietly():
                fitted, known = (
                    (models, past) if name == ALL_PERIODS else refit(cells, past.until(start, step), start)
                )
            ready = known.projection(cells.drop(columns="curve"), fitted, start, len(starts))
            flows = ready.run(Paths.of(past.macro, ready.regions, start, ready.period_ends[-1]))
        except (DataError, FitError) as reason:
            left_out[name] = f"The projection's back-test has no fit on {name.replace('_', ' ')}. {reason}"
            log.info("%s", left_out[name])
            continue
        table = compare(by_step(flows, ready.period_ends), actual)
        span = _span(window, history.step_starts, step)
        tables.append(table.assign(fit=name, fit_window=span, start=months.end(start)))
    if not tables:
        raise UnavailableError("The earlier book cannot be projected.")
    table = pd.concat(tables)
    return table[[*table.columns[-3:], *table.columns[:-3]]], left_out.get(UP_TO_START)


def _span(window: FitSettings, step_starts: Sequence[int], step: int) -> str:
    fitted = [start for start in step_starts if window.covers(start + step, step)]
    return f"{months.label(fitted[0])} to {months.label(fitted[-1] + step)}"


def refit_ratios(models: Models, transitions: DataFrame, settings: BalanceRatioSettings, gap: int) -> Models:
    """With balance ratios that are fitted under these settings, to match the transition model."""
    transition, panel = models.transition, models.transition.panel
    rows = transitions.withColumn("horizon_months", F.lit(panel.step_months))
    with quietly():
        ratios = fit_balance_ratios(rows, settings, panel, gap)
    return Models(transition, rescaled(ratios, transition, rows, settings), models.lgd)


def realised(book: DataFrame, transitions: DataFrame, starts: list[int], accounts: float) -> pd.DataFrame:
    """Defaults, defaulted dollars and ending balances of the book's `accounts`, in the periods from each of `starts`.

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
    figures = {"defaults": flows.defaults, "gross_loss": flows.gross_loss, "balance": flows.balance[:, 1:]}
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
        table[f"{name}_error"] = over(ours, real) - 1
    return table
