"""Posteriors, on the same likelihoods as the fits."""
