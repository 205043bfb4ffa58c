"""Statistics that any model's back-test can use. Start at `metrics.validate`."""
