"""Fitting, and what can be said from a fit."""
