"""Which months the estimates leave out: the config's own periods, or by default the pandemic."""

from collections.abc import Iterable, Sequence

from cardrisk import months
from cardrisk.macro import NATIONAL, UNEMPLOYMENT, Lags, Macro
from cardrisk.settings import Period, touches

#: From the first lockdowns to the end of income support and furlough in the US and the UK.
PANDEMIC = Period(start="2020-03", end="2021-09")
#: The months for which a macro value lives on in the lagged level and the twelve-month change.
RUN_ON = Lags().reach()
#: The least rise that counts as the spike. Furlough held it to about a quarter in the UK, Germany and Japan.
SPIKE = 1.15
#: The months of outcomes that must remain for the default to leave out the run-on too, and the pandemic at all.
ENOUGH, LEAST = 18, 12


def shows_pandemic(macro: Macro) -> bool:
    """Whether unemployment then peaked well above its level just before, or in a later series just after."""
    if (table := next((macro.series[name] for name in UNEMPLOYMENT if name in macro.series), None)) is None:
        return False
    rate = (table[NATIONAL] if NATIONAL in table else table.mean(axis=1)).dropna().sort_index()
    first, last = PANDEMIC.bounds
    before, after = rate.loc[first - 6 : first - 1], rate.loc[last + 1 : last + RUN_ON]
    return bool(rate.loc[first:last].max() >= SPIKE * (after if before.empty else before).mean())


def with_run_on(period: Period) -> Period:
    """With the later months whose macro drivers still read a month of the period."""
    if period.end is None:
        return period
    return Period(start=period.start, end=months.label(min(period.bounds[1] + RUN_ON, Period().bounds[1])))


def affordable(outcome_months: Sequence[int], span: int, needed: int = 0) -> list[Period]:
    """As much of the pandemic and its run-on as these outcomes, of `span` months each, can do without.

    `needed` is the fewest months of outcomes that the estimate can be made from, where that is more than usual.
    """
    whole, gap = [with_run_on(PANDEMIC)], months.usual_gap(outcome_months) if outcome_months[1:] else span
    without_run_on, without_pandemic = (
        sum(not touches(periods, month, span) for month in outcome_months) for periods in (whole, [PANDEMIC])
    )
    if without_run_on == len(outcome_months) or without_run_on * gap >= max(ENOUGH, needed):
        return whole
    # A few months of run-on would add little, and their extreme macro drivers would outweigh the rest.
    if without_run_on * gap >= max(LEAST, needed) and without_pandemic < 1.5 * without_run_on:
        return whole
    if without_pandemic * gap < max(LEAST, needed) and without_pandemic < len(outcome_months):
        return []
    return whole if without_run_on == without_pandemic else [PANDEMIC]


def in_words(periods: Iterable[Period]) -> str:
    return ", ".join(f"{period.start or 'the start'} to {period.end or 'the end'}" for period in periods)
