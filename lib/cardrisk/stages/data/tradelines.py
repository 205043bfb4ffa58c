"""The step that sorts `tradelines` and `quarantine` out of the rows received, and the months that they cover.

Only the months that a new or changed file touches are sorted again.
"""

import logging
from collections import Counter
from dataclasses import dataclass
from datetime import date
from typing import Annotated

from pydantic import BaseModel
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.ingest.tradelines import cells
from cardrisk.ingest.tradelines.duplicates import DUPLICATE, JOINT, SUPERSEDED, repeated_keys, without_repeats
from cardrisk.ingest.tradelines.events import codes, losses
from cardrisk.ingest.tradelines.metro2 import across
from cardrisk.ingest.tradelines.metro2.reader import DELETED
from cardrisk.ingest.tradelines.rules import EXCLUDED, UNKNOWN
from cardrisk.ingest.tradelines.schema import FROM_HISTORY, KEY, NOTES, RANK, SOURCE_ID
from cardrisk.results.products import Product
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.runtime.state import digest
from cardrisk.runtime.tables.store import Rows
from cardrisk.stages.data.load import UNDATED, Received, month_key
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import Setting, derived

log = logging.getLogger(__name__)

ACCEPTED, QUARANTINED = "accepted", "quarantined"
ACTIONS = {ACCEPTED: ACCEPTED, DUPLICATE: "duplicate", SUPERSEDED: "duplicate", EXCLUDED: "excluded"}
ACTIONS |= {JOINT: "duplicate"} | dict.fromkeys((*UNKNOWN.values(), DELETED), "excluded")

AsOf = Annotated[str | None, Setting("book.as_of")]


class SortedMonth(BaseModel):
    #: The ids of the sources that have rows in it.
    origins: list[str]
    #: How many rows met each fate, and how many carry each note.
    rows: Counter[str] = Counter()
    notes: Counter[str] = Counter()


class Accepted(Product):
    #: A digest of what every month was sorted under.
    layout: str = ""
    months: dict[str, SortedMonth] = {}
    #: Those that this run had to sort.
    sorted: list[str] = []


@step("ingest", "Sort out duplicates and bad rows", name="tradelines")
def sort_out(
    loaded: Received, allowed: Annotated[float, Setting("tradelines.max_bad_share")], out: Outputs
) -> Accepted:
    received, last = loaded.table("received").drop(SOURCE_ID), Accepted(**out.previous.facts)
    origins: dict[str, list[str]] = {}
    for key, entry in sorted(loaded.sources.items()):
        for month in entry.rows:
            origins.setdefault(month, []).append(key)
    layout = digest(loaded.reading, received.dtypes)
    if across.is_metro2(received):
        # A new number or a deletion reaches back into every earlier month.
        layout, received = digest(layout, origins), across.followed(received)
    held = last.months if last.layout == layout else {}
    kept = {month: entry for month, entry in held.items() if entry.origins == origins.get(month)}
    if losses.are_reported(received):
        # An event bears on the account's later months.
        first_changed = min({*held, *origins} - set(kept), default=UNDATED)
        kept = {month: entry for month, entry in kept.items() if month < first_changed}
    changed = [None if m == UNDATED else date.fromisoformat(m) for m in {*held, *origins} if m not in kept]
    replacing = Rows("as_of", changed) if kept else None
    rows = received.where(F.expr(replacing.predicate)) if replacing else received
    good = rows.where(F.col("reason").isNull())
    with materialised(repeated_keys(good)) as keys:
        accepted, repeats = without_repeats(good, keys, loaded.lenient)
        set_aside = rows.where(F.col("reason").isNotNull())
        set_aside = set_aside if repeats is None else set_aside.unionByName(repeats)
        fresh = {month: SortedMonth(origins=ids) for month, ids in origins.items() if month not in kept}
        _tally(fresh, accepted, set_aside)
        every = kept | fresh
        totals = sum((month.rows for month in every.values()), Counter[str]())
        bad = set_aside.where(~F.col("reason").isin(list(ACTIONS))).drop(NOTES, RANK, *codes.COLUMNS)
        _stop_if_too_bad(totals, allowed, out.table("quarantine", bad, replacing), out.location("quarantine"))
        events = losses.find(received, loaded.lenient)
        accepted = events.put_in(accepted, F.expr(replacing.predicate) if replacing else F.lit(True))
        stored = out.table(
            "tradelines", accepted.drop("reason", "raw", NOTES, RANK, *codes.COLUMNS), replacing
        )
    _reconcile(out, totals, sum(sum(entry.rows.values()) for entry in loaded.sources.values()))
    out.counts(events.counts)
    if FROM_HISTORY in received.columns:
        _count_history(out, stored)
    _count_notes(out, sum((month.notes for month in every.values()), Counter[str]()))
    out.record.content = digest(layout, origins)
    return Accepted(layout=layout, months=every, sorted=sorted(fresh))


def _tally(entries: dict[str, SortedMonth], accepted: DataFrame, set_aside: DataFrame) -> None:
    fates = accepted.select("as_of", F.lit(ACCEPTED).alias("reason"), NOTES).union(
        set_aside.select("as_of", "reason", F.lit(""))
    )
    for as_of, reason, notes, count in fates.groupBy("as_of", "reason", NOTES).count().collect():
        entry = entries[month_key(as_of)]
        entry.rows[reason] += count
        for note in filter(None, notes.split(";")):
            entry.notes[note] += count


def _count_notes(out: Outputs, notes: Counter[str]) -> None:
    for note, rows in sorted(notes.items()):
        kind, name = note.split(": ")
        out.count(note, rows, cells.ACTIONS[kind])
        if kind in cells.DOUBTS:
            log.warning(cells.DOUBTS[kind].format(name=name, rows=rows))


def _count_history(out: Outputs, tradelines: DataFrame) -> None:
    filled = dict(map(tuple, tradelines.where(F.col(FROM_HISTORY)).groupBy("as_of").count().collect()))
    if filled:
        out.count("filled in from a payment history", sum(filled.values()), "kept: marked from_history")
        log.warning(
            "%s come from payment histories, which have no balances and lack the accounts that left meanwhile. "
            "Default rates there can be too low: get those files, or leave the months out of the fits.",
            months.spans({months.index(day) for day in filled}),
        )


def _bad(totals: Counter[str]) -> Counter[str]:
    return Counter({reason: rows for reason, rows in totals.items() if reason not in ACTIONS})


def _stop_if_too_bad(totals: Counter[str], allowed: float, quarantine: DataFrame, location: str) -> None:
    bad = _bad(totals)
    if bad.total() > allowed * totals.total():
        lines = [
            f"  {rows:,} rows: {reason}. {_example(quarantine, reason)}{_remedy(reason)}"
            for reason, rows in bad.most_common(3)
        ]
        raise DataError(
            f"{bad.total():,} of {totals.total():,} rows are bad, above tradelines.max_bad_share ({allowed:g}).\n"
            + "\n".join(lines)
            + f"\nAll are in {location}. Fix the data or its settings, or raise the limit."
        )
    if not totals[ACCEPTED]:
        raise DataError("The input has no usable tradelines. Check tradelines.path and exclude_products.")


def _example(quarantine: DataFrame, reason: str) -> str:
    rows = quarantine.where(F.col("reason") == reason).select("source_file", "raw", "days_past_due")
    source, raw, days = rows.take(1)[0]
    value = f" {days}" if reason == "negative days_past_due" else ""
    return f"For example,{value} in {source}: {(raw or '')[:200]!r}."


def _remedy(reason: str) -> str:
    """The setting that could make such rows good, as a sentence with a leading space."""
    fault, _, name = reason.removesuffix(" code").partition(" ")
    if name in KEY:
        return ""
    if fault == "missing":
        return (
            f" If an empty cell stands for a value, give it in tradelines.blank_is.{name}; "
            f'if for unknown, list "" in tradelines.missing.{name}.'
        )
    if fault == "unknown" or reason == "unreadable days_past_due":
        return (
            " If the value is a code, give its meaning in tradelines.status_codes, or for a payment history in "
            f"tradelines.history.codes; if it means unknown, list it in tradelines.missing.{name}."
        )
    if fault in ("unreadable", "negative"):
        return f" If the value is a code for unknown, list it in tradelines.missing.{name}."
    return ""


def _reconcile(out: Outputs, totals: Counter[str], received: int) -> None:
    if totals.total() != received:
        raise RuntimeError(f"{received} rows were read, but {totals.total()} are accounted for.")
    out.count("input rows", received, "total")
    for reason in sorted(totals, key=lambda name: (name != ACCEPTED, name not in ACTIONS, name)):
        out.count(reason, totals[reason], ACTIONS.get(reason, QUARANTINED))
    if bad := _bad(totals):
        reason = min(bad, key=lambda name: (-bad[name], name))
        log.warning(
            "%s of %s input rows are in quarantine, which means that no result uses them. The commonest reason "
            "is: %s.%s",
            f"{bad.total():,}",
            f"{received:,}",
            reason,
            _remedy(reason),
        )
    for name, reason in UNKNOWN.items():
        if totals[reason]:
            log.warning(
                "%s is unknown in %s rows. They count as not reported, so their balances are in no forecast.",
                name,
                f"{totals[reason]:,}",
            )


@dataclass(frozen=True)
class Calendar:
    #: The indices of the months that have tradelines, and the one that is the book's.
    all_months: list[int]
    book_month: int

    @property
    def reported(self) -> list[int]:
        """The months that have tradelines, up to the book's."""
        return [month for month in self.all_months if month <= self.book_month]

    @property
    def gap(self) -> int:
        """The usual number of months between reports."""
        return months.usual_gap(self.reported)


@derived
def calendar(accepted: Accepted, as_of: AsOf) -> Calendar:
    found = sorted(months.index(month) for month, entry in accepted.months.items() if ACCEPTED in entry.rows)
    if as_of and months.index(as_of) not in found:
        raise ConfigError(
            f"book.as_of is {as_of}, and must be a month with tradelines: {months.spans(found)}."
        )
    return Calendar(found, months.index(as_of) if as_of else found[-1])
