"""Elevations in metres: the world's grid, the user's own, and those of the station table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import rasterio
import scipy

from spatialev.data.rasters import LON_LAT, Raster
from spatialev.errors import some
from spatialev.spatial.outlines import bundled_path

ELEVATION = "elevation"
_ELEVATION_NAMES = r"elev|alti|dem$|orog"
# Metres in each unit that elevations come in. Reanalyses give the geopotential.
_METRES_IN = {"metres": 1.0, "feet": 0.3048, "km": 1000.0, "geopotential": 1 / 9.80665}
# Two sets of elevations are of the same ground if they correlate so well, which a few points may do by chance.
_SAME_GROUND = 0.8
_LEAST_COMPARED = 5
# So many cells of a grid tell as much as all of them.
_MOST_COMPARED = 40_000
# Within this factor of a known unit, their ratio is that unit. Feet and geopotential differ by a factor of 3.
_UNIT_TOLERANCE = 1.5
# In metres. The world's grid has such steps, so it tells nothing of the units on low ground.
_WORLD_STEP = 28
_LEAST_HEIGHT = 100
# In metres. Even in the Alps a gauge lies nearer than this to the mean of its cell. If not, one of the two is wrong.
_MOST_ABOVE_GRID = 1500
# No land lies lower, so a value below this is a code for missing.
_LOWEST = -450


class InMetres(NamedTuple):
    """Elevations in metres, the ``unit`` that they came in, and whether they agree with those they were held to."""

    values: np.ndarray
    unit: str
    is_same_ground: bool


class OwnElevation(NamedTuple):
    """The user's grid in metres. If it ``is_same_ground`` as the world's, that can fill in where it has no value."""

    raster: Raster
    is_same_ground: bool
    notes: list[str]

    @classmethod
    def of(cls, raster: Raster) -> OwnElevation:
        """Hold a grid against the world's."""
        lon, lat, heights = raster.sample_cells(_MOST_COMPARED)
        converted = in_metres(heights, world_elevation().sample(lon, lat))
        notes = []
        if converted.unit != "metres":
            notes.append(f"the covariate {raster.name} is taken as {converted.unit}, by the world's terrain")
        if not converted.is_same_ground:
            notes.append(f"the covariate {raster.name} serves as the terrain, but does not resemble the world's there")
        metres = replace(raster, values=raster.values * _METRES_IN[converted.unit])
        return cls(metres, converted.is_same_ground, notes)


@cache
def world_elevation() -> Raster:
    """The world's grid of 5 arc minutes, with the sea at 0, which no land has exactly."""
    with rasterio.open(bundled_path("elevation.tif")) as file:
        metres_of_code = np.arange(256) * file.scales[0] + file.offsets[0]
        metres_of_code[int(file.nodata)] = 0
        values = metres_of_code.astype(np.float32)[file.read(1)]
        x = file.transform.c + file.transform.a * (np.arange(file.width) + 0.5)
        y = file.transform.f + file.transform.e * (np.arange(file.height) + 0.5)
    return Raster(ELEVATION, values[::-1].copy(), x, y[::-1].copy(), LON_LAT)


def elevation_among(rasters: Sequence[Raster]) -> Raster | None:
    """The first of the user's rasters whose name says that it is an elevation."""
    named = (raster for raster in rasters if re.match(_ELEVATION_NAMES, raster.name.lower()))
    return next(named, None)


def in_metres(heights: np.ndarray, metres: np.ndarray) -> InMetres:
    """Heights in the unit that other elevations of the same places show them to have; in metres, if these show none."""
    is_compared = np.isfinite(heights) & (metres > 1)
    own, known = heights[is_compared], metres[is_compared]
    is_close = bool(own.size and np.median(np.abs(own - known)) < _WORLD_STEP)
    if len(own) < _LEAST_COMPARED or not np.ptp(own) or not np.ptp(known):
        return InMetres(heights, "metres", is_close)
    # By ranks and a median, which a few codes for missing do not move. The ratio is surest on high ground.
    is_correlated = scipy.stats.spearmanr(own, known).statistic > _SAME_GROUND
    is_high = known >= np.median(known)
    ratio = np.median(own[is_high] / known[is_high])
    if is_correlated and known.max() > _LEAST_HEIGHT:
        for unit, factor in _METRES_IN.items():
            if 1 / _UNIT_TOLERANCE < ratio * factor < _UNIT_TOLERANCE:
                return InMetres(heights * factor, unit, is_same_ground=True)
    # No summit reaches 9 km, and only ground that is flat throughout stays under 9 m.
    if np.nanmax(np.abs(heights)) < 9 and known.mean() > _LEAST_HEIGHT:
        return InMetres(heights * _METRES_IN["km"], "km", is_same_ground=False)
    return InMetres(heights, "metres", is_close)


def heights_above_grid(listed: np.ndarray, of_grid: np.ndarray, names: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """How far each gauge stands above the elevation grid, in metres, and notes on that.

    Heights count from the median gauge's, which the map and gauges without an elevation then have. So an error that
    all share, as of the datum or the unit, cannot shift the map.

    Args:
        listed: The elevations of the station table; NaN where it has none.
    """
    # On high ground, a 0 stands for unknown.
    is_code = (listed < _LOWEST) | ((listed == 0) & (of_grid > _LEAST_HEIGHT))
    listed = np.where(is_code, np.nan, listed)
    known = listed[np.isfinite(listed)]
    converted = in_metres(listed, of_grid)
    is_constant = len(known) >= _LEAST_COMPARED and not np.ptp(known)
    # A few metres that do not follow the ground are the heights of the gauges' rims.
    is_of_rims = converted.unit == "km" and not converted.is_same_ground
    if not known.size or is_constant or is_of_rims:
        return np.zeros(len(listed)), ["the station table's elevations are not used, as they are not the ground's"]

    notes = []
    if converted.unit != "metres":
        notes.append(f"the station table's elevations are taken as {converted.unit}, since they then fit the terrain")
    heights = converted.values - of_grid
    heights -= np.nanmedian(heights)
    is_implausible = is_code | (np.abs(heights) > _MOST_ABOVE_GRID)
    if is_implausible.any():
        notes.append(
            "stations whose elevation is not used, as it is far from the terrain's; check their coordinates: "
            + some(names[is_implausible])
        )
    return np.where(np.isnan(heights) | is_implausible, 0, heights), notes
