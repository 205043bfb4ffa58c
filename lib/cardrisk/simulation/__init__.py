"""The two Monte Carlo simulations, `paths` and `default_rate`, and the `tail` that both are read by."""
