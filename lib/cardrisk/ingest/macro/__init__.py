"""Macro series and scenario tables, as their publishers write them. Start at `read.read_macro`."""
