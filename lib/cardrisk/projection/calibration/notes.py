"""What a reader is told of a calibration."""

import logging

from cardrisk import months
from cardrisk.errors import some_of
from cardrisk.macro import Macro
from cardrisk.projection.calibration.fit import Calibrated
from cardrisk.projection.calibration.response import YEAR, latest_year

log = logging.getLogger(__name__)

#: A book cannot tell its response to a rise in unemployment if the standard error is over this. The industry's
#: response is about 0.25, and lenders differ by a quarter of that.
UNCLEAR = 0.06


def note_level(found: Calibrated, origin: int) -> None:
    ends = found.history["period_end"].map(months.index).to_numpy()
    ends = ends[latest_year(ends)]
    is_stale = ends[0] <= origin - 2 * YEAR
    log.log(
        logging.WARNING if is_stale else logging.INFO,
        "The forecast starts from the level of defaults in the periods that end in %s. Their odds of default are "
        "%.2f times those of the whole history, after allowing for the mix of accounts and the economy.%s",
        months.spans(ends),
        found.calibration.level,
        " The months since are left out, so check that today's level is like that one." * bool(is_stale),
    )


def note_response(found: Calibrated, chosen: bool) -> None:
    """`chosen` says that the user turned the anchor off."""
    assert found.response is not None and found.multiples is not None
    rise, multiples = found.response.iloc[-1], found.multiples().set_index("response")["multiple"]
    if found.anchor:
        log.info(
            "The response to rising unemployment is %.0f%% borrowed from %s, and the rest is the book's own. "
            "A standard recession multiplies the loss rate by %.1f.",
            100 * rise["weight_on_anchor"],
            found.anchor.source,
            multiples["used"],
        )
    elif rise["own_std_err"] > UNCLEAR:
        log.warning(
            "The data cannot tell how losses respond to unemployment: a rise of one point moves them by %+.0f%%, "
            "give or take %.0f. %s",
            100 * rise["used"],
            200 * rise["own_std_err"],
            "Do not rely on stressed losses while stress.anchor is none."
            if chosen
            else "Set stress.anchor to a long loss rate of your own market, or to industry for the US one.",
        )


def warn_of_other_series(found: Calibrated, macro: Macro) -> None:
    """`macro` has the series that the transition model reads."""
    response = found.calibration.response
    if (
        response
        and response.weight_on_anchor > 0.5
        and (others := sorted({*macro.series} - {response.series}))
    ):
        log.warning(
            "The response to unemployment that is borrowed from the anchor already covers a whole recession, and "
            "the formula's terms in %s add to it. A scenario that moves both may count the recession twice, so "
            "compare a run without those terms.",
            some_of(others),
        )
