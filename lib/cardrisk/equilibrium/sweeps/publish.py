"""A finished sweep's page, charts and MLflow runs. None is made again while the table stays the same."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import yaml
from matplotlib.figure import Figure

from cardrisk import progress
from cardrisk.equilibrium.columns import WELFARE
from cardrisk.equilibrium.sweeps import page, pictures
from cardrisk.equilibrium.sweeps.charts import MOST_CASES, plots
from cardrisk.equilibrium.sweeps.figures import HOUSEHOLD_FIGURES
from cardrisk.equilibrium.sweeps.plan import BASE, CASES
from cardrisk.equilibrium.sweeps.points import Outcome, Point
from cardrisk.equilibrium.sweeps.settings import PAGE, SweepConfig
from cardrisk.equilibrium.units import Scale
from cardrisk.errors import SetupError
from cardrisk.runtime.files import to_csv, write_text
from cardrisk.runtime.state import digest
from cardrisk.runtime.tracking import Tracker, without_secrets


def publish(
    settings: SweepConfig, table: pd.DataFrame, planned: Sequence[Point], outcomes: Sequence[Outcome]
) -> None:
    output = Path(settings.output)
    shareable = yaml.safe_dump(settings.model_dump(mode="json", exclude={"dask", "mlflow"}), sort_keys=False)
    tracker = Tracker(settings.mlflow, output, shareable, {"cardrisk.version": version("cardrisk")})
    content = digest(version("cardrisk"), shareable, to_csv(table))
    mark = output / "points" / "published.json"
    last = _read(mark)
    drawn = [output / "charts" / name for name in last.get("charts", [])]
    if last.get("content") != content or not all(path.is_file() for path in [output / PAGE, *drawn]):
        mark.unlink(missing_ok=True)
        (output / PAGE).unlink(missing_ok=True)
        with progress.working("Draw the charts"):
            drawn = pictures.save(_figures(settings, table, planned, outcomes), output / "charts", "sweep")
            write_text(output / PAGE, page.render(settings, table, settings.income))
    tracked = digest(content, without_secrets(tracker.uri), settings.mlflow.experiment)
    if last.get("tracked") != tracked:
        with progress.working("Track in MLflow"):
            _track(
                tracker, table, planned, outcomes, [output / "results" / "sweep.csv", output / PAGE, *drawn]
            )
    write_text(mark, json.dumps({"content": content, "tracked": tracked, "charts": [p.name for p in drawn]}))


def _read(mark: Path) -> dict:
    with suppress(OSError, ValueError):
        return dict(json.loads(mark.read_bytes()))
    return {}


def _figures(
    settings: SweepConfig, table: pd.DataFrame, planned: Sequence[Point], outcomes: Sequence[Outcome]
) -> Iterator[tuple[str, Figure]]:
    scale = Scale.of((outcome.summary for outcome in outcomes), settings.income)
    for name, plot in plots(settings, table, scale).items():
        yield name, plot.picture()
    named = {
        point.case: pd.DataFrame(outcome.households)
        for point, outcome in list(zip(planned, outcomes, strict=True))[:MOST_CASES]
        if point.experiment in (BASE, CASES) and outcome.households
    }
    base = {BASE: named[BASE]} if BASE in named else {}
    for case, households in named.items():
        for name, draw in HOUSEHOLD_FIGURES.items():
            yield f"{case}_{name}", draw(base | {case: households}, scale)


def _track(
    tracker: Tracker,
    table: pd.DataFrame,
    planned: Sequence[Point],
    outcomes: Sequence[Outcome],
    files: list[Path],
) -> None:
    """A parent run with the config, table, page and charts, and a child for each point."""
    from mlflow.exceptions import MlflowException

    try:
        for point, outcome, welfare in zip(planned, outcomes, table[WELFARE], strict=True):
            _track_point(tracker, point, outcome, welfare)
        parent = str(tracker.parent)
        tracker.client.update_run(parent, name="sweep")
        tracker.log_metrics(parent, {"points": len(table), **table["status"].value_counts().to_dict()})
        for file in files:
            tracker.client.log_artifact(parent, str(file))
        tracker.finish(succeeded=True)
    except BaseException as error:
        with suppress(MlflowException):
            tracker.finish(succeeded=False)
        if isinstance(error, MlflowException):
            raise SetupError(
                f"The sweep's table, page and charts are in {tracker.output}, but MLflow refused them "
                f"({error.error_code}). Check mlflow.tracking_uri and mlflow.experiment, and run again."
            ) from None
        raise


def _track_point(tracker: Tracker, point: Point, outcome: Outcome, welfare: float) -> None:
    params = {**point.values, "experiment": point.experiment, "status": outcome.status}
    words = {"reason": outcome.reason, "warnings": " ".join(outcome.warnings)}
    metrics = {name: value for name, value in outcome.summary.items() if isinstance(value, float)}
    params |= {name: text for name, text in words.items() if text}
    run = tracker.log_model(point.case[:250], params, metrics | {WELFARE: welfare}, {})
    if outcome.status != "solved":
        tracker.client.set_terminated(run, "FAILED")
