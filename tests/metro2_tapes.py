"""Write made-up Metro 2 records. Places count from 1, as the layout does."""

from collections import Counter

#: What must never be seen again.
PERSONAL = {
    232: "QUIXOTE",
    257: "ZEBULON",
    298: "987654321",
    307: "07041961",
    330: "42 XANADU WAY",
    394: "YONKERS",
}
_COUNTED = {"DA": 66, "11": 84, "13": 93, "71": 147, "78": 156, "80": 165, "97": 255}


def placed(fields, length=426):
    record = [" "] * length
    for place, text in fields.items():
        record[place - 1 : place - 1 + len(text)] = text
    return "".join(record)


def account(number, day="01312023", status="11", balance=100, segments="", at=None):
    zeros = {84: "0" * 18, 106: "0" * 18, 164: "0" * 18, 190: "0" * 24, 315: "0" * 10}
    fields = zeros | {1: f"{426 + len(segments):04}1{day}1200000BANK", 43: number, 73: "R1801152019000005000"}
    fields |= {102: "REVM", 124: status, 127: "D" * 24, 155: f"{balance:09}", 182: day, 325: "1", 414: "OH"}
    return placed(fields | PERSONAL | (at or {})) + segments


def renumbered(number):
    return placed({1: f"L11{number}"}, 54)


def joint():
    return placed({1: "J1", 4: "QUIXOTE", 70: "123456789"}, 100)


def tape(accounts, day="01312023", counted=None):
    """Its header, the accounts and a trailer that counts them."""
    statuses = Counter(record[123:125] for record in accounts)
    counts = {place: f"{statuses[status]:09}" for status, place in _COUNTED.items()}
    trailer = placed({1: "0426TRAILER" + "0" * 396, 12: f"{counted or len(accounts):09}", **counts})
    return [placed({1: "0426HEADER", 48: day, 80: "A MADE-UP BANK"}), *accounts, trailer]
