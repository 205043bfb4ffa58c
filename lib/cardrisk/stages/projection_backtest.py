"""The step that projects an earlier book along the macro path that followed, and compares."""

import logging
from collections.abc import Iterator

import pandas as pd
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.models.balance_ratio_fit import fit_balance_ratios
from cardrisk.notes import quietly
from cardrisk.panels.snapshots import book_at
from cardrisk.stages.book import migration_until, origin, steps_for, stress_models
from cardrisk.stages.panels import step_starts
from cardrisk.stages.series import stored_macro
from cardrisk.stages.transition_backtest import refit_until
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace
from cardrisk.stress.book import book_cells
from cardrisk.stress.losses import loss_table
from cardrisk.stress.paths import Paths
from cardrisk.stress.projection import Models, Projection
from cardrisk.validation.projection import compared, realised

log = logging.getLogger(__name__)

ALL_PERIODS, UP_TO_START = "all_periods", "up_to_start"
#: A cumulative error beyond this is a warning.
TOLERANCE = 0.10


def _starts(work: Workspace) -> list[int]:
    """The consecutive steps to project. By default as many as the horizon has, and at most half of all."""
    settings, step, starts = work.config.stress, work.config.panel.step_months, step_starts(work)
    steps = steps_for(work, settings.horizon_months)
    if settings.backtest_start is None:
        if len(starts) < 2:
            raise Skipped("A back-test of the projection needs a step to fit on and a later one to test on.")
        first = starts[-min(steps, len(starts) // 2)]
    elif (first := months.index(settings.backtest_start)) not in starts:
        raise ConfigError(
            f"stress.backtest_start must be a month in which a step starts: {months.spans(starts)}."
        )
    wanted = range(first, first + steps * step, step)
    return [month for i, month in enumerate(wanted) if set(wanted[: i + 1]) <= set(starts)]


def backtest(work: Workspace, out: Outputs) -> None:
    work.require("book")
    models, starts = stress_models(work), _starts(work)
    book = book_at(work.tables.read("snapshots"), starts[0])
    with quietly():
        cells = book_cells(book, models.variables, models.transition.panel, models.codes)
    actual = realised(book, work.tables.read("transitions"), starts, cells["accounts"].sum())
    tables = [
        compared(projected, actual).assign(
            fit=name, start=months.end(starts[0]), fit_window=_window(work, until)
        )
        for name, until, projected in _projections(work, models, cells, starts)
    ]
    if not tables:
        raise Skipped("The earlier book cannot be projected.")
    table = pd.concat(tables)
    out.result("projection_backtest", table[["fit", "fit_window", "start", *table.columns[:-3]]])
    for last in table.groupby("fit").tail(1).itertuples():
        if last.fit == ALL_PERIODS and last.actual_defaults and last.projected_gross_loss:
            # Dollars per default, so that an error in the number of defaults does not count twice.
            missed = (1 + last.defaults_error) / (1 + last.gross_loss_error)
            out.backtest("balance_ratio", {"actual_over_expected": missed})
        if last.fit == ALL_PERIODS and max(abs(last.defaults_error), abs(last.gross_loss_error)) > TOLERANCE:
            log.warning(
                "Projected from %s, cumulative defaults are off by %+.1f%% and defaulted balances by %+.1f%%.",
                *(last.start, 100 * last.defaults_error, 100 * last.gross_loss_error),
            )


def _projections(
    work: Workspace, models: Models, cells: pd.DataFrame, starts: list[int]
) -> Iterator[tuple[str, int, pd.DataFrame]]:
    macro = stored_macro(work)
    for name, until in ((ALL_PERIODS, origin(work)), (UP_TO_START, starts[0])):
        try:
            fitted = models if name == ALL_PERIODS else _refitted(work, models, until)
            ready = Projection.prepare(
                cells, migration_until(work, until), fitted, macro.driver_names, starts[0], len(starts)
            )
            flows = ready.run(Paths.of(macro, ready.regions, starts[0], ready.period_ends[-1]), net=False)
        except (DataError, Skipped) as reason:
            log.info("The projection's back-test has no fit on %s. %s", name.replace("_", " "), reason)
        else:
            yield name, until, loss_table(flows, ready.period_ends)


def _refitted(work: Workspace, models: Models, until: int) -> Models:
    panel = models.ratios.panel
    rows = work.tables.read("transitions").withColumn("horizon_months", F.lit(panel.step_months))
    with quietly():
        ratios = fit_balance_ratios(rows, work.config.models.balance_ratio.until(until), panel)
    return Models(refit_until(work, models.transition, until), ratios, models.lgd)


def _window(work: Workspace, until: int) -> str:
    step, window = work.config.panel.step_months, work.config.models.transition.until(until)
    fitted = [start for start in step_starts(work) if window.covers(start + step, step)]
    return f"{months.label(fitted[0])} to {months.label(fitted[-1] + step)}"


def _inputs(work: Workspace) -> tuple:
    return (
        work.config.stress.backtest_start,
        work.config.stress.horizon_months,
        work.config.models.balance_ratio,
        work.config.models.transition,
    )


STEPS = (Step("projection_backtest", "validate", "Back-test the projection", ("book",), _inputs, backtest),)
