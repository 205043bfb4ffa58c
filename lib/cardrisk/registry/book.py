"""Score every account of a book that has never defaulted, in Spark: PD over a period, EAD, LGD and their product."""

import logging
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.errors import ConfigError
from cardrisk.estimation.scoring import with_scores
from cardrisk.exposure.model import ExposureModel
from cardrisk.exposure.panel import with_context
from cardrisk.frames import joined
from cardrisk.lgd.model import LgdModel
from cardrisk.macro import NATIONAL, Lags, Macro
from cardrisk.modelling.saved import SavedModel, require_same_definition
from cardrisk.notes import quietly
from cardrisk.panels.driver_columns import macro_regions, with_history, with_macro
from cardrisk.panels.states import LIVE
from cardrisk.projection.defaulted.severity import Severity
from cardrisk.registry import scorers
from cardrisk.scenarios.build import Scenario
from cardrisk.scenarios.paths import Paths
from cardrisk.transition.model import TransitionModel

log = logging.getLogger(__name__)

#: The baseline's name and scenario, for some drivers and regions.
Baseline = Callable[[Collection[str], Sequence[str]], tuple[str, Scenario]]


def score_book(
    accounts: DataFrame,
    tradelines: DataFrame,
    start: int,
    default: TransitionModel,
    exposure: SavedModel,
    lgd: LgdModel,
    macro: Macro,
    baseline: Baseline,
) -> DataFrame:
    """The `pd`, `ead`, `lgd` and `expected_loss` of the live accounts on the book in the month `start`."""
    period = default.panel.step_months
    require_same_definition(default, exposure, lgd)
    book = accounts.where(F.col("state").isin(*LIVE))
    for model in (default, exposure):
        book = _with_lags(book, tradelines, model, start)
    if isinstance(exposure, ExposureModel):
        book = with_context(book, tradelines, exposure.layout, start)
        exposure.warn_if_dated(start)
        if exposure.layout.horizon != period:
            log.warning(
                "EAD looks %d months ahead, but PD looks %d months ahead. Set models.exposure.horizon_months to "
                "match, or set score.ead: balance_ratio.",
                exposure.layout.horizon,
                period,
            )
    read = list(dict.fromkeys([*scorers.example(default), *scorers.example(exposure)]))
    book, paths = _under_baseline(book, read, lgd, macro, baseline, start + period)
    if absent := sorted({*scorers.required(default), *scorers.required(exposure)} - set(book.columns)):
        raise ConfigError(f"The registered models need {', '.join(absent)}, which the data does not give.")

    # What an executor logs reaches no one, so the driver looks at the book's levels itself.
    levels = {name for fit in default.fits.values() for name in fit.design.levels} & set(book.columns)
    default.warn_of_stand_ins(
        book.select(F.col("state").alias("from_state"), *levels).distinct().toArrow().to_pandas()
    )

    def batch_scores(batch: pd.DataFrame) -> dict[str, np.ndarray | pd.Series]:
        with quietly():
            return {
                "pd": scorers.predict(default, batch)["pd"],
                "ead": scorers.predict(exposure, batch)["ead"],
            }

    keep = ["account_id", "as_of", "state"]
    narrow = book.select(*dict.fromkeys([*keep, *(name for name in read if name in book.columns)]))
    scores = with_scores(narrow, keep, ["pd", "ead"], batch_scores).withColumn(
        "lgd", F.lit(Severity.of(lgd, paths, start, period, 1).lgd.item())
    )
    loss = F.col("pd") * F.col("ead") * F.col("lgd")
    return scores.withColumns({"expected_loss": loss, "horizon_months": F.lit(period)})


def summarise(scores: DataFrame) -> pd.DataFrame:
    """The totals by state of the rows of `score_book`, once they have a column that names the `models`."""
    totals = [
        F.count("*").alias("accounts"),
        F.mean("pd").alias("mean_pd"),
        F.count_if(F.isnull("ead")).alias("without_ead"),
    ]
    totals += [F.sum(name).alias(name) for name in ("ead", "expected_loss")]
    return scores.groupBy("as_of", "state", "models").agg(*totals).toArrow().to_pandas().sort_values("state")


def _with_lags(book: DataFrame, tradelines: DataFrame, model: SavedModel, month: int) -> DataFrame:
    """A model brings the rules of its own drivers, so the book may lack the lags that they read."""
    if not (lacking := set(scorers.history(model)) - set(book.columns)):
        return book
    past = with_history(tradelines, scorers.panel_of(model)).where(F.col("_month") == month)
    return joined(book, past.select("account_id", *sorted(lacking & set(past.columns))), ["account_id"])


def _under_baseline(
    book: DataFrame, read: list[str], lgd: LgdModel, macro: Macro, baseline: Baseline, end: int
) -> tuple[DataFrame, Paths]:
    """The change in a macro series ends after the book's date, so scoring needs a scenario."""
    regions, drivers = macro_regions(book) or [NATIONAL], [*read, *lgd.macro_series]
    with quietly():
        name, scenario = baseline(drivers, regions)
    if macro.only(drivers).series:
        log.info("Accounts are scored under the scenario %s. %s", name, scenario.description)
    named = list(macro.among(read))
    table = scenario.paths.drivers(named, regions, np.array([end]), Lags())
    return with_macro(book, table, F.lit(end)), scenario.paths
