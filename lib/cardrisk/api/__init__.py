"""The notebook API. It runs the pipeline's own steps in memory. Start at `panel.Panel` and `fits`."""
