"""Month after month: merges, reruns, kills, bad rows and second runs, on a small synthetic bureau."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import yaml

import cardrisk
from cardrisk import synthetic
from cardrisk.demo import write_bureau
from cardrisk.errors import DataError, SetupError
from cardrisk.ingest.tradelines import sources
from cardrisk.runtime import code
from cardrisk.runtime.files import locked
from cardrisk.stages.workspace import Workspace

COLUMNS = ["account_id", "as_of", "days_past_due", "balance", "credit_limit", "score"]


@pytest.fixture(scope="module")
def bureau(spark):
    rows = synthetic.tradelines(spark, 600, every=6).select(*COLUMNS).toPandas()
    return [month.assign(reported_at=str(day)) for day, month in rows.groupby("as_of")][:5]


class Project:
    def __init__(self, folder, **settings):
        self.folder, self.conf = folder, folder / "conf.yaml"
        (folder / "in").mkdir()
        self.conf.write_text(yaml.safe_dump({"output": "out", "tradelines": {"path": "in"}, **settings}))

    def add(self, name, rows):
        rows.to_csv(self.folder / "in" / f"{name}.csv", index=False)

    def run(self, stage="transitions", *overrides):
        return cardrisk.run(self.conf, stage, overrides)

    def table(self, spark, name, output="out", kind="delta"):
        rows = spark.read.format(kind).load(str(self.folder / output / "tables" / name)).toPandas()
        return rows.sort_values(list(rows), ignore_index=True)

    def assert_equals_a_clean_build(self, spark, results, kind="delta"):
        clean = self.run("transitions", "output=clean")
        for name in ("tradelines", "quarantine", "snapshots", "transitions"):
            pd.testing.assert_frame_equal(
                self.table(spark, name, "out", kind), self.table(spark, name, "clean", kind)
            )
        for name in ("transition_counts", "data_quality"):
            pd.testing.assert_frame_equal(results[name], clean[name])


def steps_run(capsys):
    return re.findall(r"^(.*): [\d.]+ s$", capsys.readouterr().err, re.MULTILINE)


@pytest.mark.parametrize("kind", ["delta", "parquet"])
def test_merged_months_equal_a_full_build(spark, bureau, tmp_path, kind):
    project = Project(tmp_path, storage={"format": kind})
    for number, rows in enumerate(bureau[:4]):
        project.add(f"m{number}", rows)
    project.add("withdrawn", bureau[0].head(2).assign(account_id="twin", balance=[1.0, 2.0]))
    project.run("ingest")

    project.add("m4", bureau[4])
    project.add("m1", bureau[1].assign(balance=bureau[1]["balance"] + 1).iloc[3:])
    project.add("late", bureau[2].head(20).assign(days_past_due=120, reported_at="2011-01-01"))
    (tmp_path / "in/withdrawn.csv").unlink()
    results = project.run()

    assert results.facts("load")["read"] == ["late.csv", "m1.csv", "m4.csv"]
    assert str(bureau[3]["as_of"].iloc[0]) not in results.facts("tradelines")["sorted"]
    assert results["data_quality"].set_index("rule").loc["superseded by a later report", "rows"] == 20
    project.assert_equals_a_clean_build(spark, results, kind)


def test_a_new_file_is_added_once_and_rewrites_no_old_row(spark, bureau, tmp_path):
    project, table = Project(tmp_path), tmp_path / "out/tables/received"
    for number, rows in enumerate(bureau[:3]):
        project.add(f"m{number}", rows)
    project.run("load")
    before, state = set(table.glob("*.parquet")), (tmp_path / "out/state.json").read_bytes()
    project.add("m3", bureau[3])
    project.run("load")
    assert sum(len(pd.read_parquet(file)) for file in set(table.glob("*.parquet")) - before) == len(bureau[3])

    # As if the run had been killed between its commit and its record of it.
    (tmp_path / "out/state.json").write_bytes(state)
    project.run("load")
    assert len(project.table(spark, "received")) == sum(map(len, bureau[:4]))


@pytest.mark.parametrize("kind", ["delta", "parquet"])
def test_a_file_can_be_withdrawn_with_no_other_change(spark, bureau, tmp_path, kind):
    project = Project(tmp_path, storage={"format": kind})
    for number, rows in enumerate(bureau[:3]):
        project.add(f"m{number}", rows)
    project.run("tradelines")
    (tmp_path / "in/m2.csv").unlink()
    assert project.run("tradelines").facts("load")["read"] == []
    assert len(project.table(spark, "tradelines", kind=kind)) == len(bureau[0]) + len(bureau[1])


def test_only_what_a_change_affects_is_rerun(spark, bureau, tmp_path, capsys):
    project = Project(tmp_path)
    project.add("all", pd.concat(bureau))
    project.run("transition")
    capsys.readouterr()
    files = {
        path: path.stat().st_mtime_ns for path in (tmp_path / "out").rglob("*.*") if path.name != ".lock"
    }

    project.run("transition")
    assert steps_run(capsys) == []
    assert files == {path: path.stat().st_mtime_ns for path in files}
    project.run("transition", "tradelines.max_bad_share=0.5")
    assert steps_run(capsys) == ["Sort out duplicates and bad rows"]
    project.run("transition", "tradelines.max_bad_share=0.5", "models.transition.formula=score_band")
    assert steps_run(capsys) == ["Fit the transition model"]
    (tmp_path / "out/results/transition_counts.csv").unlink()
    (tmp_path / "out/mlflow.db").unlink()
    project.run("transition", "tradelines.max_bad_share=0.5", "models.transition.formula=score_band")
    assert steps_run(capsys) == ["Build transitions", "Fit the transition model"]


def test_what_was_edited_or_lost_is_made_again(spark, bureau, tmp_path, capsys, caplog):
    project = Project(tmp_path)
    project.add("all", pd.concat(bureau))
    expected, rows = project.run()["default_rates"], project.table(spark, "snapshots")
    file = tmp_path / "out/results/default_rates.csv"
    expected[:1].to_csv(file, index=False)
    filtered = file.read_text()
    assert len(cardrisk.Results.open(tmp_path / "out")["default_rates"]) == 1
    assert "default_rates.csv was changed after the run wrote it" in caplog.text
    next((tmp_path / "out/tables/snapshots").glob("*.parquet")).unlink()
    max((tmp_path / "out/tables/received").glob("*.parquet"), key=os.path.getsize).write_bytes(b"PAR1")
    capsys.readouterr()

    assert project.run()["default_rates"].equals(expected)
    assert steps_run(capsys) == ["Read tradelines", "Build snapshots", "Build transitions"]
    pd.testing.assert_frame_equal(project.table(spark, "snapshots"), rows)
    assert [copy.read_text() for copy in (tmp_path / "out/edited").iterdir()] == [filtered]
    project.run()
    assert steps_run(capsys) == []


@pytest.mark.parametrize("kind", ["delta", "parquet"])
def test_a_failed_write_names_the_file_and_the_cause(spark, tmp_path, kind):
    project = Project(tmp_path, storage={"format": kind, "path": "a_file/tables"})
    project.add("june", one_account(100))
    (tmp_path / "a_file").touch()
    with pytest.raises(SetupError, match=r"Cannot write the table .*received: Not a directory"):
        project.run("tradelines")
    (tmp_path / "out/results/notes.csv").mkdir(parents=True)
    with pytest.raises(SetupError, match=r"Cannot write .*notes\.csv: Is a directory"):
        project.run("tradelines", "storage.path=tables")
    assert not list((tmp_path / "out").rglob("*.draft"))


def one_account(balance):
    return pd.DataFrame([{"account_id": "a", "as_of": "2007-06-30", "days_past_due": 0, "balance": balance}])


def test_new_code_reads_and_sorts_old_files_again(spark, tmp_path, capsys, monkeypatch):
    project = Project(tmp_path, storage={"format": "parquet"}, macro={"unemployment": "macro.csv"})
    project.add("old", one_account(100))
    (tmp_path / "macro.csv").write_text("date,value\n2007-05-01,4.4\n2007-06-01,4.6\n")
    project.run("macro")
    project.run("tradelines")
    every_step = steps_run(capsys)

    monkeypatch.setattr(code, "SOURCE", "corrected")
    project.run("macro")
    results = project.run("tradelines")
    assert steps_run(capsys) == every_step and len(every_step) == 3
    assert results.facts("load")["read"] == ["old.csv"]
    assert results.facts("tradelines")["sorted"] == ["2007-06-30"]


def test_new_code_makes_the_demos_data_again(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(synthetic, "recoveries", lambda *_: pd.DataFrame({"made by": ["old"]}))
    write_bureau(spark, tmp_path, 5, seed=0, every=6)
    monkeypatch.setattr(synthetic, "recoveries", lambda *_: pd.DataFrame({"made by": ["new"]}))
    write_bureau(spark, tmp_path, 5, seed=0, every=6)
    assert (tmp_path / "recoveries.csv").read_text() == "made by\nold\n"
    monkeypatch.setattr(code, "SOURCE", "corrected")
    write_bureau(spark, tmp_path, 5, seed=0, every=6)
    assert (tmp_path / "recoveries.csv").read_text() == "made by\nnew\n"


def test_inputs_and_tables_are_known_by_content(spark, tmp_path, capsys, monkeypatch):
    project, file = Project(tmp_path), tmp_path / "in/june.csv"
    table, other = tmp_path / "out/tables/tradelines", tmp_path / "other"
    project.add("june", one_account(100))
    project.run("tradelines")
    table.rename(other)

    # The file keeps its size and time, and the table starts again at version 0.
    then = file.stat()
    project.add("june", one_account(900))
    os.utime(file, ns=(then.st_atime_ns, then.st_mtime_ns))
    assert file.stat().st_size == then.st_size
    lineage = project.run("tradelines")["lineage"].set_index("name")["version"]
    assert project.table(spark, "tradelines")["balance"].tolist() == [900]
    assert lineage["tradelines"] == "0"

    shutil.rmtree(table)
    other.rename(table)
    capsys.readouterr()
    project.run("tradelines")
    assert steps_run(capsys) == ["Sort out duplicates and bad rows"]
    assert project.table(spark, "tradelines")["balance"].tolist() == [900]

    # The same bytes, delivered again and with the tables restored from a copy, are hashed once and not parsed.
    monkeypatch.setattr(Workspace, "spark", property(lambda _: pytest.fail("Spark was asked for")))
    project.add("june", one_account(900))
    shutil.copytree(table.rename(other), table, copy_function=shutil.copyfile)
    project.run("tradelines")
    monkeypatch.setattr(sources, "file_hash", lambda _: pytest.fail("an untouched file was read"))
    project.run("tradelines")
    assert steps_run(capsys) == []


@pytest.mark.deploy
def test_a_run_killed_in_mid_write_is_finished_by_the_next(spark, bureau, tmp_path):
    project = Project(tmp_path)
    project.add("old", pd.concat(bureau[:4]))
    counts, before = project.run()["transition_counts"], project.table(spark, "tradelines")
    table = tmp_path / "out/tables/tradelines"
    committed = set(table.glob("*.parquet"))

    project.add("new", bureau[4])
    command = [sys.executable, "-m", "cardrisk", "ingest", str(project.conf)]
    with subprocess.Popen(command, start_new_session=True, stderr=subprocess.DEVNULL) as victim:
        while victim.poll() is None and set(table.glob("*.parquet")) == committed:
            time.sleep(0.002)
        os.killpg(victim.pid, signal.SIGKILL)

    assert victim.returncode == -signal.SIGKILL
    left = project.table(spark, "tradelines")
    pd.testing.assert_frame_equal(cardrisk.Results.open(tmp_path / "out")["transition_counts"], counts)
    project.assert_equals_a_clean_build(spark, project.run())
    # The embedded engine commits a moment after it writes, so the kill can fall on either side of that.
    assert left.equals(before) or left.equals(project.table(spark, "tradelines"))


def test_a_second_run_is_refused(tmp_path):
    project = Project(tmp_path)
    with locked(tmp_path / "out"), pytest.raises(SetupError, match="Another run is using"):
        project.run()


def test_every_row_is_accounted_for(spark, bureau, tmp_path):
    first, project = bureau[0].drop(columns="reported_at"), Project(tmp_path)
    second = first.assign(as_of="2005-12-31")
    third = first.assign(as_of="2006-06-30", balance=100 * first["balance"], credit_limit=float("nan"))
    bad = first.head(30).assign(account_id=[f"x{i}" for i in range(30)], balance="lots")
    project.add("a", pd.concat([first, second.tail(-4).assign(score=9999), third]))
    project.add("b", pd.concat([first.head(3), first.tail(1).assign(days_past_due=77), bad]))

    with pytest.raises(
        DataError, match=r"(?s)32 of .* rows are bad.*30 rows: unreadable balance.*b\.csv.*lots"
    ):
        project.run("ingest")
    results = project.run("ingest", "tradelines.max_bad_share=0.5")

    quality, n = results["data_quality"], len(first)
    by_action, by_rule = quality.groupby("action")["rows"].sum(), quality.set_index("rule")["rows"]
    assert by_action[["total", "accepted", "duplicate", "quarantined"]].tolist() == [
        3 * n + 30,
        3 * n - 5,
        3,
        32,
    ]
    assert len(project.table(spark, "tradelines")) == 3 * n - 5
    quarantined = project.table(spark, "quarantine").groupby(["reason", "source_file"]).size().to_dict()
    assert quarantined == {
        ("conflicting duplicate", "a.csv"): 1,
        ("conflicting duplicate", "b.csv"): 1,
        ("unreadable balance", "b.csv"): 30,
    }
    assert by_rule[["accounts with a gap", "sentinel score"]].tolist() == [4, n - 4]
    assert by_rule["missing or zero credit limit"] >= n
    assert "distribution break: balance in 2006-06" in by_rule
    assert "distribution break: balance in 2005-12" not in by_rule
