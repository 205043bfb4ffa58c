"""Tables of projected losses, what drives their rise, and the economy that would cause a given loss."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd
import scipy

from cardrisk import months
from cardrisk.months import NINE_QUARTERS
from cardrisk.projection.book import Book, Losses
from cardrisk.projection.defaulted.severity import Severity
from cardrisk.projection.flows import Flows
from cardrisk.scenarios.paths import Paths
from cardrisk.tidy import by_level

#: Today's attributes that losses are split by, where the book has them, and the name that each goes by.
SEGMENTS = {
    "current_score_band": "score_band",
    "vintage": "vintage",
    "region": "region",
    "from_state": "state",
}
#: Reverse stress looks no further than this unemployment rate.
HIGHEST_PEAK = 35.0
#: So many draws of the coefficients give a standard error to within about a sixth.
DRAWS = 20


def sum_to_horizon(per_period: np.ndarray, period_months: int, horizon: int) -> np.ndarray:
    """Sum segments by periods by paths up to a horizon in months. A period that it cuts short counts pro rata."""
    share = np.clip(horizon / period_months - np.arange(per_period.shape[1]), 0, 1)
    return np.einsum("stp,t->sp", per_period, share)


def segment_columns(book: Book) -> list[str]:
    """The `SEGMENTS` that have more than one level in this book."""
    return [name for name in SEGMENTS if name in book.cells and book.cells[name].nunique() > 1]


def loss_table(losses: Losses, period_ends: np.ndarray) -> pd.DataFrame:
    """One path's losses, with a row per segment and period. A loss is dated to the period of default."""
    table = _crossed(losses.segments, "period_end", period_ends)
    opening = losses.balance[:, :: losses.balance.shape[1] // len(period_ends)]

    def rate(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
        return (part / np.where(whole > 0, whole, np.nan)).ravel()

    figures = {
        "default_rate": rate(losses.defaults, losses.accounts),
        "gross_loss": losses.gross_loss.ravel(),
        "net_loss": losses.net_loss.ravel(),
        "cumulative_net_loss_rate": rate(losses.net_loss.cumsum(axis=1), opening[:, :1]),
        "accounts": losses.accounts.ravel(),
        "balance": opening.ravel(),
        "defaults": losses.defaults.ravel(),
        "ever_charged_off": losses.ever_charged_off.ravel(),
    }
    return pd.DataFrame(table | figures)


def _crossed(segments: pd.DataFrame, name: str, ends: Sequence[int] | np.ndarray) -> dict[str, Any]:
    """The columns of each segment with each of these months' ends. A frame is slow to grow by a column at a time."""
    dates = np.tile(np.array([months.end(month) for month in ends], object), len(segments))
    return {key: values.array.repeat(len(ends)) for key, values in segments.items()} | {name: dates}


def quarterly_table(book: Book, losses: Losses, paths: Paths, horizon: int) -> pd.DataFrame:
    """One path's opening balance, charge-offs and recoveries in each three months, by `segment` and `level`."""
    starts = list(range(0, horizon, 3))
    ends = [book.live.origin + min(n + 3, horizon) for n in starts]

    def rows(segments: pd.DataFrame, **monthly: np.ndarray) -> pd.DataFrame:
        sums = {
            name: np.add.reduceat(own[:, :horizon], starts, axis=1).ravel() for name, own in monthly.items()
        }
        return pd.DataFrame(_crossed(segments, "quarter_end", ends) | sums)

    parts = [
        rows(losses.segments, charge_offs=losses.charge_offs[..., 0]).assign(
            balance=losses.balance[:, starts, 0].ravel()
        ),
        *(
            rows(segments, recoveries=own[..., 0])
            for segments, own in book.recoveries_by_segment(losses, paths)
        ),
    ]
    cross = pd.concat(parts, ignore_index=True)
    table = by_level(cross, ["quarter_end"], ["balance", "charge_offs", "recoveries"])
    return table.assign(net_charge_offs=table["charge_offs"] - table["recoveries"])


def net_charge_offs(book: Book, losses: Losses, paths: Paths, horizon: int) -> np.ndarray:
    """Charge-offs less recoveries up to the horizon, as segments by paths."""
    return (losses.charge_offs - book.recoveries(losses, paths))[:, :horizon].sum(axis=1)


def summary(book: Book, paths: Paths, horizon: int, losses: Losses | None = None) -> dict[str, float]:
    """Totals on one path, whose `losses` may be known. Loss rates are over the whole book's starting balance.

    So the nine-quarter rate is not the Federal Reserve's, which has new accounts and is over the average balance.
    """
    losses, period_months = losses or book.run(paths), book.live.period_months
    defaults, gross, ever, net = (
        sum_to_horizon(part, period_months, horizon).item()
        for part in (losses.defaults, losses.gross_loss, losses.ever_charged_off, losses.net_loss)
    )
    booked = losses.charge_offs[:, :horizon].sum()
    net_booked = net_charge_offs(book, losses, paths, horizon).item()
    nine_quarters = net_charge_offs(book, losses, paths, NINE_QUARTERS).item()
    return {
        "horizon_months": horizon,
        "accounts": book.cells["accounts"].sum(),
        "balance": book.balance,
        "cumulative_default_rate": defaults / losses.accounts[0, 0, 0],
        "gross_loss": gross,
        "net_loss": net,
        "cumulative_net_loss_rate": net / book.balance,
        "nine_quarter_loss_rate": nine_quarters / book.balance if horizon >= NINE_QUARTERS else np.nan,
        "ever_charged_off": ever,
        "booked_later": ever - booked,
        "charge_offs": booked,
        "recoveries": booked - net_booked,
        "net_charge_offs": net_booked,
        "net_charge_off_rate": net_booked / book.balance,
    }


def attribution(book: Book, scenarios: Sequence[Paths], horizon: int) -> pd.DataFrame:
    """Split each later scenario's rise in net loss by applying it to PD, then to balance ratios (EAD), then to LGD."""
    paths, baseline = Paths.side_by_side(scenarios), Paths.side_by_side([scenarios[0]] * len(scenarios))
    flows, calm = book.live.run(paths), book.severity(baseline)

    def lost(flows: Flows, severity: Severity) -> np.ndarray:
        net = sum_to_horizon(book.losses(flows, severity).net_loss, book.live.period_months, horizon)
        return np.resize(net, len(scenarios))

    with_ead, total = lost(flows, calm), lost(flows, book.severity(paths))
    with_pd = lost(book.live.run(paths, ratio_paths=baseline), calm) if book.live.models.ratios else with_ead
    parts = {"pd": with_pd - total[0], "ead": with_ead - with_pd, "lgd": total - with_ead}
    return pd.DataFrame({"baseline_net_loss": total[0], **parts, "net_loss": total})[1:].reset_index(
        drop=True
    )


def rise_errors(book: Book, scenarios: Sequence[Paths], horizon: int) -> np.ndarray:
    """The standard error of each later scenario's rise in net loss, as a share of the first's loss.

    It covers only the estimated response of default rates, and is NaN if the fits have no standard errors.
    """
    fits = book.live.models.transition.fits.values()
    if not book.live.calibration and any(fit.covariance is None for fit in fits):
        return np.full(len(scenarios) - 1, np.nan)
    paths, rng = Paths.side_by_side(scenarios), np.random.default_rng(0)
    if len(paths) < len(scenarios):
        return np.zeros(len(scenarios) - 1)
    severity, found = astuple(book.severity(paths)), []
    for flows in book.live.drawn_runs(paths, rng, DRAWS):
        repeats = flows.accounts.shape[-1] // len(paths)
        own = Severity(*(np.tile(values, repeats) for values in severity))
        found.append(sum_to_horizon(book.losses(flows, own).net_loss, book.live.period_months, horizon))
    net = np.reshape(found, (DRAWS, len(paths)))
    return np.std(net[:, 1:] / np.maximum(net[:, :1], 1e-300), axis=0, ddof=1)


def lowest_peak(loss_rate: Callable[[float], float], today: float, target: float) -> tuple[float, str]:
    """The lowest unemployment peak at which `loss_rate(peak)` reaches the target, and how the search ended."""
    if loss_rate(today) >= target:
        return today, "reached with no rise in unemployment"
    low = today
    # Losses need not keep rising, so walk up to the first crossing before closing in on it.
    while low < HIGHEST_PEAK:
        high = min(low + 2, HIGHEST_PEAK)
        if loss_rate(high) >= target:
            found = scipy.optimize.brentq(lambda peak: loss_rate(peak) - target, low, high, xtol=1e-6)
            return float(found), "found"
        low = high
    return np.nan, f"not reached at any peak up to {HIGHEST_PEAK:g}%"
