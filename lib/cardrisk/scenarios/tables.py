"""Scenarios as tables, and their paths back from one."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.macro import NATIONAL
from cardrisk.scenarios.build import Scenario
from cardrisk.scenarios.paths import HISTORY_MONTHS, Paths, with_nation
from cardrisk.scenarios.regions import Today

COLUMNS = ["scenario", "series", "region", "as_of", "value"]


def definitions_table(scenarios: Mapping[str, Scenario]) -> pd.DataFrame:
    """Each scenario's kind and description. The first is the baseline."""
    rows = [(name, i == 0, one.kind, one.description) for i, (name, one) in enumerate(scenarios.items())]
    return pd.DataFrame(rows, columns=["scenario", "baseline", "kind", "description"])


def sensitivities_table(today: Today) -> pd.DataFrame:
    """How far each region moves with the nation, by series."""
    rows = [
        (name, region, slope, "logs" if spread.in_logs else "points")
        for name, spread in today.spreads.items()
        for region, slope in zip(today.regions[:-1], spread.sensitivity[:-1], strict=True)
    ]
    return pd.DataFrame(rows, columns=["series", "region", "sensitivity", "scale"])


def paths_table(scenarios: Mapping[str, Paths]) -> pd.DataFrame:
    """The region is empty for the nation. Dates are on the book's calendar."""
    rows = [
        (scenario, name, region, months.end(month), value)
        for scenario, paths in scenarios.items()
        for name, values in paths.series.items()
        for region, own in zip(paths.regions, values[0], strict=True)
        for month, value in enumerate(own, paths.first_month)
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def paths_from_table(
    table: pd.DataFrame, names: Sequence[str], regions: Sequence[str], origin: int, logged: Collection[str]
) -> dict[str, Paths]:
    columns, series = with_nation(regions), {name: dict[str, np.ndarray]() for name in names}
    table = table.assign(region=table["region"].fillna(NATIONAL))
    for (scenario, name), rows in table.groupby(["scenario", "series"], sort=False):
        wide = rows.pivot(index="region", columns="as_of", values="value")
        series[scenario][name] = wide.loc[list(columns)].to_numpy(float)[None]
    return {name: Paths(origin - HISTORY_MONTHS, columns, series[name], frozenset(logged)) for name in names}
