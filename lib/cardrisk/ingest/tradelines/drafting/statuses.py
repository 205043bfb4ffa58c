"""Lines of a draft for how lateness and endings are written: units, words among the days, a status beside them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from cardrisk.ingest.files.numbers import MISSING, read_number
from cardrisk.ingest.files.values import FLAGS
from cardrisk.ingest.tradelines.drafting import evidence
from cardrisk.ingest.tradelines.drafting.evidence import MAX_CODES, HistoryColumn, Sample
from cardrisk.ingest.tradelines.drafting.questions import quoted
from cardrisk.ingest.tradelines.schema import STATUS
from cardrisk.ingest.tradelines.shapes import history, labels, lateness

#: The sampled values of each tradeline column.
Values = Mapping[str, Sequence[str]]
_CODE = r"9{3,}|99[78]|-[19]+"
#: India's asset classes, which its bureaus write among days past due, each with its fewest days.
_CLASSES: dict[str, int | str] = {
    "STD": 0,
    "SMA": 1,
    "SMA0": 1,
    "SMA1": 31,
    "SMA2": 61,
    "SUB": 91,
    "DBT": 456,
    "LSS": "charged_off",
}
_SHORT: dict[str, int | str] = {
    "CO": "charged_off",
    "WO": "charged_off",
    "LOSS": "charged_off",
    "CUR": 0,
    "OK": 0,
}
_MEANINGS = "its days past due, charged_off, or closed (and paid)"


def explaining(sample: Sample, days: Sequence[str]) -> str | None:
    """The column with a value that it has in just the rows whose days past due are a code, such as 999."""
    coded = [re.fullmatch(r"9{3,}|99[78]", text) is not None for text in days]
    for column, values in sample.items() if 1 < sum(coded) < len(coded) else ():
        if len(values) == len(days) and len(set(values)) <= MAX_CODES:
            there = {text for text, is_coded in zip(values, coded, strict=True) if is_coded}
            others = {text for text, is_coded in zip(values, coded, strict=True) if not is_coded}
            if len(there) == 1 and not there & {*others, *MISSING}:
                return column
    return None


def lines(values: Values, column: str) -> Iterator[str]:
    """`column` is the name of the one that holds days past due."""
    days, statuses = values.get("days_past_due", []), values.get(STATUS, [])
    if 10 * sum(text in MISSING for text in days) > len(days):
        yield "# DECIDE: days past due are often blank. If that means not late:"
        yield "# blank_is: {days_past_due: 0}"
    yield from _unit(days, column)
    codes = {text for text in days if re.fullmatch(_CODE, text)}
    if days and statuses and days != statuses:
        meanings = beside_days(values)
        yield "status_codes:  # Beside days past due, each is charged_off, closed (and paid), or 0 for neither."
        yield from (f"  {quoted(code)}: {meaning}{doubt}" for code, (meaning, doubt) in meanings.items())
        if "" in statuses:
            yield '  "": 0  # DECIDE: a blank status is taken for an open account.'
        ended = {code for code, (meaning, _) in meanings.items() if meaning == "charged_off"}
        codes &= {text for text, status in zip(days, statuses, strict=False) if status not in ended}
    elif days:
        flags = values.get("charged_off") or [""] * len(days)
        codes &= {text for text, flag in zip(days, flags, strict=False) if not FLAGS.get(flag.lower())}
        final = {code for code in codes if _is_final(code, values)}
        words = {text for text in set(days) - MISSING if not evidence.is_number(text)}
        if all(map(_is_label, words)):
            words = set()
        yield from _among_days(sorted(words), sorted(final), "status_codes")
        codes -= final
    elif not all(map(_is_label, found := sorted(set(statuses) - {""}))):
        yield f"# DECIDE: give each code {_MEANINGS}. The sample has these:"
        yield "# status_codes:"
        yield from (f"#   {quoted(code)}: DAYS" for code in found[:MAX_CODES])
    if codes:
        yield "# DECIDE: if these days past due stand for unknown, and not for charged off:"
        yield f"# missing: {{days_past_due: [{', '.join(sorted(codes))}]}}"


def _is_label(text: str) -> bool:
    return labels.days_of(text) is not None or labels.ending_of(text) is not None


def _unit(days: Sequence[str], column: str) -> Iterator[str]:
    rows = lateness.tally(days)
    by_name = lateness.is_named_for_months(column) and not lateness.counts_days(rows)
    if by_name or lateness.counts_months(rows):
        why = "is named for months or cycles" if by_name else "hardly ever reaches 30"
        yield f"lateness_unit: months  # DECIDE: the column of lateness {why}. If it counts days, write days."


def _is_final(code: str, values: Values) -> bool:
    """Whether accounts come to a code only by way of default, and keep it."""
    by_account = defaultdict[str, list[str]](list)
    for account, text in zip(values.get("account_id", []), values["days_past_due"], strict=False):
        by_account[account].append(text)
    before = [
        (texts[::-1] if texts[0] == code else texts)[: -texts.count(code)]
        for texts in by_account.values()
        if code in texts and set(texts) != {code}
    ]
    defaulted = sum((lateness.whole_number(texts[-1]) or 0) >= 90 for texts in before)
    return defaulted >= max(2, len(before) / 2) and not any(code in texts for texts in before)


def _known(word: str) -> int | str | None:
    short = re.sub(r"\W", "", word).upper()
    return next(
        (found for found in (labels.status_of(word), (_CLASSES | _SHORT).get(short)) if found is not None),
        None,
    )


def _among_days(words: Sequence[str], final: Sequence[str], key: str) -> Iterator[str]:
    """A word such as `Late` says nothing of days, so it is left to decide."""
    known = {word: _known(word) for word in words[:MAX_CODES]}
    known |= {word: days for word in known if (days := labels.days_of(word)) is not None}
    known |= {
        word: None
        for word in known
        if known[word] == 0 and re.match(labels.LATE, word.lower()) and labels.days_of(word) is None
    }
    known |= {word: 0 for word in known if word in ("C", "N") and key == "codes"}
    settled = {word: meaning for word, meaning in known.items() if meaning is not None}
    if words or final:
        mark = "" if settled or final else "# "
        yield f"{mark}{key}:  # DECIDE: give each code {_MEANINGS}. Other numbers stand for themselves."
    yield from (f"  {quoted(word)}: {meaning}" for word, meaning in settled.items())
    yield from (
        f"  {quoted(code)}: charged_off  # It follows default, and lasts. It may mean unknown."
        for code in final
    )
    yield from (
        f"#   {quoted(word)}: DAYS  # Or, for unknown, list it under missing."
        for word in known
        if word not in settled
    )


def beside_days(values: Values) -> dict[str, tuple[int | str, str]]:
    """Each status's meaning, by its words or else by its rows, with a comment where that leaves a doubt."""
    statuses, rows = values[STATUS], defaultdict[str, list[tuple[str, str]]](list)
    balances = values.get("balance") or [""] * len(statuses)
    for status, days, balance in zip(statuses, values["days_past_due"], balances, strict=False):
        rows[status].append((days, balance))
    found: dict[str, tuple[int | str, str]] = {}
    for status in sorted(rows.keys() - {""}):
        owing = sum(bool(read_number(owed, ".") or read_number(owed, ",")) for _, owed in rows[status])
        is_paid = 10 * owing <= len(rows[status])
        far_behind = sum((lateness.whole_number(days) or 0) >= 180 for days, _ in rows[status])
        meaning = labels.status_of(status)
        if meaning == "closed" and not (is_paid and _is_last(status, values)):
            found[status] = (
                0,
                "  # DECIDE: these owe or come back, so they stay on the book. Map closed_on.",
            )
        elif meaning is not None:
            found[status] = meaning if isinstance(meaning, str) else 0, ""
        elif _known(status) == "charged_off" or 2 * far_behind > len(rows[status]):
            found[status] = (
                "charged_off",
                "  # DECIDE: a guess from its letters, or from how late its rows are.",
            )
        elif is_paid and "balance" in values and _is_last(status, values):
            found[status] = "closed", "  # DECIDE: a guess, since these owe nothing and keep the status."
        else:
            found[status] = 0, "  # DECIDE: not recognised, and taken for an open account."
    return found


def _is_last(status: str, values: Values) -> bool:
    """Whether hardly any account has it between two other statuses."""
    runs = defaultdict[str, list[str]](list)
    for account, text in zip(values.get("account_id", []), values[STATUS], strict=False):
        if runs[account][-1:] != [text]:
            runs[account].append(text)
    having = [run for run in runs.values() if status in run]
    return 10 * sum(status in run[1:-1] for run in having) <= len(having)


def history_lines(found: HistoryColumn, strings: Sequence[str]) -> Iterator[str]:
    newest_first = evidence.is_newest_first(strings, found.width)
    why = (
        "the sample does not show the order"
        if newest_first is None
        else "the order is told from how lateness builds up"
    )
    yield "history:  # DECIDE: check the characters for each month, and whether the newest is the report's own month."
    yield f"  column: {quoted(found.column)}"
    yield f"  width: {found.width}" + ("  # A digit counts months behind." if found.width == 1 else "")
    yield f"  newest_first: {str(newest_first is not False).lower()}  # DECIDE: {why}."
    yield "  # months_before: 1  # If the newest entry is of the month before the report."
    entries = [entry for text in set(strings) - MISSING for entry in history.split(text, found.width) or ()]
    words = {entry for entry in entries if not entry.isdigit() and not re.fullmatch(history.FILLER, entry)}
    yield from (f"  {line}" for line in _among_days(sorted(words), [], "codes"))
    if found.width > 1:
        unit = "months" if lateness.counts_months(lateness.tally(entries)) else "days"
        yield f"  unit: {unit}  # What its numbers count: days or months."
