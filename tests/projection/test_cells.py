import numpy as np
import pandas as pd

import cardrisk
from cardrisk.panels.settings import PanelSettings
from cardrisk.projection.cells import Grid, book_cells
from cardrisk.registry import scorers
from projection import toy_book as toy


def test_scores_stay_on_their_scale_and_codes_stay_whole(spark, caplog):
    n = np.arange(100.0)
    rows = pd.DataFrame({"state": "current_low", "balance": 1.0, "score": n, "branch": n, "income": n**2})
    panel = PanelSettings(score_edges=[20, 40, 60], valid_scores=(0, 100))
    book = spark.createDataFrame(rows.assign(months_since_delinquent=99, days_past_due=0))
    cells = book_cells(book, Grid(["score", "branch", "income"], panel, codes={"branch"}))

    assert sorted(cells["branch"]) == list(n)
    assert (cells["score"] - cells["branch"]).abs().max() < 100 / 60 + 1e-3
    assert (cells["income"].nunique(), round(cells["income"].sum())) == (12, rows["income"].sum())
    assert "holds branch, income at today's values" in caplog.text


def test_a_closed_account_that_owes_can_default_whatever_the_drivers():
    model = toy.models(odds="reperforming").transition
    model = model.model_copy(update={"fits": {s: model.fits[s] for s in ("current_low", "delinquent")}})
    row = scorers.example(model).assign(closed_on=pd.Timestamp("2001-01-31"))
    assert "balance" not in scorers.required(model)
    assert scorers.predict(model, row)["pd"].item() > 0


def test_the_least_data_gives_a_report_that_says_what_it_lacks(spark, tmp_path):
    rows = [
        (a, day, 30 * (a % 7 == t)) for a in range(40) for t, day in enumerate(["2007-06-30", "2007-12-31"])
    ]
    rows = pd.DataFrame(rows, columns=["account_id", "as_of", "days_past_due"])
    config = {
        "output": tmp_path / "out",
        "tradelines": {"path": tmp_path / "t.csv"},
        "storage": {"format": "parquet"},
    }
    rows.to_csv(tmp_path / "t.csv", index=False)
    assert "need the column balance" in cardrisk.run(config).report.read_text()

    hostile = np.where(rows["account_id"] % 2, "<script>alert(1)</script>", "=1+1")
    rows.assign(balance=100, region=hostile).to_csv(tmp_path / "t.csv", index=False)
    results = cardrisk.run(config, overrides=["models.transition.formula=region"])
    assert "&lt;script&gt;" in results.report.read_text() and "<script" not in results.report.read_text()
    assert ",'=1+1," in (tmp_path / "out/results/segment_losses.csv").read_text()

    results = cardrisk.run(config, "losses", ["models.transition.formula=days_past_due"])
    assert "cannot move days_past_due" in results.skipped("losses")
