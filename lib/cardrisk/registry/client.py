"""Register, find and promote model versions, by alias."""

import math
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import ValidationError

from cardrisk.errors import ConfigError, DataError, SetupError
from cardrisk.kinds import KINDS, PROJECTION, Bounds
from cardrisk.modelling.saved import SavedModel
from cardrisk.projection.verdict import Evidence
from cardrisk.registry import artifact, scorers
from cardrisk.registry.locations import Folder, find_run, run_folder, source_of, version_folder
from cardrisk.registry.settings import CHALLENGER, CHAMPION, RegistrySettings
from cardrisk.registry.steps import STEPS, Made
from cardrisk.registry.verdicts import FAILS, Verdict, applying, misses, projection_verdict
from cardrisk.runtime.tracking import Tracker, write_files

if TYPE_CHECKING:
    from mlflow.entities import Run

#: Start the names of a run's back-test metrics, and of a version's tags. Unity Catalog allows a tag no dot.
BACKTEST, BACKTEST_TAG = "backtest.", "backtest_"
#: Starts the tags that hold the projection's evidence. Unity Catalog allows a tag's value so many characters.
PROJECTION_TAG, TAG_LENGTH = "projection_", 256


class NotRegisteredError(DataError):
    """No version has that name and alias."""


@dataclass(frozen=True)
class Version:
    name: str
    number: str
    run: str | None
    #: Tells it from a version of the same number in another registry, or in a model that was deleted.
    created: int = 0

    @property
    def uri(self) -> str:
        return f"models:/{self.name}/{self.number}"


@dataclass(frozen=True)
class Promotion:
    version: Version
    #: Why the back-tests do not pass. Empty if they do.
    failures: list[str]
    promoted: bool
    #: The projection's verdict and finding, for a model that it rests on.
    projection: Verdict | None = None


@dataclass(frozen=True)
class Registry:
    tracker: Tracker
    settings: RegistrySettings

    def register(self, model_name: str, model: SavedModel, run: str, steps: Mapping[str, Made]) -> Version:
        """`steps` are those that made the model, by name."""
        client, name = self.tracker.client, self.settings.prefix + model_name
        source = source_of(self.tracker, run, "model")
        with tempfile.TemporaryDirectory() as scratch:
            artifact.save(model, folder := Path(scratch, "model"), self.settings.requirement)
            for step, made in steps.items():
                write_files(folder, made.files(f"{STEPS}/{step}/"))
            client.log_artifacts(run, str(folder), "model")
        with _refusal(f"register {name}", harmless="RESOURCE_ALREADY_EXISTS"):
            client.create_registered_model(name)
        with _refusal(f"register {name}"):
            found = client.create_model_version(name, source, run)
            client.set_registered_model_alias(name, CHALLENGER, str(found.version))
        return Version(name, str(found.version), run, found.creation_timestamp)

    def find(self, uri: str) -> Version:
        from mlflow.exceptions import MlflowException

        if not (parts := re.fullmatch(r"models:/([^/@]+)(?:@([\w-]+)|/(\d+))", uri)):
            raise ConfigError(f"'{uri}' must look like models:/name@alias or models:/name/version.")
        client, (name, alias, number) = self.tracker.client, parts.groups()
        try:
            found = (
                client.get_model_version_by_alias(name, alias)
                if alias
                else client.get_model_version(name, number)
            )
        except MlflowException as error:
            if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE", "NOT_FOUND"):
                raise SetupError(f"The registry would not give {uri}: {error.error_code}.") from None
            fix = (
                "`cardrisk promote` makes a champion. If it refused this model, mend the model or add --force"
                if alias == CHAMPION
                else "`cardrisk fit` registers models"
            )
            raise NotRegisteredError(f"The registry has no {uri}: {fix}.") from None
        return Version(name, str(found.version), found.run_id or None, found.creation_timestamp)

    def load(self, version: Version) -> SavedModel:
        """From the JSON alone, so that nothing in the registry runs as code."""
        try:
            return scorers.from_json(self._folder(version).read(f"data/{artifact.FILE}"))
        except (ValueError, AttributeError):
            raise DataError(f"The {artifact.FILE} of {version.uri} is not a saved model.") from None

    def made(self, version: Version, step: str) -> Made | None:
        """What a step made for this version. Only that of a model which another holds can have made nothing."""
        folder = self._folder(version)
        if STEPS in folder.names():
            return Made.read(folder, f"{STEPS}/{step}/") if step in folder.names(STEPS) else None
        # Earlier releases kept it in the step's run alone.
        run = self._run(version, version.run)
        if step not in KINDS:
            if not (held := run.data.params.get(f"{step}_run")):
                return None
            run = self._run(version, held)
        made = Made.read(run_folder(self.tracker, run))
        made.record.runs = {step: run.info.run_id}
        return made

    def keep_backtest(self, uri: str, run: str, metrics: Mapping[str, float]) -> None:
        """Tag the version that `run` registered, if it is still there."""
        self._retag(uri, run, {_tag(name): repr(value) for name, value in metrics.items()}, (BACKTEST_TAG,))

    def keep_projection(self, uri: str, run: str, evidence: Evidence) -> None:
        """Likewise. Only the fields that are set in `evidence` are replaced."""
        fields = {
            PROJECTION_TAG + name: value for name, value in evidence.model_dump(exclude_unset=True).items()
        }
        tags = {key: str(value)[:TAG_LENGTH] for key, value in fields.items() if value is not None}
        self._retag(uri, run, tags, tuple(fields))

    def projection(self, version: Version) -> Evidence:
        """A version of an earlier release has none."""
        tags = self._tags(version, PROJECTION_TAG)
        try:
            return Evidence.model_validate(
                {key.removeprefix(PROJECTION_TAG): text for key, text in tags.items()}
            )
        except ValidationError as error:
            key = f"{PROJECTION_TAG}{error.errors()[0]['loc'][0]}"
            raise DataError(
                f"The tag {key} of {version.uri} is not a number. Correct or delete it."
            ) from None

    def backtest(self, version: Version) -> dict[str, float]:
        """From the version's tags, or else from its run, where earlier releases kept it."""
        if tags := self._tags(version, BACKTEST_TAG):
            return {key.removeprefix(BACKTEST_TAG): _number(text) for key, text in tags.items()}
        metrics = run.data.metrics if (run := find_run(self.tracker, version.run)) else {}
        return {
            key.removeprefix(BACKTEST): value for key, value in metrics.items() if key.startswith(BACKTEST)
        }

    def promote(
        self,
        model_name: str,
        force: bool = False,
        skipped: str | None = None,
        unprojected: str | None = None,
    ) -> Promotion:
        """Make the challenger the champion, if its back-tests pass and the projection does not fail, or by `force`.

        `skipped` and `unprojected` are why the output folder's back-tests of the model and the projection did not run.
        """
        client, version = self.tracker.client, self.find(self.settings.uri(model_name, CHALLENGER))
        kind, metrics = KINDS[model_name], self.backtest(version)
        failures = _failures(metrics, applying(kind, metrics, self.settings.bounds(model_name)))
        if failures and skipped and not metrics:
            failures = [f"no back-test could be run. {skipped}"]
        projection = None
        if kind.projected:
            evidence = Evidence(untested=unprojected) | self.projection(version)
            projection = projection_verdict(evidence, self.settings.bounds(PROJECTION.name))
            if projection.outcome == FAILS:
                failures.append(f"the projection that rests on it fails. {projection.finding}")
        if force or not failures:
            how = f"forced: {'; '.join(failures)}" if failures else "back-tests passed"
            with _refusal(f"promote {version.name}"):
                client.set_model_version_tag(version.name, version.number, "promotion", how[:TAG_LENGTH])
                client.set_registered_model_alias(version.name, CHAMPION, version.number)
        return Promotion(version, failures, force or not failures, projection)

    def _folder(self, version: Version) -> Folder:
        with _refusal(f"give {version.uri}"):
            return version_folder(self.tracker, version.name, version.number)

    def _retag(self, uri: str, run: str, tags: Mapping[str, str], replaced: tuple[str, ...]) -> None:
        """`replaced` are the starts of the tags that go, unless they are set again."""
        try:
            version = self.find(uri)
        except NotRegisteredError:
            return
        if version.run != run:
            return
        client = self.tracker.client
        with _refusal(f"tag {uri}"):
            for stale in self._tags(version, replaced).keys() - tags.keys():
                client.delete_model_version_tag(version.name, version.number, stale)
            for key, value in tags.items():
                client.set_model_version_tag(version.name, version.number, key, value)

    def _tags(self, version: Version, start: str | tuple[str, ...]) -> dict[str, str]:
        tags = self.tracker.client.get_model_version(version.name, version.number).tags
        return {key: text for key, text in tags.items() if key.startswith(start)}

    def _run(self, version: Version, run: str | None) -> "Run":
        if found := find_run(self.tracker, run):
            return found
        where = f"its run {run} is not in this tracking store" if run else "it has no run"
        raise DataError(
            f"{version.uri} does not hold the results of its fit, which registry.use needs, and {where}. "
            "Set mlflow.tracking_uri to where it was fitted, or register a new version with `cardrisk fit`."
        )


def _tag(metric: str) -> str:
    return BACKTEST_TAG + re.sub(r"\W", "_", metric)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _failures(metrics: Mapping[str, float], bounds: Bounds) -> list[str]:
    failures = []
    for name in bounds:
        if name not in metrics:
            known = (
                f"it has {', '.join(sorted(metrics))}"
                if metrics
                else f"the version has no {BACKTEST_TAG} tags, nor a run here with any: "
                "`cardrisk validate` makes them if the data allows"
            )
            failures.append(f"no back-test gives {name} ({known})")
        elif not math.isfinite(metrics[name]):
            failures.append(f"the tag {_tag(name)} is not a number")
    return failures + misses(metrics, bounds)


@contextmanager
def _refusal(action: str, harmless: str = "") -> Iterator[None]:
    from mlflow.exceptions import MlflowException

    try:
        yield
    except MlflowException as error:
        if error.error_code != harmless:
            raise SetupError(
                f"The registry would not {action} ({error.error_code}). Check registry.prefix and your "
                "permissions, or set registry.enabled: false."
            ) from error
