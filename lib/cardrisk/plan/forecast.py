"""The monthly forecast: the one projection, with new accounts, as stocks at each month's end and flows within it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.panels.standings import LATE
from cardrisk.panels.states import DEFAULT
from cardrisk.plan.new_accounts import DEFAULTS, NewAccounts
from cardrisk.plan.volumes import YEAR
from cardrisk.projection.book import Book, Experience, Losses
from cardrisk.projection.cells import ENTERS
from cardrisk.projection.defaulted.severity import Severity
from cardrisk.projection.factors import distinct
from cardrisk.projection.flows import Flows, stocks_of
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import periods_for, prepare_book, with_known_levels
from cardrisk.scenarios.paths import Paths
from cardrisk.tidy import MISSING, by_level, segment_keys, stack, summed

#: The figures of `monthly_forecast.csv`.
FIGURES = ["accounts", "new_accounts", "balance", *LATE, "charge_offs", "recoveries", "net_charge_offs"]
#: The parts of the balance that have never defaulted and that are in default. The rest has cured.
PARTS = ["live", "in_default"]


@dataclass(frozen=True)
class Plan:
    """All that a forecast rests on. It needs no Spark."""

    #: The `book_cells` at the origin.
    cells: pd.DataFrame
    experience: Experience
    models: Models
    origin: int
    #: Each has one path, which runs on for a year and a period past the horizon.
    scenarios: Mapping[str, Paths]
    horizon: int
    new_accounts: NewAccounts | None
    #: From `booked_charge_offs`.
    charge_offs: pd.DataFrame
    recovery_lag_months: int

    @property
    def period_months(self) -> int:
        return self.models.transition.panel.step_months

    @property
    def paths(self) -> Paths:
        return Paths.side_by_side(list(self.scenarios.values()))

    def new_cells(self, periods: int) -> pd.DataFrame | None:
        if self.new_accounts is None:
            return None
        cells = self.new_accounts.cells(periods)
        # The scenarios have paths only for the regions of today's book.
        cells["region"] = cells["region"].where(
            cells["region"].isin(self.paths.regions), self.paths.regions[-1]
        )
        if "vintage" in cells:
            # They are taken to be like the newest.
            cells["vintage"] = max(set(cells["vintage"]) - {MISSING}, default=MISSING)
        return with_known_levels(cells, self.models)


def forecast_cells(plan: Plan) -> pd.DataFrame:
    """The `FIGURES` and `PARTS` by scenario and months `ahead`, on the finest cross of the segments.

    They run from the book's own month to a year past the horizon.
    """
    length, paths, keys = plan.horizon + YEAR, plan.paths, segment_keys(plan.cells)
    # A month's closing stocks are the next one's opening ones.
    new = plan.new_cells(periods_for(length + 1, plan.period_months))
    book = prepare_book(
        plan.cells,
        plan.experience,
        plan.models,
        plan.origin,
        plan.charge_offs,
        horizon_months=length + 1,
        recovery_lag_months=plan.recovery_lag_months,
        new=new,
    )
    flows, severity = book.live.run(paths, book.with_products(keys)), book.severity(paths)
    flows = flows if new is None else _with_early_defaults(flows, new)
    losses = book.losses(flows, severity)
    parts = [
        (losses.segments, {"balance": losses.balance, "charge_offs": _from_today(losses.charge_offs)}),
        (losses.segments, _defaulted(book, flows, severity, losses)),
        *(
            (cells, {"recoveries": _from_today(own)})
            for cells, own in book.recoveries_by_segment(losses, paths)
        ),
        (flows.segments, _live(book, flows)),
        _old_accounts(book, flows, severity),
    ]
    waiting = [] if plan.new_accounts is None else [plan.new_accounts.by_month()]
    tables = {
        name: pd.concat(
            [
                *(_rows(*part, path) for part in parts if len(part[0])),
                *(own.assign(live=own["balance"]) for own in waiting),
            ]
        )
        for path, name in enumerate(plan.scenarios)
    }
    rows = stack(tables, "scenario").reindex(columns=["scenario", "ahead", *keys, *FIGURES, *PARTS])
    rows = summed(rows[rows["ahead"] <= length], ["scenario", "ahead", *keys], [*FIGURES, *PARTS])
    rows["net_charge_offs"] = rows["charge_offs"] - rows["recoveries"]
    # Past the horizon only the flows are whole.
    rows.loc[rows["ahead"] > plan.horizon, ["accounts", "balance", *LATE, *PARTS]] = np.nan
    return rows


def monthly_forecast(cells: pd.DataFrame, origin: int, horizon: int) -> pd.DataFrame:
    """The `forecast_cells` by `segment` and `level`, in the months up to the horizon."""
    rows = cells[cells["ahead"].between(1, horizon)]
    return by_level(
        rows.assign(as_of=(origin + rows["ahead"]).map(months.end)), ["scenario", "as_of"], FIGURES
    )


def _places(cells: pd.DataFrame, segments: pd.DataFrame) -> np.ndarray:
    """Which of the segments each cell is in."""
    return distinct(pd.concat([segments, cells[list(segments)]]), list(segments))[1][len(segments) :]


def _with_early_defaults(flows: Flows, new: pd.DataFrame) -> Flows:
    """Add those of new accounts in the period of their opening, as defaults of accounts that were current."""
    segment, period = _places(new, flows.segments), new[ENTERS].to_numpy(int) - 1
    added = [flows.defaults_by_bucket.copy(), flows.ead_by_bucket.copy()]
    for values, name in zip(added, DEFAULTS, strict=True):
        np.add.at(values[:, :, 0], (segment, period), new[[name]].to_numpy(float))
    return replace(flows, defaults_by_bucket=added[0], ead_by_bucket=added[1])


def _from_today(flow: np.ndarray) -> np.ndarray:
    """With a first month of nothing, which stands beside today's stocks."""
    return np.pad(flow, [(0, 0), (1, 0), (0, 0)])


def _live(book: Book, flows: Flows) -> dict[str, np.ndarray]:
    """The stocks of the accounts that have not defaulted by today."""
    accounts = book.by_month(flows, "accounts", flows.accounts)
    defaulted = book.timing.still_on_book(flows.defaults_by_bucket, book.pace(flows))
    return {
        "accounts": accounts + defaulted[:, : accounts.shape[1]],
        "live": book.by_month(flows, "balance", flows.balance),
        **{name: book.by_month(flows, name, flows.late[:, :, k]) for k, name in enumerate(LATE)},
    }


def _old_accounts(book: Book, flows: Flows, severity: Severity) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    hazards = book.hazards(flows.redefault_multiplier, severity)
    segments, _, accounts = book.defaulted.run(list(flows.segments), *hazards, count="accounts")
    return segments, {"accounts": accounts}


def _defaulted(book: Book, flows: Flows, severity: Severity, losses: Losses) -> dict[str, np.ndarray]:
    """What accounts that have defaulted owe late, and in default.

    Each stock keeps today's ratio to the charge-offs that are on their way, over the months from a default to one.
    Over the same months, its split among the segments goes from today's to that of those charge-offs.
    """
    lag, cells = book.defaulted.lag, book.defaulted.cells
    lost = np.pad(losses.charge_offs, [(0, 0), (0, lag - 1), (0, 0)])
    # Those that come at once, such as bankruptcies, were never in default on the book.
    at_once = book.timing.charge_offs(flows.charged_off(severity.share), book.pace(flows))[0]
    lost[: len(at_once), : at_once.shape[1]] -= at_once
    coming = np.lib.stride_tricks.sliding_window_view(lost, lag, axis=1).sum(axis=-1).clip(1e-6)
    whole, fading = coming.sum(axis=0), np.clip(1 - np.arange(coming.shape[1]) / lag, 0, 1)[:, None]
    owed = np.c_[stocks_of(cells)[:, 2:], cells["balance"] * (cells["from_state"] == DEFAULT)]
    today = np.zeros((len(losses.segments), owed.shape[1]))
    np.add.at(today, _places(cells, losses.segments), owed)
    return {
        name: (fading * own[:, None, None] + (1 - fading) * own.sum() * coming / whole) * whole / whole[0]
        for name, own in zip([*LATE, "in_default"], today.T, strict=True)
    }


def _rows(segments: pd.DataFrame, figures: Mapping[str, np.ndarray], path: int) -> pd.DataFrame:
    """One path of arrays that are segments by months ahead by paths. With no macro series, one stands for all."""
    length = max(values.shape[1] for values in figures.values())
    rows = segments.merge(pd.DataFrame({"ahead": range(length)}), "cross")
    for name, values in figures.items():
        rows[name] = np.pad(
            values.take(path, -1, mode="clip"), [(0, 0), (0, length - values.shape[1])]
        ).ravel()
    return rows
