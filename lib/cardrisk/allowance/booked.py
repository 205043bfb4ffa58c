"""The figure to book, by segment: the modelled loss, with overlays and less expected recoveries."""

import pandas as pd

from cardrisk.tidy import by_level, over, segment_keys, summed

PARTS = ["balance", "allowance", "overlays", "expected_recoveries", "adjusted_allowance"]


def with_overlays(modelled: pd.DataFrame, overlays: pd.DataFrame, *more: pd.DataFrame) -> pd.DataFrame:
    """Each scenario's figures on the finest cross of the segments, with `overlays`, and with `more` of them added.

    `overlays` is the split from `overlay_tables`.
    """
    keys = segment_keys(modelled)
    added = overlays.reindex(columns=[*keys, "amount"]).rename(columns={"amount": "overlays"})
    each = modelled[["scenario"]].drop_duplicates().merge(added, "cross")
    rows = pd.concat([part for part in (modelled.assign(overlays=0.0), each, *more) if len(part)])
    return summed(rows, ["scenario", *keys], rows.columns.drop(["scenario", *keys]))


def booked_cells(modelled: pd.DataFrame, overlays: pd.DataFrame, recoveries: pd.DataFrame) -> pd.DataFrame:
    """The `PARTS` by scenario, on the finest cross of the segments. The `weighted` rows are the booked ones.

    `modelled` is `Allowance.cells`, and `recoveries` is from `recoveries_by_segment`.
    """
    cells = with_overlays(modelled.assign(expected_recoveries=0.0), overlays, recoveries)
    adjusted = cells["allowance"] + cells["overlays"] - cells["expected_recoveries"]
    return cells.assign(adjusted_allowance=adjusted)[["scenario", *segment_keys(cells), *PARTS]]


def segment_allowance(cells: pd.DataFrame) -> pd.DataFrame:
    """`booked_cells` by `segment` and `level`."""
    table = by_level(cells, ["scenario"], PARTS)
    table.insert(5, "allowance_rate", over(table["allowance"], table["balance"]))
    return table
