"""The step that checks whether dollar-weighted estimates rest on single accounts, and caps those accounts."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.modelling.concentration import (
    MATERIAL,
    SIZES,
    WEIGHTS,
    Bound,
    Cap,
    Tails,
    account_sizes,
    beyond,
    concentration_table,
    outlier_bounds,
)
from cardrisk.panels.settings import LargeAccountSettings
from cardrisk.results.products import Product
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.stages.data.quality import Tradelines
from cardrisk.stages.outputs import Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import Setting, derived

log = logging.getLogger(__name__)

KEY = "large_accounts"
#: By treatment: what becomes of the accounts.
ACTIONS = {
    "scale": "scaled down in dollar-weighted estimates",
    "leave_out": "left out of dollar-weighted estimates",
    "keep": "kept at full size in dollar-weighted estimates",
}


class Concentration(Product):
    #: Whether any account is scaled down or left out.
    capped: bool = False


@step("panels", "Check concentration")
def concentration(
    tradelines: Tradelines,
    settings: LargeAccountSettings,
    default_days: Annotated[int, Setting("panel.default_days")],
    charge_off_days: Annotated[int, Setting("models.lgd.charge_off_days")],
    out: Outputs,
) -> Concentration:
    rows = tradelines.checked(for_interest=True)
    with materialised(account_sizes(rows, default_days, charge_off_days, tradelines.book_month)) as sizes:
        reported = used = Tails.of(sizes)
        bounds = _bounds(reported, settings)
        if bounds:
            large = out.table(KEY, _treated(beyond(sizes, bounds), settings))
            _report(large, reported, bounds, settings, out)
        elif KEY in out.previous.tables:
            # Or else it would go on listing accounts that have been put right since.
            out.table(KEY, sizes.withColumn("scale", F.lit(1.0)).limit(0))
        if capped := bool(bounds) and settings.treatment != "keep":
            used = Tails.of(Cap(large).apply(sizes, (*SIZES, *WEIGHTS)))
    if len(table := concentration_table(reported, used)):
        out.result("concentration", table)
    if (capped or not bounds) and len(shares := used.dominated()):
        log.warning(
            "One account carries %s. Check the amounts of your largest accounts, or limit their weight with %s.cap.",
            _in_words(shares),
            KEY,
        )
    return Concentration(capped=capped)


def _bounds(tails: Tails, settings: LargeAccountSettings) -> dict[str, Bound]:
    if (most := settings.cap) is None:
        return outlier_bounds(tails)
    return {name: Bound(most, most) for name in SIZES if tails.largest[name].max() > most}


def _treated(large: DataFrame, settings: LargeAccountSettings) -> DataFrame:
    scales = {"scale": F.col("scale"), "leave_out": F.lit(0.0), "keep": F.lit(1.0)}
    return large.withColumn("scale", scales[settings.treatment])


def _report(
    large: DataFrame, whole: Tails, bounds: Mapping[str, Bound], settings: LargeAccountSettings, out: Outputs
) -> None:
    sums = large.agg(F.count("*").alias("accounts"), *(F.sum(n).alias(n) for n in (*WEIGHTS, "today")))
    own, action = pd.Series(sums.collect()[0].asDict()), ACTIONS[settings.treatment]
    size = " or ".join(f"a {SIZES[name]} above {bound.above:,.0f}" for name, bound in bounds.items())
    out.count(f"accounts with {size}", accounts := int(own["accounts"]), action)
    shares = whole.shares(own)
    subject, it_is, it = (
        ("1 account has", "It is", "it")
        if accounts == 1
        else (f"{accounts:,} accounts have", "They are", "them")
    )
    sentences = [
        f"{subject} had {size}{'' if settings.cap else ', far beyond the rest'}.",
        f"At full size that is {_in_words(shares[shares >= min(MATERIAL, shares.max())])}.",
        f"{it_is} {action} ({KEY}.treatment).",
    ]
    if own["today"]:
        sentences.append(
            f"Today's book holds {it} in full, as {own['today'] / whole.totals['today']:.1%} of its balance."
        )
    # A cap that the user chose is an assumption, and no longer a thing to act on.
    level = logging.INFO if settings.cap and settings.treatment != "keep" else logging.WARNING
    log.log(level, "%s The table %s lists %s.", " ".join(sentences), KEY, it)


def _in_words(shares: pd.Series) -> str:
    return "; ".join(f"{share:.1%} of the weight in {WEIGHTS[str(name)]}" for name, share in shares.items())


@derived
def cap(found: Concentration) -> Cap:
    return Cap(found.table(KEY) if found.capped else None)


@dataclass(frozen=True)
class CappedTradelines(Tradelines):
    """The tradelines for an estimate that is weighted by dollars. They do not add up to the file."""

    cap: Cap

    def checked(self, *args: Any, **options: Any) -> DataFrame:
        return self.cap.apply(super().checked(*args, **options))


@derived
def capped_tradelines(tradelines: Tradelines, cap: Cap) -> CappedTradelines:
    return CappedTradelines(**vars(tradelines), cap=cap)
