"""Formats, dialects, dates and numbers, whatever a file is about. Start at `format` and `delimited`."""
