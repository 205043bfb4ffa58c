"""The step that reads the input files into `received`, which holds every row, typed, with its source.

Only the rows of a new or changed file are read. The head of every file is, so that the columns and the notes are those
of a run from nothing.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated

from pydantic import BaseModel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cardrisk import progress
from cardrisk.config import Config
from cardrisk.errors import ConfigError, did_you_mean, from_tasks
from cardrisk.estimation.formula import variables
from cardrisk.ingest.tradelines import charge_offs, remote
from cardrisk.ingest.tradelines.accounts import account_counts, read_accounts, with_accounts
from cardrisk.ingest.tradelines.metro2 import across
from cardrisk.ingest.tradelines.metro2.reader import TRAILER
from cardrisk.ingest.tradelines.read import read_tradelines
from cardrisk.ingest.tradelines.scans import open_source, plan_scan
from cardrisk.ingest.tradelines.schema import COLUMNS, SOURCE_ID, STATUS, match_key, snake_case
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.sources import Source, account_sources, content_hashes, list_sources
from cardrisk.panels.drivers import DRIVERS
from cardrisk.results.products import Product
from cardrisk.runtime.code import code_version
from cardrisk.runtime.state import digest
from cardrisk.runtime.tables.store import Rows
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import Service, Setting, watched
from cardrisk.stages.workspace import Workspace

UNDATED = "undated"


Reading = Annotated[TradelineSettings, Setting("tradelines", without={"max_bad_share"})]
#: It is started only if a file must be read.
Spark = Annotated[Callable[[], SparkSession], Service(lambda call: lambda: call.work.spark)]


@dataclass(frozen=True)
class Inputs:
    #: Each is signed by what it holds.
    sources: list[Source]
    #: A digest of the code and the settings that decide how a source is read and sorted.
    reading: str
    #: The columns beyond the standard ones that the config names.
    further: list[str]
    #: Those of `schema.LENIENT` that the config does not keep as further columns.
    lenient: list[str]
    #: A macro series keeps its name, though the file happens to have a lenient column of the same.
    shadowed: list[str]
    #: The sources of `tradelines.accounts`.
    accounts: list[Source]


@watched
def inputs(work: Workspace) -> Inputs:
    config, settings = work.config, work.tradeline_settings
    monthly = list_sources(settings)
    signed = _signed(work, [*monthly, *account_sources(settings)])
    sources, accounts = signed[: len(monthly)], signed[len(monthly) :]
    further = config.extra_columns()
    lenient = settings.lenient_columns(further)
    shadowed = sorted(set(lenient) & set(config.macro) - settings.mapped)
    written = settings.model_dump(exclude={"max_bad_share"})
    # Which months a payment history fills depends on all the files.
    written["metro2"] |= {
        "key": str(settings.metro2.key()),
        "files": settings.metro2.history and [source.id for source in sources],
    }
    # An account's facts are in all its months.
    written["account_files"] = [source.id for source in accounts]
    storage = config.storage.model_dump(exclude={"retention_days"})
    return Inputs(
        sources,
        digest(code_version(), written, further, shadowed, storage),
        further,
        lenient,
        shadowed,
        accounts,
    )


def _signed(work: Workspace, sources: list[Source]) -> list[Source]:
    """Local ones are hashed only if they were touched since last time."""
    known = work.state.hashes
    local = {source.signature: source for source in sources if source.signature}
    known |= content_hashes({stamp: source for stamp, source in local.items() if stamp not in known})
    work.state.hashes = {stamp: known[stamp] for stamp in local}
    return [
        replace(s, signature=known[s.signature] if s.signature else remote.signature(work.spark, s))
        for s in sources
    ]


def check_columns(config: Config, settings: TradelineSettings, steps: Collection[str]) -> None:
    """Name a wrong column from the files' headers, before they are hashed and before an engine starts."""
    further = config.extra_columns()
    fitted = [m for name, m in config.models if name in steps and getattr(m, "enabled", True)]
    named = {name for model in fitted for formula in model.formulas() for name in variables(formula)}
    lacking = set() if config.registry.use else named & set(further)
    tables = [(source, settings) for source in list_sources(settings)]
    tables += [(source, settings.of_accounts()) for source in account_sources(settings)]
    maps: list[Mapping[str, object]] = [settings.columns, *settings.wide.values()]
    maps += [settings.accounts.columns] if settings.accounts else []
    standard = {
        match_key(snake_case(given)): "days_past_due" if name == STATUS else name
        for columns in maps
        for name, given in columns.items()
        if isinstance(given, str)
    } | {match_key(snake_case(name)): snake_case(name) for name in settings.extra}
    hints = {
        name: f"The column '{name}' is read as '{ours}': write that in the formula."
        for name in sorted(lacking)
        if (ours := standard.get(match_key(snake_case(name)), name)) != name
    }
    for source, reading in tables:
        if not source.is_file:
            return
        extract = open_source(source, reading)
        lacking -= set(plan_scan(source, extract, reading, further).found.positions)
        if not lacking:
            for hint in hints.values():
                progress.warn(
                    f"{hint} Under its source name it is a further column, and gets none of the checks."
                )
            return
    if (name := min(lacking)) in hints:
        raise ConfigError(f"A model's formula names '{name}'. {hints[name]}")
    raise ConfigError(
        f"A model's formula names '{name}', which is no column of the tradelines, driver or macro series."
        + did_you_mean(name, [*map(snake_case, extract.columns), *COLUMNS, *DRIVERS, *config.macro])
    )


def month_key(as_of: date | None) -> str:
    return as_of.isoformat() if as_of else UNDATED


class SourceRows(BaseModel):
    name: str
    #: By month.
    rows: dict[str, int] = {}


class Received(Product):
    reading: str = ""
    lenient: list[str] = []
    #: By the id of each source.
    sources: dict[str, SourceRows] = {}
    #: The names of those that this run had to read.
    read: list[str] = []
    #: The id of each source of the account table, by its name.
    accounts: dict[str, str] = {}


@step("ingest", "Read tradelines")
def load(inputs: Inputs, settings: Reading, spark: Spark, out: Outputs) -> Received:
    def read(but: Collection[str]) -> DataFrame:
        rows = read_tradelines(spark, sources, settings, inputs.further, {int(key) for key in but})
        rows = rows if accounts is None else with_accounts(rows, accounts, settings)
        return charge_offs.dated(rows).drop(*inputs.shadowed)

    accounts = None
    if inputs.accounts:
        with from_tasks():
            accounts = out.table(
                "received_accounts", read_accounts(spark, inputs.accounts, settings, inputs.further)
            )
    sources, last = inputs.sources, Received(**out.previous.facts)
    wanted = {str(source.id): source for source in sources}
    held = last.sources if last.reading == inputs.reading else {}
    kept = {key: entry for key, entry in held.items() if key in wanted}
    # What changed since the last run is said on the terminal alone, since a run from nothing would not note it.
    if gone := sorted({entry.name for entry in last.sources.values()} - {source.name for source in sources}):
        progress.warn(f"{', '.join(gone)} is no longer among the input files, so its rows are taken out.")
    rows = read(but=kept)
    if kept and rows.dtypes != out.previous_table("received").dtypes:
        progress.finished("Input files", "their columns have changed, so all are read again")
        kept, rows = {}, read(but=())
    fresh = [source for key, source in wanted.items() if key not in kept]
    changed = [int(key) for key in {*held, *wanted} if key not in kept]
    outdated = Rows(SOURCE_ID, changed, are_new=held == kept)
    with from_tasks():
        received = out.table("received", rows, outdated if kept else None)
    if accounts is not None:
        out.counts(account_counts(accounts, received, out.location("received_accounts")))
    if across.is_metro2(received):
        across.check_trailers(received)
    described, names = kept | _describe(received, fresh), [source.name for source in fresh]
    return Received(
        reading=inputs.reading,
        lenient=inputs.lenient,
        sources=described,
        read=names,
        accounts={source.name: str(source.id) for source in inputs.accounts},
    )


def _describe(received: DataFrame, sources: list[Source]) -> dict[str, SourceRows]:
    described = {str(source.id): SourceRows(name=source.name) for source in sources}
    rows = received.where(
        F.col(SOURCE_ID).isin([s.id for s in sources]) & ~F.col("reason").eqNullSafe(TRAILER)
    )
    for source_id, as_of, count in rows.groupBy(SOURCE_ID, "as_of").count().collect():
        described[str(source_id)].rows[month_key(as_of)] = count
    return described
