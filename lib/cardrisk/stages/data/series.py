"""Steps that read the small inputs: macro series and recoveries. They need no Spark, so they go first."""

import logging
from dataclasses import replace
from typing import Annotated, NewType

import pandas as pd

from cardrisk import months
from cardrisk.ingest.macro.read import macro_files, read_macro
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.ingest.recoveries.read import read_recoveries, recovery_files
from cardrisk.ingest.recoveries.settings import RecoverySettings
from cardrisk.macro import Macro
from cardrisk.results.products import Product
from cardrisk.stages.data.tradelines import AsOf, Calendar
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import SERIES_EXCLUSIONS, Exclusions, From, Setting, Skipped, derived, kept

log = logging.getLogger(__name__)

#: A list of changes that ends more months than this before the book may be an old download.
LONG_UNCHANGED = 12
#: The key of the months that are left out of the macro history.
MACRO = "macro"
#: The step, and its result, that stands in for a file of recoveries.
FROM_TRADELINES = "tradeline_recoveries"
#: Its further result where large accounts are capped.
CAPPED_FLOWS = "tradeline_recoveries_capped"

Series = Annotated[dict[str, SeriesSettings], Setting("macro")]
#: The series as far as their files go, for steps that run without tradelines.
PublishedMacro = NewType("PublishedMacro", Macro)
#: With a series that lists only its changes carried to the last month of the tradelines.
PanelMacro = NewType("PanelMacro", Macro)
SeriesExclusions = Annotated[Exclusions, From(SERIES_EXCLUSIONS)]


class Flows(Product):
    """Each issuer's charge-offs and recoveries by quarter, from a file or from the tradelines."""

    @property
    def quarters(self) -> pd.DataFrame:
        """Those to estimate a rate from."""
        return self[next((name for name in (CAPPED_FLOWS, FROM_TRADELINES) if name in self), "recoveries")]


@step("ingest", "Read macro series")
def macro(
    series: Annotated[dict[str, SeriesSettings], Setting("macro", files=macro_files)], out: Outputs
) -> None:
    if not series:
        raise Skipped("No macro series was given.")
    out.result("macro", read_macro(series).tidy())


@kept
def published_macro(read: Annotated[Product, From("macro")] | None) -> PublishedMacro:
    return PublishedMacro(Macro({}) if read is None else Macro.from_tidy(read["macro"]))


@derived
def panel_macro(published: PublishedMacro, calendar: Calendar) -> PanelMacro:
    return PanelMacro(published.carried_to(calendar.all_months[-1]) if published.open_ended else published)


@derived
def macro_history(carried: PanelMacro, left_out: SeriesExclusions) -> Macro:
    """With the months that nothing may be learnt from."""
    return replace(carried, excluded=tuple(period.bounds for period in left_out.periods.get(MACRO, [])))


def warn_of_old_changes(found: Macro, book_month: int) -> None:
    ends = {name: found.series[name][region].last_valid_index() for name, region in sorted(found.open_ended)}
    for name, last in ends.items():
        if (carried := book_month - last) > LONG_UNCHANGED:
            log.warning(
                "macro.%s lists no change in the %d months after %s, so its last value holds to the book's month. "
                "Check that the file is up to date.",
                name,
                carried,
                months.label(last),
            )


@step("ingest", "Read recoveries")
def recoveries(
    settings: Annotated[RecoverySettings, Setting("recoveries", files=recovery_files, needed=True)] | None,
    as_of: AsOf,
    out: Outputs,
) -> None:
    if settings is None:
        raise Skipped("No file of recoveries was given.")
    flows = read_recoveries(settings)
    if as_of:
        flows = flows[flows["quarter_end"].map(months.index) <= months.index(as_of)]
        if flows.empty:
            raise Skipped(f"No quarter of the recovery data ends by book.as_of, {as_of}.")
    out.result("recoveries", flows)
