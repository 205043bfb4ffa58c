"""Sections on what the book may lose: scenarios, projected losses, the allowance and capital."""
