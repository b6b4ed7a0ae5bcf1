"""Distributions, likelihoods, design matrices, thresholds and declustering, as pure functions."""

import jax

# Likelihoods of ten thousand terms are compared to 1e-9, which 32-bit floats cannot do.
jax.config.update("jax_enable_x64", True)
