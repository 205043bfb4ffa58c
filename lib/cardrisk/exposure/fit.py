"""Fit the exposure model: factors by group, Qi's regressions, and the choice between them in dollars."""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import FitError
from cardrisk.estimation.design import labels
from cardrisk.estimation.reduce import totals
from cardrisk.exposure import measures
from cardrisk.exposure.drivers import MONTHS_LATE, RATE, STATUSES, Layout
from cardrisk.exposure.leq import Regressions, Rows, fit_leq
from cardrisk.exposure.measures import BALANCE, GROUPS, LEQ_MODEL, UNBOUNDED, WITH_ROOM
from cardrisk.exposure.model import ExposureModel, Route, status_of
from cardrisk.exposure.settings import DRIVERS, KEY, ExposureSettings
from cardrisk.exposure.terms import Drivers
from cardrisk.modelling.fitting import in_window
from cardrisk.modelling.saved import FORMAT_VERSION, USUAL_VERSION, DefaultDefinition
from cardrisk.notes import SHORT_HISTORY
from cardrisk.panels.calendar import month_index
from cardrisk.panels.columns import month_indices, numbers
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.tidy import PRODUCT

log = logging.getLogger(__name__)

DEFAULTS_PER_TERM = 10
#: The regression is not fitted to dollars, so it is used only if its total is this near to the actual one.
TOLERANCE = 0.05
#: A shorter run of default rates cannot tell a downturn from a season.
CYCLE_MONTHS = 24
WORST_SHARE = 0.25
DOWNTURN, OTHER = "downturn", "other"
#: `_own_products`, given sums of defaults.
OwnProducts = Callable[[pd.DataFrame], list[str]]


@dataclass(frozen=True)
class Fitted:
    model: ExposureModel
    regressions: Regressions
    #: Each measure's dollars against the actual ones, by group.
    comparison: pd.DataFrame

    @property
    def metrics(self) -> dict[str, float]:
        used = self.comparison[self.comparison["used"]]
        sums = {name: used[name].sum() for name in ("defaults", "actual", "expected")}
        return sums | {"ceiling": self.model.ceiling, "downturn_factor": self.model.downturn_factor}

    def overview(self) -> pd.DataFrame:
        """One row: what the model takes for a default, and its `metrics`."""
        model, layout = self.model, self.model.layout
        facts = {"definition": str(model.definition), "horizon_months": layout.horizon}
        facts |= {"min_undrawn": layout.min_undrawn, "leq_model": model.leq_model}
        return pd.DataFrame([facts | {"downturn_months": months.spans(model.downturn_months)} | self.metrics])


def candidate_drivers(settings: ExposureSettings, columns: Collection[str], days: int) -> list[str]:
    """Those that the panel has, less the months late that are a default already."""
    beyond = [name for late, name in enumerate(MONTHS_LATE, 2) if 30 * late >= days]
    usual = [name for name in DRIVERS if name not in beyond] if settings.drivers is None else []
    names = dict.fromkeys([*usual, *settings.named, *settings.periods])
    return [name for name in names if name in columns]


def fit_exposure(
    defaults: DataFrame, settings: ExposureSettings, layout: Layout, definition: DefaultDefinition
) -> Fitted:
    """Fit on the defaults panel: the `rows` of `defaults.traced_defaults`, whose `layout` this is."""
    with materialised(at_horizon(defaults, settings).where(in_fit_window(settings))) as rows:
        return fit_rows(rows, settings, layout, definition)


def at_horizon(defaults: DataFrame, settings: ExposureSettings) -> DataFrame:
    """The defaults panel's rows at the model's horizon, less the columns that no fit reads."""
    rows = defaults.where(F.col("horizon_months") == settings.horizon_months)
    return rows.drop("account_id", "consumer_id", "as_of", "opened_on", "closed_on")


def in_fit_window(settings: ExposureSettings) -> Column:
    return in_window(settings, month_index("default_on"), settings.horizon_months)


def fit_rows(
    defaults: Rows,
    settings: ExposureSettings,
    layout: Layout,
    definition: DefaultDefinition,
    with_robust: bool = True,
) -> Fitted:
    """Fit on the defaults panel's rows at the model's horizon, already cut to the fit window."""
    names, worst = candidate_drivers(settings, defaults.columns, definition.days), _worst(settings, layout)
    sums = totals(defaults, ["group", "period", PRODUCT], partial(_survey, names, worst, layout.products))
    if sums.empty:
        raise FitError(f"No traceable default falls in {KEY}.fit_window.")
    sums[PRODUCT] = sums[PRODUCT].map({str(k): name for k, name in enumerate(layout.products)}).fillna("")
    own_products = partial(_own_products, layout.products, settings.min_defaults)
    drivers = _drivers(sums[sums["group"].isin(WITH_ROOM)], names, own_products)
    regressions, lines = fit_leq(defaults, drivers, settings, with_robust), _ratios(sums)
    model = ExposureModel(
        format_version=FORMAT_VERSION if layout.products else USUAL_VERSION,
        definition=definition,
        layout=layout,
        drivers=drivers,
        fits=regressions.fits,
        leq_model=f"model_{settings.leq_model}",
        routes={group: _route(group, sums, settings.min_defaults, own_products) for group in GROUPS},
        ceiling=max(1.0, lines.get("full_line", 1.0), lines.get("any_line", 1.0)),
        floor=settings.floor,
    )
    errors = totals(defaults, ["group", "measure", "period"], partial(_errors, model, worst))
    overall = errors.drop(columns="period").groupby(["group", "measure"], as_index=False).sum()
    model = _with_downturn(_with_best(model, overall, settings), errors, sums, worst, settings)
    _note(model, settings)
    return Fitted(model, regressions, comparison(overall, model))


def dollar_errors(model: ExposureModel, batch: pd.DataFrame, **keys: np.ndarray) -> Iterator[pd.DataFrame]:
    """A table for `totals` for each group and each measure that is defined for it."""
    for group, positions in model.split(batch):
        rows, own = batch.iloc[positions], {name: values[positions] for name, values in keys.items()}
        for measure in model.candidates(group):
            expected = model.amounts(group, measure, rows)
            yield measures.errors(numbers(rows, "ead"), expected, group=group, measure=measure, **own)


def comparison(sums: pd.DataFrame, model: ExposureModel) -> pd.DataFrame:
    """Summed `dollar_errors` as a table to read."""
    orders = {"group": list(GROUPS), "measure": list(measures.FORMULAS)}
    table = measures.accuracy(sums).sort_values(list(orders), key=lambda c: c.map(orders[c.name].index))
    used = table["measure"] == table["group"].map({name: r.measure for name, r in model.routes.items()})
    return table.assign(used=used, formula=table["measure"].map(measures.FORMULAS)).reset_index(drop=True)


def _worst(settings: ExposureSettings, layout: Layout) -> list[int]:
    """The months whose defaults are those of a downturn."""
    rates = {m: rate for m, rate in layout.default_rates.items() if settings.covers(m, layout.horizon)}
    if settings.downturn:
        first, last = settings.downturn.bounds
        return list(range(max(first, months.index("1900-01")), min(last, layout.last_month) + 1))
    if not rates or max(rates) - min(rates) < CYCLE_MONTHS:
        return []
    return sorted(sorted(rates, key=rates.__getitem__)[-max(1, round(WORST_SHARE * len(rates))) :])


def _period(batch: pd.DataFrame, worst: list[int]) -> np.ndarray:
    return np.where(np.isin(month_indices(batch, "default_on"), worst), DOWNTURN, OTHER)


def _survey(
    names: Sequence[str], worst: list[int], products: list[str], batch: pd.DataFrame
) -> Iterator[pd.DataFrame]:
    one = np.ones(len(batch))
    parts = measures.fractions(batch) | {f"driver {name}": (numbers(batch, name), one) for name in names}
    columns = {"group": measures.groups_of(batch), "period": _period(batch, worst), "defaults": one}
    # By position, since `totals` cuts a long name short.
    columns[PRODUCT] = pd.Index(products).get_indexer(labels(batch[PRODUCT])).astype(str) if products else ""
    for name, (above, below) in parts.items():
        known = ~np.isnan(above + below)
        columns |= {f"{name} above": np.where(known, above, 0), f"{name} below": np.where(known, below, 0)}
    yield pd.DataFrame(columns)


def _errors(model: ExposureModel, worst: list[int], batch: pd.DataFrame) -> Iterator[pd.DataFrame]:
    return dollar_errors(model, batch, period=_period(batch, worst))


def _ratios(sums: pd.DataFrame) -> dict[str, float]:
    """The factors and drivers' means that some of these defaults define."""
    names = [column.removesuffix(" below") for column in sums if column.endswith(" below")]
    below = {name: sums[f"{name} below"].sum() for name in names}
    return {name: float(sums[f"{name} above"].sum() / size) for name, size in below.items() if size > 0}


def _own_products(products: Sequence[str], enough: int, sums: pd.DataFrame) -> list[str]:
    """The commonest product, which stands for the rest, and then those with `enough` of these defaults.

    The smallest join the rest until that has enough too. If none is left, products are not told apart.
    """
    sizes = sums.groupby(PRODUCT)["defaults"].sum().sort_values(ascending=False, kind="stable")
    own = [name for name in sizes.index[sizes >= enough] if name in products[1:]]
    while own and sizes.drop(own).sum() < enough:
        own.pop()
    return [products[0], *sorted(own)] if own else []


def _drivers(sums: pd.DataFrame, names: list[str], own_products: OwnProducts) -> Drivers:
    ratios, rows = _ratios(sums), sums["defaults"].sum()
    means = {name: ratios[f"driver {name}"] for name in names if f"driver {name}" in ratios}
    if rows and (empty := [name for name in names if name not in means]):
        log.info("No traced default has a value of %s, so the LEQ models leave that out.", ", ".join(empty))
    products = {status: own_products(sums[sums["group"].map(status_of) == status]) for status in STATUSES}
    return Drivers(
        means=means,
        incomplete=[n for n in means if sums[f"driver {n} below"].sum() < rows],
        products={status: own for status, own in products.items() if own},
    )


def _route(name: str, sums: pd.DataFrame, enough: int, own_products: OwnProducts) -> Route:
    """The group's factors, with the safest measure in use."""
    group, own = GROUPS[name], int(sums.loc[sums["group"] == name, "defaults"].sum())
    for pool in ((name,),) if own >= enough else group.pools:
        rows = sums[sums["group"].isin(pool)]
        factors = {m: f for m, f in _ratios(rows).items() if m in (*group.usable, *group.compared)}
        if usable := [measure for measure in group.usable if measure in factors]:
            products = own_products(rows)
            parts = {p: rows[PRODUCT] == p for p in products[1:]}
            parts = {p: ~rows[PRODUCT].isin(parts) for p in products[:1]} | parts
            return Route(
                measure=usable[0],
                factors=factors,
                defaults=own,
                basis="own" if own >= enough else "pooled",
                fitted_on=int(rows["defaults"].sum()),
                by_product={
                    p: {m: f for m, f in _ratios(rows[part]).items() if m in factors}
                    for p, part in parts.items()
                },
            )
    return Route(measure=BALANCE, factors={BALANCE: 1.0}, defaults=own, basis="assumed", fitted_on=0)


def _with_best(model: ExposureModel, errors: pd.DataFrame, settings: ExposureSettings) -> ExposureModel:
    routes = dict(model.routes)
    for group in WITH_ROOM:
        measure = routes[group].measure
        if settings.measure in model.candidates(group):
            measure = settings.measure
        elif routes[group].basis == "own":
            measure = _best(model, group, errors[errors["group"] == group].set_index("measure"))
        routes[group] = routes[group].model_copy(update={"measure": measure})
    return model.model_copy(update={"routes": routes})


def _best(model: ExposureModel, group: str, errors: pd.DataFrame) -> str:
    """The least squared error in dollars, with Akaike's final prediction error to charge for terms."""
    squares = errors.loc[list(GROUPS[group].usable), "squares"].copy()
    fit, own = model.fits[status_of(group)][model.leq_model], errors.loc[LEQ_MODEL]
    rows, terms = fit.rows, len(fit.terms)
    if rows < DEFAULTS_PER_TERM * terms or abs(own["expected"] - own["actual"]) > TOLERANCE * own["actual"]:
        return str(squares.drop(LEQ_MODEL).idxmin())
    # A regression that wins only because the bounds catch it would sit on them for much of a live book.
    worse = errors["squares"][[LEQ_MODEL, UNBOUNDED]].max()
    squares[LEQ_MODEL] = worse * (rows + terms) / (rows - terms) * (rows - 1) / (rows + 1)
    return str(squares.idxmin())


def _with_downturn(
    model: ExposureModel,
    errors: pd.DataFrame,
    sums: pd.DataFrame,
    worst: list[int],
    settings: ExposureSettings,
) -> ExposureModel:
    used = errors["measure"] == errors["group"].map({name: r.measure for name, r in model.routes.items()})
    total = errors.loc[used & (errors["period"] == DOWNTURN), ["defaults", "actual", "expected"]].sum()
    if total["defaults"] < settings.min_defaults or total["expected"] <= 0:
        (log.warning if settings.downturn else log.info)(
            "The data has too few defaults in a downturn, so downturn exposure is the same as ordinary exposure."
        )
        return model
    found = {
        "downturn_months": [m for m in worst if m >= min(model.layout.default_rates, default=m)],
        "downturn_factor": max(1.0, float(total["actual"] / total["expected"])),
        "downturn_rate": _ratios(sums[sums["period"] == DOWNTURN]).get(f"driver {RATE}"),
    }
    return model.model_copy(update=found)


def _note(model: ExposureModel, settings: ExposureSettings) -> None:
    routes = model.routes
    if (defaults := sum(route.defaults for route in routes.values())) < settings.min_defaults:
        log.warning(
            "The exposure model rests on only %d defaults. Treat its EAD, and capital, as rough until there is "
            "more history.",
            defaults,
            extra=SHORT_HISTORY.of("exposure at default"),
        )
    elif thin := [g for g, r in routes.items() if r.defaults and 0 < r.fitted_on < settings.min_defaults]:
        log.warning(
            "Even after similar groups are pooled, exposure rests on very few defaults for these groups: %s. If "
            "they hold much of the book, check their factors in exposure_routes.csv.",
            "; ".join(thin),
        )
    if pooled := [group for group, route in routes.items() if route.basis == "pooled"]:
        log.info(
            "These groups have too few defaults, so their exposure factor is measured on a wider group: %s.",
            "; ".join(pooled),
        )
    if assumed := [g for g, route in routes.items() if route.basis == "assumed" and GROUPS[g].usable]:
        log.info(
            "No default is like the accounts in these groups, so their exposure is taken to be today's balance: "
            "%s.",
            "; ".join(assumed),
        )
    for status, fits in model.fits.items():
        if (fit := fits["model_1"]).rows < DEFAULTS_PER_TERM * len(fit.terms):
            log.info(
                "The LEQ models of %s accounts have only %d defaults for %d terms.",
                status,
                fit.rows,
                len(fit.terms),
            )
    if settings.measure != "best" and (
        others := [group for group in WITH_ROOM if routes[group].measure != settings.measure]
    ):
        log.warning(
            "%s.measure asks for %s, but no default defines it for these groups: %s. They use another measure, "
            "which exposure_routes.csv shows.",
            KEY,
            settings.measure,
            "; ".join(others),
        )
