"""Sections on the data: its quality, the portfolio and its roll rates."""
