"""The covariates on grids of longitude and latitude over the mapped land, which a study saves whole.

A site then gets the covariates of its own place, and not those of its map cell.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import rasterio
import shapely
import xarray as xr
from rasterio import features
from scipy import ndimage

from spatialev.data.rasters import LON_LAT, Raster, filled
from spatialev.errors import InputError
from spatialev.spatial.regions import KM_PER_DEGREE
from spatialev.study.covariates.elevation import ELEVATION, OwnElevation, world_elevation
from spatialev.study.covariates.given import GivenRasters
from spatialev.study.covariates.terrain import MARGIN_KM, terrain_of

# In km. Daily rain does not follow finer terrain: a gauge's height above a 4 km grid tells next to nothing.
_FINEST_TERRAIN_KM = 3.0
# In km, about that of the finest grids of precipitation.
_FINEST_KM = 1.0
# In degrees. A coarser grid gets this step, so that its edge stays where it is.
_COARSEST_STEP = 0.1
# A grid of this many cells takes 32 MB, and there are about ten.
_MOST_CELLS = 4_000_000
# Every point that has a value in a raster has one after resampling, if values spread by a cell's diagonal.
_SPREAD_CELLS = 1.5
# Values are kept this many cells beyond the land, for sites on the coast.
_COAST_CELLS = 3
# Of the terrain's covariates. None shows in a map, and rounded values pack far better.
_PRECISION = 2.0**-4


class CovariateGrids(NamedTuple):
    """The covariates of a pooled map.

    Attributes:
        given: The user's own, but for an elevation that serves as the terrain.
        terrain: The elevation and what follows from it; none if the map has no terrain.
    """

    given: list[Raster]
    terrain: list[Raster]
    notes: list[str]

    @property
    def rasters(self) -> list[Raster]:
        """All of them."""
        return self.given + self.terrain

    @property
    def main_names(self) -> list[str]:
        """The names of the user's covariates and of the elevation, without what follows from that."""
        return [raster.name for raster in self.given + self.terrain[:1]]


def covariate_grids(
    given: GivenRasters, area: shapely.Geometry, *, with_terrain: bool, with_slopes: bool
) -> CovariateGrids:
    """The user's rasters and the terrain, over an area that holds the land and the stations."""
    terrain, notes = _terrain(given.elevation, area, with_slopes) if with_terrain else ([], [])
    taken = {raster.name for raster in terrain}
    others = []
    for raster in given.others:
        grid = _resampled(raster, _Cells.over(area, raster, _FINEST_KM, margin_km=0))
        name = f"{raster.name} (given)" if raster.name in taken else raster.name
        others += _near(area, [replace(grid, name=name)])
    return CovariateGrids(others, terrain, given.notes + notes)


def _terrain(own: OwnElevation | None, area: shapely.Geometry, with_slopes: bool) -> tuple[list[Raster], list[str]]:
    """The terrain's covariates, from the user's elevations or else the world's, and notes on them."""
    cells = _Cells.over(area, world_elevation() if own is None else own.raster, _FINEST_TERRAIN_KM, MARGIN_KM)
    world = _resampled(world_elevation(), cells)
    # Resampling leaves a trace of the land in the sea beside it.
    is_sea = np.abs(world.values) < _PRECISION
    heights = world.values
    is_covered = np.ones(heights.shape, bool)
    notes = []
    if own is not None:
        heights = _resampled(own.raster, cells).values
        is_missing = np.isnan(heights)
        if own.is_same_ground:
            heights = np.where(is_missing, world.values, heights)
            notes = _filling_notes(own.raster.name, is_missing[_cells_in(area, world) & ~is_sea])
        else:
            is_covered = ~is_missing
        # Rain falls on the sea's surface, and not on its floor.
        heights = np.where(is_sea & ~(heights >= 0), 0, heights)
    elevation = replace(world, name=ELEVATION, values=filled(heights, np.inf).astype(float))

    rasters = []
    for raster in [elevation, *terrain_of(elevation, is_sea, with_slopes=with_slopes)]:
        rounded = np.round(raster.values / _PRECISION) * _PRECISION
        rasters.append(replace(raster, values=np.where(is_covered, rounded, np.nan)))
    return _near(area, rasters), notes


def _filling_notes(name: str, is_missing: np.ndarray) -> list[str]:
    """A note on the land for which the world's grid stands in, unless that is under 0.1%. All of it is an error."""
    share = is_missing.sum() / max(is_missing.size, 1)
    if share == 1:
        raise InputError(f"covariate {name} has no value at most stations, nor anywhere on the mapped land")
    if share < 0.001:
        return []
    return [f"the covariate {name} has no value on {share:.1%} of the land, where the world's terrain stands in"]


@dataclass(frozen=True, eq=False)
class _Cells:
    """The centres of an even grid in degrees."""

    lon: np.ndarray
    lat: np.ndarray

    @classmethod
    def over(cls, area: shapely.Geometry, source: Raster, finest_km: float, margin_km: float) -> _Cells:
        """Cells over an area and its margin. If they can, they are the source's own, which then lose no detail."""
        west, south, east, north = area.bounds
        margin = margin_km / KM_PER_DEGREE
        south, north = max(south - margin, -90), min(north + margin, 90)
        # Beyond 80 degrees the margin would go round the globe.
        narrowing = np.cos(np.radians(min(max(abs(south), abs(north)), 80)))
        west, east = west - margin / narrowing, east + margin / narrowing

        step = np.full(2, source.cell_km().min() / KM_PER_DEGREE)
        origin = np.zeros(2)
        if source.crs.is_geographic:
            step = np.array([np.median(np.diff(source.x)), np.median(np.diff(source.y))])
            turns = np.round(((west + east) - (source.x[0] + source.x[-1])) / 720)
            origin = np.array([source.x[0] + 360 * turns, source.y[0]])
        step /= np.ceil(step / _COARSEST_STEP - 1e-6)
        for_memory = np.sqrt((east - west) * (north - south) / _MOST_CELLS)
        least = max(finest_km / KM_PER_DEGREE, for_memory)
        # A step that is nearly fine enough stays as it is.
        step *= np.maximum(np.round(least / step), 1)
        return cls(_covering(west, east, origin[0], step[0]), _covering(south, north, origin[1], step[1]))


def _covering(low: float, high: float, origin: float, step: float) -> np.ndarray:
    """The points ``origin + k step`` from some cells below a range to some above it."""
    first = np.floor((low - origin) / step) - _COAST_CELLS
    last = np.ceil((high - origin) / step) + _COAST_CELLS
    return origin + step * np.arange(first, last + 1)


def _resampled(raster: Raster, cells: _Cells) -> Raster:
    """A raster's values in other cells. Those of a finer one are averaged."""
    middle_lat = raster.y.mean() if raster.crs.is_geographic else cells.lat.mean()
    degrees = np.array([cells.lat[1] - cells.lat[0], (cells.lon[1] - cells.lon[0]) * np.cos(np.radians(middle_lat))])
    # A hair more, so that rounding cannot cost a block one of its rows.
    cell_km = 1.001 * degrees * KM_PER_DEGREE
    lon, lat = np.meshgrid(cells.lon, np.clip(cells.lat, -90, 90))
    values = raster.coarsened(cell_km).sample(lon.ravel(), lat.ravel()).reshape(lon.shape)
    return Raster(raster.name, filled(values, _SPREAD_CELLS), cells.lon, cells.lat, LON_LAT)


def _cells_in(area: shapely.Geometry, raster: Raster) -> np.ndarray:
    """``(y, x)``: whether each cell touches an area."""
    x, y = raster.x, raster.y
    width, height = x[1] - x[0], y[1] - y[0]
    to_degrees = rasterio.Affine(width, 0, x[0] - width / 2, 0, height, y[0] - height / 2)
    return features.geometry_mask(shapely.get_parts(area), (len(y), len(x)), to_degrees, all_touched=True, invert=True)


def _near(area: shapely.Geometry, rasters: list[Raster]) -> list[Raster]:
    """Rasters with the same cells, cut down to those in or near an area, in the precision that is saved."""
    x, y = rasters[0].x, rasters[0].y
    is_near = ndimage.maximum_filter(_cells_in(area, rasters[0]), size=2 * _COAST_CELLS + 1)
    rows, columns = ndimage.find_objects(is_near.astype(np.int8))[0]
    cut = []
    for raster in rasters:
        values = np.where(is_near, raster.values, np.nan)[rows, columns]
        cut.append(replace(raster, values=values.astype(np.float32), x=x[columns], y=y[rows]))
    return cut


def grids_to_dataset(rasters: Sequence[Raster]) -> xr.Dataset:
    """The rasters as numbered variables. NetCDF may not allow a user's name for one, so that is an attribute."""
    variables = {}
    for number, raster in enumerate(rasters):
        coordinates = {f"lat_{number}": raster.y, f"lon_{number}": raster.x}
        variables[f"grid_{number}"] = xr.DataArray(raster.values, coordinates, attrs={"covariate": raster.name})
    return xr.Dataset(variables)


def grids_from_dataset(dataset: xr.Dataset) -> list[Raster]:
    """The rasters that :func:`grids_to_dataset` put into a dataset."""
    rasters = []
    for grid in dataset.data_vars.values():
        if "covariate" in grid.attrs:
            lat, lon = (grid[dim].values for dim in grid.dims)
            rasters.append(Raster(grid.attrs["covariate"], grid.values, lon, lat, LON_LAT))
    return rasters
