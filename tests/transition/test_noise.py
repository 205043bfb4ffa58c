import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from cardrisk.panels.settings import PanelSettings
from cardrisk.transition.fit import fit_transitions
from cardrisk.transition.noise import sampling_errors
from cardrisk.transition.settings import TransitionSettings

PANEL = PanelSettings(first_vintage=2005)
PERIODS = ["2009-12-31", "2010-06-30"]
STARTS = ["current_low", "current_high", "delinquent"]


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(0), 6000
    when = rng.integers(0, 3, n)
    x = rng.integers(0, 4, n) + 2.0 * (when > 0)
    probabilities = softmax(np.outer(x, [0, 0.1, -0.2, 0.3]) + np.array([0, -1, -1, -2]), axis=1)
    outcome = (rng.random((n, 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)
    return pd.DataFrame(
        {
            "as_of": pd.to_datetime(["2009-06-30", *PERIODS]).date[when],
            "from_state": rng.choice(STARTS, n),
            "to_state": np.array([*STARTS, "default"])[outcome],
            "x": x,
            "weight": np.where(when > 0, rng.choice([1.0, 1.5], n), 1.0),
        }
    )


def errors_of(spark, rows, **settings):
    frame = spark.createDataFrame(rows)
    model = fit_transitions(frame.where("as_of < '2009-12-31'"), TransitionSettings(**settings), PANEL)
    return model, sampling_errors(frame, model, PERIODS).set_index(["as_of", "from_state"])["sampling_error"]


def test_without_drivers_it_is_the_error_of_two_proportions(spark, rows):
    _, errors = errors_of(spark, rows, formula="1")
    late = rows[rows["from_state"] == "delinquent"].astype({"as_of": str})
    past, weights = late[late["as_of"] < PERIODS[0]], late.loc[late["as_of"] == PERIODS[1], "weight"]
    p = (past["to_state"] == "default").mean()

    variance = p * (1 - p) * (1 / len(past) + (weights**2).sum() / weights.sum() ** 2)
    assert errors[PERIODS[1], "delinquent"] == pytest.approx(np.sqrt(variance) / p, rel=1e-5)


@pytest.mark.parametrize("states", [3, 4])
def test_the_whole_book_matches_finite_differences(spark, rows, states):
    model, errors = errors_of(spark, rows, formula="x", states=states)
    later = rows[rows["as_of"].astype(str).isin(PERIODS)]

    def defaults(state, shift):
        fit = model.fits[state]
        moved = fit.model_copy(update={"coef": fit.coef + shift.reshape(fit.coef.shape)})
        probabilities = model.model_copy(update={"fits": model.fits | {state: moved}}).probabilities(later)
        return later["weight"] @ probabilities["default"]

    p = model.probabilities(later)["default"]
    variance = later["weight"] ** 2 @ (p * (1 - p))
    for state, fit in model.fits.items():
        slopes = np.array([defaults(state, h) - defaults(state, -h) for h in 1e-5 * np.eye(fit.coef.size)])
        variance += slopes @ fit.covariance @ slopes / 4e-10
    assert errors["all", "all"] == pytest.approx(np.sqrt(variance) / (later["weight"] @ p), rel=1e-6)
