"""The Federal Reserve's proposed bank-card model, on any frame of accounts."""

from dataclasses import dataclass
from datetime import date
from os import PathLike
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.api.inputs import series_settings
from cardrisk.challengers.federal_reserve import given, history, samples
from cardrisk.challengers.federal_reserve.accounts import months_of
from cardrisk.challengers.federal_reserve.estimate import estimates
from cardrisk.errors import DataError
from cardrisk.ingest.macro.read import read_series
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.words import percent, whole


@dataclass(frozen=True, repr=False, eq=False)
class FederalReserveLosses:
    """What `federal_reserve_losses` returns. Its docstring describes the fields."""

    nine_quarter_loss_rate: float
    allowance_rate: float
    balance: float
    rates: pd.DataFrame
    quarters: pd.DataFrame
    assumptions: pd.DataFrame

    @property
    def band(self) -> tuple[float, float]:
        own = self.rates.loc["nine_quarter_loss_rate"]
        return float(own["low"]), float(own["high"])

    def __repr__(self) -> str:
        lines = [
            f"{title}: {percent(own.value)} as printed. The 95% band for rounding is {own.low:.1%} to {own.high:.1%}."
            for title, own in zip(
                ("Nine-quarter loss rate", "Allowance rate"), self.rates.itertuples(), strict=True
            )
        ]
        return "\n".join(
            [
                f"The Federal Reserve's proposed model, on a balance of {whole(self.balance)}. It is no replica of "
                "the Board's results.",
                *lines,
                "Assumed, for so many accounts:",
                *(
                    f"  {own.input} ({own.accounts:,}): {own.assumed}"
                    for own in self.assumptions.itertuples()
                ),
            ]
        )


def federal_reserve_losses(
    accounts: pd.DataFrame | DataFrame, unemployment: Any, *, as_of: str | date | None = None
) -> FederalReserveLosses:
    """Losses under the bank-card model that the Federal Reserve has proposed. It is no replica of the Board's results.

    The result has `nine_quarter_loss_rate` and the four-quarter `allowance_rate`, as fractions of today's `balance`.
    Its `band` is the range of the nine-quarter rate that the rounding of the printed coefficients leaves open, with
    95% probability. The frame `rates` has both rates with their bands, `quarters` has the losses of 13 quarters, and
    `assumptions` lists each input that was assumed.

    Args:
        accounts: A pandas or Spark frame with `balance`, `credit_limit`, `score` and `days_past_due`, and if possible
            `opened_on`, `as_of` and `region`. It may hold earlier months too, by `account_id`. One of the Board's
            sample portfolios can be given as it is.
        unemployment: The rate in percent. It is a list of 18 quarters (five up to the accounts' date, and then 13),
            a series or frame by `projection_quarter` from -4, or a dated series, frame or file. It may be by region.
        as_of: The accounts' month, such as "2025-12". By default it is the latest in their column `as_of`.

    >>> import pandas as pd
    >>> card = {"balance": [1500], "credit_limit": 3000, "score": 660, "days_past_due": 0, "age_months": 30}
    >>> recession = [4.1, 4.1, 4.2, 4.3, 4.5, 5.9, 7.2, 8.2, 9.0, 9.5, 9.9, 10.0, 9.8, 9.4, 9.1, 8.7, 8.4, 8.0]
    >>> losses = cardrisk.federal_reserve_losses(pd.DataFrame(card), recession)
    >>> round(losses.nine_quarter_loss_rate, 3)
    0.244
    """
    frame = given.known_columns(accounts)
    reported, (table, is_dated) = given.reported_months(frame), _table(unemployment)
    month, assumed = _month(as_of, frame.columns, reported, table if is_dated else None)
    path, held = given.path_of(table if is_dated else given.monthly(table, month), month)
    if isinstance(found := estimates(given.book_of(frame, month, reported), {month: path})[month], DataError):
        raise found
    if len(reported) > 1:
        assumed |= history.unseen(reported, month, list(frame.columns))
    if samples.OPENED in frame.columns and not {"age_months", "opened_on"} & set(frame.columns):
        assumed["age_months"] = samples.AGES
    rates = found.rates([""]).drop(columns="scenario").set_index("measure")
    return FederalReserveLosses(
        float(rates["value"]["nine_quarter_loss_rate"]),
        float(rates["value"]["allowance_rate"]),
        found.survey.balance,
        rates,
        found.quarters([""])
        .drop(columns=["scenario", *["quarter_end"] * ("as_of" in assumed and not is_dated)])
        .set_index("quarter"),
        found.assumptions(assumed | held),
    )


def _table(unemployment: Any) -> tuple[pd.DataFrame, bool]:
    """A column for each region, and whether its rows are months and not the numbers of quarters."""
    if isinstance(unemployment, DataFrame):
        unemployment = unemployment.toArrow().to_pandas()
    if not isinstance(unemployment, str | PathLike):
        unemployment = given.as_pandas(unemployment)
        if (table := given.by_quarter(unemployment)) is not None:
            return table, False
    settings = SeriesSettings.model_validate(series_settings("unemployment", unemployment))
    return read_series("unemployment", settings, "unemployment"), True


def _month(
    as_of: str | date | None, columns: Any, reported: list[int], dated: pd.DataFrame | None
) -> tuple[int, dict[str, str]]:
    """The book's month, with what had to be assumed."""
    if as_of is not None:
        month = int(months_of(pd.DataFrame({"as_of": [as_of]}), "as_of")[0])
        if reported and month not in reported:
            raise DataError(f"as_of is {as_of}, but the accounts have rows for {months.spans(reported)}.")
        return month, {}
    if reported:
        return reported[-1], {}
    if dated is not None and (start := given.start_of(dated)):
        return start, {
            "as_of": f"The accounts are those of {months.label(start)}, five quarters into unemployment."
        }
    if dated is not None or ("opened_on" in columns and "age_months" not in columns):
        reader = "opened_on" if dated is None else "a dated series of unemployment"
        raise DataError(f"The accounts' date is needed to read {reader}. Give it, as in as_of='2025-12'.")
    return months.index(f"{samples.YEAR}-12"), {"as_of": "The accounts are those of a December."}
