"""Check that, after a change to each section of the config, a rerun equals a cold run.

The changes add up. After each, one folder is brought up to date and a new one is run from nothing. The exit code is 1
if a result differs, or if a change moves no result and so proves nothing.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import cardrisk
from cardrisk import progress
from cardrisk.config import CONNECTIONS, Config
from cardrisk.settings import Settings
from cardrisk.stages.plan import STAGES

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import small_bank

FIRST, LAST = "2021-07", "2024-12"
QUICK = [
    "stress.paths.draws=0",
    "stress.monte_carlo.draws=1000",
    "allowance.min_defaults=3",
    "allowance.life_months=36",
    "ifrs9.life_months=24",
    "storage.format=parquet",
]
#: By section. Those that turn a part off, or make every later run slower, come last.
CHANGES = {
    "exclude": "exclude=[]",
    "recoveries": "recoveries.columns.recoveries=collected",
    "break_threshold": "break_threshold=1000",
    "panel": "panel.high_utilization=0.5",
    "large_accounts": "large_accounts.cap=8000",
    "models.transition": "models.transition.lateness=false",
    "models.balance_ratio": "models.balance_ratio.min_rows=50",
    "models.hazard": "models.hazard.lag=6",
    "models.exposure": "models.exposure.horizon_months=6",
    "models.recovery": "models.recovery.specification=1",
    "models.lgd": "models.lgd.charge_off_share=0.7",
    "validation": "validation.holdout_months=6",
    "stress": "stress.horizon_months=18",
    "stress.scenarios": "stress.scenarios={baseline: {held: true}, bad: {shock: {unemployment: {rise: 6}}}}",
    "stress.monte_carlo": "stress.monte_carlo.transform=probit",
    "capital": "capital.lgd_floor=0.95",
    "allowance": "allowance.reversion_months=3",
    "ifrs9": "ifrs9.pd_multiple=1.2",
    "plan": "plan.new_accounts=50",
    "seed": "seed=1",
    "book": "book.as_of=2024-06",
    "tradelines": "tradelines.exclude_products=[travel]",
    "segments": "segments=[]",
    "stress.anchor": "stress.anchor=none",
    "macro": "macro.unemployment.log=true",
    "sensitivities": "sensitivities.enabled=false",
    "challengers": "challengers.enabled=false",
    "stress.paths": "stress.paths.draws=100",
}
#: These say where things are kept and how they are labelled, or serve another command. `models` has only sections.
NO_FIGURES = {*CONNECTIONS, "output", "storage", "registry", "synthetic", "monitor", "score", "models"}


def sections() -> Iterator[str]:
    yield from Config.model_fields
    for parent in ("models", "stress"):
        for name, value in Config.model_fields[parent].default:
            if isinstance(value, Settings | dict) or f"{parent}.{name}" in CHANGES:
                yield f"{parent}.{name}"


def write_book(folder: Path) -> dict[str, Any]:
    rows, flows = small_bank.tradelines(500, FIRST, LAST), small_bank.recoveries(FIRST, LAST)
    kind = rows["account_id"].astype(int) % 10
    rows["product"] = kind.map(lambda digit: "classic" if digit < 6 else "store" if digit < 9 else "travel")
    # A break, for `break_threshold` to find.
    rows["apr"] += 5 * (rows["as_of"].astype(str) > "2023-07")
    flows["collected"] = 1.5 * flows["recoveries"]
    return small_bank.config(folder, rows, small_bank.unemployment(), flows)


def run(config: Mapping[str, Any], output: Path, changes: Sequence[str]) -> dict[str, pd.DataFrame]:
    """Every result, without the report. Lineage holds run ids, and versions count the fits in a folder."""
    for stage in STAGES[: STAGES.index("report")]:
        results = cardrisk.run({**config, "output": str(output)}, stage, [*QUICK, *changes])
    tables = {name: results[name] for name in results.names if name != "lineage"}
    return tables | {"notes": tables["notes"].replace(r"(models:/\w+)/\d+", r"\1", regex=True)}


def differences(found: Mapping[str, pd.DataFrame], expected: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """How each result differs, if it does."""
    different = dict.fromkeys(found.keys() ^ expected.keys(), "Only one run has it.")
    for name in found.keys() & expected.keys():
        try:
            pd.testing.assert_frame_equal(found[name], expected[name], rtol=1e-9, atol=1e-9, obj=name)
        except AssertionError as error:
            different[name] = str(error)[:1000]
    return different


def check(asked: Sequence[str], folder: Path) -> bool:
    config, changes, passed = write_book(folder), [], True
    before = run(config, folder / "warm", changes)
    for section in asked:
        changes.append(CHANGES[section])
        warm, cold = (run(config, folder / name, changes) for name in ("warm", section))
        stale, moved = differences(warm, cold), differences(cold, before).keys() - {"notes"}
        print(f"{changes[-1]}: {len(moved)} of {len(cold)} results move, and {len(stale)} differ", flush=True)
        for name, how in sorted(stale.items()):
            print(f"  {name}: {how}", flush=True)
        before, passed = cold, passed and bool(moved) and not stale
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help="change only these, in this order")
    asked, known = parser.parse_args().sections, set(sections())
    if missing := sorted((known - NO_FIGURES | set(asked)) - CHANGES.keys()):
        parser.error(f"CHANGES has no change to {', '.join(missing)}: add one that moves a result")
    progress.console.quiet = True
    with tempfile.TemporaryDirectory(prefix="cardrisk-reruns-") as folder:
        return 0 if check(asked or [name for name in CHANGES if name in known], Path(folder)) else 1


if __name__ == "__main__":
    sys.exit(main())
