"""Distributions, likelihoods, design matrices, thresholds and declustering, as pure functions."""
