"""Extracts in shapes from the field, which lie beside the real data."""

import pandas as pd
import pytest

import cardrisk
from cardrisk.ingest.tradelines.drafting.draft import write_draft

CASES = [
    "accounts_in_a_second_table",
    "asset_classes_among_days",
    "charge_off_on_every_row",
    "charged_off_is_999",
    "cycles_not_days",
    "payment_string",
    "status_beside_days",
    "year_only",
]


@pytest.mark.parametrize("case", CASES)
def test_a_case_gives_its_counts(spark, data, tmp_path, case):
    if not (folder := data.parent / "cases/field" / case).is_dir():
        pytest.skip(f"no cases at {folder}")
    if not (config := folder / "c.yaml").exists():
        source = folder / "data" if (folder / "data").is_dir() else folder / "t.csv"
        write_draft(str(source), config := tmp_path / "c.yaml")
    counts = cardrisk.run(config, "transitions", [f"output={tmp_path / 'out'}"])["transition_counts"]
    if case == "year_only":
        assert (counts["accounts"].sum(), counts.query("to_state == 'default'")["accounts"].sum()) == (
            2456,
            101,
        )
    else:
        expected = pd.read_csv(folder / "expected_transition_counts.csv")
        found = counts[list(expected)].astype(str).to_numpy().tolist()
        assert sorted(found) == sorted(expected.astype(str).to_numpy().tolist())
