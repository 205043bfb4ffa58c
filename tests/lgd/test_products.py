"""Each product's charge-off share, over the book's."""

import pandas as pd
import pytest

from cardrisk.lgd.products import relative_shares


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
