"""Each assumption that is moved. One declaration gives its rows, its bar in the report, and the sums that it needs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cardrisk.allowance.fit import Measurement
from cardrisk.allowance.payments import Rule
from cardrisk.allowance.settings import AllowanceSettings
from cardrisk.errors import UnavailableError
from cardrisk.lgd.model import LgdModel
from cardrisk.lgd.recovery.model import LAGGED, Issuer
from cardrisk.scenarios.paths import Paths
from cardrisk.scenarios.regions import Spread, unemployment_name
from cardrisk.sensitivity.case import Case
from cardrisk.sensitivity.declaring import Assumption, Change, Measured, Run, Scan, Trials, others

#: How far the yearly interest rate moves, and a scenario's weight.
INTEREST, WEIGHT = 0.05, 0.25
#: The multiples that are tried of recoveries, and of a fixed rate of pay-down.
MULTIPLES = 0.75, 1.25
#: Unemployment is not taken below this rate.
LOWEST_UNEMPLOYMENT = 0.5

#: In the order of the result's rows.
ASSUMPTIONS: list[Assumption] = []
Tries = Callable[[Run], Trials[Change]]
Measures = Callable[[Scan], Trials[Measurement]]


def assumption(
    words: str, *, of_allowance: bool = False, measures: Measures | None = None
) -> Callable[[Tries], Tries]:
    """Declare a function as the assumption of its name."""

    def declare(trials: Tries) -> Tries:
        ASSUMPTIONS.append(Assumption(trials.__name__, words, trials, of_allowance, measures))
        return trials

    return declare


def paydown_assumption(words: str) -> Callable[[Measures], Measures]:
    """Declare one that changes nothing but how the pay-down is measured."""

    def declare(measures: Measures) -> Measures:
        def trials(run: Run) -> Trials[Change]:
            found = _measured(run, measures.__name__)
            values = {
                value: own if isinstance(own, str) else partial(_repaying, run.case, own)
                for value, own in found.values.items()
            }
            return Trials(found.in_use, values, found.note)

        ASSUMPTIONS.append(Assumption(measures.__name__, words, trials, True, measures))
        return measures

    return declare


@paydown_assumption("The pay-down rule")
def paydown(scan: Scan) -> Trials[Measurement]:
    own, rules = scan.own.rule, list(scan.rules.items())
    if own.name == "fixed":
        rules += [
            ("fixed", replace(own, monthly_rate=min(round(k * own.monthly_rate, 6), 1))) for k in MULTIPLES
        ]
    values: dict[str, Measurement | str] = {
        name if isinstance(rule, str) else _rule_name(rule): rule
        if isinstance(rule, str)
        else replace(scan.own, rule=rule)
        for name, rule in rules
        if rule != own
    }
    note = "The fixed rate is one over the average life of all accounts' balances." * (own.name != "fixed")
    return Trials(_rule_name(own), values, note)


@paydown_assumption("The interest rate")
def interest_rate(scan: Scan) -> Trials[Measurement]:
    if (rule := scan.own.rule).name != "fifo":
        raise UnavailableError("Only FIFO pay-down reads an interest rate.")
    rate, values = rule.finance_charge_rate, {}
    for move in others(0.0, [-INTEREST if scan.has_interest else -min(INTEREST, rate), INTEREST]):
        name = _points(100 * move) if scan.has_interest else f"{100 * (rate + move):.4g}% a year"
        values[name] = replace(scan.own, rule=replace(rule, extra_rate=move))
    in_use = "each account's own" if scan.has_interest else f"{100 * rate:.4g}% a year"
    return Trials(
        in_use, values, "Payments stay as they were, so more interest leaves less of each for principal."
    )


@assumption("Recoveries")
def recoveries(run: Run) -> Trials[Change]:
    models = run.case.basis.models
    if not models.lgd.long_run_recovery:
        raise UnavailableError("The run assumes that nothing is recovered.")

    def changed(multiple: float) -> Case:
        return run.case.with_basis(models=replace(models, lgd=_recovering(models.lgd, multiple)))

    values = {f"{abs(k - 1):.0%} {'more' if k > 1 else 'less'}": partial(changed, k) for k in MULTIPLES}
    in_use = f"{models.lgd.long_run_recovery:.1%} of charge-offs in the long run"
    return Trials(in_use, values, "Every month's recovery rate moves by this share of itself.")


@assumption("The forecast period", of_allowance=True)
def forecast_period(run: Run) -> Trials[Change]:
    _require_economy(run.case)
    now, longest = run.case.basis.reversion.forecast_months, run.case.basis.stress_horizon
    tried = others(now, [max(now // 2, 1), min(now + max(now // 2, 1), longest)])
    values = {_months(count): partial(run.case.with_settings, forecast_months=count) for count in tried}
    return Trials(_months(now), values, f"It cannot pass the scenarios' {_months(longest)}.")


@assumption("The reversion period", of_allowance=True)
def reversion_period(run: Run) -> Trials[Change]:
    _require_economy(run.case)
    now = run.case.basis.reversion.months

    def changed(count: int) -> Case:
        kind = "straight_line" if count else "immediate"
        return run.case.with_settings(reversion=kind, reversion_months=max(count, 1))

    tried = others(now, [0, 2 * now or AllowanceSettings().reversion_months])
    return Trials(_months(now), {_months(count): partial(changed, count) for count in tried})


@assumption("Scenario weights", of_allowance=True)
def scenario_weights(run: Run) -> Trials[Change]:
    basis = run.case.basis
    baseline, *rest = weights = basis.weights
    if not rest:
        raise UnavailableError("The run has only one scenario.")
    if not basis.models.macro_used(basis.experience.macro).series:
        raise UnavailableError("No model reads a macro series, so all scenarios lose the same.")
    now = weights[moved := run.severe or rest[0]]

    def changed(weight: float) -> Case:
        if weight < now:
            shares = weights | {baseline: weights[baseline] + now - weight}
        else:
            shares = {name: own * (1 - weight) / (1 - now) for name, own in weights.items()}
        return run.case.with_settings(weights=shares | {moved: weight})

    def name(weight: float) -> str:
        return f"{100 * weight:.4g}% on {moved}"

    values = {name(w): partial(changed, w) for w in others(now, [max(now - WEIGHT, 0), min(now + WEIGHT, 1)])}
    note = "Weight that it gains comes from the others in proportion, and weight that it loses goes to the baseline."
    return Trials(name(now), values, note if len(rest) > 1 else "")


@assumption("The anchor")
def anchor(run: Run) -> Trials[Change]:
    def changed(choice: str) -> Case:
        return run.case.with_basis(experience=run.refits.with_anchor(choice))

    now = run.refits.anchor_in_use()
    values = {choice: partial(changed, choice) for choice in others(now, ["none", "industry"])}
    return Trials(now, values, "It is where the response to unemployment is borrowed from.")


def _other_months(scan: Scan) -> Trials[Measurement]:
    if isinstance(other := scan.pandemic, str):
        raise UnavailableError(other)
    way = Measurement(scan.own.rule, other.applied(scan.own.lgd), other.excluded(scan.own.excluded))
    return Trials(other.in_use, {other.name: way})


@assumption("The pandemic", measures=_other_months)
def pandemic(run: Run) -> Trials[Change]:
    other = run.refits.other_treatment()

    def changed() -> Case:
        if run.case.repaid is None:
            return replace(run.case, basis=run.refits.with_treatment(other, None))
        if isinstance(found := _measured(run, "pandemic").values[other.name], str):
            raise UnavailableError(found)
        basis = run.refits.with_treatment(other, found.repaid.whole)
        return _repaying(replace(run.case, basis=basis), found)

    note = (
        "It only approximates a rerun, and less well on a small book. The calibration, migration, seasons, long-run "
        "means and regions' paths are estimated again. So are the LGD and recoveries if this run fitted them, and "
        "the pay-down and charge-off curves if it has an allowance. The transition model's coefficients, the timing "
        "of defaults within a period and each product's part of the charge-off share are not."
    )
    return Trials(other.in_use, {other.name: changed}, note)


@assumption("Unemployment")
def unemployment(run: Run) -> Trials[Change]:
    basis = run.case.basis
    if (series := unemployment_name(basis.models.macro_used(basis.experience.macro))) is None:
        raise UnavailableError("No model reads unemployment.")

    def changed(points: float) -> Case:
        move = partial(_moved, series, run.refits.spread(series), basis.origin, points)
        return run.case.with_basis(scenarios={name: move(paths) for name, paths in basis.scenarios.items()})

    values = {_points(points): partial(changed, points) for points in (-1, 1)}
    note = "The national rate moves at once, in every month of every scenario, and the regions follow it."
    return Trials("as in the scenarios", values, note)


def _measured(run: Run, name: str) -> Trials[Measured]:
    if isinstance(found := run.measured.get(name, "The pay-down was not measured for it."), str):
        raise UnavailableError(found)
    return found


def _repaying(case: Case, found: Measured) -> Case:
    return replace(case, repaid=found.repaid).with_settings(monthly_rate=found.monthly_rate)


def _require_economy(case: Case) -> None:
    models = case.basis.models
    if not (models.macro_used(case.basis.experience.macro).series or models.lgd.recovery):
        raise UnavailableError("No model reads a macro series, so nothing reverts.")


def _recovering(lgd: LgdModel, multiple: float) -> LgdModel:
    """The model that would have been fitted if every recovery had been this multiple of what it was."""
    changes = {
        "value": max(1 - multiple * (1 - lgd.value), 0),
        "long_run_recovery": min(multiple * lgd.long_run_recovery, 1),
    }
    if not (model := lgd.recovery):
        return lgd.model_copy(update=changes)
    slopes = {term: slope * (1 if term == LAGGED else multiple) for term, slope in model.slopes.items()}
    issuers = {
        name: Issuer(
            intercept=multiple * own.intercept,
            weight=own.weight,
            rates={month: multiple * rate for month, rate in own.rates.items()},
        )
        for name, own in model.issuers.items()
    }
    scaled = model.model_copy(update={"slopes": slopes, "issuers": issuers})
    return lgd.model_copy(update={**changes, "recovery": scaled})


def _moved(series: str, spread: Spread, origin: int, points: float, paths: Paths) -> Paths:
    """With the nation so many points higher after the origin. Each region moves as it would follow the nation."""
    values, ahead = paths.series[series].copy(), slice(origin + 1 - paths.first_month, None)
    before = paths.national(series)[:, ahead]
    after = np.maximum(before + points, np.minimum(before, LOWEST_UNEMPLOYMENT))
    values[..., ahead] = np.maximum(values[..., ahead] + spread.regional(after) - spread.regional(before), 0)
    return replace(paths, series=paths.series | {series: values})


def _rule_name(rule: Rule) -> str:
    return f"fixed at {100 * rule.monthly_rate:.4g}% a month" if rule.name == "fixed" else rule.name


def _months(count: int) -> str:
    return {0: "immediate", 1: "1 month"}.get(count, f"{count} months")


def _points(points: float) -> str:
    size = round(abs(points), 2)
    return f"{size:g} point{'s' * (size != 1)} {'higher' if points > 0 else 'lower'}"
