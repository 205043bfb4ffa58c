"""The CPU time to read SAS and Stata files in chunks, at one size and at ten times that.

Chunks are smaller than usual, so that the files have 5 and 50 of them, as files of 10 and 100 million cells do.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
from harness import chosen_size, heading, print_table, scratch

from cardrisk.ingest.files.formats import data_sets
from cardrisk.ingest.files.settings import DialectSettings

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from sas_files import Pages, fetched

CELLS = {"quick": 100_000, "full": 500_000}


def writers(folder: Path) -> dict[str, Callable[[int], Path]]:
    """Each writes a file of about so many cells."""
    samples = fetched(folder)

    def plain(cells: int) -> Path:
        (made := Pages(samples["productsales.sas7bdat"])).repeat_data_page(1, cells // 840)
        return made.write(folder / "plain.sas7bdat")

    def compressed(cells: int) -> Path:
        (made := Pages(samples["test2.sas7bdat"])).repeat_compressed_rows(cells // 1000)
        return made.write(folder / "compressed.sas7bdat")

    def table(cells: int) -> pd.DataFrame:
        numbers = pd.DataFrame(np.random.default_rng(0).random((cells // 10, 9))).add_prefix("x")
        return numbers.assign(account=numbers.index.astype(str))

    def transport(cells: int) -> Path:
        pyreadstat.write_xport(table(cells), file := folder / "t.xpt", file_format_version=5)
        return file

    def stata(cells: int, long: list[str]) -> Path:
        table(cells).to_stata(file := folder / "t.dta", version=118, write_index=False, convert_strl=long)
        return file

    return {
        "sas7bdat": plain,
        "sas7bdat, compressed": compressed,
        "SAS transport": transport,
        "Stata": lambda cells: stata(cells, []),
        "Stata with long strings": lambda cells: stata(cells, ["account"]),
    }


def seconds(file: Path) -> float:
    start, reader = time.process_time(), data_sets.Stata() if file.suffix == ".dta" else data_sets.Sas()
    pieces = reader.extract(file, file.name, DialectSettings()).pieces
    assert sum(len(batch) for piece in pieces for batch in piece())
    return time.process_time() - start


def main() -> None:
    cells, rows = CELLS[size := chosen_size(__doc__)], []
    data_sets.CHUNK_CELLS = cells // 5
    with scratch() as folder:
        for name, write in writers(folder).items():
            small, large = seconds(write(cells)), seconds(write(10 * cells))
            rows.append([name, f"{small:.2f}", f"{large:.2f}", f"{large / small:.1f}"])
    heading("CPU seconds to read a file", size)
    print_table(["Format", f"{cells:,} cells", f"{10 * cells:,} cells", "Times as long"], rows)


if __name__ == "__main__":
    main()
