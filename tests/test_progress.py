import time
from threading import Event

from cardrisk import progress


def test_a_long_step_repeats_its_title_in_a_log(monkeypatch):
    lines, twice = [], Event()

    def keep(line):
        lines.append(line.__rich__() if hasattr(line, "__rich__") else line)
        if len(lines) > 2:
            twice.set()

    monkeypatch.setattr(progress, "LOG_SECONDS", 0.001)
    monkeypatch.setattr(progress.console, "print", keep)
    with progress.working("Fit"):
        assert twice.wait(60)
    assert all(line.plain.startswith("Fit") for line in lines)


def test_the_time_left_is_told_from_the_last_run():
    def shown(usual):
        return progress._Clock("Fit", usual, time.monotonic() - 10).__rich__().plain

    assert shown(40) == "Fit ... 10 s, about 30 s left"
    assert shown(610) == "Fit ... 10 s, about 10 minutes left"
    assert shown(0) == shown(5) == "Fit ... 10 s"
