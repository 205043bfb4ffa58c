"""Steps that measure how balances pay down, and compute the CECL allowance with its overlays and back-test."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import pandas as pd

from cardrisk.allowance.backtest import backtest
from cardrisk.allowance.basis import Basis
from cardrisk.allowance.estimate import estimate_allowance
from cardrisk.allowance.fit import Repayments, choose_rule, measure_repayments
from cardrisk.allowance.overlays import adjusted, overlay_table
from cardrisk.allowance.payments import Rule
from cardrisk.allowance.run_off import recent, run_off
from cardrisk.ingest.tradelines.schema import INTEREST
from cardrisk.panels import standings
from cardrisk.runtime.tracking import without_secrets
from cardrisk.stages.book import past, stored_cells, stress_models
from cardrisk.stages.ingest import book_month
from cardrisk.stages.ledger import account_histories, books, shows_charge_offs, standing
from cardrisk.stages.quality import checked_tradelines, months_with_balances
from cardrisk.stages.scenarios import stored_scenarios
from cardrisk.stages.skips import skipping
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace

#: The result that holds each frame of `Repayments`.
STORED = {
    "curves": "paydown_curves",
    "lost": "paydown_lost",
    "defaulted": "paydown_defaulted",
    "everyone": "paydown_all",
}


def measure_paydown(work: Workspace, out: Outputs) -> None:
    settings, panel, lgd = work.config.allowance, work.config.panel, work.config.models.lgd
    if not settings.enabled:
        raise Skipped("allowance.enabled is false.")
    if reason := work.results.skipped("book"):
        work.cannot("allowance", reason)
    reported = months_with_balances(work)
    rule = choose_rule(checked_tradelines(work, for_interest=True), reported, settings, panel, lgd)
    defaulters, everyone = account_histories(work), account_histories(work, defaulters=False)
    repaid = measure_repayments(defaulters, everyone, rule, reported, panel.step_months, lgd, work.excluded())
    if not shows_charge_offs(work):
        repaid = replace(repaid, curves=repaid.curves[:0], lost=repaid.lost[:0], principal_part=None)
    for field, name in STORED.items():
        if (frame := getattr(repaid, field)) is not None:
            out.result(name, frame)
    out.record.facts = {"rule": repaid.rule, "principal_part": repaid.principal_part, "by": asdict(rule)}


def repayments(work: Workspace) -> Repayments:
    frames = {field: work.results[name] for field, name in STORED.items() if name in work.results}
    facts = work.results.facts("paydown")
    return Repayments(facts["rule"], facts["principal_part"], **frames)


def follow_balances(work: Workspace, out: Outputs) -> None:
    work.require("book")
    if not (measured := work.results.facts("paydown").get("by")) and work.config.ifrs9 is None:
        work.require("paydown")
    reported = months_with_balances(work)
    rows = standings.narrowed(checked_tradelines(work, for_interest=True), "payment", *INTEREST)
    rows = standing(work, standings.bearing_on(rows, work.config.panel, recent(reported)))
    out.result("book_run_off", run_off(rows, Rule(**measured or {"name": "lifo"}), reported))


def overlays(work: Workspace, out: Outputs) -> None:
    if given := work.config.allowance.overlays:
        table = overlay_table(work.tables.read("book_accounts"), given, book_month(work))
        out.result("allowance_overlays", table.assign(reason=table["reason"].map(without_secrets)))


def overlay_total(work: Workspace) -> float:
    given = "allowance_overlays" in work.results
    return round(work.results["allowance_overlays"]["amount"].sum(), 2) if given else 0.0


def stored_basis(work: Workspace, cells: pd.DataFrame) -> Basis:
    """It needs no Spark."""
    book = cells, past(work), stress_models(work), book_month(work)
    return Basis(*book, stored_scenarios(work), work.config.allowance, work.config.stress.horizon_months)


def allowance(work: Workspace, out: Outputs) -> None:
    work.require("paydown")
    with skipping(work, "allowance"):
        found = estimate_allowance(stored_basis(work, stored_cells(work)), repayments(work))
    table, added = found.scenarios, overlay_total(work)
    total = adjusted(table["allowance"], added, table["balance"].iloc[-1], "allowance")
    out.result("allowance", table.assign(overlays=added, adjusted_allowance=total))
    out.record.facts = work.provenance()
    out.result("allowance_segments", found.segments)
    out.result("allowance_paydown", found.paydown)


def validate(work: Workspace, out: Outputs) -> None:
    work.require("allowance")
    if not shows_charge_offs(work):
        raise Skipped("The data flags defaults but shows no charge-off, so actual losses are unknown.")
    reported, settings = months_with_balances(work), work.config.allowance
    with skipping(work):
        test = backtest(
            partial(books, work), reported, past(work), stress_models(work), repayments(work), settings
        )
    out.result("allowance_backtest", test)


def _paydown_inputs(work: Workspace) -> Any:
    shaping = work.config.allowance.enabled, work.config.allowance.paydown_rule()
    return shaping, "allowance" in work.config.model_fields_set, work.config.models.lgd


def _inputs(work: Workspace) -> Any:
    return (
        work.config.allowance,
        "allowance" in work.config.model_fields_set,
        work.config.stress.horizon_months,
    )


#: It runs as soon as the book is known, so that a wrong overlay stops the run before the fits.
OVERLAYS = (
    Step(
        "overlays",
        "stress",
        "Check the overlays",
        ("ledger",),
        lambda w: w.config.allowance.overlays,
        overlays,
        optional=True,
    ),
)
STEPS = (
    Step("paydown", "stress", "Measure pay-down", ("book",), _paydown_inputs, measure_paydown),
    Step(
        "run_off",
        "stress",
        "Follow recent balances",
        ("paydown",),
        lambda w: w.config.ifrs9 is None,
        follow_balances,
    ),
    Step(
        "allowance",
        "stress",
        "Compute the allowance",
        ("run_off", "scenarios", "overlays"),
        _inputs,
        allowance,
    ),
    Step("allowance_backtest", "stress", "Back-test the allowance", ("allowance",), lambda w: None, validate),
)
