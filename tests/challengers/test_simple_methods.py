"""The simple methods: the worked examples of docs/challengers.md, and books whose future is known."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from cardrisk import months
from cardrisk.challengers import ledger
from cardrisk.challengers.ledger import Ledger, Life
from cardrisk.challengers.roll_rate import BUCKETS, RollRates
from cardrisk.challengers.vintage import VintageCurve
from cardrisk.challengers.warm import Warm
from cardrisk.errors import UnavailableError
from cardrisk.settings import Period
from conftest import ROOT

PAGE = (ROOT / "docs" / "challengers.md").read_text(encoding="utf-8")
TODAY, KEPT, SHRINKING = months.index("2025-12"), 0.85, 0.99**12
FLOWS = ["as_of", "from_bucket", "to_bucket", "balance"]


def tables(heading):
    """Those of one section, as text, each indexed by its first column."""
    section = PAGE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    for text in re.findall(r"(?m)(?:^\|.*\n)+", section):
        names, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines())
        yield pd.DataFrame(rows, columns=names).set_index(names[0]).replace(",", "", regex=True)


def assert_shown(column, found):
    for (row, text), value in zip(column.items(), found, strict=True):
        assert value == pytest.approx(float(text), abs=0.5001 * 10.0 ** -len(text.partition(".")[2])), row


def ledger_of(today, flows, booked, retention=1.0, month=TODAY):
    """`flows` are rows of a month index, two buckets and a balance. `booked` is by month index."""
    rolls = pd.DataFrame(flows, columns=FLOWS)
    spans = list(pairwise([*sorted(set(rolls["as_of"][rolls["as_of"] < month])), month]))
    lost = pd.DataFrame({"as_of": map(months.end, booked), "charge_offs": list(booked.values())})
    buckets = pd.Series(today, dtype=float).reindex(BUCKETS, fill_value=0.0)
    return Ledger(month, buckets, retention, spans, rolls.assign(as_of=rolls["as_of"].map(months.end)), lost)


def test_the_roll_rate_example():
    moves, projected, lifetime = tables("Roll rates")
    moves = moves.astype(float)
    ends = moves.drop(columns=["Opening", "Today"]).rename(columns=lambda to: to.removeprefix("To ").lower())
    assert list(ends.sum(axis=1)) == list(moves["Opening"])
    flows = [(TODAY - 1, *pair, dollars) for pair, dollars in ends.stack().items()]
    known = ledger_of(moves["Today"], flows, {TODAY: ends["charged off"].sum()}, SHRINKING)
    method = RollRates.estimate(known, 90)
    assert_shown(projected["Charge-offs"], method.charge_offs(3))
    assert_shown(projected["Net"], KEPT * method.charge_offs(3))
    assert_shown(projected["60 to 89"], method.charge_offs(3) / 0.8)
    assert_shown(projected["Book at the start"], known.balance * known.retained(np.arange(3)))

    # The life that a payment rate of 10% gives, from the chain's fundamental matrix.
    chain = np.array([[0.97 * 0.9, 0.03, 0], [0.5 * 0.9, 0, 0.5], [0.2 * 0.9, 0, 0]])
    visits, shares = np.linalg.inv(np.eye(3) - chain), moves["Today"].to_numpy() / known.balance
    life = Life(shares @ visits.sum(axis=1), 600)
    assert method.payment_rate(life) == pytest.approx(0.1)
    each = 0.8 * visits[:, 2] * moves["Today"].to_numpy()
    assert_shown(lifetime["Lifetime charge-offs"], [*each, method.lifetime_charge_offs(life)])
    assert_shown(lifetime["Allowance"], KEPT * np.r_[each, method.lifetime_charge_offs(life)])
    assert_shown(lifetime["Loss per dollar"], np.r_[each, each.sum()] / lifetime["Today"].astype(float))


def vintage_example(retention=1.0):
    given, *_ = tables("The vintage curve")
    opened = pd.DataFrame(
        {"opened": given.index + "-12-31", "credit_lines": given["Lines"].astype(float).array}
    )
    lost = [
        (f"{int(vintage) + year}-12-31", f"{vintage}-12-31", float(text))
        for vintage, row in given.iterrows()
        for year in (1, 2, 3)
        if (text := row[f"Lost in year {year}"])
    ]
    lost = pd.DataFrame([*lost, ("2025-12-31", None, 44.0)], columns=["as_of", "opened", "charge_offs"])
    flows = [(TODAY - 12 * back, "current", "current", 4000) for back in (1, 2, 3)]
    return ledger_of({"current": 4000}, flows, {TODAY: 208}, retention), opened, lost


def test_the_vintage_example():
    _, years, figures = tables("The vintage curve")
    method = VintageCurve.estimate(*vintage_example(), "credit_lines")
    assert_shown(years["Charge-offs"], method.charge_offs(24).reshape(2, 12).sum(axis=1))
    assert_shown(years["Net"], KEPT * method.charge_offs(24).reshape(2, 12).sum(axis=1))
    for opened, weight in method.weights.items():
        alone = replace(method, weights=pd.Series({opened: weight}), seasoned=0.0)
        assert_shown(
            years[f"From {months.label(opened)[:4]}"], alone.charge_offs(24).reshape(2, 12).sum(axis=1)
        )
    found = method.charge_offs(27).sum(), method.lifetime_charge_offs(Life(12, 600))
    assert_shown(figures["Amount"], KEPT * np.array(found))


def test_the_warm_example():
    given, figures = tables("WARM")
    given = given.replace("", "0").astype(float).rename(index=lambda year: months.index(f"{year}-12"))
    flows = [(month, "current", "current", balance) for month, balance in given["Balance"].iloc[:-1].items()]
    known = ledger_of({"current": given["Balance"][TODAY]}, flows, given["Charge-offs"].to_dict(), SHRINKING)
    method = Warm.estimate(known)
    net = KEPT * method.lifetime_charge_offs(Life(18, 120)), KEPT * method.charge_offs(27).sum()
    assert_shown(figures["Amount"], [method.annual_rate, *net])


def steady(gap=1, until=TODAY, first=TODAY - 72):
    """A book of 1,030 that books 8 at every report, with interest, on 5 that are charged off and 2 that vanish."""
    each = [
        ("current", "current", 980),
        ("current", "30 to 59", 20),
        ("30 to 59", "current", 11),
        ("30 to 59", "90 to 119", 9),
        ("90 to 119", "current", 3),
        ("90 to 119", "charged off", 5),
        ("90 to 119", "not reported", 2),
    ]
    reports = range(first, until + 1, gap)
    flows = [(month, *move) for month in reports[:-1] for move in each]
    return {"current": 1000, "30 to 59": 20, "90 to 119": 10}, flows, dict.fromkeys(reports[1:], 8.0)


@pytest.mark.parametrize("gap", [1, 3, 6])
def test_a_steady_book_goes_on_losing_what_it_has_lost(gap):
    known = ledger_of(*steady(gap))
    for method in RollRates.estimate(known, 90), Warm.estimate(known):
        np.testing.assert_allclose(method.charge_offs(27), np.full(27, 8 / gap))


def test_a_method_reads_nothing_after_its_month():
    today, flows, booked = steady()
    later = [(*row[:3], 50 * row[3] + 7) if row[0] >= TODAY - 24 else row for row in flows]
    changed = booked | dict.fromkeys(range(TODAY - 23, TODAY + 1), 999.0)
    known = ledger_of(today, later, changed, month=TODAY - 24)
    for method in RollRates.estimate(known, 90), Warm.estimate(known):
        np.testing.assert_allclose(method.charge_offs(12), 8)

    known, opened, lost = vintage_example()
    earlier = replace(
        known, month=TODAY - 12, spans=known.spans[:-1], booked=known.booked.assign(as_of="2024-12-31")
    )
    opened.loc[len(opened)] = "2025-06-30", 9000.0
    # By then the curve was 56 / 3,000 and then 4%, and the 2023 vintage had lost 36 of an expected 37.33.
    expected = (
        1000 * 0.04 + 2000 * 0.04 * 36 / (2000 * 56 / 3000) + 1000 * 56 / 3000 * 76 / (40 + 2000 * 56 / 3000)
    )
    found = VintageCurve.estimate(earlier, opened, lost, "credit_lines").charge_offs(12)
    assert found.sum() == pytest.approx(expected)


def test_the_oldest_third_of_the_curve_has_one_rate():
    opened = pd.DataFrame({"opened": ["2024-07-31"], "accounts": [10]})
    lost = pd.DataFrame(
        {"as_of": ["2024-10-31", "2025-12-31"], "opened": "2024-07-31", "charge_offs": [5.0, 60]}
    )
    curve = VintageCurve.estimate(ledger_of(*steady()), opened, lost, "accounts").curve
    np.testing.assert_allclose(curve, [0, 0, 0, 0.5, *[0] * 8, *[1] * 6])


def test_where_no_curve_is_known_losses_fall_with_the_balance():
    method = VintageCurve.estimate(*vintage_example(SHRINKING), "credit_lines")
    older = replace(method, weights=method.weights.iloc[:1])
    # The curve ends at 30 a year. The older accounts lost 44 in a year whose middle is 5.5 months back.
    first = (30 + 44 * 0.99**5.5) / 12 * 0.99
    np.testing.assert_allclose(older.charge_offs(6), first * 0.99 ** np.arange(6))
    # Today's balance falls by 5% a month, and the accounts' by 1%.
    expected = first / 0.05
    assert older.lifetime_charge_offs(Life(20, 600)) == pytest.approx(expected)


def test_a_bucket_with_too_little_history_rolls_as_its_neighbour():
    today, flows, booked = steady()
    found = RollRates.estimate(ledger_of(today | {"150 to 179": 100}, flows, booked), 90).charge_offs(1)
    assert found[0] == pytest.approx(8 + 100 * 0.8)
    # The only dollar that was ever 60 days late stayed so, which is no guide to the hundred that are today.
    flows.append((TODAY - 1, "60 to 89", "60 to 89", 1))
    found = RollRates.estimate(ledger_of(today | {"60 to 89": 100}, flows, booked), 90).charge_offs(1)
    assert found[0] == pytest.approx(8 + 100 * 0.8)


@pytest.mark.parametrize("average", [1, 22.2, 95, 120])
def test_a_steady_pay_down_has_the_books_life_within_the_months_that_count(average):
    unpaid = Life(average, 120).unpaid()
    assert unpaid.sum() == pytest.approx(average)
    np.testing.assert_allclose(unpaid[1:], unpaid[1] * unpaid[:-1])


def test_a_life_that_no_payment_rate_gives_takes_the_nearest():
    method = RollRates.estimate(ledger_of(*steady()), 90)
    assert (method.payment_rate(Life(119, 120)), method.payment_rate(Life(0.5, 120))) == (0, 1)


def test_a_method_that_lacks_its_inputs_says_which():
    today, flows, _ = steady()
    for estimate in (Warm.estimate, lambda known: RollRates.estimate(known, 90)):
        with pytest.raises(UnavailableError, match=r"no charge-off from 202.-01 to 2025-12"):
            estimate(ledger_of(today, flows, {TODAY - 70: 5.0}))
    known, opened, lost = vintage_example()
    with pytest.raises(UnavailableError, match="followed for 12 months up to 2025-12"):
        VintageCurve.estimate(known, opened.assign(opened="2025-06-30").iloc[:1], lost, "credit_lines")
    with pytest.raises(UnavailableError, match="3 months of balances"):
        ledger.usable_spans([1, 2, 3], [1, 2, 3], TODAY)


def test_the_look_back_steps_over_excluded_months_and_those_without_balances():
    reported, out = list(range(TODAY - 60, TODAY + 1)), [Period(start="2024-01", end="2025-08")]
    spans = ledger.usable_spans(reported, reported[3:], TODAY - 1, out)
    assert spans[0][0] == reported[3]
    latest = replace(ledger_of(*steady()), spans=spans).latest(12)
    assert months.spans(end for _, end in latest) == "2023-04 to 2023-12, 2025-09 to 2025-11"
    assert [*map(months.label, ledger.retention_span(spans))] == ["2022-12", "2023-12"]
    assert ledger.retention_span([(1, 2), (2, 3), (3, 4), (8, 9)]) == (1, 4)


def test_recovery_rates_are_those_of_the_year_before_and_of_the_months_after():
    ends = np.arange(TODAY - 21, TODAY + 1, 3)
    rates = pd.DataFrame(
        {"month": ends, "charge_offs": 100.0, "recoveries": np.arange(1.0, 9), "status": "usable"}
    )
    rates["rate"] = rates["recoveries"] / 100
    assert ledger.recent_recovery_rate(rates, TODAY - 6, 0.5) == pytest.approx((3 + 4 + 5 + 6) / 400)
    assert ledger.later_recovery_rate(rates, TODAY - 6, 6, 0.5) == pytest.approx((7 + 8) / 200)
    assert (
        ledger.recent_recovery_rate(rates, TODAY - 24, 0.5)
        == ledger.later_recovery_rate(None, 1, 6, 0.5)
        == 0.5
    )


@pytest.mark.both_engines
def test_retention_follows_only_the_accounts_that_were_there(spark):
    rows = [("a", 0, 100.0, 0), ("a", 6, 70.0, 45), ("b", 0, 0.0, 0), ("b", 6, 20.0, 0), ("new", 6, 500.0, 0)]
    rows += [("credit", 0, -30.0, 0), ("credit", 6, -10.0, 0)]
    books = spark.createDataFrame(rows, "account_id string, _month int, balance double, days_past_due int")
    assert ledger.retention(books, (0, 6)) == pytest.approx(0.9**2)
    assert ledger.retention(books.where("account_id != 'a' or _month = 0"), (0, 6)) == pytest.approx(0.2**2)
    assert ledger.buckets(books, 6).loc[lambda owed: owed > 0].to_dict() == {"current": 520, "30 to 59": 70}
