"""The step that gives each account on the book its share of the booked allowance."""

from typing import Annotated

from cardrisk.allowance import accounts
from cardrisk.allowance.basis import Basis
from cardrisk.allowance.fit import Repayments
from cardrisk.allowance.overlays import overlay_shares
from cardrisk.results.products import Product
from cardrisk.stages.data.accounts import BookAccounts
from cardrisk.stages.forecast.allowance import BookedAllowance
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import From


@step("stress", "Give each account its allowance")
def account_allowance(
    booked: BookedAllowance,
    book: BookAccounts,
    basis: Basis,
    repaid: Repayments,
    checked: Annotated[Product, From("overlays")],
    out: Outputs,
) -> None:
    overlay = overlay_shares(book.rows, basis.settings.overlays, checked.get("allowance_overlays"))
    out.table(
        "account_allowance", accounts.account_allowance(book.rows, basis, repaid, overlay, booked.cells)
    )
