"""A book under named scenarios, and the reverse: the unemployment peak at which it loses a given rate."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cardrisk.errors import ConfigError
from cardrisk.macro import Macro
from cardrisk.projection import losses
from cardrisk.projection.book import Book, Losses
from cardrisk.projection.prepare import path_end
from cardrisk.scenarios.paths import Paths
from cardrisk.scenarios.regions import unemployment_name
from cardrisk.scenarios.shocks import peak_path
from cardrisk.tidy import ALL, SEGMENT, segment_key, segment_keys, stack, whole_book

log = logging.getLogger(__name__)

RUN_OFF = "The book runs off: accounts leave by charge-off or closure, and none is added."
CONSTANT = "The balance is held constant: each period, accounts like the survivors are added."
#: A change in loss of less than this share of the baseline's has no sign to speak of.
NEGLIGIBLE = 0.001
#: A rise whose standard error is over this share of it gets a warning.
IMPRECISE = 0.25
#: Up to this many combinations of levels, one run gives every split. Beyond it the arrays would be large.
MOST_CROSSED = 5000


@dataclass(frozen=True)
class Projected:
    """Each table has a column `scenario`."""

    #: By period of default, by quarter of booking, and in all.
    periods: pd.DataFrame
    quarters: pd.DataFrame
    summary: pd.DataFrame
    #: By `segment` and `level`: by period, and by quarter.
    segments: pd.DataFrame
    segment_quarters: pd.DataFrame
    #: The rise over the baseline, by PD, EAD and LGD and with its `std_err`, if there is another scenario.
    attribution: pd.DataFrame | None


def project(book: Book, scenarios: Mapping[str, Paths], horizon: int) -> Projected:
    """Losses over `horizon` months. Each scenario has one path, and the first is the baseline."""
    calibration = book.live.calibration
    held = list(calibration.held if calibration else ())
    book.live.models.transition.warn_of_stand_ins(book.live.cells.drop(columns=held, errors="ignore"))
    names, paths, ends = list(scenarios), list(scenarios.values()), book.live.period_ends
    crossed, splits = _splits(book, Paths.side_by_side(paths))
    quarters, totals = {}, []
    for position, (name, path) in enumerate(scenarios.items()):
        quarters[name] = losses.quarterly_table(book, crossed.path(position), path, horizon)
        totals.append({"scenario": name} | losses.summary(book, path, horizon, splits[ALL].path(position)))
    segments = stack({name: _by_period(found, names, ends) for name, found in splits.items()}, "segment")
    by_quarter, rises = stack(quarters, "scenario"), None
    if len(names) > 1:
        rises = losses.attribution(book, paths, horizon)
        rises.insert(0, "scenario", names[1:])
        rises["std_err"] = rises["baseline_net_loss"] * losses.rise_errors(book, paths, horizon)
        if not calibration:
            _warn_if_imprecise(rises)
    limits = "Limits are raised and cut as they have been." if calibration else "Limits stay as they are."
    log.info("%s %s", CONSTANT if book.constant_balance else RUN_OFF, limits)
    if lag := min(book.recovery_lags):
        log.info("Recoveries come %d months after the charge-off, as stress.recovery_lag_months says.", lag)
    return Projected(
        whole_book(segments), whole_book(by_quarter), pd.DataFrame(totals), segments, by_quarter, rises
    )


def _splits(book: Book, paths: Paths) -> tuple[Losses, dict[str, Losses]]:
    """The losses on the finest cross of the configured segments, and by the `level` of each split and of the total."""
    keys = segment_keys(book.cells)
    usual = [name for name in losses.segment_columns(book) if segment_key(losses.SEGMENTS[name]) not in keys]
    is_small = len(book.cells.drop_duplicates([*usual, *keys] or None)) <= MOST_CROSSED
    found, splits = book.run(paths, [*usual * is_small, *keys]), {}
    for column in (*usual, *keys):
        own = found.summed([column]) if column in found.segments else book.run(paths, [column])
        name = losses.SEGMENTS.get(column, column.removeprefix(SEGMENT))
        splits[name] = replace(own, segments=own.segments.rename(columns={column: "level"}))
    splits[ALL] = replace(found.summed([]), segments=pd.DataFrame({"level": [ALL]}))
    return found.summed(keys), splits


def _warn_if_imprecise(rises: pd.DataFrame) -> None:
    """Of the scenario that loses most."""
    worst = rises.loc[rises["net_loss"].idxmax()]
    rise, baseline = worst["net_loss"] - worst["baseline_net_loss"], worst["baseline_net_loss"]
    if worst["std_err"] > max(IMPRECISE * abs(rise), NEGLIGIBLE * baseline):
        log.warning(
            "The data shows the economy's effect only roughly: %s changes the baseline's loss by %+.0f%%, give or "
            "take %.0f points at 95%% confidence. Fit on more accounts or on a history with a recession, or use "
            "fewer macro terms.",
            worst["scenario"],
            100 * rise / baseline,
            200 * worst["std_err"] / baseline,
        )


def _by_period(found: Losses, scenarios: Sequence[str], period_ends: np.ndarray) -> pd.DataFrame:
    tables = {
        name: losses.loss_table(found.path(position), period_ends).sort_values(["level", "period_end"])
        for position, name in enumerate(scenarios)
    }
    return stack(tables, "scenario")


def reverse_stress(book: Book, macro: Macro, loss_rates: Sequence[float], horizon: int) -> pd.DataFrame:
    """For each `net_loss_rate` over `horizon` months, the lowest `unemployment_peak` that reaches it."""
    ready = book.live
    if (series := unemployment_name(macro)) is None or series not in ready.models.macro_used(macro).series:
        raise ConfigError(
            f"stress.reverse_loss_rates needs a model that uses macro.{series or 'unemployment'}."
        )
    last = path_end(ready.origin, horizon, ready.period_months)

    def loss_rate(peak: float) -> float:
        paths = peak_path(macro, ready.regions, ready.origin, last, peak)
        return losses.summary(book, paths, horizon)["cumulative_net_loss_rate"]

    start = peak_path(macro, ready.regions, ready.origin, last, losses.HIGHEST_PEAK)
    today = float(start.national(series)[0, ready.origin - start.first_month])
    rows = [(rate, today, *losses.lowest_peak(loss_rate, today, rate)) for rate in loss_rates]
    return pd.DataFrame(rows, columns=["net_loss_rate", "unemployment_today", "unemployment_peak", "outcome"])
