from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.balance_ratio.model import BalanceRatioModel
from cardrisk.errors import DataError
from cardrisk.lgd.model import LgdModel
from cardrisk.macro import Lags, Macro
from cardrisk.modelling.saved import DefaultDefinition
from cardrisk.panels.raw_accounts import with_bands
from cardrisk.panels.states import LIVE, STATES
from cardrisk.projection import losses
from cardrisk.projection.methods import PaperProjection
from cardrisk.projection.models import Models
from cardrisk.projection.prepare import reduce_book
from cardrisk.scenarios.paths import Paths
from cardrisk.scenarios.tables import paths_from_table
from cardrisk.transition.model import TransitionModel
from projection import toy_book as toy

START = ["from_state", "utilization", "idle", "days_past_due", "score", "to_state"]


def simulate(models, rng):
    """Each account on its own, by dice. Yields each step's defaults and defaulted balances."""
    cells, moves = toy.cells(), toy.migration()
    book = cells.loc[cells.index.repeat(cells["accounts"])].reset_index(drop=True)
    book = book.assign(balance=book["balance"] / book["accounts"], credit_limit=3000.0)
    for month in range(toy.ORIGIN, toy.ORIGIN + 6 * toy.STEPS, 6):
        economy = toy.macro().drivers(toy.REGIONS, [month + 6], Lags())
        drivers = with_bands(book, toy.PANEL).merge(economy, "left").assign(fourth_quarter=month % 12 == 0)
        probabilities = models.transition.probabilities(drivers).cumsum(axis=1).to_numpy()
        book["to_state"] = np.array(STATES)[(rng.random((len(book), 1)) > probabilities[:, :-1]).sum(axis=1)]
        for outcome, rows in book.groupby("to_state").indices.items():
            book.loc[rows, "balance"] = models.ratios.end_balance(drivers.iloc[rows], outcome)
        yield book.loc[book["to_state"] == "default", "balance"]
        survivors = book.groupby(START)
        book = pd.concat(
            [move(survivors.get_group(k), m, rng) for k, m in moves.groupby(START)], ignore_index=True
        )


def move(accounts, options, rng):
    drawn = options.iloc[
        rng.choice(len(options), len(accounts), p=options["accounts"] / options["accounts"].sum())
    ]
    drawn = drawn.set_axis(accounts.index)
    # An account that lands in a fuller bin has more than its share of the dollars.
    richer = (drawn["end_balance"] / drawn["accounts"]) / (
        options["end_balance"].sum() / options["accounts"].sum()
    )
    since = (accounts["months_since_delinquent"] + 6).mask(drawn["lapsed"], 6)
    return accounts.assign(
        balance=accounts["balance"] * richer,
        from_state=accounts["to_state"],
        lagged_score=accounts["score"],
        score=drawn["end_score"],
        utilization=drawn["end_utilization"],
        idle=drawn["end_idle"],
        days_past_due=drawn["end_days_past_due"],
        age_months=accounts["age_months"] + 6,
        months_since_delinquent=since.mask(accounts["to_state"] == "delinquent", 0),
    )


@pytest.fixture(scope="module")
def ready():
    return toy.projection()


@pytest.mark.slow
def test_equals_a_simulation_of_single_accounts(ready):
    flows = ready.run(toy.paths())
    for t, lost in enumerate(simulate(ready.models, np.random.default_rng(3))):
        assert abs(len(lost) - flows.defaults[0, t, 0]) < 3.5 * np.sqrt(len(lost))
        assert abs(lost.sum() - flows.gross_loss[0, t, 0]) < 3.5 * np.sqrt((lost**2).sum())


def test_paths_and_segments_do_not_affect_each_other(ready):
    calm, storm = toy.paths(0), toy.paths(0.3)
    both = replace(
        calm, series={"unemployment": np.vstack([calm.series["unemployment"], storm.series["unemployment"]])}
    )
    split = ready.run(both, ["current_score_band", "region"])
    assert len(split.segments) == 6
    np.testing.assert_allclose(split.gross_loss.sum(axis=0)[:, 1], ready.run(storm).gross_loss[0, :, 0])
    opening = ready.cells.groupby(["current_score_band", "region"], sort=False)["balance"].sum()
    np.testing.assert_allclose(split.balance[:, 0, 0], opening)


def test_a_path_gives_the_same_figures_however_many_run_beside_it(ready):
    paths = [toy.paths(rise) for rise in np.linspace(0, 0.3, 37)]
    together = ready.run(Paths.side_by_side(paths), ["region"])
    for place in (0, 31, 36):
        alone = ready.run(paths[place], ["region"])
        np.testing.assert_allclose(together.gross_loss[..., place], alone.gross_loss[..., 0], rtol=1e-13)
        np.testing.assert_allclose(together.balance[..., place], alone.balance[..., 0], rtol=1e-13)


@pytest.mark.parametrize(
    ("formulas", "moved"), [({"ratios": "utilization_band"}, "pd"), ({"odds": "score_band"}, "ead")]
)
def test_a_rise_goes_to_the_model_that_causes_it(formulas, moved):
    parts = losses.attribution(toy.book(toy.models(**formulas)), [toy.paths(0), toy.paths(0.3)], 27).iloc[0]
    rise = parts["net_loss"] - parts["baseline_net_loss"]
    assert rise != 0
    assert [parts[name] for name in ("pd", "ead", "lgd")] == pytest.approx(
        [rise * (name == moved) for name in ("pd", "ead", "lgd")]
    )


def test_reverse_stress_finds_the_first_crossing_or_says_why_not():
    assert losses.lowest_peak(lambda peak: np.sin(peak / 5), 1, 0.5) == (
        pytest.approx(5 * np.pi / 6),
        "found",
    )
    assert losses.lowest_peak(lambda peak: 0.6, 4, 0.5) == (4, "reached with no rise in unemployment")
    assert losses.lowest_peak(lambda peak: 0.1, 4, 0.5)[1].startswith("not reached")


def test_models_with_different_defaults_are_not_multiplied(ready):
    other = ready.models.lgd.model_copy(update={"definition": DefaultDefinition(days=180)})
    with pytest.raises(DataError, match=r"90 days.*180 days"):
        replace(ready.models, lgd=other)


def test_the_papers_first_step_equals_scoring_every_account(demo, demo_table):
    transition, ratios = (
        kind.from_json((demo.folder / f"models/{name}.json").read_text())
        for kind, name in ((TransitionModel, "transition"), (BalanceRatioModel, "balance_ratio"))
    )
    book = demo_table("snapshots").where("as_of = '2010-12-31' and state not in ('default', 'closed')")
    book = book.withColumn("from_state", F.col("state")).toPandas()
    pd.testing.assert_frame_equal(with_bands(book, transition.panel), book, check_dtype=False)
    path = demo["scenario_paths"].query("scenario == 'baseline' and series == 'unemployment'")
    level = path.assign(month=path["as_of"].map(months.index)).pivot(
        index="month", columns="region", values="value"
    )
    now = months.index("2010-12")
    book["unemployment"] = book["region"].map(level.loc[now])
    book["unemployment_change"] = book["region"].map(level.loc[now + 3] - level.loc[now - 9])
    probability = transition.probabilities(book)["default"]

    models = Models(transition, ratios, LgdModel.from_json((demo.folder / "models/lgd.json").read_text()))
    cells, moves = reduce_book(demo_table("book_accounts"), demo_table("transitions"), models, now)
    live = cells[cells["from_state"].isin(LIVE)].drop(columns="curve").reset_index(drop=True)
    ready = PaperProjection.prepare(live, moves, models, Macro.from_tidy(demo["macro"]), [now], now, 1)
    first = ready.run(paths_from_table(path, ["baseline"], ready.regions, now, [])["baseline"])
    assert first.defaults.item() / first.accounts.item() == pytest.approx(probability.mean(), rel=1e-9)
    # Only accounts with no balance are approximate: they draw on their group's mean limit.
    assert first.gross_loss.item() == pytest.approx(
        probability @ ratios.end_balance(book, "default"), rel=2e-3
    )


def test_the_backtests_actuals_equal_a_plain_count(demo, demo_table):
    rows = demo_table("transitions").toPandas().astype({"as_of": str})
    cohort = rows[rows["account_id"].isin(rows.loc[rows["as_of"] == "2007-12-31", "account_id"])]
    defaults = cohort.query("to_state == 'default' and '2007-12-31' <= as_of <= '2009-12-31'")
    last = demo["projection_backtest"].groupby("fit").tail(1)
    assert list(last["fit_window"]) == ["2005-06 to 2010-12", "2005-06 to 2007-12"]
    # The 2% or so of accounts that vanish add their share.
    assert 1 < last["actual_defaults"].iloc[0] / len(defaults) < 1.03
    assert 1 < last["actual_gross_loss"].iloc[0] / defaults["end_balance"].sum() < 1.03
