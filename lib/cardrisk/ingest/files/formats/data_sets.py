"""SAS and Stata data sets, through pyreadstat, some rows at a time."""

import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa

from cardrisk.errors import DataError
from cardrisk.ingest.files.archives import File, is_packed, opened
from cardrisk.ingest.files.delimited import GUESSED_ENCODING, check_width
from cardrisk.ingest.files.excerpts import sas7bdat, stata, transport
from cardrisk.ingest.files.excerpts.excerpt import Cutter, DamagedError, Excerpt, whole
from cardrisk.ingest.files.format import Format
from cardrisk.ingest.files.readers.extract import SAMPLE_ROWS, Batch, Extract, Piece, sample_of, typed_batch
from cardrisk.ingest.files.settings import DialectSettings

#: Cells in a chunk, each of which is a Python object for a moment.
CHUNK_CELLS = 2_000_000
#: A chunk of wide text is cut to about this size.
_CHUNK_BYTES = 64 << 20
_SAMPLES = 4
_TRANSPORT = b"HEADER RECORD"
#: Formats that show a count from 1960 as a date, each with NumPy's unit for the count and how many make one.
_SAS_CLOCKS = {
    r"DATETIME|DATEAMPM|DT\w+|[BE]8601D[TNXZ]|IS8601D[TNZ]|MDYAMPM|NLDATM\w*": ("us", 10**6),
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|YEAR|MONTH|MONNAME|QTR|JULIAN|DOWNAME"
    r"|WEEKDAT[EX]|WORDDAT[EX]|[BE]8601DA|IS8601DA|NLDATE\w*|EURDF(DD|DE|MY)|MINGUO|NENGO": ("D", 1),
}
_STATA_CLOCKS = {"t[cC]": ("ms", 1), "t?d": ("D", 1), "tm": ("M", 1), "tq": ("M", 3), "th": ("M", 6)}


class Sas(Format):
    name = epoch = "sas"
    suffixes = (".sas7bdat", ".xpt")
    first_bytes = rb"\0{12}\xc2\xea\x81\x60|" + _TRANSPORT + rb"\*{7}LIB"
    passes_for_text = True

    def extract(self, file: File, name: str, settings: DialectSettings) -> Extract:
        with opened(file) as stream:
            kind = "xport" if stream.read(len(_TRANSPORT)) == _TRANSPORT else "sas7bdat"
        return _extract(_DataSet(file, kind, settings.encoding), name)


class Stata(Format):
    name = "stata"
    suffixes = (".dta",)
    first_bytes = rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0"
    passes_for_text = True
    # It counts days from 1960 too.
    epoch = "sas"

    def extract(self, file: File, name: str, settings: DialectSettings) -> Extract:
        return _extract(_DataSet(file, "dta", settings.encoding), name)


@dataclass(frozen=True)
class _DataSet:
    file: File
    #: As pyreadstat's readers are named.
    kind: str
    encoding: str | None

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """A file in an archive is unpacked for the while, since each step back in it would start from its top."""
        try:
            if isinstance(self.file, Path) and not is_packed(self.file):
                yield self.file
                return
            with TemporaryDirectory(prefix="cardrisk-") as folder:
                with opened(self.file) as packed, (path := Path(folder, "unpacked")).open("wb") as plain:
                    shutil.copyfileobj(packed, plain)
                yield path
        except DamagedError as error:
            raise DataError(
                f"Cannot read {self.file.name} as {self.kind}: {error}. Copy or export it again."
            ) from None

    def survey(self, path: Path) -> tuple[Any, int, Cutter]:
        """Its metadata, how many rows it has, and what cuts them out."""
        if self.kind == "dta" and (found := stata.survey(path)):
            rows, cut = found
            return self.read(path, cut(0, 0), metadataonly=True)[1], rows, cut
        about = self.read(path, whole(0, 0), metadataonly=True)[1]
        if self.kind == "xport":
            rows, cut = transport.survey(path, _row_length(about))
            return about, rows, cut
        rows = about.number_rows or 0
        return about, rows, whole if self.kind == "dta" else sas7bdat.survey(path, rows)

    def read(self, path: Path, excerpt: Excerpt, **options: Any) -> tuple[dict[str, Any], Any]:
        """Special missing values, such as .A, come as missing."""
        import pyreadstat

        reader = getattr(pyreadstat, f"read_{self.kind}")
        options |= {"output_format": "dict", "disable_datetime_conversion": True}
        options |= {"row_offset": excerpt.skipped, "row_limit": excerpt.rows}
        # Many a file says US-ASCII, or nothing, and holds Windows-1252.
        for encoding in [self.encoding] if self.encoding else [None, GUESSED_ENCODING]:
            try:
                return reader(excerpt.of(path), encoding=encoding, **options)
            except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
                cause = str(error).rstrip(".")
        raise DataError(
            f"Cannot read {self.file.name} as {self.kind} ({cause[:200]}). If its text is in another code page, "
            "set its encoding; otherwise export it again."
        )

    def chunk(self, path: Path, excerpt: Excerpt) -> list[pa.Array]:
        data, about = self.read(path, excerpt)
        if any(len(data.get(name, [])) != excerpt.rows for name in about.column_names):
            raise DamagedError("it has fewer rows than it says")
        return [self._array(data.get(name, []), name, about) for name in about.column_names]

    def _array(self, values: Sequence[Any], name: str, about: Any) -> pa.Array:
        if about.readstat_variable_types[name] == "string":
            return pa.array(values, pa.string())
        numbers = np.array(values, float)
        if about.readstat_variable_types[name] == "float":
            # By way of text, a single-precision 19.9 stays 19.9. Past 2**24 it has lost digits, and stays single.
            single = pa.array(numbers.astype(np.float32), from_pandas=True)
            if (np.abs(numbers) >= 2**24).any() and not self._clock(name, about):
                return single
            numbers = single.cast(pa.string()).cast(pa.float64()).to_numpy(zero_copy_only=False)
        if (clock := self._clock(name, about)) is None:
            return pa.array(numbers, from_pandas=True)
        unit, step = clock
        counts = np.floor(np.nan_to_num(numbers) * step + (0.5 if unit in ("us", "ms") else 0)).astype(
            np.int64
        )
        # A quarter or a half-year stands for its last month.
        times = np.datetime64("1960-01-01").astype(f"M8[{unit}]") + counts + (step - 1 if unit == "M" else 0)
        return pa.array(times.astype("M8[D]") if unit == "M" else times, mask=np.isnan(numbers))

    def _clock(self, name: str, about: Any) -> tuple[str, int] | None:
        shown = about.original_variable_types[name] or ""
        if self.kind == "dta":
            return next(
                (clock for form, clock in _STATA_CLOCKS.items() if re.match(f"%-?{form}", shown)), None
            )
        bare = re.sub(r"\d*(\.\d*)?$", "", shown.upper())
        return next((clock for form, clock in _SAS_CLOCKS.items() if re.fullmatch(form, bare)), None)


def _row_length(about: Any) -> int:
    return max(sum(about.variable_storage_width.values()), 1)


def _extract(data: _DataSet, name: str) -> Extract:
    with data.on_disk() as path:
        about, rows, cut = data.survey(path)
        check_width(len(columns := list(about.column_names)), name)
        if not columns:
            raise DataError(f"{name} has no columns. Export it again.")
        size = max(min(CHUNK_CELLS // len(columns), _CHUNK_BYTES // _row_length(about)), 1)
        excerpts = [cut(start, min(size, rows - start)) for start in range(0, rows, size)]
        starts = sorted({max(rows - SAMPLE_ROWS, 0) * k // (_SAMPLES - 1) for k in range(_SAMPLES)})
        samples = [
            data.chunk(path, cut(start, min(SAMPLE_ROWS, rows)) if rows else whole(0, 0)) for start in starts
        ]
    # One task reads all of a file in an archive, so that it is unpacked once.
    groups = [excerpts] if is_packed(data.file) or not rows else [[excerpt] for excerpt in excerpts]
    pieces: list[Piece] = [partial(_read, data, columns, group) for group in groups]
    return Extract(name, columns, partial(sample_of, samples), pieces, [values.type for values in samples[0]])


def _read(data: _DataSet, columns: Sequence[str], excerpts: Sequence[Excerpt]) -> Iterator[Batch]:
    with data.on_disk() as path:
        for excerpt in excerpts:
            yield typed_batch(columns, data.chunk(path, excerpt))
