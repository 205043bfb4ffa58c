from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.allowance.estimate import estimate_allowance
from cardrisk.allowance.fit import Repayments
from cardrisk.close import bridge
from cardrisk.close.levels import shared_out, split_roll_forward
from cardrisk.close.volumes import with_segments
from cardrisk.close.walk import ITEMS, Side, in_cents, roll_forward, walk
from cardrisk.errors import DataError
from cardrisk.estimation.design import Design
from cardrisk.tidy import by_level, whole_book
from projection import toy_book as toy

FIXED = {"paydown": "fixed", "monthly_rate": 0.05, "life_months": 36}
WEIGHTS = {"baseline": 0.6, "adverse": 0.4}
REPAID = Repayments("fixed", None, toy.no_history().sums, pd.DataFrame())
OLD = toy.basis(**FIXED, weights=WEIGHTS)
MOVES = [item for item in ITEMS[1:-1] if item != "expected_recoveries"]


def value(basis, repaid):
    return estimate_allowance(basis, repaid).scenarios["allowance"].iloc[-1]


TOTAL = pd.MultiIndex.from_tuples([("all", "all")], names=["segment", "level"])


def side(basis, modelled, overlays=0.0, recoveries=None):
    more = {} if recoveries is None else {"expected_recoveries": recoveries}
    return Side(
        basis, REPAID, None, pd.DataFrame({"modelled": modelled, "overlays": overlays, **more}, TOTAL)
    )


def whole_walk(old, new, value, run_off):
    return whole_book(walk(old, new, lambda *given: pd.Series(value(*given), TOTAL), run_off))


def walked(new, run_off=None, overlays=0.0):
    sides = (side(b, value(b, REPAID), added) for b, added in ((OLD, 0.0), (new, overlays)))
    found = whole_walk(*sides, value, run_off).set_index("item")["amount"]
    assert list(found.index) == ["opening", *MOVES, "closing"]
    assert found["opening"] == round(value(OLD, REPAID), 2)
    assert found["closing"] == round(value(new, REPAID) + overlays, 2)
    assert round(found[:-1].sum(), 2) == found["closing"]
    return found


def run_off(unpaid=1.0, today=1.0):
    sums = OLD.cells.groupby("from_state")[["accounts", "balance"]].sum().reset_index(names="state")
    return sums.assign(
        unpaid=unpaid * sums["balance"],
        accounts_today=sums["accounts"],
        balance_today=today * sums["balance"],
    )


def settings(**changes):
    return replace(OLD, settings=OLD.settings.model_copy(update=changes))


def times(factor):
    return replace(OLD, cells=OLD.cells.assign(balance=factor * OLD.cells["balance"]))


def riskier():
    return replace(OLD, cells=OLD.cells.assign(score=530.0))


ALONE = {
    "a path": (
        "scenarios",
        lambda: walked(replace(OLD, scenarios=OLD.scenarios | {"adverse": toy.paths(0.3)})),
    ),
    "the weights": ("weights", lambda: walked(settings(weights={"baseline": 0.2, "adverse": 0.8}))),
    "a scenario added": (
        "weights",
        lambda: walked(
            replace(
                settings(weights={"baseline": 0.6, "severe": 0.4}),
                scenarios=OLD.scenarios | {"severe": toy.paths(0.3)},
            )
        ),
    ),
    "a formula": ("models", lambda: walked(replace(OLD, models=toy.models(odds="score_band")))),
    "a logged series": (
        "models",
        lambda: walked(
            replace(
                OLD, scenarios={n: replace(p, logged=frozenset(p.series)) for n, p in OLD.scenarios.items()}
            )
        ),
    ),
    "the life": ("settings", lambda: walked(settings(life_months=12))),
    "the pay-down": ("settings", lambda: walked(settings(monthly_rate=0.1))),
    "the horizon": ("settings", lambda: walked(replace(OLD, stress_horizon=12))),
    "an assumed curve": (
        "settings",
        lambda: walked(
            replace(OLD, experience=replace(OLD.experience, curves=toy.no_history(cured_share=0.4)))
        ),
    ),
    "an overlay": ("overlays", lambda: walked(OLD, overlays=1234.56)),
    "repayment": ("charge_offs_and_run_off", lambda: walked(times(0.8), run_off(0.8, 0.8))),
    "draws": ("new_accounts_and_draws", lambda: walked(times(1.2), run_off(1.0, 1.2))),
    "scores": ("migration", lambda: walked(riskier(), run_off())),
}


@pytest.mark.parametrize("change", ALONE)
@pytest.mark.slow
def test_one_change_alone_falls_wholly_on_its_line(change):
    item, find = ALONE[change]
    moves = find()[1:-1]
    assert list(moves[moves != 0].index) == [item]


def test_other_bins_and_new_levels_are_read_as_the_old_models_know_them():
    finer = replace(OLD, cells=OLD.cells.assign(score=OLD.cells["score"] + 5))
    pd.testing.assert_frame_equal(bridge.cells_for(finer, OLD), OLD.cells)
    fit = OLD.models.transition.fits["current_low"]
    fit = fit.model_copy(update={"design": Design(formula="region", levels={"region": toy.REGIONS})})
    by_region = replace(
        OLD.models, transition=OLD.models.transition.model_copy(update={"fits": {"current_low": fit}})
    )
    spread = replace(OLD, cells=OLD.cells.replace({"region": {"west": "north"}}))
    assert set(bridge.cells_for(spread, replace(OLD, models=by_region))["region"]) == {"east"}


def test_run_off_is_valued_at_the_old_rates():
    assert walked(times(0.8), run_off(0.8, 0.8))["charge_offs_and_run_off"] == pytest.approx(
        -0.2 * value(OLD, REPAID)
    )


def test_a_later_book_with_everything_changed_still_ties():
    cells = riskier().cells.drop(columns="age_months")
    scenarios = {
        name: bridge.moved(toy.paths(rise), 3, toy.REGIONS) for name, rise in (("base", 0.05), ("bad", 0.2))
    }
    new = replace(
        settings(weights={"base": 0.5, "bad": 0.5}, life_months=24),
        cells=cells,
        origin=toy.ORIGIN + 3,
        scenarios=scenarios,
        models=toy.models(odds="score_band + unemployment_change"),
    )
    assert (walked(new, run_off(0.7, 0.95), overlays=-50.0) != 0).all()


@pytest.mark.slow
def test_each_item_is_what_its_own_change_adds_to_those_before_it():
    changes = {
        "charge_offs_and_run_off": {"cells": times(0.7).cells},
        "new_accounts_and_draws": {"cells": times(0.95).cells},
        "migration": {"cells": times(0.95).cells.assign(score=530.0)},
        "scenarios": {"scenarios": OLD.scenarios | {"adverse": toy.paths(0.3)}},
        "weights": {"settings": settings(weights={"baseline": 0.2, "adverse": 0.8}).settings},
        "models": {"models": toy.models(odds="score_band + unemployment_change")},
        "settings": {"stress_horizon": 12},
    }
    basis, expected = OLD, {}
    for item, change in changes.items():
        before, basis = basis, replace(basis, **change)
        expected[item] = value(basis, REPAID) - value(before, REPAID)
    found = walked(basis, run_off(0.7, 0.95))
    assert min(map(abs, expected.values())) > 1
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=0.05)


def test_the_largest_item_takes_the_rounding():
    amounts = pd.Series([0.004, 0.004, 50.004, 0.004, 0.004, 0.004, 0.004, 0.0], MOVES)
    found = in_cents(100.0, amounts, 100 + amounts.sum())["amount"]
    assert found.tolist() == [100, 0, 0, 50.03, 0, 0, 0, 0, 0, 150.03]


@pytest.mark.parametrize("error", [0.06, -0.06, 1000.0])
@pytest.mark.parametrize("item", ["migration", "overlays"])
def test_an_item_that_is_off_by_more_than_rounding_is_refused(item, error):
    amounts = pd.Series(10.0, MOVES)
    amounts[item] += error
    with pytest.raises(DataError, match=r"does not add up.*moved by 80\.00"):
        in_cents(100.0, amounts, 180.0)


def test_an_item_that_cannot_be_valued_is_not_hidden_in_another():
    new = settings(weights={"baseline": 0.2, "adverse": 0.8})
    figures = iter([100.0, 110.0, float("nan"), 130.0, 140.0])
    sides = side(OLD, 100.0), side(new, 140.0)
    with pytest.raises(DataError, match="does not add up"):
        whole_walk(*sides, lambda basis, repaid: next(figures), None)


def test_a_close_that_its_inputs_no_longer_give_is_named_and_counted_with_the_models(caplog):
    found = whole_walk(side(OLD, 90.0), side(OLD, 100.0), lambda *_: 100.0, None)
    assert found.query("amount != 0").to_numpy().tolist() == [
        ["opening", 90],
        ["models", 10],
        ["closing", 100],
    ]
    assert "The difference, 10.00, is counted as a change of the models" in caplog.text


@pytest.mark.parametrize(("before", "opening", "line"), [(4.004, 96.0, -3.0), (None, 100.0, -7.0)])
def test_expected_recoveries_have_a_line_in_the_walk_and_the_roll_forward(before, opening, line):
    old = side(OLD, 100.0, recoveries=before)
    items = whole_walk(old, side(OLD, 100.0, 2.0, 7.001), lambda *_: 100.0, None)
    assert dict(items.query("amount != 0").to_numpy()) == {
        "opening": opening, "expected_recoveries": line, "overlays": 2, "closing": 95,
    }  # fmt: skip
    lost = pd.DataFrame({"as_of": ["2023-12-31"], "charge_offs": 50.0})
    rolled = roll_forward(
        items, lost, None, False, 0.1, range(months.index("2023-10"), months.index("2024-01"))
    )
    assert dict(rolled[["item", "amount"]].to_numpy()) == {
        "opening": opening, "charge_offs": -50, "recoveries": 5, "expected_recoveries": line, "provision": 47,
        "closing": 95,
    }  # fmt: skip


@pytest.mark.parametrize("item", ["scenarios", "weights"])
def test_accounts_that_the_outlook_restages_show_on_its_line(item):
    changed = {
        "scenarios": replace(OLD, scenarios=OLD.scenarios | {"adverse": toy.paths(0.3)}),
        "weights": settings(weights={"baseline": 0.2, "adverse": 0.8}),
    }
    old = side(replace(OLD, cells=OLD.cells.assign(stage=1)), 1.0)
    new = side(replace(changed[item], cells=OLD.cells.assign(stage=2)), 2.0)
    moves = whole_walk(old, new, lambda basis, _: basis.cells["stage"].mean(), None)[1:-1]
    assert moves.query("amount != 0")["item"].tolist() == [item]


def test_the_roll_forward_takes_the_months_between_the_closes():
    items = pd.DataFrame({"item": ["opening", "models", "closing"], "amount": [1000.0, 100.0, 1100.0]})
    lost = pd.DataFrame(
        {"as_of": ["2023-09-30", "2023-10-31", "2023-12-31"], "charge_offs": [999.0, 120.0, 80.0]}
    )
    flows = pd.DataFrame({"quarter_end": ["2023-12-31"], "charge_offs": 4000.0, "recoveries": 600.0})
    span = range(months.index("2023-10"), months.index("2024-01"))
    assert roll_forward(items, lost, None, False, 0.1, span)["amount"].tolist() == [1000, -200, 20, 280, 1100]
    assert roll_forward(items, lost, flows, False, 0.1, span)["amount"].tolist() == [
        1000,
        -200,
        30,
        270,
        1100,
    ]
    assert roll_forward(items, lost, flows, True, 0.1, span)["amount"][2] == 600
    book = pd.DataFrame(
        {"as_of": ["2023-10-31", "2023-11-30", "2023-12-31"], "recoveries": [100.0, 200, 300]}
    )
    assert roll_forward(items, lost, flows, True, 0.1, span[1:], book)["amount"][2] == 500
    assert roll_forward(items, lost, flows, True, 0.1, span[1:], book[:2])["amount"][2] == 8


def product_cells(*rows):
    """Each row is a product, a state, a balance and the share of it that is lost."""
    cells = pd.DataFrame(rows, columns=["product", "from_state", "balance", "rate"])
    template = OLD.cells.iloc[[0] * len(cells)].reset_index(drop=True)
    return template.assign(**cells, segment__product=cells["product"], accounts=cells["balance"])


#: Store cards halve and are not replaced. Travel cards repay a fifth, grow by half, and worsen. One is sold, one new.
BEFORE = product_cells(
    ("store", "current_low", 1000.0, 0.2),
    ("store", "delinquent", 100.0, 0.5),
    ("travel", "current_low", 2000.0, 0.05),
    ("sold", "current_low", 300.0, 0.1),
)
AFTER = product_cells(
    ("store", "current_low", 500.0, 0.2),
    ("travel", "current_low", 3000.0, 0.06),
    ("new", "current_low", 70.0, 0.3),
)
FOLLOWED = BEFORE[["segment__product", "accounts", "balance"]].assign(
    state=BEFORE["from_state"],
    unpaid=[500.0, 0, 1600, 0],
    accounts_today=[500, 0, 2000, 0],
    balance_today=[500.0, 0, 2200, 0],
)


def at_own_rates(basis, _):
    losses = basis.cells.assign(modelled=basis.cells["balance"] * basis.cells["rate"])
    return by_level(losses, [], ["modelled"]).set_index(["segment", "level"])["modelled"]


def level_walks(segments, followed=FOLLOWED, without=()):
    both = with_segments(*(cells.drop(columns=list(without)) for cells in (BEFORE, AFTER)), segments)
    bases = [replace(OLD, cells=cells) for cells in both]
    reported = [
        at_own_rates(basis, None).loc[["all", *segments]].to_frame().assign(overlays=0.0) for basis in bases
    ]
    sides = (Side(basis, None, None, own) for basis, own in zip(bases, reported, strict=True))
    return walk(*sides, at_own_rates, followed)


def wide(found):
    table = found.pivot_table("amount", "level", "item", sort=False)
    np.testing.assert_allclose(table.iloc[1:].sum(), table.loc["all"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(table.iloc[:, :-1].sum(axis=1), table["closing"], rtol=0, atol=1e-9)
    assert (table == table.round(2)).all(axis=None)
    return table


def test_each_product_has_its_own_run_off_and_new_volume():
    found = level_walks(["product"])
    assert wide(found).iloc[:, :4].T.to_dict("list") == {
        "all": [380, -200, 91, 30],
        "new": [0, 0, 21, 0],
        "sold": [30, -30, 0, 0],
        "store": [250, -150, 0, 0],
        "travel": [100, -20, 70, 30],
    }
    pd.testing.assert_frame_equal(whole_book(level_walks([])), whole_book(found))


def test_levels_that_the_models_do_not_tell_apart_are_tied_to_the_books_own_walk():
    found = level_walks(["product"], without=["product"])
    pd.testing.assert_frame_equal(whole_book(level_walks([], without=["product"])), whole_book(found))
    # As one book, 1,200 of the 3,300 that was current runs off, and all that was late.
    whole = 330 * 1200 / 3300 + 50
    expected = -whole * np.array([200, 0, 30, 150, 20]) / 200
    np.testing.assert_allclose(wide(found)["charge_offs_and_run_off"], expected)


def test_a_book_that_is_not_followed_has_one_item_for_its_volume():
    found = wide(level_walks(["product"], FOLLOWED[:0]))
    assert list(found)[:3] == ["opening", "run_off_and_new_volume", "migration"]
    assert found["run_off_and_new_volume"][1:].tolist() == pytest.approx(
        [21, -30, -250 * 6 / 11, 50], abs=0.01
    )


def test_cents_go_to_the_largest_remainders_and_never_to_a_zero():
    assert shared_out(pd.Series([0.0, 1.004, 2.003, -1.997]), 1.01).tolist() == [0, 1.01, 2, -2]


@pytest.mark.parametrize(("own", "recoveries"), [(True, [12, 0, 0, 9, 0, 3]), (False, [10, 1, 0, 0, 6, 3])])
def test_each_level_rolls_forward_on_its_own_charge_offs_and_recoveries(own, recoveries):
    walks, span = level_walks(["product"]), range(months.index("2023-10"), months.index("2024-01"))
    lost = pd.DataFrame(
        {"segment__product": ["store", "store", "travel", "brief"], "charge_offs": [9.0, 60, 30, 10]}
    )
    lost["as_of"] = ["2023-09-30", "2023-10-31", "2023-12-31", "2023-11-30"]
    book = pd.DataFrame(
        {"as_of": "2023-11-30", "segment__product": ["sold", "travel"], "recoveries": [9.0, 3]}
    )
    flows = pd.DataFrame({"quarter_end": ["2023-12-31"], "charge_offs": 100.0, "recoveries": 12.0})
    whole = roll_forward(whole_book(walks), lost, flows if own else None, own, 0.1, span)
    found = split_roll_forward(whole, walks, lost, book, span)
    pd.testing.assert_frame_equal(whole_book(found), whole)
    assert wide(found)["charge_offs"].tolist() == [-100, -10, 0, 0, -60, -30]
    assert wide(found)["recoveries"].tolist() == recoveries
    assert wide(found).loc["travel", "provision"] == 180 - 100 + 30 - 3
