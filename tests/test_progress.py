"""What a run prints, on a terminal and in a log file."""

import os
import pty
import re
import subprocess
import sys
import time
from threading import Event

import pytest

import cardrisk
from cardrisk import progress
from cardrisk.runtime.state import Record, State
from cardrisk.stages.pace import COSTS, expected_seconds
from cardrisk.stages.plan import STEPS

#: The command, with a step that counts blocks until its line has been drawn, and then waits to be told to go on.
SCRIPT = """
import logging, signal, sys
from cardrisk import cli, progress
from cardrisk.errors import DataError
from cardrisk.stages.step import step

@step("ingest", "Wait under a title that is too long to fit beside the clock in eighty columns", after=["recoveries"])
def waiting() -> None:
    logging.getLogger("cardrisk").warning("This warning is too long for one line of eighty columns, " * 2)
    with progress.counting("Paths", 8) as tell:
        tell(3)
        input()
    answer = input()
    if answer == "fail":
        raise DataError("It went wrong.")
    if answer == "interrupt":
        signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
cli.main(["ingest", "conf.yaml"])
"""


@pytest.fixture
def conf(tmp_path):
    rows = "".join(f"{year}-{month:02}-01,100,10\n" for year in (2018, 2019) for month in (3, 6, 9, 12))
    (tmp_path / "recoveries.csv").write_text("date,charge_offs,recoveries\n" + rows)
    (tmp_path / "conf.yaml").write_text("output: out\nrecoveries: recoveries.csv\n")
    return tmp_path / "conf.yaml"


def on_a_terminal(folder, answer):
    """The exit code, every line that was ever drawn, and the lines that are left on the screen."""
    screen, device = pty.openpty()
    variables = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    streams = {"stdin": subprocess.PIPE, "stdout": device, "stderr": device}
    cues, written = [(b"3 of 8 blocks", ""), (b"Wait under", answer)], b""
    with subprocess.Popen([sys.executable, "-c", SCRIPT], cwd=folder, env=variables, **streams) as process:
        os.close(device)
        while chunk := read(screen):
            written += chunk
            if cues and cues[0][0] in written.rpartition(b"\r\x1b[2K")[2]:
                os.write(process.stdin.fileno(), f"{cues.pop(0)[1]}\n".encode())
    os.close(screen)
    text = re.sub(r"\x1b\[(\?25[lh]|[\d;]*m)|\r", "", written.decode())
    left = [""]
    for part in re.split(r"(\n|\x1b\[1A|\x1b\[2K)", text):
        if part == "\n":
            left.append("")
        elif part == "\x1b[1A":
            left.pop()
        else:
            left[-1] = "" if part == "\x1b[2K" else left[-1] + part
    return process.returncode, re.split(r"\n|\x1b\[\d[AK]", text), list(filter(None, left))


def read(screen):
    try:
        return os.read(screen, 4096)
    except OSError:
        # This is how Linux says that the other end has closed.
        return b""


@pytest.mark.slow
def test_a_terminal_gets_one_line_that_fits_and_vanishes(conf):
    code, drawn, left = on_a_terminal(conf.parent, "go on")
    assert code == 0, left
    assert any(line.startswith("Step 3 of 3: Paths, 3 of 8 blocks") for line in drawn)
    assert any(line.startswith("Step 3 of 3: Wait under") and "…" in line for line in drawn)
    assert max(len(line) for line in drawn if not line.startswith("Results")) < 80
    assert re.fullmatch(r"2 steps were run in \d+ s\. 1 step was skipped .*", left[0])
    assert [line[:9] for line in left[1:]] == ["warning: ", " " * 9, "Results: "]


@pytest.mark.parametrize(("answer", "code", "last"), [("fail", 2, "error: It went"), ("interrupt", 130, "")])
@pytest.mark.slow
def test_a_run_that_stops_says_at_which_step(conf, answer, code, last):
    found, _, left = on_a_terminal(conf.parent, answer)
    assert found == code and left[0].startswith("Stopped at step 3 of 3: Wait under")
    assert left[-1].startswith(last)


def test_a_log_has_a_line_for_each_step_that_ran_and_a_skipped_step_is_never_up_to_date(conf, capsys):
    def printed(*overrides):
        cardrisk.run(conf, "ingest", overrides)
        return re.sub(r"[\d.]+ s\b", "0 s", capsys.readouterr().err).splitlines()

    skipped = "1 step was skipped (see results/notes.csv)."
    assert printed() == ["Read recoveries: 0 s", f"1 step was run in 0 s. {skipped}"]
    assert printed() == [f"1 step was up to date. {skipped}"]


def test_a_long_step_repeats_its_title_in_a_log(monkeypatch):
    lines, twice = [], Event()

    def keep(line):
        lines.append(line.plain)
        if len(lines) > 1:
            twice.set()

    monkeypatch.setattr(progress, "LOG_SECONDS", 0.001)
    monkeypatch.setattr(progress.console, "print", keep)
    with progress.working("Fit"):
        assert twice.wait(60)
    assert all(line.startswith("Fit") for line in lines)


def test_the_time_left_is_rounded_and_is_not_given_once_it_has_run_out():
    def shown(expected):
        return progress.Line("Fit", expected, "Step 2 of 9", time.monotonic() - 10).__rich__().plain

    assert shown(41) == "Step 2 of 9: Fit, 10 s, about 30 s left"
    assert shown(610) == "Step 2 of 9: Fit, 10 s, about 10 min left"
    assert shown(0) == shown(5) == "Step 2 of 9: Fit, 10 s"


def test_the_time_left_follows_the_pace_of_the_blocks(monkeypatch):
    with progress.working("Simulate", quiet=True) as line:
        start = line.began
        monkeypatch.setattr(progress.time, "monotonic", lambda: start)
        with progress.counting("Paths", 12, before=2) as tell:
            monkeypatch.setattr(progress.time, "monotonic", lambda: start + 10)
            tell(2)
            assert line.name + line.clock() == "Paths, 4 of 12 blocks, 10 s, about 40 s left"
        assert line.name + line.clock() == "Simulate, 10 s"


def test_a_first_run_is_timed_by_the_steps_before_and_a_later_one_by_the_last():
    assert expected_seconds("hazard", State()) == 0
    steps = {name: Record(seconds=COSTS[name] / 10) for name in ("load", "snapshots")}
    state = State(
        steps=steps | {"survival": Record(seconds=0.01, skipped="Off."), "macro": Record(seconds=99)}
    )
    assert expected_seconds("hazard", state) == pytest.approx(COSTS["hazard"] / 10)
    assert expected_seconds("survival", state) == pytest.approx(COSTS["survival"] / 10)
    assert expected_seconds("report", state) == 0
    assert expected_seconds("macro", state) == 99
    assert set(COSTS) <= {step.name for step in STEPS}
