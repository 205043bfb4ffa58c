"""Names that bureaus and warehouses commonly give the tradeline columns. Drafts of configs use them."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache

from cardrisk.ingest.tradelines.schema import match_key, snake_case

_ALIASES = {
    "account_id": "acct_id account_number account_no account_num acct_number acct_no acct_num acct_nbr account_key "
    "acct_key account acct tradeline_id trade_id trade_key card_id card_number card_no loan_id loan_number "
    "loan id number",
    "as_of": "as_of_date as_of_dt as_of_month report_date reporting_date report_dt rpt_dt rpt_date report_month "
    "reporting_month rpt_month snapshot_date snapshot_dt archive_date statement_date stmt_dt period_id "
    "reporting_period month_end yyyymm period month date time",
    "days_past_due": "dpd days_delinquent days_late days_overdue days_in_arrears delinquency_days dlq_days "
    "past_due_days dpd_days days_behind arrears_days "
    + " ".join(
        f"{unit}_{late} {late}_{unit}"
        for unit in ("cycles", "months", "payments")
        for late in ("past_due", "delinquent", "late", "behind", "overdue", "in_arrears", "arrears")
    ),
    "status": "status_code account_status acct_status payment_status pay_status delinquency_status dlq_status "
    "payment_rating mop account_status_code loan_status card_status account_state",
    "balance": "current_balance cur_bal curr_bal current_bal bal bal_amt balance_amount balance_amt "
    "outstanding_balance cycle_ending_balance ending_balance statement_balance closing_balance owed amount_owed "
    "outstanding",
    "credit_limit": "current_credit_limit limit cr_limit cr_lim cr_lmt credit_lim credit_lmt credit_line "
    "limit_amt limit_bal",
    "consumer_id": "customer_id cust_id cons_id borrower_id person_id client_id consumer_key cid",
    "opened_on": "open_date open_dt date_opened opened opened_date origination_date orig_dt account_open_date",
    "closed_on": "close_date close_dt closed_date closed_dt date_closed",
    "charged_off": "charge_off_flag charge_off_ind co_flag co_ind charge_off is_charged_off",
    "charged_off_on": "charge_off_date date_charged_off date_of_charge_off charge_off_month co_date wo_date "
    "woff_date",
    "charge_off_amount": "charge_off_amt co_amount gross_charge_off_amount charge_off_balance amount_charged_off",
    "score": "credit_score risk_score bureau_score fico fico_score vantage_score",
    "region": "state state_code region_code province customer_state billing_state address_state borrower_state",
    "payment": "payment_amount payment_amt pay_amt pmt_amt actual_payment actual_payment_amount",
    "past_due_amount": "amount_past_due amt_past_due past_due_amt",
    "high_balance": "high_credit highest_balance high_bal hi_credit",
    "reported_at": "updated_at last_updated load_ts load_timestamp",
    "issuer": "issuer_id lender lender_id bank bank_id creditor",
    "product": "product_type product_code product_name product_id card_type card_product",
    "apr": "annual_percentage_rate purchase_apr retail_apr cycle_ending_retail_apr apr_pct interest_rate int_rate",
    "finance_charge": "finance_charges finance_charge_amount fin_charge fin_chg fin_chg_amt interest_and_fees "
    "interest_charged interest_billed interest_fee_amount interest_and_fees_amount interest_fees",
    "recovery_amount": "recovery_amt recoveries recovery recovered amount_recovered",
    "defaulted": "default default_flag default_ind default_time default_event is_default went_bad",
    "paid_off": "payoff payoff_flag payoff_time paid_off_flag prepaid prepayment_flag",
}
#: Words that make a column worth asking about, where no alias fits. A column goes to the first that it has.
_WORDS = {
    "charged_off_on": "woff chargeoff co wo + date month",
    "opened_on": "open opened origination",
    "closed_on": "close closed closure",
    "status": "status",
    "region": "state region province",
    "recovery_amount": "recovery recovered",
    "finance_charge": "interest finance + fee charge amount billed",
    "charge_off_amount": "woff chargeoff co wo + amount balance principal",
    "charged_off": "woff chargeoff",
    "past_due_amount": "due overdue arrears + amount",
    "days_past_due": "dpd late overdue arrears delinquent behind due bucket mia",
    "as_of": "date month period",
    "defaulted": "default defaulted bad",
    "product": "product",
    "payment": "payment paid",
    "apr": "apr",
    "credit_limit": "limit line",
    "balance": "balance owed owing debt outstanding",
    "score": "score fico",
    "consumer_id": "customer consumer borrower",
    "account_id": "account card loan id ref reference",
}
#: Each word, with the ways in which warehouses shorten it.
_SHORT = {
    "account": "acct acc acnt",
    "amount": "amt",
    "balance": "bal",
    "code": "cd cde",
    "credit": "cr crd",
    "current": "cur curr",
    "customer": "cust",
    "cycles": "cyc",
    "date": "dt dte",
    "delinquent": "delq dlq delinq delinquency",
    "fee": "fees",
    "finance": "fin",
    "flag": "flg ind indicator",
    "interest": "int intr",
    "limit": "lim lmt",
    "months": "mths mos",
    "number": "no num nbr",
    "payment": "pmt pymt",
    "payments": "pmts",
    "product": "prod prd",
    "recovery": "recov rcvry rcvy recoveries",
    "status": "stat sts",
    "type": "typ",
}
_IN_FULL = {short: word for word, shorts in _SHORT.items() for short in shorts.split()}
#: Names of a year, and of a month or quarter, that are kept apart.
DATE_PARTS = ("year", "yr", "yyyy"), ("month", "mo", "mon", "mth", "mm", "quarter", "qtr")
#: Each canonical name's aliases, the likeliest first.
ALIASES = {name: [name, *aliases.split()] for name, aliases in _ALIASES.items()}


def words_of(column: str) -> list[str]:
    """The words of a name, in full: RECOV_AMT and RecoveryAmount have the same."""
    spaced = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W_]", column)).lower()
    spaced = re.sub(r"\b(?:charged?|chr?g|writ(?:e|ten)) ?off\b", "chargeoff", spaced)
    return [_IN_FULL.get(word, word) for word in spaced.split()]


@lru_cache(maxsize=1 << 14)
def _spellings(name: str) -> frozenset[str]:
    return frozenset({match_key(snake_case(name)), "".join(words_of(name))})


def candidates(columns: Sequence[str], names: Collection[str] = ALIASES) -> dict[str, list[str]]:
    """The columns that could hold each canonical one, the likeliest first."""
    found = {
        name: [
            column for alias in ALIASES[name] for column in columns if _spellings(alias) & _spellings(column)
        ]
        for name in names
    }
    return {name: list(dict.fromkeys(matches)) for name, matches in found.items() if matches}


def guesses(columns: Sequence[str], fits: Callable[[str, str], bool]) -> dict[str, list[str]]:
    """Those of these columns whose names have a telling word, or one from each side of a plus, and whose values fit."""
    found: dict[str, list[str]] = {}
    for column in columns:
        words = set(words_of(column))
        named = (
            name
            for name, told in _WORDS.items()
            if all(words & set(side.split()) for side in told.split("+"))
        )
        if name := next((name for name in named if fits(name, column)), None):
            found.setdefault(name, []).append(column)
    return found
