"""Back-test both generators of random macro paths on US unemployment, from rolling origins.

FILES are monthly FRED downloads, such as UNRATE.csv or the states' CAUR.csv, and are pooled. With none, the
national quarters of statsmodels' macrodata are used. Each fit sees history up to its origin and no further.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from harness import print_table
from statsmodels.datasets import macrodata
from threadpoolctl import threadpool_limits

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.macro import NATIONAL, Macro
from cardrisk.notes import quietly
from cardrisk.scenarios.settings import GeneratorSettings
from cardrisk.simulation.paths.generator import PathGenerator

METHODS, LEVELS, HORIZON, DRAWS = ("var", "bootstrap"), (0.95, 0.99), 27, 2000
#: Months of history before the first origin.
LEARNING = 180


def read(path):
    table = pd.read_csv(path)
    return pd.Series(table.iloc[:, 1].to_numpy(float), table.iloc[:, 0].str[:7].map(months.index)).dropna()


def bundled():
    values = macrodata.load_pandas().data["unemp"].repeat(3).to_numpy()
    return pd.Series(values, months.index("1959-01") + np.arange(len(values)))


def rises(paths, today):
    return {"mean": paths.mean(axis=-1) - today, "peak": paths.max(axis=-1) - today}


def forecasts(series, every):
    """A row for each origin, method, measure and level, with the forecast quantile and what came about."""
    for origin in range(series.index[0] + LEARNING - 1, series.index[-1] - HORIZON + 1, every):
        past, today = series.loc[:origin], series.loc[origin]
        macro = Macro({"unemployment": past.to_frame(NATIONAL)})
        actual = rises(series.loc[origin + 1 : origin + HORIZON].to_numpy(), today)
        try:
            generators = {
                method: PathGenerator.fit(
                    macro, [NATIONAL], origin, origin + HORIZON, GeneratorSettings(method=method)
                )
                for method in METHODS
            }
        except DataError:
            continue
        for method, generator in generators.items():
            paths = generator.draw(np.random.default_rng(origin), DRAWS).national("unemployment")
            for measure, drawn in rises(paths[:, -HORIZON:], today).items():
                for level in LEVELS:
                    yield {
                        **{"origin": origin, "high": today > past.quantile(0.75), "method": method},
                        **{"measure": measure, "level": level, "actual": actual[measure]},
                        "quantile": np.quantile(drawn, level),
                    }


def show(title, rows):
    miss = rows["actual"] - rows["quantile"]
    scored = rows.assign(exceeded=miss > 0, loss=miss * (rows["level"] - (miss < 0)))
    means = scored.groupby(["measure", "level", "method"])[["exceeded", "loss"]].mean().unstack()
    first, last = (months.label(rows["origin"].agg(end)) for end in ("min", "max"))
    print(f"{title}: {len(rows) // means['loss'].size:,} origins, {first} to {last}\n")
    print_table(
        ["Rise", "Level", *(f"{what}, {m}" for what in ("Exceeded", "Quantile loss") for m in METHODS)],
        [
            [measure, f"{level:.0%}"]
            + [f"{row['exceeded', m]:.1%}" for m in METHODS]
            + [f"{row['loss', m]:.3f}" for m in METHODS]
            for (measure, level), row in means.iterrows()
        ],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, metavar="FILES")
    parser.add_argument("--until", default="2019-12", help="the last month of data to use")
    parser.add_argument("--every", type=int, default=3, help="months between origins")
    given = parser.parse_args()
    histories = [read(path) for path in given.files] or [bundled()]
    with quietly(), threadpool_limits(1):
        rows = pd.DataFrame(
            row
            for series in histories
            for row in forecasts(series.loc[: months.index(given.until)], given.every)
        )
    show("All", rows)
    show("Starting in the top quarter of past unemployment", rows[rows["high"]])


if __name__ == "__main__":
    main()
