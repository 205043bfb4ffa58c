"""docs/worked-examples.md: its inputs go through the real code, which must give its results to the digits shown."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cardrisk
from cardrisk import months
from cardrisk.allowance import payments
from cardrisk.allowance.basis import Basis
from cardrisk.allowance.estimate import estimate_allowance
from cardrisk.allowance.fit import Repayments
from cardrisk.allowance.settings import AllowanceSettings
from cardrisk.ifrs9.default_probability import ECONOMY, default_probabilities
from cardrisk.ifrs9.estimate import ecl_tables
from cardrisk.ifrs9.settings import Ifrs9Settings
from cardrisk.ifrs9.staging import _staged
from cardrisk.macro import Macro
from cardrisk.panels.histories import histories
from cardrisk.panels.standings import with_standing
from cardrisk.panels.states import STATES
from cardrisk.projection.book import Book
from cardrisk.projection.calibration.model import SHIFT, Calibration, Response
from cardrisk.scenarios.paths import Paths
from conftest import ROOT
from projection import toy_book as toy

PAGE = (ROOT / "docs" / "worked-examples.md").read_text(encoding="utf-8")
TODAY = months.index("2025-12")


def tables(heading):
    """Those of one section, as text, each indexed by its first column."""
    section = PAGE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    for text in re.findall(r"(?m)(?:^\|.*\n)+", section):
        names, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines())
        yield pd.DataFrame(rows, columns=names).set_index(names[0])


def numbers(column):
    return pd.to_numeric(column.str.replace(",", ""))


def assert_shown(column, found):
    for (row, text), value in zip(column.items(), np.ravel(found), strict=True):
        half_a_digit = 0.5001 * 10.0 ** -len(text.partition(".")[2])
        assert value == pytest.approx(float(text.replace(",", "")), abs=half_a_digit), (column.name, row)


HISTORIES, PROBABILITIES = tables("A transition probability")
ACCOUNTS, EFFECTS, OUTCOMES, LGD, RESULTS = tables("One period of the projection")
DEFAULTERS, OBSERVATIONS, FIFO_INPUTS, ALLOWANCE = tables("The FIFO allowance")
STAGED, IFRS9_INPUTS, PERIODS, ECL = tables("IFRS 9")
GIVEN = numbers(pd.concat([LGD, FIFO_INPUTS, IFRS9_INPUTS])["Value"])


def unemployment():
    span = np.arange(TODAY - 36, TODAY + 40)
    level, change = numbers(EFFECTS["Value"])[:2]
    return Macro({"unemployment": pd.DataFrame({"": level - change * (span < TODAY - 5)}, span)})


PATHS = Paths.of(unemployment(), [""], TODAY, TODAY + 36)


def models(probabilities):
    """Every live state has these probabilities. An outcome that is not named has next to none."""
    fitted, odds = toy.models(odds="unemployment"), pd.Series(probabilities).reindex(STATES, fill_value=1e-15)
    coef = np.outer(np.log(odds.iloc[1:] / odds.iloc[0]), [1, 0])
    fits = {state: fit.model_copy(update={"coef": coef}) for state, fit in fitted.transition.fits.items()}
    recovery = GIVEN["Recovery rate"]
    lgd = {"charge_off_share": GIVEN["Charge-off share"], "share_source": "estimated"}
    return replace(
        fitted,
        transition=fitted.transition.model_copy(update={"fits": fits, "lateness": {}}),
        ratios=None,
        lgd=fitted.lgd.model_copy(update=lgd | {"value": 1 - recovery, "long_run_recovery": recovery}),
    )


def steady_models():
    default, closed = (GIVEN[f"Probability of {event} in a period"] for event in ("default", "closing"))
    return models({"current_low": 1 - default - closed, "default": default, "closed": closed})


def cells(accounts):
    """A cell for each account."""
    balance, limit = (numbers(accounts[name]).to_numpy(float) for name in ("Balance", "Limit"))
    return pd.DataFrame({"balance": balance, "limits": limit, "utilization": balance / limit}).assign(
        accounts=1, limited=1, region="", age_months=48.0, from_state="current_low", curve=None, idle=False,
        days_past_due=0, score=700.0, lagged_score=700.0, months_since_delinquent=np.nan,
    )  # fmt: skip


def experience(owed, line_odds=None, **effects):
    """`owed` is by outcome, per dollar of line."""

    def everywhere(factors):
        return {
            "all": {
                "all": np.log(pd.Series(factors).reindex(STATES, fill_value=1.0).to_numpy(float)) + 0 * SHIFT
            }
        }

    calibration = Calibration(
        held={"unemployment": 5.0}, odds={"age": {}, "vintage": {}}, line_odds=everywhere(line_odds), today_error=0,
        exposure=everywhere({"default": owed["default"]}),
        **{"today": 0 * SHIFT, "seasons": np.zeros((12, *SHIFT.shape))} | effects,
    )  # fmt: skip
    moves = pd.DataFrame({"to_state": ["current_low", "delinquent"], "end_days_past_due": [0, 30]}).assign(
        as_of=months.end(TODAY - 6), from_state="current_low", utilization=0.4, idle=False, days_past_due=0,
        score=700.0, end_utilization=0.4, end_idle=False, end_score=700.0, lapsed=False, age_class=0, accounts=1.0,
        line=1.0, end_line=1.0, end_balance=lambda rows: rows["to_state"].map(owed).fillna(0.4),
    )  # fmt: skip
    return replace(
        toy.past(), migration=moves, macro=unemployment(), period_ends=[TODAY - 6, TODAY], calibration=calibration,
        curves=toy.no_history(default_share=GIVEN["Charge-off share"]),
    )  # fmt: skip


def steady_basis(book, **settings):
    past = experience({"default": GIVEN["Owed at default per dollar of line"]})
    lag = int(GIVEN["Months from charge-off to recovery"])
    return Basis(
        book, past, steady_models(), TODAY, {"baseline": PATHS}, AllowanceSettings(**settings), 27, lag
    )


def test_a_transition_probability(spark):
    late = HISTORIES.iloc[:, :6].assign(Jun="0").melt(ignore_index=False).query("value != ''")
    rows = pd.DataFrame({"account_id": late.index, "balance": 100.0, "credit_limit": 1000.0}).assign(
        as_of=pd.to_datetime("2025 " + late["variable"], format="%Y %b").to_numpy(),
        days_past_due=late["value"].to_numpy(int),
    )
    panel = cardrisk.Panel(rows)
    found, seen = (
        panel.transitions.toPandas().set_index("account_id").sort_index(),
        HISTORIES.query("Outcome != ''"),
    )
    assert found["to_state"].to_dict() == seen["Outcome"].to_dict()
    assert_shown(seen["Weight"], found["weight"])
    assert_shown(PROBABILITIES["Weight"], found.groupby("to_state")["weight"].sum()[PROBABILITIES.index])

    model = cardrisk.fit_transition(panel, "1")._saved
    assert_shown(PROBABILITIES["Probability"], model.probabilities(found[:1])[PROBABILITIES.index])
    assert_shown(PROBABILITIES["Coefficient"], [0, *model.tidy()["coef"]])


def test_one_period_of_the_projection():
    slopes, means = (numbers(EFFECTS[name]).to_numpy()[:2] for name in ("Coefficient", "Past mean"))
    log_odds, owed = numbers(EFFECTS["Log odds"]), numbers(OUTCOMES["Owed per dollar of line"])
    response = Response(
        series="unemployment", step_months=6, means=means, slopes=np.multiply.outer(slopes, SHIFT)
    )
    effects = {
        "response": response,
        "today": log_odds["Today's level"] * SHIFT,
        "seasons": np.multiply.outer(np.arange(1, 13) == 6, log_odds["Season"] * SHIFT),
    }
    fitted, line_odds = (
        models(numbers(OUTCOMES["Model's probability"])),
        numbers(OUTCOMES["Line's multiplier"]),
    )
    book = Book.prepare(cells(ACCOUNTS), experience(owed, line_odds, **effects), fitted, TODAY, 1)
    flows, losses = book.live.run(PATHS), book.run(PATHS)
    closing, late, gross = flows.balance[0, 1, 0], flows.late[0, 1, 0, 0], flows.gross_loss.item()
    dollars = np.array([closing - late, late, gross])
    assert_shown(OUTCOMES["Owed"], [*dollars, 0])
    lines = dollars / owed.to_numpy()[:3]
    assert_shown(OUTCOMES["Lines"], [*lines, book.cells["limits"].sum() - lines.sum()])
    results = losses.defaults.item(), closing, gross, losses.ever_charged_off.item(), losses.net_loss.item()
    assert_shown(RESULTS["Value"], results)

    # The columns that the projection does not report follow from the page's own figures.
    multiplier = np.exp(log_odds.sum() * OUTCOMES.index.isin(["delinquent", "default"]))
    odds = numbers(OUTCOMES["Model's probability"]) * multiplier
    assert_shown(OUTCOMES["Odds multiplier"], multiplier)
    assert_shown(OUTCOMES["Account's probability"], odds / odds.sum())
    assert losses.defaults.item() == pytest.approx(len(ACCOUNTS) * odds["default"] / odds.sum())


def test_the_fifo_allowance(spark):
    start, rows = months.index("2023-12"), []
    for name, account in DEFAULTERS.iterrows():
        balance, payment, interest, made = numbers(account.iloc[:4]).astype(float)
        for month in range(months.index(account["Month of default"]) - start + 1):
            missed = int(max(month - made, 0))
            rows.append(
                (name, months.end(start + month), 30 * missed, balance, payment * (not missed), interest)
            )
    columns = ["account_id", "as_of", "days_past_due", "balance", "payment", "finance_charge"]
    tradelines = spark.createDataFrame(pd.DataFrame(rows, columns=columns))
    past = histories(with_standing(tradelines, toy.PANEL, 180), range(start, start + 12), 24)
    rules = [payments.Rule("fifo")]
    unpaid = payments.with_unpaid(payments.with_later_payments(past, rules), rules, *rules)
    defaulted = payments.unpaid_at_default(unpaid, 6)
    observed = OBSERVATIONS.apply(numbers).groupby("Periods to default").sum()
    assert defaulted[["balance", "unpaid"]].to_numpy().tolist() == observed.to_numpy().tolist()

    everyone = pd.DataFrame([{"from_state": "current_low", "months": 1, "before": 2.0, "unpaid": 1.0}])
    repaid = Repayments(
        "fifo", GIVEN["Principal part"], toy.no_history().sums, pd.DataFrame(), defaulted, everyone
    )
    first, both = (
        estimate_allowance(steady_basis(cells(ACCOUNTS), life_months=life, min_defaults=1), repaid)
        for life in (6, 12)
    )
    one, two = (found.scenarios["allowance"].iloc[-1] for found in (first, both))
    assert_shown(ALLOWANCE["Loss"], [one, two - one, two])
    assert_shown(
        ALLOWANCE["Unpaid share"][:2], both.paydown.query("from_state == 'current_low'")["unpaid_share"]
    )
    assert_shown(ALLOWANCE["Loss"][:2], ALLOWANCE.iloc[:2, :4].apply(numbers).prod(axis=1))


def test_ifrs_9(spark):
    days = numbers(STAGED["Days past due"]).to_numpy()
    book = cells(STAGED).assign(days_past_due=days, stage=numbers(STAGED["Stage"]).to_numpy())
    book.loc[days == 120, ["from_state", "curve"]] = "default", "in default, days late: 120 to 149"
    basis = steady_basis(book)
    pds = default_probabilities(book.assign(**{ECONOMY: TODAY}), basis.experience, basis.models, TODAY)
    assert_shown(STAGED["PD today"][:2], pds[:2])

    today = pd.DataFrame(
        {"account_id": STAGED.index, "state": book["from_state"], "days_past_due": days, "pd": pds}
    )
    then = today.assign(
        state="current_low", days_past_due=0, pd=numbers(STAGED["PD at the start"]).to_numpy()
    )
    rows = pd.concat([then.assign(_month=TODAY - 24), today.assign(_month=TODAY)]).assign(_start=TODAY - 24)
    staged = _staged(spark.createDataFrame(rows), TODAY, TODAY - 3, Ifrs9Settings(), 0).toPandas()
    assert_shown(STAGED["Stage"], staged.sort_values("account_id")["stage"])

    def ecl(life):
        settings = Ifrs9Settings(effective_rate=GIVEN["Effective rate a year"], life_months=life)
        return ecl_tables(basis, settings)[0].query("scenario == 'weighted'")["ecl"].to_numpy()

    whole, shorter = ecl(int(GIVEN["Months of life"])), ecl(18)
    assert_shown(ECL["Expected credit loss"], whole)
    assert_shown(PERIODS["Loss"][2:], [shorter[1] - whole[0], whole[1] - shorter[1]])

    # The columns that the code does not report follow from the page's own equations.
    line, discount = (
        5000 * 0.85 ** np.arange(4),
        np.mean(1.01 ** -np.arange(6.0, 10)) / 1.01 ** (6 * np.arange(4)),
    )
    charge_off = line * 0.05 * 0.9 * 0.9
    for name, found in zip(
        PERIODS, (line, charge_off, discount, charge_off * discount * (1 - 0.1 / 1.01**6)), strict=True
    ):
        assert_shown(PERIODS[name], found)
