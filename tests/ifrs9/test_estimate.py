from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cardrisk.ifrs9 import estimate
from cardrisk.ifrs9.default_probability import ECONOMY, default_probabilities, scenario_probabilities
from cardrisk.ifrs9.estimate import ecl_tables
from cardrisk.ifrs9.settings import Ifrs9Settings
from cardrisk.macro import Macro
from cardrisk.projection.methods import PaperProjection
from cardrisk.scenarios.paths import Paths
from projection import toy_book as toy

UNDISCOUNTED, AT_24 = Ifrs9Settings(effective_rate=0), Ifrs9Settings(effective_rate=0.24)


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


def estimate_ecl(basis, settings):
    return ecl_tables(basis, settings)[0]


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


def with_defaulted(basis, share=0.8):
    """With 2 million at 120 days past due, of which `share` is charged off two months on."""
    in_default = toy.all_cells().query("from_state == 'default'").assign(stage=3)
    experience = replace(basis.experience, curves=toy.no_history(default_share=share))
    return replace(basis, cells=pd.concat([basis.cells, in_default]), experience=experience)


def test_the_loss_is_the_balance_less_the_present_value_of_what_is_collected():
    found = weighted(with_defaulted(one_shot({"current_low": 0.05}, 1.0, 0.9, [1e6])), AT_24)
    # A current account pays its interest for 0 to 3 months. Six months later it is charged off, and after six more
    # a tenth is recovered. At 120 days, two months are left to the charge-off.
    live = 1e6 * 0.05 * np.mean(1.02 ** -np.arange(4.0)) * (1 - 0.1 / 1.02**12)
    assert found["ecl"].tolist() == pytest.approx([live, 0, 2e6 * 0.8 * (1 - 0.1 / 1.02**8)])


@pytest.mark.parametrize("rate", [0, 0.24, 2])
@pytest.mark.parametrize("billed", [1.0, 1.08])
def test_a_default_that_is_sure_to_be_lost_is_provided_for_at_its_balance(rate, billed):
    basis = with_defaulted(one_shot({"current_low": 0.05}, 1.0, 1.0, [1e6]), billed)
    found = weighted(basis, Ifrs9Settings(effective_rate=rate)).loc[3]
    assert found[["ecl", "ecl_drawn", "ead"]].tolist() == pytest.approx([2e6] * 3)


@pytest.mark.parametrize("stage", [1, 2])
@pytest.mark.parametrize("accrual", [1.0, 1.02])
def test_so_is_a_late_account_whether_or_not_it_accrues_interest(stage, accrual):
    # At 60 days past due it defaults in a month, and is charged off three months after that.
    basis = one_shot({"delinquent": 1 - 1e-12}, accrual, 1.0, [1e6])
    lgd = basis.models.lgd.model_copy(update={"charge_off_share": accrual**3})
    basis = replace(
        basis,
        cells=basis.cells.assign(stage=stage, days_past_due=60),
        models=replace(basis.models, lgd=lgd),
        experience=replace(basis.experience, curves=toy.no_history(default_share=accrual**3)),
    )
    assert weighted(basis, AT_24).loc[stage, ["ecl", "ecl_drawn"]].tolist() == pytest.approx([1e6, 1e6])


@pytest.mark.parametrize(("uncured", "expected"), [(1000, 2e6), (400, 2e6 * (0.4 + 0.6 / 1.02**12))])
def test_a_late_charge_off_is_discounted_only_where_the_account_cures_first(uncured, expected):
    basis = with_defaulted(one_shot({"current_low": 0.05}, 1.0, 1.0, [1e6]))
    after_18_months = {"months": 18, "exit": "charged_off", "rows": 100, "balance": 1000.0, "lost": 1000.0}
    sums = pd.DataFrame([{"curve": basis.cells["curve"].iloc[-1], "lost_uncured": uncured} | after_18_months])
    experience = replace(basis.experience, curves=replace(basis.experience.curves, sums=sums))
    assert weighted(replace(basis, experience=experience), AT_24).loc[3, "ecl"] == pytest.approx(expected)


def test_a_cured_account_is_discounted_for_as_long_as_it_pays():
    basis = one_shot({"current_low": 0.05}, 1.0, 1.0, [1e6])
    cured = toy.all_cells().query("from_state == 'cured'").assign(stage=2)
    found = weighted(replace(basis, cells=pd.concat([basis.cells, cured])), AT_24)
    # 0.5% is charged off in each of 36 months, half a year after its last payment.
    assert found.loc[2, "ecl"] == pytest.approx(5e6 * 0.005 * (6 + (1 - 1.02**-30) / 0.02))


def test_a_scenario_has_its_own_stages_and_the_weighted_loss_has_the_booked_ones():
    basis = one_shot({"current_low": 0.05, "current_high": 0.3}, 1.0, 0.9, [4e6, 1e6])
    cells = basis.cells.assign(stage_under_baseline=1, stage_under_adverse=2)
    settings = basis.settings.model_copy(update={"weights": {"baseline": 0.7, "adverse": 0.3}})
    found = estimate_ecl(replace(basis, cells=cells, settings=settings), UNDISCOUNTED)
    assert found["balance"].tolist() == [5e6, 0, 0, 0, 5e6, 0, 4e6, 1e6, 0]
    assert found["ecl"].tolist() == pytest.approx([450e3, 0, 0, 0, 450e3, 0, 180e3, 270e3, 0])


@pytest.mark.parametrize("adverse", [(2, 2), (1, 1), (2, 1)])
def test_each_booked_stage_bears_the_weighted_loss_of_its_own_accounts(adverse, monkeypatch):
    def plain_losses(basis, *_):
        """1% of the balance in stage 1 and 10% in stage 2, twice that when adverse. Half of it is drawn."""
        balances = basis.cells.groupby("stage")["balance"].sum().reindex([1, 2, 3], fill_value=0).to_numpy()
        lost = [balances * [0.01, 0.1, 0] * {"baseline": 1, "adverse": 2}[name] for name in basis.scenarios]
        return np.array([[each, each / 2] for each in lost])[..., None].repeat(2, axis=-1)

    monkeypatch.setattr(estimate, "_losses", plain_losses)
    basis = one_shot({"current_low": 0.05, "current_high": 0.3}, 1.0, 0.9, [4000, 1000])
    cells = basis.cells.assign(stage_under_baseline=[1, 2], stage_under_adverse=adverse)
    settings = basis.settings.model_copy(update={"weights": {"baseline": 0.7, "adverse": 0.3}})
    found = estimate_ecl(replace(basis, cells=cells, settings=settings), UNDISCOUNTED).set_index("scenario")[
        "ecl"
    ]
    first, second = ({1: 0.02, 2: 0.2}[stage] for stage in adverse)
    expected = [4000 * (0.7 * 0.01 + 0.3 * first), 1000 * (0.7 * 0.1 + 0.3 * second), 0]
    assert found["weighted"].tolist() == pytest.approx(expected)
    assert sum(expected) == pytest.approx(0.7 * found["baseline"].sum() + 0.3 * found["adverse"].sum())


def test_each_level_has_its_own_loss_in_each_stage():
    basis = with_defaulted(one_shot({"current_low": 0.05, "current_high": 0.3}, 1.0, 0.9, [4e6, 1e6]))
    cells = basis.cells.assign(segment__product=["travel", "store", "store"], stage_under_adverse=[2, 2, 3])
    settings = basis.settings.model_copy(update={"weights": {"baseline": 0.7, "adverse": 0.3}})
    _, found = ecl_tables(replace(basis, cells=cells, settings=settings), UNDISCOUNTED)
    found = found[found["accounts"] > 0].set_index(["scenario", "stage", "segment__product"])["ecl"]
    in_store = {(2, "store"): 270e3, (3, "store"): 2e6 * 0.8 * 0.9}
    assert found["adverse"].to_dict() == pytest.approx({(2, "travel"): 180e3} | in_store)
    assert found["weighted"].to_dict() == pytest.approx({(1, "travel"): 180e3} | in_store)


def test_levels_add_up_to_figures_that_segments_do_not_change():
    basis, rng = toy.basis(weights={"baseline": 0.6, "adverse": 0.4}), np.random.default_rng(0)
    stages = {
        name: np.where(basis.cells["from_state"] == "default", 3, rng.choice([1, 2], len(basis.cells)))
        for name in ("stage", "stage_under_adverse")
    }
    cells, settings = basis.cells.assign(**stages), Ifrs9Settings(effective_rate=0.24, life_months=18)
    plain = estimate_ecl(replace(basis, cells=cells), settings)
    cells["segment__use"] = np.where(cells["idle"], "idle", cells["from_state"])
    whole, parts = ecl_tables(replace(basis, cells=cells), settings)
    pd.testing.assert_frame_equal(whole, plain, rtol=1e-12)
    sums = parts.groupby(["scenario", "stage"], sort=False)[["accounts", "balance", "ecl"]].sum()
    np.testing.assert_allclose(sums, plain[list(sums)], rtol=1e-12)
    levels = parts.pivot_table("ecl", "segment__use", "scenario", "sum")
    np.testing.assert_allclose(levels["weighted"], 0.6 * levels["baseline"] + 0.4 * levels["adverse"])
    assert (parts["ecl"] >= 0).all()


def test_each_cells_pd_under_a_scenario_is_that_of_projecting_it_along_that_scenario():
    basis = toy.basis()
    found = scenario_probabilities(basis.cells, basis.experience, basis.models, basis.paths, basis.reversion)
    live = toy.cells().assign(cell=lambda rows: rows.index)
    flows = basis.experience.projection(live, basis.models, toy.ORIGIN, 2).run(basis.paths, ["cell"])
    np.testing.assert_allclose(found[:-2], flows.defaults.sum(axis=1) / live[["accounts"]].to_numpy())
    assert not np.allclose(found[:-2, 0], found[:-2, 1])
    cured = 1 - (1 - 0.18 * 15 / 36 / 0.8) ** flows.redefault_multiplier.mean(axis=0)
    np.testing.assert_allclose(found[-2:], [[1, 1], cured])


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
