"""Designs, logit and least squares, on every row. It knows nothing of credit. Start at `design`."""
