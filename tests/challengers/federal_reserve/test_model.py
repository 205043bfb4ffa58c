"""The model's figures, against reference values and a plain loop over accounts."""

import numpy as np
import pandas as pd
import pytest

from cardrisk import federal_reserve_losses, months
from cardrisk.challengers.federal_reserve import accounts, band, equations, given, samples
from cardrisk.challengers.federal_reserve.estimate import estimates
from cardrisk.challengers.federal_reserve.model import Model
from cardrisk.challengers.federal_reserve.unemployment import Unemployment
from challengers.federal_reserve import plain_model
from challengers.federal_reserve.plain_model import PATHS, portfolio

SEVERE = PATHS["severely_adverse_2026"]
#: Nine-quarter losses in percent for low, typical and high risk, as printed and capped. They were computed apart.
REFERENCE = {
    "severely_adverse_2023": [(6.21, 8.15), (17.33, 19.03), (28.54, 29.64)],
    "severely_adverse_2026": [(5.94, 7.78), (16.69, 18.30), (27.54, 28.55)],
    "baseline_2026": [(3.25, 4.17), (11.45, 12.34), (19.85, 20.30)],
}


def varied(size=150):
    """Accounts of every status, on both sides of every bound."""
    rng = np.random.default_rng(1)
    days = rng.choice([0, 0, 0, 0, 1, 29, 30, 59, 60, 89, 90, 119, 120, 179], size)
    limit = rng.choice([200, 400, 900, 1500, 4000, 6000, 9000, 11_000, 30_000], size)
    balance = limit * rng.choice([-0.1, 0, 0, 0.05, 0.2, 0.4, 0.7, 1.2], size)
    flags = {name: rng.random(size) < 0.4 for name in accounts.UNGIVEN}
    flags["active_in_12_months"] |= (balance > 0) | (days > 0)
    flags["late_60_in_36_months"] |= days >= 60
    columns = {"balance": balance, "credit_limit": limit, "days_past_due": days, **flags}
    return pd.DataFrame(
        {**columns, "score": rng.integers(500, 850, size), "age_months": rng.integers(0, 110, size)}
    )


def plain(book, *arguments, **more):
    return np.sum([plain_model.losses(own, *arguments, **more) for own in book.to_dict("records")], axis=0)


@pytest.mark.parametrize("scenario", REFERENCE)
def test_the_boards_portfolios_give_the_reference_values(scenario):
    for risk, expected in zip(("low", "typical", "high"), REFERENCE[scenario], strict=True):
        found = federal_reserve_losses(portfolio(risk), PATHS[scenario])
        capped = found.rates["capped"]["nine_quarter_loss_rate"]
        assert [100 * found.nine_quarter_loss_rate, 100 * capped] == pytest.approx(expected, abs=0.005)
        assert found.band[0] < found.nine_quarter_loss_rate < capped < found.band[1]


@pytest.mark.parametrize("as_of", ["2025-12", "2024-03", "2021-07", "2019-08"])
def test_every_quarter_equals_a_plain_loop(as_of):
    book = varied()
    found, expected = federal_reserve_losses(book, SEVERE, as_of=as_of), plain(book, SEVERE, as_of)
    balance = book["balance"].clip(lower=0).sum()
    np.testing.assert_allclose(found.quarters["loss"], [0, *expected], rtol=1e-10)
    np.testing.assert_allclose(
        found.quarters["allowance"][:10], [expected[q : q + 4].sum() for q in range(10)]
    )
    assert found.quarters["allowance"][10:].isna().all()
    assert found.balance == pytest.approx(balance)
    assert found.nine_quarter_loss_rate == pytest.approx(expected[:9].sum() / balance)
    assert found.allowance_rate == pytest.approx(expected[:4].sum() / balance)
    capped = plain(book, SEVERE, as_of, cap=5000)
    np.testing.assert_allclose(found.rates["capped"] * balance, [capped[:9].sum(), capped[:4].sum()])


def test_the_pandemics_terms_apply_to_what_happened_and_a_part_of_a_quarter_counts_in_part():
    book, month = varied(), months.index("2019-09")
    path = Unemployment(SEVERE.to_numpy()[None, None, :-1], ("",), actual=True)
    found = estimates(book.assign(_month=month), {month: path})[month]
    expected = plain(book, SEVERE, "2019-09", pandemic=True)
    np.testing.assert_allclose(found.losses[0], expected)
    differs = ~np.isclose(expected, plain(book, SEVERE, "2019-09"))
    assert differs[:4].tolist() == [False, False, True, True]
    assert found.lost_within(13) == pytest.approx(expected[:4].sum() + expected[4] / 3)


def test_a_coefficient_may_be_off_by_half_of_its_last_digit():
    table = equations.printed().set_index(["equation", "term"])["rounding"]
    assert len(table) == 571
    assert table["lleq_current_long", "Credit Limit: Knot at $2k"] == pytest.approx(0.00005)  # 0.0001
    assert table["lleq_current_long", "Credit Limit: Knot at $5k"] == pytest.approx(0.000005)  # 0.00003
    assert table["lleq_current_short", "Credit Limit: Knot at $300"] == pytest.approx(0.00005)  # -0.0010


@pytest.mark.parametrize("risk", ["low", "typical", "high"])
@pytest.mark.slow
def test_the_band_from_cells_is_that_of_the_accounts_themselves(risk):
    """The cells' error is under 2%. The 97.5th percentile of 4,000 random draws has a standard error of about 2%."""
    month, found = months.index("2020-12"), federal_reserve_losses(portfolio(risk), SEVERE)
    path, _ = given.path_of(given.monthly(SEVERE.to_frame(""), month), month)
    inputs = accounts.read(given.known_columns(portfolio(risk)), month, path)
    book = accounts.filled(inputs, accounts.UNGIVEN)

    def percentiles(drawn):
        rates = Model(drawn, month, path).losses(book, quarters=9).sum(axis=(0, 1, 2)) / found.balance
        return np.percentile(rates[1:], [2.5, 97.5])

    np.testing.assert_allclose(found.band, percentiles(band._drawn()), rtol=0.02)
    table, rng = equations.printed(), np.random.default_rng(7)
    ends = [(table["coefficient"] + sign * table["rounding"]).to_numpy()[:, None] for sign in (-1, 1)]
    np.testing.assert_allclose(
        found.band, percentiles(equations.equations(rng.uniform(*ends, (571, 4000)))), rtol=0.05
    )


def test_accounts_in_default_have_no_doubt():
    book = pd.DataFrame({"balance": [1000], "credit_limit": 2000, "score": 600, "days_past_due": 150})
    found = federal_reserve_losses(book, SEVERE)
    assert [found.nine_quarter_loss_rate, *found.band] == pytest.approx([0.9] * 3)
    assert found.allowance_rate == pytest.approx(0.9 * 3 / 4)


def test_the_samples_columns_mean_what_the_board_says():
    rows = pd.DataFrame({"cycleendingbalance": 0, "producttype": [1, 2, 3], "activeflag": [0, 1, 0]})
    found = samples.in_standard_columns(rows.assign(creditcardtype=[1, 2, 1], accountoriginationyear=2018))
    flags = found[["co_brand", "affinity", "general_purpose", "active_in_12_months", "age_months"]]
    assert flags.to_numpy().tolist() == [[1, 0, 1, 1, 30], [0, 0, 0, 0, 30], [0, 1, 1, 1, 30]]
