"""Fit the four recovery specifications of Banerjee and Canals-Cerdá's Table 8."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cardrisk.errors import DataError, some_of
from cardrisk.lgd.recovery.model import (
    CHANGE,
    CONSTANT,
    KEY,
    LAGGED,
    LEVEL,
    SPECIFICATIONS,
    Issuer,
    RecoveryModel,
)
from cardrisk.lgd.recovery.rates import OUTSIDE, USABLE, averages, in_window, pooled_rate
from cardrisk.lgd.recovery.settings import RecoveryModelSettings
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.notes import quietly
from cardrisk.tidy import ALL

log = logging.getLogger(__name__)

#: Recoveries are a share of charge-offs, whatever the panel calls a default.
CHARGE_OFF = DefaultDefinition(days=180)
FEWEST_QUARTERS = 8


@dataclass(frozen=True)
class RecoveryFit:
    model: RecoveryModel
    #: The rows fitted on, with `fitted_rate`.
    rows: pd.DataFrame
    coefficients: pd.DataFrame
    summary: dict[str, Any]


@dataclass(frozen=True)
class Fitted:
    """The specification in use, beside all the others that the data can support."""

    in_use: RecoveryFit
    #: By issuer and quarter: the rate, its drivers, its `fitted_rate`, and a `status` that says why not.
    rates: pd.DataFrame
    averages: pd.DataFrame
    #: By specification.
    coefficients: pd.DataFrame
    summary: pd.DataFrame

    @property
    def metrics(self) -> dict[str, float]:
        fit = self.in_use
        return {name: fit.summary[name] for name in ("rows", "r_squared", "residual_std")} | fit.model.slopes

    @property
    def counts(self) -> list[tuple[str, int, str]]:
        return [
            (f"recovery quarters: {status}", rows, "fitted on" if status == USABLE else "not fitted on")
            for status, rows in self.rates.groupby("status").size().items()
        ]


def fit_recovery(
    rates: pd.DataFrame,
    unemployment: pd.Series | None,
    settings: RecoveryModelSettings,
    or_constant: bool = False,
) -> Fitted:
    """`rates` are the `quarterly_rates` under this unemployment. Raises DataError where they support no model.

    With `or_constant`, one rate stands in for a default regression that cannot be fitted or projected.
    """
    main = _stand_in(rates, settings) if or_constant else None
    if main:
        fits = [main]
    else:
        main = fit_in_use(rates, settings)
        warn_of_doubts(main, rates)
        fits = _specifications(rates, unemployment, settings)
    rates = rates.assign(fitted_rate=main.rows["fitted_rate"])
    status = rates["status"].mask(rates["status"] == USABLE, "no unemployment")
    status = status.mask(rates["fitted_rate"].notna(), USABLE)
    means, summary = averages(rates, settings), pd.DataFrame([fit.summary for fit in fits])
    for name in sorted(set(settings.stress_periods) - set(means["period"])):
        log.warning(
            "No recovery rate falls in %s.stress_periods.%s. Choose months that the recovery data covers.",
            KEY,
            name,
        )
    return Fitted(
        main,
        rates.assign(status=status, in_window=status != OUTSIDE).drop(columns="month"),
        means,
        pd.concat([fit.coefficients for fit in fits]),
        summary.assign(in_use=summary["specification"] == main.model.specification),
    )


def _stand_in(rates: pd.DataFrame, settings: RecoveryModelSettings) -> RecoveryFit | None:
    if "specification" in settings.model_fields_set or in_window(rates).empty:
        return None
    try:
        with quietly():
            model = fit_in_use(rates, settings).model
        if model.stationary:
            return None
        reason = f"The recovery model is not stationary (lagged rate {model.slopes[LAGGED]:.3f})."
    except DataError as error:
        reason = str(error)
    fit = _fit_constant(rates, settings)
    log.warning(
        "%s Recoveries are held at %.1f%% of charge-offs, their ratio so far, and do not respond to the economy. "
        "Give a longer history under recoveries.",
        reason,
        100 * fit.model.issuers[ALL].intercept,
    )
    return fit


def _fit_constant(rates: pd.DataFrame, settings: RecoveryModelSettings) -> RecoveryFit:
    rows = in_window(rates)
    rate = min(pooled_rate(rows), 1.0)
    portfolio = Issuer(intercept=rate, weight=1.0, rates={})
    model = RecoveryModel(
        definition=CHARGE_OFF,
        specification=CONSTANT,
        series=settings.series,
        slopes={LAGGED: 0.0},
        issuers={ALL: portfolio},
    )
    spread = np.average((rows["rate"] - rate) ** 2, weights=rows["charge_offs"]) ** 0.5
    untested = dict.fromkeys(("std_err", "t_value", "p_value"), np.nan)
    terms = pd.DataFrame([{"specification": CONSTANT, "term": "Intercept", "coef": rate} | untested])
    return RecoveryFit(model, rows.assign(fitted_rate=rate), terms, _summary(model, rows, 0.0, spread))


def _specifications(
    rates: pd.DataFrame, unemployment: pd.Series | None, settings: RecoveryModelSettings
) -> list[RecoveryFit]:
    fits = []
    if unemployment is None:
        log.info(
            "Recovery specifications 2 to 4 are left out: there is no national macro.%s.", settings.series
        )
        return [fit_specification(rates, 1, settings)]
    for number in SPECIFICATIONS:
        try:
            fits.append(fit_specification(rates, number, settings))
        except DataError as reason:
            log.info("%s It is left out.", reason)
    return fits


def fit_specification(rates: pd.DataFrame, number: int, settings: RecoveryModelSettings) -> RecoveryFit:
    """Weighted least squares with issuer intercepts. Raises DataError where the rows cannot support it."""
    from statsmodels.regression.linear_model import WLS

    terms = SPECIFICATIONS[number]
    rows = rates[rates["status"] == USABLE].dropna(subset=terms)
    dummies = pd.get_dummies(rows["issuer"], dtype=float)
    design = np.column_stack([rows[terms], dummies])
    _require_estimable(rows, design, number, settings)
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": rows["month"].to_numpy()}}
    weights = rows.groupby("issuer")["charge_offs"].sum()[dummies.columns] / rows["charge_offs"].sum()
    by_row = (
        rows["issuer"].map(weights).to_numpy() if settings.weights == "charge_offs" else np.ones(len(rows))
    )
    # Weights that average 1 keep the residuals' deviation in the unit of a rate.
    result = WLS(rows["rate"].to_numpy(), design, by_row / by_row.mean()).fit(
        use_t=True, **(clustered if settings.errors == "quarter" else {})
    )
    issuers = {
        str(name): Issuer(intercept=intercept, weight=weight, rates=_observed(rates, str(name)))
        for (name, weight), intercept in zip(weights.items(), result.params[len(terms) :], strict=True)
    }
    slopes = dict(zip(terms, result.params, strict=False))
    model = RecoveryModel(
        definition=CHARGE_OFF, specification=number, series=settings.series, slopes=slopes, issuers=issuers
    )
    summary = _summary(model, rows, result.rsquared, np.sqrt(result.scale))
    return RecoveryFit(
        model, rows.assign(fitted_rate=result.fittedvalues), _tidy(result, number, weights), summary
    )


def _summary(
    model: RecoveryModel, rows: pd.DataFrame, r_squared: float, residual_std: float
) -> dict[str, Any]:
    return {
        "specification": model.specification,
        "rows": len(rows),
        "quarters": rows["month"].nunique(),
        "issuers": rows["issuer"].nunique(),
        "r_squared": r_squared,
        "residual_std": residual_std,
        "stationary": model.stationary,
    }


def _observed(rates: pd.DataFrame, issuer: str) -> dict[int, float]:
    own = rates[rates["issuer"] == issuer].dropna(subset="rate")
    return dict(zip(own["month"].tolist(), own["rate"], strict=True))


def _require_estimable(
    rows: pd.DataFrame, design: np.ndarray, number: int, settings: RecoveryModelSettings
) -> None:
    if (quarters := rows["month"].nunique()) < FEWEST_QUARTERS or len(rows) <= design.shape[1]:
        macro = f" and national macro.{settings.series}" if number > 1 else ""
        raise DataError(
            f"Recovery specification {number} needs {FEWEST_QUARTERS} quarters in the fit window with a rate, "
            f"its lag{macro}, and more rows than terms. It has {quarters} quarters and {len(rows)} rows."
        )
    if np.linalg.matrix_rank(design, tol=1e-9) < design.shape[1]:
        raise DataError(
            f"Recovery specification {number} has a term that is constant, or follows from the others."
        )


def _tidy(result: Any, number: int, weights: pd.Series) -> pd.DataFrame:
    """The intercept is the portfolio's, and each issuer's effect is its distance from that."""
    terms = SPECIFICATIONS[number]
    unit, mean = np.eye(len(result.params)), np.r_[np.zeros(len(terms)), weights]
    contrasts = {"Intercept": mean, **dict(zip(terms, unit, strict=False))}
    if len(weights) > 1:
        own = zip(weights.index, unit[len(terms) :], strict=True)
        contrasts |= {f"issuer[{name}]": row - mean for name, row in own}
    test = result.t_test(np.array([*contrasts.values()]))
    figures = {"coef": test.effect, "std_err": test.sd, "t_value": test.tvalue, "p_value": test.pvalue}
    return pd.DataFrame({"specification": number, "term": [*contrasts], **figures})


def fit_in_use(rates: pd.DataFrame, settings: RecoveryModelSettings) -> RecoveryFit:
    """The configured specification. If it is only the default, and cannot be fitted, the first stands in."""
    try:
        return fit_specification(rates, settings.specification, settings)
    except DataError as reason:
        if "specification" in settings.model_fields_set:
            raise
        fit = fit_specification(rates, 1, settings)
        log.warning(
            "%s Specification 1 is used, which has no macro term, so recoveries do not respond to the economy.",
            reason,
        )
        return fit


def warn_of_doubts(fit: RecoveryFit, rates: pd.DataFrame) -> None:
    model = fit.model
    if not model.stationary:
        log.warning(
            "The recovery model is not stationary: the coefficient on its lagged rate is %.3f, so its forecasts "
            "would never settle. It will not be projected. Change %s.fit_window.",
            model.slopes[LAGGED],
            KEY,
        )
    for term in fit.coefficients[fit.coefficients["term"].isin([LEVEL, CHANGE])].itertuples():
        if term.coef >= 0 or term.p_value > 0.1:
            log.warning(
                "Recoveries do not clearly fall with %s (coefficient %.4f, t = %.1f), so a stress may barely "
                "lower them, or even raise them. The pandemic can hide the effect, so check which quarters "
                "%s.fit_window and exclude leave in.",
                term.term,
                term.coef,
                term.t_value,
                KEY,
            )
    if above := (fit.rows["rate"] > 1).sum():
        log.warning(
            "%d recovery rates are above 100%% and are included in the fit. If they are wrong, list their "
            "quarters in %s.exclude.",
            above,
            KEY,
        )
    if lacking := (rates["status"] == USABLE).sum() - len(fit.rows):
        log.warning(
            "%d recovery rates are left out of the fit, because macro.%s does not cover the earlier quarters that "
            "the model reads. Give a longer series.",
            lacking,
            model.series,
        )
    if absent := sorted(set(rates["issuer"]) - set(model.issuers)):
        log.warning(
            "These issuers have no quarter to fit on, so they are left out of the projected recoveries: %s. Check "
            "their amounts, or widen the fit window.",
            some_of(absent),
        )
