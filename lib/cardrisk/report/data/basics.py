"""Sections on the data and the lineage."""

from collections.abc import Iterator

from cardrisk.report.blocks import Block, table
from cardrisk.results import Results


def data_quality(results: Results) -> Iterator[Block]:
    caption = "Accepted, duplicate, excluded and quarantined rows add up to the input rows."
    quality = results["data_quality"]
    adds_up = quality["action"].isin(["total", "accepted", "duplicate", "excluded", "quarantined"])
    yield table("What became of the rows", quality[adds_up], caption=caption)
    caption = "These overlap, and do not add up. A check that found nothing is not listed."
    yield table("Other findings", quality[~adds_up & (quality["rows"] > 0)], caption=caption)


def lineage(results: Results) -> Iterator[Block]:
    rows = results["lineage"].rename(columns={"name": "item"})
    caption = "Each step's stored tables and MLflow runs, under the names that they have there."
    yield table("Tables and runs behind these results", rows, None, caption, {"version": "Version or run"})
