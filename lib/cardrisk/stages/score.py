"""The step that scores every account on the book that has never defaulted, with registered models."""

from functools import partial
from typing import Any

from pyspark.sql import functions as F

from cardrisk.lgd.model import LgdModel
from cardrisk.registry.book import score_book, summarise
from cardrisk.registry.client import Version
from cardrisk.stages.book import last_path_month
from cardrisk.stages.ingest import book_month
from cardrisk.stages.quality import checked_tradelines
from cardrisk.stages.registered import checked_model
from cardrisk.stages.scenarios import baseline_scenario, scenario_inputs
from cardrisk.stages.series import stored_macro
from cardrisk.stages.workspace import Outputs, Step, Workspace
from cardrisk.transition.model import TransitionModel


def _versions(work: Workspace) -> dict[str, Version]:
    settings, registry = work.config.score, work.config.registry
    uris = {
        name: settings.models.get(name, registry.uri(name, settings.alias))
        for name in ("transition", settings.ead, "lgd")
    }
    return {name: work.registry.find(uri) for name, uri in uris.items()}


def score(work: Workspace, out: Outputs) -> None:
    versions, start, step = _versions(work), book_month(work), work.config.panel.step_months
    default, exposure, lgd = (checked_model(work, name, version) for name, version in versions.items())
    assert isinstance(default, TransitionModel) and isinstance(lgd, LgdModel)
    baseline = partial(baseline_scenario, work, origin=start, last_month=last_path_month(work, step))
    accounts, tradelines = work.tables.read("book_accounts"), checked_tradelines(work)
    scores = score_book(accounts, tradelines, start, default, exposure, lgd, stored_macro(work), baseline)
    uris = " ".join(version.uri for version in versions.values())
    out.result("score_summary", summarise(out.table("scores", scores.withColumn("models", F.lit(uris)))))


def _inputs(work: Workspace) -> Any:
    return _versions(work), scenario_inputs(work)


STEPS = (Step("score", "score", "Score the accounts", ("ledger", "macro"), _inputs, score),)
