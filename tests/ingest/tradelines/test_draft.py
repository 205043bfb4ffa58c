import re
import subprocess
import sys

import pandas as pd
import pytest

import cardrisk
from cardrisk.config import Config
from cardrisk.errors import ConfigError
from cardrisk.ingest.tradelines.drafting.draft import write_draft


def bureau(dates):
    rows = [(f"00{i}", day, 30 * (i % 2), 1.5, "x") for i in range(3) for day in dates]
    return pd.DataFrame(rows, columns=["Acct No", "RPT_DT", "DPD", "cur.bal", 'odd: "name" #'])


def drafted(tmp_path, name):
    write_draft(str(tmp_path / name), tmp_path / "c.yaml")
    return Config.load(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    ("count", "every", "step"), [(3, "ME", 1), (8, "QE", 3), (36, "ME", 6), (3, "YE", 12)]
)
def test_the_step_fits_the_months(tmp_path, count, every, step):
    bureau(pd.date_range("2007-01-31", periods=count, freq=every)).to_parquet(tmp_path / "t.parquet")
    assert drafted(tmp_path, "t.parquet").panel.step_months == step


def test_the_draft_runs_as_it_is_and_is_never_overwritten(spark, tmp_path):
    bureau(["31.01.2007", "28.02.2007"]).to_csv(tmp_path / "t.csv", sep=";", decimal=",", index=False)
    assert drafted(tmp_path, "t.csv").tradelines.columns == {
        "account_id": "Acct No",
        "as_of": "RPT_DT",
        "days_past_due": "DPD",
        "balance": "cur.bal",
    }
    counts = cardrisk.run(tmp_path / "c.yaml", "panels")["transition_counts"]
    assert (counts["accounts"].sum(), counts["balance"].sum()) == (3, 4.5)
    with pytest.raises(ConfigError, match="exists already"):
        drafted(tmp_path, "t.csv")


@pytest.mark.parametrize(("column", "shown"), [("Amt", "COLUMN"), ("StmtBalGBP", '"StmtBalGBP"')])
def test_a_balance_that_is_not_recognised_is_left_to_decide(tmp_path, column, shown):
    bureau(["2007-01-31", "2007-02-28"]).rename(columns={"cur.bal": column}).to_parquet(
        tmp_path / "t.parquet"
    )
    assert "balance" not in drafted(tmp_path, "t.parquet").tradelines.columns
    assert f"# balance: {shown}  # DECIDE" in (tmp_path / "c.yaml").read_text()


def test_ambiguities_are_left_to_decide_and_spark_is_not_needed(tmp_path):
    bureau(["01/02/2007", "01/03/2007"]).assign(**{"cur.bal": "1,500"}).to_csv(
        tmp_path / "t.csv", index=False
    )
    code = "import sys; sys.modules['pyspark'] = None; from cardrisk.cli import main; main(sys.argv[1:])"
    text = subprocess.check_output([sys.executable, "-c", code, "init", tmp_path / "t.csv"], text=True)
    decided = text.replace('# date_format: "%d', 'date_format: "%d').replace('# decimal: "."', 'decimal: "."')
    (tmp_path / "c.yaml").write_text(decided)
    settings = Config.load(tmp_path / "c.yaml").tradelines
    assert (settings.date_format, settings.decimal) == ("%d/%m/%Y", ".")


def test_guesses_need_only_be_uncommented(tmp_path):
    names = {
        "account_id": "CARD_ACCT_REF",
        "as_of": "CYCLE_END_DT",
        "days_past_due": "DELQ_DAYS_CNT",
        "balance": "STMT_BAL_AMT",
        "opened_on": "CARD_OPEN_DT",
        "payment": "PMT_RCVD_AMT",
        "charged_off": "WOFF_IND",
        "charge_off_amount": "WOFF_AMT",
    }
    rows = (
        bureau(pd.date_range("2007-01-31", periods=36, freq="ME"))
        .iloc[:, :4]
        .set_axis(list(names.values())[:4], axis=1)
    )
    rows.assign(**dict.fromkeys([*list(names.values())[4:], "ACCT_STAT"], 0)).to_parquet(
        tmp_path / "t.parquet"
    )
    assert drafted(tmp_path, "t.parquet").tradelines.columns == {}
    (draft := tmp_path / "c.yaml").write_text(re.sub(r"# (.*a guess)", r"\1", draft.read_text()))
    config = Config.load(draft)
    assert (config.tradelines.columns, config.panel.step_months) == (names, 6)
