"""The Spark side of the allowance against a plain ledger."""

from collections import defaultdict

import pytest
from pyspark.sql import Window
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.allowance import payments
from cardrisk.allowance.fit import choose_rule
from cardrisk.allowance.settings import AllowanceSettings
from cardrisk.lgd.settings import LgdSettings
from cardrisk.panels.histories import histories
from cardrisk.panels.standings import with_standing
from cardrisk.panels.states import UNREPORTED
from cardrisk.runtime.operations.materialise import materialised
from panels.plain_accounts import ACCOUNTS, MONTHS, PANEL, START, as_tradelines, default_month


@pytest.fixture(scope="module")
def tradelines(spark):
    return as_tradelines(spark)


def with_unpaid(history, rule):
    """Measured beside other rules, which must not bear on it."""
    rules = [payments.Rule("fifo", 0.5), payments.Rule("fixed", monthly_rate=0.1), rule]
    return payments.with_unpaid(payments.with_later_payments(history, rules), rules, rule)


def unpaid(rows, start, end, fifo, charge=0.0):
    left = rows[start][1]
    for before, (_, _, paid) in zip(rows[start:end], rows[start + 1 : end + 1], strict=True):
        left -= fifo * max(paid - before[1] * charge / 12, 0)
    return max(min(left, *(row[1] for row in rows[start : end + 1])), 0)


@pytest.mark.parametrize(
    ("fifo", "charge", "source"),
    [(True, 0.24, None), (True, 0.12, "apr"), (True, 0.3, "finance_charge"), (False, 0, None)],
)
def test_paydown_equals_a_plain_ledger(tradelines, fifo, charge, source):
    at_default, later = defaultdict(float), defaultdict(float)
    for rows in ACCOUNTS:
        end = default_month(rows)
        for start in range(0, end if end < MONTHS else 0, 6):
            if rows[start][1] > 0:
                at_default[-((start - end) // 6)] += unpaid(rows, start, end, fifo, charge)
        for month in range(7, len(rows)):
            later[month - 6] += unpaid(rows, 6, month, fifo, charge)

    before = F.lag("balance").over(Window.partitionBy("account_id").orderBy("as_of"))
    columns = {"apr": F.lit(100 * charge), "finance_charge": before * charge / 12}
    rows = tradelines.withColumn(source, columns[source]) if source else tradelines
    history = histories(with_standing(rows, PANEL, 180), range(START, START + MONTHS), 24)
    history = with_unpaid(history, payments.Rule("fifo" if fifo else "lifo", 0.9 if source else charge))
    found = payments.unpaid_at_default(history, 6).set_index("steps")["unpaid"]
    assert found.to_dict() == pytest.approx(at_default, abs=1e-3)
    found = payments.unpaid_since(history, START + 6).groupby("months")["unpaid"].sum()
    assert found.to_dict() == pytest.approx(later, abs=1e-3)


def test_unreported_payments_do_not_bias_the_paydown(tradelines):
    """Each account has a twin that reports no payment, and another whose payments stop after a year."""

    def measured(rows):
        history = histories(with_standing(rows, PANEL, 90), range(START, START + MONTHS), 24)
        with materialised(with_unpaid(history, payments.Rule("fifo", 0.12))) as found:
            defaulted = payments.unpaid_at_default(found, 6).set_index("steps").drop(columns="from_state")
            lost = payments.principal_lost(found, [START]).set_index("months")["principal"]
            later = payments.unpaid_since(found, START + 6).groupby("months")[["before", "unpaid"]].sum()
        return defaulted, lost, later

    def twin(name, is_unreported):
        changes = {"payment": F.when(~is_unreported, F.col("payment")), UNREPORTED: is_unreported}
        return tradelines.withColumns({"account_id": F.concat("account_id", F.lit(name)), **changes})

    stop = F.col("as_of") > months.end(START + 12)
    defaulted, lost, later = measured(
        twin("a", F.lit(False)).union(twin("b", F.lit(True))).union(twin("c", stop))
    )
    whole, whole_lost, whole_later = measured(tradelines)
    # The second twin counts only for defaults up to the end of the two months that are bridged.
    for rows in ACCOUNTS:
        end = default_month(rows)
        for start in range(0, end if end <= 14 else 0, 6):
            if rows[start][1] > 0:
                whole.loc[-((start - end) // 6)] += [1, rows[start][1], unpaid(rows, start, end, True, 0.12)]
    assert defaulted["defaults"].tolist() == whole["defaults"].tolist()
    assert defaulted["unpaid"].sum() == pytest.approx(whole["unpaid"].sum(), rel=0.01)
    assert lost.sum() == pytest.approx(3 * whole_lost.sum(), rel=0.03)
    ratios = [(own["unpaid"] / own["before"]).drop([7, 8]).tolist() for own in (later, whole_later)]
    assert ratios[0] == pytest.approx(ratios[1])


@pytest.mark.parametrize(
    ("unreported", "rule", "said"),
    [
        ("account_id % 2 = 0", "fifo", "whose payments are reported"),
        ("month(as_of) % 3 != 0", "fifo", "whose payments are reported"),
        ("account_id % 10 > 0", "lifo", "of the current rows with a balance report a payment"),
        ("as_of > '2006-01-31'", "lifo", "for only 10 months in a row"),
    ],
)
def test_the_rule_says_which_payments_it_rests_on(tradelines, unreported, rule, said, caplog):
    caplog.set_level("INFO")
    mark = F.expr(unreported.replace("account_id", "cast(account_id as int)"))
    rows = tradelines.withColumns({"payment": F.when(~mark, F.col("payment")), UNREPORTED: mark})
    settings = AllowanceSettings(min_defaults=3)
    assert choose_rule(rows, range(START, START + MONTHS), settings, PANEL, LgdSettings()).name == rule
    assert said in caplog.text


def test_an_extra_rate_is_as_if_every_account_paid_that_much_more(tradelines):
    found = []
    for apr, extra in ((12.0, 0.05), (17.0, 0.0)):
        rows = with_standing(tradelines.withColumn("apr", F.lit(apr)), PANEL, 180)
        history = histories(rows, range(START, START + MONTHS), 24)
        found.append(
            payments.unpaid_at_default(with_unpaid(history, payments.Rule("fifo", extra_rate=extra)), 6)
        )
    assert found[0]["unpaid"].tolist() == pytest.approx(found[1]["unpaid"].tolist())
