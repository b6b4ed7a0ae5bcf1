"""What rain depends on in the lie of the land: relief, slope, ruggedness and the sea, at the scales that matter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import fft

from spatialev.data.rasters import Raster
from spatialev.spatial.regions import KM_PER_DEGREE

# In km, the standard deviations of Gaussian means. They were chosen by REML on the gauges of the US, where
# scales half as large again, or two thirds as large, do nearly as well.
_RUGGEDNESS_KM = 10
_HILL_KM = 15
_RANGE_KM = 50
_SURROUNDINGS_KM = 100
# A grid must reach this far beyond the land, for the widest mean to be whole there.
MARGIN_KM = 3 * _SURROUNDINGS_KM
# In metres. Ground that varies less counts as flat, so that the steps of a coarse grid do not show on a plain.
_FLAT = 20
# Near a pole a row of cells shrinks to a point. It is taken to be at least this share of the equator.
_LEAST_NARROWING = 0.05

# Three parts that add up to the elevation: metres above the ground nearby, that ground's metres above its wider
# surroundings, and the height of those.
NEAR_RELIEF = "relief within 15 km"
FAR_RELIEF = "relief within 100 km"
BASE = "mean elevation within 100 km"
# Metres per km, toward the east and the north.
NEAR_SLOPES = ("slope east over 15 km", "slope north over 15 km")
FAR_SLOPES = ("slope east over 50 km", "slope north over 50 km")
# The root of the standard deviation of the elevation in metres, less that of flat ground.
RUGGEDNESS = "ruggedness within 10 km"
# The percentage of the surroundings that is sea.
SEA = "sea within 100 km"


def terrain_of(elevation: Raster, is_sea: np.ndarray, *, with_slopes: bool) -> list[Raster]:
    """The terrain's covariates, from elevations in metres on an even grid of longitude and latitude without gaps."""
    ground = _Ground(elevation)
    height = elevation.values
    hills = ground.mean(height, _HILL_KM)
    base = ground.mean(height, _SURROUNDINGS_KM)
    deviation = height - ground.mean(height, _RUGGEDNESS_KM)
    variance = ground.mean(deviation**2, _RUGGEDNESS_KM)
    layers = {
        NEAR_RELIEF: height - hills,
        FAR_RELIEF: hills - base,
        BASE: base,
        RUGGEDNESS: (np.maximum(variance, 0) + _FLAT**2) ** 0.25 - _FLAT**0.5,
        SEA: 100 * ground.mean(is_sea.astype(float), _SURROUNDINGS_KM),
    }
    if with_slopes:
        layers |= zip(NEAR_SLOPES, ground.slopes(hills), strict=True)
        layers |= zip(FAR_SLOPES, ground.slopes(ground.mean(height, _RANGE_KM)), strict=True)
    return [replace(elevation, name=name, values=values) for name, values in layers.items()]


class _Ground:
    """Means and slopes on a grid whose cells narrow toward the poles."""

    def __init__(self, grid: Raster) -> None:
        narrowing = np.maximum(np.cos(np.radians(grid.y)), _LEAST_NARROWING)
        self._height_km = (grid.y[1] - grid.y[0]) * KM_PER_DEGREE
        self._width_km = (grid.x[1] - grid.x[0]) * KM_PER_DEGREE * narrowing[:, None]

    def mean(self, values: np.ndarray, km: float) -> np.ndarray:
        """The Gaussian mean around each cell, with this standard deviation."""
        along_rows = _gaussian_mean(values, km / self._width_km)
        return _gaussian_mean(along_rows.T, km / self._height_km).T

    def slopes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rise for each km toward the east, and toward the north."""
        by_row, by_column = np.gradient(values)
        return by_column / self._width_km, by_row / self._height_km


def _gaussian_mean(values: np.ndarray, n_cells: np.ndarray | float) -> np.ndarray:
    """The Gaussian mean along each row, mirrored at its ends. The cosine transform lets each have its own width."""
    length = values.shape[1]
    frequency = np.pi * np.arange(length) / length
    response = np.exp(-((frequency * n_cells) ** 2) / 2)
    return fft.idct(fft.dct(values) * response)
