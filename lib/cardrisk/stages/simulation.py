"""Steps that simulate the default rate and whole macro paths, and gather their loss distributions."""

from typing import Any

import pandas as pd

from cardrisk.errors import DataError
from cardrisk.hazard.model import HazardModel
from cardrisk.simulation.default_rate import distribution as default_rate
from cardrisk.simulation.default_rate.distribution import KEY
from cardrisk.simulation.paths import distribution as paths
from cardrisk.simulation.paths.draws import Simulation
from cardrisk.stages.book import last_path_month, stress_inputs, stressed_book
from cardrisk.stages.ingest import all_months, book_month
from cardrisk.stages.quality import checked_tradelines
from cardrisk.stages.series import stored_macro
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace

COLUMNS = ["measure", "method", "horizon_months", "level", "median", "var", "expected_shortfall"]


def default_monte_carlo(work: Workspace, out: Outputs) -> None:
    settings, model, reported = work.config.stress.monte_carlo, _hazard_model(work), all_months(work)
    origin = default_rate.book_date(settings, reported, book_month(work))
    tradelines, macro = checked_tradelines(work, origin), stored_macro(work)
    try:
        book = default_rate.prepare(model, tradelines, macro, reported, origin, settings, work.config.seed)
    except DataError as error:
        work.cannot(KEY, str(error))
    rates = default_rate.default_rates(work.workers, book, settings)
    out.result("default_rate_distribution", rates.table)
    out.result("default_rate_convergence", rates.convergence)
    out.result("default_rate_histogram", rates.histogram)
    out.record.facts |= rates.facts
    for count in book.counts:
        out.count(*count)


def _hazard_model(work: Workspace) -> HazardModel:
    if not work.config.stress.monte_carlo.enabled:
        raise Skipped(f"{KEY}.enabled is false.")
    if reason := work.results.skipped("hazard"):
        work.cannot(KEY, f"It needs the survival model. {reason}")
    model = work.model("hazard", HazardModel)
    if not model.macro_terms:
        work.cannot(KEY, "The survival model has no macro terms. Name a series that varies under macro.")
    return model


def path_monte_carlo(work: Workspace, out: Outputs) -> None:
    prepared = path_simulation(work)
    losses = paths.net_losses(work.workers, prepared, stored_macro(work), work.config.stress.paths)
    out.result("net_loss_distribution", losses.table)
    out.result("net_loss_methods", losses.methods)
    out.result("net_loss_convergence", losses.convergence)
    out.result("net_loss_histogram", losses.histogram)
    out.result("macro_fan", losses.fan)
    if losses.shortfall_shares is not None:
        out.result("shortfall_shares", losses.shortfall_shares)


def path_simulation(work: Workspace) -> Simulation:
    stress, horizon = work.config.stress, work.config.stress.horizon_months
    if not stress.paths.draws:
        raise Skipped("stress.paths.draws is 0.")
    book = stressed_book(work)
    try:
        last = last_path_month(work, horizon)
        return paths.prepare(book, stored_macro(work), last, horizon, stress.paths, work.config.seed)
    except DataError as reason:
        if "paths" in stress.model_fields_set:
            raise DataError(f"stress.paths: {reason}") from None
        raise Skipped(str(reason)) from None


def gather(work: Workspace, out: Outputs) -> None:
    found = [
        work.results[name]
        for name in ("default_rate_distribution", "net_loss_distribution")
        if name in work.results
    ]
    table = pd.concat(found) if found else pd.DataFrame(columns=COLUMNS)
    out.result("loss_distribution", table[[*COLUMNS, *(name for name in table if name not in COLUMNS)]])


def _default_rate_inputs(work: Workspace) -> Any:
    stress = work.config.stress
    return stress.monte_carlo, "monte_carlo" in stress.model_fields_set, work.config.seed


def _path_inputs(work: Workspace) -> Any:
    stress = work.config.stress
    return (
        stress_inputs(work),
        stress.paths,
        "paths" in stress.model_fields_set,
        work.config.seed,
    )


STEPS = (
    Step(
        "default_monte_carlo",
        "stress",
        "Simulate the default rate",
        ("hazard",),
        _default_rate_inputs,
        default_monte_carlo,
    ),
    Step(
        "path_monte_carlo", "stress", "Simulate macro paths", ("calibration",), _path_inputs, path_monte_carlo
    ),
    Step(
        "loss_distribution",
        "stress",
        "Gather the loss distributions",
        ("default_monte_carlo", "path_monte_carlo"),
        lambda w: None,
        gather,
    ),
)
