"""Covariate rasters, sampled at longitudes and latitudes."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyproj
import rasterio
import xarray as xr
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from scipy import ndimage

from spatialev.data import limits
from spatialev.data.formats import cf_files
from spatialev.data.formats.cf_projections import LON_LAT, map_axes
from spatialev.data.formats.cf_values import valid_values
from spatialev.data.formats.detect import read_tables
from spatialev.data.formats.station_lists import is_places_header
from spatialev.data.parsing import columns
from spatialev.data.parsing.numbers import parse_numbers
from spatialev.data.sources import find_sources
from spatialev.errors import InputError
from spatialev.options import ReadOptions

# Coasts differ between data sets. A point this many cells from a valid one takes that one's value.
_FILL_CELLS = 3
# Air is lifted by mountain ranges, not by single hills: the standard deviation of the smoothing, in km.
_SLOPE_KM = 30.0
# A finer raster is thinned to about this many cells for each ``_SLOPE_KM``. That still resolves the kernel, and the
# cost of smoothing grows with the cube of the number.
_CELLS_PER_SLOPE_KM = 8
_KM_PER_DEGREE = 111.2
# Far from all data the kernel's weight is 0. This floor makes the surface 0 there, and not 0 / 0.
_LEAST_WEIGHT = 1e-12
# In a table, coordinates that agree to this many decimals (a millimetre) differ only by rounding, and are one line.
_DEGREE_DECIMALS = 8
# A table may leave out the sea. But n scattered points make n * n cells, which this bound tells from a grid.
_MOST_CELLS_PER_ROW = 20
# Files that were converted often lose the declaration of their code for no data: one of these, or a huge float.
_NO_DATA_CODES = (-99999, -32768, -32767, -9999, -999, 32767, 65535)
_HUGE = 1e19


class _RasterFile(NamedTuple):
    """Values ``(y, x)`` at cell centres ``x`` and ``y``, in the order in which a file has them."""

    values: np.ndarray
    x: np.ndarray
    y: np.ndarray
    crs: pyproj.CRS


@dataclass(frozen=True, eq=False)
class Raster:
    """Values ``(y, x)`` at cell centres ``x`` and ``y``, both rising, with NaN for no data.

    Attributes:
        n_codes: The number of cells that held a code for no data which the file did not declare.
    """

    name: str
    values: np.ndarray
    x: np.ndarray
    y: np.ndarray
    crs: pyproj.CRS
    n_codes: int = 0

    @classmethod
    def open(cls, name: str, path: str | Path) -> Raster:
        """Read GeoTIFF, BIL, NetCDF or a table of grid points. A name such as ``log(rain)`` takes the logarithm."""
        path = Path(path)
        if not path.is_file():
            raise InputError(f"covariate {name}: there is no file {path}")
        values, x, y, crs = _read_raster(name, path)
        if min(values.shape) < 2:
            raise InputError(f"covariate {name}: {path} must have at least 2 x 2 cells")
        is_code = np.isin(values, _NO_DATA_CODES) | (np.isfinite(values) & (np.abs(values) > _HUGE))
        values = np.where(is_code, np.nan, values)
        if name.startswith("log("):
            values = _log(values)
        rising = np.ix_(np.argsort(y), np.argsort(x))
        values = filled(values[rising], _FILL_CELLS)
        return cls(name=name, values=values, x=np.sort(x), y=np.sort(y), crs=crs, n_codes=int(is_code.sum()))

    def logged(self) -> Raster:
        """The raster that the name ``log(NAME)`` would have opened."""
        return replace(self, name=f"log({self.name})", values=filled(_log(self.values), _FILL_CELLS))

    def sample_cells(self, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The longitudes, latitudes and values of about so many evenly spread cells."""
        stride = int(np.ceil((self.values.size / most) ** 0.5))
        x, y = np.meshgrid(self.x[::stride], self.y[::stride])
        lon, lat = pyproj.Transformer.from_crs(self.crs, LON_LAT, always_xy=True).transform(x.ravel(), y.ravel())
        return lon, lat, self.values[::stride, ::stride].ravel()

    @cached_property
    def is_in_degrees(self) -> bool:
        """Whether ``x`` and ``y`` are the longitudes and latitudes of WGS 84."""
        return self.crs.equals(LON_LAT, ignore_axis_order=True)

    def coarsened(self, km: np.ndarray) -> Raster:
        """The means over blocks of cells of at most this height and width in km, of those that have a value."""
        # Two blocks must remain along each axis.
        most = np.array(self.values.shape) // 2
        n_rows, n_columns = np.clip(km // self.cell_km(), 1, most).astype(int)
        if n_rows == n_columns == 1:
            return self
        cells = xr.DataArray(self.values, {"y": self.y, "x": self.x}, ("y", "x"))
        blocks = cells.coarsen(y=n_rows, x=n_columns, boundary="pad")
        means = blocks.mean()
        return replace(self, values=means.values, x=means["x"].values, y=means["y"].values)

    def slopes(self) -> list[Raster]:
        """The gradient of the smoothed surface along each axis, per km: it tells windward slopes from lee ones."""
        cell_km = self.cell_km()
        wanted_stride = _SLOPE_KM / _CELLS_PER_SLOPE_KM // cell_km
        # A gradient needs two cells along each axis.
        longest_stride = np.array(self.values.shape) // 2
        stride = np.clip(wanted_stride, 1, longest_stride).astype(int)
        y_stride, x_stride = stride
        thinned = self.values[::y_stride, ::x_stride]
        cell_km = cell_km * stride

        surface = _smooth_over_gaps(thinned, sigma=_SLOPE_KM / cell_km)
        north, east = np.gradient(surface, *cell_km)

        # Thinning may drop the last row and column, so they are repeated at the original edges.
        x = np.r_[self.x[::x_stride], _edge_beyond(self.x[-1], self.x[-2])]
        y = np.r_[self.y[::y_stride], _edge_beyond(self.y[-1], self.y[-2])]
        rasters = []
        for direction, slope in (("east", east), ("north", north)):
            padded = np.pad(slope, (0, 1), "edge")
            rasters.append(replace(self, name=f"{self.name} slope {direction}", values=padded, x=x, y=y))
        return rasters

    def cell_km(self) -> np.ndarray:
        """The mean height and width of a cell in km. Degrees of longitude are measured at the mean latitude."""
        height = np.ptp(self.y) / (len(self.y) - 1)
        width = np.ptp(self.x) / (len(self.x) - 1)
        size = np.array([height, width])
        if self.crs.is_geographic:
            narrowing = np.cos(np.radians(self.y.mean()))
            size *= _KM_PER_DEGREE * np.array([1, narrowing])
        else:
            metres_per_unit = self.crs.axis_info[0].unit_conversion_factor
            size *= metres_per_unit / 1000
        return size

    def sample(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Bilinear values ``(points,)`` at ``lon`` and ``lat`` ``(points,)``; NaN outside the raster or its data."""
        x, y = lon, lat
        if not self.is_in_degrees:
            to_raster = pyproj.Transformer.from_crs(LON_LAT, self.crs, always_xy=True)
            x, y = to_raster.transform(lon, lat)
        if self.crs.is_geographic:
            # The raster's longitudes may run to 360, so each point takes the turn that is nearest to its middle.
            middle = (self.x[0] + self.x[-1]) / 2
            x = (np.asarray(x) - middle + 180) % 360 + middle - 180
        cells = self._cells_at(np.asarray(x), np.asarray(y))
        is_inside = np.isfinite(cells).all(axis=0)
        cells = cells[:, is_inside]

        bilinear = ndimage.map_coordinates(self.values, cells, order=1, mode="nearest")
        # One corner without data makes the bilinear value NaN, though the point's own cell may have data.
        is_lacking = np.isnan(bilinear)
        bilinear[is_lacking] = ndimage.map_coordinates(self.values, cells[:, is_lacking], order=0, mode="nearest")
        values = np.full(len(is_inside), np.nan)
        values[is_inside] = bilinear
        return values

    def _cells_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The fractional row and column ``(2, points)`` of points in the raster's coordinates; NaN outside it."""
        row = _fractional_index(y, self.y)
        column = _fractional_index(x, self.x)
        return np.stack([row, column])


def _log(values: np.ndarray) -> np.ndarray:
    """The logarithm, with no value where there is none."""
    return np.log(np.where(values > 0, values, np.nan))


def _smooth_over_gaps(values: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Normalised convolution: a Gaussian mean of the cells with data. ``sigma`` is in cells, along ``(y, x)``."""
    is_known = np.isfinite(values)
    total = ndimage.gaussian_filter(np.where(is_known, values, 0), sigma)
    weight = ndimage.gaussian_filter(is_known.astype(float), sigma)
    return total / np.maximum(weight, _LEAST_WEIGHT)


def _edge_beyond(outermost: float, neighbour: float) -> float:
    """The edge of a raster, half a cell beyond the outermost centre."""
    return 1.5 * outermost - 0.5 * neighbour


def _fractional_index(position: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Positions along an axis, counted in cells. The outer half cells count as their centres, and beyond is NaN."""
    first_edge = _edge_beyond(centres[0], centres[1])
    last_edge = _edge_beyond(centres[-1], centres[-2])
    knots = np.r_[first_edge, centres, last_edge]
    n_cells = len(centres)
    index = np.r_[0, np.arange(n_cells), n_cells - 1]
    return np.interp(position, knots, index, left=np.nan, right=np.nan)


def filled(values: np.ndarray, n_cells: float) -> np.ndarray:
    """The values ``(y, x)``, with the nearest one in each empty cell that lies within so many cells of data."""
    is_missing = ~np.isfinite(values)
    if not is_missing.any():
        return values
    distance, nearest = ndimage.distance_transform_edt(is_missing, return_indices=True)
    # Without any data the distances mean nothing.
    has_data = ~is_missing.all()
    is_in_reach = (distance <= n_cells) & has_data
    return np.where(is_in_reach, values[tuple(nearest)], np.nan)


def _read_raster(name: str, path: Path) -> _RasterFile:
    """A table by its ending, NetCDF by its first bytes, and anything else through GDAL."""
    with path.open("rb") as file:
        is_netcdf = file.read(4).startswith((b"CDF", b"\x89HDF"))
    is_table = path.name.lower().endswith((".csv", ".csv.gz", ".parquet"))
    try:
        if is_table:
            return _read_points(path)
        if is_netcdf:
            return _read_netcdf(name, path)
        return _read_gdal(path)
    except (RasterioError, OSError) as error:
        raise InputError(f"covariate {name}: {path} is not a readable raster ({error})") from None


def _gdal_address(path: Path) -> str:
    """The name by which GDAL opens a file, or the one raster in a zip archive."""
    address = str(path.resolve())
    if not zipfile.is_zipfile(path):
        return address
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if re.search(r"\.(bil|tiff?)$", name, re.IGNORECASE)]
    if len(members) != 1:
        raise InputError(f"{path} must hold one .bil or .tif raster, and it holds {len(members)}")
    return f"/vsizip/{{{address}}}/{members[0]}"


def _read_gdal(path: Path) -> _RasterFile:
    """The one band of a GeoTIFF or BIL file, with its scale and offset applied."""
    address = _gdal_address(path)
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning), rasterio.open(address) as raster:
        if raster.crs is None:
            raise InputError(f"{path} has no coordinate system; for a BIL file, keep its .prj beside it")
        x_step, x_shear, x_origin, y_shear, y_step, y_origin = raster.transform[:6]
        if raster.count != 1 or x_shear or y_shear:
            raise InputError(f"{path} must have one band on an unrotated grid; it has {raster.count} bands")
        limits.check("raster cells", raster.width * raster.height, str(path))

        values = raster.read(1, masked=True).astype(float).filled(np.nan)
        values *= raster.scales[0]
        values += raster.offsets[0]
        # The origin is the corner of the first cell, and its centre lies half a step further.
        x = x_origin + x_step * (np.arange(raster.width) + 0.5)
        y = y_origin + y_step * (np.arange(raster.height) + 0.5)
        crs = pyproj.CRS.from_wkt(raster.crs.to_wkt())
        return _RasterFile(values, x, y, crs)


def _point_columns(path: Path) -> list[np.ndarray]:
    """The longitudes, latitudes and values ``(rows,)`` of a table that has just those three columns."""
    wrong_columns = f"{path} must have the columns lon, lat and one other"
    source = find_sources(path)[0]
    table = next(read_tables(source, ReadOptions(), Counter(), [is_places_header]), None)
    if table is None:
        raise InputError(wrong_columns)
    position = [columns.find(table.cells, "lon"), columns.find(table.cells, "lat")]
    others = [name for name in table.cells if name not in position]
    if None in position or len(others) != 1:
        raise InputError(wrong_columns)
    return [parse_numbers(table, table.cells[name], ReadOptions(), Counter()) for name in position + others]


def _read_points(path: Path) -> _RasterFile:
    """A table of ``lon``, ``lat`` and one value, with a row for each cell that has data."""
    lon, lat, point_values = _point_columns(path)
    x, column = np.unique(lon.round(_DEGREE_DECIMALS), return_inverse=True)
    y, row = np.unique(lat.round(_DEGREE_DECIMALS), return_inverse=True)
    n_points = len(point_values)
    n_distinct = len(np.unique(row * len(x) + column))
    lacks_a_position = np.isnan(lon + lat).any()
    is_scattered = len(x) * len(y) > _MOST_CELLS_PER_ROW * n_points
    if lacks_a_position or is_scattered or n_distinct < n_points:
        raise InputError(f"{path} is not a grid: its rows must be distinct points on lines of longitude and latitude")
    values = np.full((len(y), len(x)), np.nan)
    values[row, column] = point_values
    return _RasterFile(values, x, y, LON_LAT)


def _read_netcdf(name: str, path: Path) -> _RasterFile:
    """The map that has the covariate's name in a NetCDF file, or else its only map."""
    with cf_files.opened(f"covariate {name}: {path}", path, coordinates="all") as dataset:
        variables = dataset.squeeze().data_vars
        layers = {str(key): layer for key, layer in variables.items() if layer.ndim == 2}
        wanted = name.removeprefix("log(").removesuffix(")")
        if wanted in layers:
            layer = layers[wanted]
        elif len(layers) == 1:
            (layer,) = layers.values()
        else:
            raise InputError(f"{path} has the maps [{', '.join(layers)}]; name the covariate after one of them")
        limits.check("raster cells", layer.size, str(path))

        x, y, crs = map_axes(dataset, layer, str(path))
        values = valid_values(layer.transpose(*y.dims, *x.dims).load())
        return _RasterFile(values, x.values, y.values, crs)
