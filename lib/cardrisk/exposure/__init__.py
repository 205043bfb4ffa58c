"""Exposure at default, from past defaults. Start at `defaults.traced_defaults` and `fit.fit_exposure`."""
