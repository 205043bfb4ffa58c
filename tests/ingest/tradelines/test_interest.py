from reading import read


def test_interest_columns_lose_no_row_and_may_stay_further_columns(spark, tmp_path):
    path = tmp_path / "t.csv"
    path.write_text(
        "account_id,as_of,days_past_due,APR,Finance Charge\n"
        "a,2020-01,0,19.9 %,$12.50\nb,2020-01,0,promo,waived\nc,2020-01,0,24%,3\n"
    )
    rows = read(spark, path).select("apr", "finance_charge", "reason").collect()
    assert list(map(tuple, rows)) == [(19.9, 12.5, None), (None, None, None), (24, 3, None)]
    further = read(spark, path, ["apr"], extra=["Finance Charge"], extra_types={"finance_charge": "text"})
    assert further.select("apr", "finance_charge").first() == ("19.9 %", "$12.50")


def test_a_month_called_apr_is_no_rate(spark, tmp_path):
    (tmp_path / "t.csv").write_text("account_id,Mar,Apr\na,0,30\n")
    wide = {"2020-03": {"days_past_due": "Mar"}, "2020-04": {"days_past_due": "Apr"}}
    assert "apr" not in read(spark, tmp_path / "t.csv", wide=wide).columns
