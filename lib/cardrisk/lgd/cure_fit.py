"""Fit how the share of defaults that cure falls as unemployment rises."""

import numpy as np
import pandas as pd

from cardrisk.lgd.cures import Cures, cure_drivers

#: A cure comes within this many months or hardly at all, so recent defaults can be used too.
CURE_MONTHS = 6
FEWEST_COHORTS = 8
#: The spread of the normal prior on each slope, per point of unemployment. A calm history would otherwise lend a
#: recession a slope that is only noise.
PRIOR = 0.1


def fit_cures(cohorts: pd.DataFrame, followed: pd.DataFrame, unemployment: pd.Series) -> Cures | None:
    """A logit of `ever_cured` on unemployment in the month of default, or None if no fall shows.

    `cohorts` are all the defaults with `CURE_MONTHS` behind them, and `followed` those behind the charge-off
    share. `unemployment` has every month, by index, and the series' name.
    """

    def drivers(months: pd.Series | pd.Index) -> pd.DataFrame:
        return pd.DataFrame(cure_drivers(unemployment.to_numpy(), months.to_numpy() - unemployment.index[0]))

    dollars = followed.groupby("ever_cured")[["at_default", "lost"]].sum()
    counts = cohorts.pivot_table("accounts", "default_month", "ever_cured", "sum", fill_value=0)
    if len(dollars) < 2 or counts.shape[1] < 2:
        return None
    lost = dollars["lost"] / dollars["at_default"]
    if (
        not (fit := _falling(counts.reindex(columns=[True, False]).to_numpy(), drivers(counts.index)))
        or lost[True] >= lost[False]
    ):
        return None
    past, weight = drivers(followed["default_month"])[list(fit[0])], followed["at_default"].to_numpy()
    return Cures(
        series=str(unemployment.name),
        share=dollars.loc[True, "at_default"] / dollars["at_default"].sum(),
        slopes=fit[0],
        std_errors=fit[1],
        means=(past.mul(weight, axis=0).sum() / past.notna().mul(weight, axis=0).sum()).to_dict(),
        saving=lost[False] - lost[True],
    )


def _falling(counts: np.ndarray, drivers: pd.DataFrame) -> tuple[dict[str, float], dict[str, float]] | None:
    """Slopes and their errors under the prior, after dropping any driver that would raise cures."""
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    known = drivers.notna().all(axis=1).to_numpy()
    rows = drivers[known].loc[:, lambda table: table.std() > 1e-6]
    while known.sum() >= FEWEST_COHORTS and len(names := rows.columns):
        fit = GLM(counts[known], (rows - rows.mean()).assign(Intercept=1.0), Binomial()).fit()
        # Months differ by more than chance would have it, by season for one.
        noise = fit.cov_params().loc[names, names] * max(fit.pearson_chi2 / fit.df_resid, 1)
        weights = PRIOR**2 * np.linalg.inv(noise + PRIOR**2 * np.eye(len(names)))
        slopes = pd.Series(weights @ fit.params[names], names)
        if slopes.max() < 0:
            return slopes.to_dict(), dict(zip(names, np.sqrt(np.diag(weights @ noise)), strict=True))
        rows = rows.drop(columns=slopes.idxmax())
    return None
