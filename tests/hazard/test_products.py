"""The product as a term of the default survival model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pyspark.sql import functions as F

from cardrisk.hazard.fit import fit_survival_panel
from cardrisk.hazard.panel import at_risk, build_survival
from cardrisk.hazard.settings import HazardSettings
from cardrisk.hazard.terms import make_layout, term_groups
from cardrisk.macro import Macro
from cardrisk.panels.settings import PanelSettings
from cardrisk.registry import scorers
from hazard.plain_survival import LAST, SCHEMA, tradelines

PANEL = PanelSettings(first_vintage=2010)
ACCOUNT = {"as_of": pd.Timestamp("2007-12-31"), "opened_on": pd.Timestamp("2007-02-01")}


@pytest.fixture(scope="module")
def frame(spark):
    """Store cards go to the accounts whose first score is low, and the model is not given the score."""
    rows, products = tradelines(600), {}
    for account, *_, score in (row[:7] for row in rows):
        products.setdefault(account, "staff" if len(products) < 5 else "store" if score < 660 else "travel")
    made = [(*row, products[row[0]]) for row in rows]
    kept = ["account_id", "as_of", "days_past_due", "charged_off", "opened_on", "product"]
    return spark.createDataFrame(made, f"{SCHEMA}, product string").select(kept)


@pytest.fixture(scope="module")
def built(frame):
    settings = HazardSettings(lag=3, test_share=0)
    layout = make_layout(settings, PANEL, frame, has_lateness=False)
    panel = build_survival(frame, layout).coalesce(1).localCheckpoint()
    groups = term_groups(settings, layout, panel, Macro({}))
    return at_risk(panel).toPandas(), fit_survival_panel(panel, settings, layout, groups, LAST, 0).model


def test_a_riskier_product_has_the_odds_that_statsmodels_finds(built):
    rows, model = built
    t = rows["duration"].astype(float)
    x = np.column_stack(
        [t**0, t, t**2, np.log(t), np.log(t) ** 2, rows["behaviour_missing"], rows["product"] == "store"]
    )
    expected = sm.Logit(rows["defaulted"].to_numpy(), x).fit(disp=0).params[-1]
    found = model.terms_in_use().set_index("term")["coef"].filter(like="product")
    assert found.to_dict() == pytest.approx({"product[T.store]": expected}, abs=1e-6)
    assert expected > 0.3


def test_thin_new_and_absent_products_count_as_the_commonest(built, caplog):
    model, account = built[1], pd.DataFrame([ACCOUNT | {"behaviour_missing": 0}])
    found = [
        scorers.predict(model, account.assign(product=p))["pd"].item() for p in ("travel", "staff", "new")
    ]
    found += [scorers.predict(one, account)["pd"].item() for one in (model, model.without(["product"]))]
    assert found == pytest.approx([found[0]] * 5)
    model.predict(pd.DataFrame({"duration": [10]}), "duration")
    new, absent = caplog.messages
    assert "product 'new' were not in a model's fit, and are scored as 'travel'" in new
    assert "no product, and are scored as the commonest, 'travel'" in absent


def test_the_product_is_added_only_to_default_terms_on_several_products(frame):
    assert make_layout(HazardSettings(application="vintage"), PANEL, frame).static == []
    assert make_layout(HazardSettings(), PANEL, frame.withColumn("product", F.lit("one"))).static == []
    assert not make_layout(HazardSettings(static=["product"]), PANEL, frame).by_product
