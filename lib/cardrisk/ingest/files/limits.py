"""Sizes far above real use, past which an input is refused before it can exhaust memory."""

MAX_LINE_BYTES = 1_000_000
MAX_COLUMNS = 5_000
#: Lines that one quoted field may span.
MAX_RECORD_LINES = 100
#: Rows above the header.
MAX_TITLE_ROWS = 100
#: Workbooks and macro files are read whole, by one process.
MAX_SMALL_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 10_000_000
#: An archive may unpack to this many times its size, or to so many bytes whatever its size.
MAX_RATIO, ANY_RATIO_BYTES = 200, 100_000_000
MAX_MEMBERS = 10_000
