"""Columns that a file does not hold as such: keys and dates in parts, a month in its name, labels, periods."""
