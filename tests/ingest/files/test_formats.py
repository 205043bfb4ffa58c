"""A format that is declared in one file, the manual's own example, works wherever a file is read."""

import gzip
import json
import subprocess
import sys
import zipfile
from datetime import date

import pandas as pd
import pyarrow as pa
import pytest
from pydantic import ValidationError

from cardrisk.errors import DataError
from cardrisk.ingest.files import formats
from cardrisk.ingest.files.format import declared
from cardrisk.ingest.files.readers import framed
from cardrisk.ingest.macro.read import read_macro, read_scenario
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.ingest.recoveries.read import read_recoveries
from cardrisk.ingest.recoveries.settings import RecoverySettings
from cardrisk.ingest.tradelines.drafting.draft import draft
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.sources import list_sources
from manual import blocks
from reading import rows_of

# Under names of its own, so that the package is free to declare JSON Lines.
(EXAMPLE,) = (
    block.text.replace('"jsonl"', '"lines"').replace('".jsonl"', '".lines"')
    for block in blocks()
    if "(Format):" in block.text
)
ARROW = """
import pyarrow as pa
from cardrisk.ingest.files.format import Format

class Stream(Format):
    name = "stream"
    first_bytes = rb"\\xff{4}"

    def frames(self, stream, settings):
        return pa.ipc.open_stream(stream)
"""
ROWS = [
    {"account_id": "007", "as_of": "31/01/2024", "days_past_due": 0, "balance": 10.5},
    {"account_id": "008", "as_of": "31/01/2024", "days_past_due": 30},
    {"account_id": "009", "as_of": "31/01/2024", "days_past_due": "soon", "balance": 3},
]


@pytest.fixture
def declare(tmp_path_factory, monkeypatch):
    """Adds a file to the folder of formats."""
    folder = tmp_path_factory.mktemp("formats")
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(folder)])

    def add(text):
        (folder / f"{folder.name}.py").write_text(text)
        declared.cache_clear()

    yield add
    declared.cache_clear()


def write(path, rows):
    content = "".join(json.dumps(row) + "\n" for row in rows).encode()
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(path.stem, content)
    else:
        path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


@pytest.mark.parametrize(
    ("name", "given"),
    [("t.lines", {}), ("T.LINES.gz", {}), ("t.lines.zip", {}), ("t.txt", {"format": "lines"})],
)
def test_tradelines(declare, tmp_path, name, given):
    declare(EXAMPLE)
    write(tmp_path / name, ROWS)
    first, second, bad = rows_of(tmp_path, **given)
    assert (first["account_id"], first["as_of"], first["balance"]) == ("007", date(2024, 1, 31), 10.5)
    assert (second["days_past_due"], second["balance"], second["reason"]) == (30, None, None)
    assert "days_past_due" in bad["reason"]
    assert "soon" in bad["raw"]


def test_init_and_small_files(declare, tmp_path):
    declare(EXAMPLE)
    assert "The sample has only 2024-01" in draft(str(write(tmp_path / "t.lines", ROWS)))
    rates = [{"date": f"2024-0{month}-01", "unemployment": 4.125 + month} for month in (1, 2, 3)]
    series = {"unemployment": SeriesSettings(path=write(tmp_path / "u.lines", rates))}
    for macro in (read_macro(series), read_scenario(tmp_path / "u.lines", series)):
        assert macro.series["unemployment"].squeeze().tolist() == [5.125, 6.125, 7.125]
    flows = [{"quarter": f"2024Q{n}", "charge_offs": 100, "recoveries": 10 * n} for n in (1, 2)]
    found = read_recoveries(RecoverySettings(path=write(tmp_path / "r.lines", flows)))
    assert found["recoveries"].tolist() == [10, 20]


def test_messages_name_it(declare, tmp_path):
    declare(EXAMPLE)
    with pytest.raises(ValidationError, match=r"'line' is not a format: .* lines, "):
        TradelineSettings(path="t", format="line")
    with pytest.raises(DataError, match="behind a URI, where only csv, delta, "):
        list_sources(TradelineSettings(path="memory://bucket/t.lines"))
    for name, text, message in [
        ("t.lines", "{cut", r"Cannot read t\.lines as lines"),
        ("t.lines", "", "is empty"),
        ("t.odd", "x", r"not in a format that cardrisk knows \(.* lines, "),
    ]:
        (tmp_path / name).write_text(text)
        with pytest.raises(DataError, match=message):
            rows_of(tmp_path / name)


def test_frames_may_differ_in_columns_only_near_the_start(declare, tmp_path, monkeypatch):
    declare(EXAMPLE.replace("100_000", "1"))
    path = write(tmp_path / "t.lines", [ROWS[1], ROWS[0]])
    assert [row["balance"] for row in rows_of(path)] == [None, 10.5]
    monkeypatch.setattr(framed, "HEAD_ROWS", 1)
    with pytest.raises(DataError, match="column 'balance' that its first 1 rows lack"):
        rows_of(path)


def test_arrow_batches_told_by_their_first_bytes_keep_their_zone(declare, tmp_path):
    declare(ARROW)
    midnight = pd.to_datetime(["2024-03-01"]).tz_localize("Europe/Berlin")
    table = pa.table({"account_id": [1], "as_of": midnight, "days_past_due": [0]})
    with pa.ipc.new_stream(tmp_path / "t.csv", table.schema) as stream:
        stream.write(table)
    assert [row["as_of"] for row in rows_of(tmp_path)] == [date(2024, 3, 31)]


def test_a_name_is_declared_once(declare):
    declare(EXAMPLE.replace('"lines"', '"parquet"'))
    with pytest.raises(TypeError, match="'parquet', which exists already"):
        declared()


def test_parquet_serves_for_a_macro_series(tmp_path):
    days = pd.date_range("2024-01-01", periods=3, freq="MS")
    pd.DataFrame({"date": days, "rate": [1.234, 2.0, 3.0]}).to_parquet(tmp_path / "u.parquet")
    macro = read_macro({"rate": SeriesSettings(path=tmp_path / "u.parquet")})
    assert macro.series["rate"].squeeze().tolist() == [1.234, 2.0, 3.0]


def test_a_config_loads_the_readers_only_to_check_a_format():
    code = (
        "import sys, cardrisk; cardrisk.Config.load({'output': 'o', 'tradelines': {'path': 't'}}); "
        "assert not {'pyarrow', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
