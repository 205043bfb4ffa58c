"""Downloads of the UK's Office for National Statistics: rows of metadata, then years, quarters and months."""

import logging
from collections.abc import Collection
from itertools import takewhile

from cardrisk.errors import DataError
from cardrisk.ingest.files.cells import plain, squared

log = logging.getLogger(__name__)


def ons_table(
    cells: list[list[str]], name: str, asked: Collection[str | None]
) -> tuple[list[str], list[list[str]]] | None:
    """Its header and rows. A series is named by its title, or by its CDID if that is among the columns `asked` for."""
    above = list(takewhile(lambda row: not row[0][:1].isdigit(), cells))
    about = {plain(row[0]): row[1:] for row in above}
    if not {"title", "cdid"} <= set(about) or not any(about["cdid"]):
        return None
    if len(above) == len(cells):
        raise DataError(f"{name} has the metadata of an ONS series, but no values. Download it again.")
    codes, titles = {plain(column) for column in asked if column}, about["title"]
    names = [
        code if plain(code) in codes or not title or titles.count(title) > 1 else title
        for code, title in zip(about["cdid"], [*titles, *[""] * len(about["cdid"])], strict=False)
    ]
    log.info("%s is an ONS download, and its first %d rows are metadata.", name, len(above))
    if notes := "; ".join(dict.fromkeys(filter(None, about.get("importantnotes", [])))):
        log.info("%s has these notes: %s", name, notes[:300])
    header = ["date", *names]
    return header, squared(header, cells[len(above) :], name)
