"""One made-up account, worked through to its PD. No figure of a real account is read."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import DataError
from cardrisk.estimation.formula import forced_categorical
from cardrisk.macro import NATIONAL, Lags
from cardrisk.macro_transforms import drivers_among
from cardrisk.model_document.appendices import CROSSED, effect_label
from cardrisk.model_document.coefficients import coefficient, titled
from cardrisk.model_document.data import months_read
from cardrisk.model_document.documented import Documented
from cardrisk.model_document.methods import held_value
from cardrisk.model_document.parts import Equation, Part, count, heading, in_words, listing
from cardrisk.panels.bands import DAYS_LATE
from cardrisk.panels.raw_accounts import with_state_and_drivers
from cardrisk.panels.states import CURRENT_HIGH, DEFAULT, DELINQUENT, LIVE, STATES
from cardrisk.projection.calibration.model import COHORT, Calibration, multipliers
from cardrisk.registry import scorers
from cardrisk.report.blocks import Table, Text, missing
from cardrisk.tidy import MISSING
from cardrisk.words import capitalised, name, term_name

AGE_MONTHS = 30
SINCE = "months_since_delinquent"
OF_DEFAULT = STATES.index(DEFAULT)


@dataclass(frozen=True)
class Example:
    run: Documented
    #: One row, as `Model.predict` takes it.
    account: pd.DataFrame

    @property
    def drivers(self) -> pd.DataFrame:
        model = self.run.model
        codes = forced_categorical(model.formula)
        return with_state_and_drivers(self.account, model.panel, model.status_columns, codes)

    @property
    def state(self) -> str:
        return str(self.drivers["from_state"].iloc[0])

    def odds(self, held: Mapping[str, Any] = {}) -> np.ndarray:
        """Of each of `STATES`, before the lateness factors."""
        model = self.run.model
        fit = model.fit_for(self.state)
        log_odds = fit.beta @ fit.matrix(self.drivers.assign(**held))[0]
        return np.exp([0, *log_odds]) @ model.outcome_shares(self.state)

    @property
    def factors(self) -> np.ndarray:
        return self.run.model.lateness_factors(self.drivers)[0]

    def calibration_steps(self, calibration: Calibration) -> Iterator[tuple[str, np.ndarray]]:
        """What each step adds to the log odds of `STATES`. An impossible outcome's figures mean nothing."""
        drivers, state, held = self.drivers, LIVE.index(self.state), {}
        before = np.log(self.odds() + 1e-300)
        yield "Log of the odds above", before + np.log(self.factors)
        for key, value in calibration.held.items():
            held[key] = value
            after = np.log(self.odds(held) + 1e-300)
            yield f"Hold {name(key)} at {held_value(value)}", after - before
            before = after
        bucket = max(first for first in DAYS_LATE if first <= drivers["days_past_due"].iloc[0])
        cell = drivers.assign(idle=False, days_past_due=bucket, **{COHORT: drivers["vintage"]})
        levels = calibration.levels(cell, self.run.panel)
        for term, tables in calibration.odds.items():
            label = effect_label(term, levels[term].iloc[0])
            yield label, np.log(multipliers({term: tables}, levels, cell["from_state"])[0])
        end = self.run.month + self.run.panel.step_months
        yield f"Month: the period ends in {months.end(end):%B}", calibration.seasons[(end - 1) % 12, state]
        yield "Today's level", calibration.today[state]
        if response := calibration.response:
            found = response.transition_drivers(
                self.run.economy[1], [_region(self.run, self.account)], np.array([end])
            )
            for place, what in enumerate(("Level of unemployment", "Its rise over a year")):
                gaps, slopes = found[state, :, place, 0, 0, 0], response.slopes[place, state]
                label = f"{what}: for default, {gaps[OF_DEFAULT]:z.4f} from its mean, times {slopes[OF_DEFAULT]:z.5f}"
                yield label, gaps * slopes


def made_up(run: Documented) -> Example:
    """An ordinary account on the book's date, in the best state from which a default was ever seen."""
    model, panel = run.model, run.panel
    fitted = [state for state in LIVE if model.has_state(state)]
    state = next((own for own in fitted if DEFAULT in model.fit_for(own).outcomes), fitted[0])
    row = scorers.example(model).iloc[0].drop(["closed_on", "charged_off"], errors="ignore").to_dict()
    score, limit = (float(round(np.mean(edges[-2:]))) for edges in (panel.score_edges, panel.limit_edges))
    days = float(panel.delinquent_days * (state == DELINQUENT))
    row |= {"as_of": pd.Timestamp(months.end(run.month)), "days_past_due": days}
    row |= {key: score for key in ("score", "lagged_score") if key in row}
    if "opened_on" in row or (run.calibration and set(run.calibration.odds["age"]) - {MISSING}):
        row["opened_on"] = pd.Timestamp(months.end(run.month - AGE_MONTHS).replace(day=15))
    used = _utilization(run, state)
    row |= {"credit_limit": limit if used else math.nan, "balance": round(limit * (used or 0.5), 2)}
    if "past_due_amount" in row:
        row["past_due_amount"] = round(0.05 * row["balance"], 2) if days else 0.0
    if SINCE in row and (days or SINCE not in model.variables):
        row[SINCE] = 0.0 if days else math.nan
    # The lags that a user's drivers read are as the account stands now.
    now = row | {"utilization": used or math.nan}
    row |= {key: now[own[1]] for key in row if (own := re.fullmatch(r"(.+)_lag_\d+", key)) and own[1] in now}
    account, end = pd.DataFrame([row]), np.array([run.month + panel.step_months])
    for key in drivers_among(model.variables, run.config.macro):
        account[key] = run.economy[1].driver(key, [_region(run, account)], end, Lags()).item()
    return Example(run, account)


def _utilization(run: Documented, state: str) -> float | None:
    """The middle of one of the projection's bins, so that the account stands for its cell. None without limits."""
    high = run.panel.high_utilization
    middles = [0.6 * high, high + 0.1]
    if run.calibration:
        found = (re.search(r"utilisation ([\d.]+)$", level) for level in run.calibration.odds["position"])
        middles = [float(each[1]) for each in found if each]
    fitting = [used for used in middles if (used > high) == (state == CURRENT_HIGH)]
    return min(fitting, key=lambda used: abs(used - 0.5), default=None)


def _region(run: Documented, account: pd.DataFrame) -> str:
    region = account["region"].iloc[0] if "region" in account else NATIONAL
    return region if region in run.economy[1].regions else NATIONAL


def worked_example(run: Documented) -> Iterator[Part]:
    try:
        example = made_up(run)
        odds = example.odds()
    except DataError as reason:
        yield missing("No account is worked through, since the model cannot score a made-up one", str(reason))
        return
    yield Text(
        f"This account is made up. It is scored at the end of {months.label(run.month)}, for a period of "
        f"{run.period}. Its state is {name(example.state)}, so it takes that state's coefficients from the "
        "appendix. Any other account is scored in the same way."
    )
    yield _inputs(example)
    yield heading("The transition model's PD")
    yield Text("First, multiply each term's value by its coefficient, and add them up for each outcome.")
    yield _log_odds(example)
    yield Text(
        "Then take the exponential of each sum, which gives the odds. The base outcome has odds of 1. "
        + "Multiply the odds by any lateness factors. " * bool(run.model.lateness)
        + "Each probability is its outcome's share of the total."
    )
    final = odds * example.factors
    steps = {"Odds": odds}
    if run.model.lateness:
        steps |= {"Lateness factor": example.factors, "Odds, with the factor": final}
    rows = {label: [f"{value:#.6g}" for value in values] for label, values in steps.items()}
    yield _by_outcome("From odds to probabilities", rows, final)
    probability = final[OF_DEFAULT] / final.sum()
    yield Equation(rf"PD = \frac{{{final[OF_DEFAULT]:.7f}}}{{{final.sum():.7f}}} = {probability:.4%}")
    yield Text(
        f"The account's PD over {run.period} is {probability:.4%}. That is the figure that the saved "
        "model gives when it scores accounts." + " The projection uses it as it is." * run.is_paper
    )
    if run.calibration:
        yield heading("The calibrated PD")
        yield from _calibrated(example, run.calibration, probability)


def _inputs(example: Example) -> Table:
    run, given, drivers = example.run, example.account.iloc[0], example.drivers.iloc[0]
    macro = drivers_among(run.model.variables, run.config.macro)
    rows = [
        (capitalised(name(key)), _shown(value), "Made up") for key, value in given.items() if key not in macro
    ]
    if SINCE in given and pd.isna(given[SINCE]):
        rows[list(given.index).index(SINCE)] = (capitalised(name(SINCE)), "never delinquent", "Made up")
    derived = [key for key in run.model.variables if key not in given]
    rows += [(capitalised(name(key)), _shown(drivers[key]), "By its definition") for key in derived]
    for key, driver in macro.items():
        (source, paths), region = run.economy, _region(run, example.account)
        read = months_read(driver, run.month + run.panel.step_months)
        values = paths.driver(driver.series, [region], np.array(read), Lags(0)).ravel()
        listed = in_words(
            f"{_shown(value)} in {months.label(month)}" for month, value in zip(read, values, strict=True)
        )
        rows.append(
            (
                capitalised(name(key)),
                _shown(given[key]),
                f"From {listed}, for {region or 'the nation'} under {source}",
            )
        )
    return listing("The made-up account and its drivers", ("Item", "Value", "Source"), rows)


def _shown(value: Any) -> str:
    if pd.isna(value):
        return "unknown"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return value if isinstance(value, str) else f"{value:z,.8g}"


def _log_odds(example: Example) -> Table:
    fit = example.run.model.fit_for(example.state)
    values = fit.matrix(example.drivers)[0]
    rows = [
        [capitalised(term_name(term)), _shown(value), *(coefficient(each, term) for each in own)]
        for term, value, own in zip(fit.terms, values, fit.beta.T, strict=True)
        if value
    ]
    rows.append(
        [
            "Log odds: the sum of value times coefficient",
            "",
            *(f"{total:z.5f}" for total in fit.beta @ values),
        ]
    )
    header = ["Term", "Value", *titled(fit.outcomes[1:])]
    caption = f"Terms whose value is zero are not shown. The base outcome, {name(fit.outcomes[0])}, has log odds of 0."
    return listing("The account's terms and their coefficients", header, rows, caption, range(1, len(header)))


def _by_outcome(title: str, rows: Mapping[str, list[str]], odds: np.ndarray, caption: str = "") -> Table:
    """It ends with the probabilities, and leaves out impossible outcomes."""
    every = {**rows, "Probability": [f"{each:.4%}" for each in odds / odds.sum()]}
    places = np.flatnonzero(odds)
    header = ["Step", *titled([STATES[place] for place in places])]
    lines = [[label, *(cells[place] for place in places)] for label, cells in every.items()]
    return listing(title, header, lines, caption, range(1, len(header)))


def _calibrated(example: Example, calibration: Calibration, fitted: float) -> Iterator[Part]:
    run = example.run
    yield Text(
        "The projection and the allowance do not use that PD as it stands. They start from the same odds, and add the "
        "calibration that Methods describes. Its appendix has every effect, so any other account can be taken "
        "through the same steps."
    )
    if run.responds_by_account:
        yield missing("The account is not carried through the calibration", CROSSED)
        return
    steps = dict(example.calibration_steps(calibration))
    total, possible = np.sum(list(steps.values()), axis=0), example.odds() > 0
    rows = {
        label: [f"{value:z.5f}" for value in values]
        for label, values in (steps | {"Calibrated log odds: the sum": total}).items()
        if np.abs(values[possible]).max() >= 5e-6
    }
    odds = np.exp(total) * possible
    caption = "Steps that add nothing are not shown."
    if response := calibration.response:
        lag = response.delay + response.lags[LIVE.index(example.state), OF_DEFAULT]
        caption += (
            f" For default, the level of unemployment is read {count(lag + 3)} before the period's end, and its "
            f"mean is {response.means[0]:z.4f}. The rise is over the year that ends {count(lag)} before it, "
            f"and its mean is {response.means[1]:z.4f}. Other outcomes can have other lags and slopes."
        )
    if run.month % run.panel.step_months:
        caption += " The book's month is no snapshot, so the month's effect also follows the season of late balances."
    yield _by_outcome("What the calibration adds to the log odds", rows, odds, caption)
    yield Text(
        f"In the first period of {run.economy[0]}, the projection gives such an account a PD of "
        f"{odds[OF_DEFAULT] / odds.sum():.4%}, against the transition model's {fitted:.4%}. The projection works on "
        "cells, so a driver that the formula takes as a number stands there at the middle of its bin."
    )
