"""A kind of model is one declaration, which every loop over the kinds sees."""

import sys
from types import SimpleNamespace
from typing import Literal

import pandas as pd
import pytest

import cardrisk
from cardrisk import kinds
from cardrisk.config import ESTIMATES, Config, ModelSettings
from cardrisk.errors import ConfigError
from cardrisk.kinds import KINDS, Kind
from cardrisk.modelling.saved import DefaultDefinition, SavedModel
from cardrisk.registry.scorers import model_class
from cardrisk.registry.verdicts import model_verdict
from cardrisk.stages.plan import STEPS

ATTRITION = Kind(
    name="attrition",
    title="Attrition model",
    model="attrition.AttritionModel",
    tested="Closures, out of time",
    thresholds={"actual_over_expected": (0.9, 1.1), "of_dormant": (0.5, 2)},
    where_given=("of_dormant",),
)


class AttritionModel(SavedModel):
    kind: Literal["attrition"] = "attrition"
    rate: float

    def reads(self):
        return ["balance"]

    def score(self, accounts):
        return pd.DataFrame({"run_off": self.rate * accounts["balance"]})

    def terms_in_use(self):
        return pd.DataFrame([{"part": "closure", "term": "rate", "coef": self.rate, "of_default": False}])


@pytest.fixture
def declared(monkeypatch):
    monkeypatch.setitem(sys.modules, "cardrisk.attrition", SimpleNamespace(AttritionModel=AttritionModel))
    monkeypatch.setitem(KINDS, ATTRITION.name, ATTRITION)


def config(*overrides):
    return Config.load({"output": "out", "tradelines": {"path": "a.csv"}}, overrides)


def test_a_new_kind_is_loaded_scored_and_named(declared, tmp_path):
    saved = AttritionModel(definition=DefaultDefinition(days=90), rate=0.125)
    (path := tmp_path / "attrition.json").write_text(saved.to_json())
    model = cardrisk.load_model(path)
    assert (model.kind, model.formula) == ("attrition", None)
    accounts = pd.DataFrame({"account_id": ["a"], "as_of": pd.Timestamp("2024-06-30"), "balance": 800.0})
    assert model.predict(accounts)["run_off"].item() == 100
    assert "0.1250" in model.summary()
    assert kinds.model_title("attrition") == "Attrition model"
    assert kinds.fitted()["attrition"] is ATTRITION


@pytest.mark.parametrize(
    ("overrides", "metrics", "outcome", "finding"),
    [
        (
            [],
            {"actual_over_expected": 1.05},
            "passes",
            "on closures, out of time. Actual over expected was 1.05",
        ),
        ([], {"actual_over_expected": 1.2}, "fails", "where 0.9 to 1.1 passes"),
        ([], {"actual_over_expected": 1.0, "of_dormant": 3.0}, "fails", "of_dormant was 3.00"),
        ([], {"of_dormant": 1.0}, "not tested", "of_dormant was 1.00"),
        ([], {}, "not tested", "It is judged by closures, out of time"),
        (["registry.thresholds.attrition={auc: [0.6, null]}"], {"auc": 0.7}, "passes", "0.6 or more"),
    ],
)
def test_a_new_kind_is_judged_by_its_thresholds(declared, overrides, metrics, outcome, finding):
    verdict = model_verdict(ATTRITION, metrics, config(*overrides).registry.bounds("attrition"), None)
    assert verdict.outcome == outcome and finding in verdict.finding


@pytest.mark.parametrize("setting", ["registry.thresholds.hazzard={}", "score.models.hazzard=models:/a/1"])
def test_a_kind_that_is_not_declared_is_refused(setting):
    with pytest.raises(ConfigError, match=r"'hazzard' is not one of .* Did you mean 'hazard'\?"):
        config(setting)


def test_each_kind_has_its_class_its_settings_and_its_steps():
    steps = {step.name for step in STEPS}
    assert set(kinds.fitted()) == set(ModelSettings.model_fields) <= steps
    for name, kind in KINDS.items():
        assert model_class(name).model_fields["kind"].default == name
        assert {f"{name}_backtest", kind.backtest} <= steps
        assert f"models.{name}" in ESTIMATES
        assert kind.unit and kind.tested and set(kind.where_given) < set(kind.thresholds)
