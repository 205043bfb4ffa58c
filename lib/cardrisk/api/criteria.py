"""The figures that a model is chosen by: how well it fits, and how it fares out of time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cardrisk.estimation.linear import LinearFit
from cardrisk.estimation.logit.model import LogitFit
from cardrisk.exposure.backtest import HELD_OUT as EXPOSURE_HELD_OUT
from cardrisk.results import Results
from cardrisk.results.products import Tested
from cardrisk.tidy import ALL
from cardrisk.transition.backtest import HELD_OUT

Figures = dict[str, float]
#: Two fits are of the same outcomes only if they agree in this. It is not shown.
NULL_FIT = "null_fit"


def in_sample(model: Any) -> Figures:
    """From the saved model alone."""
    match model.kind:
        case "transition":
            return _likelihood(list(model.fits.values()))
        case "hazard":
            return _likelihood([model.models[model.main].fit])
        case "balance_ratio":
            # A pooled fit repeats the rows of others.
            own = [
                ratio
                for ratio in model.ratios
                if ratio.slopes == "own" and ratio.horizon_months == model.panel.step_months
            ]
            shown = set(model.terms_in_use()["from_state"]) if own else set()
            return _least_squares([ratio.fit for ratio in own if ratio.from_state in shown])
        case "exposure":
            return _least_squares([fits[model.leq_model] for fits in model.fits.values()])
    return {}


def _likelihood(fits: Sequence[LogitFit]) -> Figures:
    """Separate fits add up. A penalised one has no count of free coefficients, so it has no AIC or BIC."""
    found, null = sum(fit.log_likelihood for fit in fits), sum(fit.null_log_likelihood for fit in fits)
    free = np.array([np.nan if fit.covariance is None else fit.coef.size for fit in fits])
    return {
        "rows": sum(fit.rows for fit in fits),
        "coefficients": sum(fit.coef.size for fit in fits),
        "log_likelihood": found,
        "aic": 2 * free.sum() - 2 * found,
        "bic": free @ np.log([fit.rows for fit in fits]) - 2 * found,
        "pseudo_r_squared": 1 - found / null if null else np.nan,
        NULL_FIT: null,
    }


def _least_squares(fits: Sequence[LinearFit]) -> Figures:
    """The share that the regressions together explain of the variation about each one's own mean."""
    if not (total := sum(fit.total_ss for fit in fits)):
        return {}
    rows, free = sum(fit.rows for fit in fits), sum(fit.degrees_of_freedom for fit in fits)
    left = sum(fit.residual_ss for fit in fits) / total
    return {
        "rows": rows,
        "coefficients": rows - free,
        "r_squared": 1 - left,
        "adjusted_r_squared": 1 - left * (rows - len(fits)) / max(free, 1),
        NULL_FIT: total,
    }


def recovery_fit(results: Results) -> Figures:
    """An LGD model is not saved with the fit of its recovery model, so this is from the run that fitted it."""
    if "recovery_fit" not in results:
        return {}
    fit = results["recovery_fit"].query("in_use").iloc[0]
    return {"rows": fit["rows"], "r_squared": fit["r_squared"]}


def out_of_time(model: Any, results: Results) -> Figures:
    """From the run of the model's own back-test."""
    if model.kind == "lgd":
        ratios = results["lgd_backtest"].set_index("measure")["actual_over_expected"]
        return {f"{measure}_actual_over_expected": ratio for measure, ratio in ratios.items()}
    if model.kind in ("transition", "hazard"):
        rows = results[f"{model.kind}_validation"].set_index(["model", "period", "segment", "level"])
        whole = rows.sort_index().loc[(getattr(model, "main", HELD_OUT), ALL, ALL, ALL)]
        return {"held_out_rows": whole["rows"], **whole[["auc", "actual_over_expected"]]}
    if model.kind == "exposure":
        whole = results["exposure_backtest"].set_index(["sample", "group"]).sort_index()
        whole = whole.loc[[(EXPOSURE_HELD_OUT, ALL)]].iloc[0]
        return {"held_out_rows": whole["defaults"], **whole[["actual_over_expected", "dollar_rmse"]]}
    tested = Tested.of(results, f"{model.kind}_backtest").backtests[model.kind]
    names = {"held_out": "held_out_rows", "at_default": "at_default_actual_over_expected"}
    return {names.get(name, name): value for name, value in tested.items()}
