"""Checks of a study against its own data."""
