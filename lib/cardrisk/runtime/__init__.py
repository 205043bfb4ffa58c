"""The engine, tables, MLflow and Dask: the only code that knows where it runs. Start at `spark` and `tables`."""
