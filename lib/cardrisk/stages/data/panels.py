"""Steps that build the snapshots and the transition panel, and describe the portfolio from them."""

import logging
from typing import Annotated, NewType

from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.config import Config
from cardrisk.panels import portfolio
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.snapshots import snapshot_panel
from cardrisk.results.products import Product
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.data.series import PanelMacro, PublishedMacro, warn_of_old_changes
from cardrisk.stages.data.tradelines import Calendar
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import Setting, derived, watched
from cardrisk.transition.panel import transition_panel

log = logging.getLogger(__name__)

#: The panel's settings, with those that default to something in the data filled in.
DatedPanel = NewType("DatedPanel", PanelSettings)


@derived
def dated_panel(settings: PanelSettings, calendar: Calendar) -> DatedPanel:
    first = settings.first_vintage or months.end(calendar.reported[0]).year
    return DatedPanel(settings.model_copy(update={"first_vintage": first}))


class Snapshots(Product):
    @property
    def rows(self) -> DataFrame:
        return self.table("snapshots")


@step("panels", "Build snapshots")
def snapshots(
    tradelines: Tradelines,
    panel: Annotated[PanelSettings, Setting("panel", without={"censoring"})],
    out: Outputs,
) -> Snapshots:
    rows = snapshot_panel(tradelines.checked(), dated_panel(panel, tradelines), tradelines.reported)
    out.table("snapshots", rows if tradelines.has_lateness else rows.drop("reperforming"))
    return Snapshots()


class Transitions(Product):
    #: The `starts` of the periods that have balances at both ends.
    with_balances: list[int] = []

    @property
    def rows(self) -> DataFrame:
        return self.table("transitions")

    @property
    def starts(self) -> list[int]:
        """The months in which observed transitions start."""
        return sorted(map(months.index, self["default_rates"]["as_of"]))


#: The macro drivers that formulas name, beyond those that every panel has.
FurtherDrivers = NewType("FurtherDrivers", list[str])


@watched
def further_drivers(config: Config) -> FurtherDrivers:
    return FurtherDrivers(config.further_macro_drivers())


@step("panels", "Build transitions")
def transitions(
    snapshots: Snapshots,
    tradelines: Tradelines,
    published: PublishedMacro,
    macro: PanelMacro,
    further: FurtherDrivers,
    settings: PanelSettings,
    out: Outputs,
) -> Transitions:
    warn_of_old_changes(published, tradelines.book_month)
    panel = transition_panel(snapshots.rows, settings, macro, further)
    out.table("transitions", panel.rows)
    out.result("transition_counts", tradelines.blank_filled(panel.transition_counts))
    out.result("default_rates", panel.default_rates)
    out.counts(panel.counts)
    known, period = set(tradelines.months_with_balances), settings.step_months
    if ends := [m for m in tradelines.reported if m % period == 0 and m not in known and m - period in known]:
        log.warning(
            "Utilisation is unknown in %s, so every account that is current then is put in the state current_low. "
            "Supply those files, or list the months under models.transition.exclude.",
            months.spans(ends),
        )
    starts = sorted(map(months.index, panel.default_rates["as_of"]))
    return Transitions(with_balances=[start for start in starts if {start, start + period} <= known])


@step("panels", "Describe the portfolio", name="portfolio")
def describe(
    snapshots: Snapshots, transitions: Transitions, tradelines: Tradelines, panel: PanelSettings, out: Outputs
) -> None:
    book, flows = portfolio.book_sums(snapshots.rows, panel), portfolio.flow_sums(transitions.rows)
    out.result("portfolio_summary", portfolio.portfolio_summary(book))
    out.result("transition_rates", tradelines.blank_filled(portfolio.transition_rates(flows)))
    if "vintage" in flows:
        out.result("originations", tradelines.blank_filled(portfolio.originations(book)))
        out.result("vintage_curves", portfolio.vintage_curves(flows))
