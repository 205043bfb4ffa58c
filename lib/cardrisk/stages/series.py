"""Steps that read the small inputs: macro series and recoveries. They need no Spark, so they go first."""

import logging
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from cardrisk import months
from cardrisk.ingest.macro.read import macro_files, read_macro
from cardrisk.ingest.recoveries.read import read_recoveries, recovery_files
from cardrisk.macro import Macro
from cardrisk.stages.ingest import all_months, book_month
from cardrisk.stages.workspace import MACRO, Outputs, Skipped, Step, Workspace

log = logging.getLogger(__name__)

#: A list of changes that ends more months than this before the book may be an old download.
LONG_UNCHANGED = 12


def signatures(files: list[Path]) -> list[tuple[str, str]]:
    """Small files are compared by content."""
    return [(file.name, sha256(file.read_bytes()).hexdigest()) for file in files]


def macro(work: Workspace, out: Outputs) -> None:
    if not work.config.macro:
        raise Skipped("The config names no macro series.")
    out.result("macro", read_macro(work.config.macro).tidy())


def published_macro(work: Workspace) -> Macro:
    """The series as far as their files go, for steps that run without tradelines."""
    return Macro.from_tidy(work.results["macro"]) if "macro" in work.results else Macro({})


def stored_macro(work: Workspace) -> Macro:
    """With a series that lists only its changes carried to the last month of the tradelines."""
    found = replace(published_macro(work), excluded=tuple(period.bounds for period in work.excluded(MACRO)))
    return found.carried_to(all_months(work)[-1]) if found.open_ended else found


def warn_of_old_changes(work: Workspace) -> None:
    found = published_macro(work)
    ends = {name: found.series[name][region].last_valid_index() for name, region in sorted(found.open_ended)}
    for name, last in ends.items():
        if (carried := book_month(work) - last) > LONG_UNCHANGED:
            log.warning(
                "macro.%s lists no change in the %d months after %s, so its last value holds to the book's month. "
                "Check that the file is up to date.",
                *(name, carried, months.label(last)),
            )


def recoveries(work: Workspace, out: Outputs) -> None:
    if work.config.recoveries is None:
        raise Skipped("The config names no file of recoveries.")
    flows = read_recoveries(work.config.recoveries)
    if as_of := work.config.book.as_of:
        flows = flows[flows["quarter_end"].map(months.index) <= months.index(as_of)]
        if flows.empty:
            raise Skipped(f"No quarter of the recovery data ends by book.as_of, {as_of}.")
    out.result("recoveries", flows)


def _macro_inputs(work: Workspace) -> Any:
    return work.config.macro, signatures(macro_files(work.config.macro))


def _recovery_inputs(work: Workspace) -> Any:
    settings = work.config.recoveries
    return settings and (settings, signatures(recovery_files(settings)), work.config.book.as_of)


STEPS = (
    Step("macro", "ingest", "Read macro series", (), _macro_inputs, macro),
    Step("recoveries", "ingest", "Read recoveries", (), _recovery_inputs, recoveries),
)
