"""Check approved models on the newest months. `measures` scores them, and `lights.with_lights` judges."""
