"""Recoveries in the quarters since a model was fitted, against its forecast under the economy as it turned out."""

import numpy as np
import pandas as pd
import scipy

from cardrisk import months
from cardrisk.errors import UnavailableError
from cardrisk.lgd.model import LgdModel
from cardrisk.lgd.recovery.model import CONSTANT, LAGGED
from cardrisk.lgd.recovery.pooling import AMOUNTS, POOL
from cardrisk.monitoring.measures import COLUMNS, RECOVERIES
from cardrisk.tidy import ALL, over

#: The fewest quarters that show how much the rate moves by chance.
FEWEST_QUARTERS = 4
#: A miss is taken to last into the next quarter by at most this much.
LONGEST = 0.98


def recovery_checks(
    flows: pd.DataFrame,
    model: LgdModel,
    fitted: pd.DataFrame | None,
    today: int,
    span: int,
    unemployment: pd.Series | None,
) -> pd.DataFrame:
    """For each quarter that ends in the `span` months up to `today`, or up to the last quarter of the `flows`.

    `fitted` is the `recovery_rates` of the model's fit, or None if its rate is a setting.
    """
    rows = flows.assign(month=flows["quarter_end"].map(months.index))
    rows = rows[(rows["month"] <= today) & (rows["charge_offs"] > 0) & (rows["recoveries"] >= 0)]
    past = None if fitted is None else fitted.assign(month=fitted["quarter_end"].map(months.index))
    start = rows["month"].max() - span
    # The model starts from the last rate that it was given, whether or not it was fitted on it.
    origin = start if past is None else past.loc[past["rate"].notna(), "month"].max()
    if (new := rows[rows["month"] > max(origin, start)]).empty:
        raise UnavailableError("The recovery data has no quarter that it has not seen.")
    new = new.assign(expected=new["charge_offs"] * _expected_rates(new, model, int(origin), unemployment))
    sums = new.groupby("month").agg(rows=("month", "size"), **{n: (n, "sum") for n in (*AMOUNTS, "expected")})
    ahead = (sums.index.to_numpy() - int(origin)) // 3
    if past is not None and model.recovery and model.recovery.specification != CONSTANT:
        covariance, free = _of_regression(past, model.recovery.slopes, ahead)
    else:
        earlier = rows[rows["month"] < sums.index[0]]
        covariance, free = _of_one_rate(
            earlier if earlier["month"].nunique() >= FEWEST_QUARTERS else rows, ahead
        )
    # The pool of the quarters, and then each one.
    chosen = np.vstack([np.ones(len(sums)), np.eye(len(sums))])
    table, weights = (
        pd.DataFrame(chosen @ sums.to_numpy(), columns=sums.columns),
        chosen * sums["charge_offs"].to_numpy(),
    )
    error = np.sqrt(np.einsum("pi,ij,pj->p", weights, covariance, weights).clip(1e-12))
    return table.assign(
        measure=RECOVERIES,
        as_of=[ALL, *(str(months.end(month)) for month in sums.index)],
        segment=ALL,
        level=ALL,
        rows=table["rows"].astype(int),
        actual=table["recoveries"],
        # Nothing recovered is as expected, where nothing was expected.
        value=over(table["recoveries"], table["expected"]).mask(
            table["recoveries"] == table["expected"], 1.0
        ),
        p_value=2 * scipy.special.stdtr(free, -(table["recoveries"] - table["expected"]).abs() / error),
    )[COLUMNS]


def _expected_rates(
    rows: pd.DataFrame, model: LgdModel, origin: int, unemployment: pd.Series | None
) -> pd.Series:
    """An issuer that the model does not know has the rate of its pool of thin issuers, or else the portfolio's."""
    if (recovery := model.recovery) is None:
        return pd.Series(1 - model.value, rows.index)
    series, first = (
        (None, origin) if unemployment is None else (unemployment.to_numpy(), int(unemployment.index[0]))
    )
    span = series, first, origin, (int(rows["month"].max()) - origin) // 3
    paths = {name: recovery.issuer_path(name, *span) for name in recovery.issuers}
    other = paths.get(POOL, recovery.path(*span))
    rates = [paths.get(str(row.issuer), other)[(row.month - origin) // 3 - 1] for row in rows.itertuples()]
    return pd.Series(rates, rows.index)


def _of_regression(
    fitted: pd.DataFrame, slopes: dict[str, float], ahead: np.ndarray
) -> tuple[np.ndarray, float]:
    """The covariance of the misses in the rate so many quarters ahead, and its degrees of freedom.

    Each quarter's shock lasts through the lagged rate. So does the error of the intercept, in every quarter alike.
    """
    rows = fitted.dropna(subset="fitted_rate")
    missed = ((rows["rate"] - rows["fitted_rate"]) * rows["charge_offs"]).groupby(rows["month"]).sum()
    shocks = missed / rows.groupby("month")["charge_offs"].sum()
    if (free := len(shocks) - len(slopes) - 1) < 1:
        return np.full((len(ahead), len(ahead)), np.nan), np.nan
    since = ahead[:, None] - np.arange(1, ahead.max() + 1)
    lasting = np.where(since >= 0, _unbiased(slopes[LAGGED], len(shocks)) ** since.clip(0), 0.0)
    level = lasting.sum(axis=1)
    return (shocks**2).sum() / free * (lasting @ lasting.T + np.outer(level, level) / len(shocks)), free


def _of_one_rate(history: pd.DataFrame, ahead: np.ndarray) -> tuple[np.ndarray, float]:
    """The same for a constant rate, from how the book's own has moved about its mean."""
    sums = history.groupby("month")[AMOUNTS].sum()
    rates = (sums["recoveries"] / sums["charge_offs"]).to_numpy()
    if len(rates) < FEWEST_QUARTERS:
        return np.full((len(ahead), len(ahead)), np.nan), np.nan
    moves = rates - rates.mean()
    lasting = _unbiased(moves[1:] @ moves[:-1] / max(moves @ moves, 1e-18), len(rates))
    related = lasting ** np.abs(ahead[:, None] - ahead)
    return rates.var(ddof=1) * (related + min((1 + lasting) / (1 - lasting) / len(rates), 1)), len(rates) - 1


def _unbiased(slope: float, quarters: int) -> float:
    """A short series understates how long a shock lasts, by about (1 + 3 slope) / quarters."""
    return float(np.clip(slope + (1 + 3 * slope) / quarters, 0, LONGEST))
