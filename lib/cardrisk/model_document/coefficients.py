"""The fitted models, in words and with the digits that it takes to recompute a PD."""

import math
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from cardrisk.errors import some_of
from cardrisk.estimation.design import INTERCEPT
from cardrisk.estimation.logit.model import LogitFit
from cardrisk.lgd.model import LgdModel
from cardrisk.model_document.documented import Documented
from cardrisk.model_document.parts import Blank, Part, bullets, heading, in_words, listing
from cardrisk.panels.states import DEFAULT, STATES
from cardrisk.report.blocks import Table, Text, missing
from cardrisk.stages.wiring import Call
from cardrisk.tidy import MISSING
from cardrisk.words import capitalised, name, term_name

#: A sentence names at most this many levels of a driver.
MOST_LEVELS = 12
PRIOR, RARE = "†", "‡"
#: An outcome is too rare for any of its coefficients to mean much if this share of them needs a prior.
RARE_SHARE = 0.25


def coefficient(value: float, term: str) -> str:
    """A level counts once, but a number may be large, so its coefficient keeps six digits however small it is."""
    is_flag = term == INTERCEPT or (term.endswith("]") and ":" not in term)
    decimals = 5 if is_flag or not value else max(5, 5 - math.floor(math.log10(abs(value))))
    return f"{value:z.{decimals}f}" if decimals <= 10 else f"{value:.5e}"


def titled(names: list[str]) -> list[str]:
    return [capitalised(name(each)) for each in names]


def coefficients(run: Documented) -> Iterator[Part]:
    model = run.model
    yield heading("What drives default")
    if state := next((state for state, fit in model.fits.items() if DEFAULT in fit.outcomes[1:]), None):
        yield Text(
            f"For an account that starts as {name(state)}, each driver multiplies the odds of default as follows, "
            f"with the others held still. The odds are against ending as {name(model.fits[state].outcomes[0])}, "
            "so a driver that only makes that ending rare has a large multiplier too. "
            "A multiplier marked n.s. is not significant: its coefficient is within two standard errors of zero."
            " Where a driver is in several terms, their multipliers apply together."
            " The appendices have every coefficient."
        )
        yield from bullets(_in_words(model.fits[state]))
    yield from run.shared("The transition model", "Odds ratios for default")
    if not run.is_paper:
        yield heading("The response to unemployment and today's level")
        if reason := run.results.skipped("calibration"):
            yield missing("The forecast was not calibrated", reason)
        yield from run.shared("Response to unemployment", "in figures", "over time", text=True)
    yield heading("Loss given default and recoveries")
    for block in run.shared(
        "Recoveries and loss given default", "Loss given default", "Cures", "Coefficients", text=True
    ):
        yield _with_intercept(block, run) if isinstance(block, Table) and "Cures" in block.title else block
    if "recovery_fit" in run.results and run.config.recoveries:
        yield Text(
            "The recovery data is a file of issuers' quarterly totals, which is given beside the tradelines."
        )
        yield Blank("where the recovery data comes from, and why its issuers stand for this book")
    yield heading("Exposure at default")
    if "exposure_routes" in run.results:
        yield Text(
            "Exposure at default (EAD) is used for capital. Each group of accounts takes one measure of it:"
        )
    yield from run.shared("Exposure at default", "in use for each group")


def _with_intercept(table: Table, run: Documented) -> Table:
    cures = Call(run.work).get(LgdModel).cures
    if not (cures and 0 < cures.share < 1):
        return table
    intercept = ["Intercept", f"{math.log(cures.share / (1 - cures.share)):.4f}", "", ""]
    return replace(table, rows=[intercept, *table.rows])


def in_full(run: Documented) -> Iterator[Part]:
    model = run.model
    yield Text(
        "There is one table for each starting state, with a column for each outcome but the base. A term that "
        "names a level is 1 at that level, and otherwise 0. A driver's base level adds nothing. Any other "
        "term is multiplied by the driver's value."
    )
    yield from (_of_state(state, fit) for state, fit in model.fits.items())
    if model.lateness:
        rows = [
            (capitalised(name(state)), str(days), *(f"{factor:.5f}" for factor in factors))
            for state, buckets in model.lateness.items()
            for days, factors in sorted(buckets.items())
        ]
        caption = "Each multiplies the odds of its outcome. A bucket runs up to the next multiple of 30 days."
        header = ["Starting state", "Days past due, from", *titled(list(STATES))]
        yield listing("Lateness factors", header, rows, caption, range(1, len(header)))
    if model.high_shares:
        rows = [(capitalised(name(state)), f"{high:.5f}") for state, high in model.high_shares.items()]
        yield listing(
            "The share of the outcome current that is current high", ("From", "Share"), rows, "", [1]
        )


def _in_words(fit: LogitFit) -> Iterator[str]:
    rows = fit.tidy().query("outcome == @DEFAULT and term != @INTERCEPT").set_index("term")
    for driver, (base, *others) in fit.design.levels.items():
        terms = {level: _term(driver, level, list(rows.index)) for level in others}
        if found := [f"{_multiplier(rows.loc[term])} for {level}" for level, term in terms.items() if term]:
            listed = in_words(found) if len(found) <= MOST_LEVELS else some_of(found, MOST_LEVELS)
            yield f"{capitalised(name(driver))}: against {base}, the odds are multiplied by {listed}."
        rows = rows.drop(index=list(filter(None, terms.values())))
    for term, row in rows.iterrows():
        is_flag = term in ("reperforming", "fourth_quarter") or (term.endswith("]") and ":" not in term)
        when = "where it holds, it multiplies" if is_flag else "one unit more multiplies"
        yield f"{capitalised(term_name(term))}: {when} the odds by {_multiplier(row)}."


def _term(driver: str, level: str, terms: list[str]) -> str | None:
    """The term of a level alone, however the formula spells it."""
    spellings = (f"{own}[{mark}{level}]" for own in (driver, f"C({driver})") for mark in ("T.", ""))
    return next((term for term in spellings if term in terms), None)


def _multiplier(row: pd.Series) -> str:
    if row["penalised"]:
        return f"{row['odds_ratio']:.3g} (set by a weak prior)"
    text = f"{row['odds_ratio']:#.3g}".rstrip(".") if abs(row["coef"]) >= 0.01 else f"{row['odds_ratio']:.6g}"
    return f"{text} (n.s.)" if abs(row["t_value"]) < 2 else text


def _of_state(state: str, fit: LogitFit) -> Table:
    design, outcomes, found = fit.design, fit.outcomes[1:], fit.tidy().set_index(["term", "outcome"])
    with_errors = DEFAULT in outcomes and fit.covariance is not None
    # Each base level stands before the first of its driver's terms.
    bases = {
        _term(driver, levels[1], design.terms): f"{capitalised(name(driver))}: {levels[0]} (base)"
        for driver, levels in design.levels.items()
        if len(levels) > 1 and not _term(driver, levels[0], design.terms)
    }
    zeros, rows = ["0"] * len(outcomes) + [""] * with_errors, []
    for term in design.terms:
        rows += [[bases[term], *zeros]] if term in bases else []
        if term not in fit.terms:
            rows.append([f"{capitalised(term_name(term))} (left out: {fit.dropped[term]})", *zeros])
            continue
        own = found.loc[term]
        marks = {to: PRIOR if own["penalised"][to] else RARE * (to in _rare(fit)) for to in outcomes}
        cells = [mark + coefficient(own["coef"][to], term) for to, mark in marks.items()]
        error = own["std_err"].get(DEFAULT, math.nan)
        shown = "" if math.isnan(error) or own["penalised"][DEFAULT] else f"{error:#.3g}"
        rows.append([capitalised(term_name(term)), *cells, *[shown] * with_errors])
    header = [f"Term, from {name(state)}", *titled(outcomes), *["Std. error, default"] * with_errors]
    return listing(
        f"Coefficients from {name(state)}", header, rows, " ".join(_notes(fit)), range(1, len(header))
    )


def _rare(fit: LogitFit) -> list[str]:
    held = [outcome for outcome, _ in fit.penalised]
    return [outcome for outcome in fit.outcomes if held.count(outcome) >= RARE_SHARE * len(fit.terms)]


def _stand_ins(driver: str, fit: LogitFit) -> Iterator[str]:
    stand_ins, known = fit.design.stand_ins.get(driver, {}), set(fit.design.levels[driver]) - {MISSING}
    for fitted in dict.fromkeys(stand_ins.values()):
        others = [level for level, own in stand_ins.items() if own == fitted]
        if driver == "vintage" and fitted == max(known, default=None):
            later = [level for level in others if level != MISSING and level > fitted]
            others = [level for level in others if level not in later] + ["any later one"] * bool(later)
        listed = some_of(("an unknown one" if level == MISSING else level for level in others), 3)
        yield f"{capitalised(name(driver))} {fitted} also stands for {listed}."


def _notes(fit: LogitFit) -> Iterator[str]:
    yield f"Fitted on {fit.rows:,} transitions. The base outcome is {name(fit.outcomes[0])}."
    if fit.covariance is not None:
        yield f"Standard errors: {fit.errors}."
    if fit.impossible:
        yield f"These outcomes never occurred, and have a probability of zero: {in_words(map(name, fit.impossible))}."
    if fit.penalised:
        yield f"A coefficient marked {PRIOR} would be infinite on this data, and is held by a weak prior."
    if rare := _rare(fit):
        yield (
            f"So few accounts ended as {in_words(map(name, rare))} that the coefficients marked {RARE} mean little "
            "too, however large. Do not read them as effects, or extrapolate them."
        )
    for driver, levels in fit.design.levels.items():
        if len(levels) == 1:
            yield f"{capitalised(name(driver))} has one level here, and adds nothing."
        else:
            yield from _stand_ins(driver, fit)
    for driver in fit.design.incomplete:
        yield f"Where {name(driver)} is missing, its other terms are zero."
