"""A registry that is shared, with its runs elsewhere or gone. The models are the stored output folder's."""

import json
import re
import shutil
from pathlib import Path

import pytest

import cardrisk
import released
from cardrisk.errors import DataError
from cardrisk.kinds import KINDS
from cardrisk.registry import scorers
from cardrisk.registry.client import Registry
from cardrisk.registry.settings import RegistrySettings
from cardrisk.runtime.settings import MlflowSettings
from cardrisk.runtime.tracking import Tracker

METRICS = {"actual_over_expected": 1.01, "auc": 0.8123456789012345}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return released.unpack(tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def development(release):
    return Registry(Tracker(MlflowSettings(), release, ""), RegistrySettings())


@pytest.fixture(scope="module")
def production(development, tmp_path_factory):
    settings = MlflowSettings(registry_uri=development.tracker.uri)
    return Registry(Tracker(settings, tmp_path_factory.mktemp("production"), ""), RegistrySettings())


def champion(registry, name):
    return registry.find(f"models:/cardrisk_{name}@champion")


def registered_again(development, name, *more_steps):
    old = champion(development, name)
    steps = {step: development.made(old, step) for step in (name, *more_steps)}
    run = development.tracker.log_model(name, {}, {}, {})
    return development.register(name, development.load(old), run, steps)


def from_source(registry, name, source, alias="challenger"):
    """A version with no run."""
    client = registry.tracker.client
    number = client.create_model_version(f"cardrisk_{name}", str(source)).version
    client.set_registered_model_alias(f"cardrisk_{name}", alias, number)
    return registry.find(f"models:/cardrisk_{name}@{alias}")


def files_of(registry, version):
    uri = registry.tracker.client.get_model_version_download_uri(version.name, version.number)
    return Path(uri.removeprefix("file://"))


@pytest.mark.parametrize("name", KINDS)
def test_a_released_version_falls_back_on_its_run(release, development, production, name):
    version, text = champion(development, name), (release / f"models/{name}.json").read_text()
    assert development.made(version, name).texts[f"models/{name}.json"] == text
    assert development.backtest(version)
    assert production.load(version).to_json() == scorers.from_json(text).to_json()
    with pytest.raises(DataError, match=f"its run {version.run} is not in this tracking store"):
        production.made(version, name)


def test_a_released_version_is_promoted_on_its_runs_back_test(tmp_path):
    conf = released.unpack(tmp_path) / "demo.yaml"
    for least, passes in ((0.5, True), (0.9999, False)):
        overrides = [f"registry.thresholds.transition={{auc: [{least}, null]}}"]
        assert cardrisk.promote(conf, ["transition"], overrides=overrides)["promoted"].item() == passes


@pytest.mark.slow
def test_a_version_and_its_copies_hold_the_steps_that_made_it(release, development, production):
    version, client = registered_again(development, "lgd", "recovery"), production.tracker.client
    copy = client.copy_model_version(version.uri, "approved")
    bare = from_source(production, "lgd", files_of(production, version))
    assert bare.run is None
    for each in (production.find(version.uri), production.find(f"models:/approved/{copy.version}"), bare):
        assert production.load(each).kind == "lgd"
        for step in ("lgd", "recovery"):
            files = released.steps()[step]["files"]
            assert production.made(each, step).texts == {
                f: (release / f).read_bytes().decode() for f in files
            }
    assert production.made(registered_again(development, "lgd"), "recovery") is None


def test_promotion_reads_the_versions_tags(development, production):
    version, client = registered_again(development, "transition"), production.tracker.client
    development.keep_backtest(version.uri, "another run", METRICS)
    assert "no backtest_ tags" in production.promote("transition").failures[0]

    development.keep_backtest(version.uri, version.run, METRICS | {"stale.ratio": 1.0})
    assert not [
        key for key in client.get_model_version(version.name, version.number).tags if re.search(r"\W", key)
    ]
    development.keep_backtest(version.uri, version.run, METRICS)
    copy = client.copy_model_version(version.uri, "copied")
    assert production.backtest(production.find(f"models:/copied/{copy.version}")) == METRICS

    bare = from_source(production, "transition", files_of(production, version))
    assert not production.promote("transition").promoted
    for auc, failures in (("high", ["the tag backtest_auc is not a number"]), ("0.8", [])):
        for key, value in (("backtest_auc", auc), ("backtest_actual_over_expected", "1")):
            client.set_model_version_tag(bare.name, bare.number, key, value)
        assert production.promote("transition").failures == failures
    assert champion(production, "transition") == bare
    client.set_registered_model_alias(bare.name, "champion", "1")


def test_a_source_that_names_a_run_needs_that_run(development, production):
    version = from_source(development, "hazard", f"runs:/{champion(development, 'hazard').run}/model")
    assert development.load(version).kind == "hazard"
    with pytest.raises(DataError, match="which this tracking store does not have"):
        production.load(version)


def test_files_on_a_server_that_is_not_configured_are_named(production):
    version = from_source(production, "hazard", "mlflow-artifacts:/1/run/artifacts/model")
    with pytest.raises(DataError, match="were logged to an MLflow server"):
        production.load(version)


def test_a_version_runs_no_code_and_its_faults_are_named(development, production, tmp_path):
    folder = shutil.copytree(files_of(development, registered_again(development, "exposure")), tmp_path / "m")
    version = from_source(production, "exposure", folder)
    next(folder.glob("code/*/__init__.py")).write_text("raise SystemExit")
    assert production.load(version).kind == "exposure"

    for record, message in [
        ({"files": {"../state.json": []}}, "which no fit makes"),
        ({"format_version": 2}, "upgrade cardrisk"),
        ({"files": 3}, "is damaged"),
    ]:
        (folder / "steps/exposure/step.json").write_text(json.dumps(record))
        with pytest.raises(DataError, match=message):
            production.made(version, "exposure")
    shutil.rmtree(folder / "steps")
    with pytest.raises(DataError, match="it has no run"):
        production.made(version, "exposure")
    (folder / "data/model.json").write_text("not JSON")
    with pytest.raises(DataError, match="is not a saved model"):
        production.load(version)
    shutil.rmtree(folder)
    with pytest.raises(DataError, match=f"Cannot read the data/model.json of {version.uri}"):
        production.load(version)
