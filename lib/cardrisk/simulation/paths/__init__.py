"""Losses over random macro paths. Start at `distribution`."""
