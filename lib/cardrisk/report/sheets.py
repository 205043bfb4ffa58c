"""What each table is called in a workbook, and whether its balances are opening or closing ones."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Sheet:
    tab: str
    title: str
    #: By column, where its name says too little.
    headings: Mapping[str, str] = field(default_factory=dict)
    #: Whether a number that is no count, rate or share is an amount of money.
    in_currency: bool = True


OPENING = {"balance": "opening balance", "balance_share": "share of opening balance"}
CLOSING = {
    "balance": "closing balance",
    "balance_share": "share of closing balance",
    "credit_balances": "closing credit balances, left out",
    "owed": "closing balance, without credit balances",
    "without_balance": "accounts with no closing balance given",
    "last_balance": "last closing balance, if no longer reported",
    **{f"late_{days}": f"closing balance, {days} or more days late" for days in (30, 60, 90)},
}
WRITE_OFFS = {"write_offs": "gross write-offs", "write_offs_year_to_date": "gross write-offs, year to date"}

#: The sheets of a run, by the name of each one's result.
OF_RUN = {
    "book_reconciliation": Sheet("Book", "The book, tied to the file", CLOSING),
    "ageing": Sheet(
        "Ageing", "The book by days past due. An account is current until it is 30 days late", CLOSING
    ),
    "score_balances": Sheet("Score bands", "The book by each account's latest score", CLOSING),
    "write_offs": Sheet("Write-offs", "Gross write-offs by calendar quarter", WRITE_OFFS),
    "vintage_write_offs": Sheet(
        "Write-offs by vintage", "This calendar year's gross write-offs, by year of origination", WRITE_OFFS
    ),
    "quarterly_losses": Sheet(
        "Quarterly losses", "Charge-offs and recoveries of today's accounts, by scenario and quarter", OPENING
    ),
    "scenario_summary": Sheet(
        "Scenarios",
        "Losses of today's accounts by scenario. Loss rates, the nine-quarter one too, are over the opening balance",
        OPENING,
    ),
    "monthly_forecast": Sheet(
        "Monthly forecast", "The book by scenario and month, with new accounts", CLOSING
    ),
    "capital_plan": Sheet(
        "Capital plan",
        "Balances, the allowance and the provision by quarter, with new accounts",
        {"allowance": "closing allowance"},
    ),
    "capital_plan_summary": Sheet(
        "Capital plan totals",
        "The plan's first nine quarters. The loss rate is over the average balance",
        {"average_balance": "mean of opening and closing balances"},
    ),
    "vintage_losses": Sheet("Vintage losses", "Cumulative charge-offs by year of opening and months on book"),
    "loss_distribution": Sheet("Tail", "Simulated losses and default rates"),
    "allowance": Sheet(
        "Allowance",
        "CECL allowance. The adjusted one is booked: modelled, plus overlays, less expected recoveries",
        CLOSING,
    ),
    "segment_allowance": Sheet(
        "Booked allowance by segment",
        "CECL allowance by segment. The weighted, adjusted one is booked",
        CLOSING,
    ),
    "allowance_segments": Sheet(
        "Allowance by segment", "Modelled CECL allowance by status and score band", CLOSING
    ),
    "sensitivities": Sheet(
        "Sensitivities",
        "The modelled allowance and the loss rates, with one assumption changed at a time",
        {"title": "assumption, in words"},
    ),
    "allowance_overlays": Sheet("Overlays", "Management's overlays", CLOSING),
    "ifrs9": Sheet(
        "IFRS 9",
        "Modelled expected credit loss by each scenario's own stages, and weighted by the booked ones",
        CLOSING,
    ),
    "ifrs9_totals": Sheet(
        "IFRS 9 totals", "Expected credit loss by scenario: modelled, overlays and adjusted", CLOSING
    ),
    "segment_ifrs9": Sheet(
        "IFRS 9 by segment", "Modelled expected credit loss by stage and segment", CLOSING
    ),
    "segment_ifrs9_totals": Sheet(
        "IFRS 9 totals by segment",
        "Expected credit loss by segment: modelled, overlays and adjusted",
        CLOSING,
    ),
    "capital": Sheet("Capital", "Basel IRB capital by pool", CLOSING),
    "segment_capital": Sheet("Capital by segment", "Basel IRB capital by segment", CLOSING),
    "roll_rates": Sheet("Roll rates", "Moves between buckets of days past due, from each date", OPENING),
}
#: Those of a comparison.
OF_COMPARISON = {
    "allowance_roll_forward": Sheet("Roll-forward", "The CECL allowance, from opening to closing"),
    "segment_allowance_roll_forward": Sheet(
        "Roll-forward by segment", "The CECL allowance by segment, from opening to closing"
    ),
    "allowance_walk": Sheet("Walk", "Why the CECL allowance moved"),
    "segment_allowance_walk": Sheet("Walk by segment", "Why the CECL allowance moved, by segment"),
    "ifrs9_roll_forward": Sheet("IFRS 9 roll-forward", "Expected credit loss, from opening to closing"),
    "segment_ifrs9_roll_forward": Sheet(
        "IFRS 9 roll-forward by segment", "Expected credit loss by segment, from opening to closing"
    ),
    "ifrs9_walk": Sheet("IFRS 9 walk", "Why the expected credit loss moved"),
    "segment_ifrs9_walk": Sheet("IFRS 9 walk by segment", "Why the expected credit loss moved, by segment"),
    "ifrs9_moves": Sheet("IFRS 9 moves", "Moves between stages", CLOSING),
    "forecast_variance_summary": Sheet(
        "Variance",
        "The old forecast against actual. Flows are those of all months, and stocks are closing ones",
    ),
    "forecast_variance": Sheet(
        "Variance by month", "The old forecast against actual. Stocks are closing ones"
    ),
    "provision_variance": Sheet(
        "Provision variance", "The planned closing allowance and provision, and the booked"
    ),
    "figure_changes": Sheet("Figures", "Headline figures, old beside new"),
    "coefficient_changes": Sheet("Coefficients", "Coefficients, old beside new", in_currency=False),
    "setting_changes": Sheet("Settings", "The settings that changed"),
}
SHEETS = {
    "figures": Sheet("Summary", "Headline figures"),
    **OF_RUN,
    **OF_COMPARISON,
    "notes": Sheet("Notes", "Warnings, and then assumptions"),
}
