"""What `verify` makes of a close whose tables were changed, and whose checksums were then redone."""

import json
from hashlib import sha256

import pandas as pd
import pytest

import cardrisk
import released
from cardrisk.close.confirm import differences
from cardrisk.errors import DataError
from cardrisk.runtime.code import code_version
from cardrisk.runtime.files import SUMS

FOUND = pd.DataFrame({"scenario": ["baseline", "adverse"], "loss": [1.0, 2.0], "error": [float("nan"), 0.1]})


@pytest.mark.parametrize(
    ("kept", "expected"),
    [
        (FOUND.assign(loss=[1 + 1e-12, 2]), []),
        (FOUND.drop(columns="error"), []),
        (FOUND.assign(loss=[1.001, 2]), ["loss differs"]),
        (FOUND.assign(loss=["low", "high"]), ["loss differs"]),
        (FOUND.assign(error=["none", 0.1]), ["error differs"]),
        (FOUND.assign(loss=float("nan")), ["loss differs"]),
        (FOUND.assign(scenario=["adverse", "baseline"]), ["scenario differs"]),
        (FOUND.assign(scenario=[1, 2]), ["scenario differs"]),
        (FOUND.assign(more=1), ["more is not computed"]),
        (FOUND[:0], ["it has 0 rows, not 2"]),
    ],
)
def test_columns_labels_and_figures_are_compared(kept, expected):
    assert differences(kept, FOUND) == expected


@pytest.fixture
def close(tmp_path):
    """Without the steps that take longest to compute again."""
    folder = released.unpack_closes(tmp_path) / "2022Q2"
    for step in ("losses", "reverse_stress", "path_monte_carlo", "ifrs9"):
        edit_ledger(folder, lambda steps, step=step: steps[step].update(skipped="It is slow."))
    return folder


def edit_ledger(close, change):
    ledger = json.loads((close / "state.json").read_text())
    change(ledger["steps"])
    (close / "state.json").write_text(json.dumps(ledger))


def edit_table(close, name, change):
    file = close / "results" / f"{name}.csv"
    change(pd.read_csv(file, dtype=str)).to_csv(file, index=False)


def verify(close):
    files = sorted(file for file in close.rglob("*") if file.is_file() and file.name != SUMS)
    lines = (f"{sha256(file.read_bytes()).hexdigest()}  {file.relative_to(close)}\n" for file in files)
    (close / SUMS).write_text("".join(lines))
    return cardrisk.verify(close)


def test_figures_that_became_text_are_refused(close):
    edit_table(close, "allowance", lambda table: table.assign(allowance="see the memo"))
    with pytest.raises(DataError, match=r"allowance\.csv .* allowance differs"):
        verify(close)


def test_what_an_old_close_lacks_is_named_and_not_confirmed(close, capsys):
    edit_table(close, "capital", lambda table: table.drop(columns="rwa"))
    edit_table(close, "allowance", lambda table: table[["scenario"]])
    (close / "results/allowance_segments.csv").unlink()
    with pytest.raises(DataError, match=r"lacks allowance_segments\.csv, which its state\.json lists"):
        verify(close)
    edit_ledger(close, lambda steps: steps["allowance"]["files"].pop("results/allowance_segments.csv"))
    assert verify(close) == ["allowance_paydown", "capital"]
    said = capsys.readouterr().err.partition("Not confirmed")[2]
    assert all(name in said for name in ("allowance.csv", "allowance_segments.csv", "rwa in capital.csv"))

    edit_ledger(close, lambda steps: steps["summary"]["facts"].update(code=code_version()))
    with pytest.raises(DataError, match="which the build that froze it writes"):
        verify(close)


def test_a_step_that_an_old_close_never_ran_is_passed_over(close, capsys):
    edit_ledger(close, lambda steps: steps.pop("allowance"))
    assert verify(close) == ["capital"]
    assert "Not confirmed" not in capsys.readouterr().err
