"""Steps that simulate whole macro paths, and gather the loss distributions."""

import logging
import math
from typing import Any

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.runtime.cluster import map_blocks
from cardrisk.stages.book import last_path_month, projection
from cardrisk.stages.series import stored_macro
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace
from cardrisk.stress import tail as tails
from cardrisk.stress.losses import segment_columns
from cardrisk.stress.macro_paths import PathGenerator
from cardrisk.stress.path_monte_carlo import Simulation, Tail, block_losses, shortfall_shares, tail_losses

log = logging.getLogger(__name__)

FAN = (0.01, 0.1, 0.5, 0.9, 0.99)
#: The fan chart is drawn from at most this many blocks.
FAN_BLOCKS = 256
COLUMNS = ["measure", "method", "horizon_months", "level", "median", "var", "expected_shortfall"]


def simulation(work: Workspace) -> Simulation:
    stress = work.config.stress
    if not stress.paths.draws:
        raise Skipped("stress.paths.draws is 0.")
    ready = projection(work, stress.horizon_months)
    try:
        if not (macro := ready.models.macro_used(stored_macro(work))).series:
            raise DataError("No model has a macro driver, so there are no macro paths to simulate.")
        last = last_path_month(work, stress.horizon_months)
        generator = PathGenerator.fit(macro, ready.regions, ready.origin, last, stress.paths)
    except DataError as reason:
        if "paths" in stress.model_fields_set:
            raise DataError(f"stress.paths: {reason}") from None
        raise Skipped(str(reason)) from None
    return Simulation(
        ready,
        generator,
        work.config.seed,
        stress.book,
        stress.horizon_months,
        stress.paths.parameter_uncertainty,
    )


def simulate(work: Workspace, out: Outputs) -> None:
    settings, prepared = work.config.stress.paths, simulation(work)
    blocks, balance = (
        math.ceil(settings.draws / prepared.block_size),
        prepared.projection.cells["balance"].sum(),
    )
    dollars = np.concatenate(map_blocks(work.dask, block_losses, prepared, blocks, "Macro paths"))[
        : settings.draws
    ]
    rates, level = dollars / balance, max(settings.levels)
    shared = np.arange(len(rates)) // prepared.block_size if settings.parameter_uncertainty else None
    table = tails.tail_table(rates, settings.levels, shared)
    labels = pd.DataFrame(
        {"measure": "net_loss_rate", "method": settings.method, "horizon_months": prepared.horizon_months},
        table.index,
    )
    in_dollars = (balance * table[["median", "var", "expected_shortfall"]]).add_suffix("_dollars")
    out.result("net_loss_distribution", pd.concat([labels, table, in_dollars], axis=1))
    out.result(
        "net_loss_convergence", pd.concat([tails.convergence(rates, each) for each in settings.levels])
    )
    out.result("net_loss_histogram", tails.histogram(rates))
    out.result("macro_fan", _fan(prepared, blocks))
    if by := [name for name in segment_columns(prepared.projection) if name != "from_state"]:
        tail = Tail(prepared, tails.tail_indices(rates, level), by)
        parts = map_blocks(work.dask, tail_losses, tail, len(tail.blocks), "Paths in the tail")
        out.result("shortfall_shares", shortfall_shares(tail, parts).assign(confidence=level))
    log.info(
        "The loss distribution is over macro paths%s. It has no account-level noise, which is small in a large book.",
        " and the transition model's coefficients" if settings.parameter_uncertainty else "",
    )


def _fan(prepared: Simulation, blocks: int) -> pd.DataFrame:
    """Quantiles of the simulated national series, month by month."""
    # Only the nation is kept of each block, since there may be thousands of regions.
    national: dict[str, list[np.ndarray]] = {}
    for paths in map(prepared.paths, range(min(blocks, FAN_BLOCKS))):
        for name in paths.series:
            national.setdefault(name, []).append(paths.national(name).copy())
    tables = []
    for name, drawn in national.items():
        quantiles = np.quantile(np.vstack(drawn), FAN, axis=0)
        dates = [months.end(paths.first_month + i) for i in range(quantiles.shape[1])]
        columns = {f"p{round(100 * share)}": row for share, row in zip(FAN, quantiles, strict=True)}
        tables.append(pd.DataFrame({"series": name, "as_of": dates, **columns}).dropna())
    return pd.concat(tables)


def gather(work: Workspace, out: Outputs) -> None:
    found = [
        work.results[name]
        for name in ("default_rate_distribution", "net_loss_distribution")
        if name in work.results
    ]
    table = pd.concat(found) if found else pd.DataFrame(columns=COLUMNS)
    out.result("loss_distribution", table[[*COLUMNS, *(name for name in table if name not in COLUMNS)]])


def _inputs(work: Workspace) -> Any:
    stress = work.config.stress
    return (
        stress.model_dump(include={"horizon_months", "book", "paths"}),
        "paths" in stress.model_fields_set,
        work.config.seed,
    )


STEPS = (
    Step("path_monte_carlo", "stress", "Simulate macro paths", ("book",), _inputs, simulate),
    Step(
        "loss_distribution",
        "stress",
        "Gather the loss distributions",
        ("default_monte_carlo", "path_monte_carlo"),
        lambda w: None,
        gather,
    ),
)
