"""The step that scores every live account of the latest snapshot with registered models."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.errors import ConfigError
from cardrisk.estimation.scoring import with_scores
from cardrisk.macro import NATIONAL, Lags
from cardrisk.models.exposure import ExposureModel
from cardrisk.models.lgd import LgdModel
from cardrisk.models.saved import SavedModel, require_same_definition
from cardrisk.models.transition import TransitionModel
from cardrisk.notes import quietly
from cardrisk.panels.drivers import macro_regions, with_macro
from cardrisk.panels.exposure import with_context
from cardrisk.panels.snapshots import book_at
from cardrisk.registry import scorers
from cardrisk.registry.client import Version
from cardrisk.stages.book import last_path_month, origin
from cardrisk.stages.quality import checked_tradelines
from cardrisk.stages.registered import check_panel
from cardrisk.stages.scenarios import baseline_scenario, scenario_inputs
from cardrisk.stages.series import stored_macro
from cardrisk.stages.workspace import Outputs, Step, Workspace
from cardrisk.stress.paths import Paths
from cardrisk.stress.projection import step_lgd

log = logging.getLogger(__name__)


def _versions(work: Workspace) -> dict[str, Version]:
    settings, registry = work.config.score, work.config.registry
    uris = {
        name: settings.models.get(name, registry.uri(name, settings.alias))
        for name in ("transition", settings.ead, "lgd")
    }
    return {name: work.registry.find(uri) for name, uri in uris.items()}


def _loaded(work: Workspace, name: str, version: Version) -> SavedModel:
    if not isinstance(model := work.registry.load(version), scorers.KINDS[name]):
        raise ConfigError(f"score.models.{name}: {version.uri} is another kind of model.")
    check_panel(work, version, model)
    return model


def score(work: Workspace, out: Outputs) -> None:
    versions, start, step = _versions(work), origin(work), work.config.panel.step_months
    default, exposure, lgd = (_loaded(work, name, version) for name, version in versions.items())
    assert isinstance(default, TransitionModel) and isinstance(lgd, LgdModel)
    require_same_definition(default, exposure, lgd)
    book = book_at(work.tables.read("snapshots"), start)
    if isinstance(exposure, ExposureModel):
        book = with_context(book, checked_tradelines(work), exposure.layout, start)
        exposure.warn_if_dated(start)
        if exposure.layout.horizon != step:
            log.warning("EAD looks %d months ahead, and PD %d.", exposure.layout.horizon, step)
    read = list(dict.fromkeys([*scorers.example(default), *scorers.example(exposure)]))
    book, paths = _under_baseline(work, book, read, lgd)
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
        "lgd", F.lit(step_lgd(lgd, paths, start, step, 1).item())
    )
    labels = {"horizon_months": F.lit(step), "models": F.lit(" ".join(v.uri for v in versions.values()))}
    stored = out.table(
        "scores", scores.withColumns({"expected_loss": F.col("pd") * F.col("ead") * F.col("lgd"), **labels})
    )
    totals = [
        F.count("*").alias("accounts"),
        F.mean("pd").alias("mean_pd"),
        F.count_if(F.isnull("ead")).alias("without_ead"),
    ]
    totals += [F.sum(name).alias(name) for name in ("ead", "expected_loss")]
    summary = stored.groupBy("as_of", "state", "models").agg(*totals).toArrow().to_pandas()
    out.result("score_summary", summary.sort_values("state"))


def _under_baseline(
    work: Workspace, book: DataFrame, read: list[str], lgd: LgdModel
) -> tuple[DataFrame, Paths]:
    """The change in a macro series ends after the book's date, so scoring needs a scenario."""
    macro, start, step = stored_macro(work), origin(work), work.config.panel.step_months
    regions, drivers = macro_regions(book) or [NATIONAL], [*read, *lgd.macro_series]
    with quietly():
        name, baseline = baseline_scenario(work, drivers, regions, start, last_path_month(work, step))
    if macro.only(drivers).series:
        log.info("Accounts are scored under the scenario %s. %s", name, baseline.description)
    named = [driver for driver in read if driver in macro.driver_names]
    table = baseline.paths.drivers(named, regions, np.array([start + step]), Lags())
    return with_macro(book, table, F.lit(start + step)), baseline.paths


def _inputs(work: Workspace) -> Any:
    return _versions(work), scenario_inputs(work)


STEPS = (Step("score", "score", "Score the accounts", ("snapshots", "macro"), _inputs, score),)
