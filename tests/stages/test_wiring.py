"""A step's signature gives what it needs, when it reruns and why it is skipped."""

from typing import Annotated

import pandas as pd
import pytest

from cardrisk.capital.settings import CapitalSettings
from cardrisk.config import Config
from cardrisk.errors import DataError, UnavailableError
from cardrisk.results.products import Product
from cardrisk.runtime.state import digest
from cardrisk.stages import step as declaring
from cardrisk.stages import wiring
from cardrisk.stages.data.series import PublishedMacro
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.plan import plan, with_needs
from cardrisk.stages.runner import bring_up_to_date
from cardrisk.stages.step import step
from cardrisk.stages.wiring import Call, Needed, Seed, Setting, Skipped
from cardrisk.stages.workspace import Workspace


class Drawn(Product):
    number: int


@pytest.fixture
def run(tmp_path):
    """Runs a step that the test has declared. Afterwards the declarations are as they were."""
    steps, sources = dict(declaring.DECLARED), {kind: [*found] for kind, found in wiring.SOURCES.items()}

    def run(name, *overrides):
        work = Workspace(Config.load({"output": tmp_path, "recoveries": "unread.csv"}, overrides))
        for each in with_needs([name], work.config):
            bring_up_to_date(each, work)
        return work.results

    yield run
    for table, before in ((declaring.DECLARED, steps), (wiring.SOURCES, sources)):
        table.clear()
        table.update(before)


def test_a_step_reruns_for_what_it_takes_and_for_nothing_else(run):
    calls = []

    @step("stress", "Draw")
    def draw(seed: Seed) -> Drawn:
        calls.append("draw")
        return Drawn(number=seed % 2)

    @step("stress", "Double")
    def double(drawn: Drawn, out: Outputs) -> None:
        calls.append("double")
        out.result("doubled", pd.DataFrame({"number": [2 * drawn.number]}))

    assert run("double", "seed=1")["doubled"]["number"].item() == 2
    run("double", "seed=1", "break_threshold=0.5")
    assert calls == ["draw", "double"]
    # Another seed gives the same product, so what follows is still current.
    run("double", "seed=3")
    assert run("double", "seed=4")["doubled"]["number"].item() == 0
    assert calls == ["draw", "double", "draw", "draw", "double"]


def test_a_kept_value_serves_later_steps_until_a_setting_or_a_step_behind_it_changes(run, tmp_path):
    made, work = [], Workspace(Config.load({"output": tmp_path, "recoveries": "unread.csv"}))

    @step("stress", "Draw")
    def draw(seed: Seed) -> Drawn:
        return Drawn(number=seed % 2)

    @wiring.kept
    def slow(drawn: Drawn, horizon: wiring.HorizonMonths) -> complex:
        made.append(complex(drawn.number, horizon))
        return made[-1]

    def value(*overrides):
        work.config = Config.load({"output": tmp_path, "recoveries": "unread.csv"}, overrides)
        bring_up_to_date(declaring.DECLARED["draw"], work)
        return Call(work).get(complex)

    assert value("seed=1") is value("seed=3") == 1 + 27j
    assert value("seed=2") == 27j
    assert value("seed=2", "stress.horizon_months=12") == 12j
    assert len(made) == 3


def test_a_derived_value_brings_its_steps_and_their_files_with_it(run, tmp_path):
    @step("stress", "Read the last value")
    def last(macro: PublishedMacro) -> Drawn:
        return Drawn(number=macro.series["jobless"].to_numpy()[-1, 0])

    for value in (5, 7):
        (file := tmp_path / "jobless.csv").write_text(f"date,value\n2020-01-01,4\n2020-02-01,{value}\n")
        assert Drawn.of(run("last", f"macro.jobless={file}"), "last").number == value


def test_a_step_cannot_read_what_it_did_not_ask_for(run):
    @step("stress", "Peek")
    def peek(settings: Annotated[CapitalSettings, Setting("capital", only={"segments"})]) -> None:
        _ = settings.pd_floor

    @step("stress", "Take all")
    def greedy(config: Config) -> None: ...

    with pytest.raises(AttributeError, match="pd_floor"):
        run("peek")
    with pytest.raises(TypeError, match="Ask for the parts that it reads"):
        run("greedy")


def test_what_is_absent_skips_a_step_unless_the_user_asked_for_it(run):
    @step("stress", "Draw")
    def draw() -> Drawn:
        raise UnavailableError("The data has no balances.")

    @step("stress", "Follow", section="capital")
    def follows(drawn: Drawn) -> None: ...

    @step("stress", "Insist", section="capital")
    def insists(drawn: Annotated[Drawn, Needed("It needs a draw.")]) -> None: ...

    @step("stress", "Do without")
    def does_without(drawn: Drawn | Skipped, again: Drawn | None) -> None:
        assert (str(drawn), again) == ("The data has no balances.", None)

    assert run("follows", "capital.pd_floor=0.01").skipped("follows") == "The data has no balances."
    assert run("does_without").skipped("does_without") is None
    assert run("insists").skipped("insists") == "It needs a draw. The data has no balances."
    assert run("insists", "capital.enabled=false").skipped("insists") == "capital.enabled is false."
    with pytest.raises(DataError, match=r"capital: It needs a draw\. .* Take that section out"):
        run("insists", "capital.pd_floor=0.01")


def test_asking_for_a_step_that_has_run_does_not_rerun_it(run):
    calls = []

    @step("stress", "Count", section="capital")
    def count(seed: Seed) -> None:
        calls.append(seed)

    run("count")
    run("count", "capital.pd_floor=0.01")
    assert calls == [0]


def test_an_estimates_section_waits_for_the_months_to_leave_out():
    config = Config.load({"output": "out", "tradelines": {"path": "unread.csv"}})
    assert "exclusions" in [each.name for each in plan("exposure", config)]
    assert "exclusions" not in [each.name for each in plan("panels", config)]


@pytest.mark.parametrize(
    "change",
    [
        "stress.horizon_months=30",
        "stress.scenarios.adverse.shock.unemployment.peak=9",
        "plan.new_accounts=500",
        "allowance.overlays=[{amount: 1000, reason: Fraud, owner: Risk, expires: 2026-12}]",
    ],
)
def test_a_what_if_repeats_no_fit_and_no_back_test(present_demo, change):
    before, after = (Workspace(Config.load(present_demo.folder / "demo.yaml", own)) for own in ([], [change]))
    moved = set()
    for each in plan("stress", after.config) + plan("validate", after.config):
        inputs = {digest(each.inputs(Call(work, each.name))) for work in (before, after)}
        if len(inputs) > 1 or moved & set(each.needs(after.config)):
            moved.add(each.name)
    assert "capital_plan" in moved
    assert not moved & {"calibration", "paydown", "run_off", "hazard_forecast"}
    assert not [
        name for name in moved if name.endswith("_backtest") or declaring.DECLARED[name].stage == "fit"
    ]
