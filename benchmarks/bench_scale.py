"""Ten years of a large synthetic bureau against a tenth of it, with default settings: time, memory and disk by step."""

import json
from datetime import datetime
from pathlib import Path

from cold_runs import Run, alone, cold_run
from harness import Comparison, chosen_size, print_table, report, scratch

import cardrisk

#: Accounts ever opened. The full size has about a million in a month, and 120 million rows.
ACCOUNTS = {"quick": 20_000, "full": 2_000_000}
#: The demo's config asks for these two, and the defaults do not.
DEFAULTS = ["stress.paths.draws=0", "stress.reverse_loss_rates=[]"]
#: Steps that take less than this share of the run are not listed.
LISTED = 0.01


def print_steps(run: Run) -> None:
    records, rows = json.loads((run.folder / "state.json").read_text())["steps"], []
    for name, seconds in run.steps.items():
        if seconds >= LISTED * run.seconds:
            end = datetime.fromisoformat(records[name]["finished"]).timestamp()
            peak = max(held for when, held in run.memory.items() if end - seconds - 1 <= when <= end + 1)
            disk = sum(size_of(run.folder / "tables" / table) for table in records[name]["tables"])
            rows.append([f"`{name}`", f"{seconds:.0f}", f"{peak / 1e9:.1f}", f"{disk / 1e9:.1f}"])
    whole = f"{run.seconds:.0f}", f"{run.peak_bytes / 1e9:.1f}", f"{size_of(run.folder) / 1e9:.1f}"
    print_table(["Step", "Seconds", "Peak memory, GB", "Disk, GB"], [*rows, ["Whole run", *whole]])


def size_of(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def main() -> None:
    size, runs = chosen_size(__doc__), []
    with scratch() as folder:
        for accounts in (ACCOUNTS[size] // 10, ACCOUNTS[size]):
            conf = alone(cardrisk.write_demo, folder / f"bureau-{accounts}", accounts)
            runs.append(run := cold_run(conf, overrides=DEFAULTS))
            print(f"{run.rows('input rows'):,} rows")
            print_steps(run)
        small, large = (1e6 * run.seconds / run.rows("input rows") for run in runs)
        report(
            "Scale", size, [Comparison("A million rows, against a tenth of the size", large, small, 1 / 1.3)]
        )


if __name__ == "__main__":
    main()
