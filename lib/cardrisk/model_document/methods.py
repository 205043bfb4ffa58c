"""How the figures are computed, under this run's settings."""

from collections.abc import Iterator

from cardrisk.exposure.fit import WORST_SHARE
from cardrisk.lgd.recovery.model import CHANGE, LEVEL, SPECIFICATIONS
from cardrisk.model_document.documented import Documented
from cardrisk.model_document.parts import Blank, Equation, Part, bullets, count, heading, in_words, share
from cardrisk.panels.states import CURRENT
from cardrisk.projection.calibration.model import LATE_SHARE
from cardrisk.projection.calibration.recession import RISE
from cardrisk.report.blocks import Text, missing
from cardrisk.scenarios.shocks import CLIMB_MONTHS, HALF_LIFE_MONTHS
from cardrisk.words import name, percent

#: The terms of the recovery model, each in symbols and in words.
RECOVERY_TERMS = {
    LEVEL: (" + ψ u_{q - 1}", "national unemployment u"),
    CHANGE: (" + δ (u_{q - 1} - u_{q - 2})", "the quarterly change in national unemployment u"),
}


def methods(run: Documented) -> Iterator[Part]:
    yield Text(
        "The expected loss on an account is the probability that it defaults, times what it then owes, times the "
        "share of that which is lost. Each of the three has a model. The projection applies them period by period, "
        "and the allowance is read from the projection."
    )
    for title, step, method in (
        ("Probability of default", "transition", _transitions),
        ("Calibration", "" if run.is_paper else "calibration", _calibration),
        ("Loss given default", "lgd", _lgd),
        ("Balances and projected losses", "losses", _projection),
        ("The distribution of losses", "path_monte_carlo", _paths),
        ("The allowance", "allowance", _allowance),
        ("IFRS 9", "ifrs9" if run.config.ifrs9 else "", _ifrs9),
        ("Exposure at default and capital", "capital", _capital),
        ("The balance-ratio model", "" if run.is_paper else "balance_ratio", _balance_ratios),
        ("The survival model", "hazard", _survival),
    ):
        if step:
            yield heading(title)
            reason = run.results.skipped(step)
            yield from [missing("This run has none", reason)] if reason else method(run)
    yield heading("Why this design")
    yield from bullets(_reasons(run))
    yield Blank("why the bank chose this design for this book, and the designs that it rejected")


def _reasons(run: Documented) -> Iterator[str]:
    yield (
        "A model of moves between states follows accounts as they fall behind, cure or close. So it sees the mix of "
        "today's book, which a model of the book's total loss rate cannot."
    )
    yield "A logit can be fitted exactly on every row, and a validator can recompute it by hand."
    if not run.is_paper:
        yield "Credit lines are projected, and not ratios of balances, because ratios compound and can drift."
    yield "The allowance is read from the projection, so that it and the stressed losses share one set of PDs."


def _transitions(run: Documented) -> Iterator[Part]:
    model, factor = run.model, "f_{k} " * bool(run.model.lateness)
    source = "It was taken from the registry, and was fitted" if run.config.registry.use else "It is fitted"
    rows = sum(fit.rows for fit in model.fits.values())
    yield Text(
        f"The transition model follows Banerjee and Canals-Cerdá (2012). {source} by maximum likelihood, on "
        f"{rows:,} transitions. For each starting state, a multinomial logit gives the probability p of being in "
        f"state k after {run.period}:"
    )
    yield Equation(
        rf"p_{{k}} = \frac{{{factor}exp(x · β_{{k}})}}{{\sum{{j}}{{{factor.replace('k', 'j')}exp(x · β_{{j}})}}}}"
    )
    yield Text(
        "Here x holds the account's drivers, and β the coefficients of an outcome. Those of the base outcome are "
        "zero. The PD is the probability of the outcome default."
        + " The lateness factor f tells apart the buckets of days past due within a state, and is 1 where none is "
        "listed."
        * bool(factor)
        + " The two current states are fitted as one, and split by their observed shares."
        * (CURRENT in model.fits)
    )


def _calibration(run: Documented) -> Iterator[Part]:
    assert run.calibration
    held, response = run.calibration.held, run.calibration.response
    if held:
        yield Text(
            "Age, vintage, season and the economy are hard to tell apart in one lender's history, so their "
            "coefficients are unsafe to extrapolate. The projection therefore holds these drivers at one value each: "
            + in_words(f"{name(key)} at {held_value(value)}" for key, value in held.items())
            + "."
        )
    yield Text(
        "A second logit, with the first one's odds as an offset, adds effects to the log odds of each outcome:"
    )
    economy = " + a_{k} (u - u_{0}) + b_{k} (v - v_{0})" if response else ""
    yield Equation(f"z_{{k}} = ln(held odds_{{k}}) + c_{{k}} + m_{{k}} + t_{{k}}{economy}")
    yield Text(
        "The calibrated probability of an outcome is its exp(z) over the sum for all outcomes. The effect c is that "
        "of the account's lateness, utilisation, age, vintage and product, and m that of the calendar month. The "
        "effect t carries forward the gap between actual and expected defaults in the last year."
        + (
            " The level of unemployment is u, and its rise over a year is v. Each is measured from its past mean."
            if response
            else " The projection has no calibrated response to unemployment."
        )
    )
    if run.anchor:
        yield Text(
            "A short or calm history says little about a recession. So the slopes a and b are partly borrowed from "
            f"an anchor, the loss rate of {run.anchor}. Its response is this regression on quarterly unemployment:"
        )
        yield Equation("ln(loss rate_{q}) = constant + g u_{q - 2} + h (u_{q - 1} - u_{q - 5})")
        yield Text("The book's own response and the anchor's are weighed by their precision:")
        yield Equation(
            r"used = w · anchor + (1 - w) · own,     w = \frac{variance_{own}}{variance_{own} + variance_{anchor}}"
        )
    if response:
        yield Text(
            "The response is one of charge-offs, and one scale turns it into a shift in log odds. The scale is the one "
            "at which a standard recession raises this book's projected losses by the multiple that "
            f"{'the anchor' if run.anchor else 'a reference response'} gives. In that recession unemployment rises by "
            f"{RISE:g} points in a straight line over {count(CLIMB_MONTHS)}, and the rise then fades with a half-life "
            f"of {count(HALF_LIFE_MONTHS)}."
        )
        shifts = run.results["macro_response"]["log_odds_per_point"]
        yield Text(
            f"The shift is {shifts.iloc[0]:z.4f} for a point of u, and {shifts.iloc[1]:z.4f} for a point of v. The "
            f"outcomes delinquent and default take all of it from a current state, and {LATE_SHARE:g} times it from "
            "delinquent. Those are prior means: each outcome's slopes a and b then move toward its own history, while "
            "their mean, weighted by what each adds to losses, stays at the shift. The appendix has the slopes in use."
        )


def held_value(value: str | float) -> str:
    return f"'{value}'" if isinstance(value, str) else f"{value:z.6g}"


def _lgd(run: Documented) -> Iterator[Part]:
    yield Text(
        "Some defaults cure, and part of what is charged off is recovered. Loss given default allows for both:"
    )
    yield Equation("LGD = s (1 - r)")
    yield Text(
        "The charge-off share s is the amount charged off per unit that defaults, within "
        f"{count(run.config.models.lgd.follow_up_months)}. The recovery rate r is recoveries over charge-offs. "
        "LGD is not discounted, and holds no collection costs."
        + " The projection gives each product its own charge-off share."
        * bool(run.calibration and run.calibration.relative_shares)
    )
    fits = run.results["recovery_fit"].query("in_use") if "recovery_fit" in run.results else None
    if fits is not None and (terms := SPECIFICATIONS.get(fits["specification"].iloc[0])):
        macro = [RECOVERY_TERMS[term] for term in terms if term in RECOVERY_TERMS]
        drivers = in_words(["its own last value", *(words for _, words in macro)])
        yield Text(f"The rate of issuer i in quarter q is regressed on {drivers}:")
        yield Equation("r_{i,q} = κ_{i} + φ r_{i,q - 1}" + "".join(symbols for symbols, _ in macro))


def _projection(run: Documented) -> Iterator[Part]:
    stress = run.config.stress
    yield Text(
        "The book is reduced to cells of like accounts. In each period the probabilities above move them between "
        "states, and their utilisation, lateness and scores move as those of such accounts have in the past."
    )
    if run.is_paper:
        yield Text(
            "This run uses the paper's method, so the coefficients are projected as they were fitted, with no "
            "calibration and no anchor. The balance B that makes each transition is multiplied by a balance ratio. "
            "The ratio is a regression in logs, with a scale λ that makes its total equal the actual one:"
        )
        yield Equation("B_{k} = B · p_{k} · λ_{k} exp(x · θ_{k})")
    else:
        yield Text(
            "It is credit lines L that move, with odds of their own, since large lines default at another rate "
            "than small ones. Each cell owes the share of its lines that such accounts have owed, so balances "
            "cannot drift away from the limits:"
        )
        yield Equation("L_{k} = L · p_{k},     balance = L · utilisation,     gross loss = L_{default} · e")
        yield Text("Here e is what the cell's past defaulters owed at default, per unit of line.")
    book = (
        "The book runs off, with no new accounts."
        if stress.book == "run_off"
        else "Accounts that leave are replaced, so that the total balance stays as it is."
    )
    yield Text(
        "A default is charged off over the months that follow, as past ones were. Accounts that have already "
        f"defaulted follow curves of their own, by lateness or by the time since their cure. {book} "
        f"Over the horizon of {count(stress.horizon_months)}:"
    )
    yield Equation(r"net charge-off rate = \frac{charge-offs - recoveries}{balance today}")


def _paths(run: Documented) -> Iterator[Part]:
    settings = run.config.stress.paths
    how = (
        "A vector autoregression of the macro series predicts each quarter from the earlier ones, and one of its past "
        "errors is added at random."
        if settings.method == "var"
        else "Runs of past quarterly changes are drawn at random, and laid end to end from today's level."
    )
    yield Text(
        f"A scenario does not say how likely a loss is. For that, the book is projected along {settings.draws:,} "
        f"random paths of the economy. {how} Value at risk is the loss that a given share of the paths stay under, and "
        "expected shortfall is the mean of the rest. The headline figure for the worst paths is that shortfall. "
        "It enters neither the allowance nor capital."
    )


def _allowance(run: Documented) -> Iterator[Part]:
    settings, part = run.config.allowance, run.paydown.principal_part
    yield Text(
        "The CECL allowance is the expected loss on today's balance over its life, of at most "
        f"{count(settings.life_months)}. It is not discounted, and covers no later spending. In one scenario it is:"
    )
    yield Equation(r"A = \sum{i}{\sum{t}{B_{i} d_{i,t} U_{i,t} min(π s_{t}, 1) (1 - r_{t})}} + D")
    yield Text(
        "Cell i owes B today, and d is the probability that its accounts first default in period t. U is the share "
        "of today's balance that is then still unpaid. The share π leaves out what is billed or repaid after "
        f"default, and is {percent(1.0 if part is None else part)}. D is the loss on accounts that have already "
        "defaulted."
    )
    yield from _paydown(run)
    yield Text(f"{reversion_in_words(run)} With a weight w on each scenario n, the figure to book is:")
    recoveries = " - expected recoveries" * settings.expected_recoveries
    yield Equation(rf"booked allowance = \sum{{n}}{{w_{{n}} A_{{n}}}} + overlays{recoveries}")
    if recoveries:
        yield Text(
            "Expected recoveries are those on amounts already written off, which are taken to come "
            f"{count(run.config.stress.recovery_lag_months)} after the charge-off."
        )


def reversion_in_words(run: Documented) -> str:
    settings = run.config.allowance
    pace = (
        "at once"
        if settings.reversion == "immediate"
        else f"in a straight line over {count(settings.reversion_months)}"
    )
    return (
        f"Each scenario holds for {count(settings.forecast(run.config.stress.horizon_months))}. "
        f"The economy and LGD then revert to their long-run means {pace}."
    )


def _paydown(run: Documented) -> Iterator[Part]:
    rule, by = run.paydown.rule, run.paydown.by
    if rule == "fixed":
        yield Text(
            f"Pay-down is at a fixed {share(by['monthly_rate'])} a month. An account has missed its last "
            f"{count(by['missed'][0], 'payment')} when it defaults, so for a default in month m:"
        )
        yield Equation(
            f"U = (1 - {by['monthly_rate']:.10f}".rstrip("0").rstrip(".")
            + f")^{{max(m - {by['missed'][0]}, 0)}}"
        )
        return
    if rule == "fifo":
        yield Text(
            "Pay-down is first in, first out (FIFO). Each month's payment P first meets that month's interest and "
            "fees I, and then the oldest debt. For an account that owed B, what is left at its default is:"
        )
        yield Equation(r"unpaid = max(0, min(B - \sum{m}{max(P_{m} - I_{m}, 0)}, lowest balance))")
    else:
        yield Text(
            "Pay-down is last in, first out (LIFO). Payments meet new spending first, so the old debt falls only "
            "when the balance reaches a new low. For an account that owed B, what is left at its default is:"
        )
        yield Equation("unpaid = max(0, min(B, lowest balance))")
    yield Text(
        "The lowest balance is that of the months up to the default. U is the sum of what past defaulters left "
        "unpaid over the sum of their balances, by starting state and time to default."
    )


def _ifrs9(run: Documented) -> Iterator[Part]:
    settings = run.config.ifrs9
    assert settings
    yield Text(
        f"An account in default is in stage 3. One is in stage 2 if it is {settings.backstop_days} days past due, or "
        f"if its 12-month PD is {settings.pd_multiple:g} times that at its start and {100 * settings.pd_rise:g} "
        f"percentage points higher. It stays there for {count(settings.probation_months)} after that. The rest are "
        "in stage 1. Stage 1 bears the defaults of the next 12 months, and stage 2 those of up to "
        f"{count(settings.life_months)}. Unlike the allowance, the loss covers the undrawn line, and is discounted "
        "at the effective interest rate. The scenarios' losses are weighted as in the allowance."
    )


def _capital(run: Documented) -> Iterator[Part]:
    settings = run.config.capital
    if "exposure_model" in run.results:
        yield Text(
            "Exposure at default follows Qi (2009). It compares each past default with the same account "
            f"{count(run.results['exposure_model']['horizon_months'].iloc[0])} earlier. Accounts with room to draw "
            "can take the loan equivalent (LEQ), and others a ratio of EAD to the balance or to the limit:"
        )
        yield Equation(r"LEQ = \frac{EAD - balance}{limit - balance}")
    yield Text(
        "Capital is that of the Basel internal-ratings approach for qualifying revolving retail exposures:"
    )
    yield Equation(r"K = LGD · N(\frac{G(PD) + \sqrt{0.04} G(0.999)}{\sqrt{0.96}}) - PD · LGD")
    yield Text(
        "N is the standard normal distribution function, and G its inverse. Risk-weighted assets are 12.5 times K "
        "times EAD. This PD is a pool's mean past one-year default rate, and not the transition model's. It is at "
        f"least {share(settings.pd_floor)}, or {share(settings.transactor_pd_floor)} for an account that pays in "
        f"full. LGD is that of a downturn, and at least {share(settings.lgd_floor)}."
    )
    lgd, named = run.config.models.lgd, "the months that the bank named"
    of_lgd = f"the run of {count(lgd.downturn_quarters, 'quarter')} with the lowest recovery rate"
    of_ead = f"the {share(WORST_SHARE)} of months with the highest default rates"
    yield Text(
        "LGD and EAD each have a downturn of their own, so the two need not coincide, and neither need be a "
        f"recession. That of LGD is {named if lgd.downturn else of_lgd}. That of EAD is "
        f"{named if run.config.models.exposure.downturn else of_ead}, and it raises EAD only if actual exposure was "
        "then above the model's."
    )


def _balance_ratios(run: Documented) -> Iterator[Part]:
    yield Text(
        "For each move between states, a regression gives an account's balance at the end of a period over that at "
        "its start. The paper's projection, which is a challenger here, gets its balances so. This run's projection "
        "moves credit lines instead, so the model enters neither its losses, nor the allowance, nor capital."
    )


def _survival(run: Documented) -> Iterator[Part]:
    yield Text(
        "A second model of default follows Bellotti and Crook. It is a logit of the hazard of a first default, on "
        "the account's age, what was known at its opening, its lagged behaviour and any macro series. It gives "
        "a second opinion on default, as survival curves and a simulated default rate. It does not enter the "
        "projection, the allowance or capital, so this document gives only its verdict. Its coefficients are in the "
        "run's file report.html, under The survival model."
    )
