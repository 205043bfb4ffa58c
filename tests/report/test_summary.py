"""The four answers of the first screen, and the allowance's parts, on results that are made up."""

import itertools

import pandas as pd
import pytest

import cardrisk
import released
from cardrisk.report.blocks import Verdict, styled
from cardrisk.report.headlines import verdicts
from cardrisk.report.page import SECTIONS
from cardrisk.report.stress.capital import _parts
from cardrisk.report.summary import replies, trust
from cardrisk.runtime.files import text_columns, to_csv
from cardrisk.runtime.state import Record, State
from cardrisk.words import rounded


def answers(folder, **tables):
    (folder / "results").mkdir()
    for name, table in tables.items():
        (folder / f"results/{name}.csv").write_text(to_csv(table))
    files = {f"results/{name}.csv": text_columns(table) for name, table in tables.items()}
    steps = {"made": Record(files=files), "allowance": Record(skipped="It needs balances.")}
    return replies(cardrisk.Results(folder, State(steps=steps)), {}, 0)


def scenarios(**losses):
    rows = pd.DataFrame({"scenario": list(losses), "net_charge_offs": list(losses.values())})
    return rows.assign(horizon_months=27, balance=110e6, net_charge_off_rate=rows["net_charge_offs"] / 110e6)


@pytest.mark.parametrize(
    ("amount", "said"),
    [
        (14_522_451, "14.5 million"),
        (110_020_000, "110.0 million"),
        (1_532_860_815, "1.53 billion"),
        (999_960_000, "1.00 billion"),
        (9_996_000, "10.0 million"),
        (999_700, "1.00 million"),
        (2.5e12, "2.50 trillion"),
        (220_083, "220,000"),
        (4_837.4, "4,840"),
        (-3_210_000, "-3.21 million"),
        (-0.2, "0"),
    ],
)
def test_amounts_are_rounded_to_three_figures_or_more(amount, said):
    assert rounded(amount) == said


def test_the_baseline_is_what_we_lose_and_the_worst_scenario_is_how_bad_it_gets(tmp_path):
    lose, worst, *_ = answers(tmp_path, scenario_summary=scenarios(base=14_522_451, severe=3e7, mild=2e7))
    assert "14.5 million in the next 27 months, on a book of 110.0 million. That is 13.2%" in lose.text
    assert worst.answer == "30.0 million" and "In the severe scenario" in worst.text and "27.3%" in worst.text


@pytest.mark.parametrize("others", [{}, {"same": 1e7}, {"better": 9e6}])
def test_a_run_with_no_worse_scenario_claims_no_stress(tmp_path, others):
    assert answers(tmp_path, scenario_summary=scenarios(base=1e7, **others))[1].answer == "Not measured"


def test_a_simulated_tail_beyond_the_scenarios_is_the_answer(tmp_path):
    tail = pd.DataFrame({"level": [0.99, 0.95], "expected_shortfall_dollars": [4e7, 3e7], "draws": 1000})
    worst = answers(tmp_path, scenario_summary=scenarios(base=1e7, bad=2e7), net_loss_distribution=tail)[1]
    assert worst.answer == "40.0 million" and "lose 20.0 million" in worst.text


@pytest.mark.parametrize(
    ("overlays", "held", "said"), [(1e6, "5.70", "add 1.00"), (-2e6, "2.70", "take off 2.00")]
)
def test_what_we_hold_is_the_booked_allowance(tmp_path, overlays, held, said):
    rows = pd.DataFrame(
        [{"balance": 1e8, "allowance": 5e6, "expected_recoveries": 3e5, "overlays": overlays}]
    )
    reply = answers(tmp_path, allowance=rows)[2]
    assert reply.answer == f"{held} million"
    assert f"It is 4.70 million before management's overlays, which {said} million." in reply.text


def test_what_was_not_computed_has_no_figure(tmp_path):
    found = answers(tmp_path)
    assert [own.answer for own in found] == ["Not computed"] * 3 + ["Not tested"]
    assert "It needs balances." in found[2].text


def test_trust_never_reads_better_than_the_worst_verdict_or_light():
    outcomes = ["passes", "inconclusive", "not tested", "fails"]
    for first, second, light in itertools.product(outcomes, outcomes, ["", "green", "amber", "red"]):
        reply = trust({"a": Verdict("One", first, ""), "b": Verdict("Two", second, "", monitor=light)})
        is_red = "fails" in (first, second) or light == "red"
        is_green = first == second == "passes" and light in ("", "green")
        assert reply.light == ("red" if is_red else "green" if is_green else "amber")
        assert (reply.answer == "The tests pass") == is_green
        assert ("the one" in reply.text.lower()) == (first != "passes")
        assert ("the two" in reply.text.lower()) == (second != "passes" or light in ("amber", "red"))


def test_the_bars_of_many_levels_add_up_to_the_booked_allowance():
    levels = pd.DataFrame({"segment": "product", "level": list("abcdefghijkl"), "allowance": range(1, 13)})
    levels = levels.assign(balance=100.0, overlays=1.0, expected_recoveries=0.5)
    total = {
        "weight": 1.0,
        "balance": 1200.0,
        "allowance": 78.0,
        "overlays": 12.0,
        "expected_recoveries": 6.0,
    }
    with styled():
        chart = _parts(
            pd.DataFrame([{"scenario": own, **total} for own in ("base", "weighted")]), levels, None
        )
    parts, steps = ([bar.get_width() for bar in own.axes[0].patches] for own in chart.figures)
    assert (len(parts), sum(parts), steps) == (8, 84, [78, 78, 84])
    assert ">The other 5<" in chart.svgs[0]


def test_a_close_of_the_last_release_gets_its_answers_and_findings(tmp_path):
    close = cardrisk.Results.open(released.unpack_closes(tmp_path) / "2022Q2")
    lose, _, held, trusted = replies(close, verdicts(close), 0)
    assert lose.answer == rounded(close["scenario_summary"]["net_charge_offs"].iloc[0])
    assert held.answer == rounded(close["allowance"]["adjusted_allowance"].iloc[-1])
    assert trusted.light == "red" and "the exposure model and the loss model fail" in trusted.text
    with styled():
        opening = {own.title: own.folded(list(own.build(close)), None)[:1] for own in SECTIONS}
    assert {block.kind for blocks in opening.values() for block in blocks} == {"lead", "missing"}
