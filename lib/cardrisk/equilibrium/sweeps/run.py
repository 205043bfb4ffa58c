"""Run a sweep: solve on Dask what is not yet stored, then write the table, page and charts and track them."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from uuid import uuid4

import pandas as pd
from distributed import Client, get_worker

from cardrisk import progress
from cardrisk.equilibrium.sweeps import points as model
from cardrisk.equilibrium.sweeps.points import Point
from cardrisk.equilibrium.sweeps.settings import PAGE, SweepConfig
from cardrisk.equilibrium.sweeps.store import Store
from cardrisk.runtime.cluster import connect, map_blocks
from cardrisk.runtime.files import locked, to_csv, write_text
from cardrisk.settings_file import load_settings


def sweep(
    config: SweepConfig | str | Path | Mapping[str, Any], overrides: Iterable[str] = ()
) -> pd.DataFrame:
    """Bring a sweep up to date, and return what `results/sweep.csv` holds: a row for each point.

    It also writes `sweep.html`, a page that shows what moved and why.

    Args:
        config: A YAML file or a mapping.
        overrides: Settings to change, each `key=value`, as with `--set`.

    >>> points = cardrisk.sweep({"output": "sweep", "cases": {"long_flag": {"flag_exit_prob": "1/12"}}})
    >>> points["credit_limit_years"].round(2).tolist()
    [1.45, 1.87]
    """
    if isinstance(config, SweepConfig):
        config = config.model_dump(exclude_unset=True)
    settings = load_settings(SweepConfig, config, overrides)
    output, planned = Path(settings.output), model.points(settings)
    with locked(output):
        store, file = Store(output / "points"), output / "results" / "sweep.csv"
        pending = store.pending(planned)
        progress.finished("Sweep", f"{len(planned)} points, {len(pending)} to solve")
        if pending:
            # If this run dies, the last one's table and page must not pass for those of these settings.
            file.unlink(missing_ok=True)
            (output / PAGE).unlink(missing_ok=True)
            with progress.working("Solve"), connect(settings.dask) as client:
                solve_all(client, pending, store)
        outcomes = [
            store.get(point) or model.Outcome(status="error", reason="not stored") for point in planned
        ]
        table = model.table(planned, outcomes, settings.income)
        write_text(file, to_csv(table))
        # Imported here: a worker loads this module too, and draws nothing.
        from cardrisk.equilibrium.sweeps.publish import publish

        publish(settings, table, planned, outcomes)
    return table


def solve_all(client: Client, pending: list[Point], store: Store) -> None:
    """Workers may not see our disk, so each announces its outcome and this process stores it at once."""
    topic = f"sweep-{uuid4().hex}"
    client.subscribe_topic(topic, lambda event: store.put(pending[event[1][0]], event[1][1]))
    try:
        outcomes = map_blocks(client, _solve_block, (pending, topic), len(pending), "Solve")
    finally:
        if client.status == "running":
            client.unsubscribe_topic(topic)
    for point, outcome in zip(pending, outcomes, strict=True):
        store.put(point, outcome)


def _solve_block(shared: tuple[list[Point], str], block: int) -> str:
    pending, topic = shared
    outcome = model.solve_point(pending[block]).model_dump_json()
    get_worker().log_event(topic, (block, outcome))
    return outcome
