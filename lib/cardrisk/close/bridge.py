"""Make one close's cells and scenarios fit another's models, so that a walk can change one part at a time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cardrisk.allowance.basis import Basis
from cardrisk.ifrs9.staging import at_booked_stages
from cardrisk.panels.bands import up_to, utilization_bands, vintages
from cardrisk.projection.cells import SUMS
from cardrisk.projection.prepare import with_known_levels
from cardrisk.scenarios.paths import Paths, with_nation


def lacking(source: Basis, target: Basis) -> list[str]:
    """The drivers that the target's cells tell apart, and the source's do not, or do in other bands."""
    ours, theirs = (basis.models.transition.panel for basis in (source, target))
    rebanded = ["limit_band"] if ours.limit_edges != theirs.limit_edges else []
    return [name for name in at_booked_stages(target.cells) if name not in source.cells or name in rebanded]


def cells_for(source: Basis, target: Basis) -> pd.DataFrame:
    """The source's cells, as the target's models read them. What they lack is spread as in the target's."""
    cells, absent = _rebinned(source.cells, target), lacking(source, target)
    if "vintage" in cells:
        first, *later = vintages(target.models.transition.panel).labels
        years = cells["vintage"].astype(str).str[:4]
        known = years.where(years.isin(later), first)
        cells = cells.assign(vintage=known.where(years.str.isdecimal(), cells["vintage"]))
    cells = with_known_levels(cells, target.models)
    if not absent:
        return cells
    shares = target.cells.groupby(absent, dropna=False)["balance"].sum() / target.cells["balance"].sum()
    spread = cells.drop(columns=absent, errors="ignore").merge(shares.rename("_share").reset_index(), "cross")
    spread[SUMS] = spread[SUMS].mul(spread.pop("_share"), axis=0)
    return spread[spread["accounts"] > 0].reset_index(drop=True)


def _rebinned(cells: pd.DataFrame, target: Basis) -> pd.DataFrame:
    """Bins follow the band edges and the formulas. Each value moves to the target's nearest in its own band."""
    panel, moves = target.models.transition.panel, target.experience.migration
    scores, moved_to = up_to(panel.score_edges), {}
    for name, bands in {
        "utilization": utilization_bands(panel),
        "score": scores,
        "lagged_score": scores,
    }.items():
        known = pd.concat([target.cells[name], moves[name.removeprefix("lagged_")]]).dropna().unique()
        own = cells[name].dropna().unique()
        if len(known):
            distance = np.abs(own[:, None] - known)
            distance[bands.of(own)[:, None] != bands.of(known)] = np.inf
            nearest = np.where(np.isfinite(distance.min(axis=1)), known[distance.argmin(axis=1)], own)
            moved_to[name] = cells[name].map(dict(zip(own, nearest, strict=True)))
    return cells.assign(**moved_to)


def scaled(cells: pd.DataFrame, accounts: pd.Series, balance: pd.Series) -> pd.DataFrame:
    """Each cell's accounts and limits by one factor, and its balance by another."""
    # A group must keep a trace of an account, since its mean limit is read.
    factors = dict.fromkeys(SUMS, accounts.clip(lower=1e-12)) | {"balance": balance}
    return cells.assign(**{name: cells[name] * factor for name, factor in factors.items()})


def moved(paths: Paths, months: int, regions: Sequence[str]) -> Paths:
    """The same outlook from a later date. A region that it lacks follows the nation."""
    columns = with_nation(regions)
    rows = [paths.regions.index(region) if region in paths.regions else -1 for region in columns]
    series = {name: values[:, rows] for name, values in paths.series.items()}
    return Paths(paths.first_month + months, columns, series, paths.logged)


def over(paths: Paths, beneath: Paths) -> Paths:
    """`paths`, with the series and the last months that only `beneath` has. Its series stay logged or not."""
    length = max((values.shape[-1] for one in (paths, beneath) for values in one.series.values()), default=0)
    series = {}
    for name, values in (beneath.series | paths.series).items():
        tail = beneath.series.get(name, values)[..., values.shape[-1] :]
        joined = np.concatenate([values, tail], axis=-1)
        series[name] = np.pad(joined, [(0, 0), (0, 0), (0, length - joined.shape[-1])], mode="edge")
    return replace(paths, series=series, logged=beneath.logged | paths.logged - set(beneath.series))
