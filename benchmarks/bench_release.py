"""Today's code against the last release, on the same synthetic files and each with its default engine."""

from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from cold_runs import Run, alone, checked_out, cold_run, command, print_runs, write_book
from harness import Comparison, chosen_size, report, scratch

RELEASE = "374ef10"
#: Accounts in the demo, the CSV file, the monthly book and the six-monthly one.
ACCOUNTS = {"quick": (2_000, 3_000, 5_000, 50_000), "full": (10_000, 26_500, 100_000, 3_500_000)}
#: The release's best: its JVM may take 8 GB for its heap alone.
HEAP = ["spark.memory=8g"]


def demos(folder: Path, accounts: int, release: Path) -> tuple[Run, Run]:
    """Today's demo covers ten years and the release's six, so today's has a third more rows."""

    def demo(name: str, code: Path | None, size: int = accounts) -> Run:
        output = folder / "demo" / name
        return command(["demo", f"--output={output}", f"--accounts={size}"], output, code)

    # First runs fetch jars and fill caches.
    demo("first", None, 1_000)
    return demo("then", release), demo("now", None)


def as_csv(conf: Path) -> Path:
    table = pq.read_table(conf.parent / "data" / "tradelines")
    with (conf.parent / "tradelines.csv").open("wb") as file:
        file.write(",".join(table.column_names).encode() + b"\n")
        plain = table.cast(pa.schema(field.with_nullable(True) for field in table.schema))
        pyarrow.csv.write_csv(
            plain, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        )
    (text := conf.with_name("csv.yaml")).write_text("output: out\ntradelines: {path: tradelines.csv}\n")
    return text


def main() -> None:
    size = chosen_size(__doc__)
    demo, text, monthly, large = ACCOUNTS[size]
    with scratch() as folder:
        release = checked_out(RELEASE, folder)

        def both(conf: Path, stage: str = "run") -> tuple[Run, Run]:
            return cold_run(conf, stage, HEAP, release), cold_run(conf, stage)

        files = both(as_csv(alone(write_book, folder / "csv", text)), "ingest")
        runs = {f"{files[1].rows('input rows'):,} rows of CSV to checked tradelines": (files, 6)}
        runs[f"The demo, {demo:,} accounts"] = demos(folder, demo, release), 4
        runs[f"{monthly:,} monthly accounts"] = both(alone(write_book, folder / "monthly", monthly)), 3
        books = both(alone(write_book, folder / "six-monthly", large, 6))
        runs[f"{books[1].result('transition_counts')['accounts'].sum():,} transitions"] = books, 2

        comparisons = []
        for name, ((then, now), target) in runs.items():
            assert name.startswith("The demo") or then.rows("accepted") == now.rows("accepted")
            memory = f"{now.peak_bytes / 1e9:.1f} GB against {then.peak_bytes / 1e9:.1f}"
            comparisons.append(Comparison(name, now.seconds, then.seconds, target, memory))
            print(name)
            print_runs({"Now": now, RELEASE: then})
        report(f"Against the release {RELEASE}", size, comparisons)


if __name__ == "__main__":
    main()
