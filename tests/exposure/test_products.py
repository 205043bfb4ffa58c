"""The exposure model's factors and LEQ terms by product."""

import numpy as np
import pandas as pd
import pytest

from cardrisk.exposure.drivers import Layout, describe, measures
from cardrisk.exposure.fit import fit_rows
from cardrisk.exposure.model import ExposureModel
from cardrisk.exposure.settings import ExposureSettings
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.panels.settings import PanelSettings
from cardrisk.registry import scorers

STORE = "store card " * 8
#: The share of the undrawn line that each product's defaulters draw.
DRAWN = {"travel": 0.3, STORE: 0.8, "staff": 0.0}
ACCOUNT = {"as_of": pd.Timestamp("2008-12-31"), "days_past_due": 0, "balance": 400.0, "credit_limit": 1400.0}


def fitted(sizes, products=tuple(DRAWN), measure="dollar_leq"):
    """The defaults, and their model."""
    layout = Layout(horizon=12, min_undrawn=50, panel=PanelSettings(), last_month=0, products=products)
    rng, product = np.random.default_rng(0), np.repeat(list(DRAWN), sizes)
    limit = rng.uniform(1000, 5000, len(product))
    rows = pd.DataFrame(ACCOUNT | {"product": product, "credit_limit": limit})
    rows["balance"] = limit * rng.uniform(0.1, 0.9, len(rows))
    rows["ead"] = rows["balance"] + rows["product"].map(DRAWN) * (limit - rows["balance"])
    rows = describe(rows.assign(default_on=pd.Timestamp("2009-12-31")), layout)
    settings = ExposureSettings(measure=measure)
    found = fit_rows(rows.assign(**measures(rows)), settings, layout, DefaultDefinition(days=90))
    return rows, ExposureModel.from_json(found.model.to_json())


def eads(model, *products):
    return scorers.predict(model, pd.DataFrame(ACCOUNT | {"product": products}))["ead"].tolist()


def leq(rows):
    return (rows["ead"] - rows["balance"]).sum() / (rows["credit_limit"] - rows["balance"]).sum()


@pytest.mark.parametrize("measure", ["dollar_leq", "leq_model"])
def test_each_product_draws_its_own_share_of_the_line(measure):
    model = fitted([200, 100, 0], measure=measure)[1]
    assert eads(model, "travel", STORE) == pytest.approx([700, 1200])


def test_thin_new_and_absent_products_count_as_the_commonest(caplog):
    rows, model = fitted([200, 100, 5])
    rest = leq(rows[rows["product"] != STORE])
    caplog.clear()
    assert eads(model, "travel", "staff", "new") == pytest.approx([400 + 1000 * rest] * 3)
    assert model.predict(pd.DataFrame([ACCOUNT])).item() == pytest.approx(400 + 1000 * rest)
    new, absent = caplog.messages
    assert "product 'new' were not in a model's fit" in new
    assert "no product, and are scored as the commonest, 'travel'" in absent
    assert model.predict(rows).sum() == pytest.approx(rows["ead"].sum())
    table = model.product_factors().query("group == 'more undrawn, current'")
    assert table["factor"].tolist() == pytest.approx([rest, 0.8, rest])
    assert table["fitted_with"].tolist() == ["travel", STORE, "travel"]


def test_a_commonest_product_with_few_defaults_does_not_rest_on_them_alone():
    rows, model = fitted([4, 100, 0])
    assert eads(model, "travel", STORE) == pytest.approx([400 + 1000 * leq(rows)] * 2)


@pytest.mark.parametrize(("products", "version"), [(list(DRAWN), 3), ([], 2)])
def test_a_release_that_would_ignore_the_products_refuses_the_model(products, version):
    assert fitted([50, 50, 0], products)[1].format_version == version
