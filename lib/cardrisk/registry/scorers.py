"""Each model as a function of raw account columns. The pyfuncs and `cardrisk score` both call these."""

import json
import logging
import re
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.errors import DataError
from cardrisk.estimation import formula as formulas
from cardrisk.estimation.design import Design, warn_of_unfitted
from cardrisk.exposure.model import ExposureModel
from cardrisk.hazard.layout import BEHAVIOUR_MISSING, cleaned
from cardrisk.hazard.model import HazardModel
from cardrisk.kinds import KINDS
from cardrisk.modelling.saved import SavedModel
from cardrisk.panels import raw_accounts as raw
from cardrisk.panels.columns import month_indices, numbers
from cardrisk.panels.dialect import Rows
from cardrisk.panels.drivers import DRIVERS, inputs
from cardrisk.panels.own_drivers import drivers_of
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import CLOSED, CURRENT_HIGH, CURRENT_LOW, DEFAULT, LIVE, STATES
from cardrisk.transition.model import TransitionModel

log = logging.getLogger(__name__)

LINE = ("balance", "credit_limit")
#: A made-up account. Any other number is 1, and any other text its base level.
EXAMPLE: dict[str, Any] = {
    **dict(
        zip(
            ("as_of", "opened_on", "closed_on"),
            pd.to_datetime(["2010-12-31", "2004-03-15", "2030-01-31"]),
            strict=True,
        )
    ),
    **{"days_past_due": 0.0, "balance": 1200.0, "credit_limit": 5000.0, "charged_off": False},
    **{"defaulted": False, "paid_off": False, "first_seen": pd.Timestamp("2009-12-31")},
    **{"score": 690.0, "lagged_score": 705.0, "application_score": 680.0, "months_since_delinquent": 30.0},
    **{
        "unemployment": 6.0,
        "unemployment_change": 0.5,
        "lagged_balance": 900.0,
        "lagged_credit_limit": 5000.0,
    },
    **{
        "lagged_days_past_due": 0.0,
        "lagged_past_due_amount": 0.0,
        "lagged_payment": 100.0,
        "income": 40_000.0,
        BEHAVIOUR_MISSING: 0.0,
    },
}
#: Used if given.
OPTIONAL = (
    "charged_off",
    "closed_on",
    BEHAVIOUR_MISSING,
    "consumer_balance",
    "consumer_utilization",
    "consumer_accounts",
)


def model_class(kind: str) -> type[SavedModel]:
    """The import is relative, since the copy that ships with a model has another name than cardrisk."""
    module, _, name = KINDS[kind].model.rpartition(".")
    return getattr(import_module(f"..{module}", __package__), name)


def from_json(text: str) -> SavedModel:
    """Whichever kind of model the text holds."""
    kind = json.loads(text).get("kind")
    if kind not in KINDS:
        raise DataError(f"'{kind}' is not a kind of model that this version of cardrisk can score.")
    return model_class(kind).from_json(text)


def predict(model: SavedModel, accounts: pd.DataFrame) -> pd.DataFrame:
    if absent := [name for name in required(model) if name not in accounts]:
        raise DataError(f"The model needs the columns {', '.join(absent)}.")
    accounts = model.filled(accounts)
    if "days_past_due" not in accounts and "days_past_due" not in model.status_columns:
        accounts = accounts.assign(days_past_due=0.0)
    match model:
        case TransitionModel():
            return _transitions(model, _with_drivers(model, accounts))
        case BalanceRatioModel():
            return _balances(model, _with_drivers(model, accounts))
        case HazardModel():
            warn_of_unfitted(model.models[model.main].fit.design.unfitted(accounts[list(model.fallbacks)]))
            return model.predict(_survival_drivers(model, accounts)).to_frame("pd")
        case ExposureModel():
            named = [name for name in drivers_of(model.layout.panel) if name in model.drivers.means]
            return model.score(raw.with_computed(Rows(accounts, model.layout.panel), named))
    return model.score(accounts)


def _with_drivers(model: TransitionModel | BalanceRatioModel, accounts: pd.DataFrame) -> pd.DataFrame:
    codes = formulas.forced_categorical(model.formula)
    return raw.with_state_and_drivers(accounts, model.panel, model.status_columns, codes)


def example(model: SavedModel) -> pd.DataFrame:
    """One made-up row of all the columns that a model reads."""
    names, designs = _reads(model)
    # Even where it is no driver, the balance tells a closed account that can still default from one paid off.
    wanted = _sources(model, [*names, "balance"] if isinstance(model, TransitionModel) else names)
    if isinstance(model, TransitionModel | BalanceRatioModel):
        wanted += [*model.status_columns, *(["past_due_amount"] if model.panel.materiality else [])]
    base = {name: _base_level(design, name) for design in designs for name in design.levels}
    base |= model.fallbacks
    if isinstance(model, TransitionModel) and not model.has_state(CURRENT_LOW):
        base["balance"] = EXAMPLE["credit_limit"]
    return pd.DataFrame([{name: base.get(name, EXAMPLE.get(name, 1.0)) for name in wanted}])


def required(model: SavedModel) -> list[str]:
    """The columns of `example` that a model cannot do without."""
    optional = {*OPTIONAL, *model.fallbacks, *({"days_past_due"} - set(model.status_columns))}
    return [name for name in _sources(model, _reads(model)[0]) if name not in optional]


def panel_of(model: SavedModel) -> PanelSettings:
    """The rules that it reads an account by. LGD reads none."""
    return getattr(getattr(model, "layout", model), "panel", None) or PanelSettings()


def history(model: SavedModel) -> list[str]:
    """Those of the `required` columns that are drivers with history."""
    declared = drivers_of(panel_of(model))
    return [name for name in required(model) if name in declared and declared[name].history]


def _sources(model: SavedModel, names: list[str]) -> list[str]:
    if isinstance(model, HazardModel):
        found = [model.layout.start if name in ("duration", "vintage") else name for name in names]
    else:
        found = [
            name for name in inputs(names, drivers_of(panel_of(model))) if name != "state" or name in names
        ]
    return list(dict.fromkeys(["as_of", *found]))


def _reads(model: SavedModel) -> tuple[list[str], list[Design]]:
    status = ["days_past_due", "charged_off", "closed_on"]
    match model:
        case TransitionModel():
            by_line = model.has_state(CURRENT_HIGH) and (
                CURRENT_HIGH in model.fits or any(model.high_shares.values())
            )
            return [*status, *(LINE if by_line else ()), *model.variables], [
                f.design for f in model.fits.values()
            ]
        case BalanceRatioModel():
            limited = any(
                r.limit_share or (r.from_state == CURRENT_HIGH and r.start_dollars) for r in model.ratios
            )
            return [*status, *LINE[: 1 + limited], *model.variables], [
                r.fit.design for r in model.ratios if r.fit
            ]
        case HazardModel():
            return model.columns(), [model.models[model.main].fit.design]
    return model.reads(), []


def _base_level(design: Design, name: str) -> str | float:
    level = design.levels[name][0]
    is_number = (
        name in formulas.forced_categorical(design.formula)
        and level.lstrip("-").replace(".", "", 1).isdecimal()
    )
    return float(level) if is_number else level


def _transitions(model: TransitionModel, rows: pd.DataFrame) -> pd.DataFrame:
    """An account that is in default or closed stays so."""
    live = rows["from_state"].isin(LIVE).to_numpy()
    probabilities = 1.0 * (rows["from_state"].to_numpy()[:, None] == np.array(STATES))
    probabilities[live] = model.probabilities(rows[live])
    model.warn_of_stand_ins(rows[live])
    table = pd.DataFrame(probabilities, rows.index, [f"p_{state}" for state in STATES])
    return table.rename(columns={f"p_{DEFAULT}": "pd"}).assign(state=rows["from_state"].astype(object))


def _balances(model: BalanceRatioModel, rows: pd.DataFrame) -> pd.DataFrame:
    live = rows["from_state"].isin(LIVE).to_numpy()
    ead = np.where(rows["from_state"] == CLOSED, 0.0, np.maximum(numbers(rows, "balance"), 0))
    ead[live] = model.end_balance(rows[live], DEFAULT)
    return pd.DataFrame({"ead": ead}, rows.index)


def _survival_drivers(model: HazardModel, rows: pd.DataFrame) -> pd.DataFrame:
    layout = model.layout
    x = Rows(rows, layout.panel, given={"opened_on": month_indices(rows, layout.start)})
    duration = (raw.known_months(rows) - x.month("opened_on")) // layout.period_months
    if "duration" in model.columns() and not (duration >= 1).all():
        raise DataError(f"The survival model needs {layout.start} to be in a {layout.period} before as_of.")
    added = {
        "duration": duration,
        "vintage": DRIVERS["vintage"].of(x),
        BEHAVIOUR_MISSING: _behaviour_missing(model, rows),
    }
    coded = [
        name for name in model.columns() if re.fullmatch("(lagged_|application_)?(score|credit_limit)", name)
    ]
    return rows.assign(**added, **{name: cleaned(x, name) for name in coded})


def _behaviour_missing(model: HazardModel, rows: pd.DataFrame) -> np.ndarray:
    """As given, or else whether every lagged value is unknown."""
    lagged = [name for name in model.layout.behavioural_names[1:] if name in rows]
    blank = rows[lagged].isna().all(axis=1).to_numpy()
    given = numbers(rows, BEHAVIOUR_MISSING)
    unsaid = np.isnan(given)
    if not (unsaid | (given == 0) | ((given == 1) & blank)).all():
        raise DataError(f"{BEHAVIOUR_MISSING} must be 0, or 1 on a row whose lagged values are all unknown.")
    if (unsaid & blank).any() and not model.models[model.main].always_reported:
        log.warning(
            "Rows with no lagged value are scored as if the account was not reported in that earlier month. Where "
            "it was reported, set %s to 0.",
            BEHAVIOUR_MISSING,
        )
    return np.where(unsaid, blank, given)
