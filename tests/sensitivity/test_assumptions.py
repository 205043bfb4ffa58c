"""Each row against the allowance and the losses worked out the ordinary way, on a made-up book."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.allowance.estimate import estimate_allowance
from cardrisk.allowance.fit import Measurement, Repayments
from cardrisk.allowance.payments import Rule
from cardrisk.allowance.settings import AllowanceSettings
from cardrisk.errors import UnavailableError
from cardrisk.lgd.settings import LgdSettings
from cardrisk.macro import Macro
from cardrisk.modelling.exclusions import PANDEMIC, with_run_on
from cardrisk.projection.losses import summary
from cardrisk.projection.prepare import prepare_book
from cardrisk.runtime.files import from_csv, text_columns, to_csv
from cardrisk.scenarios.regions import Today
from cardrisk.scenarios.settings import ShockSettings
from cardrisk.scenarios.shocks import shocked
from cardrisk.sensitivity import alternatives
from cardrisk.sensitivity.assumptions import ASSUMPTIONS
from cardrisk.sensitivity.case import Case
from cardrisk.sensitivity.declaring import Run, Scan
from cardrisk.sensitivity.pandemic import Treatment
from cardrisk.sensitivity.table import sensitivities, severe_scenario
from cardrisk.settings import Period
from projection import toy_book as toy

REPAID = Repayments("fixed", None, toy.no_history().sums, pd.DataFrame())
CHARGE_OFFS = pd.DataFrame({"as_of": [months.end(toy.ORIGIN).isoformat()], "accounts": 9, "charge_offs": 4e5})
SETTINGS = {"paydown": "fixed", "monthly_rate": 0.04, "life_months": 60}
FIGURES = ["allowance", "nine_quarter_loss_rate", "severe_nine_quarter_loss_rate"]
TODAY = Today.of(toy.macro(0), toy.REGIONS, toy.ORIGIN, toy.ORIGIN + 36)


@dataclass
class NoRefits:
    fault: Exception | None = None

    def anchor_in_use(self):
        if self.fault is None:
            raise UnavailableError("No calibration.")
        return "none"

    def with_anchor(self, choice):
        raise self.fault

    def other_treatment(self):
        raise UnavailableError("No pandemic.")

    def spread(self, series):
        return TODAY.spreads[series]


def risen(points):
    path, _ = shocked(TODAY, "unemployment", ShockSettings(rise=points, months=1), "")
    return TODAY.paths({"unemployment": path})


def basis(**settings):
    own = AllowanceSettings(**SETTINGS | {"weights": {"baseline": 0.7, "adverse": 0.3}} | settings)
    return replace(toy.basis(), settings=own, scenarios={"baseline": risen(0), "adverse": risen(3)})


def figures(own):
    book = prepare_book(
        own.cells,
        own.experience,
        own.models,
        own.origin,
        CHARGE_OFFS,
        horizon_months=27,
        recovery_lag_months=6,
    )
    rates = [summary(book, paths, 27)["nine_quarter_loss_rate"] for paths in own.scenarios.values()]
    return [estimate_allowance(own, REPAID).scenarios["allowance"].iloc[-1], *rates]


def tried(own, refits=None, repaid=REPAID, **more):
    allowance, *rates = figures(own)
    run = Run(Case(own, repaid, CHARGE_OFFS), "adverse", refits or NoRefits(), **more)
    start = [allowance, allowance] if repaid else [np.nan, np.nan]
    return sensitivities(run, [*start, *rates]).set_index(["assumption", "value"]).sort_index()


@pytest.fixture(scope="module")
def rows():
    return tried(basis())


def recovering(multiple):
    lgd = (own := basis()).models.lgd
    rate = multiple * (1 - lgd.value)
    changed = lgd.model_copy(
        update={"value": 1 - rate, "long_run_recovery": multiple * lgd.long_run_recovery}
    )
    return replace(own, models=replace(own.models, lgd=changed))


RERUNS = {
    ("forecast_period", "12 months"): lambda: basis(forecast_months=12),
    ("forecast_period", "27 months"): lambda: basis(forecast_months=27),
    ("reversion_period", "immediate"): lambda: basis(reversion="immediate"),
    ("reversion_period", "24 months"): lambda: basis(reversion_months=24),
    ("scenario_weights", "5% on adverse"): lambda: basis(weights={"baseline": 0.95, "adverse": 0.05}),
    ("scenario_weights", "55% on adverse"): lambda: basis(weights={"baseline": 0.45, "adverse": 0.55}),
    ("recoveries", "25% less"): lambda: recovering(0.75),
    ("unemployment", "1 point lower"): lambda: replace(
        basis(), scenarios={"baseline": risen(-1), "adverse": risen(2)}
    ),
    ("unemployment", "1 point higher"): lambda: replace(
        basis(), scenarios={"baseline": risen(1), "adverse": risen(4)}
    ),
}


@pytest.mark.parametrize("row", RERUNS, ids=" ".join)
@pytest.mark.slow
def test_a_row_equals_the_ordinary_figures_with_that_one_change(rows, row):
    np.testing.assert_allclose(rows.loc[row, FIGURES].astype(float), figures(RERUNS[row]()), rtol=1e-10)
    change = rows.loc[row, "allowance"] - rows.loc[("base", "as run"), "allowance"]
    assert rows.loc[row, "change_in_allowance"] == pytest.approx(change) and abs(change) > 1


def test_every_assumption_has_figures_or_a_reason(rows):
    assert set(rows.index.unique("assumption")) == {"base", *(each.name for each in ASSUMPTIONS)}
    assert (rows["allowance"].notna() | rows["note"].notna()).all()
    assert rows.loc[("anchor", "does not apply"), "note"] == "No calibration."


def test_without_an_allowance_the_loss_rates_are_still_moved():
    found = tried(basis(), repaid=None, no_allowance="It is off.")
    assert found["allowance"].isna().all() and found.loc["forecast_period", "note"].item().endswith(
        "It is off."
    )
    assert found.loc["unemployment", "change_in_nine_quarter_loss_rate"].abs().min() > 0


def test_a_book_with_no_macro_series_says_what_cannot_move():
    own = basis()
    calm = replace(
        own,
        experience=replace(own.experience, macro=Macro({})),
        models=toy.models(odds="score_band", ratios="utilization_band"),
        scenarios={name: replace(paths, series={}) for name, paths in own.scenarios.items()},
    )
    found = tried(calm)
    for name in ("forecast_period", "reversion_period", "scenario_weights", "unemployment"):
        assert found.loc[(name, "does not apply"), "note"].startswith("No model reads")
    assert found.loc["recoveries", "allowance"].notna().all()


def test_a_value_that_fails_leaves_the_others_and_is_warned_of(caplog):
    found = tried(basis(), NoRefits(np.linalg.LinAlgError("Singular matrix")))
    assert np.isnan(found.loc[("anchor", "industry"), "allowance"])
    assert found.loc["recoveries", "allowance"].notna().all()
    assert "no figure for anchor at industry" in caplog.text


def test_the_severe_scenario_is_the_worst_of_the_others_even_if_it_loses_less_than_the_baseline():
    assert severe_scenario(pd.Series({"baseline": 5, "mild": 6, "severe": 9, "boom": 3})) == "severe"
    assert severe_scenario(pd.Series({"baseline": 5, "adverse": 4})) == "adverse"
    assert severe_scenario(pd.Series({"baseline": 5, "same": 5})) is None


def asked(own, rules, has_interest=False):
    return alternatives.Alternatives.of(
        Scan(Measurement(own, LgdSettings()), rules, has_interest, "No pandemic.")
    )


def test_the_other_rules_and_rates_that_are_measured():
    fifo, lifo, fixed = Rule("fifo", 0.03), Rule("lifo"), Rule("fixed", monthly_rate=0.08)
    rules = {"fifo": fifo, "lifo": lifo, "fixed": fixed}
    ways = {value: way.rule for (_, value), way in asked(fifo, rules).ways.items()}
    assert list(ways) == ["lifo", "fixed at 8% a month", "0% a year", "8% a year"]
    assert ways["0% a year"].extra_rate == -0.03
    assert [value for _, value in asked(fifo, rules, True).ways][2:] == ["5 points lower", "5 points higher"]
    values = [value for _, value in asked(fixed, rules).ways]
    assert values == ["fifo", "lifo", "fixed at 6% a month", "fixed at 10% a month"]


@pytest.mark.slow
def test_what_is_stored_comes_back_with_its_reasons():
    fixed = Rule("fixed", monthly_rate=0.08)
    found = asked(Rule("lifo"), {"fifo": "No payments.", "lifo": Rule("lifo"), "fixed": fixed})
    tables = found.tables(dict.fromkeys(found.ways, REPAID))
    back = alternatives.stored(
        {name: from_csv(to_csv(own), text_columns(own)) for name, own in tables.items()}
    )
    assert back["interest_rate"] == "Only FIFO pay-down reads an interest rate."
    assert back["paydown"].values["fifo"] == "No payments."
    row = tried(basis(), measured=back).loc[("paydown", "fixed at 8% a month")]
    assert row["allowance"] == pytest.approx(figures(basis(monthly_rate=0.08))[0], rel=1e-10)


def other_treatment(first, last, excluded=(), has_macro=True):
    return Treatment.other_than(excluded, range(months.index(first), months.index(last) + 1, 6), 6, has_macro)


def test_the_other_treatment_changes_the_pandemic_and_no_other_period():
    strike, pandemic = Period(start="2017-01", end="2017-06"), with_run_on(PANDEMIC)
    assert other_treatment("2015-06", "2025-12", [strike, pandemic]).excluded([strike, pandemic]) == [strike]
    assert other_treatment("2015-06", "2025-12", [strike]).excluded([strike]) == [strike, pandemic]
    leaving_out = other_treatment("2015-06", "2025-12", has_macro=False)
    assert leaving_out.applied(LgdSettings()).inherited == [PANDEMIC]
    assert leaving_out.applied(LgdSettings(exclude=[strike])).exclude == [strike]
    with pytest.raises(UnavailableError, match="no month of the pandemic"):
        other_treatment("2015-06", "2019-12", [pandemic])
    with pytest.raises(UnavailableError, match="Too little"):
        other_treatment("2020-06", "2021-12")
