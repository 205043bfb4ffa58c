"""Curves, the month of booking and the balance, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.lgd.cures import Cures
from cardrisk.panels.raw_accounts import with_bands
from cardrisk.panels.settings import PanelSettings
from cardrisk.projection import losses, stress
from cardrisk.projection.book import Book
from cardrisk.projection.defaulted.timing import Timing, recent_by_segment, recent_charge_offs
from cardrisk.projection.stress import project
from projection import toy_book as toy

CURED, LATE = "cured, months since: 4 to 6", "in default, days late: 120 to 149"


def geometric(curve, follow_ups, lost=0.02, closed=0.01, rows=1e4):
    """The expected sums of cohorts that lose and close these shares each month, and are followed this long."""
    lines = []
    for end in follow_ups:
        left = rows * (1 - lost - closed) ** np.arange(end + 1)
        lines += [(m + 1, "charged_off", left[m] * lost) for m in range(end)]
        lines += [(m + 1, "closed", left[m] * closed) for m in range(end)] + [(end, "open", left[end])]
    sums = pd.DataFrame(lines, columns=["months", "exit", "rows"]).assign(curve=curve)
    return sums.assign(balance=500 * sums["rows"], lost=550 * sums["rows"] * (sums["exit"] == "charged_off"))


def test_a_curve_is_not_biased_by_short_follow_up_and_goes_on_past_it():
    found = replace(toy.no_history(), sums=geometric(CURED, [0, 3, 10, 20])).curve(CURED, 60)
    np.testing.assert_allclose(found.charge_offs, 1.1 * 0.02 * 0.97 ** np.arange(60))
    np.testing.assert_allclose(found.on_book, 0.97 ** np.arange(1, 61))
    assert (found.basis, found.months_seen) == ("own history", 20)


def test_a_thin_curve_borrows_and_a_short_one_is_assumed():
    sums = pd.concat([geometric(CURED, [20]), geometric(LATE, [11])])
    curves = replace(toy.no_history(), sums=sums)
    assert curves.curve("cured, months since: 25 and over", 5).basis == "pooled with its neighbours"
    assumed = curves.curve(LATE, 4)
    assert (assumed.basis, assumed.charge_offs.tolist()) == ("assumed", [0, 0.8, 0, 0])


def test_reports_six_months_apart_spread_their_charge_offs():
    sums = geometric(CURED, [4]).assign(months=lambda table: 6 * table["months"])
    found = replace(toy.no_history(gap=6), sums=sums).curve(CURED, 24)
    np.testing.assert_allclose(found.charge_offs, np.repeat(1.1 * 0.02 * 0.97 ** np.arange(4), 6) / 6)
    booked = pd.DataFrame({"as_of": ["2007-06-30", "2007-12-31"], "charge_offs": [12.0, 60.0]})
    assert recent_charge_offs(booked, toy.ORIGIN, 8, 6) == pytest.approx([2, 2, *[10] * 6])


def test_bankruptcies_are_booked_at_once_and_the_rest_three_months_on():
    rows = [(60, 1, False, 100, 900.0), (60, 2, True, 10, 100.0)]
    sums = pd.DataFrame(rows, columns=["days_past_due", "months", "at_once", "rows", "balance"])
    current, _, thirty, sixty = Timing.estimate(sums, toy.no_history(), 6, 24, 30).booked[:4, :10]
    np.testing.assert_allclose(sixty, np.array([0, 100, 0, 720, 0, 0, 0, 0, 0, 0]) / 820)
    assert (thirty.argmax() + 1, thirty.max()) == (5, 1)
    np.testing.assert_allclose(current, [0] * 5 + [0.25] * 4 + [0])


def test_the_first_quarter_is_that_of_accounts_that_have_defaulted():
    book = toy.with_earlier(toy.book(), 3e5, 0, 0, 7e5)
    quarters = project(book, {"baseline": toy.paths(0)}, 27).quarters
    assert quarters["quarter_end"].tolist() == [months.end(toy.ORIGIN + 3 * q) for q in range(1, 10)]
    assert quarters["charge_offs"][0] == pytest.approx(2e6 * 0.8 + 5e6 * 0.18 / 12)
    assert quarters["recoveries"][:2].tolist() == pytest.approx([3e4, 0.1 * (7e5 + 1.6e6 + 5e6 * 0.18 / 18)])
    assert quarters["balance"][0] == pytest.approx(toy.cells()["balance"].sum() + 7e6)
    found = losses.summary(book, toy.paths(0), 30)
    assert found["nine_quarter_loss_rate"] == pytest.approx(
        quarters["net_charge_offs"].sum() / found["balance"]
    )
    assert np.isnan(losses.summary(book, toy.paths(0), 24)["nine_quarter_loss_rate"])


@pytest.mark.parametrize("most_crossed", [1, 5000])
def test_each_level_loses_what_it_would_alone_and_recovers_on_its_own_charge_offs(most_crossed, monkeypatch):
    monkeypatch.setattr(stress, "MOST_CROSSED", most_crossed)
    monkeypatch.setattr(losses, "DRAWS", 2)
    cells, scenarios = toy.all_cells(), {"baseline": toy.paths(0), "adverse": toy.paths()}
    cells = cells.assign(segment__product=np.where(cells["age_months"] < 12, "store", "travel"))
    cells["segment__region"] = cells["region"]
    book = Book.prepare(cells, toy.past(), toy.models(), toy.ORIGIN, toy.STEPS)
    lost = pd.DataFrame({"segment__product": ["sold", "travel"], "charge_offs": [3e5, 7e5]})
    lost = lost.assign(as_of=[months.end(toy.ORIGIN - 3), months.end(toy.ORIGIN)], segment__region="east")
    earlier = recent_by_segment(lost, toy.ORIGIN, 4, 1)
    found = project(replace(book, recovery_lags=(4,), earlier_charge_offs=earlier), scenarios, 27)

    sums = found.segments.query("scenario == 'adverse'").groupby("segment", sort=False)["net_loss"].sum()
    whole = pytest.approx(toy.book().run(toy.paths()).net_loss.sum())
    assert sums.to_dict() == dict.fromkeys(["score_band", "state", "product", "region", "all"], whole)
    own = cells[cells["segment__product"] == "travel"].reset_index(drop=True)
    alone = Book.prepare(own, toy.past(), toy.models(), toy.ORIGIN, toy.STEPS).run(toy.paths())
    quarters = found.segment_quarters.query("scenario == 'adverse'").set_index("level")
    booked = alone.charge_offs[0, :27, 0]
    np.testing.assert_allclose(quarters.loc["travel", "charge_offs"], booked.reshape(9, 3).sum(axis=1))
    recovered = 0.1 * np.r_[0, 0, 0, 7e5, booked[:23]]
    np.testing.assert_allclose(quarters.loc["travel", "recoveries"], recovered.reshape(9, 3).sum(axis=1))
    assert quarters.loc["sold", "net_charge_offs"].tolist() == pytest.approx([-3e4, *[0] * 8])
    assert quarters.groupby("segment")["net_charge_offs"].sum().tolist() == pytest.approx(
        [found.summary["net_charge_offs"][1]] * 3
    )


def test_every_default_is_booked_once():
    book = toy.book(with_defaulted=False)
    flows = book.live.run(toy.paths())
    early = replace(flows, ead_by_bucket=flows.ead_by_bucket * (np.arange(toy.STEPS) < 3)[:, None, None])
    found = book.losses(early, book.severity(toy.paths()))
    assert found.charge_offs.sum() == pytest.approx(0.8 * early.gross_loss.sum())
    np.testing.assert_allclose(found.net_loss, 0.72 * early.gross_loss)


def test_a_constant_balance_holds_the_whole_book():
    book = toy.book()
    run_off, held = book.run(toy.paths()), replace(book, constant_balance=True).run(toy.paths(), ["region"])
    # The months within a period are scaled to the balance whatever is added, so test what is added at its start.
    added = held.accounts.sum(axis=0) / run_off.accounts[0]
    grown = book.losses(
        book.live.run(toy.paths()).scaled(np.r_[added, added[-1:]]), book.severity(toy.paths())
    )
    np.testing.assert_allclose(grown.balance[0, ::6], book.balance)
    np.testing.assert_allclose(held.balance.sum(axis=0), book.balance)
    assert held.net_loss[:, 0].sum() == pytest.approx(run_off.net_loss[0, 0, 0])
    np.testing.assert_allclose(
        held.defaults.sum(axis=0) / held.accounts.sum(axis=0), (run_off.defaults / run_off.accounts)[0]
    )


def test_a_recession_reaches_accounts_in_default_but_never_takes_more_than_all():
    models = toy.models()
    drivers = {"slopes": {"unemployment": -2.0}, "std_errors": {}, "means": {"unemployment": 5.0}}
    cures = Cures(series="unemployment", share=0.25, saving=0.8, **drivers)
    book = toy.book(replace(models, lgd=models.lgd.model_copy(update={"cures": cures})))
    calm, storm = (book.run(toy.paths(rise), ["from_state"]) for rise in (0, 3))
    (row,) = np.flatnonzero(calm.segments["from_state"] == "default")
    assert calm.charge_offs[row].sum() == pytest.approx(1.6e6)
    assert 1.99e6 < storm.charge_offs[row].sum() <= 2e6
    assert storm.ever_charged_off[0, -1] / storm.gross_loss[0, -1] == pytest.approx(0.8 + 0.8 * 0.25)


def test_a_period_between_snapshots_takes_its_part_of_the_fourth_quarter():
    year = pd.DataFrame({"as_of": pd.date_range("2020-01-31", periods=12, freq="ME")})
    halves, quarters = (with_bands(year, PanelSettings(step_months=n))["fourth_quarter"] for n in (6, 3))
    assert halves[2::3].tolist() == [0.5, 0, 0.5, 1]
    assert all(quarters[month::3].sum() == pytest.approx(1) for month in range(3))


@pytest.mark.parametrize(("error", "warns"), [(0.005, False), (0.05, True)])
def test_a_rise_has_the_standard_error_of_the_delta_method(caplog, monkeypatch, error, warns):
    monkeypatch.setattr(losses, "DRAWS", 60)
    scenarios = {"baseline": toy.paths(0), "adverse": toy.paths(0.1)}

    def book(slope, variance=1e-12):
        models = toy.cyclical_models(slope)
        fit = models.transition.fits["current_low"]
        fit.covariance[:] = 1e-12 * np.eye(fit.coef.size).reshape(fit.covariance.shape)
        at = np.ravel_multi_index((2, fit.terms.index("unemployment")), fit.coef.shape)
        fit.covariance.reshape(fit.coef.size, -1)[at, at] = variance
        models.transition.fits.update(dict.fromkeys(models.transition.fits, fit))
        return toy.book(models, periods=2, with_defaulted=False)

    low, high = (
        losses.attribution(book(slope), list(scenarios.values()), 12).iloc[0] for slope in (0.09, 0.11)
    )
    gradient = (
        high["net_loss"] / high["baseline_net_loss"] - low["net_loss"] / low["baseline_net_loss"]
    ) / 0.02
    (found,) = project(book(0.1, error**2), scenarios, 12).attribution.itertuples()
    assert found.std_err / found.baseline_net_loss == pytest.approx(gradient * error, rel=0.25)
    assert ("only roughly" in caplog.text) == warns
