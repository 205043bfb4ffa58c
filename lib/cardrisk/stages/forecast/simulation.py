"""Steps that simulate the default rate and whole macro paths, and gather their loss distributions."""

from typing import Annotated

import pandas as pd

from cardrisk.errors import DataError, UnavailableError
from cardrisk.hazard.model import HazardModel
from cardrisk.macro import Macro
from cardrisk.projection.book import Book
from cardrisk.projection.prepare import path_end
from cardrisk.results.products import Product
from cardrisk.runtime.blocks import Workers
from cardrisk.simulation.default_rate import distribution as default_rate
from cardrisk.simulation.default_rate.distribution import KEY
from cardrisk.simulation.paths import distribution as paths
from cardrisk.simulation.paths.draws import Simulation
from cardrisk.simulation.settings import MonteCarloSettings, PathSettings
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.models.hazard import Ahead
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step, unavailable_on
from cardrisk.stages.wiring import From, HorizonMonths, Needed, Seed, StepMonths, derived

COLUMNS = ["measure", "method", "horizon_months", "level", "median", "var", "expected_shortfall"]


class SimulatedRates(Product):
    #: The month whose default rate is drawn, the months that the draws resemble, and the accounts at risk.
    month: str
    history: str
    accounts: int


@step("stress", "Simulate the default rate", section=KEY)
def default_monte_carlo(
    model: Annotated[HazardModel, Needed("It needs the survival model.")],
    ahead: Ahead | None,
    tradelines: Tradelines,
    macro: Macro,
    settings: MonteCarloSettings,
    seed: Seed,
    workers: Workers,
    out: Outputs,
) -> SimulatedRates:
    if not model.macro_terms:
        raise UnavailableError(
            "The survival model has no macro terms. Name a series that varies under macro."
        )
    origin = default_rate.book_date(settings, tradelines.all_months, tradelines.book_month)
    rows = ahead.rows if ahead and ahead.origin == origin else None
    with unavailable_on(DataError):
        book = default_rate.prepare(
            model, tradelines.checked(origin), macro, tradelines.all_months, origin, settings, seed, rows
        )
    rates = default_rate.default_rates(workers, book, settings)
    out.result("default_rate_distribution", rates.table)
    out.result("default_rate_convergence", rates.convergence)
    out.result("default_rate_histogram", rates.histogram)
    out.counts(book.counts)
    return SimulatedRates(**rates.facts)


@derived
def path_simulation(
    book: Book, macro: Macro, settings: PathSettings, period: StepMonths, horizon: HorizonMonths, seed: Seed
) -> Simulation:
    with unavailable_on(DataError):
        return paths.prepare(
            book, macro, path_end(book.live.origin, horizon, period), horizon, settings, seed
        )


@step("stress", "Simulate macro paths", section="stress.paths", switch="draws", verified=True)
def path_monte_carlo(
    simulation: Simulation, macro: Macro, settings: PathSettings, workers: Workers, out: Outputs
) -> None:
    losses = paths.net_losses(workers, simulation, macro, settings)
    out.result("net_loss_distribution", losses.table)
    out.result("net_loss_methods", losses.methods)
    out.result("net_loss_convergence", losses.convergence)
    out.result("net_loss_histogram", losses.histogram)
    out.result("macro_fan", losses.fan)
    out.result("shortfall_shares", losses.shortfall_shares)


@step("stress", "Gather the loss distributions")
def loss_distribution(
    rates: SimulatedRates | None, losses: Annotated[Product, From("path_monte_carlo")] | None, out: Outputs
) -> None:
    given = {"default_rate_distribution": rates, "net_loss_distribution": losses}
    found = [product[name] for name, product in given.items() if product]
    table = pd.concat(found) if found else pd.DataFrame(columns=COLUMNS)
    out.result("loss_distribution", table[[*COLUMNS, *(name for name in table if name not in COLUMNS)]])
