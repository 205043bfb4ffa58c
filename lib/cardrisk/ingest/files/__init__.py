"""Formats, dialects, dates and numbers, whatever a file is about. Start at `delimited` and `workbooks`."""
