"""The model document of whole runs, read as a validator would."""

import json
import re
import shutil
from dataclasses import replace
from io import BytesIO

import numpy as np
import pandas as pd
import pytest

import cardrisk
import released
from cardrisk import cli
from cardrisk.model_document.documented import Documented
from cardrisk.model_document.example import made_up
from cardrisk.model_document.methods import methods
from cardrisk.model_document.outline import CHAPTERS
from cardrisk.model_document.word import word_file
from cardrisk.projection.book import Experience
from cardrisk.projection.models import Models
from cardrisk.stages.stored import Run
from cardrisk.stages.wiring import Call
from word_files import WordFile


@pytest.fixture(scope="module")
def close(tmp_path_factory):
    """One that the last release froze. It has the paper's method, and none of the newer results."""
    return cardrisk.Results.open(released.unpack_closes(tmp_path_factory.mktemp("closes")) / "2022Q2")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    files = {}

    def document(results):
        if results.folder not in files:
            file = cardrisk.document(results.folder, tmp_path_factory.mktemp("document") / "model.docx")
            files[results.folder] = WordFile(file)
        return files[results.folder]

    return document


@pytest.fixture(
    params=["close", *(pytest.param(n, marks=pytest.mark.spark) for n in ("present_demo", "taiwan"))]
)
def results(request):
    return request.getfixturevalue(request.param)


def documented(results):
    return Documented.of(Run.open(results.folder))


def predicted(results, accounts):
    return cardrisk.load_model(results.folder / "models/transition.json").predict(accounts)["pd"].item()


def test_every_chapter_says_something_and_the_summary_has_the_runs_figures(results, read):
    file = read(results)
    assert list(file.chapters)[1:] == list(CHAPTERS)
    assert all(len(text.split()) > 12 for text in file.chapters.values())
    summary, booked = file.chapters["Summary"], results["allowance"].iloc[-1]
    assert "in default once it is 90 or more days past due, or is charged off" in summary
    assert f"{booked['allowance'] - booked.get('expected_recoveries', 0):,.0f}" in summary
    assert ("synthetic" in summary) == documented(results).config.synthetic
    assert all(text in file.chapters["Limits"] for text in results["notes"].query("level != 'note'")["text"])
    assert not re.search(r"\bnan\b|\bNone\b|has not run yet", file.text)
    assert str(results.folder) not in file.text and "/srv/" not in file.text


def test_the_worked_example_gives_what_the_saved_model_does(results, read):
    expected = predicted(results, made_up(documented(results)).account)
    assert expected > 0
    assert f"is {expected:.4%}." in read(results).chapters["Worked example"]


def by_hand(file, state, terms, days):
    """From the printed tables alone."""
    table = file.tables[f"Coefficients from {state}"].drop(columns="Std. error, default")
    table = table.rename(index=lambda term: re.sub(r" \((base|left out.*)\)", "", term))
    coefficients = table.map(lambda cell: float(cell.lstrip("†")))
    odds = np.exp(sum(value * coefficients.loc[term] for term, value in terms.items()))
    odds["Current low"] = 1.0
    factors = file.tables["Lateness factors"].set_index("Days past due, from", append=True).astype(float)
    if (key := (state.capitalize(), str(days))) in factors.index:
        odds *= factors.loc[key]
    return odds["Default"] / odds.sum()


@pytest.mark.parametrize(
    ("state", "days", "balance", "levels"),
    [
        ("current low", 0, 525, ["Utilization band: medium", "Score band: 560 to 620", "Reperforming"]),
        ("current high", 0, 1400, ["Score band: 560 to 620", "Reperforming"]),
        ("delinquent", 60, 1400, ["Utilization band: high", "Score band: 620 to 700"]),
    ],
)
def test_a_reader_can_recompute_a_pd_from_the_printed_tables(close, read, state, days, balance, levels):
    """The limit, the score and the age are each on the edge of a band."""
    account = {"as_of": "2021-12-31", "opened_on": "2019-12-05", "credit_limit": 1500, "balance": balance}
    account |= {"days_past_due": days, "score": 620, "lagged_score": 621, "months_since_delinquent": 24}
    account |= {"unemployment": 9.5, "unemployment_change": -1.5}
    levels = [*levels, "Intercept", "Limit band: up to 1500", "Vintage: 2019", "Age band: 2 to 3 years"]
    terms = dict.fromkeys([*levels, "Fourth quarter"], 1) | {"Unemployment": 9.5, "Unemployment change": -1.5}
    expected = predicted(close, pd.DataFrame([account]))
    assert by_hand(read(close), state, terms, days) == pytest.approx(expected, rel=1e-4)


def projected_pd(run):
    """What the projection itself does in its first period to a book of the made-up account alone."""
    call, account = Call(run.work), made_up(run).drivers.iloc[0]
    cell = run.results["book_cells"].iloc[:1].assign(accounts=1, curve=None, idle=False, region="")
    cell = cell.assign(**{key: [account[key]] for key in cell if key in account})
    projection = call.get(Experience).projection(cell, call.get(Models), run.month, 1)
    return projection.run(run.economy[1]).defaults_by_bucket.sum()


@pytest.mark.spark
@pytest.mark.parametrize("name", ["present_demo", "taiwan"])
def test_the_calibrated_pd_is_the_projections_own(request, read, name):
    results = request.getfixturevalue(name)
    expected, file = projected_pd(documented(results)), read(results)
    assert f"gives such an account a PD of {expected:.4%}," in file.chapters["Worked example"]
    steps = file.tables["What the calibration adds to the log odds"].iloc[:-2].astype(float)
    odds = np.exp(steps.sum())
    assert odds["Default"] / odds.sum() == pytest.approx(expected, rel=1e-4)


@pytest.mark.spark
def test_the_summary_names_the_three_assumptions_that_move_the_allowance_most(present_demo, read):
    file, rows = read(present_demo), present_demo["sensitivities"]
    moved, own = rows[1:].groupby("title")["allowance"], rows["allowance"].iloc[0]
    widest = (moved.max().clip(lower=own) - moved.min().clip(upper=own)).nlargest(3).index
    said = re.search(r"matter most to the modelled allowance.*?\)\.", file.chapters["Summary"])[0]
    assert all(title.lower() in said.lower() for title in widest)
    assert "tornado" in file.chapters["Sensitivities"] and "since 1985" in file.chapters["Challengers"]
    assert "Each method's figures" in file.tables


def test_an_old_close_is_described_by_the_method_of_its_time_and_is_left_as_it_was(close, read):
    file = read(close)
    assert "paper's method" in file.chapters["Methods"] and "Calibration" not in file.chapters["Methods"]
    assert "expected recoveries" not in file.chapters["Methods"]
    assert "The projection uses it as it is." in file.chapters["Worked example"]
    assert "had no such step" in file.chapters["Sensitivities"]
    seal = json.loads((close.folder.parent / "seals.json").read_text())["2022Q2"]
    assert file.tables["The frozen close"].loc["Seal of the close", "Value"] == seal
    # It would be refused if a file had been changed or added.
    Run.open(close.folder)


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ("fifo", "max(Pm - Im, 0)"),
        ("lifo", "min(B, lowest balance)"),
        ("fixed", "U = (1 - 0.125)max(m - 3, 0)"),
    ],
)
def test_the_equations_follow_the_runs_settings(close, rule, said):
    run = documented(close)
    run.results.facts("paydown").update(rule=rule, by={"monthly_rate": 0.125, "missed": [3, 6]})
    allowance = run.config.allowance.model_copy(update={"reversion": "immediate", "forecast_months": 9})
    run = replace(run, config=run.config.model_copy(update={"allowance": allowance}))
    text = WordFile(BytesIO(word_file("", "", "", {"": [], "Methods": methods(run)}))).text
    assert said in text.replace("\N{MINUS SIGN}", "-")
    assert ("FIFO" in text, "LIFO" in text) == (rule == "fifo", rule == "lifo")
    assert "holds for 9 months. The economy and LGD then revert to their long-run means at once." in text


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "run").mkdir()
    return released.unpack(tmp_path / "run", released.LATEST)


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as end:
        cli.main(["document", *map(str, arguments)])
    assert end.value.code == 2
    return " ".join(capsys.readouterr().err.split())


def test_the_command_keeps_a_file_that_it_would_replace(folder, tmp_path, capsys):
    (file := tmp_path / "model.docx").write_bytes(b"The owner's edits")
    for _ in range(2):
        cli.main(["document", str(folder / "demo.yaml"), "--output", str(file)])
    (kept,) = tmp_path.glob("model.*.docx")
    assert kept.read_bytes() == b"The owner's edits" and capsys.readouterr().err.count(kept.name) == 1
    assert "not a frozen close" in WordFile(file).chapters["Lineage"]


def test_a_bad_output_is_refused(close, tmp_path, capsys):
    assert "must end in .docx" in refusal(capsys, close.folder, "--output", tmp_path / "model.doc")
    assert "There is no folder" in refusal(capsys, close.folder, "--output", tmp_path / "no" / "model.docx")
    assert "nothing is written to one" in refusal(
        capsys, close.folder, "--output", close.folder / "model.docx"
    )
    (tmp_path / "folder.docx").mkdir()
    assert "Cannot write" in refusal(
        capsys, close.folder / "config.yaml", "--output", tmp_path / "folder.docx"
    )


def test_a_run_that_is_stale_unfinished_or_altered_is_refused(folder, close, tmp_path, capsys):
    to, conf = ("--output", tmp_path / "model.docx"), folder / "demo.yaml"
    assert "other settings (allowance.paydown)" in refusal(
        capsys, conf, *to, "--set", "allowance.paydown=lifo"
    )
    assert "Leave it out" in refusal(capsys, folder, *to, "--set", "seed=1")
    assert "There is no run" in refusal(capsys, conf, *to, "--set", f"output={tmp_path / 'new'}")
    assert "no finished run" in refusal(capsys, close.folder.parent / "walk", *to)
    state = cardrisk.Results.open(folder)._state
    state.steps["allowance"].fingerprint = None
    state.save(folder / "state.json")
    assert "no finished run" in refusal(capsys, conf, *to)
    altered = shutil.copytree(close.folder, tmp_path / "altered")
    (altered / "results/allowance.csv").write_text("scenario\n")
    assert "was altered" in refusal(capsys, altered, *to)
    assert not to[1].exists()
