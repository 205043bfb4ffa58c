-- The snapshots and the transition panel for DuckDB, under cardrisk's default settings.
WITH own AS (
    SELECT * EXCLUDE (source_file) REPLACE (CASE WHEN score BETWEEN 100 AND 990 THEN score END AS score),
        year(as_of) * 12 + month(as_of) AS m,
        CASE WHEN credit_limit > 0 THEN greatest(balance, 0) / credit_limit END AS utilization,
        CASE WHEN closed_on <= as_of AND balance <= 0 THEN 'closed'
            WHEN days_past_due >= 30 THEN 'delinquent'
            WHEN utilization > 0.8 + 1e-12 THEN 'current_high'
            ELSE 'current_low' END AS own_state,
        days_past_due >= 90 OR charged_off AS defaulted
    FROM tradelines
), past AS (
    SELECT *,
        min(CASE WHEN defaulted THEN m END) OVER so_far AS first_default,
        first_value(CASE WHEN defaulted THEN greatest(balance, charge_off_amount) END IGNORE NULLS)
            OVER so_far AS exposure,
        min(CASE WHEN own_state = 'closed' THEN m END) OVER so_far AS first_closed,
        m - max(CASE WHEN days_past_due >= 30 THEN m END) OVER so_far AS months_since_delinquent,
        lead(m) OVER so_far AS next_month
    FROM own
    WINDOW so_far AS (PARTITION BY account_id ORDER BY m ROWS UNBOUNDED PRECEDING)
    QUALIFY coalesce(next_month > (m + 5) // 6 * 6, true)
), stated AS (
    SELECT *, CASE WHEN first_default IS NULL THEN own_state ELSE 'default' END AS state FROM past
), paired AS (
    SELECT *,
        CASE WHEN lag(m) OVER account = m - 6 THEN lag(score) OVER account END AS lagged_score,
        CASE WHEN state NOT IN ('default', 'closed') AND lead(m) OVER account <= m + 6 THEN lead(struct_pack(
            m, state, first_default, first_closed, exposure, balance, credit_limit, score, months_since_delinquent
        )) OVER account END AS e
    FROM stated
    WINDOW account AS (PARTITION BY account_id ORDER BY m)
    QUALIFY m % 6 = 0
), followed AS (
    SELECT *,
        e.m = m + 6 OR e.state IN ('default', 'closed') AS known,
        m - year(opened_on) * 12 - month(opened_on) AS age_months,
        CASE WHEN state = 'delinquent' THEN lagged_score ELSE score END AS telling_score
    FROM paired
)
SELECT * EXCLUDE (m, own_state, defaulted, first_default, exposure, first_closed, next_month, e, known, telling_score),
    CASE WHEN state IN ('default', 'closed') THEN 'in default or closed'
        WHEN as_of = (SELECT max(as_of) FROM tradelines) THEN 'step ends after the data'
        WHEN known THEN 'observed'
        ELSE 'censored' END AS follow_up,
    CASE WHEN known THEN e.state END AS to_state,
    CASE WHEN e.state = 'default' THEN e.first_default
        WHEN e.state = 'closed' AND e.first_closed > m THEN e.first_closed
        ELSE coalesce(e.m, m) END - m AS months_followed,
    CASE WHEN e.state = 'default' THEN e.exposure WHEN known THEN e.balance END AS end_balance,
    CASE WHEN known THEN e.credit_limit END AS end_credit_limit,
    CASE WHEN known THEN e.score END AS end_score,
    CASE WHEN known THEN e.months_since_delinquent END AS end_months_since_delinquent,
    coalesce(months_since_delinquent BETWEEN 1 AND 24, false)::INT AS reperforming,
    (month(as_of) = 12)::INT AS fourth_quarter,
    ['small', 'medium', 'large'][1 + (credit_limit > 1500)::INT + (credit_limit > 7500)::INT] AS limit_band,
    ['low', 'medium', 'high'][1 + (utilization >= 0.35)::INT + (utilization > 0.8)::INT] AS utilization_band,
    ['a', 'b', 'c', 'd'][1 + (telling_score > 560)::INT + (telling_score > 620)::INT + (telling_score > 700)::INT]
        AS score_band,
    ['a', 'b', 'c', 'd'][1 + (score > 560)::INT + (score > 620)::INT + (score > 700)::INT] AS current_score_band,
    ['a', 'b', 'c', 'd'][1 + (lagged_score > 560)::INT + (lagged_score > 620)::INT + (lagged_score > 700)::INT]
        AS lagged_score_band,
    least(age_months // 12, 5)::TEXT AS age_band,
    greatest(year(opened_on), 2005)::TEXT AS vintage
FROM followed;

WITH leaving AS (
    SELECT as_of, state, months_followed + (follow_up = 'censored')::INT AS months_followed,
        count(*) AS accounts, count_if(follow_up = 'censored') AS lost
    FROM snapshots WHERE follow_up IN ('observed', 'censored') GROUP BY 1, 2, 3
), hazards AS (
    SELECT *, lost / sum(accounts) OVER (PARTITION BY as_of, state ORDER BY months_followed DESC) AS hazard
    FROM leaving
), weights AS (
    SELECT as_of, state, months_followed,
        1 / product(1 - hazard) OVER (PARTITION BY as_of, state ORDER BY months_followed) AS weight
    FROM hazards
), drivers AS (
    SELECT region, last_day(date - INTERVAL 6 MONTH) AS as_of,
        lag(unemployment, 6) OVER months AS unemployment,
        lag(unemployment, 3) OVER months - lag(unemployment, 15) OVER months AS unemployment_change
    FROM macro
    WINDOW months AS (PARTITION BY region ORDER BY date)
)
SELECT * EXCLUDE (follow_up) RENAME (state AS from_state)
FROM snapshots JOIN weights USING (as_of, state, months_followed) LEFT JOIN drivers USING (region, as_of)
WHERE follow_up = 'observed';
