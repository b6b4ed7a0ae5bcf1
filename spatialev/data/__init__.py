"""Readers, units, downloads, covariate rasters and simulated networks."""
