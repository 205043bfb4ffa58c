"""Steps that bring data in.

`received` holds every input row, typed, with its source. `tradelines` and `quarantine` are sorted out of
it. So a new or changed file is the only one read, and only the months that it touches are sorted again.
"""

import logging
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from datetime import date
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError, DataError, did_you_mean, from_tasks
from cardrisk.estimation.formula import variables
from cardrisk.frames import among, joined
from cardrisk.ingest.tradelines import cells, remote
from cardrisk.ingest.tradelines.duplicates import DUPLICATE, JOINT, SUPERSEDED, repeated_keys, resolve_repeats
from cardrisk.ingest.tradelines.metro2 import across
from cardrisk.ingest.tradelines.metro2.reader import DELETED, TRAILER
from cardrisk.ingest.tradelines.read import read_tradelines
from cardrisk.ingest.tradelines.rules import EXCLUDED, UNKNOWN
from cardrisk.ingest.tradelines.scans import open_source, plan_scan
from cardrisk.ingest.tradelines.schema import COLUMNS, FROM_HISTORY, KEY, NOTES, RANK, SOURCE_ID, snake_case
from cardrisk.ingest.tradelines.sources import Source, content_hashes, list_sources
from cardrisk.panels.drivers import DRIVERS
from cardrisk.runtime.code import code_version
from cardrisk.runtime.ledger import digest
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.runtime.tables.store import Rows
from cardrisk.stages.workspace import Outputs, Step, Workspace

log = logging.getLogger(__name__)

ACCEPTED, QUARANTINED = "accepted", "quarantined"
ACTIONS = {ACCEPTED: ACCEPTED, DUPLICATE: "duplicate", SUPERSEDED: "duplicate", EXCLUDED: "excluded"}
ACTIONS |= {JOINT: "duplicate"} | dict.fromkeys((*UNKNOWN.values(), DELETED), "excluded")
UNDATED = "undated"


def _sources(work: Workspace) -> list[Source]:
    """The sources, signed by what they hold. Local ones are hashed only if they were touched since last time."""
    sources, known = list_sources(work.tradeline_settings), work.ledger.hashes
    local = {source.signature: source for source in sources if source.signature}
    known |= content_hashes({stamp: source for stamp, source in local.items() if stamp not in known})
    work.ledger.hashes = {stamp: known[stamp] for stamp in local}
    return [
        replace(s, signature=known[s.signature] if s.signature else remote.signature(work.spark, s))
        for s in sources
    ]


def lenient_columns(work: Workspace) -> list[str]:
    """Those of `schema.LENIENT` that the config does not keep as further columns."""
    return work.tradeline_settings.lenient_columns(work.config.extra_columns())


def _shadowed(work: Workspace) -> list[str]:
    """A macro series keeps its name, though the file happens to have a lenient column of the same."""
    return sorted(set(lenient_columns(work)) & set(work.config.macro) - work.tradeline_settings.mapped)


def _reading(work: Workspace) -> str:
    """The code and settings that decide how a source is read and sorted."""
    settings = work.tradeline_settings.model_dump(exclude={"max_bad_share"})
    metro2 = work.tradeline_settings.metro2
    # Which months a payment history fills depends on all the files.
    settings["metro2"] |= {
        "key": str(metro2.key()),
        "files": metro2.history and [s.id for s in _sources(work)],
    }
    return digest(
        code_version(),
        settings,
        work.config.extra_columns(),
        _shadowed(work),
        work.config.storage.model_dump(exclude={"retention_days"}),
    )


def check_columns(work: Workspace, steps: Collection[str]) -> None:
    """Name a wrong column from the files' headers, before they are hashed and before an engine starts."""
    settings, further = work.tradeline_settings, work.config.extra_columns()
    fitted = [m for name, m in work.config.models if name in steps and getattr(m, "enabled", True)]
    named = {name for model in fitted for formula in model.formulas() for name in variables(formula)}
    lacking = set() if work.config.registry.use else named & set(further)
    for source in list_sources(settings):
        if not source.is_file:
            return
        extract = open_source(source, settings)
        lacking -= set(plan_scan(source, extract, settings, further).found.positions)
        if not lacking:
            return
    name = min(lacking)
    raise ConfigError(
        f"A model's formula names '{name}', which is no column of the tradelines, driver or macro series."
        + did_you_mean(name, [*map(snake_case, extract.columns), *COLUMNS, *DRIVERS, *work.config.macro])
    )


def _read(work: Workspace, sources: list[Source]) -> DataFrame:
    rows = read_tradelines(lambda: work.spark, sources, work.tradeline_settings, work.config.extra_columns())
    return rows.drop(*_shadowed(work))


def _month_key(as_of: date | None) -> str:
    return as_of.isoformat() if as_of else UNDATED


def load(work: Workspace, out: Outputs) -> None:
    sources = _sources(work)
    wanted = {str(source.id): source for source in sources}
    held = out.previous.facts["sources"] if out.previous.facts.get("reading") == _reading(work) else {}
    kept = {key: entry for key, entry in held.items() if key in wanted}
    fresh = [source for key, source in wanted.items() if key not in kept]
    if gone := sorted({entry["name"] for entry in held.values()} - {source.name for source in sources}):
        log.warning("%s is no longer among the input files, so its rows are taken out.", ", ".join(gone))
    rows = _read(work, fresh) if fresh else work.tables.read("received").limit(0)
    if kept and rows.dtypes != work.tables.read("received").dtypes:
        log.info("The new files have other columns than the old ones, so all files were read again.")
        kept, fresh, rows = {}, sources, _read(work, sources)
    # What was noted about a file holds for as long as its rows are in use.
    names = [entry["name"] for entry in kept.values()]
    out.record.notes += [note for note in out.previous.notes if any(name in note[1] for name in names)]
    outdated = Rows(SOURCE_ID, [int(key) for key in {*held, *wanted} if key not in kept])
    with from_tasks():
        received = out.table("received", rows, outdated if kept else None)
    if across.is_metro2(received):
        across.check_trailers(received.where(F.col(SOURCE_ID).isin([source.id for source in fresh])))
    out.record.facts = {"reading": _reading(work), "sources": kept | _describe(received, fresh)}
    out.record.facts["read"] = [source.name for source in fresh]


def _describe(received: DataFrame, sources: list[Source]) -> dict[str, Any]:
    """Each source's name and its rows per month."""
    described: dict[str, Any] = {str(s.id): {"name": s.name, "rows": {}} for s in sources}
    rows = received.where(
        F.col(SOURCE_ID).isin([s.id for s in sources]) & ~F.col("reason").eqNullSafe(TRAILER)
    )
    for source_id, as_of, count in rows.groupBy(SOURCE_ID, "as_of").count().collect():
        described[str(source_id)]["rows"][_month_key(as_of)] = count
    return described


def sort_out(work: Workspace, out: Outputs) -> None:
    loaded, received = work.results.facts("load"), work.tables.read("received").drop(SOURCE_ID)
    origins: dict[str, list[str]] = {}
    for key, entry in sorted(loaded["sources"].items()):
        for month in entry["rows"]:
            origins.setdefault(month, []).append(key)
    layout = digest(loaded["reading"], received.dtypes)
    if across.is_metro2(received):
        # A new number or a deletion reaches back into every earlier month.
        layout, received = digest(layout, origins), across.followed(received)
    held = out.previous.facts["months"] if out.previous.facts.get("layout") == layout else {}
    kept = {month: entry for month, entry in held.items() if entry["origins"] == origins.get(month)}
    changed = [None if m == UNDATED else date.fromisoformat(m) for m in {*held, *origins} if m not in kept]
    replacing = Rows("as_of", changed) if kept else None
    rows = received.where(F.expr(replacing.predicate)) if replacing else received
    good = rows.where(F.col("reason").isNull())
    with materialised(repeated_keys(good)) as keys:
        accepted, set_aside = good, rows.where(F.col("reason").isNotNull())
        if not keys.isEmpty():
            repeats = resolve_repeats(among(good, keys.select(*KEY)), lenient_columns(work))
            marked = joined(good, keys.select(*KEY, F.lit(True).alias("_repeated")), KEY, outer=True)
            accepted = marked.where(F.isnull("_repeated")).select(*good.columns)
            accepted = accepted.unionByName(repeats.where(F.col("reason").isNull()))
            set_aside = set_aside.unionByName(repeats.where(F.col("reason").isNotNull()))
        fresh = {
            month: {"origins": ids, "rows": {}, "notes": {}}
            for month, ids in origins.items()
            if month not in kept
        }
        tallied = _tallied(fresh, accepted, set_aside)
        totals = _summed(kept | tallied, "rows")
        bad = set_aside.where(~F.col("reason").isin(list(ACTIONS))).drop(NOTES, RANK)
        _stop_if_too_bad(work, totals, out.table("quarantine", bad, replacing))
        out.table("tradelines", accepted.drop("reason", "raw", NOTES, RANK), replacing)
    _reconcile(out, totals, sum(sum(entry["rows"].values()) for entry in loaded["sources"].values()))
    if FROM_HISTORY in received.columns:
        _count_history(out, work.tables.read("tradelines"))
    _count_notes(out, _summed(kept | tallied, "notes"))
    out.record.content = digest(layout, origins)
    out.record.facts = {"layout": layout, "months": kept | tallied, "sorted": sorted(tallied)}


def _tallied(entries: dict[str, Any], accepted: DataFrame, set_aside: DataFrame) -> dict[str, Any]:
    fates = accepted.select("as_of", F.lit(ACCEPTED).alias("reason"), NOTES).union(
        set_aside.select("as_of", "reason", F.lit(""))
    )
    for as_of, reason, notes, count in fates.groupBy("as_of", "reason", NOTES).count().collect():
        entry = entries[_month_key(as_of)]
        entry["rows"][reason] = entry["rows"].get(reason, 0) + count
        for note in filter(None, notes.split(";")):
            entry["notes"][note] = entry["notes"].get(note, 0) + count
    return entries


def _summed(entries: dict[str, Any], key: str) -> Counter[str]:
    return sum((Counter(entry[key]) for entry in entries.values()), Counter[str]())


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


def _stop_if_too_bad(work: Workspace, totals: Counter[str], quarantine: DataFrame) -> None:
    bad, allowed = _bad(totals), work.tradeline_settings.max_bad_share
    if bad.total() > allowed * totals.total():
        lines = [
            f"  {rows:,} rows: {reason}. {_example(quarantine, reason)}{_remedy(reason)}"
            for reason, rows in bad.most_common(3)
        ]
        raise DataError(
            f"{bad.total():,} of {totals.total():,} rows are bad, above tradelines.max_bad_share ({allowed:g}).\n"
            + "\n".join(lines)
            + f"\nAll are in {work.tables.location('quarantine')}. Fix the data or its settings, or raise the limit."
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
    if fault in ("unreadable", "negative", "unknown"):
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
            "%s of %s input rows are in quarantine, and in no result. The commonest reason is: %s.%s",
            *(f"{bad.total():,}", f"{received:,}", reason, _remedy(reason)),
        )
    for name, reason in UNKNOWN.items():
        if totals[reason]:
            log.warning(
                "%s is unknown in %s rows. They count as not reported, so their balances are in no forecast.",
                *(name, f"{totals[reason]:,}"),
            )


def all_months(work: Workspace) -> list[int]:
    """The indices of the months that have tradelines."""
    entries = work.results.facts("tradelines")["months"]
    return sorted(months.index(month) for month, entry in entries.items() if ACCEPTED in entry["rows"])


def book_month(work: Workspace) -> int:
    found, asked = all_months(work), work.config.book.as_of
    if asked and months.index(asked) not in found:
        raise ConfigError(
            f"book.as_of is {asked}, and must be a month with tradelines: {months.spans(found)}."
        )
    return months.index(asked) if asked else found[-1]


def reported_months(work: Workspace) -> list[int]:
    """The months that have tradelines, up to the book's."""
    last = book_month(work)
    return [month for month in all_months(work) if month <= last]


def accepted_tradelines(work: Workspace, last_month: int | None = None) -> DataFrame:
    """Up to a month, by default the book's."""
    return work.tables.read("tradelines").where(F.col("as_of") <= months.end(last_month or book_month(work)))


STEPS = (
    Step("load", "ingest", "Read tradelines", (), lambda w: (_reading(w), _sources(w)), load),
    Step(
        "tradelines",
        "ingest",
        "Sort out duplicates and bad rows",
        ("load",),
        lambda w: w.tradeline_settings.max_bad_share,
        sort_out,
    ),
)
