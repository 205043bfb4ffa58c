"""A book through the fitted models, on any macro paths. Start at `prepare.prepare_book` and `stress.project`."""
