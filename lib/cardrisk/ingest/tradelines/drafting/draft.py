"""A first config for a data file, from its columns and a sample of its values. Needs no Spark."""

import os
from collections.abc import Iterator
from pathlib import Path

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.ingest.files.dates import read_date
from cardrisk.ingest.files.delimited import GUESSED_ENCODING
from cardrisk.ingest.files.parsing import AmbiguousError, detect_dates
from cardrisk.ingest.tradelines.aliases import ALIASES, candidates, guesses
from cardrisk.ingest.tradelines.dialect import NoHeaderError
from cardrisk.ingest.tradelines.drafting import questions
from cardrisk.ingest.tradelines.drafting.questions import Sample, quoted
from cardrisk.ingest.tradelines.metro2.reader import header_of
from cardrisk.ingest.tradelines.scans import open_source
from cardrisk.ingest.tradelines.schema import COLUMNS, EVENTS, LENIENT, REQUIRED, STATUS
from cardrisk.ingest.tradelines.settings import TradelineSettings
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
    sources, path = list_sources(settings), Path(str(settings.path))
    shown = os.path.relpath(path, folder) if folder and path.is_relative_to(folder) else str(path)
    try:
        found, seen = _of_metro2(sources) if sources[0].format == "metro2" else _of_tables(sources, settings)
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


def _of_metro2(sources: list[Source]) -> tuple[list[str], set[int]]:
    """The lines under `tradelines`, and the reporting months."""
    lines = [
        "format: metro2  # Cards are kept, and other accounts are counted.",
        "# metro2:",
        "#   history: true  # Fills months that have no file from the payment history.",
        "#   key_variable: CARDRISK_KEY  # Links a consumer's cards, by a hash with the secret in this variable.",
    ]
    return lines, {header_of(source.file).month or 0 for source in sources if source.format == "metro2"} - {0}


def _of_tables(sources: list[Source], settings: TradelineSettings) -> tuple[list[str], set[int]]:
    shapes = {source.name: _shape(source, settings) for source in sources}
    samples = {name: _sample(shape) for name, shape in shapes.items()}
    shape = shapes[sources[0].name]
    is_schedule = "account_id" in shape.assigned
    found = {} if is_schedule else _candidates(shape)
    chosen = {name: _key(name) for name in shape.assigned} | {
        name: columns[0] for name, columns in found.items()
    }
    values = {
        name: [v for each in samples.values() for v in each.get(column, [])]
        for name, column in chosen.items()
    }
    guessed = guesses(unused := _unused(shape, chosen))
    lines = [
        *_encoding({each.extract.encoding for each in shapes.values()}),
        *([] if sources[0].reader.epoch else questions.spellings(samples, chosen, settings)),
        *(["format: fr_y14m  # Schedule D.1, whose items need no mapping."] if is_schedule else []),
        *([] if is_schedule else _columns(found, set(chosen), _is_per_issuer(values), guessed)),
        *questions.meanings(values),
    ]
    if unused and not is_schedule:
        lines += [
            "# Columns that are not read. Keep those that a formula needs:",
            f"# extra: [{', '.join(map(quoted, unused))}]",
        ]
    dates = {name: columns[0] for name, columns in guessed.items() if name == "as_of"}
    return lines, _months(list(samples.values()), dates | chosen, settings)


def _shape(source: Source, settings: TradelineSettings) -> Shape:
    extract = open_source(source, settings, [alias for aliases in ALIASES.values() for alias in aliases])
    return find_shape(extract, settings)


def _key(name: str) -> str:
    """Stands in a sample for a tradeline column that needs no mapping."""
    return f"\n{name}"


def _sample(shape: Shape) -> Sample:
    sample = shape.extract.sample(range(len(shape.extract.columns)))
    named = {column: values for column, values in zip(shape.extract.columns, sample, strict=True) if column}
    return named | {_key(name): sample[at] for name, at in shape.assigned.items()}


def _candidates(shape: Shape) -> dict[str, list[str]]:
    found = candidates(shape.extract.columns)
    unused = {"as_of", "days_past_due"} & set(shape.assigned)
    if "days_past_due" in found or STATUS in found:
        # Beside days past due, a flag may well say whether the account ever defaults.
        unused |= {*EVENTS, *([STATUS] if "days_past_due" in found else [])}
    return {name: columns for name, columns in found.items() if name not in unused}


def _is_per_issuer(values: dict[str, list[str]]) -> bool:
    """Whether two issuers give an account the same number in the same month."""
    rows = set(zip(*(values.get(name, []) for name in ("account_id", "as_of", "issuer")), strict=False))
    return len({row[:2] for row in rows}) < len(rows)


def _encoding(encodings: set[str]) -> Iterator[str]:
    if GUESSED_ENCODING in encodings:
        yield "# The text is not UTF-8, and is read as Windows-1252 unless you name its code page:"
        yield f"# encoding: {GUESSED_ENCODING}"


def _columns(
    found: dict[str, list[str]], known: set[str], is_per_issuer: bool, guessed: dict[str, list[str]]
) -> Iterator[str]:
    yield "columns:"
    for name, (first, *others) in found.items():
        if name == "account_id" and is_per_issuer:
            yield f"  {name}: [{quoted(found['issuer'][0])}, {quoted(first)}]  # Issuers share numbers."
        else:
            yield f"  {name}: {quoted(first)}" + (
                f"  # or {', '.join(map(quoted, others))}" if others else ""
            )
    known |= {"days_past_due"} if known & {STATUS, "defaulted"} else set()
    # Beside days past due a status needs codes for its endings, so it is not guessed.
    settled = known | ({STATUS} if "days_past_due" in (*known, *guessed) else set())
    guessed = {name: columns for name, columns in guessed.items() if name not in settled}
    for name, (first, *others) in guessed.items():
        rest = "".join(f", or {quoted(other)}" for other in others)
        yield f"  # {name}: {quoted(first)}  # DECIDE: a guess from its name{rest}. Uncomment it if it is right."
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


def _unused(shape: Shape, chosen: dict[str, str]) -> list[str]:
    used = {*shape.assigned.values(), *(at for column in shape.derived for at in column.inputs)}
    columns = [column for at, column in enumerate(shape.extract.columns) if column and at not in used]
    return [column for column in columns if column not in chosen.values()]


def _months(samples: list[Sample], chosen: dict[str, str], settings: TradelineSettings) -> set[int]:
    """The reporting months in the samples; none while their reading is undecided."""
    found: set[int] = set()
    dated = [column for name, column in chosen.items() if COLUMNS.get(name) in ("date", "timestamp")]
    for sample in samples if "as_of" in chosen else []:
        others = [values for column, values in sample.items() if column not in chosen.values()]
        try:
            style = detect_dates(
                [sample.get(column, []) for column in dated], settings, "tradelines", "", others
            )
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
