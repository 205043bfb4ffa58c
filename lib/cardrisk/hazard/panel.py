"""The survival panel of Bellotti and Crook: each account's months or quarters at risk, up to its first default.

The tradelines are sorted by account once. No row reads a later one, and rows are paired by calendar.
"""

from collections.abc import Collection

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError
from cardrisk.frames import joined
from cardrisk.hazard.layout import Layout, cleaned
from cardrisk.panels import rules
from cardrisk.panels.calendar import across_months, month_end, month_index
from cardrisk.panels.driver_columns import with_named
from cardrisk.panels.drivers import DRIVERS
from cardrisk.panels.snapshots import HASH_BUCKETS
from cardrisk.panels.spark_rows import SparkRows
from cardrisk.runtime.operations.picks import Pick, earlier, first, last, previous

#: Values of `status`, which says whether a month counts and, if not, why.
AT_RISK, FIRST_ROW, AFTER_GAP = "at risk", "first row of the account", "first row after a gap"
AFTER_DEFAULT, AFTER_CLOSURE = "after the first default", "after being paid off and closed"
NO_OPENING, NOT_OPEN = "opening date unknown", "in or before the month of opening"


def build_survival(tradelines: DataFrame, layout: Layout, only: Collection[int] | None = None) -> DataFrame:
    """A row for each tradeline, with its `status`. `defaulted` marks the first default that is seen.

    With month indices in `only`, the rows of other months are read but not returned.
    """
    return _panel(
        _read(tradelines, layout), layout, None if only is None else F.col("_month").isin(list(only))
    )


def forecast_rows(
    tradelines: DataFrame, layout: Layout, origin: int, horizon: int, panel: DataFrame | None = None
) -> DataFrame:
    """The accounts at risk at the end of month `origin`, in each period of the next `horizon` months.

    The rows have no outcome, and nothing in them comes from after `origin`. Given the survival `panel` that was
    built under this layout, only the last lag's tradelines are read.
    """
    if horizon > min(layout.lags):
        raise ConfigError(
            f"Behaviour at lag {min(layout.lags)} cannot forecast {horizon} months ahead: it would need "
            f"tradelines from after {months.label(origin)}. Shorten the horizon, or fit a longer lag."
        )
    month, period = F.col("_month"), layout.period_months
    if panel is None:
        panel = _panel(_read(tradelines, layout).where(month <= origin), layout, month == origin)
    has_defaulted = (F.col("status") == AFTER_DEFAULT) | (F.col("defaulted") == 1)
    today = panel.where((F.col("as_of") == months.end(origin)) & ~has_defaulted & known_at(origin, layout))
    own = ["account_id", "consumer_id", "first_seen", "duration", "region", *layout.application_names]
    today = today.select(*[name for name in today.columns if name in own])

    recent = _read(tradelines, layout).where(month.between(origin - max(layout.lags) + 1, origin))
    regional = ["region"] if "region" in recent.columns and "region" not in layout.static else []
    # Copies of the last row stand in for the months to come. The lag is too long to reach them.
    goes_on = (month == origin) & ~F.coalesce("_closed", F.lit(False))
    carried = F.explode(F.sequence(month, F.when(goes_on, month + horizon).otherwise(month), F.lit(period)))
    recent = recent.select(
        "account_id", carried.alias("_month"), *dict.fromkeys([*layout.behavioural, *regional])
    )
    later = across_months(recent, _at_lags(recent.columns, layout), month > origin).select(
        "account_id",
        month_end(month).alias("as_of"),
        (month - origin).alias("months_ahead"),
        *(["_region"] if regional else []),
        *[column for lag in layout.lags for column in _behaviour(layout, lag)],
    )
    moved = {"duration": F.col("duration") + (F.col("months_ahead") / period).cast("int")}
    moved |= {name: F.coalesce("_region", name) for name in regional}
    return joined(later, today, ["account_id"]).withColumns(moved).drop("_region")


def at_risk(panel: DataFrame) -> DataFrame:
    """The survival panel's months in which a first default could be seen."""
    return panel.where(F.col("status") == AT_RISK)


def known_at(month: int, layout: Layout) -> Column:
    """Whether a row's account had been opened, and reported, by a month."""
    return (month_index("first_seen") <= month) & (opening_month(layout) <= month)


def opening_month(layout: Layout) -> Column:
    """The end of the period in which a row's account opened."""
    return month_index("as_of") - F.col("duration") * layout.period_months


def is_held_out(share: float, seed: int) -> Column:
    """Section 2.2's split. An account's side depends on nothing but its identifier and the seed."""
    bucket = F.pmod(F.xxhash64(F.lit(str(seed)), "account_id"), F.lit(HASH_BUCKETS))
    return bucket < share * HASH_BUCKETS


def _read(tradelines: DataFrame, layout: Layout) -> DataFrame:
    """Just what the picks need, so that the shuffle is narrow."""
    names = dict.fromkeys([*layout.behavioural, *layout.application, *layout.static])
    tradelines = with_named(tradelines, names, layout.panel)
    x = SparkRows(tradelines.columns, layout.panel)
    names |= dict.fromkeys(name for name in ("consumer_id", "region") if name in x)
    return tradelines.select(
        "account_id",
        month_index("as_of").alias("_month"),
        F.col("opened_on" if layout.start == "opened_on" else "as_of").alias("_start"),
        rules.in_default(x, layout.panel.default_days).alias("_default"),
        rules.is_paid_off_and_closed(x).alias("_closed"),
        *[cleaned(x, name).alias(name) for name in names],
    )


def _panel(rows: DataFrame, layout: Layout, keep: Column | None = None) -> DataFrame:
    columns, month = rows.columns, F.col("_month")
    rows = across_months(rows, _history(columns, layout), keep)
    first_default = F.coalesce(F.col("_first_default") == month, F.lit(False))
    return rows.select(
        "account_id",
        *(["consumer_id"] if "consumer_id" in columns else []),
        month_end(month).alias("as_of"),
        month_end(F.col("_entry__month")).alias("first_seen"),
        _status(layout).alias("status"),
        first_default.cast("int").alias("defaulted"),
        _duration(layout).alias("duration"),
        *_region(columns, layout),
        *_application(layout),
        *[column for lag in layout.lags for column in _behaviour(layout, lag)],
    )


def _history(columns: list[str], layout: Layout) -> dict[str, Pick]:
    regional = ["region"] if "region" in columns else []
    history = {
        f"_entry_{name}": first(name) for name in ("_month", *regional, *layout.application, *layout.static)
    }
    history |= {
        "_opened": first("_start", F.col("_start").isNotNull()),
        "_first_default": first("_month", F.col("_default")),
        "_previous_month": previous("_month"),
        "_was_closed": previous("_closed"),
    }
    return history | _at_lags(columns, layout)


def _at_lags(columns: list[str], layout: Layout) -> dict[str, Pick]:
    picks = {
        f"_lag{k}_{name}": earlier(name, k) for k in layout.lags for name in ("_month", *layout.behavioural)
    }
    if "region" in columns:
        picks["_region"] = last("region", F.col("region").isNotNull(), until=-layout.lags[0])
    return picks


def _duration(layout: Layout) -> Column:
    """The period of opening is number 0."""
    return F.floor((F.col("_month") - month_index("_opened")) / layout.period_months).cast("int")


def _status(layout: Layout) -> Column:
    month, before = F.col("_month"), F.col("_previous_month")
    return (
        F.when(F.col("_first_default") < month, AFTER_DEFAULT)
        .when(before.isNull(), FIRST_ROW)
        .when(F.col("_was_closed"), AFTER_CLOSURE)
        .when(before < month - layout.period_months, AFTER_GAP)
        .when(F.col("_opened").isNull(), NO_OPENING)
        .when(_duration(layout) < 1, NOT_OPEN)
        .otherwise(AT_RISK)
    )


def _region(columns: list[str], layout: Layout) -> list[Column]:
    """The region as it was known a lag ago, which is all that a forecast can know of it."""
    if "region" not in columns or "region" in layout.static:
        return []
    return [F.coalesce("_region", "_entry_region").alias("region")]


def _application(layout: Layout) -> list[Column]:
    x = SparkRows((), layout.panel, given={"opened_on": month_index("_opened")})
    # A late entrant's first score reflects years of behaviour, so it must not pass for the one at application.
    fresh = F.col("_entry__month") - month_index("_opened") <= layout.application_months
    return [
        F.when(F.col("_opened").isNotNull(), DRIVERS["vintage"].of(x)).alias("vintage"),
        *[F.col(f"_entry_{name}").alias(name) for name in layout.static],
        *[F.when(fresh, F.col(f"_entry_{name}")).alias(f"application_{name}") for name in layout.application],
    ]


def _behaviour(layout: Layout, lag: int) -> list[Column]:
    missing = F.col(f"_lag{lag}__month").isNull().cast("int")
    values = [missing, *(F.col(f"_lag{lag}_{name}") for name in layout.behavioural)]
    named = zip(values, layout.behavioural_names, strict=True)
    return [value.alias(layout.stored(name, lag)) for value, name in named]
