"""The steps of capital and the allowance in a whole run."""

import numpy as np
import pytest

from cardrisk.errors import ConfigError, DataError
from cardrisk.exposure.model import ExposureModel
from steps import rerun


def test_the_demo_has_one_book_throughout(demo):
    rows, reserve, book = demo["capital"], demo["allowance"], demo["book_cells"]
    total, sums = rows.iloc[-1], ["accounts", "balance", "ead", "rwa", "capital", "expected_loss"]
    assert total[["state", "score_band"]].tolist() == ["all", "all"]
    np.testing.assert_allclose(rows[sums][:-1].sum(), total[sums].astype(float))
    assert total["accounts"] == book["accounts"].sum()
    np.testing.assert_allclose([total["balance"], *reserve["balance"]], book["balance"].sum())
    on_book = demo["book_reconciliation"].query("on_book")
    assert (on_book["accounts"].sum(), on_book["owed"].sum()) == (total["accounts"], total["balance"])
    assert (demo["scenario_summary"]["balance"] == total["balance"]).all()
    assert (rows["ead"] >= rows["balance"]).all()
    assert total["lgd_before_floor"] == pytest.approx(demo["lgd"]["downturn_lgd"].item())
    assert reserve["allowance"].iloc[-1] == pytest.approx(reserve["weight"][:-1] @ reserve["allowance"][:-1])


def test_models_with_different_defaults_are_not_multiplied(demo, monkeypatch):
    read = ExposureModel.from_json
    monkeypatch.setattr(
        ExposureModel, "from_json", lambda text: read(text.replace('"days":90', '"days":180'))
    )
    assert "180 days past due" in rerun("capital", demo.folder / "demo.yaml")[0].skipped
    with pytest.raises(DataError, match=r"capital: .* one definition"):
        rerun("capital", demo.folder / "demo.yaml", "capital.pd_floor=0.002")


def test_the_allowance_names_what_it_cannot_use(demo):
    with pytest.raises(ConfigError, match="weights names 'sunny'"):
        rerun("allowance", demo.folder / "demo.yaml", "allowance.weights={sunny: 1}")
    with pytest.raises(ConfigError, match="long_run holds no snapshot"):
        rerun("allowance", demo.folder / "demo.yaml", "allowance.long_run.start=2999-01")
    with pytest.raises(DataError, match="Pay-down cannot be measured"):
        rerun("allowance", demo.folder / "demo.yaml", "allowance.min_defaults=1000000")
