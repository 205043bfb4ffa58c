"""Steps that take stock of the whole book at its month, and of how accounts leave default."""

from collections.abc import Collection

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.ingest.tradelines.rules import EXCLUDED, UNKNOWN
from cardrisk.ingest.tradelines.schema import INTEREST
from cardrisk.lgd.model import LgdModel
from cardrisk.modelling.fitting import in_window
from cardrisk.panels import histories, standings, states
from cardrisk.panels.bands import JUST_DEFAULTED
from cardrisk.panels.calendar import clear_of
from cardrisk.panels.marks import hides_charge_offs
from cardrisk.panels.roll_rates import roll_rates, warn_of_missing
from cardrisk.projection.defaulted.curves import Curves
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.stages.ingest import book_month, reported_months
from cardrisk.stages.panels import panel_settings
from cardrisk.stages.quality import blank_filled, checked_tradelines, signals
from cardrisk.stages.workspace import Outputs, Skipped, Step, Workspace

#: The months of each curve that are written out.
SHOWN_MONTHS = 60


def standing(work: Workspace, tradelines: DataFrame) -> DataFrame:
    return standings.with_standing(tradelines, work.config.panel, work.config.models.lgd.charge_off_days)


def books(work: Workspace, wanted: Collection[int]) -> DataFrame:
    rows = standings.bearing_on(checked_tradelines(work), work.config.panel, wanted)
    return standings.books(standing(work, rows), panel_settings(work), wanted)


def take_stock(work: Workspace, out: Outputs) -> None:
    book = books(work, [month := book_month(work)])
    out.table("book_accounts", book.drop("_month", "_defaulted", *states.MARKS))
    sums = standings.moves(standing(work, standings.narrowed(checked_tradelines(work))))
    out.result("book_reconciliation", groups := standings.reconciliation(sums, month))
    out.result("book_set_aside", standings.set_aside(_set_aside(work), month))
    out.result("roll_rates", moves := blank_filled(work, roll_rates(sums, reported_months(work))))
    warn_of_missing(moves, groups.loc[groups["on_book"], "owed"].sum(), month)
    days = work.config.models.lgd.charge_off_days if signals(work).has_lateness else None
    standings.note_gaps(groups, book.columns, days)


def _set_aside(work: Workspace) -> DataFrame:
    excluded = (
        work.tables.read("received")
        .where(F.col("reason").isin(EXCLUDED, *UNKNOWN.values()))
        .drop("source_id")
    )
    return work.tables.read("quarantine").unionByName(excluded, allowMissingColumns=True)


def account_histories(work: Workspace, *, defaulters: bool = True) -> DataFrame:
    rows = standings.narrowed(checked_tradelines(work, for_interest=True), "payment", *INTEREST)
    rows = histories.of_defaulters(rows, work.config.panel) if defaulters else rows
    return histories.histories(
        standing(work, rows), reported_months(work), work.config.models.lgd.follow_up_months
    )


def shows_charge_offs(work: Workspace) -> bool:
    return not hides_charge_offs(checked_tradelines(work), work.config.models.lgd.charge_off_days)


def follow(work: Workspace, out: Outputs) -> None:
    if "balance" not in checked_tradelines(work).columns:
        raise Skipped("Charge-off curves need the column balance, which the data does not have.")
    settings, month, step = work.config.models.lgd, F.col("_month"), work.config.panel.step_months
    starts, whole_steps = in_window(settings, month), clear_of(settings.inherited, month + step, step)
    seen = F.lit(shows_charge_offs(work))
    with materialised(account_histories(work)) as rows:
        sums = histories.curve_sums(rows, starts & seen, excluded=settings.inherited)
        timing = histories.timing_sums(rows, starts & whole_steps, work.config.panel, book_month(work))
        out.result("charge_offs", histories.booked_charge_offs(rows.where(seen)))
    out.result("charge_off_sums", sums)
    out.result("default_timing", timing)
    today = work.tables.read("book_accounts").where(F.col("curve").isNotNull()).select("curve").distinct()
    found = curves(work, sums)
    table = found.table([JUST_DEFAULTED, *sorted(row[0] for row in today.collect())], SHOWN_MONTHS)
    out.result("charge_off_curves", table)
    found.warn_of_assumptions(table)
    # Later steps read other curves from the same sums, so they must rerun when these settings change.
    out.record.facts = {
        "book": work.config.book.model_dump(),
        "lgd": work.config.models.lgd.model_dump(mode="json"),
    }


def curves(work: Workspace, sums: pd.DataFrame) -> Curves:
    config = work.config
    return Curves(
        sums,
        gap=months.usual_gap(reported_months(work)),
        min_rows=config.book.min_rows,
        default_days=config.panel.default_days,
        charge_off_days=config.models.lgd.charge_off_days,
        default_share=work.model("lgd", LgdModel).charge_off_share,
        cured_share=config.book.cured_charge_off_share,
    )


STOCK = (
    Step(
        "ledger",
        "panels",
        "Reconcile the book",
        ("quality",),
        lambda w: (w.config.panel, w.config.models.lgd.charge_off_days),
        take_stock,
    ),
)
STEPS = (
    Step(
        "charge_offs",
        "fit",
        "Follow defaults to charge-off",
        ("ledger", "lgd"),
        lambda w: (w.config.book, w.config.panel, w.config.models.lgd),
        follow,
    ),
)
