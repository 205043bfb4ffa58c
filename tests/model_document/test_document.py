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
from cardrisk.model_document.example import Example, made_up
from cardrisk.model_document.methods import methods
from cardrisk.model_document.outline import CHAPTERS
from cardrisk.model_document.word import word_file
from cardrisk.projection.book import Experience
from cardrisk.projection.calibration.recession import RISE
from cardrisk.projection.models import Models
from cardrisk.results.products import RunIdentity
from cardrisk.scenarios import shocks
from cardrisk.stages.forecast.scenarios import Scenarios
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


@pytest.mark.slow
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
    """Each outcome's odds, from the printed tables alone."""
    table = file.tables[f"Coefficients from {state}"].drop(columns="Std. error, default")
    table = table.rename(index=lambda term: re.sub(r" \((base|left out.*)\)", "", term))
    coefficients = table.map(lambda cell: float(cell.lstrip("†‡")))
    odds = np.exp(sum(value * coefficients.loc[term] for term, value in terms.items()))
    odds["Current low"] = 1.0
    factors = file.tables["Lateness factors"].set_index("Days past due, from", append=True).astype(float)
    if (key := (state.capitalize(), str(days))) in factors.index:
        odds *= factors.loc[key]
    return odds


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
    odds = by_hand(read(close), state, terms, days)
    assert odds["Default"] / odds.sum() == pytest.approx(expected, rel=1e-4)


def projected_pd(run, example, paths):
    """What the projection itself does in its first period to a book of this account alone."""
    call, account = Call(run.work), example.drivers.iloc[0]
    cell = run.results["book_cells"].iloc[:1].assign(accounts=1, curve=None, idle=False, region="")
    cell = cell.assign(**{key: [account[key]] for key in cell if key in account})
    projection = call.get(Experience).projection(cell, call.get(Models), run.month, 1)
    return projection.run(paths).defaults_by_bucket.sum()


@pytest.mark.spark
@pytest.mark.parametrize("name", ["present_demo", "taiwan"])
def test_the_calibrated_pd_is_the_projections_own(request, read, name):
    results = request.getfixturevalue(name)
    run, file = documented(results), read(results)
    expected = projected_pd(run, made_up(run), run.economy[1])
    assert f"gives such an account a PD of {expected:.4%}," in file.chapters["Worked example"]
    steps = file.tables["What the calibration adds to the log odds"].iloc[:-2].astype(float)
    odds = np.exp(steps.sum())
    assert odds["Default"] / odds.sum() == pytest.approx(expected, rel=1e-4)


@pytest.mark.spark
@pytest.mark.parametrize(
    ("state", "days", "used", "product", "levels"),
    [
        ("current low", 0, 0.225, "rewards", ["Utilization band: low"]),
        ("current high", 0, 0.9, "store", []),
        ("delinquent", 60, 1.05, "standard", ["Utilization band: high"]),
    ],
)
def test_a_reader_can_recompute_a_calibrated_pd_from_the_appendices(
    present_demo, read, state, days, used, product, levels
):
    """Under a rising unemployment rate, so that each outcome's lag matters."""
    run, file = documented(present_demo), read(present_demo)
    steps = file.chapters["Appendix: the calibration"]
    held = re.search(
        r"Hold vintage at '(.*?)', age band at '(.*?)', .* change at (\S+) and unemployment at (\S+),", steps
    )
    levels = [
        *levels,
        "Intercept",
        "Limit band: 1500 to 7500",
        "Score band: 620 to 700",
        f"Product: {product}",
    ]
    terms = dict.fromkeys([*levels, f"Vintage: {held[1]}", f"Age band: {held[2]}"], 1)
    terms |= {"Unemployment change": float(held[3]), "Unemployment": float(held[4])}

    table = file.tables[f"Calibration from {state}"].astype(float)
    own = {"position": f"{days} days late, utilisation {used}", "age": "from month 48", "vintage": "2021"}
    rows = [f"{term.capitalize()}: {level}" for term, level in own.items()]
    rows += [f"Product by {term}: {product}, {level}" for term, level in own.items()]
    rows += [
        f"Product: {product}",
        "Constant, for all accounts",
        "Month: the period ends in June",
        "Today's level",
    ]
    added = table.reindex(rows).sum()
    rates = present_demo["scenario_paths"].query("scenario == 'adverse' and series == 'unemployment'")
    rates = (
        rates[rates["region"].fillna("") == ""].set_index("as_of")["value"][:"2026-06-30"].to_numpy()[::-1]
    )
    lags = table.loc["Lag, in months"].to_numpy(int)
    mean_level, mean_rise = map(float, re.findall(r"excess over (-?\d+\.\d+)", steps))
    added += table.loc["Slope on the level of unemployment"] * (rates[lags + 3] - mean_level)
    added += table.loc["Slope on its rise"] * (rates[lags] - rates[lags + 12] - mean_rise)
    odds = by_hand(file, state, terms, days)
    odds *= np.exp(added.reindex(odds.index, fill_value=0))

    account = made_up(run).account.assign(
        opened_on=pd.Timestamp("2021-06-15"),
        days_past_due=days,
        credit_limit=4000.0,
        balance=4000 * used,
        product=product,
        months_since_delinquent=0.0 if days else np.nan,
    )
    expected = projected_pd(run, Example(run, account), Call(run.work).get(Scenarios)["adverse"])
    assert odds["Default"] / odds.sum() == pytest.approx(expected, rel=1e-4)


@pytest.mark.spark
def test_the_first_page_gives_every_test_and_defines_its_terms(present_demo, read):
    file = read(present_demo)
    summary, test = (
        file.chapters["Summary"],
        present_demo["challenger_backtest"].query("method == 'cardrisk'"),
    )
    gross = present_demo["projection_backtest"].query("fit == 'up_to_start'")["gross_loss_error"].iloc[-1]
    assert all(f"by {error:+.1%}" in summary for error in (*test["error"], gross))
    assert "checked only in sample" in summary and "its recovery rates only" in summary
    findings, terms = summary.split("Terms. ")
    assert all(
        (term in findings) == (term in terms) for term in ("WARM", "LIFO", "vintage curve", "pandemic")
    )
    assert file.text.count("matter most to the modelled allowance") == 2
    assert "IFRS 9" not in file.text
    assert re.search(r"only \d+ defaults for \d+ terms", file.chapters["Limits"])
    # The report cannot import the standard recession, so it spells out the same figures.
    assert (
        f"adds {RISE} points to unemployment over {shocks.CLIMB_MONTHS} months, which then fade with a half-life of "
        f"{shocks.HALF_LIFE_MONTHS} months"
    ) in file.chapters["Coefficients"]


@pytest.mark.spark
def test_the_lineage_dates_the_run_and_tells_it_from_another(present_demo, taiwan, read):
    one, other = RunIdentity.of(present_demo), RunIdentity.of(taiwan)
    assert one.outputs != other.outputs and one.tradelines != other.tradelines
    shown = read(present_demo).tables["The run"]["Value"]
    assert (shown["Run id"], shown["Fingerprint of the local tradeline files"]) == (
        one.outputs,
        one.tradelines,
    )
    assert re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d", shown["Computed, in UTC"])


@pytest.mark.spark
def test_the_summary_names_the_three_assumptions_that_move_the_allowance_most(present_demo, read):
    file, rows = read(present_demo), present_demo["sensitivities"]
    moved, own = rows[1:].groupby("title")["allowance"], rows["allowance"].iloc[0]
    largest = np.maximum(moved.max() - own, own - moved.min()).nlargest(3).index
    said = re.search(r"matter most to the modelled allowance are .*?\. ", file.chapters["Summary"])[0]
    assert all(title.lower() in said.lower() for title in largest)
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


@pytest.mark.slow
def test_the_command_keeps_a_file_that_it_would_replace(folder, tmp_path, capsys):
    (file := tmp_path / "model.docx").write_bytes(b"The owner's edits")
    for _ in range(2):
        cli.main(["document", str(folder / "demo.yaml"), "--output", str(file)])
    (kept,) = tmp_path.glob("model.*.docx")
    assert kept.read_bytes() == b"The owner's edits" and capsys.readouterr().err.count(kept.name) == 1
    assert "not a frozen close" in WordFile(file).chapters["Lineage"]


@pytest.mark.slow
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
