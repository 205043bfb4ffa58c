"""One line for each model. Further keywords are the model's settings under `models` in a config."""

from collections.abc import Mapping
from typing import Any

from cardrisk.api.inputs import file_settings, scenario_settings
from cardrisk.api.model import Model, Origin
from cardrisk.api.panel import Panel
from cardrisk.api.session import merged
from cardrisk.errors import ConfigError
from cardrisk.estimation.formula import variables
from cardrisk.hazard.terms import by_group
from cardrisk.registry.scorers import model_class
from cardrisk.results import Results


def fit_transition(panel: Panel, formula: str | None = None, **settings: Any) -> Model:
    """PD over one step: a multinomial logit of the next state, for each starting state."""
    return _fit(panel, "transition", {"formula": formula} | settings)


def fit_hazard(panel: Panel, formula: str | None = None, **settings: Any) -> Model:
    """PD month by month. The formula's terms replace the groups that they belong to, and the others stay."""
    groups = by_group(formula, list(_checked(panel)._work.config.macro)) if formula else {}
    return _fit(panel, "hazard", groups | settings)


def fit_balance_ratio(panel: Panel, formula: str | None = None, **settings: Any) -> Model:
    """The balance one step on, for each transition. `project` scales it to the transition model in use."""
    return _fit(panel, "balance_ratio", {"formula": formula} | settings)


def fit_exposure(panel: Panel, formula: str | None = None, **settings: Any) -> Model:
    """Exposure at default. The formula is a plain sum of the candidate drivers of LEQ."""
    drivers = variables(formula) if formula else None
    if formula and [term.strip() for term in formula.split("+")] != drivers:
        raise ConfigError(
            f"The exposure model takes a plain sum of columns, such as 'score + utilization': '{formula}'."
        )
    return _fit(panel, "exposure", {"drivers": drivers} | settings)


def fit_lgd(
    panel: Panel, recoveries: Any = None, recovery: Mapping[str, Any] | None = None, **settings: Any
) -> Model:
    """Loss given default. `recoveries` stands in for the panel's, and `recovery` holds `models.recovery`."""
    flows = {} if recoveries is None else {"recoveries": file_settings("recoveries", recoveries)}
    return _fit(panel, "lgd", settings, flows, {"models": {"recovery": recovery}} if recovery else {})


def project(
    panel: Panel,
    scenarios: Mapping[str, Any] | None = None,
    *,
    transition: Model | None = None,
    balance_ratio: Model | None = None,
    lgd: Model | None = None,
    **settings: Any,
) -> Results:
    """The book's losses: `quarterly_losses`, `scenario_losses`, `scenario_summary` and the rest.

    A scenario is as in a config, or a frame or series of its path. A held `baseline` is added if there is none.
    Models that are not given are fitted by default. Further keywords are the settings under `stress`. Only
    `method="paper"` reads balance ratios, so it is the default where `balance_ratio` is given.
    """
    session, series = _checked(panel)._session, list(panel._work.config.macro)
    named = {name: scenario_settings(name, given, series) for name, given in (scenarios or {}).items()}
    if named and "baseline" not in map(str.casefold, named):
        named = {"baseline": "held"} | named
    settings = ({"method": "paper"} if balance_ratio else {}) | settings
    changes, given = [{"stress": {"scenarios": named, **settings}}], {}
    for kind, model in {"transition": transition, "balance_ratio": balance_ratio, "lgd": lgd}.items():
        if model is None:
            continue
        if not isinstance(model, Model) or model.kind != kind:
            raise ConfigError(f"{kind} takes a model from fit_{kind}, and was given {model!r}.")
        if model._origin and model._origin.session is session:
            changes.append(model._origin.changes)
        else:
            given[kind] = model._saved
            changes.append({"models": {kind: {"formula": formula}}} if (formula := model.formula) else {})
    return session.run("losses", changes=merged(*changes), given=given).results


def _fit(panel: Panel, kind: str, settings: Mapping[str, Any], *more: Mapping[str, Any]) -> Model:
    own = {key: value for key, value in settings.items() if value is not None}
    origin = Origin(_checked(panel)._session, merged({"models": {kind: own}} if own else {}, *more))
    return Model(origin.run(kind).model(kind, model_class(kind)), origin)


def _checked(panel: Panel) -> Panel:
    if not isinstance(panel, Panel):
        raise ConfigError(
            f"This takes a Panel, not a {type(panel).__name__}: pass cardrisk.Panel(tradelines)."
        )
    return panel
