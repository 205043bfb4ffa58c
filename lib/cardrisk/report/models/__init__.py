"""Sections on the fitted models and their back-tests."""
