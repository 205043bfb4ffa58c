"""The formats that tradelines come in: those of any file, and Metro 2."""

from pathlib import Path

from cardrisk.ingest.files.archives import File
from cardrisk.ingest.files.format import TEXT, Format, by_content, by_suffix, declared

#: A value of `tradelines.format` that names a set of columns, in any format.
FR_Y14M = "fr_y14m"


class Metro2(Format):
    """`scans.open_source` reads it, since a file's rows depend on which other files there are."""

    name = "metro2"
    # The header record, in ASCII or EBCDIC; or with none, an account's first fields and its date of opening.
    first_bytes = (
        rb"(?:\xef\xbb\xbf)?(?:(?:[\d\xf0-\xf9]{4}|[\0-\x7f].\0\0){1,2}(?:HEADER|\xc8\xc5\xc1\xc4\xc5\xd9)"
        rb"|(?:\d{4}){1,2}1\d{14}[01 ].{52}[CILMOR]..\d{8})"
    )


def formats() -> dict[str, Format]:
    return declared() | {Metro2.name: Metro2()}


def choices() -> list[str]:
    """The values of `tradelines.format`."""
    return [*formats(), FR_Y14M]


def of_folder(folder: Path) -> Format | None:
    return next((each for each in declared().values() if each.is_folder(folder)), None)


def of_file(file: File, given: str | None, is_laid_out: bool) -> Format | None:
    """`given` is the setting. A file `is_laid_out` if the settings give its header or its fields' widths."""
    if found := by_content(file):
        return found
    if given == Metro2.name or (not is_laid_out and Metro2().starts(file)):
        return Metro2()
    text, asked = declared()[TEXT], declared().get(given or "")
    if is_laid_out:
        return text
    if asked and asked.suffixes and asked.first_bytes is None:
        return asked
    return by_suffix(file.name) or (text if given == FR_Y14M else None)


def agrees(found: Format, given: str | None) -> bool:
    """Whether the setting takes a file in this format."""
    if given == FR_Y14M:
        return found.name != Metro2.name
    return given in (None, found.name) or (given == TEXT and found.passes_for_text)
