"""Where a version's files and its run are. Neither need be in the caller's tracking store."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlparse

from cardrisk.errors import DataError, SetupError
from cardrisk.runtime.tracking import Tracker, is_server, without_secrets

if TYPE_CHECKING:
    from mlflow.entities import Run
    from mlflow.store.artifact.artifact_repo import ArtifactRepository

#: Starts the URI of files that a tracking server keeps. It does not say which server.
PROXIED = "mlflow-artifacts:"


@dataclass(frozen=True)
class Folder:
    """The files of a version or of a run."""

    title: str
    store: "ArtifactRepository"

    def names(self, path: str | None = None) -> list[str]:
        try:
            return [Path(entry.path).name for entry in self.store.list_artifacts(path)]
        # Each cloud's library has errors of its own.
        except Exception as error:
            raise self._unreadable("files", error) from None

    def read(self, path: str) -> str:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                return Path(self.store.download_artifacts(path, scratch)).read_bytes().decode()
            except Exception as error:
                raise self._unreadable(path, error) from None

    def _unreadable(self, what: str, error: Exception) -> DataError:
        return DataError(
            f"Cannot read the {what} of {self.title} at {without_secrets(self.store.artifact_uri)} "
            f"({type(error).__name__}). It must be a cardrisk model, in a place that this machine may read."
        )


def source_of(tracker: Tracker, run: str, path: str) -> str:
    """The URI of a run's folder, to register a version from."""
    uri = f"{tracker.client.get_run(run).info.artifact_uri}/{path}"
    is_apart = is_server(tracker.registry_uri) and not is_server(tracker.uri)
    if is_apart and urlparse(uri).scheme in ("", "file"):
        raise SetupError(
            "The registry is a server, which takes no model from this machine's disk. Set mlflow.tracking_uri to "
            "that server too, or set registry.enabled: false."
        )
    return uri


def version_folder(tracker: Tracker, name: str, number: str) -> Folder:
    title = f"models:/{name}/{number}"
    if tracker.registry_uri.startswith(("databricks-uc", "uc:")):
        return Folder(title, _in_catalog(title, tracker.registry_uri))
    uri = tracker.client.get_model_version_download_uri(name, number)
    if not uri.startswith("runs:/"):
        return _folder(tracker, title, uri)
    run, _, path = uri.removeprefix("runs:/").lstrip("/").partition("/")
    if (found := find_run(tracker, run)) is None:
        raise DataError(
            f"The files of {title} are in the MLflow run {run}, which this tracking store does not have. "
            "Register the version from the files' own URI."
        )
    return _folder(tracker, title, f"{found.info.artifact_uri}/{path}")


def run_folder(tracker: Tracker, run: "Run") -> Folder:
    from mlflow.utils.uri import add_databricks_profile_info_to_artifact_uri

    uri = add_databricks_profile_info_to_artifact_uri(run.info.artifact_uri, tracker.uri)
    return _folder(tracker, f"the MLflow run {run.info.run_id}", uri)


def find_run(tracker: Tracker, run: str | None) -> "Run | None":
    """From the tracking store, or else from the registry's server."""
    from mlflow import MlflowClient
    from mlflow.exceptions import MlflowException

    if not run:
        return None
    for uri in dict.fromkeys([tracker.uri, *_servers(tracker)]):
        try:
            return (tracker.client if uri == tracker.uri else MlflowClient(uri, uri)).get_run(run)
        except MlflowException as error:
            if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "NOT_FOUND", "PERMISSION_DENIED"):
                raise SetupError(f"MLflow would not give the run {run}: {error.error_code}.") from None
    return None


def _servers(tracker: Tracker) -> list[str]:
    return list(filter(is_server, dict.fromkeys([tracker.registry_uri, tracker.uri])))


def _on_server(uri: str, server: str) -> str:
    """With the credentials that the settings give for the server, unless the URI names a host of its own."""
    parts = urlparse(uri)
    host = f"{urlparse(server).scheme}://{parts.netloc}" if parts.netloc else server.rstrip("/")
    return f"{host}/api/2.0/mlflow-artifacts/artifacts{parts.path}"


def _folder(tracker: Tracker, title: str, uri: str) -> Folder:
    if not uri.startswith(PROXIED):
        return Folder(title, _store(title, uri))
    for server in _servers(tracker):
        if (folder := Folder(title, _store(title, _on_server(uri, server)))).names():
            return folder
    raise DataError(
        f"The files of {title} were logged to an MLflow server, and neither the registry nor the tracking "
        "store has them. Set mlflow.tracking_uri to that server."
    )


def _store(title: str, uri: str) -> "ArtifactRepository":
    from mlflow.exceptions import MlflowException
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    try:
        return get_artifact_repository(uri)
    except (MlflowException, ImportError, OSError) as error:
        raise SetupError(
            f"MLflow cannot open {without_secrets(uri)}, which holds {title}: {without_secrets(str(error))}"
        ) from None


def _in_catalog(uri: str, registry: str) -> "ArtifactRepository":
    """Unity Catalog lends the credentials for its own copy of the files, so its download URI is of no use alone."""
    from mlflow.store.artifact.unity_catalog_models_artifact_repo import UnityCatalogModelsArtifactRepository
    from mlflow.store.artifact.unity_catalog_oss_models_artifact_repo import (
        UnityCatalogOSSModelsArtifactRepository,
    )

    is_open_source = registry.startswith("uc:")
    kind: Any = (
        UnityCatalogOSSModelsArtifactRepository if is_open_source else UnityCatalogModelsArtifactRepository
    )
    return kind(uri, registry_uri=registry)
