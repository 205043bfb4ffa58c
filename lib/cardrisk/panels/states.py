"""The states of an account. `rules` puts a tradeline in one."""

CURRENT_LOW, CURRENT_HIGH, DELINQUENT = "current_low", "current_high", "delinquent"
DEFAULT, CLOSED = "default", "closed"
#: Both current states, where they are pooled.
CURRENT = "current"
LIVE = (CURRENT_LOW, CURRENT_HIGH, DELINQUENT)
STATES = (*LIVE, DEFAULT, CLOSED)
#: On the book default does not absorb: an account leaves it by curing, or by being charged off.
CURED, CHARGED_OFF = "cured", "charged_off"
ON_BOOK = (*LIVE, CURED, DEFAULT)
#: The columns that `marks.marked` can add.
DEFAULT_EVENT, EXIT_EVENT = "_default_event", "_exit_event"
IMMATERIAL, LATENESS_ONLY = "_immaterial", "_lateness_only"
#: The mark that each column gives, if it is boolean. One of another type is the user's own.
FLAGS = {"defaulted": DEFAULT_EVENT, "paid_off": EXIT_EVENT, "from_history": LATENESS_ONLY}
#: `events.unreported` adds this one, to the rows whose payment was left out.
UNREPORTED = "_payment_unreported"
MARKS = (DEFAULT_EVENT, EXIT_EVENT, IMMATERIAL, LATENESS_ONLY, UNREPORTED)
#: Keeps an amount that is exactly on a threshold from passing it by rounding.
TRIFLE = 1e-7
