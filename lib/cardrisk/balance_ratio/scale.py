"""Scale the balance ratios the way a projection uses them.

A projection sends each account's balance down every transition, in proportion to its probability. The accounts that
really made a transition owe more or less than their like, so a scale or a slope that is right for them alone
is not.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from cardrisk.balance_ratio.dollars import corrections
from cardrisk.balance_ratio.model import BalanceRatioModel, TransitionRatio
from cardrisk.balance_ratio.panel import collected_if_few, dollar_sums, usable
from cardrisk.balance_ratio.settings import BalanceRatioSettings
from cardrisk.estimation.reduce import totals
from cardrisk.estimation.samples import typed_variable
from cardrisk.panels.states import DEFAULT, STATES
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.transition.model import TransitionModel

#: Each factor of a transition, the sum of starting amounts that it multiplies, and the dollars that it must give.
FACTORS = {
    "scale": ("_start", "_end"),
    "limit_share": ("_idle_limit", "_idle_limit_end"),
    "amount_from_zero": ("_idle_unlimited", "_idle_unlimited_end"),
}


def rescaled(
    model: BalanceRatioModel, transition: TransitionModel, rows: DataFrame, settings: BalanceRatioSettings
) -> BalanceRatioModel:
    """Probability x ratio x balance, summed over all starting accounts of `rows`, then equals the actual dollars.

    For balances that stay live, `flow_correction` makes it hold along each term too, as nearly as the prior allows.
    """
    step = model.panel.step_months
    rows = usable(rows.where(rows["horizon_months"] == step), settings)
    keys = list(dict.fromkeys(["from_state", "to_state", *transition.columns, *model.variables]))
    grouped = rows.groupBy(*[typed_variable(rows, name) for name in keys]).agg(*dollar_sums(rows.columns))
    with materialised(grouped) as kept:
        cells = collected_if_few(kept, keys)
        sums = totals(cells, ["from_state", "to_state"], partial(_dollars, model, transition))
        found = {(row["from_state"], row["to_state"]): row for row in sums.to_dict("records")}
        own: list[dict] = [
            found.get((r.from_state, r.to_state), {}) if r.horizon_months == step else {}
            for r in model.ratios
        ]
        ratios = list(map(_scaled, model.ratios, own))
        sloped = [at for at, r in enumerate(ratios) if _takes_flow_correction(r, own[at])]
        used = [ratios[at] for at in sloped]
        for at, slopes in zip(
            sloped, corrections(cells, used, partial(_as_used, used, transition)), strict=True
        ):
            ratios[at] = ratios[at].model_copy(update={"flow_correction": slopes})
    return model.model_copy(update={"ratios": ratios})


def _dollars(
    model: BalanceRatioModel, transition: TransitionModel, cells: pd.DataFrame
) -> Iterator[pd.DataFrame]:
    cells = cells[transition.can_score(cells)]
    cells = cells.assign(
        _idle_unlimited=cells["_idle"] - cells["_idle_limited"],
        _idle_unlimited_end=cells["_idle_end"] - cells["_idle_limit_end"],
    )
    for state, rows in cells.groupby("from_state", observed=True):
        probabilities = transition.probabilities(rows)
        for outcome in STATES:
            ratio, moved = model.find(state, outcome), rows["to_state"] == outcome
            sums = {start: probabilities[outcome] * rows[start] for start, _ in FACTORS.values()}
            fits = {"_start": ratio.fit, "_corrected": ratio.in_dollars}
            sums |= {
                name: sums["_start"] * (np.exp(fit.predict(rows)) if fit else 1) for name, fit in fits.items()
            }
            sums |= {end: rows[end] * moved for _, end in FACTORS.values()}
            yield pd.DataFrame(
                [{"from_state": state, "to_state": outcome} | pd.DataFrame(sums).sum().to_dict()]
            )


def _scaled(ratio: TransitionRatio, sums: dict) -> TransitionRatio:
    """A factor that no account informs keeps its value."""
    found = {
        name: max(sums[end], 0) / sums[start]
        for name, (start, end) in FACTORS.items()
        if sums.get(start, 0) > 1e-9
    }
    if ratio.correction is not None and "scale" in found:
        # The scale is that of the log fit alone, so the correction must add nothing in all.
        shift = np.log(sums["_start"] / sums["_corrected"])
        found["correction"] = ratio.correction + shift * (np.arange(len(ratio.correction)) == 0)
    return ratio.model_copy(update=found)


def _takes_flow_correction(ratio: TransitionRatio, sums: dict) -> bool:
    """A default takes none, so that projected dollars stay the PD times the EAD that scoring gives."""
    has_dollars = all(sums.get(name, 0) > 1e-9 for name in FACTORS["scale"])
    return ratio.to_state != DEFAULT and ratio.correction is not None and has_dollars


def _as_used(
    ratios: Sequence[TransitionRatio], transition: TransitionModel, cells: pd.DataFrame
) -> Iterator[pd.DataFrame]:
    """For each ratio, all the cells of its state, with the dollars that a projection would send its way."""
    cells = cells[transition.can_score(cells)]
    probabilities = transition.probabilities(cells)
    for ratio in ratios:
        own = cells[cells["from_state"] == ratio.from_state]
        moved = own["to_state"] == ratio.to_state
        yield own.assign(
            _start=own["_start"] * probabilities.loc[own.index, ratio.to_state], _end=own["_end"] * moved
        )
