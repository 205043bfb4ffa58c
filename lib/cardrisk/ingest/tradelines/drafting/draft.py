"""A first config for a data file, from its columns and a sample of its values. Needs no Spark."""

import os
from collections.abc import Iterator
from pathlib import Path

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.ingest.files.dates import read_date
from cardrisk.ingest.files.delimited import GUESSED_ENCODING
from cardrisk.ingest.files.parsing import AmbiguousError
from cardrisk.ingest.tradelines.aliases import ALIASES
from cardrisk.ingest.tradelines.dialect import NoHeaderError
from cardrisk.ingest.tradelines.drafting import questions, statuses
from cardrisk.ingest.tradelines.drafting.evidence import Sample
from cardrisk.ingest.tradelines.drafting.questions import quoted
from cardrisk.ingest.tradelines.drafting.table import Table
from cardrisk.ingest.tradelines.metro2.reader import header_of
from cardrisk.ingest.tradelines.reading import date_style
from cardrisk.ingest.tradelines.scans import open_source
from cardrisk.ingest.tradelines.schema import COLUMNS, LENIENT, MONTHLY, REQUIRED, STATUS
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.shapes import history
from cardrisk.ingest.tradelines.shapes.derived import Shape
from cardrisk.ingest.tradelines.shapes.find import find_shape
from cardrisk.ingest.tradelines.sources import Source, list_sources
from cardrisk.settings import is_uri

#: In order of preference.
_PERIODS = (6, 3, 1, 2, 4, 12)
#: A back-test needs a few periods to fit on and one to test on.
_ENOUGH_PERIODS = 4
_OTHER_WAYS = {
    "account_id": "A key in parts is [BANK, NUMBER].",
    "as_of": "A date in parts is [YEAR, MONTH].",
    "days_past_due": "Or map status, or the flags defaulted and paid_off.",
}


def write_draft(file: str, output: Path, sheet: str | None = None) -> None:
    text = draft(file, output.resolve().parent, sheet)
    try:
        with output.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise ConfigError(f"{output} exists already. Give --output another name.") from None
    except OSError as error:
        raise ConfigError(f"Cannot write {output}: {error.strerror}. Give --output another path.") from None


def draft(file: str, folder: Path | None = None, sheet: str | None = None) -> str:
    """YAML to be saved in `folder`; with no folder, it works from anywhere."""
    if is_uri(file):
        raise DataError(
            "cardrisk init reads local files. Copy one here, then edit tradelines.path in the draft."
        )
    settings = TradelineSettings(path=file, sheet=sheet)
    sources, shown = list_sources(settings), _shown(Path(str(settings.path)), folder)
    try:
        found, seen = (
            _of_metro2(sources) if sources[0].format == "metro2" else _of_tables(sources, settings, folder)
        )
    except NoHeaderError as error:
        found, seen = list(questions.layout(error.fields)), set()
    tradelines = [f"path: {quoted(shown)}", *([f"sheet: {quoted(sheet)}"] if sheet else []), *found]
    lines = [
        "# Drafted by `cardrisk init`. Check the columns, then: cardrisk run THIS_FILE",
        "output: out  # Relative paths start at this file's folder.",
        "",
        "tradelines:",
        *(f"  {line}" for line in tradelines),
        "",
        "panel:",
        f"  {_step_months(seen)}",
    ]
    return "\n".join(lines) + "\n"


def _shown(path: Path, folder: Path | None) -> str:
    return os.path.relpath(path, folder) if folder and path.is_relative_to(folder) else str(path)


def _of_metro2(sources: list[Source]) -> tuple[list[str], set[int]]:
    """The lines under `tradelines`, and the reporting months."""
    lines = [
        "format: metro2  # Cards are kept, and other accounts are counted.",
        "# metro2:",
        "#   history: true  # Fills months that have no file from the payment history.",
        "#   key_variable: CARDRISK_KEY  # Links a consumer's cards, by a hash with the secret in this variable.",
    ]
    return lines, {header_of(source.file).month or 0 for source in sources if source.format == "metro2"} - {0}


def _of_tables(
    sources: list[Source], settings: TradelineSettings, folder: Path | None
) -> tuple[list[str], set[int]]:
    tables = {source.name: Table.of(_shape(source, settings)) for source in sources}
    apart = _account_table(sources, tables)
    accounts = tables.pop(apart.name) if apart else None
    samples = {name: table.sample for name, table in tables.items()}
    first, values = next(iter(tables.values())), dict[str, list[str]]()
    for name, column in first.chosen.items():
        values[name] = [text for sample in samples.values() for text in sample.get(column, [])]
    facts = _facts(accounts, first) if accounts else {}
    lines = [
        *_encoding({table.shape.extract.encoding for table in tables.values()}),
        *([] if sources[0].reader.epoch else questions.spellings(samples, first.chosen, settings)),
        *(["format: fr_y14m  # Schedule D.1, whose items need no mapping."] if first.is_schedule else []),
        *([] if first.is_schedule else _columns(first, set(facts), _is_per_issuer(values))),
        *questions.meanings(values),
        *statuses.lines(values, first.chosen.get("days_past_due", "")),
    ]
    if first.history:
        strings = [text for sample in samples.values() for text in sample.get(first.history.column, [])]
        lines += statuses.history_lines(first.history, strings)
    if apart and accounts:
        lines += [
            "accounts:  # This table has a row for each account, and is joined to the monthly rows.",
            f"  path: {quoted(_shown(Path(apart.location), folder))}",
            "  columns:",
            *(f"    {name}: {quoted(column)}" for name, column in facts.items()),
            *(f"    {line}" for line in _guesses(accounts.guessed, {*facts, *first.chosen, *MONTHLY})),
        ]
    unused = [*first.unused, *(accounts.unused if accounts else [])]
    if unused and not first.is_schedule:
        lines += [
            "# Columns that are not read. Keep those that a formula needs:",
            f"# extra: [{', '.join(map(quoted, dict.fromkeys(unused)))}]",
        ]
    dates = {name: columns[0] for name, columns in first.guessed.items() if name == "as_of"}
    seen = _months(list(samples.values()), dates | first.chosen, settings)
    if first.history:
        longest = max(len(history.split(text, first.history.width) or ()) for text in set(strings))
        seen |= {month - back for month in seen for back in range(longest)}
    return lines, seen


def _account_table(sources: list[Source], tables: dict[str, Table]) -> Source | None:
    """The one table that has a row for each account, and lacks the lateness or the months that the others have."""
    most = max(table.monthliness for table in tables.values())
    apart = [source for source in sources if tables[source.name].monthliness < most]
    if len(apart) != 1 or apart[0].member:
        return None
    table = tables[apart[0].name]
    keys = table.sample[table.key] if table.key and "days_past_due" not in table.chosen else []
    return apart[0] if keys and len(set(keys)) > 0.5 * len(keys) else None


def _facts(accounts: Table, monthly: Table) -> dict[str, str]:
    """The account table's key, and the columns that only it gives."""
    own = {
        name: columns[0]
        for name, columns in accounts.found.items()
        if name not in (*MONTHLY, *monthly.chosen)
    }
    return {"account_id": str(accounts.key)} | own


def _shape(source: Source, settings: TradelineSettings) -> Shape:
    extract = open_source(source, settings, [alias for aliases in ALIASES.values() for alias in aliases])
    return find_shape(extract, settings)


def _is_per_issuer(values: dict[str, list[str]]) -> bool:
    """Whether two issuers give an account the same number in the same month."""
    rows = set(zip(*(values.get(name, []) for name in ("account_id", "as_of", "issuer")), strict=False))
    return len({row[:2] for row in rows}) < len(rows)


def _encoding(encodings: set[str]) -> Iterator[str]:
    if GUESSED_ENCODING in encodings:
        yield "# The text is not UTF-8, and is read as Windows-1252 unless you name its code page:"
        yield f"# encoding: {GUESSED_ENCODING}"


def _guesses(guessed: dict[str, list[str]], settled: set[str]) -> Iterator[str]:
    for name, (first, *others) in guessed.items():
        if name not in settled:
            rest = "".join(f", or {quoted(other)}" for other in others)
            yield f"# {name}: {quoted(first)}  # DECIDE: a guess from its name{rest}. Uncomment it if it is right."


def _columns(table: Table, joined: set[str], is_per_issuer: bool) -> Iterator[str]:
    """`joined` are those that an account table gives."""
    found, known, guessed = table.found, {*table.chosen, *(joined - {"account_id"})}, table.guessed
    yield "columns:"
    for name, (first, *others) in found.items():
        if name == "account_id" and is_per_issuer:
            yield f"  {name}: [{quoted(found['issuer'][0])}, {quoted(first)}]  # Issuers share numbers."
        else:
            also = f"  # or {', '.join(map(quoted, others))}" if others else ""
            yield f"  {name}: {quoted(first)}" + (
                f"  # DECIDE: {table.doubts[name]}" if name in table.doubts else also
            )
    known |= {"days_past_due"} if known & {STATUS, "defaulted"} or table.history else set()
    # Beside days past due a status needs codes, and a flag may well say whether the account ever defaults.
    beside = {STATUS, "defaulted"} if "days_past_due" in (*known, *guessed) else set()
    yield from (f"  {line}" for line in _guesses(guessed, known | beside))
    if STATUS in beside - known and STATUS in guessed:
        yield f"  # DECIDE: if {quoted(guessed[STATUS][0])} marks charge-offs or closures, map it as status."
    named = {*known, *guessed}
    for name in (name for name in REQUIRED if name not in named):
        yield f"  # {name}: COLUMN  # DECIDE: required, and not recognised. {_OTHER_WAYS[name]}"
    if "balance" not in named:
        yield "  # balance: COLUMN  # DECIDE: not recognised, and without it no loss is projected."
    if absent := [
        name for name in (*COLUMNS, *LENIENT, "paid_off") if name not in (*named, *REQUIRED, "balance")
    ]:
        yield f"  # Optional, and not recognised: {', '.join(absent)}"
    if "as_of" not in known:
        yield "# If a row holds several months, give each month's columns in place of as_of:"
        yield "# wide:"
        yield "#   2024-01: {days_past_due: COLUMN, balance: COLUMN}"
    elif "as_of" not in found:
        yield "# The month comes from the year and month, or from each file's name."


def _months(samples: list[Sample], chosen: dict[str, str], settings: TradelineSettings) -> set[int]:
    """The reporting months in the samples; none while their reading is undecided."""
    found: set[int] = set()
    dated = [column for name, column in chosen.items() if COLUMNS.get(name) in ("date", "timestamp")]
    for sample in samples if "as_of" in chosen else []:
        others = [values for column, values in sample.items() if column not in chosen.values()]
        try:
            style = date_style([sample.get(column, []) for column in dated], settings, "", others)
        except AmbiguousError:
            return set()
        dates = (read_date(text, style) for text in set(sample.get(chosen["as_of"], [])))
        found |= {months.index(day) for day in dates if day and 1900 <= day.year < 2200}
    return found


def _step_months(seen: set[int]) -> str:
    periods = {gap: sum(month % gap == 0 and month + gap in seen for month in seen) for gap in _PERIODS}
    if not any(periods.values()):
        why = (
            f"The sample has only {months.spans(seen)}" if seen else "The reporting months are not known yet"
        )
        return f"step_months: 1  # {why}. The data must hold two months this far apart."
    best = max(_PERIODS, key=lambda gap: min(periods[gap], _ENOUGH_PERIODS))
    span = f"{months.label(min(seen))} to {months.label(max(seen))}"
    return f"step_months: {best}  # Months between snapshots. The sample runs from {span}."
