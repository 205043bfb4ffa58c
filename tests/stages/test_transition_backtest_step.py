"""The transition back-test, on a book whose mix changes out of time."""

import numpy as np
import pandas as pd
import pytest

import cardrisk
from cardrisk import months
from cardrisk.estimation.stability import population_stability


def test_a_new_region_is_a_shift_and_an_excluded_step_is_not_in_sample(spark, tmp_path):
    rng, first = np.random.default_rng(0), months.index("2008-01")
    made = [
        (f"{region}{k}", months.end(first + month), int(rng.choice([0, 30, 90], p=[0.85, 0.1, 0.05])), region)
        for region, start in {"east": 0, "west": 0, "north": 4}.items()
        for k in range(200)
        for month in range(start, 6)
    ]
    pd.DataFrame(made, columns=["account_id", "as_of", "days_past_due", "region"]).to_parquet(
        tmp_path / "t.parquet"
    )
    config = {
        "output": tmp_path / "out",
        "tradelines": {"path": tmp_path / "t.parquet"},
        "storage": {"format": "parquet"},
        "panel": {"step_months": 1},
        "validation": {"holdout_months": 1},
        "models": {"transition": {"formula": "region", "exclude": [{"start": "2008-03", "end": "2008-03"}]}},
    }
    results = cardrisk.run(config, "transition_backtest")

    rows = pd.read_parquet(tmp_path / "out/tables/transitions").astype({"as_of": str})
    counts = pd.crosstab(rows["as_of"], rows["region"])
    before, after = counts.loc[["2008-01-31", "2008-03-31", "2008-04-30"]].sum(), counts.loc["2008-05-31"]
    found = results["transition_stability"].set_index("segment").loc["region", "stability_index"]
    assert found == pytest.approx(population_stability(before.to_numpy(), after.to_numpy())[0])
    assert found > 1
    untested = f"{after['north']} held-out transitions are not tested, because a driver has a value"
    assert results["notes"]["text"].str.contains(untested).any()
    rates = results["transition_backtest"].query("from_state == 'all' and model in ('in_sample', 'left_out')")
    assert rates.sort_values("as_of")["model"].tolist() == ["in_sample", "left_out", *["in_sample"] * 3]
