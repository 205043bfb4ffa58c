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
