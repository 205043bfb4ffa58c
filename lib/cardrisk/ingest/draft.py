"""A first config for a data file, from its columns and a sample of its values. Needs no Spark."""

import json
import os
from collections.abc import Iterator
from pathlib import Path

from cardrisk import months
from cardrisk.errors import ConfigError, DataError
from cardrisk.ingest import dialect, parquet_samples
from cardrisk.ingest.aliases import ALIASES, candidates
from cardrisk.ingest.date_text import read_date
from cardrisk.ingest.parsing import AmbiguousError, detect_dates, detect_decimal
from cardrisk.ingest.schema import COLUMNS, REQUIRED, STATUS
from cardrisk.ingest.settings import TradelineSettings
from cardrisk.ingest.sources import Source, list_sources
from cardrisk.ingest.text_files import GUESSED_ENCODING
from cardrisk.settings import is_uri

Sample = dict[str, list[str]]

#: In order of preference.
_STEPS = (6, 3, 1, 2, 4, 12)
#: A back-test needs a few steps to fit on and one to test on.
_ENOUGH_STEPS = 4
_MAX_CODES = 40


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
    sources = list_sources(settings)
    surveys = [_survey(source, settings) for source in sources]
    samples = [sample for sample, _ in surveys]
    found = candidates(list(samples[0]))
    if "days_past_due" in found:
        found.pop(STATUS, None)
    chosen = {name: columns[0] for name, columns in found.items()}
    path = Path(str(settings.path))
    shown = os.path.relpath(path, folder) if folder and path.is_relative_to(folder) else str(path)
    tradelines = [
        f"path: {_quoted(shown)}",
        *([f"sheet: {_quoted(sheet)}"] if sheet else []),
        *_encoding({encoding for _, encoding in surveys}),
        *_decisions(sources, samples, chosen, settings),
        *_columns(found),
        *_status_codes(samples, chosen),
        *_unused(samples[0], chosen),
    ]
    lines = [
        "# Drafted by `cardrisk init`. Check the columns, then: cardrisk run THIS_FILE",
        "output: out  # Relative paths start at this file's folder.",
        "",
        "tradelines:",
        *(f"  {line}" for line in tradelines),
        "",
        "panel:",
        f"  {_step(_months(samples, chosen, settings))}",
    ]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    """Users' text as a YAML string that stays on its line."""
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)


def _survey(source: Source, settings: TradelineSettings) -> tuple[Sample, str]:
    path = Path(source.location)
    if source.format != "csv":
        return parquet_samples.of_path(path), "utf-8"
    names = [alias for aliases in ALIASES.values() for alias in aliases]
    survey = dialect.of_file(path, settings, names, source.name)
    return dict(zip(survey.dialect.columns, survey.sample, strict=True)), survey.dialect.encoding


def _encoding(encodings: set[str]) -> Iterator[str]:
    if GUESSED_ENCODING in encodings:
        yield "# The text is not UTF-8, and is read as Windows-1252 unless you name its code page:"
        yield f"# encoding: {GUESSED_ENCODING}"


def _decisions(
    sources: list[Source], samples: list[Sample], chosen: dict[str, str], settings: TradelineSettings
) -> Iterator[str]:
    for detect, types in [(detect_dates, ("date", "timestamp")), (detect_decimal, ("double", "int"))]:
        used = [column for name, column in chosen.items() if COLUMNS.get(name) in types]
        try:
            for source, sample in zip(sources, samples, strict=True):
                others = [values for column, values in sample.items() if column not in chosen.values()]
                detect(
                    [sample.get(column, []) for column in used], settings, "tradelines", source.name, others
                )
        except AmbiguousError as error:
            yield f"# DECIDE: {_quoted(error.value)} can be read in two ways. Uncomment one:"
            for choice, meaning in error.choices.items():
                yield f"# {error.setting}: {_quoted(choice)}  # {meaning}"


def _columns(found: dict[str, list[str]]) -> Iterator[str]:
    yield "columns:" if found else "# columns:"
    for name, (first, *others) in found.items():
        yield f"  {name}: {_quoted(first)}" + (f"  # or {', '.join(map(_quoted, others))}" if others else "")
    for name in REQUIRED:
        if name not in found and not (name == "days_past_due" and STATUS in found):
            yield f"  # {name}: COLUMN  # DECIDE: required, and not recognised."
    if "balance" not in found:
        yield "  # balance: COLUMN  # DECIDE: not recognised, and without it no loss is projected."
    if absent := [name for name in COLUMNS if name not in (*found, *REQUIRED, "balance")]:
        yield f"  # Optional, and not recognised: {', '.join(absent)}"
    if "as_of" not in found:
        yield "# If a row holds several months, give each month's columns in place of as_of:"
        yield "# wide:"
        yield "#   2024-01: {days_past_due: COLUMN, balance: COLUMN}"


def _status_codes(samples: list[Sample], chosen: dict[str, str]) -> Iterator[str]:
    if STATUS in chosen:
        codes = sorted({code for sample in samples for code in sample.get(chosen[STATUS], []) if code})
        yield "# DECIDE: give each code its days past due, or charged_off. The sample has these:"
        yield "# status_codes:"
        yield from (f"#   {_quoted(code)}: DAYS" for code in codes[:_MAX_CODES])


def _unused(sample: Sample, chosen: dict[str, str]) -> Iterator[str]:
    if unused := [column for column in sample if column and column not in chosen.values()]:
        yield "# Columns that are not read. Keep those that a formula needs:"
        yield f"# extra: [{', '.join(map(_quoted, unused))}]"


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


def _step(seen: set[int]) -> str:
    steps = {step: sum(month % step == 0 and month + step in seen for month in seen) for step in _STEPS}
    if not any(steps.values()):
        why = (
            f"The sample has only {months.spans(seen)}" if seen else "The reporting months are not known yet"
        )
        return f"step_months: 1  # {why}. The data must hold two months this far apart."
    best = max(_STEPS, key=lambda step: min(steps[step], _ENOUGH_STEPS))
    span = f"{months.label(min(seen))} to {months.label(max(seen))}"
    return f"step_months: {best}  # Months between snapshots. The sample runs from {span}."
