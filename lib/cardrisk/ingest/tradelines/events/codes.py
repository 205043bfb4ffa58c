"""What a reader says that a row reports, in columns that it carries beside the tradelines. Needs no Spark."""

#: A step in the bankruptcy of the account's holder, and in that of another consumer on the account.
BANKRUPTCY, OTHERS_BANKRUPTCY = "_bankruptcy", "_others_bankruptcy"
FILED, DISCHARGED, DISMISSED = "filed", "discharged", "dismissed"
REAFFIRMED, RESCINDED, UNAFFIRMED = "reaffirmed", "rescinded", "reaffirmation removed"
#: Bankrupt in this month, by a lender that reports its own charge-offs and so needs no deadline for them.
FLAGGED = "flagged"
UNKNOWN = "unknown"
#: Whether a second consumer owes the debt too.
HAS_CO_DEBTOR = "_has_co_debtor"
#: How the debt, or a part of it, left the lender's books.
DISPOSAL = "_disposal"
SETTLED, SOLD, WRITTEN_OFF, FRAUD = "settled", "sold", "written off", "fraud"

COLUMNS = (BANKRUPTCY, OTHERS_BANKRUPTCY, HAS_CO_DEBTOR, DISPOSAL)
#: An account that is sold this many days past due has defaulted.
SERIOUSLY_LATE = 90
