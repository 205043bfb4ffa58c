"""The distribution of net losses over random macro paths."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.macro import Macro
from cardrisk.notes import quietly
from cardrisk.projection.book import Book
from cardrisk.projection.losses import segment_columns
from cardrisk.runtime.blocks import Workers
from cardrisk.simulation import tail as tails
from cardrisk.simulation.paths.draws import Simulation, Tail, block_losses, shortfall_shares, tail_losses
from cardrisk.simulation.paths.generator import PathGenerator
from cardrisk.simulation.settings import PathSettings

log = logging.getLogger(__name__)

FAN = (0.01, 0.1, 0.5, 0.9, 0.99)
#: The fan chart is drawn from at most this many blocks.
FAN_BLOCKS = 256


@dataclass(frozen=True)
class NetLosses:
    #: Median, value at risk and expected shortfall, as rates and in dollars, with a row for each `level`.
    table: pd.DataFrame
    #: The same by each way of drawing paths, with `chosen`.
    methods: pd.DataFrame
    convergence: pd.DataFrame
    histogram: pd.DataFrame
    #: Quantiles of the national paths, by `series` and `as_of`.
    fan: pd.DataFrame
    #: Each `segment` and `level`'s part of the tail, if the book has segments.
    shortfall_shares: pd.DataFrame | None


def prepare(
    book: Book, macro: Macro, last_month: int, horizon: int, settings: PathSettings, seed: int
) -> Simulation:
    """Fit the dynamics of the series that the book's models read, for paths up to `last_month`."""
    if not (used := book.live.models.macro_used(macro)).series:
        raise DataError("No model has a macro driver, so there are no macro paths to simulate.")
    generator = PathGenerator.fit(used, book.live.regions, book.live.origin, last_month, settings)
    return Simulation(book, generator, seed, horizon, settings.parameter_uncertainty)


def net_losses(workers: Workers, prepared: Simulation, macro: Macro, settings: PathSettings) -> NetLosses:
    """Project the book along each path, and read the tail."""
    rates = _loss_rates(workers, prepared, settings, "Macro paths")
    table = _distribution(rates, prepared, settings)
    losses = NetLosses(
        table=table,
        methods=pd.concat([table.assign(chosen=True), *_other_method(workers, prepared, macro, settings)]),
        convergence=pd.concat([tails.convergence(rates, level) for level in settings.levels]),
        histogram=tails.histogram(rates),
        fan=_fan(prepared, math.ceil(settings.draws / prepared.block_size)),
        shortfall_shares=_shortfall_shares(workers, prepared, rates, max(settings.levels)),
    )
    log.info(
        "The loss distribution reflects uncertainty in the economy%s. It leaves out chance in which accounts "
        "default, which matters little in a large book.",
        " and the transition model's coefficients" if settings.parameter_uncertainty else "",
    )
    return losses


def _loss_rates(workers: Workers, prepared: Simulation, settings: PathSettings, title: str) -> np.ndarray:
    blocks = workers.map(block_losses, prepared, math.ceil(settings.draws / prepared.block_size), title)
    return np.concatenate(blocks)[: settings.draws] / prepared.book.balance


def _shortfall_shares(
    workers: Workers, prepared: Simulation, rates: np.ndarray, level: float
) -> pd.DataFrame | None:
    if not (by := [name for name in segment_columns(prepared.book) if name != "from_state"]):
        return None
    tail = Tail(prepared, tails.tail_indices(rates, level), by)
    parts = workers.map(tail_losses, tail, len(tail.blocks), "Paths in the tail")
    return shortfall_shares(tail, parts).assign(confidence=level)


def _distribution(rates: np.ndarray, prepared: Simulation, settings: PathSettings) -> pd.DataFrame:
    shared = np.arange(len(rates)) // prepared.block_size if settings.parameter_uncertainty else None
    table = tails.tail_table(rates, settings.levels, shared)
    labels = pd.DataFrame(
        {"measure": "net_loss_rate", "method": settings.method, "horizon_months": prepared.horizon_months},
        table.index,
    )
    in_dollars = (prepared.book.balance * table[["median", "var", "expected_shortfall"]]).add_suffix(
        "_dollars"
    )
    return pd.concat([labels, table, in_dollars], axis=1)


def _other_method(
    workers: Workers, prepared: Simulation, macro: Macro, chosen: PathSettings
) -> list[pd.DataFrame]:
    """The distribution by the method that was not chosen, if it can be had."""
    settings, today = chosen.other_method(), prepared.generator.today
    macro, last = macro.only(today.spreads), today.origin + today.months
    try:
        # It learns from the same history, so its notes would repeat those on the chosen method.
        with quietly():
            generator = PathGenerator.fit(macro, today.regions, today.origin, last, settings)
        other = replace(prepared, generator=generator)
        rates = _loss_rates(workers, other, settings, "Paths by the other method")
        return [_distribution(rates, other, settings).assign(chosen=False)]
    except DataError as reason:
        log.info("The loss distribution is not compared with the method %s. %s", settings.method, reason)
        return []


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
