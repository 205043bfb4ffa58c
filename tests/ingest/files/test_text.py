"""Arrow splits text as Python's csv module does, wherever a file is cut."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cardrisk.ingest.files import delimited
from cardrisk.ingest.files.readers import lines, text
from cardrisk.ingest.files.readers.text import Dialect
from cardrisk.ingest.files.values import trimmed


def records_of(batches):
    return [
        (list(cells), batch.faults.get(at))
        for batch in batches
        for at, cells in enumerate(zip(*(trimmed(field).to_pylist() for field in batch.fields), strict=True))
    ]


@pytest.mark.parametrize("mark", [",", "\t", "§"])
@given(
    st.lists(
        st.text('a1 ,,""é', min_size=1, max_size=12).map("x".__add__) | st.just('"a,b", "c",d'), max_size=8
    )
)
def test_any_line_gives_the_fields_of_the_csv_module_or_a_fault(mark, written):
    written = [line.replace(",", mark) for line in written]
    block = "".join(line + "\n" for line in written).encode()
    found = records_of(text.of_block(block, Dialect(tuple("abc"), (), 3, mark)))
    assert len(found) == len(written)
    for line, (cells, fault) in zip(written, found, strict=True):
        expected = delimited.split(line, mark)
        assert cells == expected if fault is None else fault == "unclosed quote" or len(expected) != 3


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("size", [1, 2, 7, 64])
def test_every_line_is_read_once_wherever_ranges_and_blocks_end(tmp_path, monkeypatch, ending, size):
    monkeypatch.setattr(lines, "BLOCK_BYTES", size)
    rows = [[str(n), "é" * (n % 5)] for n in range(90)]
    (tmp_path / "t.csv").write_bytes(ending.join(["a,b", *map(",".join, rows)]).encode())
    pieces = text.pieces(tmp_path / "t.csv", Dialect(("a", "b"), ("a,b",), 2, ","))
    assert len(pieces) > 1
    assert records_of(batch for piece in pieces for batch in piece()) == [(row, None) for row in rows]


def test_an_endless_line_is_set_aside_without_being_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 1 << 18)
    (path := tmp_path / "t.csv").write_bytes(b"1,2\n3," + b"x" * 9_000_000 + b"\n4,5")
    assert max(map(len, lines.blocks(path, None))) < 1_500_000
    found = records_of(
        batch for piece in text.pieces(path, Dialect(("a", "b"), (), 2, ",")) for batch in piece()
    )
    assert [(cells[0], fault) for cells, fault in found] == [("1", None), ("3", "line too long"), ("4", None)]
