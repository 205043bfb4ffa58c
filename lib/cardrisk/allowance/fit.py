"""Choose the rule by which today's balance is repaid, measure it on the accounts, and fit the pay-down curves."""

import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.allowance import payments
from cardrisk.allowance.paydown import Paydown, average_life
from cardrisk.allowance.payments import Rule
from cardrisk.allowance.settings import TYPICAL_RATE, AllowanceSettings
from cardrisk.allowance.unknown import BRIDGED_MONTHS, censored
from cardrisk.errors import ConfigError, FitError, UnavailableError
from cardrisk.lgd.model import LgdModel
from cardrisk.lgd.settings import LgdSettings
from cardrisk.modelling.fitting import in_window
from cardrisk.notes import ASSUMPTION, quietly
from cardrisk.panels.histories import balances_between, curve_sums, histories
from cardrisk.panels.rules import in_default
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.spark_rows import SparkRows
from cardrisk.panels.states import UNREPORTED
from cardrisk.projection.prepare import periods_for
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.runtime.threads import on_all_cores
from cardrisk.settings import Period, touches

log = logging.getLogger(__name__)

#: Average life is read off the book of this many months ago, or else the first one.
LIFE_COHORT_MONTHS = 36
BACKTEST_YEARS = 4
#: FIFO needs payments to be known in this share of the rows.
MOSTLY = 0.9
#: Where whole issuers or months are unreported, it needs this share of the rows, and so many months in a row.
ENOUGH, ENOUGH_MONTHS = 0.2, 12


@dataclass(frozen=True)
class Repayments:
    """What the accounts' histories show under one rule. Each frame is from the function of `payments` named."""

    rule: str
    principal_part: float | None
    #: The `curve_sums` of the principal, and the `principal_lost` of the `earlier_books`.
    curves: pd.DataFrame
    lost: pd.DataFrame
    #: `unpaid_at_default` and `unpaid_since`. A fixed rate needs neither.
    defaulted: pd.DataFrame | None = None
    everyone: pd.DataFrame | None = None
    #: The `curve_sums` of the whole balance, where it was measured on other months than the run's own.
    whole: pd.DataFrame | None = None


@dataclass(frozen=True)
class Measurement:
    """One way to measure the pay-down: by this rule, in the window of the LGD, and less the book's excluded periods."""

    rule: Rule
    lgd: LgdSettings
    excluded: Sequence[Period] = ()


def choose_rule(
    tradelines: DataFrame,
    reported: Sequence[int],
    settings: AllowanceSettings,
    panel: PanelSettings,
    lgd: LgdSettings,
) -> Rule:
    """The configured rule, or by default FIFO if the tradelines, of these months, can show it."""
    if settings.paydown == "lifo":
        return Rule("lifo")
    if settings.monthly_rate is not None:
        return _fixed_rule(settings.monthly_rate, panel, lgd)
    if isinstance(found := _fifo_rule(tradelines, reported, settings, panel), Rule):
        return found
    if settings.paydown or settings.finance_charge_rate:
        raise ConfigError(
            f"allowance.paydown: fifo needs every month's payment, but {found}. Use lifo or fixed."
        )
    log.warning(
        "The allowance uses LIFO pay-down, because %s. LIFO lets payments repay the newest debt first, and can "
        "give several times the allowance of FIFO. Give monthly payments, or set allowance.paydown.",
        found,
    )
    return Rule("lifo")


def each_rule(
    tradelines: DataFrame,
    reported: Sequence[int],
    settings: AllowanceSettings,
    panel: PanelSettings,
    own: Measurement,
    everyone: pd.DataFrame | None,
) -> dict[str, Rule | str]:
    """The run's `own` rule and the others by name, or why one cannot be had. `everyone` is from `measure_life`."""
    rules: dict[str, Rule | str] = {"fifo": own.rule, "lifo": Rule("lifo"), "fixed": own.rule}
    if own.rule.name != "fifo":
        with quietly():
            found = _fifo_rule(tradelines, reported, settings, panel)
        rules["fifo"] = (
            found if isinstance(found, Rule) else f"FIFO needs every month's payment, but {found}."
        )
    if everyone is not None:
        life = average_life(everyone, AllowanceSettings().life_months)
        rules["fixed"] = (
            _fixed_rule(round(1 / life, 3), panel, own.lgd)
            if life >= 1
            else "The data shows no average life."
        )
    return rules


def _fixed_rule(monthly_rate: float, panel: PanelSettings, lgd: LgdSettings) -> Rule:
    missed = _missed(panel.default_days), _missed(lgd.charge_off_days)
    return Rule("fixed", monthly_rate=monthly_rate, missed=missed)


def _fifo_rule(
    tradelines: DataFrame, reported: Sequence[int], settings: AllowanceSettings, panel: PanelSettings
) -> Rule | str:
    """The rule, or else what the tradelines lack for it."""
    by_month = payments.coverage(tradelines)
    known, dark = by_month.sum(), _unreported_months(by_month)
    lack = _why_not_fifo(tradelines.columns, reported, known)
    if not lack and UNREPORTED in tradelines.columns:
        lack = _why_too_few(tradelines, reported, dark, settings.min_defaults, panel.default_days)
    if lack:
        return lack
    _note_unreported(known)
    with_charges = known["charges"] / known["rows"]
    return Rule("fifo", _finance_charge_rate(settings.finance_charge_rate, with_charges), unreported=dark)


def _why_not_fifo(columns: Collection[str], reported: Sequence[int], known: pd.Series) -> str | None:
    if "payment" not in columns:
        return "no payments are reported" if UNREPORTED in columns else "the data has no payment column"
    if len(reported) < MOSTLY * (reported[-1] - reported[0] + 1):
        return "the data is not monthly"
    if not known["payment"] or known["payment"] < max(MOSTLY * known["reported"], ENOUGH * known["rows"]):
        share = known["payment"] / max(known["rows"], 1)
        return f"only {share:.0%} of the current rows with a balance report a payment"
    return None


def _unreported_months(by_month: pd.DataFrame) -> tuple[int, ...]:
    """Those in which nearly no payment is reported, and that lie too far from an earlier one to be bridged."""
    shown = set(by_month.loc[by_month["reported"] > (1 - MOSTLY) * by_month["rows"], "month"])
    return tuple(int(m) for m in by_month["month"] if shown.isdisjoint(range(m - BRIDGED_MONTHS, m + 1)))


def _why_too_few(
    tradelines: DataFrame,
    reported: Sequence[int],
    dark: Collection[int],
    min_defaults: int,
    default_days: int,
) -> str | None:
    """Why the issuers and months that do report cannot stand for the rest."""
    runs = [len(list(run)) for is_dark, run in groupby(reported, dark.__contains__) if not is_dark]
    if (longest := max(runs, default=0)) < min(ENOUGH_MONTHS, len(reported) - 1):
        return f"payments are reported for only {longest} months in a row"
    bad = tradelines.where(~F.col(UNREPORTED) & in_default(SparkRows(tradelines.columns), default_days))
    # Some have no snapshot before their default.
    if (defaults := bad.select("account_id").distinct().count()) < 2 * min_defaults:
        return f"only {defaults} accounts that defaulted report their payments"
    return None


def _note_unreported(known: pd.Series) -> None:
    if known["reported"] < known["rows"]:
        log.info(
            "FIFO pay-down is measured on the %.0f%% of current rows whose payments are reported, and applied to all. "
            "A gap of up to %d months is filled at the account's own rate. Where payments are unknown, the "
            "back-test's actual losses rest on the same measure.",
            100 * known["reported"] / known["rows"],
            BRIDGED_MONTHS,
        )


def _finance_charge_rate(rate: float | None, with_charges: float) -> float:
    if with_charges:
        log.info(
            "Each payment first meets the month's interest and fees, and the rest repays the balance. The data "
            "gives those charges in %.0f%% of rows.",
            100 * with_charges,
        )
    if rate is None and with_charges < MOSTLY:
        log.warning(
            "The allowance assumes a typical %.0f%% a year in interest and fees, and is sensitive to that rate. "
            "Give the column finance_charge or apr, or set allowance.finance_charge_rate.",
            100 * TYPICAL_RATE,
            extra=ASSUMPTION.of(f"that interest and fees are {TYPICAL_RATE:.0%} a year"),
        )
    return TYPICAL_RATE if rate is None else rate


def _missed(days_past_due: int) -> int:
    return math.ceil(days_past_due / 30)


def earlier_books(reported: Sequence[int], period_months: int) -> list[int]:
    """The books to back-test: those of whole years ago, or in short data the one about halfway through it."""
    today, half = reported[-1], (reported[-1] - reported[0]) // 2 // period_months * period_months
    yearly = [
        today - 12 * years for years in range(BACKTEST_YEARS, 0, -1) if today - 12 * years in reported[1:]
    ]
    return yearly or [month for month in reported[1:-1] if month == today - half]


def measure_life(
    states: DataFrame, way: Measurement, reported: Sequence[int], period_months: int
) -> pd.DataFrame | None:
    """`Repayments.everyone`, from all accounts' rows of `with_state`. It gives the average life, and no loss."""
    if way.rule.name == "fixed":
        return None
    dark = [Period(start=label, end=label) for label in map(months.label, way.rule.unreported)]
    start, end = life_cohort(reported, period_months, [*way.excluded, *dark])
    if UNREPORTED in states.columns:
        # A gap in the payments is bridged from months outside the cohort's.
        rows = histories(states, reported, way.lgd.follow_up_months)
    else:
        rows = balances_between(states, start, end, way.lgd.follow_up_months)
    return payments.unpaid_since(payments.with_paid(rows, way.rule).where(F.col("_month") <= end), start)


def measure_repayments(
    defaulters: DataFrame, ways: Sequence[Measurement], reported: Sequence[int], period_months: int
) -> list[Repayments]:
    """In each of these ways, from one scan of the `histories` of the accounts that have defaulted.

    The first is the run's own. Only it is back-tested, so only it has rows in `lost`.
    """
    rules = list(dict.fromkeys(way.rule for way in ways))
    with materialised(payments.with_later_payments(defaulters, rules)) as shared:

        def measured(way: Measurement) -> Repayments:
            rows, lgd, excluded = payments.with_unpaid(shared, rules, way.rule), way.lgd, way.excluded
            starts, is_fixed = earlier_books(reported, period_months), way.rule.name == "fixed"
            wanted = in_window(lgd, F.col("_month"))
            return Repayments(
                way.rule.name,
                payments.principal_part(rows, period_months, lgd.follow_up_months, reported[-1], excluded),
                curve_sums(censored(rows), wanted, "principal", lgd.inherited),
                payments.principal_lost(rows, starts) if way is ways[0] else pd.DataFrame(),
                None if is_fixed else payments.unpaid_at_default(rows, period_months, excluded),
                whole=None if lgd == ways[0].lgd else curve_sums(shared, wanted, excluded=lgd.inherited),
            )

        # Each sum is a small job that mostly waits.
        return list(on_all_cores(measured, ways))


def life_cohort(reported: Sequence[int], period_months: int, excluded: Sequence[Period]) -> tuple[int, int]:
    """The month of the book that average life is read off, and the last month to which it is followed.

    Both lie in the latest run of months between `excluded` periods that lasts a year, or else in the longest.
    """
    # A period's last month opens the run after it, as it opens the first period that is fitted on.
    inside = {month for month in reported if touches(excluded, month) and touches(excluded, month + 1)}
    runs = [list(run) for is_out, run in groupby(reported, inside.__contains__) if not is_out]
    spans = [
        (starts, run[-1])
        for run in runs
        if (starts := [month for month in run if month % period_months == 0])
    ] or [([reported[0]], reported[-1])]
    starts, end = max(reversed(spans), key=lambda span: min(span[1] - span[0][0], 12))
    return max((m for m in starts if m <= starts[-1] - LIFE_COHORT_MONTHS), default=starts[0]), end


def fit_paydown(
    repaid: Repayments, settings: AllowanceSettings, panel: PanelSettings, lgd: LgdModel, horizon_months: int
) -> Paydown:
    period_months, life = panel.step_months, settings.life_months
    periods = periods_for(horizon_months, period_months)
    if settings.monthly_rate is not None:
        found = Paydown.fixed(
            settings.monthly_rate, period_months, periods, life, _missed(panel.default_days)
        )
    else:
        try:
            found = Paydown.observed(repaid.defaulted, repaid.everyone, periods, life, settings.min_defaults)
        except FitError as error:
            raise UnavailableError(
                f"{error} Set allowance.paydown: fixed, or a lower min_defaults."
            ) from None
    measured = repaid.principal_part if lgd.share_source == "estimated" else None
    return replace(found, principal_part=measured or 1.0)
