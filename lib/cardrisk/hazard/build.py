"""From tradelines to the survival panel that the settings ask for, with an account of its rows."""

import logging
from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError, DataError, UnavailableError
from cardrisk.estimation import formula as formulas
from cardrisk.hazard.fit import TEST_PART
from cardrisk.hazard.layout import BEHAVIOUR_MISSING, PERIODS, Layout
from cardrisk.hazard.panel import AT_RISK, build_survival, opening_month
from cardrisk.hazard.settings import HazardSettings
from cardrisk.hazard.terms import make_layout, term_groups
from cardrisk.macro import Lags, Macro
from cardrisk.notes import ASIDE, Counts
from cardrisk.panels.calendar import month_index
from cardrisk.panels.driver_columns import macro_regions, with_macro
from cardrisk.panels.settings import PanelSettings

log = logging.getLogger(__name__)

#: Above this share of defaults outside the months at risk, the hazard may be too low.
MANY_UNTIMED = 0.05
#: Above this share of rows from accounts that were there at the start, time since first sight is the date.
MOSTLY_STOCK = 0.9


@dataclass(frozen=True)
class SurvivalPanel:
    #: A row for each account and month, with `status`, `defaulted`, `duration` and the drivers.
    rows: DataFrame
    layout: Layout
    #: The formula of each group of terms.
    groups: dict[str, str]


def survival_panel(
    tradelines: DataFrame,
    settings: HazardSettings,
    panel: PanelSettings,
    macro: Macro,
    reported: list[int],
    has_lateness: bool = True,
) -> SurvivalPanel:
    """`reported` has the indices of the months that have tradelines."""
    layout = make_layout(settings, panel, tradelines, _period(reported), has_lateness)
    rows = build_survival(tradelines, layout)
    groups = term_groups(settings, layout, rows, macro)
    if "macro" in groups:
        named, regions = formulas.variables(groups["macro"]), macro_regions(tradelines)
        rows = _with_macro(rows, macro, named, regions, reported[1:], settings.macro_lag)
    return SurvivalPanel(rows, layout, groups)


def _period(reported: list[int]) -> int:
    period = months.usual_gap(reported)
    if len(reported) <= TEST_PART or period not in PERIODS or months.spacing(reported) != period:
        raise UnavailableError(
            f"The survival model needs at least {TEST_PART + 1} months of monthly tradelines, or as many quarters "
            f"of quarterly ones, and the data has {months.spans(reported)}."
        )
    return period


def _with_macro(
    rows: DataFrame, macro: Macro, named: list[str], regions: list[str], outcomes: list[int], lag: int
) -> DataFrame:
    if clash := sorted(set(macro.among(named)) & set(rows.columns)):
        raise ConfigError(f"macro.{clash[0]} has the name of a column of the survival panel: rename one.")
    try:
        drivers = macro.drivers(regions, outcomes, Lags(level=lag, change=lag), named)
    except DataError as error:
        raise UnavailableError(f"The survival model lacks macro data. {error}") from None
    return with_macro(rows, drivers, month_index("as_of"))


def count_rows(panel: DataFrame, layout: Layout, first_month: int) -> Counts:
    """Which months of the survival panel are at risk, and why the others are not. Warns if many defaults are not."""
    opened = opening_month(layout)
    late = F.coalesce(month_index("first_seen") - opened > layout.application_months, F.lit(False))
    opening = month_index("as_of") == first_month
    stock = month_index("first_seen") == first_month
    marked = panel.withColumns({"late": late, "opening": opening, "stock": stock})
    keys = ["status", "defaulted", BEHAVIOUR_MISSING, "late", "opening", "stock"]
    tally = marked.groupBy(*keys).agg(F.count("*").alias("rows")).toArrow().to_pandas()
    rows, status = tally["rows"], tally["status"]
    used, defaulted = status == AT_RISK, tally["defaulted"] == 1
    # Those in default when the data starts are a stock from earlier years, and no cause for doubt.
    lost, events = rows[~used & defaulted & ~tally["opening"]].sum(), rows[used & defaulted].sum()
    if lost > MANY_UNTIMED * (lost + events):
        log.warning(
            "%s of %s defaults fall outside the months in which their accounts count as at risk, so the survival "
            "model's PDs may be too low. Look for gaps and unknown opening dates in data_quality.csv.",
            f"{lost:,}",
            f"{lost + events:,}",
            extra=ASIDE,
        )
    if layout.start == "first_seen":
        _note_first_sight(tally[used])
    unused, untimed = (rows[which].groupby(status).sum().items() for which in (~used, ~used & defaulted))
    missing, entered = rows[used & (tally[BEHAVIOUR_MISSING] == 1)].sum(), rows[used & tally["late"]].sum()
    return [
        (f"survival: {layout.period}s at risk", rows[used].sum(), "kept"),
        *((f"survival: {why}", count, "not at risk") for why, count in unused),
        *((f"survival: default seen, but {why}", count, "not an event") for why, count in untimed),
        (f"survival: {layout.period}s at risk with no row at the lag", missing, "indicator"),
        (f"survival: {layout.period}s at risk of late entrants", entered, "values at application unknown"),
    ]


def _note_first_sight(at_risk: pd.DataFrame) -> None:
    log.info(
        "The data has no opened_on, so the survival model takes an account's first row as its opening. Its "
        "duration is therefore not its true age, and in forecasts is capped at the longest that the fit saw."
    )
    if at_risk.loc[at_risk["stock"], "rows"].sum() > MOSTLY_STOCK * at_risk["rows"].sum():
        log.warning(
            "Nearly all accounts are first seen when the data starts, so the survival model cannot tell the "
            "effect of an account's age from that of the date or the economy. Give the column opened_on before "
            "you rely on its macro terms.",
            extra=ASIDE,
        )
