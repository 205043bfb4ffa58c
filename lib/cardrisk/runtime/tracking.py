"""MLflow: one parent run per pipeline run, and a child for each model."""

import logging
import math
import os
import re
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cardrisk.errors import SetupError
from cardrisk.runtime.code import code_version
from cardrisk.runtime.settings import MlflowSettings
from cardrisk.runtime.tracking_store import create_store

if TYPE_CHECKING:
    from mlflow import MlflowClient

# Bank data is at stake, and MLflow reads this when it is imported.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")

LONGEST_PARAM = 6000
PING_SECONDS = 5


def without_secrets(text: str) -> str:
    """Text with the credentials and query strings of its URIs taken out."""
    # A key may have slashes in it. Azure's container@account is no secret.
    text = re.sub(r"://[^/\s\"':]*:(?!\d+/)[^\s\"'@]*@(?:[^/\s\"']*@)?", "://", text)
    text = re.sub(r"(?<!abfs)(?<!abfss)(?<!wasb)(?<!wasbs)://[^/\s\"']*@", "://", text)
    return re.sub(r"(://[^\s\"'?]*)\?[^\s\"']*", r"\1", text)


def is_server(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))


def write_files(folder: Path, files: Mapping[str, str]) -> None:
    for path, text in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(text.encode())


def _ping(uri: str) -> None:
    """One call to the server's API, with the credentials and certificates that MLflow would use."""
    from mlflow.exceptions import MlflowException
    from mlflow.utils.credentials import get_default_host_creds
    from mlflow.utils.rest_utils import http_request

    try:
        answer = http_request(
            get_default_host_creds(uri), "/api/2.0/mlflow/experiments/search", "POST",
            json={"max_results": 1}, max_retries=0, timeout=PING_SECONDS, raise_on_status=False,
        )  # fmt: skip
        problem = None if answer.ok else f"answers with status {answer.status_code}"
    except MlflowException:
        problem = f"cannot be reached within {PING_SECONDS} s"
    if problem:
        raise SetupError(
            f"The MLflow server {without_secrets(uri)} {problem}. Check mlflow.tracking_uri, "
            "MLFLOW_TRACKING_URI and your credentials, or unset both to track in the output folder."
        )


@dataclass
class Tracker:
    """Talks to MLflow through a client of its own, so the caller's active run and URI are left alone."""

    settings: MlflowSettings
    output: Path
    config_text: str
    tags: Mapping[str, str] = field(default_factory=dict)
    parent: str | None = None

    @cached_property
    def uri(self) -> str:
        chosen = self.settings.tracking_uri or os.environ.get("MLFLOW_TRACKING_URI")
        return chosen or self._embedded_uri

    @property
    def is_embedded(self) -> bool:
        return self.uri == self._embedded_uri

    @property
    def _embedded_uri(self) -> str:
        return f"sqlite:///{self.output / 'mlflow.db'}"

    @property
    def registry_uri(self) -> str:
        """Aliases need Unity Catalog, where the tracking server is Databricks."""
        chosen = self.settings.registry_uri or os.environ.get("MLFLOW_REGISTRY_URI")
        return chosen or re.sub(r"^databricks(?=$|:)", "databricks-uc", self.uri)

    def check(self) -> None:
        """Fail within seconds on a server that does not answer. MLflow's own client would retry for minutes."""
        for uri in {self.uri, self.registry_uri}:
            if is_server(uri):
                _ping(uri)
        if not self.uri.startswith(("http", "databricks")) and not self.is_embedded:
            try:
                _ = self.client
            except Exception as error:
                raise SetupError(
                    f"mlflow.tracking_uri: cannot open {without_secrets(self.uri)} ({type(error).__name__})."
                ) from None

    @cached_property
    def client(self) -> "MlflowClient":
        from mlflow import MlflowClient

        for chatty in ("mlflow", "alembic"):
            logging.getLogger(chatty).setLevel(logging.WARNING)
        if self.is_embedded and not (self.output / "mlflow.db").exists():
            self._create_embedded_store()
        return MlflowClient(self.uri, self.registry_uri)

    def _create_embedded_store(self) -> None:
        from mlflow.store.model_registry.sqlalchemy_store import SqlAlchemyStore as RegistryStore
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        create_store(self.output / "mlflow.db", self.output / "mlruns")
        # MLflow may still hold connections to a store that was deleted from this path.
        SqlAlchemyStore(self.uri, (self.output / "mlruns").as_uri()).engine.dispose()
        RegistryStore(self.uri).engine.dispose()

    @cached_property
    def experiment(self) -> str:
        if found := self.client.get_experiment_by_name(self.settings.experiment):
            return found.experiment_id
        artifacts = (self.output / "mlruns").as_uri() if self.uri.startswith("sqlite") else None
        return self.client.create_experiment(self.settings.experiment, artifacts)

    def log_model(
        self, name: str, params: Mapping[str, Any], metrics: Mapping[str, float], files: Mapping[str, str]
    ) -> str:
        """Record one fit as a child run, and return the run's id."""
        from mlflow.entities import Param

        run = self._start(name, {"mlflow.parentRunId": self.parent_run()})
        self.client.log_batch(
            run,
            params=[Param(key, without_secrets(str(v))[:LONGEST_PARAM]) for key, v in params.items()],
        )
        self.log_metrics(run, metrics)
        self.log_files(run, {**files, "config.yaml": without_secrets(self.config_text)})
        self.client.set_terminated(run)
        return run

    def log_files(self, run: str, files: Mapping[str, str]) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            write_files(Path(scratch), files)
            self.client.log_artifacts(run, scratch)

    def log_metrics(self, run: str, metrics: Mapping[str, float]) -> None:
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        self.client.log_batch(
            run, [Metric(key, float(v), now, 0) for key, v in metrics.items() if math.isfinite(v)]
        )

    def finish(self, succeeded: bool) -> None:
        if self.parent is not None:
            self.client.set_terminated(self.parent, "FINISHED" if succeeded else "FAILED")

    def parent_run(self) -> str:
        if self.parent is None:
            self.parent = self._start("pipeline", {})
            self.client.log_text(self.parent, without_secrets(self.config_text), "config.yaml")
        return self.parent

    def _start(self, name: str, tags: dict[str, str]) -> str:
        return self.client.create_run(
            self.experiment, tags={**code_version(), **self.tags, **tags}, run_name=name
        ).info.run_id
