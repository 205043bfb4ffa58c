import re
import zlib
from dataclasses import replace
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.allowance.accounts import _recovery_rates, _total_cents, loss_rates
from cardrisk.allowance.cents import BLOCKS, GROUP, in_cents
from cardrisk.allowance.estimate import estimate_allowance
from cardrisk.allowance.fit import Repayments
from cardrisk.allowance.overlays import overlay_shares, overlay_tables
from cardrisk.allowance.settings import Overlay
from cardrisk.errors import UnavailableError
from projection import toy_book as toy

REPAID = Repayments("fixed", None, toy.no_history().sums, pd.DataFrame())
PARTS = ["allowance", "overlay", "expected_recoveries", "adjusted_allowance"]


@pytest.mark.parametrize("with_defaulted", [True, False])
@pytest.mark.slow
def test_each_cell_loses_what_it_does_as_a_segment_of_its_own(with_defaulted):
    cells, weights = toy.all_cells(with_defaulted), {"baseline": 0.6, "adverse": 0.4}
    basis = replace(
        toy.basis(paydown="fixed", monthly_rate=0.05, life_months=33, weights=weights),
        cells=cells.assign(segment__cell=cells.index.astype(str)),
    )
    alone = estimate_allowance(basis, REPAID).cells.query("scenario == 'weighted'").set_index("segment__cell")
    np.testing.assert_allclose(
        loss_rates(basis, REPAID) * cells["balance"],
        alone["allowance"][basis.cells["segment__cell"]],
        rtol=1e-11,
    )


@pytest.mark.both_engines
def test_whole_cents_meet_their_totals_and_stay_within_a_cent(spark):
    rng, count = np.random.default_rng(0), 3000
    exact = pd.DataFrame(
        {
            "account_id": [f"{number:05}é" for number in rng.permutation(count)],
            GROUP: rng.integers(0, 3, count),
            "uneven": rng.lognormal(2, 3, count) * (rng.random(count) < 0.8),
            "released": -10 / count,
        }
    )
    # The first is the further of the two cents beside its sum.
    totals = {
        "uneven": int(100 * exact["uneven"].sum() + 0.5)
        + (1 if 100 * exact["uneven"].sum() % 1 < 0.5 else -1),
        "released": -1000,
    }
    rows = spark.createDataFrame(exact).repartition(3)
    found = in_cents(rows, totals).toPandas().set_index("account_id").loc[exact["account_id"]]
    gaps = found[list(totals)] - 100 * exact.set_index("account_id")[list(totals)]
    assert found[list(totals)].sum().to_dict() == totals
    assert gaps.abs().max(axis=None) < 1 and gaps.groupby(found[GROUP]).sum().abs().max(axis=None) < 1
    assert not found["uneven"][exact["uneven"].to_numpy() == 0].any()

    # In an order that no engine has a say in, every third account passes a cent.
    order = exact.assign(block=[zlib.crc32(own.encode()) % BLOCKS for own in exact["account_id"]])
    order = order.sort_values([GROUP, "block", "account_id"])["account_id"]
    assert found["released"][order].tolist() == [0, -1, 0] * (count // 3)
    with pytest.raises(UnavailableError, match="released is more than a cent"):
        in_cents(rows, {"released": -1002})


def test_the_rounded_parts_make_the_rounded_booked_figure():
    totals = {
        "allowance": 100.004,
        "overlays": 5.0,
        "expected_recoveries": 9.996,
        "adjusted_allowance": 95.008,
    }
    assert _total_cents(pd.Series(totals)) == {"allowance": 10000, "overlay": 500, "expected_recoveries": 999}


def test_recoveries_stay_in_their_levels_while_those_have_accounts():
    keys = ["product", "region"]
    cells = pd.DataFrame(
        [("a", "x", 1), ("a", "x", 3), ("a", "y", 4), ("b", "x", 2)], columns=[*keys, "weight"]
    )
    booked = pd.DataFrame(
        [("a", "x", 8), ("a", "z", 16), ("sold", "x", 5)], columns=[*keys, "expected_recoveries"]
    )
    np.testing.assert_allclose(_recovery_rates(cells, booked, keys), [4.5, 4.5, 2.5, 0.5])


@pytest.mark.both_engines
def test_an_overlay_goes_to_its_accounts_by_balance_or_else_equally(spark):
    rows = [("a", "FL", 300.0), ("b", "FL", 100.0), ("c", "TX", -50.0), ("d", "TX", 0.0), ("e", None, 600.0)]
    accounts = spark.createDataFrame(rows, "account_id string, region string, balance double")
    given = [
        {"amount": 40, "segment": {"region": "FL"}},
        {"amount": 7, "segment": {"region": "TX"}},
        {"rate": -0.01},
    ]
    overlays = [Overlay(**own, reason="Floods", owner="Risk", expires="2023-12") for own in given]
    table, _ = overlay_tables(accounts, overlays, months.index("2023-12"))
    found = dict(accounts.select("account_id", overlay_shares(accounts, overlays, table)).collect())
    assert found == pytest.approx({"a": 27, "b": 9, "c": 3.5, "d": 3.5, "e": -6})


def test_the_accounts_add_up_to_the_booked_figure(present_demo):
    accounts, book = (present_demo.table(name) for name in ("account_allowance", "book_accounts"))
    assert sorted(accounts["account_id"]) == sorted(book["account_id"])
    assert accounts[PARTS].equals(accounts[PARTS].round(2))
    booked = present_demo["allowance"].iloc[-1]
    for name in ("balance", "allowance", "adjusted_allowance"):
        assert round(accounts[name].sum(), 2) == round(booked[name], 2)
    levels = present_demo["segment_allowance"].query("scenario == 'weighted' and segment == 'product'")
    levels = levels.set_index("level").rename(columns={"overlays": "overlay"})
    np.testing.assert_allclose(accounts.groupby("product")[PARTS].sum(), levels[PARTS], rtol=0, atol=0.03)

    # Each status has its own loss, and within one the rates differ with risk.
    accounts = accounts.merge(book[["account_id", "state"]])
    by_state = (
        present_demo["allowance_segments"].query("scenario == 'weighted'").groupby("state")["allowance"].sum()
    )
    np.testing.assert_allclose(accounts.groupby("state")["allowance"].sum(), by_state, rtol=0, atol=1)
    current = accounts.query("state == 'current_low' and balance > 100")
    assert (current["allowance"] / current["balance"]).round(3).nunique() > 50


def test_no_identifier_leaves_the_tables(present_demo):
    """Every one of the demo's starts like this."""
    assert present_demo.table("account_allowance")["account_id"].str.startswith("A0000").all()
    files = [present_demo.folder / path for path in present_demo._files if not path.endswith(".xlsx")]
    files += [file for file in present_demo.folder.glob("mlruns/**/*") if file.is_file()]
    files += [present_demo.folder / name for name in ("state.json", "mlflow.db")]
    assert [file for file in files if re.search(rb"\b[AC]0000\d{6}\b", file.read_bytes())] == []
    with ZipFile(present_demo.folder / "results.xlsx") as book:
        assert not any(b"A0000" in book.read(part) for part in book.namelist())
