"""Steps that write the disclosures which are read from the ledger alone."""

from cardrisk.allowance import disclosures
from cardrisk.stages.data.accounts import BookAccounts, ChargeOffs, DefaultHistories, Standings
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import Skipped


@step("panels", "Age the book")
def ageing(accounts: BookAccounts, standings: Standings, out: Outputs) -> None:
    rows, month = accounts.rows, standings.tradelines.book_month
    if "balance" not in rows.columns:
        raise Skipped("The ageing of balances needs the column balance, which the data does not have.")
    if standings.tradelines.has_lateness:
        out.result("ageing", disclosures.ageing(rows, month))
    if "score" in rows.columns:
        out.result("score_balances", disclosures.score_balances(rows, month, standings.panel))


@step("fit", "Sum the write-offs")
def write_offs(booked: ChargeOffs, standings: Standings, defaulters: DefaultHistories, out: Outputs) -> None:
    if not standings.shows_charge_offs():
        raise Skipped("The data flags defaults but shows no charge-off, so write-offs are unknown.")
    reported, rows = standings.tradelines.reported, defaulters.rows
    out.result("write_offs", disclosures.write_offs(booked["book_charge_offs"], reported))
    if "opened_on" in rows.columns:
        out.result("vintage_write_offs", disclosures.vintage_write_offs(rows, reported[-1]))
