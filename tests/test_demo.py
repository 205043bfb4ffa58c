import shutil

import pytest

import cardrisk
from conftest import ROOT


def test_the_book_is_that_of_december_2025_with_three_products(spark, present_demo):
    rows = spark.read.format("delta").load(str(present_demo.folder / "tables/tradelines"))
    seen = rows.select("as_of", "product").distinct().toPandas().astype(str)
    assert (seen["as_of"].min(), seen["as_of"].max()) == ("2016-01-31", "2025-12-31")
    assert set(seen["product"]) == {"rewards", "standard", "store"}
    assert "The data is synthetic" in present_demo.report.read_text(encoding="utf-8")


def test_the_default_models_tell_the_products_apart(present_demo):
    for kind in ("transition", "hazard", "exposure"):
        assert present_demo[f"{kind}_coefficients"]["term"].str.startswith("product[").any()
    assert not present_demo["notes"]["text"].str.contains("have no product|with product").any()


def test_no_step_is_skipped(present_demo):
    assert list(present_demo["notes"].query("level == 'skipped'")["text"]) == []


def test_the_scenarios_are_calm_and_severe_and_stay_plausible_in_every_region(present_demo):
    paths = present_demo["scenario_paths"].query("series == 'unemployment' and as_of > '2025-12-31'")
    peaks = paths[paths["region"].isna()].groupby("scenario")["value"].max()
    assert peaks.to_dict() == pytest.approx({"baseline": 4.4, "adverse": 10})
    assert paths["value"].max() < 16


def test_warnings_are_said_once_and_in_words(present_demo):
    warnings = present_demo["notes"].query("level == 'warning'")["text"]
    assert warnings.is_unique and len(warnings)
    assert warnings[warnings.str.contains(r"\[T\.|_band|current_low|current_high")].tolist() == []


def test_the_book_runs_under_the_federal_reserves_files_of_2026(present_demo, data, tmp_path):
    for name in ("conf", "out"):
        (tmp_path / name).mkdir()
    (tmp_path / "out/demo").symlink_to(present_demo.folder)
    (tmp_path / "data").symlink_to(data)
    results = cardrisk.run(shutil.copy(ROOT / "conf/fed-2026.yaml", tmp_path / "conf"), "losses")

    paths = results["scenario_paths"].query("series == 'unemployment' and scenario == 'severely_adverse'")
    nation = paths[paths["region"].isna()].astype({"as_of": str}).set_index("as_of")["value"]
    assert nation[["2025-12-31", "2026-02-28", "2027-08-31"]].tolist() == [4.4, 5.9, 10]
    rates = results["scenario_summary"].set_index("scenario")["nine_quarter_loss_rate"]
    assert 0.05 < rates["baseline"] < 0.12
    assert rates["severely_adverse"] > rates["baseline"]
