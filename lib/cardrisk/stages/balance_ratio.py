"""The step that fits the balance-ratio models."""

from pyspark.sql import DataFrame

from cardrisk.errors import DataError
from cardrisk.models.balance_ratio import BalanceRatioModel
from cardrisk.models.balance_ratio_fit import fit_balance_ratios
from cardrisk.notes import quietly
from cardrisk.panels.balance_ratios import ratio_density, ratio_statistics, with_horizons
from cardrisk.stages.panels import panel_settings, step_starts
from cardrisk.stages.workspace import Outputs, Step, Workspace


def fit(work: Workspace, out: Outputs) -> None:
    settings, panel, transitions = (
        work.config.models.balance_ratio,
        panel_settings(work),
        work.tables.read("transitions"),
    )
    if "balance" not in transitions.columns:
        work.cannot(
            "models.balance_ratio", "Balance ratios need the column balance, which the data does not have."
        )
    rows = with_horizons(transitions, panel.step_months, step_starts(work)[-1] + panel.step_months)
    try:
        model = fit_balance_ratios(rows, settings, panel)
    except DataError as error:
        work.cannot("models.balance_ratio", str(error))
    out.result("balance_ratio_coefficients", model.tidy())
    out.result("balance_ratio_fit", model.summary())
    out.result("balance_ratio_statistics", ratio_statistics(transitions))
    out.result("balance_ratio_density", ratio_density(transitions))
    if settings.period_dummies:
        out.result("balance_ratio_period_effects", _with_period_dummies(work, rows, model).tidy())
    metrics = {
        f"{r.from_state}.{r.to_state}.{r.horizon_months}.r_squared": r.fit.r_squared
        for r in model.ratios
        if r.fit
    }
    params = settings.model_dump(mode="json") | {"formula": model.formula}
    out.model("balance_ratio", model, params=params, metrics=metrics, tables=["transitions"])


def _with_period_dummies(work: Workspace, rows: DataFrame, model: BalanceRatioModel) -> BalanceRatioModel:
    """Reported only, since no future date has a dummy. They come first, so what they absorb is left out."""
    settings = work.config.models.balance_ratio.model_copy(update={"formula": f"as_of + {model.formula}"})
    with quietly():
        return fit_balance_ratios(rows, settings, model.panel)


STEPS = (
    Step(
        "balance_ratio",
        "fit",
        "Fit the balance ratios",
        ("transitions",),
        lambda w: w.model_inputs("balance_ratio"),
        fit,
    ),
)
