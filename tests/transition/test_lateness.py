from datetime import date

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

from cardrisk.errors import DataError
from cardrisk.modelling.saved import DefaultDefinition, SavedModel, require_same_definition
from cardrisk.panels.settings import PanelSettings
from cardrisk.transition.fit import fit_transitions
from cardrisk.transition.settings import TransitionSettings

PANEL = PanelSettings(first_vintage=2005)


def test_factors_equal_a_logit_with_the_fit_as_its_offset(spark):
    rng, n = np.random.default_rng(0), 20_000
    rows = pd.DataFrame({"risk": rng.integers(0, 4, n) * 1.0, "days_past_due": rng.integers(30, 90, n)})
    sixty = rows["days_past_due"] >= 60
    defaults = rng.random(n) < expit(-2 + 0.5 * rows["risk"] + 1.5 * sixty)
    rows = rows.assign(from_state="delinquent", to_state=np.where(defaults, "default", "current_low"))
    frame = spark.createDataFrame(rows.assign(as_of=date(2007, 6, 30), weight=1.0))
    model = fit_transitions(frame, TransitionSettings(formula="risk"), PANEL)

    plain = sm.GLM(defaults, sm.add_constant(rows["risk"]), sm.families.Binomial()).fit()
    buckets = np.c_[~sixty, sixty] * 1.0
    expected = sm.GLM(defaults, buckets, sm.families.Binomial(), offset=plain.predict(which="linear")).fit()
    np.testing.assert_allclose(model.probabilities(rows)["default"], expected.predict(), atol=1e-4)
    np.testing.assert_allclose(model.probabilities(rows[["risk", "from_state"]])["default"], plain.predict())


def test_models_are_stamped_with_what_their_data_could_show():
    monthly, quarterly, six_monthly = (DefaultDefinition.of(PANEL, gap) for gap in (1, 3, 6))
    assert six_monthly == DefaultDefinition.of(PanelSettings(default_rule="step_end"))
    assert str(quarterly).endswith("every 3 months")
    with pytest.raises(DataError, match=r"in any month.*at the end of a step"):
        require_same_definition(SavedModel(definition=monthly), SavedModel(definition=six_monthly))
