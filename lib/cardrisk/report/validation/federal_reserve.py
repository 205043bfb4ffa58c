"""The part of the section on challengers that is about the Federal Reserve's proposed model."""

from collections.abc import Iterator

from cardrisk.report.blocks import Block, Text, in_scenarios, missing, table
from cardrisk.results import Results
from cardrisk.words import percent, whole

MEASURES = {
    "nine_quarter_loss_rate": "Nine-quarter loss",
    "allowance_rate": "Four-quarter allowance rate",
}
HEADINGS = {
    "figure": "Measure",
    "value": "As printed",
    "low": "Band, low",
    "high": "Band, high",
    "capped": "Limit capped",
}


def federal_reserve(results: Results) -> Iterator[Block]:
    if "federal_reserve_rates" not in results:
        yield missing("The Federal Reserve's model was not run", results.skipped("federal_reserve"))
        return
    rates = results["federal_reserve_rates"]
    nine = rates[rates["measure"] == "nine_quarter_loss_rate"].set_index("scenario")
    yield Text(
        (
            "The Federal Reserve has proposed its own model for bank cards. On today's book it gives a "
            f"nine-quarter loss of {in_scenarios(nine['value'], percent)}. It is only a proposal, and this is no "
            "replica of the Board's results, because the printed coefficients are rounded and some inputs are "
            "assumed."
        ),
        "lead",
    )
    yield table(
        "The Federal Reserve's proposed model",
        rates.assign(figure=rates["measure"].map(MEASURES))[["scenario", *HEADINGS]],
        dict.fromkeys(HEADINGS, percent),
        (
            "Each rate is a share of today's balance, and leaves out new accounts. Many sets of coefficients "
            "would round to the printed ones. The band holds 95% of their results, and covers no other kind of "
            "error. With the printed coefficients, exposure falls too fast as the limit rises, so the last column "
            "holds the limit at $5,000 in the equations for exposure. That repair is not the Board's. The Board's "
            "allowance is the losses of the next four quarters, and is not a CECL allowance. A scenario that ends "
            "within 13 quarters is held at its last values. In every scenario 90% of the exposure at default is "
            "lost, which is the Board's figure for a severe recession."
        ),
        HEADINGS,
    )
    yield table(
        "Inputs assumed for the Federal Reserve's model",
        results["federal_reserve_assumptions"].drop(columns="input"),
        {"accounts": whole, "balance": whole},
        "Each row gives the accounts that the assumption was made for. The coefficients are the work of the Board of "
        "Governors of the Federal Reserve System.",
    )
