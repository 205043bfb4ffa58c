"""Models as MLflow pyfuncs. Start at `scorers.predict` to score, and `client.Registry` to register."""
