"""The projection that moves credit lines between cells, on the toy book."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.ifrs9.default_probability import ECONOMY, default_probabilities
from cardrisk.macro import Lags
from cardrisk.panels.raw_accounts import with_bands
from cardrisk.panels.states import STATES
from cardrisk.projection.book import Book
from cardrisk.projection.calibration.model import SHIFT, Calibration, Response
from cardrisk.projection.calibration.recession import Recession
from cardrisk.projection.migration import START
from cardrisk.scenarios.paths import Paths
from projection import toy_book as toy

ODDS, HELD = "utilization_band + score_band + unemployment", {"unemployment": 5.0}
LINE_ODDS, EXPOSURE, SLOPES = np.array([1, 1, 0.8, 0.7, 1.1]), 0.9, np.array([0.02, 0.2])


def everywhere(factors):
    return {"all": {"all": np.log(factors) * np.ones(SHIFT.shape)}}


def past(growth=1.01, **changes):
    response = Response(
        series="unemployment", step_months=6, slopes=np.multiply.outer(SLOPES, SHIFT), of_losses=SLOPES
    )
    calibration = Calibration(
        held=HELD, odds={"age": {}, "vintage": {}}, line_odds=everywhere(LINE_ODDS),
        exposure=everywhere([1, 1, 1, EXPOSURE, 1]), today=0.1 * SHIFT, today_error=0.05,
        seasons=np.multiply.outer(np.arange(12) == 11, 0.2 * SHIFT),
        response=response.model_copy(update={"means": np.array([5.0, 0])}),
    )  # fmt: skip
    moves = toy.migration().assign(
        age_class=0, line=lambda m: 3000 * m["accounts"], end_line=lambda m: growth * m["line"]
    )
    return replace(toy.past(), migration=moves, calibration=calibration.model_copy(update=changes))


def models(odds=ODDS):
    return replace(toy.models(odds=odds), ratios=None)


def test_draws_that_run_side_by_side_equal_those_that_run_one_by_one():
    response = past().calibration.response.model_copy(update={"errors": np.array([0.01, 0.05])})
    live = past(response=response).projection(toy.cells(), models(), toy.ORIGIN, 3)
    calm = toy.paths()
    paths = Paths.side_by_side([calm, replace(calm, series={n: 1.5 * v for n, v in calm.series.items()})])
    (together,) = live.drawn_runs(paths, np.random.default_rng(1), 9)
    rng = np.random.default_rng(1)
    apart = np.concatenate([live.with_drawn_coefficients(rng).run(paths).gross_loss for _ in range(9)], -1)
    assert len(np.unique(apart[0, -1])) == 18
    np.testing.assert_allclose(together.gross_loss, apart, rtol=1e-12)


def test_a_run_that_is_cut_into_tasks_or_carries_no_amounts_has_the_same_defaults(monkeypatch):
    live = past().projection(toy.cells(), models(), toy.ORIGIN, 3)
    paths = Paths.side_by_side([toy.paths()] * 20)
    whole, bare = live.run(paths), live.run(paths, with_amounts=False)
    np.testing.assert_allclose(bare.defaults, whole.defaults, rtol=1e-12)
    assert whole.gross_loss.all() and not bare.gross_loss.any()
    monkeypatch.setattr("cardrisk.projection.kernel.TASK", 1)
    np.testing.assert_allclose(live.run(paths).gross_loss, whole.gross_loss, rtol=1e-12)


def test_lines_and_balances_equal_a_plain_chain():
    flows = past().projection(toy.cells(), models(), toy.ORIGIN, 3).run(toy.paths())
    book, moves, rate = (
        toy.cells().rename(columns={"limits": "held"}),
        past().migration,
        toy.macro().series["unemployment"],
    )
    moves["start"] = moves.groupby([*START, "to_state"])["line"].transform("sum")
    for t, end in enumerate(toy.ORIGIN + np.array([6, 12, 18])):
        odds = models().transition.probabilities(with_bands(book, toy.PANEL).assign(**HELD)) * LINE_ODDS
        late = book["from_state"] == "delinquent"
        for outcome, lag in (("delinquent", 0 * late), ("default", 3 + late)):
            level, now, before = (
                np.array(
                    [
                        rate.loc[end - back - more, region]
                        for back, region in zip(lag, book["region"], strict=True)
                    ]
                )
                for more in (3, 0, 12)
            )
            shift = SLOPES @ [level - 5, now - before] + 0.1 + 0.2 * (end % 12 == 0)
            odds[outcome] *= np.exp(shift * np.where(late, 0.5, 1))
        lines = odds.div(odds.sum(axis=1), axis=0).mul(book["held"], axis=0)
        assert flows.gross_loss[0, t, 0] == pytest.approx(EXPOSURE * lines["default"].sum())
        moved = (
            book[["region", *START]].join(lines).melt(["region", *START], STATES[:3], "to_state").merge(moves)
        )
        assert flows.balance[0, t + 1, 0] == pytest.approx(
            (moved["value"] * moved["end_balance"] / moved["start"]).sum()
        )
        ends = ["to_state", *(f"end_{name}" for name in START[1:])]
        held = moved["value"] * moved["end_line"] / moved["start"]
        held = held.groupby([moved[name] for name in ("region", *ends, "score")]).sum()
        book = held.rename("held").rename_axis(["region", *START, "lagged_score"]).reset_index()


def test_balances_stay_within_the_lines_however_long_the_run():
    plain = {"response": None, "held": {}}
    lasting = past(1.0, **plain, odds={"age": {}, "vintage": {}, **everywhere([1, 1, 1, 1e-12, 1e-12])})
    flows = lasting.projection(toy.cells(), models("utilization_band"), toy.ORIGIN, 200).run(toy.paths())
    used = flows.balance[0, :, 0] / toy.cells()["limits"].sum()
    assert 0.2 < used.min() < used.max() < 0.9
    assert used[200] == pytest.approx(used[50], rel=1e-6)


@pytest.mark.parametrize(
    ("later", "expected"), [(0, [0.9, 1.1]), (1, [0.9, 1.1]), (3, [1, 1]), (5, [1.1, 0.9])]
)
def test_balances_follow_the_calendar_month(later, expected):
    """Four years in which balances end lower in June and higher in December."""
    plain, starts = past(), range(toy.ORIGIN - 48, toy.ORIGIN, 6)
    moves = [
        plain.migration.assign(
            as_of=months.end(start),
            end_balance=lambda m, k=start % 12: m["end_balance"] * (1.1 if k else 0.9),
        )
        for start in starts
    ]
    flat, seasonal = (
        own.projection(toy.cells().query("age_months > 36"), models(), toy.ORIGIN + later, 2)
        .run(toy.paths())
        .balance[0, 1:, 0]
        for own in (
            plain,
            replace(plain, migration=pd.concat(moves, ignore_index=True), macro=plain.macro.padded(48)),
        )
    )
    # Pooled, December counts for a little more, since it is the more recent.
    np.testing.assert_allclose(seasonal / flat, expected, rtol=0.007 if later == 3 else 1e-6)


def test_a_pd_worked_backwards_meets_the_same_calibration():
    calm, cells = replace(past(), macro=toy.macro(0)), toy.cells()
    flows = calm.projection(cells.assign(cell=cells.index), models(), toy.ORIGIN, 2).run(
        toy.paths(0), ["cell"]
    )
    backwards = default_probabilities(
        cells.assign(curve=None, **{ECONOMY: toy.ORIGIN}), calm, models(), toy.ORIGIN
    )
    np.testing.assert_allclose(backwards, flows.defaults.sum(axis=(1, 2)) / cells["accounts"])


def test_the_shift_that_is_found_gives_the_anchors_multiple_and_moves_safe_accounts_most():
    book = Book.prepare(toy.all_cells(), past(), models(), toy.ORIGIN, 5)
    recession, slopes, flat = (
        Recession.of(book, toy.macro()),
        np.array([0.01, 0.1]),
        book.live.calibration.response,
    )
    scale = recession.shift_per_point(flat, slopes)
    borrowed = {
        "slopes": np.multiply.outer(scale * slopes, SHIFT),
        "of_losses": slopes,
        "weight_on_anchor": 1.0,
    }
    assert recession.multiple(flat.model_copy(update=borrowed)) == pytest.approx(
        recession.implied_multiple(slopes), rel=2e-4
    )
    safe = past(odds={"age": {}, "vintage": {}, **everywhere(np.exp(-2 * SHIFT))})
    safer = Recession.of(Book.prepare(toy.all_cells(False), safe, models(), toy.ORIGIN, 5), toy.macro())
    assert safer.multiple(flat) > recession.multiple(flat)


def test_accounts_that_have_defaulted_before_feel_a_borrowed_response():
    borrowed = past(response=past().calibration.response.model_copy(update={"weight_on_anchor": 1.0}))
    book = Book.prepare(toy.all_cells(), borrowed, models(), toy.ORIGIN, 5)
    calm, severe = (book.run(toy.paths(rise), ["from_state"]) for rise in (0, 0.2))
    rises = pd.Series(
        (severe.charge_offs.sum(axis=1) / calm.charge_offs.sum(axis=1))[:, 0], calm.segments["from_state"]
    )
    assert rises["cured"] > 1.4
    assert 1 < rises["default"] < 1.25


def test_a_formulas_interactions_keep_their_spread_as_far_as_the_response_is_the_books_own():
    crossed, spreads = models("score_band + unemployment + unemployment:score_band"), []
    for weight in (0.0, 0.75):
        own = past(response=past().calibration.response.model_copy(update={"weight_on_anchor": weight}))
        ready = own.projection(toy.cells(), crossed, toy.ORIGIN, 5)
        low = (ready.odds.classes["from_state"] == "current_low").to_numpy()
        calm, severe = (
            ready.economy(toy.paths(rise), ready.period_ends)[0, -1, low, 3, 0] for rise in (0, 0.2)
        )
        spreads.append(np.diff(np.log(severe / calm)))
    rows, end = ready.odds.classes[low], toy.ORIGIN + 30
    levels = [toy.macro(rise).drivers(["east"], [end], Lags())["unemployment"].item() for rise in (0, 0.2)]
    before, after = (crossed.transition.probabilities(rows.assign(unemployment=level)) for level in levels)
    fitted = np.diff(
        np.log(after["default"] / after["current_low"] / (before["default"] / before["current_low"]))
    )
    np.testing.assert_allclose(spreads, [fitted, 0.25 * fitted])


def test_interactions_share_out_the_response_and_do_not_add_to_it():
    """Defaults are rare and the calibration has no response, so the book's total must not move."""
    crossed, surge = models("score_band + unemployment + unemployment:score_band"), toy.paths(0)
    surge.series["unemployment"][:] += 6
    for fit in crossed.transition.fits.values():
        fit.coef[np.ix_([0, 1, 3], ["unemployment" in term for term in fit.terms])] = 0
    flat = past(
        odds={"age": {}, "vintage": {}, **everywhere([1, 1, 1, 1e-5, 1])},
        today=0 * SHIFT,
        response=Response(series="unemployment", step_months=6),
    )
    ready = flat.projection(toy.cells().query("region == 'east'"), crossed, toy.ORIGIN, 1)
    calm, severe = (ready.run(paths, ["score_band"]).defaults[:, 0, 0] for paths in (toy.paths(0), surge))
    assert np.ptp(severe / calm) > 0.3
    assert severe.sum() == pytest.approx(calm.sum(), rel=1e-3)
