"""Lines of a draft for what the data suggests and only its owner knows. Each is marked DECIDE."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence

from cardrisk.ingest.files.numbers import read_number
from cardrisk.ingest.files.parsing import AmbiguousError, detect_dates, detect_decimal
from cardrisk.ingest.tradelines.drafting.evidence import Sample
from cardrisk.ingest.tradelines.schema import COLUMNS
from cardrisk.ingest.tradelines.settings import TradelineSettings


def quoted(text: str) -> str:
    """Users' text as a YAML string that stays on its line."""
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)


def layout(fields: int) -> Iterator[str]:
    """For text with no header."""
    if fields == 1:
        yield "# DECIDE: no delimiter was found. Name it, or give each field's width and name:"
        yield '# delimiter: "~"'
        yield "# widths: [10, 8, 3, 9]"
        yield "# header: [account_id, as_of, days_past_due, balance]"
    else:
        yield f"# DECIDE: there is no header. Name the {fields} fields in order, as account_id, as_of, days_past_due"
        yield "# and balance, say. Fields with other names are not read."
        yield f"# header: [{', '.join(f'field_{n}' for n in range(1, fields + 1))}]"


def spellings(
    samples: Mapping[str, Sample], chosen: Mapping[str, str], settings: TradelineSettings
) -> Iterator[str]:
    """`samples` are by file. `chosen` has the column that holds each tradeline column."""
    for detect, types in [(detect_dates, ("date", "timestamp")), (detect_decimal, ("double", "int"))]:
        used = [column for name, column in chosen.items() if COLUMNS.get(name) in types]
        try:
            for file, sample in samples.items():
                others = [values for column, values in sample.items() if column not in chosen.values()]
                detect([sample.get(column, []) for column in used], settings, "tradelines", file, others)
        except AmbiguousError as error:
            yield f"# DECIDE: {quoted(error.value)} can be read in two ways. Uncomment one:"
            for choice, meaning in error.choices.items():
                yield f"# {error.setting}: {quoted(choice)}  # {meaning}"


def meanings(values: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """`values` are the sampled ones of each tradeline column."""
    if counts_periods(values.get("as_of", [])):
        yield "# DECIDE: as_of counts periods. Give the month of period 0, and the months in a period:"
        yield "# periods: {origin: 2019-12, months: 1}"
    owed = [number for text in values.get("balance", []) if (number := read_number(text, "."))]
    if 2 * sum(number < 0 for number in owed) > len(owed):
        yield "# DECIDE: most balances are negative. If that is money owed:"
        yield "# owed_is_negative: true"


def counts_periods(as_of: Sequence[str]) -> bool:
    return bool(as_of) and all(re.fullmatch(r"-?\d{0,3}", text) for text in as_of)
