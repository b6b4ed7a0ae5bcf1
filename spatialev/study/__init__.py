"""Runs, comparisons, validation and saved results."""
