"""One line for each model. Further keywords are the model's settings under `models` in a config."""

from collections.abc import Mapping, Sequence
from typing import Any

from cardrisk.api.inputs import file_settings, plan_settings, scenario_settings
from cardrisk.api.model import Model, Origin
from cardrisk.api.panel import Panel
from cardrisk.api.session import Session, merged
from cardrisk.errors import ConfigError
from cardrisk.estimation.formula import variables
from cardrisk.hazard.terms import by_group
from cardrisk.registry.scorers import model_class
from cardrisk.results import Results
from cardrisk.stages.wiring import Call

#: For each section that `project` can be given: the step that must then run, and those that run if the data allows.
ASKED = {
    "plan": ("monthly_forecast", ["monthly_actuals", "capital_plan", "account_allowance"]),
    "allowance": ("allowance", ["account_allowance"]),
    "ifrs9": ("ifrs9", []),
    "capital": ("capital", []),
    "challengers": ("challengers", ["challenger_backtest"]),
    "sensitivities": ("sensitivities", []),
}


def fit_transition(panel: Panel, formula: str | None = None, **settings: Any) -> Model:
    """PD over one period: a multinomial logit of the next state, for each starting state.

    Args:
        panel: The `Panel` to fit on.
        formula: The drivers, as a formula's right-hand side. By default they are those of a config that names none.
        **settings: Those under `models.transition` in a config.

    >>> cardrisk.fit_transition(panel, "score_band")
    <Transition model on score_band: 50 coefficients>
    """
    return _fit(panel, "transition", {"formula": formula} | settings)


def fit_hazard(panel: Panel, formula: str | None = None, **settings: Any) -> Model:
    """PD month by month.

    Args:
        panel: The `Panel` to fit on.
        formula: Its terms replace the groups that they belong to, and the other groups stay.
        **settings: Those under `models.hazard` in a config.

    >>> cardrisk.fit_hazard(panel, "unemployment").kind
    'hazard'
    """
    groups = by_group(formula, list(_checked(panel)._work.config.macro)) if formula else {}
    return _fit(panel, "hazard", groups | settings)


def fit_balance_ratio(panel: Panel, formula: str | None = None, **settings: Any) -> Model:
    """The balance one period on, for each transition. `project` scales it to the transition model in use.

    Args:
        panel: The `Panel` to fit on.
        formula: The drivers, as a formula's right-hand side.
        **settings: Those under `models.balance_ratio` in a config.

    >>> cardrisk.fit_balance_ratio(panel, "utilization")
    <Balance ratio model on utilization: 23 coefficients>
    """
    return _fit(panel, "balance_ratio", {"formula": formula} | settings)


def fit_exposure(panel: Panel, formula: str | None = None, **settings: Any) -> Model:
    """Exposure at default.

    Args:
        panel: The `Panel` to fit on.
        formula: A plain sum of the candidate drivers of LEQ.
        **settings: Those under `models.exposure` in a config.

    >>> cardrisk.fit_exposure(panel, "score + utilization")
    <Exposure model: 3 coefficients>
    """
    drivers = variables(formula) if formula else None
    if formula and [term.strip() for term in formula.split("+")] != drivers:
        raise ConfigError(
            f"The exposure model takes a plain sum of columns, such as 'score + utilization': '{formula}'."
        )
    return _fit(panel, "exposure", {"drivers": drivers} | settings)


def fit_lgd(
    panel: Panel, recoveries: Any = None, recovery: Mapping[str, Any] | None = None, **settings: Any
) -> Model:
    """Loss given default.

    Args:
        panel: The `Panel` to fit on.
        recoveries: A frame or path of charge-offs and recoveries, in place of the panel's.
        recovery: The settings under `models.recovery` in a config.
        **settings: Those under `models.lgd` in a config.

    >>> cardrisk.fit_lgd(panel, synthetic.recoveries(synthetic.tradelines(spark, 2000)))
    <LGD model: 82.1% in the long run, 85.3% in a downturn>
    """
    flows = {} if recoveries is None else {"recoveries": file_settings("recoveries", recoveries)}
    return _fit(panel, "lgd", settings, flows, {"models": {"recovery": recovery}} if recovery else {})


def project(
    panel: Panel,
    scenarios: Mapping[str, Any] | None = None,
    *,
    transition: Model | None = None,
    balance_ratio: Model | None = None,
    lgd: Model | None = None,
    exposure: Model | None = None,
    plan: Any = None,
    allowance: Mapping[str, Any] | None = None,
    ifrs9: Mapping[str, Any] | None = None,
    capital: Mapping[str, Any] | None = None,
    challengers: Mapping[str, Any] | None = None,
    sensitivities: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Results:
    """The book's losses: `quarterly_losses`, `scenario_losses`, `scenario_summary`, `vintage_losses` and the rest.

    Models that are not given are fitted with their default settings. The `nine_quarter_loss_rate` is over today's
    balance. The Federal Reserve's, with new accounts and over the average balance, is in `capital_plan_summary`.
    The plan, the allowance, IFRS 9, capital, the challengers and the sensitivities are computed only if they are
    given, and `{}` takes their defaults.

    Args:
        panel: The `Panel` whose book is projected.
        scenarios: By name, each as in a config, or a frame or series of its path. A held `baseline` is added if there
            is none.
        transition: A model from `fit_transition`.
        balance_ratio: A model from `fit_balance_ratio`. Only `method="paper"` reads it, so giving one makes that the
            default.
        lgd: A model from `fit_lgd`.
        exposure: A model from `fit_exposure`, for capital.
        plan: The settings under `plan` in a config, or its `new_accounts` alone, which can be a frame laid out as
            the file would be. It adds `monthly_actuals`, `monthly_forecast`, `capital_plan` and the allowance.
        allowance: The settings under `allowance`. It adds `allowance`, `segment_allowance`, and the account table
            `account_allowance`, which `Results.table` reads.
        ifrs9: The settings under `ifrs9`. It adds `ifrs9` and `segment_ifrs9`.
        capital: The settings under `capital`. It adds `capital` and `segment_capital`.
        challengers: The settings under `challengers`. It adds `challengers`, `challenger_backtest` and the allowance.
        sensitivities: The settings under `sensitivities`. It adds `sensitivities` and the allowance.
        **settings: Those under `stress` in a config.

    >>> adverse = {"shock": {"unemployment": {"peak": 12, "months": 18}}}
    >>> losses = cardrisk.project(panel, {"adverse": adverse}, transition=model)["scenario_summary"]
    >>> losses.set_index("scenario")["nine_quarter_loss_rate"].round(2).to_dict()
    {'baseline': 0.16, 'adverse': 0.19}
    >>> forecast = cardrisk.project(panel, transition=model, plan=30)["monthly_forecast"]
    >>> forecast.query("segment == 'all'")["new_accounts"].round().head(3).tolist()
    [30.0, 30.0, 30.0]
    """
    session, series = _checked(panel)._session, list(panel._work.config.macro)
    named = {name: scenario_settings(name, given, series) for name, given in (scenarios or {}).items()}
    if named and "baseline" not in map(str.casefold, named):
        named = {"baseline": "held"} | named
    plan = None if plan is None else plan_settings(plan)
    sections = {
        "plan": plan,
        "allowance": allowance,
        "ifrs9": ifrs9,
        "capital": capital,
        "challengers": challengers,
        "sensitivities": sensitivities,
    }
    asked = {name: own for name, own in sections.items() if own is not None}
    models = {"transition": transition, "balance_ratio": balance_ratio, "lgd": lgd, "exposure": exposure}
    steps = ["losses", *(ASKED[name][0] for name in asked)]
    also = ["vintage_losses", *(step for name in asked for step in ASKED[name][1])]
    return run_with(session, models, {"scenarios": named, **settings}, asked, steps, also)


def run_with(
    session: Session,
    models: Mapping[str, Model | None],
    stress: Mapping[str, Any],
    sections: Mapping[str, Any],
    steps: Sequence[str],
    also: Sequence[str] = (),
    caller: str | None = None,
) -> Results:
    """The steps under these models, by kind, these settings of `stress`, and these further sections of a config."""
    settings = {**({"method": "paper"} if models.get("balance_ratio") else {}), **stress}
    changes, given = [{"stress": settings, **sections}], {}
    for kind, model in models.items():
        if model is None:
            continue
        if not isinstance(model, Model) or model.kind != kind:
            raise ConfigError(f"{kind} takes a model from fit_{kind}, and was given {model!r}.")
        if model._origin and model._origin.session is session:
            changes.append(model._origin.changes)
            # The default formula depends on the method, so a fit under this one could be another model.
            if (
                kind == "transition"
                and "method" in settings
                and _refitted(model._origin, settings) != model.formula
            ):
                given[kind] = model._saved
        else:
            given[kind] = model._saved
            changes.append({"models": {kind: {"formula": formula}}} if (formula := model.formula) else {})
    return session.run(*steps, also=also, changes=merged(*changes), given=given, caller=caller).results


def _fit(panel: Panel, kind: str, settings: Mapping[str, Any], *more: Mapping[str, Any]) -> Model:
    own = {key: value for key, value in settings.items() if value is not None}
    origin = Origin(_checked(panel)._session, merged({"models": {kind: own}} if own else {}, *more))
    return Model(Call(origin.run(kind)).get(model_class(kind)), origin)


def _refitted(origin: Origin, stress: Mapping[str, Any]) -> str:
    """The transition model's formula under the method of these settings."""
    changed = Origin(origin.session, merged(origin.changes, {"stress": {"method": stress["method"]}}))
    return Call(changed.run("transition")).get(model_class("transition")).formula


def _checked(panel: Panel) -> Panel:
    if not isinstance(panel, Panel):
        raise ConfigError(
            f"This takes a Panel, not a {type(panel).__name__}: pass cardrisk.Panel(tradelines)."
        )
    return panel
