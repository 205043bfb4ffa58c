"""The manual's quarter end, command by command, on the tests' bank. And the monitor on many such banks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

import cardrisk
from bank import Bank, write_practice_files
from cardrisk.errors import CardriskError
from conftest import ROOT
from manual import blocks

pytestmark = pytest.mark.deploy

PAGE = [block for block in blocks() if block.page == ROOT / "docs" / "quarter-close.md"]


def shell(text, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        ["bash", "-ec", text], capture_output=True, text=True, cwd=folder, env=os.environ | {"PATH": path}
    )


@pytest.fixture(scope="module")
def closed(spark, tmp_path_factory):
    """September is closed, and its models are refused and forced as the page says. Then December is closed."""
    write_practice_files(folder := tmp_path_factory.mktemp("quarter"))
    (folder / "bank.yaml").write_text(next(block.text for block in PAGE if block.language == "yaml"))
    cardrisk.freeze(folder / "bank.yaml", folder / "closes" / "2023Q3")
    assert cardrisk.promote(folder / "bank.yaml").query("promoted")["model"].tolist() == ["exposure"]
    assert shell(next(block.text for block in PAGE if "--force" in block.text), folder).returncode == 0
    done = shell(next(block.text for block in PAGE if "quarter" in block.marks), folder)
    assert done.returncode == 0, done.stdout + done.stderr
    # Otherwise a walk would tie by counting a difference with the models.
    assert "does not give the closes' figures" not in " ".join((done.stdout + done.stderr).split())
    return folder


def test_the_run_warns_that_the_accounts_have_no_ages(closed):
    notes = cardrisk.Results.open(closed / "closes" / "2023Q3")["notes"].query("level == 'warning'")
    assert notes["text"].str.contains("new accounts but no opened_on").any()


@pytest.mark.parametrize(
    ("walk", "result", "column"),
    [("allowance", "allowance", "adjusted_allowance"), ("ifrs9", "ifrs9_totals", "adjusted_ecl")],
)
def test_the_walk_ties_to_both_closes_to_the_cent(closed, walk, result, column):
    found = cardrisk.Results.open(closed / "walks" / "2023Q4")
    old, new = (cardrisk.Results.open(closed / "closes" / name) for name in ("2023Q3", "2023Q4"))
    for table in (f"{walk}_walk", f"{walk}_roll_forward"):
        amounts = found[table].set_index("item")["amount"]
        assert amounts["opening"] == round(old[result][column].iloc[-1], 2)
        assert amounts["closing"] == round(new[result][column].iloc[-1], 2) == round(amounts[:-1].sum(), 2)
    amounts = found[f"{walk}_walk"].set_index("item")["amount"]
    assert amounts["charge_offs_and_run_off"] < 0 < amounts["new_accounts_and_draws"]
    assert not amounts[["scenarios", "weights", "settings"]].any()


def test_the_variance_sets_the_old_closes_forecast_beside_the_new_ones_actuals(closed, monkeypatch):
    found = cardrisk.Results.open(closed / "walks" / "2023Q4")
    old, new = (cardrisk.Results.open(closed / "closes" / name) for name in ("2023Q3", "2023Q4"))
    table = found["forecast_variance"].query("level == 'all' and measure == 'charge_offs'")
    assert (
        table["forecast"].tolist()
        == old["monthly_forecast"].query("level == 'all'")["charge_offs"][:3].tolist()
    )
    assert table["actual"].tolist() == pytest.approx(new["charge_offs"]["charge_offs"][-3:].tolist())
    assert not table["economy"].any(), "the bank has no macro series"
    booked = found["provision_variance"].query("level == 'all'").set_index("measure")["actual"]
    assert booked["allowance"] == round(new["allowance"]["adjusted_allowance"].iloc[-1], 2)
    monkeypatch.chdir(closed)
    guide = next(block for block in blocks() if block.language == "python" and "quarter" in block.marks)
    exec(guide.text.replace("2025", "2023"), {})


def test_the_variance_can_be_had_with_no_walk(closed, tmp_path):
    found = cardrisk.compare(
        *(closed / "closes" / name for name in ("2023Q3", "2023Q4")), tmp_path, walk=False
    )
    assert "allowance_walk" not in found
    assert found["forecast_variance"].equals(
        cardrisk.Results.open(closed / "walks" / "2023Q4")["forecast_variance"]
    )


def test_the_comparisons_workbook_has_every_table(closed):
    found = cardrisk.Results.open(closed / "walks" / "2023Q4")
    book = openpyxl.load_workbook(found.folder / "results.xlsx")
    assert len(set(book.sheetnames) - {"Notes"}) == sum(len(found[name]) > 0 for name in found.names)
    rows = {row[0]: row[1] for row in book["Roll-forward"].iter_rows(min_row=5, values_only=True)}
    assert list(rows.values()) == pytest.approx(found["allowance_roll_forward"]["amount"].tolist())
    assert {"Opening", "Charge-offs", "Provision", "Closing"} <= set(rows)


@pytest.mark.parametrize(
    ("change", "item", "standards"),
    [
        ("ifrs9.pd_multiple=1.5", "settings", ("ifrs9",)),
        ("allowance.paydown=lifo", "settings", ("allowance",)),
        ("allowance.overlays=[]", "overlays", ("allowance", "ifrs9")),
        ("models.transition.formula=utilization_band", "models", ("allowance", "ifrs9")),
    ],
)
def test_one_change_on_the_same_month_falls_on_its_line(closed, change, item, standards, tmp_path):
    for step in ("allowance", "ifrs9"):
        changed = cardrisk.run(closed / "bank.yaml", step, [change])
    found = cardrisk.compare(closed / "closes" / "2023Q4", changed.folder, tmp_path)
    for name in ("allowance", "ifrs9"):
        moves = found[f"{name}_walk"][1:-1]
        assert moves.loc[moves["amount"] != 0, "item"].tolist() == [item] * (name in standards)


def test_a_result_that_was_edited_by_hand_is_not_built_on_or_frozen(closed, tmp_path):
    before = cardrisk.run(closed / "bank.yaml")
    expected, file = before["allowance"], before.folder / "results/book_cells.csv"
    lines = file.read_text().splitlines(keepends=True)
    file.write_text("".join(lines[: len(lines) // 2]))
    with pytest.raises(CardriskError, match=r"book_cells\.csv in .* changed after the run"):
        cardrisk.compare(closed / "closes" / "2023Q3", before.folder, tmp_path / "walk")
    # A setting of a later step makes that step read the cells again.
    cardrisk.freeze(closed / "bank.yaml", tmp_path / "close", ["allowance.reversion=straight_line"])
    assert cardrisk.Results.open(tmp_path / "close")["allowance"].equals(expected)
    assert file.read_text() == "".join(lines)


def test_runs_that_cannot_be_compared_say_why(closed, tmp_path):
    old, new = closed / "closes" / "2023Q3", closed / "closes" / "2023Q4"
    with pytest.raises(CardriskError, match="Swap them"):
        cardrisk.compare(new, old, tmp_path / "walk")
    with pytest.raises(CardriskError, match="holds a run or a close"):
        cardrisk.compare(old, new, new)
    altered = shutil.copytree(old, tmp_path / "altered")
    for name in ("close.json", "SHA256SUMS"):
        (altered / name).unlink()
    with pytest.raises(CardriskError, match="altered"):
        cardrisk.compare(altered, new, tmp_path / "walk")
    assert not (tmp_path / "walk").exists()


def a_year_after_approval(folder, seed, trouble):
    """A config for a bank of about 4,000 accounts."""
    bank = Bank(8000, seed)
    (folder / "files").mkdir()
    (conf := folder / "bank.yaml").write_text(
        "{output: out, tradelines: {path: files}, models: {exposure: {enabled: false}}}"
    )
    bank.history("2022-12")[0].to_parquet(folder / "files" / "history.parquet")
    cardrisk.run(conf, "transition")
    cardrisk.promote(conf, force=True)
    bank.trouble = trouble
    bank.history("2023-12")[0].to_parquet(folder / "files" / "2023.parquet")
    return conf


@pytest.mark.parametrize("seed", range(10))
def test_the_monitor_is_green_on_a_sound_model(spark, tmp_path, seed):
    assert cardrisk.monitor(a_year_after_approval(tmp_path, seed, 1.0))["light"].tolist() == ["green"]


def test_the_monitor_exits_1_when_defaults_rise_by_half(spark, tmp_path):
    conf = a_year_after_approval(tmp_path, 0, 1.5)
    fitted = (tmp_path / "out/models/transition.json").read_bytes()
    done = shell(f"cardrisk monitor {conf}", tmp_path)
    assert (done.returncode, "red. Actual / expected" in done.stdout) == (1, True), done.stdout + done.stderr
    assert (tmp_path / "out/models/transition.json").read_bytes() == fitted
