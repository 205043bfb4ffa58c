"""The data that the models rest on, and what the words in this document mean."""

from collections.abc import Iterator

from cardrisk.estimation.formula import forced_categorical
from cardrisk.macro import UNEMPLOYMENT, Lags
from cardrisk.macro_transforms import Driver, change, drivers_among
from cardrisk.model_document.documented import Documented
from cardrisk.model_document.parts import Blank, Part, bullets, count, heading, in_words, listing, share
from cardrisk.panels.drivers import DRIVERS, behind
from cardrisk.panels.own_drivers import drivers_of
from cardrisk.panels.settings import PanelSettings
from cardrisk.report.blocks import Text
from cardrisk.report.data.book import reconciliation
from cardrisk.report.data.portfolio import MEANS
from cardrisk.tidy import ALL
from cardrisk.words import capitalised, in_band_order, name, whole

#: When a default counts, by the rule of its definition.
SEEN = {
    "any_month": "A default in any month of a period counts, even if the account then cures.",
    "step_end": "Lateness is read only at the end of each period.",
}
#: The estimates that can leave months out, where their settings' names do not say what they are.
ESTIMATES = {
    "book": "the projection's curves and other inputs",
    "transition": "the transition model",
    "balance_ratio": "the balance ratios",
    "capital": "the default rates for capital",
    "hazard": "the survival model",
    "macro": "the series' long-run means",
    "paths": "the random paths",
    "monte_carlo": "the simulated default rate",
    "recovery": "recoveries",
}


def default_in_words(run: Documented) -> str:
    """From the transition model, which is stamped with the definition that it was fitted under."""
    definition, known = run.model.definition, run.model.status_columns
    late = f"is {definition.days} or more days past due"
    late += f" on an overdue amount of {definition.materiality}" if definition.materiality else ""
    events = [late] * ("days_past_due" in known) + ["is flagged as defaulted"] * ("defaulted" in known)
    seen = SEEN.get(
        definition.rule,
        f"A default counts at any report, and reports come {definition.rule.replace('_', ' ')}.",
    )
    return f"An account is in default once it {', or '.join([*events, 'is charged off'])}. {seen}"


def data(run: Documented) -> Iterator[Part]:
    results, config = run.results, run.config
    rates = results["default_rates"]
    series = f"The macro series are {in_words(map(name, config.macro))}." if config.macro else ""
    yield Text(
        "The input is a history of tradelines, each of which is one account in one month. Accounts are observed in "
        f"snapshots {run.period} apart, and the time between two is called a period. The data has "
        f"{count(len(rates), 'period')}, which start from {rates['as_of'].min()[:7]} to {rates['as_of'].max()[:7]}. "
        f"They hold {whole(rates['observed'].sum())} transitions of an account from one snapshot to the next, and "
        f"{whole(rates['defaults'].sum())} of those are defaults. {series or 'There is no macro series.'}"
    )
    if config.registry.use:
        yield Text(
            "The models came from the registry. This chapter describes the data of this run, which need not be the "
            "data that they were fitted on."
        )
    yield Blank("the systems that the data comes from, who owns it, and how it was reconciled to the ledger")
    yield reconciliation(results)
    yield heading("The portfolio")
    yield from _profile(run)
    yield from run.shared("Transitions", "Default rate per")
    yield heading("Rows and periods that are left out")
    yield from bullets(_exclusions(run))
    yield from run.shared("Data quality", "What became")


def _profile(run: Documented) -> Iterator[Part]:
    rows = run.results["portfolio_summary"].dropna(subset="value")
    rows = rows[rows["as_of"] == rows["as_of"].max()]
    totals = rows[rows["level"] == ALL].set_index("measure")["value"]
    means = [
        f"{said} {MEANS.get(measure, whole)(totals[measure])}"
        for measure, said in {
            "mean balance": "balance",
            "mean credit_limit": "credit limit",
            "mean score": "score",
            "mean age_years": "age in years",
        }.items()
        if measure in totals
    ]
    yield Text(
        f"The last snapshot, of {rows['as_of'].iloc[0][:7]}, has {whole(totals['accounts'])} accounts that are on the "
        "book and have never defaulted."
        + (f" Their means are: {in_words(means)}." if means else "")
        + " They divide as follows:"
    )
    for measure, own in rows[rows["measure"].str.startswith("share by ")].groupby("measure", sort=False):
        shares = own.set_index("level")["value"]
        listed = in_words(f"{name(level)} ({shares[level]:.1%})" for level in in_band_order(shares.index))
        yield Text(f"By {name(str(measure).removeprefix('share by '))}: {listed}.", "note")
    yield Blank("the products, customers and markets in the book, and any large change in its strategy")


def _exclusions(run: Documented) -> Iterator[str]:
    results, sample, tradelines = run.results, run.panel.sample, run.config.tradelines
    if tradelines and tradelines.exclude_products:
        yield f"These products are out of scope: {in_words(tradelines.exclude_products)}."
    if "excluded_periods" in results and len(periods := results["excluded_periods"]):
        spans = periods.fillna({"start": "the start", "end": "the end"}).groupby(["start", "end"])["estimate"]
        for (start, end), estimates in spans:
            named = (ESTIMATES.get(own, name(own)) for own in estimates.str.rpartition(".")[2])
            yield f"The months from {start} to {end} are left out of these estimates: {in_words(named)}."
    else:
        yield "No period is left out, but for any that a model's own settings under Lineage name."
    if (window := run.config.models.transition.fit_window).start or window.end:
        span = f"from {window.start or 'the start'} to {window.end or 'the end'}"
        yield f"The transition model is fitted on outcomes {span}."
    if sample.drop_inactive:
        yield "Accounts with no balance or payment for 6 months are left out of the fits."
    if sample.newest_accounts:
        yield f"The fits take each consumer's newest {count(sample.newest_accounts, 'account')}."
    if sample.consumer_share < 1:
        yield f"The fits take {share(sample.consumer_share)} of the consumers, chosen by a hash."
    yield "An account that vanishes within a period, with no default or closure, is censored. " + (
        "The others are weighted up to stand for it, by starting date and state."
        if run.panel.censoring == "weights"
        else "Nothing corrects for that, which overstates default rates."
    )


def definitions(run: Documented) -> Iterator[Part]:
    panel, lgd = run.panel, run.config.models.lgd
    yield heading("Default, states and charge-off")
    yield Text(
        f"{default_in_words(run)} The PD is the probability of a first default within one period, of {run.period}. "
        "An account that has defaulted once never enters the transition model again. If it stays on the book, in "
        "default or cured, its loss comes from a charge-off curve instead."
    )
    states = [
        ("Default", "In default as defined above, now or at any earlier time."),
        ("Closed", "Closed, with nothing owed. A closed account with a balance can still default."),
        ("Delinquent", f"{panel.delinquent_days} or more days past due."),
        ("Current high", f"Utilisation above {share(panel.high_utilization)}."),
        ("Current low", "All others, including those whose utilisation is unknown."),
    ]
    caption = "The first rule that fits applies. Utilisation is the balance over the credit limit."
    yield listing("The states of an account", ("State", "Rule"), states, caption)
    yield Text(
        "An account is charged off when the data flags it so, or shows an amount charged off. Where the data has no "
        f"such flag, {lgd.charge_off_days} days past due counts as a charge-off. In any data, so does vanishing "
        f"while in default, or staying in default for {count(lgd.follow_up_months)}. A default that ends otherwise "
        "has cured. Net charge-offs are charge-offs less recoveries."
    )
    yield Text(
        "Two loss rates appear in this document. The loss on today's book is the net charge-offs of today's accounts "
        "over today's balance, and is the headline figure. The plan's loss rate adds new accounts, and is over the "
        "average balance, so it is the one to set beside the industry's."
    )
    yield heading("Drivers and their bands")
    macro, declared = drivers_among(run.model.variables, run.config.macro), drivers_of(panel)
    meanings = _meanings(panel, forced_categorical(run.model.formula))
    meanings |= {key: f"The bank's own rule: {rule}" for key, rule in panel.drivers.items()}
    meanings |= {key: _of_macro(driver, run.config.macro[driver.series].log) for key, driver in macro.items()}
    needed = [
        key for key in behind(run.model.variables, declared) if key in meanings or key in run.model.variables
    ]
    rows = [
        (
            capitalised(name(key)),
            meanings.get(key, "As cardrisk derives it." if key in DRIVERS else "As reported."),
        )
        for key in needed
    ]
    caption = (
        "Each is read at the start of the period, unless it says otherwise. An unknown value has its own term if the "
        "fit saw one. If not, the note under the state's coefficients says which level stands for it."
    )
    caption += " A macro series is that of the account's region, or else the nation's." * bool(macro)
    yield listing("The drivers of the transition model", ("Driver", "Definition"), rows, caption)


def _edges(edges: list[float]) -> str:
    listed = in_words(f"{edge:,.12g}" for edge in edges)
    return f"Bands end at {listed}. A value on an edge is in the lower band."


def _meanings(panel: PanelSettings, codes: set[str]) -> dict[str, str]:
    medium, high, lag = share(panel.medium_utilization), share(panel.high_utilization), panel.score_lag_months
    ages, scores = in_words(f"{edge:g}" for edge in panel.age_edges), _edges(panel.score_edges)
    return {
        "limit_band": f"The credit limit. {_edges(panel.limit_edges)} A limit of zero is missing.",
        "utilization": "The balance over the credit limit. A credit balance gives zero.",
        "utilization_band": f"Low is under {medium}, medium is from {medium} up to {high}, and high is above {high}.",
        "score": "The credit score. One outside {:g} to {:g} is missing.".format(*panel.valid_scores),
        "lagged_score": f"The score of {count(lag)} earlier.",
        "score_band": f"The score, or the lagged score if the account is delinquent. {scores}",
        "current_score_band": f"The score. {scores}",
        "lagged_score_band": f"The lagged score. {scores}",
        "months_since_delinquent": f"Months since the account was last {panel.delinquent_days} or more days past due.",
        "reperforming": f"1 if the account is current, and was delinquent within the last "
        f"{count(panel.reperforming_months)}. Otherwise 0.",
        "fourth_quarter": "1 if the period starts at the end of December, and 0 at the other snapshots. Between "
        "snapshots, it is the share of the period's months that the period from December has too."
        + " It is then rounded to 0 or 1."
        * ("fourth_quarter" in codes),
        "age_months": "Calendar months since the account was opened.",
        "age_band": f"The age in years. New bands start at {ages}. A value on an edge is in the higher band.",
        "vintage": f"The year of opening. Years up to {panel.first_vintage} are one vintage.",
    }


def _of_macro(driver: Driver, logged: bool) -> str:
    series, when = name(driver.series), f"{count(Lags().of(driver))} before the period's end"
    if driver.transform is change:
        measure = f"The log of {series}" if logged else capitalised(series)
        unit = ", in percentage points" * (driver.series in UNEMPLOYMENT and not logged)
        return f"{measure} {when}, less its value 12 months before that{unit}."
    unit = ", in per cent: 4.5% is 4.5" if driver.name in UNEMPLOYMENT else ""
    return f"{capitalised(name(driver.name))}, as of {when}{unit}."


def months_read(driver: Driver, period_end: int) -> list[int]:
    """The months of a series that a driver is made from, latest first."""
    return [period_end - Lags().of(driver) - back for back in driver.months_back]
