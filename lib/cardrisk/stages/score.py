"""The step that scores every account on the book that has never defaulted, with registered models."""

from functools import partial
from typing import NewType

from pyspark.sql import functions as F

from cardrisk.config import Config
from cardrisk.lgd.model import LgdModel
from cardrisk.macro import Macro
from cardrisk.projection.prepare import path_end
from cardrisk.registry.book import score_book, summarise
from cardrisk.registry.client import Registry, Version
from cardrisk.stages.data.accounts import BookAccounts
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.forecast.scenarios import Baseline
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.registered import Approved
from cardrisk.stages.step import step
from cardrisk.stages.wiring import (
    StepMonths,
    watched,
)
from cardrisk.transition.model import TransitionModel

#: The default model, the exposure model and LGD, by kind.
Scoring = NewType("Scoring", dict[str, Version])


@watched
def versions(config: Config, registry: Registry) -> Scoring:
    settings = config.score
    uris = {
        name: settings.models.get(name, config.registry.uri(name, settings.alias))
        for name in ("transition", settings.ead, "lgd")
    }
    return Scoring({name: registry.find(uri) for name, uri in uris.items()})


@step("score", "Score the accounts")
def score(
    versions: Scoring,
    approved: Approved,
    accounts: BookAccounts,
    tradelines: Tradelines,
    macro: Macro,
    baseline: Baseline,
    period: StepMonths,
    out: Outputs,
) -> None:
    default, exposure, lgd = (approved.model(name, version) for name, version in versions.items())
    assert isinstance(default, TransitionModel) and isinstance(lgd, LgdModel)
    start = tradelines.book_month
    ahead = partial(baseline, origin=start, last_month=path_end(start, period, period))
    scores = score_book(accounts.rows, tradelines.checked(), start, default, exposure, lgd, macro, ahead)
    uris = " ".join(version.uri for version in versions.values())
    out.result("score_summary", summarise(out.table("scores", scores.withColumn("models", F.lit(uris)))))
