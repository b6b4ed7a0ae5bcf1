"""Cokriging of several fields under one covariance, which varies smoothly from region to region."""
