"""Sections on the data and the lineage."""

from collections.abc import Iterator

from cardrisk.report.blocks import Block, lead, table
from cardrisk.results import Results
from cardrisk.words import counted, listed, whole


def data_quality(results: Results) -> Iterator[Block]:
    quality = results["data_quality"]
    # Other totals count accounts, such as those in bankruptcy.
    adds_up = quality["action"].isin(["accepted", "duplicate", "excluded", "quarantined"])
    adds_up |= quality["rule"] == "input rows"
    rows = quality[adds_up].groupby("action")["rows"].sum()
    text = f"Of the {whole(rows.get('total', 0))} rows that were read, {whole(rows.get('accepted', 0))} were accepted."
    fates = {
        "duplicate": "dropped as duplicates",
        "excluded": "excluded",
        "quarantined": "quarantined as unusable",
    }
    if rest := [f"{fate} ({whole(rows[action])})" for action, fate in fates.items() if rows.get(action, 0)]:
        text += f" The rest were {listed(rest)}."
    yield lead(text)
    caption = "Every input row is counted once: as accepted, duplicate, excluded or quarantined."
    yield table("What became of the rows", quality[adds_up], caption=caption)
    caption = (
        "One row can appear under several findings, so these counts do not add up. A check that found nothing "
        "is not listed."
    )
    yield table("Other findings", quality[~adds_up & (quality["rows"] > 0)], caption=caption)


def lineage(results: Results) -> Iterator[Block]:
    rows = results["lineage"].rename(columns={"name": "item"})
    runs = (rows["kind"] == "MLflow run").sum()
    yield lead(
        f"These results rest on {counted(len(rows) - runs, 'stored table')} and {counted(runs, 'MLflow run')}. "
        "Their versions are listed here, so that a reviewer can trace a figure back to its data and its "
        "model."
    )
    caption = "Each row is a table or an MLflow run that a step made, under the name that it is stored with."
    yield table("Tables and runs behind these results", rows, None, caption, {"version": "Version or run"})
