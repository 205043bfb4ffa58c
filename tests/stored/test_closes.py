"""The closes that the release froze still verify, and compare with each other and with a run of today's code.

Their data spans 2020 and has its spike in unemployment, so a new default for the pandemic would show here.
"""

import json

import pandas as pd
import pytest

import cardrisk
import released

QUARTERS = ("2022Q1", "2022Q2")
#: The tables that the release's own `verify` computed again.
VERIFIED = {
    *("scenario_losses", "quarterly_losses", "scenario_summary", "segment_losses", "loss_attribution"),
    *("reverse_stress", "net_loss_distribution", "net_loss_methods", "net_loss_convergence"),
    *("net_loss_histogram", "macro_fan", "shortfall_shares", "allowance", "allowance_segments"),
    *("allowance_paydown", "ifrs9", "ifrs9_totals", "capital"),
}
#: Each walk, and the result and column that it must tie to.
WALKS = {
    "allowance_walk": ("allowance", "adjusted_allowance"),
    "ifrs9_walk": ("ifrs9_totals", "adjusted_ecl"),
}


@pytest.fixture(scope="module")
def closes(tmp_path_factory):
    return released.unpack_closes(tmp_path_factory.mktemp("closes"))


@pytest.mark.parametrize("quarter", QUARTERS)
def test_a_close_verifies_under_its_seal(closes, quarter):
    seal = json.loads((closes / "seals.json").read_text())[quarter]
    assert set(cardrisk.verify(closes / quarter, seal)) == VERIFIED


def test_two_closes_give_the_walk_that_they_did(closes, tmp_path):
    found = cardrisk.compare(*(closes / quarter for quarter in QUARTERS), tmp_path)
    then = cardrisk.Results.open(closes / "walk")
    for name in (*WALKS, "allowance_roll_forward", "ifrs9_roll_forward", "ifrs9_moves"):
        pd.testing.assert_frame_equal(found[name][list(then[name])], then[name], rtol=0, atol=0.011, obj=name)


@pytest.fixture(scope="module")
def today(spark, tmp_path_factory):
    """The later close's data and config, run by today's code."""
    return cardrisk.run(released.unpack(tmp_path_factory.mktemp("today"), released.LATEST) / "demo.yaml")


@pytest.mark.deploy
@pytest.mark.parametrize("quarter", QUARTERS)
def test_the_walk_from_a_close_to_a_run_of_today_ties_to_both(closes, today, quarter, tmp_path):
    found, old = (
        cardrisk.compare(closes / quarter, today.folder, tmp_path),
        cardrisk.Results.open(closes / quarter),
    )
    for walk, (result, column) in WALKS.items():
        amounts = found[walk].set_index("item")["amount"]
        assert amounts["opening"] == round(old[result][column].iloc[-1], 2)
        assert amounts["closing"] == round(today[result][column].iloc[-1], 2) == round(amounts[:-1].sum(), 2)
        # A new method is a change of models or settings. Only a later book moves the other two lines.
        is_moved = amounts[["charge_offs_and_run_off", "new_accounts_and_draws"]].any()
        assert is_moved == (quarter != QUARTERS[-1])
