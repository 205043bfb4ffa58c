"""Mark the tradelines once with what event flags, materiality and payment histories mean. `rules` reads the marks."""

import logging
from typing import Self

from pydantic import BaseModel, ConfigDict
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.errors import ConfigError
from cardrisk.frames import joined
from cardrisk.notes import Counts
from cardrisk.panels.rules import is_charged_off, is_flagged, is_immaterial
from cardrisk.panels.settings import Materiality, PanelSettings
from cardrisk.panels.spark_rows import SparkRows, owed
from cardrisk.panels.states import DEFAULT_EVENT, EXIT_EVENT, FLAGS, IMMATERIAL

log = logging.getLogger(__name__)


class Signals(BaseModel):
    """How the data tells an account's standing."""

    model_config = ConfigDict(frozen=True)

    #: Those of `FLAGS` that it has.
    flags: list[str] = []
    #: False if flags alone tell: no row is past due.
    has_lateness: bool = True
    #: Whether some account's rows go on after `paid_off` with the flag reset.
    resets_exits: bool = False

    @classmethod
    def of(cls, tradelines: DataFrame) -> Self:
        flags = [name for name in FLAGS if (name, "boolean") in tradelines.dtypes]
        late = "defaulted" not in flags or not tradelines.where(F.col("days_past_due") > 0).isEmpty()
        resets = "paid_off" in flags and not _reset_rows(tradelines, "paid_off").isEmpty()
        return cls(flags=flags, has_lateness=late, resets_exits=resets)

    @property
    def status_columns(self) -> list[str]:
        events = [name for name in self.flags if name != "from_history"]
        return ["days_past_due", *events] if self.has_lateness else events


def marked(tradelines: DataFrame, signals: Signals, materiality: Materiality | None) -> DataFrame:
    """Add those of `states.MARKS` that apply. None of them is ever null."""
    marks = {FLAGS[name]: _is_set(name) for name in signals.flags}
    if materiality:
        if not {"past_due_amount", "balance"} & set(tradelines.columns):
            raise ConfigError(
                "panel.materiality needs the column past_due_amount or balance, and the data has neither."
            )
        marks[IMMATERIAL] = is_immaterial(SparkRows(tradelines.columns), materiality)
    rows = tradelines.withColumns(marks) if marks else tradelines
    return _with_lasting_exits(rows, signals.has_lateness) if signals.resets_exits else rows


def has_filled_rows(rows: DataFrame) -> bool:
    """Whether a panel can hold rows from payment histories, which have no balance."""
    return ("from_history", "boolean") in rows.dtypes


def hides_charge_offs(tradelines: DataFrame, days: int) -> bool:
    """Whether defaults are flagged and no charge-off shows, so that what a default loses is unknown, not zero."""
    x = SparkRows(tradelines.columns)
    return DEFAULT_EVENT in x and tradelines.where(is_charged_off(x, days)).isEmpty()


def _is_set(flag: str) -> Column:
    return F.coalesce(F.col(flag), F.lit(False))


def _with_first(rows: DataFrame, flag: str) -> DataFrame:
    firsts = rows.where(_is_set(flag)).groupBy("account_id").agg(F.min("as_of").alias("_first"))
    return joined(rows, firsts, ["account_id"], outer=True)


def _reset_rows(tradelines: DataFrame, flag: str) -> DataFrame:
    rows = _with_first(tradelines.select("account_id", "as_of", flag), flag)
    return rows.where((F.col("as_of") > F.col("_first")) & ~_is_set(flag))


def _with_lasting_exits(rows: DataFrame, has_lateness: bool) -> DataFrame:
    """An account stays out after `paid_off`, but for rows that show it in use again."""
    x = SparkRows(columns := rows.columns)
    in_use = x.flag(DEFAULT_EVENT) | is_flagged(x)
    if has_lateness:
        in_use |= (owed(columns) > 0) | (F.col("days_past_due") > 0)
    still_out = F.coalesce((F.col("as_of") > F.col("_first")) & ~in_use, F.lit(False))
    return _with_first(rows, "paid_off").withColumn(EXIT_EVENT, F.col(EXIT_EVENT) | still_out).select(columns)


def count_marks(tradelines: DataFrame, signals: Signals, panel: PanelSettings) -> Counts:
    """What the marks change, for data_quality.csv. Says what the reader must know of them."""
    if not (rules := _rules(rows := marked(tradelines, signals, panel.materiality), signals, panel)):
        return []
    found = rows.agg(*(F.count_if(test).alias(f"_{i}") for i, test in enumerate(rules.values()))).collect()[0]
    counts = [(rule, count, action) for (rule, action), count in zip(rules, found, strict=True)]
    if panel.materiality:
        log.info("Lateness is a default only if the amount overdue is %s.", panel.materiality)
    if not signals.has_lateness:
        log.info(
            "Default is read from the flag defaulted. No row is past due, so there is no delinquent state, and "
            "no model can tell an account that is about to default by its lateness."
        )
    if "defaulted" in signals.flags and (resets := _reset_rows(tradelines, "defaulted").count()):
        counts.append(("rows after a default with defaulted reset", resets, "cured, unless late or closed"))
        if not signals.has_lateness:
            log.warning(
                "%s rows follow a default but no longer have the flag defaulted, so their accounts count as "
                "cured. If those accounts are still in default, keep the flag set.",
                f"{resets:,}",
            )
    return counts


def _rules(rows: DataFrame, signals: Signals, panel: PanelSettings) -> dict[tuple[str, str], Column]:
    x, rules = SparkRows(rows.columns), {}
    if "defaulted" in signals.flags:
        rules["rows flagged defaulted", "in default"] = F.col(DEFAULT_EVENT)
    if "paid_off" in signals.flags:
        rules["rows flagged paid_off", "closed and paid, whatever the balance"] = _is_set("paid_off")
    if signals.resets_exits:
        kept_out = F.col(EXIT_EVENT) & ~_is_set("paid_off")
        rules["rows after an exit with paid_off reset", "still closed and paid"] = kept_out
    if panel.materiality:
        by_days = ~is_flagged(x) & ~x.flag(DEFAULT_EVENT)
        by_days &= F.col("days_past_due") >= panel.default_days
        unknown = F.coalesce(x["past_due_amount"], x["balance"]).isNull()
        late = f"{panel.default_days} or more days past due"
        rules[f"materiality: {late} on an immaterial amount", "delinquent, not in default"] = by_days & F.col(
            IMMATERIAL
        )
        rules[f"materiality: {late} on an unknown amount", "in default"] = by_days & unknown
        if panel.materiality.relative:
            untested = by_days & ~unknown & x["balance"].isNull()
            rules[f"materiality: {late} with no balance", "held to the absolute threshold alone"] = untested
    return rules
