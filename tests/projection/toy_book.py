"""A small made-up book with made-up models, which together use every feature of the projection."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.allowance.basis import Basis
from cardrisk.allowance.settings import AllowanceSettings
from cardrisk.balance_ratio.model import BalanceRatioModel, TransitionRatio
from cardrisk.estimation.design import Design
from cardrisk.estimation.linear import LinearFit
from cardrisk.estimation.logit.model import LogitFit
from cardrisk.lgd.model import LgdModel
from cardrisk.macro import Macro
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.panels.drivers import DRIVERS
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import LIVE, STATES
from cardrisk.projection.book import Book, Experience
from cardrisk.projection.defaulted.curves import Curves
from cardrisk.projection.methods import PaperProjection
from cardrisk.projection.models import Models
from cardrisk.scenarios.paths import Paths
from cardrisk.transition.model import TransitionModel

PANEL, DEFINITION = PanelSettings(first_vintage=2005), DefaultDefinition(days=90)
ORIGIN, STEPS, REGIONS = months.index("2007-12"), 5, ["east", "west"]
ODDS = (
    "utilization_band + score_band + reperforming + fourth_quarter + age_band"
    " + unemployment_change + log(unemployment):score_band + unemployment_change:age_band"
)
RATIOS = "utilization_band + lagged_score_band + unemployment_change"
#: Utilisation and whether the balance is zero.
POSITIONS = {
    "current_low": [(0.0, True), (0.2, False), (0.6, False)],
    "current_high": [(0.9, False)],
    "delinquent": [(0.6, False), (0.9, False)],
}
SCORES = [530.0, 660.0, 730.0]


def _design(formula):
    return Design(
        formula=formula,
        levels={
            k: list(d.bands(PANEL).labels)
            for k, d in DRIVERS.items()
            if d.bands and k in formula.replace(":", " ").split()
        },
    )


def _logit(rng, formula):
    design = _design(formula)
    coef = rng.normal(0, 0.15, (4, len(design.terms)))
    coef[:, 0] = [-0.5, -1.5, -2.0, -3.0]
    return LogitFit(
        design=design, outcomes=list(STATES), impossible=[], terms=design.terms, dropped={}, penalised=[], coef=coef,
        covariance=1e-4 * np.eye(coef.size), log_likelihood=0, null_log_likelihood=0, rows=1, method="",
        evaluations=0,
    )  # fmt: skip


def _ratio(rng, formula, start, end):
    design = _design(formula)
    fit = LinearFit(
        design=design, terms=design.terms, dropped={}, coef=rng.normal(0, 0.05, len(design.terms)),
        mean=[], inverse=[], rows=1, residual_ss=0, total_ss=0,
    )  # fmt: skip
    return TransitionRatio(
        horizon_months=6, from_state=start, to_state=end, rows=1, slopes="own", fit=fit, scale=rng.uniform(0.9, 1.3),
        start_dollars=0, end_dollars=0, limit_share=rng.uniform(0, 0.3), amount_from_zero=0,
    )  # fmt: skip


def models(odds=ODDS, ratios=RATIOS):
    rng, shared = np.random.default_rng(0), {"definition": DEFINITION, "panel": PANEL}
    return Models(
        TransitionModel(**shared, formula=odds, fits={state: _logit(rng, odds) for state in LIVE}, empty_levels=[],
                        lateness={"delinquent": {30: [1, 1, 1.2, 0.5, 1], 60: [1, 1, 0.7, 3, 1]}}),
        BalanceRatioModel(**shared, formula=ratios,
                          ratios=[_ratio(rng, ratios, *pair) for pair in product(LIVE, STATES)]),
        LgdModel(
            definition=DEFINITION, charge_off_share=0.8, share_source="configured", value=0.9, recovery=None,
            long_run_recovery=0.1, downturn_months=None, downturn_recovery=0.1, downturn_share=0.8,
        ),
    )  # fmt: skip


def cells():
    rng = np.random.default_rng(1)
    places = [(state, *position) for state in LIVE for position in POSITIONS[state]]
    rows = [
        (region, age, *place, score, rng.choice(SCORES), 0.0 if place[0] == "delinquent" else since)
        for region, age, place, score, since in product(REGIONS, [6.0, 48.0], places, SCORES, [np.nan, 18.0])
    ]
    names = [
        "region",
        "age_months",
        "from_state",
        "utilization",
        "idle",
        "score",
        "lagged_score",
        "months_since_delinquent",
    ]
    table = pd.DataFrame(rows, columns=names).assign(accounts=rng.integers(500, 2500, len(rows)))
    table["days_past_due"] = (table["from_state"] == "delinquent") * rng.choice([30, 60], len(rows))
    limits = 3000.0 * table["accounts"]
    return table.assign(balance=limits * table["utilization"], limited=table["accounts"], limits=limits)


def migration():
    rng = np.random.default_rng(2)
    rows = [
        (start, *position, score, end, *arrival, new_score, lapsed)
        for start, end, score, new_score, lapsed in product(LIVE, LIVE, SCORES, SCORES, [False, True])
        for position, arrival in product(POSITIONS[start], POSITIONS[end])
        if lapsed or "delinquent" not in (start, end)
    ]
    names = [
        "from_state",
        "utilization",
        "idle",
        "score",
        "to_state",
        "end_utilization",
        "end_idle",
        "end_score",
        "lapsed",
    ]
    table = pd.DataFrame(rows, columns=names).assign(accounts=rng.exponential(100, len(rows)))
    late = {"days_past_due": "from_state", "end_days_past_due": "to_state"}
    for days, state in late.items():
        sooner = table.assign(**{days: 30 * (table[state] == "delinquent")})
        table = pd.concat([sooner, sooner[sooner[days] > 0].assign(**{days: 60})], ignore_index=True)
    return table.assign(
        end_balance=3000 * table["accounts"] * table["end_utilization"],
        as_of=months.end(ORIGIN - 6),
        new=False,
    )


def varied_migration():
    """Four steps. New accounts' scores sink, and so do all in the last two, when unemployment was rising."""
    parts = []
    for start, new in product(range(ORIGIN - 24, ORIGIN, 6), (False, True)):
        moves = migration()
        sinking = np.where(
            moves["end_score"] == SCORES[0], (1 + 9 * new) * (1 + 4 * (start >= ORIGIN - 12)), 1
        )
        sums = {name: moves[name] * sinking for name in ("accounts", "end_balance")}
        parts.append(moves.assign(as_of=months.end(start), new=new, **sums))
    return pd.concat(parts, ignore_index=True)


def macro(rise=0.15):
    """Unemployment that has been flat, and climbs by `rise` a month in the east and twice that in the west."""
    span = np.arange(ORIGIN - 30, ORIGIN + 40)
    climb = rise * np.maximum(span - ORIGIN, 0)
    return Macro(
        {"unemployment": pd.DataFrame({"east": 4 + climb, "west": 6 + 2 * climb, "": 5 + climb}, span)}
    )


def paths(rise=0.15):
    return Paths.of(macro(rise), REGIONS, ORIGIN, ORIGIN + 36)


def projection(**formulas):
    return PaperProjection.prepare(
        cells(), migration(), models(**formulas), macro(), past().period_ends, ORIGIN, STEPS
    )


def no_history(**settings):
    """Curves that are all assumed: 80% of defaults are lost at 180 days, and 18% of cured balances in 36 months."""
    sums = pd.DataFrame(columns=["curve", "months", "exit", "rows", "balance", "lost"])
    rules = {"gap": 1, "min_rows": 50, "default_days": 90, "charge_off_days": 180}
    return Curves(sums, **rules | {"default_share": 0.8, "cured_share": 0.18} | settings)


def past():
    timing = pd.DataFrame(columns=["days_past_due", "months", "at_once", "rows", "balance"])
    return Experience(migration(), timing, no_history(), 24, macro(), [ORIGIN - 6, ORIGIN])


def all_cells(with_defaulted=True):
    """The live cells, with 2 million in default at 120 days and 5 million cured."""
    defaulted = cells()[:2].assign(
        from_state=["default", "cured"],
        curve=["in default, days late: 120 to 149", "cured, months since: 4 to 6"],
        balance=[2e6, 5e6],
    )
    return pd.concat([cells(), defaulted[: 2 * with_defaulted]], ignore_index=True)


def book(fitted=None, periods=STEPS, with_defaulted=True):
    return Book.prepare(all_cells(with_defaulted), past(), fitted or models(), ORIGIN, periods)


def with_earlier(own, *charge_offs):
    """The book with the charge-offs of its last months, and recoveries that lag by as many."""
    earlier = pd.DataFrame(index=[0]), np.array([charge_offs])
    return replace(own, recovery_lags=(len(charge_offs),), earlier_charge_offs=earlier)


def basis(**settings):
    scenarios = {"baseline": paths(0), "adverse": paths(0.15)}
    return Basis(all_cells(), past(), models(), ORIGIN, scenarios, AllowanceSettings(**settings), 27, 6)


def varied_past(level):
    """Unemployment was 4% and then 8%, and stands at `level` from a month before the origin."""
    span = np.arange(ORIGIN - 60, ORIGIN + 40)
    rate = np.select([span < ORIGIN - 12, span < ORIGIN - 1], [4.0, 8.0], level)
    economy = Macro({"unemployment": pd.DataFrame(dict.fromkeys([*REGIONS, ""], rate), span)})
    ends = list(range(ORIGIN - 18, ORIGIN + 1, 6))
    return replace(past(), migration=varied_migration(), macro=economy, period_ends=ends)


def cyclical_models(slope=0.1):
    """Unemployment raises the odds of default, and nothing else. The lowest scores default most."""
    fitted = models(odds="score_band + age_band + unemployment", ratios="utilization_band")
    for fit in fitted.transition.fits.values():
        fit.coef[:, fit.terms.index("unemployment")] = [0, 0, slope, 0]
        fit.coef[2, [term.startswith("score_band") for term in fit.terms]] = -2
    return fitted
