"""Lateness written as a label, such as `30 - 60` or `Charged off`."""

import re

_UNIT = r"(?: ?(?:days?|dpd|d)(?: (?:late|past due|overdue|delinquent|in arrears))?)"
_BUCKETS = (
    (rf"(?:dpd ?|late ?)?[\[(]?(\d+) ?(?:-|\u2013|to|,) ?(\d+){_UNIT}?[\])]?{_UNIT}?", 0),
    (rf"(?:dpd ?)?(\d+)(?:{_UNIT}|{_UNIT}? ?(?:\+|plus|or more|and over){_UNIT}?)", 0),
    (rf"(?:dpd ?|>= ?|\u2265 ?)(\d+){_UNIT}?", 0),
    (rf"(?:>|over|more than) ?(\d+){_UNIT}?", 1),
)
_CURRENT = (
    rf"current|up to date|performing|not (?:late|due|past due)|(?:<|under|less than) ?(?:[12]?\d|30){_UNIT}?"
)
#: Labels that set a flag, and say nothing of lateness.
ENDINGS = {
    "charged_off": r"(?:charged?|writ(?:e|ten))[- _]?off",
    "paid_off": r"paid[- _]?off|paid in full|fully paid|closed",
}
#: Further words that a status column has.
_LOST = r"(?:charged?|writ(?:e|ten)|chr?g|w) ?off|c/o|w/o|bad debt"
_PAID = r"paid|repaid|closed\W+(?:paid|by (?:the )?(?:customer|consumer|cardholder))|paid\W+closed"
LATE = r"(?:in )?(?:late|delinquent|past due|overdue|arrears|collections?|grace|default)\b"
_LIVE = (
    r"open|active|inactive|dormant|live|normal|ok|good(?: standing)?|frozen|blocked|suspended|over ?limit"
    rf"|{LATE}.*"
)


def days_of(label: str) -> int | None:
    """The fewest days past due that a label stands for."""
    text = " ".join(label.lower().split())
    if re.fullmatch(_CURRENT, text):
        return 0
    for form, more in _BUCKETS:
        if (match := re.fullmatch(form, text)) and len(match[1]) <= 4:
            first, last = int(match[1]), int(match[match.lastindex or 1])
            # 30,5 is a number, and 12-2023 a month.
            is_range = match.lastindex == 1 or (first < last < 1_000 and ("," not in text or text[0] in "[("))
            return first + more + (text[0] == "(" and text[-1] == "]") if is_range else None
    return None


def status_of(word: str) -> int | str | None:
    """What a status beside days past due means, as in `status_codes`, if its words leave no doubt."""
    text = " ".join(re.sub(r"[-_]", " ", word.lower()).split())
    if re.search(rf"(?<!not )(?<!pre )\b(?:{_LOST})\b", text) and not re.search("pending|reversed", text):
        return "charged_off"
    if ending_of(text) or re.fullmatch(_PAID, text):
        return "closed"
    return 0 if days_of(word) is not None or re.fullmatch(_LIVE, text) else None


def ending_of(label: str) -> str | None:
    return next((flag for flag, form in ENDINGS.items() if re.fullmatch(form, label, re.IGNORECASE)), None)
