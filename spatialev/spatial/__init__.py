"""Kriging, regions, blending and averages. Nothing here knows of extremes."""
