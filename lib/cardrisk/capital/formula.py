"""Basel IRB capital for qualifying revolving retail exposures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from cardrisk.capital.settings import CapitalSettings
from cardrisk.tidy import ALL, by_level, over

CORRELATION, CONFIDENCE = 0.04, 0.999
#: Risk-weighted assets per dollar of capital: one over 8%.
RWA_PER_CAPITAL = 12.5
FLOORS = ("pd_floor_binds", "lgd_floor_binds", "ead_floor_binds")


def requirement(default_probability: ArrayLike, lgd: ArrayLike) -> np.ndarray:
    """K, the capital per dollar of EAD: the loss in the worst year of a thousand, less the expected loss."""
    probability = np.asarray(default_probability, dtype=float)
    stressed = scipy.special.ndtr(
        (scipy.special.ndtri(probability) + np.sqrt(CORRELATION) * scipy.special.ndtri(CONFIDENCE))
        / np.sqrt(1 - CORRELATION)
    )
    return np.asarray(lgd) * (stressed - probability)


def capital_table(
    pools: pd.DataFrame, segments: Sequence[str], lgd: float, settings: CapitalSettings
) -> pd.DataFrame:
    """A row per segment, and the total. Rates are weighted by EAD.

    `pools` has a row per segment and value of `transactor`, with accounts, balance, ead, ead_before_floor,
    pd_before_floor and pd_basis. A pool in default has a `best_estimate` of its loss per dollar, and K is what the
    downturn LGD adds to that.
    """
    loss, parts = max(lgd, settings.lgd_floor), _by_pool(pools, lgd, settings)
    keys = [*segments, "pd_basis"]
    if not segments:
        parts["pd_basis"] = parts["pd_basis"].iloc[0]
    whole = parts.assign(**dict.fromkeys(segments, ALL), pd_basis="")
    sums = pd.concat([parts, whole] if segments else [parts]).groupby(keys, sort=False, as_index=False).sum()
    return _rates(sums, segments, loss, lgd)


def segment_capital(
    pools: pd.DataFrame, split: pd.DataFrame, lgd: float, settings: CapitalSettings
) -> pd.DataFrame:
    """By `segment` and `level`. Each pool's figures are shared out by the EAD of each level in its `split`."""
    figures = _by_pool(pools, lgd, settings)[["ead", "expected_loss", "capital"]].iloc[split["pool"] - 1]
    share = over(split["ead"], split.groupby("pool")["ead"].transform("sum")).fillna(0)
    cells = split.assign(**{name: share * own.to_numpy() for name, own in figures.items()})
    table = by_level(cells, [], ["accounts", "balance", *figures])
    rwa = RWA_PER_CAPITAL * table["capital"]
    return table.assign(rwa=rwa, risk_weight=over(rwa, table["ead"]))


def _by_pool(pools: pd.DataFrame, lgd: float, settings: CapitalSettings) -> pd.DataFrame:
    floor = np.where(pools["transactor"], settings.transactor_pd_floor, settings.pd_floor)
    probability = np.maximum(pools["pd_before_floor"], floor)
    loss, ead = max(lgd, settings.lgd_floor), pools["ead"]
    best = pools.get("best_estimate", pd.Series(np.nan, pools.index))
    return pools.assign(
        expected_loss=best.fillna(probability * loss) * ead,
        defaulted_ead=probability * ead,
        defaulted_ead_before_floor=pools["pd_before_floor"] * ead,
        transactors=pools["accounts"] * pools["transactor"],
        capital=np.where(best.isna(), requirement(probability, loss), np.maximum(loss - best, 0)) * ead,
        pd_floor_binds=probability > pools["pd_before_floor"],
        lgd_floor_binds=loss > lgd,
        ead_floor_binds=ead > pools["ead_before_floor"],
    ).drop(columns=["transactor", "pd_before_floor"])


def _rates(sums: pd.DataFrame, segments: Sequence[str], loss: float, lgd: float) -> pd.DataFrame:
    ead = sums["ead"].where(sums["ead"] > 0)
    return sums[[*segments, "accounts", "balance", "ead"]].assign(
        pd=sums["defaulted_ead"] / ead,
        lgd=loss,
        k=sums["capital"] / ead,
        risk_weight=RWA_PER_CAPITAL * sums["capital"] / ead,
        rwa=RWA_PER_CAPITAL * sums["capital"],
        capital=sums["capital"],
        expected_loss=sums["expected_loss"],
        **{name: sums[name] > 0 for name in FLOORS},
        pd_before_floor=sums["defaulted_ead_before_floor"] / ead,
        lgd_before_floor=lgd,
        ead_before_floor=sums["ead_before_floor"],
        transactors=sums["transactors"],
        pd_basis=sums["pd_basis"],
    )
