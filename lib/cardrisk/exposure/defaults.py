"""From tradelines to the defaults panel: what it needs, and what became of every default on the way."""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import BooleanType, NumericType

from cardrisk import months
from cardrisk.errors import ConfigError, UnavailableError, did_you_mean
from cardrisk.exposure.drivers import CONSUMER, QI_DRIVERS, RATE, Layout
from cardrisk.exposure.panel import (
    CARRIED,
    HORIZONS,
    build_defaults,
    default_rates,
    first_defaults,
    live_accounts,
    tally,
    trace,
)
from cardrisk.exposure.settings import DRIVERS, KEY, ExposureSettings
from cardrisk.modelling.products import products_of
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.panels.driver_columns import with_named
from cardrisk.panels.drivers import inputs
from cardrisk.panels.settings import PanelSettings
from cardrisk.runtime.operations.materialise import materialised

log = logging.getLogger(__name__)

#: Up to this many defaults, their keys go to every executor and the tradelines are not shuffled.
BROADCAST_DEFAULTS = 2_000_000
#: Above this share of defaults that owe nothing, the amounts charged off are probably missing.
MANY_ZEROS = 0.05
#: Is told each rule, the defaults that met it, and what was done with them, even if none is left.
Count = Callable[[str, int, str], None]


@dataclass(frozen=True)
class Defaults:
    #: A row for each default and horizon, with its drivers and measures.
    rows: DataFrame
    layout: Layout
    #: The portfolio's default rate by month.
    rates: pd.DataFrame


def default_definition(
    settings: ExposureSettings, panel: PanelSettings, reported: Sequence[int]
) -> DefaultDefinition:
    """The panel's, but for what the model's settings change. `reported` are the months that have tradelines."""
    changes = {"default_days": settings.default_days, "default_rule": settings.default_rule}
    rules = panel.model_copy(update={name: value for name, value in changes.items() if value})
    return DefaultDefinition.of(rules, months.usual_gap(reported))


def note_definition(definition: DefaultDefinition, panel: PanelSettings, reported: Sequence[int]) -> None:
    if definition != DefaultDefinition.of(panel, months.usual_gap(reported)):
        log.info(
            "Exposure is measured at %s. The PDs use another definition of default, so they cannot be combined "
            "with it.",
            definition,
        )


def traceable_months(settings: ExposureSettings, panel: PanelSettings, reported: Sequence[int]) -> list[int]:
    """The months in which a default can be seen and traced back over the horizon."""
    every = _every(default_definition(settings, panel, reported), panel)
    return [month for month in reported if month % every == 0 and month - settings.horizon_months in reported]


@contextmanager
def traced_defaults(
    tradelines: DataFrame,
    settings: ExposureSettings,
    panel: PanelSettings,
    reported: Sequence[int],
    count: Count = lambda *_: None,
) -> Iterator[Defaults]:
    """The panel of checked tradelines. Store its rows within the block, while what they are made from is held."""
    _check_inputs(tradelines.columns, settings, panel, reported)
    _check_drivers(settings, described := with_named(tradelines, settings.formulas(), panel))
    definition, horizon = default_definition(settings, panel, reported), settings.horizon_months
    every = _every(definition, panel)
    with materialised(first_defaults(tradelines, definition.days, every)) as firsts:
        if not (accounts := firsts.count()):
            raise UnavailableError(f"No account has defaulted ({definition}).")
        keys = F.broadcast(firsts) if accounts <= BROADCAST_DEFAULTS else firsts
        with materialised(trace(described, keys, {*HORIZONS, horizon}, settings.formulas())) as traced:
            tallied = tally(traced)
            own = tallied[tallied["horizon_months"] == 0]
            pairs = tallied[(tallied["horizon_months"] > 0) & tallied["known"]]
            _count(own, pairs[pairs["horizon_months"] == horizon], horizon, count)
            new = own[own["seen_before"]].groupby("month")["rows"].sum().to_dict()
            rates = default_rates(
                new, live_accounts(tradelines, keys), [m for m in reported if m % every == 0]
            )
            products = products_of(tradelines) if settings.drivers is None else []
            layout = _layout(settings, panel, reported[-1], rates, products)
            yield Defaults(build_defaults(traced, tradelines, layout), layout, rates)


def _every(definition: DefaultDefinition, panel: PanelSettings) -> int:
    return panel.step_months if definition.rule == "step_end" else 1


def _check_inputs(
    columns: Collection[str], settings: ExposureSettings, panel: PanelSettings, reported: Sequence[int]
) -> None:
    if absent := [name for name in ("balance", "credit_limit") if name not in columns]:
        raise UnavailableError(
            f"The exposure model needs {' and '.join(absent)}, which the data does not have."
        )
    if not traceable_months(settings, panel, reported):
        raise UnavailableError(
            f"The exposure model needs months that lie {settings.horizon_months} apart "
            f"({KEY}.horizon_months), and the data has {months.spans(reported)}."
        )


def _check_drivers(settings: ExposureSettings, tradelines: DataFrame) -> None:
    columns = tradelines.columns
    for name in settings.named:
        source = "consumer_id" if name in CONSUMER else inputs([name], QI_DRIVERS)[-1]
        if (source in CARRIED or name not in DRIVERS) and source not in columns:
            hint = did_you_mean(source, [n for n in (*DRIVERS, *columns) if n != name])
            raise ConfigError(f"{KEY}: the driver {name} needs the column {source}, which is absent.{hint}")
        if name not in DRIVERS and not isinstance(
            tradelines.schema[name].dataType, NumericType | BooleanType
        ):
            raise ConfigError(f"{KEY}: the driver {name} must be a numeric column.")


def _count(own: pd.DataFrame, used: pd.DataFrame, horizon: int, count: Count) -> None:
    """From the tallies of the defaults' own rows, and of their rows at the model's horizon."""
    new = own[own["seen_before"]]
    total, known, traced = new["rows"].sum(), new.loc[new["known"], "rows"].sum(), used["rows"].sum()
    count("exposure: accounts first seen in default", own["rows"].sum() - total, "not a new default")
    count("exposure: new defaults", total, "traced back where possible")
    count("exposure: defaults with no amount reported", total - known, "left out of exposure")
    count(f"exposure: defaults with no row {horizon} months earlier", known - traced, "left out of exposure")
    count(f"exposure: defaults traced {horizon} months back", traced, "kept")
    if not traced:
        raise UnavailableError(
            f"None of the {total:,} new defaults can be traced {horizon} months back ({KEY}.horizon_months)."
        )
    if zeros := used.loc[used["zero"], "rows"].sum():
        count("exposure: traced defaults that owe nothing or are in credit", zeros, "exposure is zero")
    if zeros > MANY_ZEROS * traced:
        log.warning(
            "%s of %s traced defaults owe nothing when they default, so exposure may be too low. Check the column "
            "charge_off_amount.",
            f"{zeros:,}",
            f"{traced:,}",
        )


def _layout(
    settings: ExposureSettings,
    panel: PanelSettings,
    last_month: int,
    rates: pd.DataFrame,
    products: list[str],
) -> Layout:
    return Layout(
        horizon=settings.horizon_months,
        min_undrawn=settings.min_undrawn,
        panel=panel,
        periods=settings.periods,
        last_month=last_month,
        default_rates=dict(zip(map(months.index, rates["as_of"]), rates[RATE], strict=True)),
        products=products,
    )
