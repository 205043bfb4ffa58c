"""Files that SAS itself wrote."""

import struct

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from cardrisk.errors import DataError
from cardrisk.ingest.files.excerpts import excerpt, sas7bdat
from cardrisk.ingest.files.formats import data_sets
from cardrisk.ingest.files.settings import DialectSettings
from sas_files import Pages, fetched

pytestmark = pytest.mark.deploy


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return fetched(tmp_path_factory.mktemp("sas"))


def test_each_is_read_in_chunks_as_pandas_reads_it_whole(files, monkeypatch):
    monkeypatch.setattr(data_sets, "CHUNK_CELLS", 5_000)
    assert len(files) > 20
    monkeypatch.delattr(sas7bdat, "whole")
    for file in files.values():
        extract, expected = data_sets.Sas().extract(file, file.name, DialectSettings()), pd.read_sas(file)
        batches = [batch for piece in extract.pieces for batch in piece()]
        for at, (name, column) in enumerate(expected.items()):
            found = pa.chunked_array([batch.fields[at] for batch in batches]).to_numpy()
            if column.dtype.kind == "f":
                # pandas reads a transport file's zero as 5e-79.
                np.testing.assert_allclose(
                    found, column, rtol=1e-12, atol=1e-70, err_msg=f"{file.name}: {name}"
                )
            elif column.dtype.kind == "M":
                np.testing.assert_array_equal(found.astype("M8[s]"), column.to_numpy().astype("M8[s]"))
            else:
                assert len(found) == len(column)


def deleted_from_data_pages(files):
    made = Pages(files["productsales.sas7bdat"])
    made.repeat_data_page(1, 30)
    for page, bits in ((2, b"\xa0" + bytes(10)), (20, b"\xff" * 11)):
        content = made.pages[page]
        rows, at = struct.unpack_from("<H", content, 18)[0], struct.unpack_from("<I", content, 12)[0]
        at += 24 + rows * made.row_length
        content[16], content[at : at + len(bits)] = 0x80, bits
        made.deleted += min(int.from_bytes(bits).bit_count(), rows)
    return made


def compressed(files, name="test2.sas7bdat"):
    made = Pages(files[name])
    made.repeat_compressed_rows(12)
    return made


def deleted_and_moved(files):
    """A row of the third page is deleted, and another has moved to the twelfth."""
    made = compressed(files)
    offset, length, _, kind = made.pointers(2)[3]
    made.point(2, 3, (offset, length, 5, kind))
    offset, length, _, kind = made.pointers(11)[7]
    made.point(11, 7, (offset, length, 6, kind))
    made.point(2, 1, (12, 8, 3, kind))
    made.rows, made.deleted = made.rows - 1, 1
    return made


def binary_compressed(files):
    return compressed(files, "test3.sas7bdat")


@pytest.mark.parametrize("make", [deleted_from_data_pages, compressed, binary_compressed, deleted_and_moved])
def test_excerpts_give_each_live_row_once_and_stay_small(files, make, tmp_path, monkeypatch):
    made = make(files)
    file = made.write(tmp_path / "t.sas7bdat")
    expected, about = pyreadstat.read_sas7bdat(file, disable_datetime_conversion=True)
    assert len(expected) == made.rows - made.deleted
    sizes, of = [], excerpt.Excerpt.of
    monkeypatch.setattr(data_sets, "CHUNK_CELLS", 13 * about.number_columns)
    extract = data_sets.Sas().extract(file, file.name, DialectSettings())
    monkeypatch.setattr(
        excerpt.Excerpt, "of", lambda own, path: sizes.append(sum(map(len, own.parts))) or of(own, path)
    )
    batches = [batch for piece in extract.pieces for batch in piece()]
    for at, (_, column) in enumerate(expected.items()):
        found = pa.chunked_array([batch.fields[at] for batch in batches])
        if not pa.types.is_temporal(found.type):
            np.testing.assert_array_equal(found.to_numpy(), column)
    assert 0 < min(sizes) <= max(sizes) <= len(made.header) + 5 * len(made.pages[0])


@pytest.mark.parametrize("harm", ["cut", "page lost", "page overwritten"])
def test_a_damaged_file_is_refused(files, harm, tmp_path):
    made = Pages(files["productsales.sas7bdat"])
    if harm != "cut":
        made.pages[5:6] = [] if harm == "page lost" else [bytearray(b"\x20" * len(made.pages[5]))]
    file = made.write(tmp_path / "t.sas7bdat")
    file.write_bytes(file.read_bytes()[: -100 if harm == "cut" else None])
    with pytest.raises(DataError, match=r"Cannot read t\.sas7bdat as sas7bdat"):
        list(data_sets.Sas().extract(file, file.name, DialectSettings()).rows())
