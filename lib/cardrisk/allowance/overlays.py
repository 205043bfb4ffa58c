"""Management's overlays: what each adds, and the adjusted figure beside the modelled one."""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import and_

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.allowance.settings import Overlay
from cardrisk.errors import ConfigError, did_you_mean, some_of
from cardrisk.estimation.samples import IDENTIFIERS
from cardrisk.panels.histories import collected
from cardrisk.panels.spark_rows import owed
from cardrisk.panels.standings import total
from cardrisk.tidy import ALL, MISSING, segment_keys

KEY = "allowance.overlays"
COLUMNS = ["reason", "owner", "expires", "segment", "accounts", "balance", "rate", "amount"]
#: Of a column's levels, this many are fetched to check a segment's against.
MOST_LEVELS = 10_000


def overlay_tables(
    accounts: DataFrame, overlays: Sequence[Overlay], month: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each overlay on the accounts of a month's book, and its split on the finest cross of the segments.

    An overlay is spread over the accounts that it names by their balance, or equally if they have none.
    """
    rows, splits, keys = [], [], segment_keys(accounts.columns)
    sums = F.count("*").alias("accounts"), total(owed(accounts.columns)).alias("balance")
    for number, overlay in enumerate(overlays, 1):
        name = f"{KEY}, number {number} ({overlay.reason})"
        if overlay.expires < months.end(month):
            raise ConfigError(
                f"{name}, expired on {overlay.expires}, before the book of {months.end(month)}. "
                f"Renew it with {overlay.owner}, or take it out."
            )
        cells = collected(accounts.where(_named(accounts, overlay, name)).groupBy(*keys).agg(*sums))
        count, balance = cells["accounts"].sum(), round(cells["balance"].sum(), 4)
        if not count:
            raise ConfigError(f"{name}, matches no account on the book. Widen its segment, or take it out.")
        amount = round((overlay.rate or 0) * balance if overlay.amount is None else overlay.amount, 2)
        said = overlay.reason, overlay.owner, overlay.expires, _described(overlay.segment)
        rows.append((*said, count, balance, overlay.rate, amount))
        size = cells["balance" if balance else "accounts"]
        splits.append(
            cells.assign(overlay=number, expires=overlay.expires, amount=amount * (size / size.sum()))
        )
    split = pd.concat(splits, ignore_index=True)[["overlay", "expires", *keys, "amount"]]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"rate": float}), split


def overlay_shares(accounts: DataFrame, overlays: Sequence[Overlay], table: pd.DataFrame | None) -> Column:
    """Each account's share of all the overlays, whose `table` is the first of `overlay_tables`."""
    shares = F.lit(0.0)
    for overlay, row in zip(overlays, () if table is None else table.itertuples(), strict=True):
        share = owed(accounts.columns) / row.balance if row.balance else F.lit(1 / row.accounts)
        shares += F.when(_named(accounts, overlay, KEY), share * row.amount).otherwise(0.0)
    return shares


def adjusted(modelled: pd.Series, overlays: float, most: float, what: str) -> pd.Series:
    """The last of `modelled` is the figure that is booked, which must stay between zero and `most`."""
    total = modelled + overlays
    if overlays and not 0 <= total.iloc[-1] <= most:
        raise ConfigError(
            f"{KEY} add up to {overlays:,.2f}, which takes the {what} from {modelled.iloc[-1]:,.2f} to "
            f"{total.iloc[-1]:,.2f}, on an exposure of {most:,.2f}. Check their amounts and rates."
        )
    return total


def _named(accounts: DataFrame, overlay: Overlay, name: str) -> Column:
    tests = [_among(accounts, column, levels, name) for column, levels in overlay.segment.items()]
    return reduce(and_, tests, F.lit(True))


def _among(accounts: DataFrame, column: str, levels: list[str], name: str) -> Column:
    """A level that no account has is refused even beside others, since it is likely a typing error."""
    hidden = *IDENTIFIERS, *segment_keys(accounts.columns)
    if column not in (known := [own for own in accounts.columns if own not in hidden]):
        hint = did_you_mean(column, known) or f" It has {', '.join(known)}."
        raise ConfigError(f"{name}, names '{column}', which is no column of the book.{hint}")
    # Numbers are compared as such: 3 is 3.0.
    is_number = dict(accounts.dtypes)[column] in ("double", "int", "bigint")
    value = F.col(column).cast("double" if is_number else "string")
    found = {row[0] for row in accounts.select(value).distinct().limit(MOST_LEVELS).collect()}
    if not is_number and len(found) >= min(max(accounts.count() / 2, 100), MOST_LEVELS):
        raise ConfigError(
            f"{name}, names '{column}', which tells accounts apart. Reports hold no identifiers."
        )
    spelt = {MISSING if own is None else f"{own:.15g}" if is_number else own for own in found}
    wanted = [_as_number(level) if is_number else level for level in levels]
    if len(found) < MOST_LEVELS and (absent := [level for level in wanted if level not in spelt]):
        hint = did_you_mean(absent[0], spelt) or f" The book has {some_of(sorted(spelt), 8)}."
        raise ConfigError(f"{name}, matches no account with {column} '{absent[0]}'.{hint}")
    known_levels = [float(level) for level in wanted if level != MISSING] if is_number else wanted
    listed = value.isin(known_levels) if known_levels else F.lit(False)
    return F.coalesce(listed, F.lit(False)) | (value.isNull() & F.lit(MISSING in wanted))


def _as_number(level: str) -> str:
    try:
        return f"{float(level):.15g}"
    except ValueError:
        return level


def _described(segment: Mapping[str, list[str]]) -> str:
    return "; ".join(f"{column}: {', '.join(levels)}" for column, levels in segment.items()) or ALL
