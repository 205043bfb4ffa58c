"""What a file is, told from its first bytes."""

import re

from cardrisk.ingest.files.archives import File, opened

_MARKS = {
    "parquet": rb"PAR1",
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0",
    # The header record, in ASCII or EBCDIC; or with none, an account's first fields and its date of opening.
    "metro2": rb"(?:\xef\xbb\xbf)?(?:(?:[\d\xf0-\xf9]{4}|[\0-\x7f].\0\0){1,2}(?:HEADER|\xc8\xc5\xc1\xc4\xc5\xd9)"
    rb"|(?:\d{4}){1,2}1\d{14}[01 ].{52}[CILMOR]..\d{8})",
}
WORKBOOKS, DATA_SETS = ("xlsx", "xls"), ("sas7bdat", "xpt", "dta")


def kind_of(file: File) -> str | None:
    """None for text. Names are no guide: many an .xls file is text."""
    with opened(file) as stream:
        start = stream.read(100)
    return next((kind for kind, mark in _MARKS.items() if re.match(mark, start, re.DOTALL)), None)
