"""One more scenario on a book that is already fitted."""

import pandas as pd
from pyspark.sql.connect.client.core import SparkConnectClient

import cardrisk
from cardrisk.projection.book import Book
from two_products import TwoProducts

RESULTS = ["scenario_summary", "segment_losses", "quarterly_losses", "loss_attribution", "vintage_losses"]


def severe(peak):
    return {"severe": {"shock": {"unemployment": {"peak": peak, "months": 18}}}}


def counted(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **more: calls.append(name) or real(*args, **more))
    return calls


def test_it_starts_no_spark_job_prepares_no_book_and_equals_a_first_call(spark, tmp_path, monkeypatch):
    given = TwoProducts(1500, "2023-01", "2025-12", seed=0).write(tmp_path)
    used, fresh = (cardrisk.Panel(given["tradelines"]["path"], macro=given["macro"]) for _ in range(2))
    jobs = counted(monkeypatch, SparkConnectClient, "_execute_and_fetch_as_iterator")
    books = counted(monkeypatch, Book, "prepare")
    before = cardrisk.project(used, severe(8))
    assert books and (jobs or not hasattr(spark, "client"))
    jobs.clear(), books.clear()

    found = cardrisk.project(used, severe(11))
    assert not jobs and not books
    assert found["scenario_summary"]["net_loss"][1] > before["scenario_summary"]["net_loss"][1]
    expected, reopened = cardrisk.project(fresh, severe(11)), cardrisk.Results.open(found.folder)
    for name in RESULTS:
        pd.testing.assert_frame_equal(reopened[name], expected[name], rtol=1e-9)

    shorter = cardrisk.project(used, severe(11), horizon_months=12)["scenario_losses"]
    assert shorter["period_end"].nunique() == 2
