"""Names that bureaus and warehouses commonly give the tradeline columns. Drafts of configs use them."""

import re
from collections.abc import Sequence

from cardrisk.ingest.tradelines.schema import match_key, snake_case

_ALIASES = {
    "account_id": "acct_id account_number account_no account_num acct_number acct_no acct_num acct_nbr account_key "
    "acct_key account acct tradeline_id trade_id trade_key card_id card_number card_no loan_id id number",
    "as_of": "as_of_date as_of_dt as_of_month report_date reporting_date report_dt rpt_dt rpt_date report_month "
    "reporting_month rpt_month snapshot_date snapshot_dt archive_date statement_date stmt_dt period_id "
    "reporting_period month_end yyyymm period month date time",
    "days_past_due": "dpd days_delinquent days_late days_overdue days_in_arrears delinquency_days dlq_days "
    "past_due_days dpd_days days_behind arrears_days",
    "status": "status_code account_status acct_status payment_status pay_status delinquency_status dlq_status "
    "payment_rating mop",
    "balance": "current_balance cur_bal curr_bal current_bal bal bal_amt balance_amount balance_amt "
    "outstanding_balance cycle_ending_balance ending_balance statement_balance closing_balance owed amount_owed "
    "outstanding",
    "credit_limit": "current_credit_limit limit cr_limit cr_lim cr_lmt credit_lim credit_lmt credit_line "
    "limit_amt limit_bal",
    "consumer_id": "customer_id cust_id cons_id borrower_id person_id client_id consumer_key cid",
    "opened_on": "open_date open_dt date_opened opened opened_date origination_date orig_dt account_open_date",
    "closed_on": "close_date close_dt closed_date closed_dt date_closed",
    "charged_off": "charge_off_flag charge_off_ind chgoff_flag co_flag co_ind charge_off",
    "charge_off_amount": "charge_off_amt chgoff_amt co_amt co_amount gross_charge_off_amount",
    "score": "credit_score risk_score bureau_score fico fico_score vantage_score",
    "region": "state state_code state_cd province",
    "payment": "payment_amount payment_amt pay_amt pmt_amt actual_payment actual_payment_amount",
    "past_due_amount": "amount_past_due amt_past_due past_due_amt",
    "high_balance": "high_credit highest_balance high_bal hi_credit",
    "reported_at": "updated_at last_updated load_ts load_timestamp",
    "issuer": "issuer_id lender lender_id bank bank_id creditor",
    "product": "product_type product_code card_type",
    "apr": "annual_percentage_rate purchase_apr retail_apr cycle_ending_retail_apr apr_pct interest_rate int_rate",
    "finance_charge": "finance_charges finance_charge_amount fin_charge fin_chg fin_chg_amt interest_and_fees "
    "interest_charged interest_billed",
    "recovery_amount": "recovery_amt recoveries recovery recovered amount_recovered",
    "defaulted": "default default_flag default_ind default_time default_event is_default",
    "paid_off": "payoff payoff_flag payoff_time paid_off_flag prepaid prepayment_flag",
}
#: Words that make a column worth asking about, where no alias fits. A column goes to the first that it has.
_WORDS = {
    "opened_on": "open opened origination",
    "closed_on": "close closed closure",
    "status": "status stat",
    "charge_off_amount": "woff chgoff chargeoff writeoff co off + amt amount bal balance",
    "charged_off": "woff chgoff chargeoff writeoff",
    "as_of": "date dt month period",
    "past_due_amount": "due overdue arrears + amt amount",
    "days_past_due": "dpd late overdue arrears delinquent delinquency delq dlq behind due",
    "payment": "payment pmt paid",
    "apr": "apr",
    "credit_limit": "limit lim lmt line",
    "balance": "balance bal owed owing debt outstanding",
    "score": "score fico",
    "consumer_id": "customer cust consumer borrower",
    "account_id": "account acct card loan id ref reference",
}
#: Names of a year, and of a month or quarter, that are kept apart.
DATE_PARTS = ("year", "yr", "yyyy"), ("month", "mo", "mon", "mth", "mm", "quarter", "qtr")
#: Each canonical name's aliases, the likeliest first.
ALIASES = {name: [name, *aliases.split()] for name, aliases in _ALIASES.items()}


def candidates(columns: Sequence[str]) -> dict[str, list[str]]:
    """The columns that could hold each canonical one, the likeliest first."""
    keys = [(match_key(snake_case(column)), column) for column in columns]
    found = {
        name: [
            column for alias in dict.fromkeys(map(match_key, aliases)) for key, column in keys if key == alias
        ]
        for name, aliases in ALIASES.items()
    }
    return {name: matches for name, matches in found.items() if matches}


def guesses(columns: Sequence[str]) -> dict[str, list[str]]:
    """Those of these columns whose names have a telling word, or one from each side of a plus."""
    found: dict[str, list[str]] = {}
    for column in columns:
        words = {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", column)}
        fits = (
            name
            for name, told in _WORDS.items()
            if all(words & set(side.split()) for side in told.split("+"))
        )
        if name := next(fits, None):
            found.setdefault(name, []).append(column)
    return found
