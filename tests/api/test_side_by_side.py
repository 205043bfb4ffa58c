import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import cardrisk
from bank import Bank
from cardrisk.errors import ConfigError

pytestmark = pytest.mark.deploy


@pytest.fixture(scope="module")
def panel(spark):
    rows = Bank(3000, seed=2).history("2021-12")[0]
    # With every late account in one bucket, the logit is the whole model.
    rows["days_past_due"] = rows["days_past_due"].replace(60, 30)
    return cardrisk.Panel(rows, censoring="ignore")


@pytest.fixture(scope="module")
def models(panel):
    return cardrisk.fit_transition(panel, "1"), cardrisk.fit_transition(panel, "utilization")


def test_fit_and_tests_equal_those_of_statsmodels(panel, models):
    found, rows = cardrisk.side_by_side(*models).statistics["(2)"], panel.transitions.toPandas()
    rows = rows.assign(
        outcome=rows["to_state"].astype("category").cat.codes, bad=rows["to_state"] == "default"
    )
    code = rows.loc[rows["bad"], "outcome"].iloc[0]

    def fitted(part):
        return {
            s: smf.mnlogit("outcome ~ utilization", own).fit(disp=0) for s, own in part.groupby("from_state")
        }

    for name, theirs in (("log_likelihood", "llf"), ("aic", "aic"), ("bic", "bic")):
        assert found[name] == pytest.approx(
            sum(getattr(fit, theirs) for fit in fitted(rows).values()), rel=1e-4
        )
    is_late = rows["as_of"].astype(str) >= "2020-12"
    later, earlier = rows[is_late], fitted(rows[~is_late])
    place = {s: sorted(set(own["outcome"])).index(code) for s, own in rows[~is_late].groupby("from_state")}
    pds = pd.concat(earlier[s].predict(own)[place[s]] for s, own in later.groupby("from_state"))[later.index]
    bad, good = pds[later["bad"]], pds[~later["bad"]]
    assert found["held_out_rows"] == len(later)
    assert found["auc"] == pytest.approx(
        stats.mannwhitneyu(bad, good).statistic / len(bad) / len(good), abs=2e-3
    )
    assert found["actual_over_expected"] == pytest.approx(len(bad) / pds.sum(), rel=1e-3)


def test_the_frame_itself_holds_only_the_estimates(models):
    table = cardrisk.side_by_side(allowance=models[1], plain=models[0])
    assert (list(table), table.index.names, len(table)) == (
        ["allowance", "plain"],
        ["part", "term"],
        len(models[1].tidy()),
    )
    assert "Out-of-time AUC" in str(table) and "Out-of-time AUC" in table._repr_html_()
    assert "AUC" not in str(table.loc["delinquent to default"]) + str(pickle.loads(pickle.dumps(table)))


def test_a_loaded_model_gives_its_fit_and_its_allowance_on_the_others_panel(panel, models, tmp_path):
    models[1].save(tmp_path / "model.json")
    loaded = cardrisk.load_model(tmp_path / "model.json")
    table = cardrisk.side_by_side(fitted=models[1], loaded=loaded, allowance=True)
    found, booked = table.statistics, cardrisk.project(panel, transition=models[1], allowance={})["allowance"]
    assert found.loc["aic"].nunique() == 1 and np.isnan(found.loc["auc", "loaded"])
    assert table.notes == ["loaded was loaded, and has no panel to be tested on."]
    np.testing.assert_allclose(found.loc["allowance"], booked["adjusted_allowance"].iloc[-1], rtol=1e-6)
    assert "give it a book" in cardrisk.side_by_side(loaded, allowance=True).notes[-1]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("hazard", {"aic", "bic", "auc", "actual_over_expected"}),
        ("balance_ratio", {"r_squared", "actual_over_expected", "at_default_actual_over_expected"}),
        ("exposure", {"r_squared", "actual_over_expected", "dollar_rmse"}),
        ("lgd", {"charge_off_share_actual_over_expected"}),
    ],
)
def test_each_kind_gives_the_figures_that_apply(panel, kind, expected):
    model = getattr(cardrisk, f"fit_{kind}")(panel)
    found = cardrisk.side_by_side(model).statistics["(1)"]
    assert expected <= set(found.index)
    assert found.filter(like="actual_over").between(0.6, 1.6).all()
    if kind in ("hazard", "exposure"):
        with pytest.raises(ConfigError, match="does not rest on"):
            cardrisk.side_by_side(model, allowance=True)


def test_fits_on_different_rows_are_said_not_to_compare(panel, models):
    shorter = cardrisk.fit_transition(panel, "1", fit_window={"start": "2019-06"})
    assert "cannot be compared" in cardrisk.side_by_side(models[0], shorter).notes[0]
