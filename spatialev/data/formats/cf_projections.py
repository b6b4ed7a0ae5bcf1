"""The axes of a NetCDF map, and the coordinate system of its CF grid mapping."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyproj
import xarray as xr
from pyproj.exceptions import ProjError

from spatialev.data.formats.cf_values import unpacked
from spatialev.errors import InputError

LON_LAT = pyproj.CRS("EPSG:4326")

_SPELLINGS = {
    1.0: "m meter meters metre metres",
    1000.0: "km kilometer kilometers kilometre kilometres",
    0.3048: "ft foot feet international_foot international_feet",
    1200 / 3937: "us_survey_foot us_survey_feet",
}
_METRES = {spelling: metres for metres, spellings in _SPELLINGS.items() for spelling in spellings.split()}
# For each axis: how its usual names begin, and its standard names.
_AXES = {
    "x": (("lon", "rlon", "east"), ("projection_x_coordinate", "grid_longitude", "longitude")),
    "y": (("lat", "rlat", "north"), ("projection_y_coordinate", "grid_latitude", "latitude")),
}


class MapAxes(NamedTuple):
    """The cell centres along a map's two dimensions, in the units of its coordinate system."""

    x: xr.DataArray
    y: xr.DataArray
    crs: pyproj.CRS

    def lon_lat(self, name: str) -> tuple[xr.DataArray, xr.DataArray]:
        """The longitude and latitude ``(y, x)`` of every cell. ``name`` is the file's, for messages."""
        y, x = xr.broadcast(self.y, self.x)
        to_degrees = pyproj.Transformer.from_crs(self.crs, LON_LAT, always_xy=True)
        lon, lat = to_degrees.transform(x.values, y.values)
        if not np.isfinite([lon, lat]).all():
            raise InputError(f"{name}: by its grid_mapping, some cells are not on the Earth; cut out a region")
        return x.copy(data=lon), y.copy(data=lat)


def mapping_name(layer: xr.DataArray) -> str:
    """The variable that describes a map's projection; empty if it names none."""
    text = layer.attrs.get("grid_mapping") or layer.encoding.get("grid_mapping", "")
    # The long form goes on to list coordinates, as in "crs: x y".
    return str(text).partition(":")[0].strip()


def map_axes(dataset: xr.Dataset, layer: xr.DataArray, name: str) -> MapAxes:
    """A map's axes: in the system of its grid mapping, or else as longitude and latitude if they say so."""
    x = _axis(layer, "x", name)
    y = _axis(layer, "y", name)
    crs = _crs(dataset, layer, x, y, name)
    return MapAxes(_centres(x, crs, name), _centres(y, crs, name), crs)


def _axis(layer: xr.DataArray, letter: str, name: str) -> xr.DataArray:
    """The coordinates along the axis ``letter``, which is known by its name or by its attributes."""
    prefixes, standard_names = _AXES[letter]
    for dimension in layer.dims:
        if dimension not in layer.coords:
            continue
        axis = layer[dimension]
        own_name = str(dimension).lower()
        has_usual_name = own_name == letter or own_name.startswith(prefixes)
        has_letter = str(axis.attrs.get("axis")).lower() == letter
        if has_usual_name or has_letter or axis.attrs.get("standard_name") in standard_names:
            return axis
    raise InputError(f"{name}: none of the dimensions {layer.dims} is an axis {letter} with coordinates")


def _crs(dataset: xr.Dataset, layer: xr.DataArray, x: xr.DataArray, y: xr.DataArray, name: str) -> pyproj.CRS:
    mapping = mapping_name(layer)
    if mapping not in dataset.variables:
        is_named_longitude = str(x.name).lower().startswith("lon")
        if is_named_longitude or "degree" in _units(x):
            return LON_LAT
        raise InputError(f"{name} has no coordinate system: neither longitude and latitude nor a grid_mapping")

    parameters = dict(dataset[mapping].attrs)
    try:
        # CF gives the false origin in the units of the axes, and pyproj takes it for metres.
        for key, axis in (("false_easting", x), ("false_northing", y)):
            if key in parameters:
                parameters[key] = float(parameters[key]) * _METRES.get(_units(axis), 1)
        return pyproj.CRS.from_cf(parameters)
    except (ProjError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{name}: its grid_mapping {mapping} is incomplete or not known ({error})") from None


def _units(axis: xr.DataArray) -> str:
    return str(axis.attrs.get("units", "")).strip().lower().replace(" ", "_")


def _centres(axis: xr.DataArray, crs: pyproj.CRS, name: str) -> xr.DataArray:
    """An axis in the units of a coordinate system. One that states no units is taken to be in them."""
    centres = unpacked(axis)
    units = _units(axis)
    if units and not crs.is_geographic:
        if units not in _METRES:
            raise InputError(f"{name}: its axis {axis.name} is in {units!r}, and a projection needs m, km or ft")
        centres *= _METRES[units] / crs.axis_info[0].unit_conversion_factor
    return xr.DataArray(centres, dims=axis.dims)
