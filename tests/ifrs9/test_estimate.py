from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk.ifrs9.default_probability import ECONOMY, default_probabilities
from cardrisk.ifrs9.estimate import estimate_ecl
from cardrisk.ifrs9.settings import Ifrs9Settings
from cardrisk.macro import Macro
from cardrisk.projection.methods import PaperProjection
from cardrisk.scenarios.paths import Paths
from projection import toy_book as toy

UNDISCOUNTED = Ifrs9Settings(effective_rate=0)


def one_shot(probabilities, growth, lgd, balances):
    """A book whose accounts default in the first period, with a probability by state, or else close."""
    models = toy.models(odds="1", ratios="1")
    fits = {}
    for state, fit in models.transition.fits.items():
        probability = probabilities.get(state, 0.5)
        fits[state] = fit.model_copy(
            update={"coef": np.log([[1], [1], [1e15 * probability], [1e15 * (1 - probability)]])}
        )
    ratios = [
        ratio.model_copy(update={"scale": growth, "fit": ratio.fit.model_copy(update={"coef": np.zeros(1)})})
        for ratio in models.ratios.ratios
    ]
    models = replace(
        models,
        transition=models.transition.model_copy(update={"fits": fits, "lateness": {}}),
        ratios=models.ratios.model_copy(update={"ratios": ratios}),
        lgd=models.lgd.model_copy(
            update={"charge_off_share": 1.0, "value": lgd, "long_run_recovery": 1 - lgd}
        ),
    )
    cells = (
        toy.all_cells(with_defaulted=False)
        .query("not idle")
        .drop_duplicates("from_state")
        .set_index("from_state")
    )
    cells = (
        cells.loc[list(probabilities)].reset_index().assign(balance=balances, stage=[1, 2][: len(balances)])
    )
    return replace(toy.basis(), cells=cells, models=models)


def weighted(basis, settings=UNDISCOUNTED):
    return estimate_ecl(basis, settings).query("scenario == 'weighted'").set_index("stage")


def test_the_standards_example_8():
    found = weighted(one_shot({"current_low": 0.005}, 1.0, 0.25, [1e6]))
    assert found["ecl"].tolist() == pytest.approx([1250, 0, 0], abs=1e-4)


def test_the_card_example_of_international_gaap_2019():
    growth = (6e6 + 0.95 * 4e6) / 6e6
    found = weighted(one_shot({"current_low": 0.05, "current_high": 0.3}, growth, 0.9, [4.5e6, 1.5e6]))
    totals = found[["ecl", "ecl_drawn", "ecl_undrawn", "ead"]].sum()
    assert totals.tolist() == pytest.approx([992_250, 607_500, 384_750, 9.8e6], abs=1e-3)


def test_losses_are_discounted_from_their_charge_off():
    basis = one_shot({"current_low": 0.05}, 1.0, 0.9, [1e6])
    in_default = toy.all_cells().query("from_state == 'default'").assign(stage=3)
    found = weighted(
        replace(basis, cells=pd.concat([basis.cells, in_default])), Ifrs9Settings(effective_rate=0.24)
    )
    # A current account defaults in months 3 to 6, and is charged off three months on. At 120 days, two are left.
    live = 1e6 * 0.05 * 0.9 * np.mean(1.02 ** -np.arange(6.0, 10))
    assert found["ecl"].tolist() == pytest.approx([live, 0, 2e6 * 0.8 * 0.9 / 1.02**2])


def test_stage_1_bears_a_year_of_defaults_and_stage_2_a_life():
    basis = toy.basis(weights={"baseline": 0.7, "adverse": 0.3})
    tables = {
        s: estimate_ecl(replace(basis, cells=basis.cells.assign(stage=s)), UNDISCOUNTED) for s in (1, 2)
    }
    losses = {stage: table.groupby("scenario")["ecl"].sum() for stage, table in tables.items()}
    assert losses[1]["adverse"] == pytest.approx(toy.book().run(toy.paths(0.15)).net_loss[:, :2].sum())
    assert (losses[2] > 1.5 * losses[1]).all()
    assert losses[2]["weighted"] == pytest.approx(0.7 * losses[2]["baseline"] + 0.3 * losses[2]["adverse"])
    assert tables[2].groupby("scenario")["balance"].sum().tolist() == pytest.approx(
        [basis.cells["balance"].sum()] * 3
    )


@pytest.mark.parametrize("limits_known", [True, False])
def test_balances_that_compound_stay_within_the_lines(limits_known):
    basis = toy.basis()
    ratios = [ratio.model_copy(update={"scale": 1.5}) for ratio in basis.models.ratios.ratios]
    models = replace(basis.models, ratios=basis.models.ratios.model_copy(update={"ratios": ratios}))
    cells = toy.all_cells(with_defaulted=False).query("0 < utilization < 0.5").assign(stage=2)
    most = cells["limits"].sum() if limits_known else 3 * cells["balance"].sum()
    cells[["limits", "limited"]] *= limits_known
    found = weighted(replace(basis, cells=cells, models=models)).loc[2]
    assert 1.5 * found["balance"] < found["ead"] <= most


def test_a_state_that_was_never_fitted_takes_the_nearest():
    models, cells = toy.models(), toy.all_cells(with_defaulted=False).assign(**{ECONOMY: toy.ORIGIN})
    fits = {state: fit for state, fit in models.transition.fits.items() if state != "current_high"}
    models = replace(models, transition=models.transition.model_copy(update={"fits": fits}))
    past = replace(toy.past(), migration=toy.migration().query("to_state != 'current_high'"))
    expected = default_probabilities(
        cells.replace({"from_state": {"current_high": "current_low"}}), past, models, toy.ORIGIN
    )
    assert default_probabilities(cells, past, models, toy.ORIGIN).equals(expected)


def test_each_cells_pd_is_that_of_projecting_it_forwards():
    span = np.arange(toy.ORIGIN - 40, toy.ORIGIN + 40)
    macro = Macro({"unemployment": pd.DataFrame({"east": 4.0, "west": 7.0, "": 5.0}, span)})
    cells = toy.all_cells().assign(**{ECONOMY: toy.ORIGIN})
    found = default_probabilities(cells, replace(toy.past(), macro=macro), toy.models(), toy.ORIGIN)
    live = toy.cells().assign(cell=lambda rows: rows.index)
    ready = PaperProjection.prepare(
        live, toy.migration(), toy.models(), macro, toy.past().period_ends, toy.ORIGIN, 2
    )
    flows = ready.run(Paths.of(macro, toy.REGIONS, toy.ORIGIN, toy.ORIGIN + 12), ["cell"])
    np.testing.assert_allclose(found[:-2], flows.defaults.sum(axis=(1, 2)) / live["accounts"])
    assert found[-2:].tolist() == pytest.approx([1, 0.18 * 15 / 36 / 0.8])
