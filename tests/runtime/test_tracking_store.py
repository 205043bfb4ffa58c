import pytest
from mlflow import MlflowClient

from cardrisk.runtime import tracking_store
from cardrisk.runtime.tracking_store import create_store


def opened(folder):
    folder.mkdir()
    create_store(folder / "mlflow.db", folder / "mlruns")
    return MlflowClient(f"sqlite:///{folder / 'mlflow.db'}")


@pytest.mark.slow
def test_a_second_store_is_an_empty_copy_that_knows_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    template = tracking_store._template()
    template.parent.mkdir(parents=True)
    template.write_text("damaged")
    opened(tmp_path / "first").create_experiment("private")
    monkeypatch.setattr(tracking_store, "_migrate", lambda *_: pytest.fail("migrated again"))
    (only,) = opened(tmp_path / "second").search_experiments()
    assert only.artifact_location == (tmp_path / "second/mlruns/0").as_uri()


@pytest.mark.slow
def test_a_store_needs_no_cache_folder(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert len(opened(tmp_path / "out").search_experiments()) == 1
