"""Capital on today's book: check the models, follow past accounts for a year, and pool today's."""

import logging
from collections.abc import Collection, Sequence

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.capital import pools
from cardrisk.capital.default_rates import YEAR, cohort_rates, followable, long_run_pd
from cardrisk.capital.settings import CapitalSettings
from cardrisk.errors import ConfigError, DataError, UnavailableError
from cardrisk.exposure.model import ExposureModel
from cardrisk.exposure.panel import with_context
from cardrisk.lgd.model import LgdModel
from cardrisk.modelling.saved import require_same_definition
from cardrisk.notes import ASSUMPTION, SHORT_HISTORY
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.snapshots import OBSERVED
from cardrisk.panels.standings import books
from cardrisk.panels.states import DEFAULT
from cardrisk.projection.defaulted.curves import Curves
from cardrisk.tidy import segment_keys

log = logging.getLogger(__name__)

#: Basel asks for this much history behind a retail PD.
BASEL_MONTHS = 60


def check_models(exposure: ExposureModel, lgd: LgdModel) -> None:
    try:
        # LGD is always fitted under the panel's definition, which is also that of the PDs.
        require_same_definition(exposure, lgd)
    except DataError as error:
        raise UnavailableError(str(error)) from None
    if (horizon := exposure.layout.horizon) != YEAR:
        log.warning(
            "Capital needs EAD over 12 months, but models.exposure.horizon_months is %d. Capital therefore counts "
            "too %s of the borrowing that comes before a default. Set it to 12 if the data allows.",
            horizon,
            "little" if horizon < YEAR else "much",
            extra=ASSUMPTION.of(f"that {horizon} months of drawing stand for a year in capital"),
        )
    downturns = {
        ("EAD", "models.exposure.downturn"): exposure.downturn_months,
        ("LGD", "models.lgd.downturn"): lgd.downturn_months,
    }
    if calm := [named for named, found in downturns.items() if not found]:
        log.warning(
            "No data shows a downturn in %s, so capital uses the average. If the history holds one, "
            "name its months in %s.",
            *map(" and ".join, zip(*calm, strict=True)),
            extra=ASSUMPTION.of(
                f"that {' and '.join(name for name, _ in calm)} would be no worse in a downturn"
            ),
        )


def pool_columns(named: list[str] | None, columns: Collection[str]) -> list[str]:
    """The segments that are named, or else the usual ones among the snapshots' columns."""
    if absent := [name for name in named or () if name not in columns]:
        raise ConfigError(f"capital.segments names {absent[0]}, which the data does not give. Take it out.")
    return [name for name in ("state", "score_band") if name in columns] if named is None else named


def past_default_rates(
    snapshots: DataFrame,
    defaulters: DataFrame,
    step_starts: Sequence[int],
    segments: Sequence[str],
    settings: CapitalSettings,
    panel: PanelSettings,
) -> pd.DataFrame:
    """The `cohort_rates` of each pool. `defaulters` are the standings of the accounts that have defaulted."""
    period_months = panel.step_months
    span, starts = followable(
        [month for month in step_starts if settings.covers(month + period_months, period_months)],
        period_months,
    )
    if not starts:
        raise UnavailableError("No period of the panel is left by capital.fit_window and exclude.")
    outcomes = pools.outcomes(snapshots, segments, starts, span, period_months)
    if not (outcomes["follow_up"] == OBSERVED).any():
        raise UnavailableError(f"No account can be followed for {span} months.")
    redefaults = pools.redefaults(books(pools.with_next_exit(defaulters), panel, starts), segments, span)
    outcomes = pd.concat([outcomes, redefaults], ignore_index=True) if len(redefaults) else outcomes
    cohorts = cohort_rates(outcomes, segments, span, period_months, panel.censoring == "weights")
    if not cohorts["defaults"].any():
        raise UnavailableError("No account defaults, so there is no default rate to average.")
    _note_history(span, starts)
    return cohorts


def capital_pools(
    accounts: DataFrame,
    tradelines: DataFrame,
    reported: Sequence[int],
    cohorts: pd.DataFrame,
    segments: Sequence[str],
    settings: CapitalSettings,
    *,
    exposure: ExposureModel,
    lgd: LgdModel,
    curves: Curves,
    follow_up_months: int,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pools of `capital_table`, and their split as in `pooled`.

    They hold the accounts on the book in the last month, at their `past_default_rates`.
    """

    def best_estimate(curve: str) -> float:
        """The net loss per dollar in default, over the same follow-up as LGD's."""
        return float(curves.curve(curve, follow_up_months).charge_offs.sum() * (1 - lgd.long_run_recovery))

    exposure.warn_if_dated(today := reported[-1])
    book = with_context(accounts.where(F.col("state") != DEFAULT), tradelines, exposure.layout, today)
    in_full = None if settings.transactors == "none" else _transactors(tradelines, reported)
    by = [*segments, *segment_keys(accounts.columns)]
    if (live := pools.exposures(book, in_full, exposure, by, settings.ead_floor)).empty:
        raise UnavailableError(f"No account is live in {months.label(today)}.")
    whole, split = pools.pooled(live, segments)
    whole = long_run_pd(cohorts, whole.round(4), segments, settings.min_defaults)
    if len(sums := pools.defaulted(accounts, by, best_estimate)):
        own, more = pools.pooled(sums, segments, len(whole) + 1)
        best = (own.pop("loss") / own["balance"]).fillna(0).clip(upper=1)
        own = own.assign(pd_before_floor=1.0, pd_basis="in default", best_estimate=best)
        whole, split = pd.concat([whole, own], ignore_index=True), pd.concat([split, more], ignore_index=True)
    log.info(
        "Capital treats every account as a qualifying revolving retail exposure. Its LGD is not discounted, and "
        "includes no collection costs."
    )
    return whole, split


def _note_history(span: int, starts: list[int]) -> None:
    covered = len({month for start in starts for month in range(start, start + span)})
    log.info(
        "PD for capital is the mean one-year default rate over %d start date%s, %s to %s.",
        len(starts),
        "s" * (len(starts) > 1),
        months.label(starts[0]),
        months.label(starts[-1]),
    )
    if span < YEAR:
        log.warning(
            "Accounts can be followed for only %d months, so the one-year PD for capital is extrapolated from the "
            "default rate of the later ones. It is not a long-run average. Give a longer history before you "
            "report it.",
            span,
            extra=SHORT_HISTORY.of("the PD for capital"),
        )
    elif covered < BASEL_MONTHS:
        log.warning(
            "PD for capital rests on %d months of history. Basel asks for five years that include both good and "
            "bad times. Give a longer history, or add a margin of caution.",
            covered,
            extra=SHORT_HISTORY.of("the PD for capital"),
        )


def _transactors(tradelines: DataFrame, reported: Sequence[int]) -> DataFrame | None:
    today = reported[-1]
    if "payment" in tradelines.columns and set(range(today - pools.STATEMENTS, today + 1)) <= set(reported):
        return pools.transactors(tradelines, today)
    log.info(
        "It takes 13 months in a row of payments to tell which accounts are transactors, who always pay in full. "
        "The data lacks those, so every account gets the higher PD floor of revolvers."
    )
    return None
