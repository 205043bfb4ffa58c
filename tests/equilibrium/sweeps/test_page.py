"""A sweep's page: its units, its sentences and its columns, on economies that are really solved."""

import html
import re
from functools import cache

import pandas as pd
import pytest

import cardrisk
from cardrisk.equilibrium.columns import GROUPS, PARAMETER_COLUMNS, described
from cardrisk.equilibrium.sweeps import page, reasons, single, text
from cardrisk.equilibrium.sweeps.charts import plots
from cardrisk.equilibrium.sweeps.plan import Design
from cardrisk.equilibrium.sweeps.points import Outcome, Point, points, solve_point, table
from cardrisk.equilibrium.sweeps.settings import SweepConfig
from cardrisk.equilibrium.sweeps.story import Story
from cardrisk.equilibrium.units import Scale, as_dollars
from cardrisk.errors import ConfigError
from cardrisk.settings_file import load_settings
from conftest import ROOT

COARSE = {"grid_size": 200}
TWELVE = {"flag_exit_prob": "1/12"}


@cache
def outcome(values):
    return solve_point(Point("", "", dict(values), detailed=True))


def swept(income=60_000, base=None, failing=(), **design):
    """The design and its table. The points at the positions in `failing` are taken not to have converged."""
    design = load_settings(Design, {"base": COARSE | (base or {}), **design})
    planned = points(design)
    outcomes = [
        Outcome(status="not_converged", reason="It stalled.")
        if i in failing
        else outcome(tuple(point.values.items()))
        for i, point in enumerate(planned)
    ]
    return design, table(planned, outcomes, income)


def narrated(**design):
    rows = swept(**design)[1].to_dict("records")
    return Story(rows[0], Scale.of(rows, 60_000)), rows[1:]


def case(changes, base=None):
    story, (row,) = narrated(base=base, cases={"it": changes})
    return " ".join(story.case(row))


def series(failing=(), **columns):
    story, rows = narrated(lists={"it": columns}, failing=failing)
    return " ".join(story.series(rows, PARAMETER_COLUMNS[next(iter(columns))]))


def households(**parameters):
    return cardrisk.solve_equilibrium(**COARSE, **parameters).households()


@pytest.mark.parametrize("base", [{}, {"capital_share": 0.36, "mean_productivity": 1.1}])
def test_dollars_rest_on_what_the_base_economys_households_earn_and_consume(base):
    first, reform = swept(45_000, base, cases={"it": {"depreciation": 0.08}})[1].to_dict("records")
    each = households(**base)
    productivity = first["mean_productivity"] + each["productivity"].map({"high": 0.75, "low": -0.75})
    earned = (each["mass"] * each["hours"] * productivity).sum() * first["wage"]
    assert first["average_earnings"] == pytest.approx(earned) != pytest.approx(reform["average_earnings"])
    assert reform["credit_limit_years"] == pytest.approx(reform["credit_limit"] / earned)
    assert reform["credit_limit_dollars"] == pytest.approx(45_000 * reform["credit_limit"] / earned)
    consumed = (each["mass"] * each["consumption"]).sum() * 45_000 / earned
    assert reform["welfare_change_dollars"] == pytest.approx(
        consumed * reform["welfare_change_percent"] / 100
    )


def test_an_economy_of_twice_the_size_has_the_same_limit_in_dollars_and_twice_the_consumption():
    # Well-being scales by 2 ** (0.4 * (1 - 1.5)), so stigma must too.
    double = {"mean_productivity": 2, "productivity_gap": 3, "expense_size": 1, "stigma": 0.96 * 2**-0.2}
    double |= {"max_assets": 12, "exemption": 12}
    small, large = swept(cases={"it": double})[1].to_dict("records")
    alone = swept(base=double, cases={"it": {}})[1].iloc[0]
    assert alone["credit_limit"] == pytest.approx(2 * small["credit_limit"], rel=1e-4)
    assert alone["credit_limit_dollars"] == pytest.approx(small["credit_limit_dollars"], rel=1e-4)
    assert large["welfare_change_percent"] == pytest.approx(100, rel=1e-4)


@pytest.mark.parametrize(
    ("amount", "shown"),
    [
        (87_249, "$87,200"),
        (-1_912, "-$1,910"),
        (99.99, "$100"),
        (1.453, "$1.45"),
        (0.0312, "$0.0312"),
        (-0.0, "$0"),
    ],
)
def test_dollars_have_three_figures(amount, shown):
    assert as_dollars(amount) == shown


def test_income_changes_the_dollars_and_not_the_economy():
    usual, stated = (single.answer({}, ["grid_size=200", *more]) for more in ([], ["income=30000"]))
    assert stated.summary() == usual.summary() | {
        "credit_limit_dollars": usual.summary()["credit_limit_dollars"] / 2
    }
    assert re.search(
        r"Credit limit +\$43,[67]00  1.45 years", text.equilibrium(stated.summary(), stated.income)
    )
    with pytest.raises(ConfigError, match="income"):
        single.answer({}, ["income=0"])


def test_every_column_of_every_result_is_described_and_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(single, "_figures", lambda *_: [])
    calibration = {
        "free": {"fixed_cost": [0.01, 0.03]},
        "targets": {"spread": {"value": 0.105, "tolerance": 0.05}},
    }
    single.write(single.answer(COARSE | {"calibration": calibration}), tmp_path)
    written = {file.stem: pd.read_csv(file) for file in (tmp_path / "results").glob("*.csv")}
    written["sweep"] = swept(cases={"it": TWELVE})[1]
    assert set(written) == {file for group in GROUPS for file in group.files}
    for file, rows in written.items():
        assert set(rows) == set(described(file)), file


def test_a_longer_exclusion_raises_the_limit_and_lowers_welfare():
    said = series(flag_exit_prob=["1/12", "1/3", "1/6", "1/20"])
    assert "goes from 3 years (flag_exit_prob = 0.3333) to 20 years" in said
    assert "The credit limit rises" in said and "repay more, because filing now brings more years" in said
    assert "stays shut out for longer" in said and "Welfare, against the base economy, falls" in said


@pytest.mark.parametrize(
    ("changes", "way", "why"),
    [
        ({"flag_exit_prob": "1/3"}, "falls", "fewer years of stigma"),
        ({"stigma": 1.5}, "rises", "more stigma"),
        ({"means_test": 0.04}, "rises", "give up more of its earnings"),
        ({"exemption": 0}, "rises", "may now save less"),
        ({"fixed_cost": 0.03}, "falls", "dearer to carry"),
        ({"loan_cost": 0.03}, "rises", "cheaper to carry"),
        ({"expense_prob": 0.06}, "falls", "shelter is now worth more"),
        ({"expense_size": 0.18}, "rises", "shelter is now worth less"),
        ({"expense_size": 0.7}, "falls", "do not show why"),
        ({"productivity_gap": 1.6}, "falls", "earns less"),
        ({"mean_productivity": 1.1}, "rises", "earns more"),
        ({"discount": 0.92}, "rises", "do not show why"),
        ({"stigma": 2.75, "fixed_cost": 0.064}, "rises", "cannot show what each one did"),
        ({"credit_limit": 0.4}, "falls", "The config fixes the limit"),
        ({"stigma": 0}, "falls", "now lend the most that a high earner with no expense"),
    ],
)
def test_each_move_of_the_limit_has_its_own_reason_or_none(changes, way, why):
    said = case(changes)
    assert f"The credit limit {way} from" in said and why in said


def test_no_reason_is_given_against_the_numbers():
    said = case(TWELVE, base={"stigma": 0})
    assert "The credit limit falls" in said and "Welfare rises" in said and "almost no credit" in said
    assert "do not show why" in said and "years of stigma" not in said
    story, (row,) = narrated(cases={"it": TWELVE})
    assert "do not show why" in reasons.limit(story.base, row | {"credit_limit": 0.5})


def test_the_parts_of_the_spread_add_up():
    story, (row,) = narrated(cases={"it": {"stigma": 2.75, "fixed_cost": 0.064, "loan_cost": 0.04}})
    total = sum(reasons.spread_parts(story.base, row).values())
    assert total == pytest.approx(row["spread"] - story.base["spread"], abs=1e-5)
    assert "their higher fixed costs, which outweigh their lower" in reasons.spread(story.base, row)


def test_the_part_of_welfare_that_is_not_stigma_is_consumption_and_leisure():
    def enjoyed(each):
        bundles = each["consumption"] ** 0.4 * (1 - each["hours"]) ** 0.6
        return (each["mass"] * -2 * bundles**-0.5).sum() / (1 - 0.91812)

    story, (row,) = narrated(cases={"it": TWELVE})
    rest = (enjoyed(households(**TWELVE)) - enjoyed(households())) / (row["welfare"] - story.base["welfare"])
    assert reasons.stigma_share(story.base, row) == pytest.approx(1 - rest, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (TWELVE, r"Welfare falls .* 3\.0\d% less.*stigma of bankruptcy grows.* 7\d% of the fall"),
        (TWELVE | {"credit_limit": 0.6}, "all of the fall in welfare. Leaving stigma aside, .* better off"),
        ({"means_test": 0.04}, "The fall comes from what households consume.*shrinks.*not enough to offset"),
        ({"flag_exit_prob": "1/3"}, "Welfare rises .* more.*shrinks, because fewer households"),
        ({"discount": 0.92}, "Welfare cannot be compared"),
        ({"exemption": 5}, "Welfare is about the same"),
        ({}, "^This is the same economy as the base.$"),
    ],
)
def test_welfare_is_explained_in_either_direction(changes, words):
    assert re.search(words, case(changes))


def test_a_result_that_turns_or_is_flat_gets_no_direction_and_no_reason():
    turning, flat = series(expense_size=[0, 0.1, 0.3, 0.5]), series(exemption=[4, 5, 6])
    assert re.search(r"limit moves both ways. It is lowest, [^.]*\(expense_size = 0.1\)", turning)
    assert "would repay" not in turning and "different kinds of equilibrium" in turning
    assert "limit stays at about" in flat and not re.search("rises|falls|because", flat)


def test_a_point_that_did_not_converge_is_named_and_left_out():
    said = series(stigma=[0.8, 1, 1.5], failing=[3])
    assert "Over 2 solved points, the stigma goes from 0.8 to 1." in said
    assert "no results where the stigma is 1.5, because the search did not converge" in said
    lone = series(stigma=[0.8, 1, 1.5], failing=[1, 3])
    assert "The only results are those where the stigma is 1." in lone and "rises" not in lone
    assert series(stigma=[1.5]) == series(stigma=[1.5, 1.5]) == case({"stigma": 1.5})


def test_a_grid_says_whether_its_series_agree():
    story, rows = narrated(grid={"flag_exit_prob": ["1/6", "1/12"], "stigma": [0, 0.96]})
    said = " ".join(story.grid(rows, "flag_exit_prob"))
    assert "Throughout" not in said, "the series that is told in full is the one through the base"
    assert "The credit limit falls in 1 and rises in 1." in said
    assert "The credit limit rises in every one." in " ".join(story.grid(rows, "stigma"))


def test_a_sample_names_only_the_parameters_that_a_good_line_shows():
    ranges = {"stigma": [0.8, 1.2], "loan_cost": [0.04, 0.06], "exemption": [5, 6]}
    story, rows = narrated(sobol={"points": 16, "ranges": ranges})
    line = "it rises with the stigma and falls with the cost of a good loan."
    assert line in story.slopes("credit_limit", rows, list(ranges))
    assert "too few" in story.slopes("credit_limit", rows[:15], list(ranges))
    bowl = [row | {"credit_limit": (row["stigma"] - 1) ** 2} for row in rows]
    assert "No straight line" in story.slopes("credit_limit", bowl, list(ranges))


def test_charts_are_in_years_and_dollars():
    design, rows = swept(30_000, lists={"it": {"flag_exit_prob": ["1/6", "1/12"]}})
    drawn = plots(design, rows, Scale.of(rows.to_dict("records"), 30_000))["lists_flag_exit_prob"].picture()
    years, dollars = drawn.axes[0].lines[-1].get_data()
    assert dict(zip(years.round(), dollars, strict=True)) == pytest.approx({6: 43_600, 12: 56_000}, rel=0.005)


def test_the_page_stands_alone_and_keeps_a_name_as_text():
    name = "<script>$a$</script>"
    cases = {name: TWELVE, "held": TWELVE | {"credit_limit": 0.6}, "stalled": {"stigma": 1.5}}
    found = page.render(*swept(cases=cases, failing=[3]), 60_000)
    assert "<script" not in found and not re.search(r'(src|href)="(?!data:|#)', found)
    assert found.count("<img") == 6 and "It stalled." in found and page.STYLE in found
    assert f'The case "{name}" differs from this one only in that banks set the limit' in html.unescape(found)
    for group in GROUPS:
        for column, meaning in group.columns.items():
            assert f">{column}</td>" in found and meaning.meaning.replace("`", "") in html.unescape(found)


@pytest.mark.parametrize(
    ("failing", "words"), [([0], "the first economy that was solved"), ([0, 1, 2], "model units")]
)
def test_a_sweep_without_its_base_still_has_a_page_and_a_table(failing, words):
    design, rows = swept(grid={"expense_size": [0.3, 0.5]}, failing=failing)
    found = re.sub(r'src="[^"]*"', "", page.render(design, rows, 60_000))
    assert words in found and "No welfare can be compared" in found
    assert not re.search(r"\b(nan|None)\b", found + text.sweep(rows, 60_000))


def test_the_guide_and_the_manual_give_the_figures_of_the_shipped_sweeps():
    def story_of(name, income):
        planned = points(load_settings(SweepConfig, ROOT / "conf" / "sweeps" / f"{name}.yaml"))
        rows = table(planned, list(map(solve_point, planned)), income).to_dict("records")
        return Story(rows[0], Scale.of(rows, income)), rows

    guide, manual = (
        (ROOT / "docs" / name).read_text(encoding="utf-8")
        for name in ("policy-experiment.md", "equilibrium.md")
    )
    story, rows = story_of("table6", 60_000)
    for name in (
        "credit_limit",
        "spread",
        "filing_share",
        "welfare_change_percent",
        "welfare_change_dollars",
    ):
        cells = " | ".join(story.show(name, row) for row in rows[name.startswith("welfare") :])
        assert f"| {cells} |" in guide and f"| {cells} |" in manual
    assert f"accounts for {reasons.stigma_share(*rows[:2]):.0%} of the fall" in manual
    story, rows = story_of("exclusion", 45_000)
    first, *_, last = (story.show("credit_limit", row) for row in rows[1:6])
    assert f"from {first} at 3 years to {last} at 20 years" in guide
    assert [story.direction(name, rows[1:6]) for name in ("credit_limit", "welfare_change_percent")] == [
        "rises",
        "falls",
    ]
