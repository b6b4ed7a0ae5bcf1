"""The covariates of a pooled map: the terrain, and the grids that the user gives."""
