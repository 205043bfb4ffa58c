"""Equilibria from configs, with their files, figures, Dask and MLflow. Start at `single` and `run`."""
