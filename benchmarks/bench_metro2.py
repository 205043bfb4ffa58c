"""Loading made-up Metro 2 records, against a CSV file of the fields that are kept of them."""

import sys
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
from harness import Comparison, chosen_size, local_spark, report, timed

import cardrisk

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from metro2_tapes import account, joint, tape

RECORDS = {"quick": 100_000, "full": 1_000_000}


def write_tape(path: Path, records: int) -> None:
    """A tenth of the accounts have a second holder."""
    balances, forms = (
        np.random.default_rng(0).integers(0, 20_000, records),
        [account(""), account("", segments=joint())],
    )
    accounts = [
        f"{(form := forms[n % 10 == 0])[:42]}{n:016}{form[58:154]}{balance:09}{form[163:]}"
        for n, balance in enumerate(balances.tolist())
    ]
    path.write_text("\n".join(tape(accounts)))


def load(file: Path) -> Path:
    (state := file.with_suffix("") / "state.json").unlink(missing_ok=True)
    return cardrisk.run({"output": state.parent, "tradelines": {"path": file}}, "tradelines").folder


def main() -> None:
    size = chosen_size(__doc__)
    with local_spark() as (_, folder):
        write_tape(metro2 := folder / "metro2.dat", RECORDS[size])
        rows = pq.read_table(list((load(metro2) / "tables/tradelines").glob("*.parquet"))).drop_columns(
            "source_file"
        )
        assert len(rows) == RECORDS[size]
        pyarrow.csv.write_csv(
            rows, text := folder / "text.csv", pyarrow.csv.WriteOptions(quoting_style="none")
        )
        ours, theirs = (timed(file.name, lambda file=file: load(file), 3).seconds for file in (metro2, text))
    note = f"{ours / theirs:.2f} times as long"
    report(
        f"{RECORDS[size]:,} records to tradelines",
        size,
        [Comparison("Metro 2 against CSV", ours, theirs, 0.5, note)],
    )


if __name__ == "__main__":
    main()
