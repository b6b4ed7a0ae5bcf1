"""Depth-duration-frequency curves from annual maxima: at one gauge, or kriged over a network."""
