"""Quarterly flows from tradelines, against the events that the tradelines were written from."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import cardrisk
from cardrisk import months
from cardrisk.errors import DataError, UnavailableError
from cardrisk.ingest.files.frames import to_spark
from cardrisk.lgd.recovery.flows import tradeline_flows
from cardrisk.lgd.settings import LgdSettings
from cardrisk.panels.settings import PanelSettings
from cardrisk.report.models.recovery import recovery

pytestmark = pytest.mark.both_engines
FIRST = months.index("2019-12")


def book(length=14, repeated=True):
    """The tradelines, and the amounts charged off and recovered by issuer and quarter."""
    rng, rows, lost, back = np.random.default_rng(0), [], Counter(), Counter()
    for account in range(240):
        issuer, amount, when = "ab"[account % 2], 1000.0 + account, int(rng.integers(-2, length + 9))
        for age in range(length):
            month, gone = FIRST + age, age >= when
            key = issuer, months.end(month + -month % 3)
            paid = float(rng.integers(20, 60)) if 0 < age - when < 4 else None
            lost[key] += amount * (age == when)
            back[key] += paid or 0
            shown = amount if age == when or (gone and repeated) else None
            days = int(np.clip(180 - 30 * (when - age), 0, 180))
            rows.append(
                (str(account), months.end(month), issuer, days, 900.0 * (not gone), gone, shown, paid)
            )
    columns = "account_id as_of issuer days_past_due balance charged_off charge_off_amount recovery_amount"
    return pd.DataFrame(rows, columns=columns.split()), lost, back


ROWS, LOST, BACK = book()


def flows_of(spark, rows, **keys):
    reported = sorted(set(rows["as_of"].map(months.index)))
    found = tradeline_flows(to_spark(spark, rows), reported, PanelSettings(), LgdSettings(**keys))
    return found.set_index(["issuer", "quarter_end"])


@pytest.mark.parametrize("repeated", [True, False])
@pytest.mark.parametrize("absent", [[], ["charged_off"]])
def test_each_charge_off_counts_once_in_whole_quarters(spark, repeated, absent):
    found = flows_of(spark, book(repeated=repeated)[0].drop(columns=absent))
    whole = [key for key in LOST if key[1].year == 2020]
    assert found["charge_offs"].to_dict() == {key: LOST[key] for key in whole}
    assert found["recoveries"].to_dict() == {key: BACK[key] for key in whole}


def test_without_amounts_or_issuers_the_last_balance_is_lost(spark):
    found = flows_of(spark, ROWS.drop(columns=["issuer", "charge_off_amount"]))
    first = ROWS[ROWS["charged_off"]].groupby("account_id")["as_of"].min()
    assert set(found.index.get_level_values("issuer")) == {"all"}
    assert found["charge_offs"].sum() == 900 * sum(day.year == 2020 for day in first)


def test_a_month_that_an_issuer_misses_spoils_the_quarters_that_it_touches(spark):
    found = flows_of(spark, ROWS[(ROWS["issuer"] == "a") | (ROWS["as_of"] != months.end(FIRST + 6))])
    assert [[day.month for day in found.loc[issuer].index] for issuer in "ab"] == [[3, 6, 9, 12], [3, 12]]


def test_an_issuer_with_only_blanks_is_unknown_and_not_zero(spark, caplog):
    rows = ROWS.assign(recovery_amount=ROWS["recovery_amount"].where(ROWS["issuer"] == "a"))
    found = flows_of(spark, rows)["recoveries"]
    assert found["b"].isna().all()
    assert found["a"].notna().all()
    assert "blank throughout 4 quarters of b" in caplog.text


def test_rows_that_show_no_rate_are_refused(spark, caplog):
    with pytest.raises(UnavailableError, match="3 months apart"):
        flows_of(spark, ROWS[ROWS["as_of"].map(months.index) % 3 == 0])
    with pytest.raises(UnavailableError, match="have 0 charge-offs"):
        flows_of(spark, ROWS[ROWS["as_of"] < months.end(FIRST + 3)])
    with pytest.raises(UnavailableError, match="takes 500"):
        flows_of(spark, ROWS, min_defaults=500)
    with pytest.raises(DataError, match="positive amounts"):
        flows_of(spark, ROWS.assign(recovery_amount=-ROWS["recovery_amount"]))
    flows_of(
        spark,
        ROWS.assign(recovery_amount=ROWS.fillna(0).groupby("account_id")["recovery_amount"].cumsum() * 2),
    )
    assert "not a running total" in caplog.text


def test_a_run_needs_no_second_file(spark, tmp_path):
    ROWS.to_csv(tmp_path / "rows.csv", index=False)
    config = {"output": str(tmp_path / "out"), "tradelines": {"path": str(tmp_path / "rows.csv")}}
    results = cardrisk.run(config, "lgd_backtest", ["book.as_of=2020-11", "models.lgd.follow_up_months=3"])
    whole = [key for key in LOST if key[1].year == 2020 and key[1].month < 12]
    ratio = sum(BACK[key] for key in whole) / sum(LOST[key] for key in whole)
    assert results["lgd"]["long_run_recovery"].item() == pytest.approx(ratio)
    assert results["recovery_coefficients"]["coef"].item() == pytest.approx(ratio)
    assert "the pooled rate is held" in str(list(recovery(results)))
    chosen = cardrisk.run(config, "lgd", ["book.as_of=2020-11", "models.lgd.value=0.7"])
    assert chosen["lgd"]["long_run_recovery"].item() == pytest.approx(0.3)
    assert chosen["notes"].query("text.str.contains('30% of a charge-off')")["level"].tolist() == ["note"]


def test_a_long_history_is_fitted_and_a_policy_rate_reaches_the_book(spark, tmp_path):
    rows, lost, back = book(43)
    rows.to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "rate.csv").write_text("Date Changed,Rate\n19 Mar 20,0.10\n02 Aug 18,0.75\n05 Mar 09,0.50\n")
    config = {
        "output": str(tmp_path / "out"),
        "tradelines": {"path": str(tmp_path / "rows.csv")},
        "macro": {"interest_rate": str(tmp_path / "rate.csv")},
    }
    notes = cardrisk.run(config, "transitions")["notes"]["text"]
    assert notes.str.contains("lists no change in the 38 months after 2020-04").sum() == 1
    results = cardrisk.run(config, "recovery_backtest")
    assert results["recovery_fit"]["specification"].tolist() == [1]
    rates = results["recovery_rates"].set_index(["issuer", "quarter_end"])["rate"].dropna()
    keys = [(issuer, months.end(months.index(day))) for issuer, day in rates.index]
    assert rates.tolist() == pytest.approx([back[key] / lost[key] for key in keys])
    assert "recovery_backtest" in results


def test_a_panel_needs_no_second_frame(spark):
    whole = [key for key in LOST if key[1].year == 2020]
    figures = cardrisk.fit_lgd(cardrisk.Panel(ROWS))._saved
    ratio = sum(BACK[key] for key in whole) / sum(LOST[key] for key in whole)
    assert figures.long_run_recovery == pytest.approx(ratio)
