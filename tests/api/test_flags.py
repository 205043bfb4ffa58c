"""A model scores raw rows by the flags and the materiality that it was fitted with."""

import numpy as np
import pandas as pd
import pytest

import cardrisk
from cardrisk.errors import ConfigError
from cardrisk.registry import artifact


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(300), range(1, 7)], names=["account_id", "as_of"])
    fate = rng.choice(3, len(index), p=[0.9, 0.04, 0.06])
    rows = pd.DataFrame({"defaulted": 1 * (fate == 1), "paid_off": 1 * (fate == 2), "balance": 500.0}, index)
    rows = rows.reset_index().assign(as_of=lambda t: t["as_of"].map("2020-{:02}-28".format))
    ended = rows["defaulted"] + rows["paid_off"]
    return rows[ended.groupby(rows["account_id"]).cumsum() == ended]


def test_flags_alone_give_the_plain_rates_in_predict_and_in_the_pyfunc(spark, rows, tmp_path):
    from mlflow.pyfunc import load_model

    model = cardrisk.fit_transition(cardrisk.Panel(rows, step_months=1), "1")
    followed, scored = rows[rows["as_of"] > "2020-02"], model.predict(rows)
    live = rows["defaulted"] + rows["paid_off"] == 0
    np.testing.assert_allclose(scored["pd"], np.where(live, followed["defaulted"].mean(), rows["defaulted"]))
    np.testing.assert_allclose(
        scored["p_closed"], np.where(live, followed["paid_off"].mean(), rows["paid_off"])
    )
    artifact.save(model._saved, tmp_path / "model", None)
    typed = rows.astype({"as_of": "datetime64[ns]", "defaulted": bool, "paid_off": bool})
    np.testing.assert_array_equal(load_model(str(tmp_path / "model")).predict(typed)["pd"], scored["pd"])


def test_a_model_is_refused_by_a_panel_of_another_materiality(spark, rows):
    strict = cardrisk.Panel(rows, step_months=1, materiality={"absolute": 100})
    model = cardrisk.fit_lgd(strict, charge_off_share=0.6)
    with pytest.raises(
        ConfigError, match=r"Panel\(materiality=\.\.\.\): over 100 .* and this run has it off"
    ):
        cardrisk.project(cardrisk.Panel(rows, step_months=1), lgd=model)
