"""Each product's charge-off share, over the book's."""

import numpy as np
import pandas as pd
import pytest

from cardrisk.lgd.products import relative_hazards, relative_shares
from cardrisk.projection.defaulted.accounts import DefaultedAccounts, with_relative_hazards
from cardrisk.projection.defaulted.curves import Curve


def defaults(product, month, number, lost):
    """So many accounts default owing 100, and each loses this much three months later."""
    own = {"product": product, "_month": month, "default_month": month, "exit_month": month + 3, "lost": lost}
    return pd.DataFrame([own | {"first_month": 0, "at_default": 100.0}] * number)


def test_products_are_compared_within_each_month_of_default_and_shrunk(spark):
    # The new card has only the later defaults, which have lost little so far, as those of the others have.
    rows = [defaults("store", 10, 100, 90.0), defaults("travel", 10, 100, 60.0)]
    rows += [defaults(product, 40, 100, 15.0) for product in ("store", "travel", "new")]
    found = relative_shares(spark.createDataFrame(pd.concat(rows)), 24)
    # The store card lost 105 where 90 was expected, and its 200 defaults count against 100 imaginary ones.
    assert found == pytest.approx({"new": 1, "store": 1 + 2 / 3 * 15 / 90, "travel": 1 - 2 / 3 * 15 / 90})


def cured(product, number, lost):
    """So many cured accounts owe 100 in month 10, and `lost` of them are charged off a year later."""
    exits = ["charged_off"] * lost + ["open"] * (number - lost)
    own = {"product": product, "_month": 10, "exit_month": 22, "state": "cured", "curve": "c", "owed": 100.0}
    return pd.DataFrame({"account_id": [f"{product} {n}" for n in range(number)], "exit": exits, **own})


def test_a_products_hazard_turns_the_books_curve_into_its_own(spark):
    rows = pd.concat([cured("store", 100, 75), cured("travel", 100, 25), cured("tiny", 2, 1)])
    found = relative_hazards(spark.createDataFrame(rows), 24)
    # The book spares a half, and the store card a half squared.
    travel = 1 + 25 / 55 * (np.log(0.75) / np.log(0.5) - 1)
    assert found == {"cured": pytest.approx({"store": 1 + 75 / 105, "travel": travel, "tiny": 1}, abs=1e-6)}


def test_a_products_hazard_reaches_its_accounts():
    cells = pd.DataFrame(
        {"product": ["store", "other"], "from_state": "cured", "curve": "c", "balance": 100.0}
    )
    halves = Curve(np.array([0.5, 0]), np.array([0.5, 0]), np.array([0.5, 0.5]), "own history")
    accounts = DefaultedAccounts(with_relative_hazards(cells, {"cured": {"store": 2}}), {"c": halves}, 0)
    _, lost, owed = accounts.run(["product"], np.ones((2, 1)), np.ones((2, 1)))
    assert lost.sum(axis=(1, 2)) == pytest.approx([75, 50])
    assert owed[:, -1, 0] == pytest.approx([25, 50])
