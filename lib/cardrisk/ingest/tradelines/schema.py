"""The canonical tradeline columns, and how a source's column names are matched to them."""

import re

#: Name to Spark type. A frame holds only those that its data has. `as_of` is always a month end.
COLUMNS: dict[str, str] = {
    "account_id": "string",
    "as_of": "date",
    "days_past_due": "int",
    "balance": "double",
    "credit_limit": "double",
    "consumer_id": "string",
    "opened_on": "date",
    "closed_on": "date",
    "charged_off": "boolean",
    "charged_off_on": "date",
    "charge_off_amount": "double",
    "score": "double",
    "region": "string",
    "payment": "double",
    "past_due_amount": "double",
    "high_balance": "double",
    "reported_at": "timestamp",
    "issuer": "string",
    "product": "string",
}
#: The rate in percent a year, and the interest and fees billed in the month.
INTEREST: dict[str, str] = {"apr": "double", "finance_charge": "double"}
#: No row is lost over these. A config may instead keep any as a further column, which can then be text.
LENIENT: dict[str, str] = INTEREST | {"recovery_amount": "double"}
#: Flags for the month of an event. Files that have days past due often use these names for other things, such as
#: whether an account ever defaults. So there they are read only if the config maps them.
EVENTS: dict[str, str] = {"defaulted": "boolean", "paid_off": "boolean"}
#: Marks a row that a later report's payment history gave.
FROM_HISTORY = "from_history"
AMOUNTS = (
    "balance",
    "credit_limit",
    "payment",
    "past_due_amount",
    "high_balance",
    "charge_off_amount",
    "finance_charge",
    "recovery_amount",
)
#: What changes by the month, so that a table with one row for each account cannot give it.
MONTHLY = (
    "as_of",
    "days_past_due",
    "status",
    "balance",
    "payment",
    "past_due_amount",
    "finance_charge",
    "recovery_amount",
    *EVENTS,
)
KEY = ("account_id", "as_of")
REQUIRED = (*KEY, "days_past_due")
#: An input column of codes that stands in for `days_past_due` and `charged_off`.
STATUS = "status"
#: What reading adds to each row: where it came from, why it is set aside, and its original text.
AUDIT = ("source_file", "reason", "raw")
#: Which of a row's cells were not read as written, and why. No further column's name starts like this.
NOTES = "_notes"
#: Orders an account's reports within a month. It is the day of the month, unless a reader adds to it.
RANK = "_rank"
#: Stands for a source's name and content, so that its rows can be replaced when either changes.
SOURCE_ID = "source_id"


def match_key(name: str) -> str:
    """Two column names are the same if they differ only in case, spaces, dots and underscores."""
    return re.sub(r"[\s._]", "", name).casefold()


def snake_case(name: str) -> str:
    """The name under which an extra column is kept: `Annual Income` becomes `annual_income`."""
    return re.sub(r"\W+", "_", name).strip("_").lower()
