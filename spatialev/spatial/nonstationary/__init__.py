"""Nonstationary kriging: the regions share one covariance, which varies smoothly between their REML fits."""
