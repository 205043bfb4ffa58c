"""Transport and Stata files in chunks. `tests/deploy/test_sas_files.py` has those that only SAS can write."""

import gzip

import pandas as pd
import pyreadstat
import pytest

from cardrisk.errors import DataError
from cardrisk.ingest.files.excerpts import stata, transport
from cardrisk.ingest.files.formats import data_sets
from cardrisk.ingest.files.settings import DialectSettings

TABLE = pd.DataFrame(
    {"n": [n / 2 for n in range(45)], "note": [f"note {n % 30}" * (n % 7) for n in range(45)]}
)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(data_sets, "CHUNK_CELLS", 8)


def rows_in(file):
    reader = data_sets.Stata() if ".dta" in file.name else data_sets.Sas()
    return list(reader.extract(file, file.name, DialectSettings()).rows())[1:]


def write(file, version, table=TABLE):
    if file.suffix == ".xpt":
        pyreadstat.write_xport(table, file, file_format_version=version)
    else:
        long = {"convert_strl": ["note"]} if version >= 117 else {}
        table.to_stata(file, version=version, write_index=False, **long)
    return file


FILES = [("t.xpt", 5), ("t.xpt", 8), ("t.dta", 114), ("t.dta", 117), ("t.dta", 118), ("t.dta", 119)]


@pytest.mark.parametrize("rows", [0, 1, 45])
@pytest.mark.parametrize(("name", "version"), FILES)
def test_each_row_is_read_once(tmp_path, name, version, rows):
    file = write(tmp_path / name, version, TABLE[:rows])
    assert rows_in(file) == list(TABLE[:rows].itertuples(index=False, name=None))


def test_a_packed_file(tmp_path):
    file = write(tmp_path / "t.dta", 118)
    (packed := tmp_path / "t.dta.gz").write_bytes(gzip.compress(file.read_bytes()))
    assert rows_in(packed) == list(TABLE.itertuples(index=False, name=None))


def test_blank_rows_at_the_end_of_a_chunk_are_no_padding(tmp_path):
    texts = ["a"] * 6 + [""] * 11 + ["b"]
    assert rows_in(write(tmp_path / "t.xpt", 5, pd.DataFrame({"t": texts}))) == [(text,) for text in texts]


def test_an_excerpt_does_not_grow_with_the_file(tmp_path):
    def size(name, rows):
        file = write(
            tmp_path / name,
            5 if "xpt" in name else 118,
            pd.DataFrame({"note": [f"{n:08}" for n in range(rows)]}),
        )
        _, cut = transport.survey(file, 8) if "xpt" in name else stata.survey(file)
        return len(cut(rows - 5, 5).of(file).read())

    assert size("t.xpt", 10) == size("t.xpt", 1000) and size("t.dta", 10) == size("t.dta", 1000)


@pytest.mark.parametrize("lost", [400, 1001])
@pytest.mark.parametrize(("name", "version"), FILES)
def test_a_file_that_is_cut_short_is_refused(tmp_path, name, version, lost):
    file = write(tmp_path / name, version)
    file.write_bytes(file.read_bytes()[:-lost])
    with pytest.raises(DataError, match=f"Cannot read {name}"):
        rows_in(file)


def test_a_transport_file_of_two_data_sets_is_refused(tmp_path):
    content = (file := write(tmp_path / "t.xpt", 5)).read_bytes()
    file.write_bytes(content + content[240:])
    with pytest.raises(DataError, match="more than one data set"):
        rows_in(file)
