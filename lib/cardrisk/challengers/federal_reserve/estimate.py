"""The model's losses on whole books, in pandas or in Spark. Only sums leave Spark."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.challengers.federal_reserve import accounts, band
from cardrisk.challengers.federal_reserve.accounts import Survey
from cardrisk.challengers.federal_reserve.equations import as_printed
from cardrisk.challengers.federal_reserve.model import PRINTED_CAP, REPAIRED_CAP, Model
from cardrisk.challengers.federal_reserve.unemployment import QUARTERS, Unemployment
from cardrisk.errors import DataError
from cardrisk.estimation.arrays import Sums
from cardrisk.estimation.reduce import BATCH_ROWS, add, sum_partitions
from cardrisk.runtime.threads import one_blas_thread

#: The quarters whose losses each measure adds up. The Board's allowance covers a year, and is not CECL.
MEASURES = {"nine_quarter_loss_rate": 9, "allowance_rate": 4}
#: What cannot be told from the data.
ALWAYS = {
    "product": "A consumer bank card, and not a charge or business card.",
    "units": "Amounts are in US dollars, and scores are on the FICO scale.",
}


@dataclass(frozen=True)
class Estimate:
    """One book's losses."""

    model: Model
    survey: Survey
    #: As scenarios by quarters: as printed, and with the limit capped in LLEQ.
    losses: np.ndarray
    capped: np.ndarray
    cells: np.ndarray

    def rates(self, scenarios: Sequence[str]) -> pd.DataFrame:
        """Each scenario's measures, over the balance of the accounts that the model covers."""
        with one_blas_thread():
            bands = band.bands(self.model, self.cells, self.losses, list(MEASURES.values()))
        rows = [
            (scenario, measure, self.losses[at, :span].sum(), *ends[:, at], self.capped[at, :span].sum())
            for at, scenario in enumerate(scenarios)
            for (measure, span), ends in zip(MEASURES.items(), bands, strict=True)
        ]
        table = pd.DataFrame(rows, columns=["scenario", "measure", "value", "low", "high", "capped"])
        return (table.set_index(["scenario", "measure"]) / self.survey.balance).reset_index()

    def quarters(self, scenarios: Sequence[str]) -> pd.DataFrame:
        """Quarter 0 is today. An allowance is the next four quarters' losses, so the last four have none."""
        numbers, year = range(QUARTERS + 1), MEASURES["allowance_rate"]
        tables = []
        for scenario, losses in zip(scenarios, np.pad(self.losses, [(0, 0), (1, 0)]), strict=True):
            so_far = pd.Series(losses.cumsum())
            columns = {
                "scenario": scenario,
                "quarter": numbers,
                "quarter_end": [months.end(self.model.month + 3 * quarter) for quarter in numbers],
                "loss": losses,
                "cumulative_loss_rate": so_far / self.survey.balance,
                "allowance": so_far.shift(-year) - so_far,
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def lost_within(self, span_months: int) -> float:
        """Under the first scenario. A quarter's loss is spread evenly over its months."""
        so_far = np.r_[0, self.losses[0].cumsum()]
        return float(np.interp(span_months / 3, np.arange(QUARTERS + 1), so_far))

    def assumptions(self, more: Mapping[str, str]) -> pd.DataFrame:
        """Those of the survey, and `more` that hold for every account."""
        whole = self.survey.groups.loc[["all"]].to_dict("records")[0]
        rows = [{"input": name, "assumed": text, **whole} for name, text in {**more, **ALWAYS}.items()]
        own = self.survey.assumptions(self.model.unemployment)
        return pd.DataFrame([*own.to_dict("records"), *rows])


def estimates(
    books: DataFrame | pd.DataFrame, unemployment: Mapping[int, Unemployment]
) -> dict[int, Estimate | DataError]:
    """For the book of each `_month`, its losses or else why the model does not suit it. It reads the rows twice."""
    found: dict[int, Estimate | DataError] = {}
    surveys = _by_book(books, unemployment, dict.fromkeys(unemployment, accounts.survey_sums))
    tasks, models = {}, {month: Model(as_printed(), month, own) for month, own in unemployment.items()}
    for month, sums in surveys.items():
        try:
            (survey := Survey.of(sums)).check()
            tasks[month] = partial(_loss_sums, models[month], survey.fills())
        except DataError as reason:
            found[month] = reason
    for month, (losses, cells) in _by_book(books, unemployment, tasks, band.SIZE).items():
        found[month] = Estimate(models[month], Survey.of(surveys[month]), losses[0], losses[1], cells)
    return found


def _loss_sums(model: Model, fills: dict[str, float], inputs: pd.DataFrame) -> Sums:
    own = accounts.filled(inputs, fills)
    return model.losses(own, (PRINTED_CAP, REPAIRED_CAP))[..., 0], band.cell_sums(own)


def _by_book(
    books: DataFrame | pd.DataFrame,
    unemployment: Mapping[int, Unemployment],
    tasks: Mapping[int, Callable[[pd.DataFrame], Sums]],
    size: int = 0,
) -> dict[int, Sums]:
    """Each task's sums over the accounts of its month, in one pass. Each gives about `size` numbers."""
    if not tasks:
        return {}

    def summarise(rows: pd.DataFrame) -> Sums:
        own = {
            month: accounts.read(rows[rows["_month"] == month], month, unemployment[month]) for month in tasks
        }
        return tuple(part for month, task in tasks.items() for part in task(own[month]))

    if isinstance(books, pd.DataFrame):
        with one_blas_thread():
            sums = add(summarise(books.iloc[at : at + BATCH_ROWS]) for at in range(0, len(books), BATCH_ROWS))
    else:
        sums = sum_partitions(books, lambda batches: add(map(summarise, batches)), size * len(tasks))
    if not sums:
        raise DataError("There are no accounts.")
    each = len(sums) // len(tasks)
    return {month: sums[each * place : each * (place + 1)] for place, month in enumerate(tasks)}
