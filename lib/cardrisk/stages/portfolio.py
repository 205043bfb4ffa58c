"""The step that describes the portfolio."""

from cardrisk.panels import portfolio
from cardrisk.stages.quality import blank_filled
from cardrisk.stages.workspace import Outputs, Step, Workspace


def describe(work: Workspace, out: Outputs) -> None:
    book = portfolio.book_sums(work.tables.read("snapshots"), work.config.panel)
    flows = portfolio.flow_sums(work.tables.read("transitions"))
    out.result("portfolio_summary", portfolio.portfolio_summary(book))
    out.result("transition_rates", blank_filled(work, portfolio.transition_rates(flows)))
    if "vintage" in flows:
        out.result("originations", blank_filled(work, portfolio.originations(book)))
        out.result("vintage_curves", portfolio.vintage_curves(flows))


STEPS = (Step("portfolio", "panels", "Describe the portfolio", ("transitions",), lambda w: None, describe),)
