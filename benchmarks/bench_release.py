"""Whole runs: from nothing against the last release, and then a new month and what-ifs against that cold run."""

import shutil
import sys
from pathlib import Path

import pandas as pd
import yaml
from cold_runs import Run, alone, checked_out, cold_run, command, print_runs, rerun
from harness import Comparison, chosen_size, report, scratch

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from two_products import TwoProducts

RELEASE = "cfdddf9"
#: Accounts in the demo, if not its default, and the size of the issuer. The full one has 6 million rows.
ACCOUNTS = {"quick": (2_000, 6_000), "full": (None, 127_000)}
SEVERE = {"shock": {"unemployment": {"peak": 10, "months": 18}}}
#: Each is added to those before it, so it is the only change that its run sees.
WHAT_IFS = {
    "A changed scenario": "stress.scenarios.severe.shock.unemployment.peak=9",
    "A changed plan": "plan.new_accounts=500",
    "A new overlay": "allowance.overlays=[{amount: 1000, reason: Fraud, owner: Risk, expires: 2026-12}]",
    "A changed horizon": "stress.horizon_months=36",
}


def write_book(folder: Path, accounts: int) -> Path:
    """A file for each of 60 months, and a config with default settings."""
    (files := folder / "months").mkdir(parents=True, exist_ok=True)
    issuer = TwoProducts(accounts, "2021-01", "2025-12", seed=0)
    given = issuer.write(folder)
    for day, rows in pd.read_parquet(given["tradelines"]["path"]).groupby("as_of"):
        rows.to_parquet(files / f"{day}.parquet", index=False)
    settings = {
        "output": "out",
        "tradelines": {"path": files.name},
        "macro": {"unemployment": given["macro"]["unemployment"].name},
        "stress": {"scenarios": {"baseline": "held", "severe": SEVERE}},
    }
    (conf := folder / "book.yaml").write_text(yaml.safe_dump(settings))
    return conf


def demo(folder: Path, accounts: int | None, code: Path | None) -> Run:
    shutil.rmtree(output := folder / "demo" / ("then" if code else "now"), ignore_errors=True)
    return command(["demo", f"--output={output}", *[f"--accounts={accounts}"] * bool(accounts)], output, code)


def one_more_month(conf: Path) -> tuple[Run, Run]:
    """With a refit, and on champions. Each starts from a run that lacked the last file."""
    last, refitted, approved = (
        max(conf.parent.glob("months/*")),
        conf.parent / "refit",
        conf.parent / "champions",
    )
    for output in (refitted, approved):
        shutil.rmtree(output, ignore_errors=True)
    aside = last.rename(conf.parent / last.name)
    rerun(conf, refitted)
    command(["promote", str(conf), "--force", f"--set=output={refitted}"], refitted)
    shutil.copytree(refitted, approved)
    aside.rename(last)
    return rerun(conf, refitted), rerun(conf, approved, overrides=["registry.use=champion"])


def main() -> None:
    size = chosen_size(__doc__)
    in_demo, accounts = ACCOUNTS[size]
    with scratch() as folder:
        release, conf = checked_out(RELEASE, folder), alone(write_book, folder / "book", accounts)
        # First runs compile the kernels.
        for code in (release, None):
            demo(folder, 1_000, code)
        then, now = cold_run(conf, code=release), cold_run(conf)
        assert then.rows("accepted") == now.rows("accepted")
        memory = f"{now.peak_bytes / 1e9:.1f} GB against {then.peak_bytes / 1e9:.1f}"
        comparisons = [
            Comparison(f"{now.rows('accepted'):,} rows from nothing", now.seconds, then.seconds, 2, memory)
        ]
        demos = demo(folder, in_demo, None), demo(folder, in_demo, release)
        comparisons.append(
            Comparison("The demo", *(run.seconds for run in demos), 1, "The release's has six years")
        )
        print_runs({RELEASE: then, "Now": now})
        print_runs({f"{RELEASE}'s demo": demos[1], "Today's": demos[0]})
        report(f"Against the release {RELEASE}", size, comparisons)

        refit, champions = one_more_month(conf)
        for name in ("scenario_summary", "allowance", "capital", "capital_plan"):
            pd.testing.assert_frame_equal(refit.result(name), now.result(name), rtol=1e-9)
        runs = {"One more month": (refit, 2), "One more month on champions": (champions, 4)}
        for count, name in enumerate(WHAT_IFS, 1):
            runs[name] = rerun(conf, now.folder, overrides=list(WHAT_IFS.values())[:count]), 5
        print_runs({"From nothing": now} | {name: run for name, (run, _) in runs.items()})
        later = [Comparison(name, run.seconds, now.seconds, target) for name, (run, target) in runs.items()]
        report("Against the run from nothing", size, later)


if __name__ == "__main__":
    main()
