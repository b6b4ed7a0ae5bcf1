"""What the CF conventions, and the usual names, tell of a NetCDF file: its rain and its places."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import xarray as xr

from spatialev.data import limits
from spatialev.data.formats.cf_projections import map_axes, mapping_name
from spatialev.data.formats.cf_values import unpacked
from spatialev.data.parsing import units
from spatialev.errors import InputError, some


class _DegreeNames(NamedTuple):
    """How a latitude or a longitude is recognised."""

    standard_name: str
    usual_names: tuple[str, ...]
    units: str


_LATITUDE = _DegreeNames("latitude", ("lat", "latitude", "nav_lat", "xlat"), "degrees_north")
_LONGITUDE = _DegreeNames("longitude", ("lon", "longitude", "nav_lon", "xlong"), "degrees_east")


def units_of(variable: xr.DataArray) -> str:
    """The units that a variable states; empty if it states none."""
    return str(variable.attrs.get("units", ""))


def is_rain(layer: xr.DataArray) -> bool:
    """Whether a variable's name or standard name says that it is precipitation."""
    if units.is_rain_column(str(layer.name)):
        return True
    standard_name = str(layer.attrs.get("standard_name", ""))
    return "precipitation" in standard_name or "rainfall" in standard_name


def find_variable(dataset: xr.Dataset, name: str, given: str | None) -> str:
    """The variable that the user named, or else the one that is precipitation. ``name`` is the file's, for messages."""
    variables = [str(key) for key in dataset.data_vars]
    if given:
        if given in variables:
            return given
        problem = f"no variable {given!r}"
    else:
        rain = [key for key in variables if is_rain(dataset[key])]
        if len(rain) == 1:
            return rain[0]
        # In climate models "pr" is the total, of which the others, such as convective rain, are parts.
        if "pr" in rain:
            return "pr"
        problem = "several rain variables" if rain else "no precipitation variable"
    raise InputError(f"{name} has {problem}; choose among [{some(variables, 12)}] with --variable")


def refuse_ragged(dataset: xr.Dataset, layer: xr.DataArray, name: str) -> None:
    """Refuse a variable in which the records of all stations share one dimension."""
    for variable in dataset.variables.values():
        is_contiguous = variable.attrs.get("sample_dimension") in layer.dims
        is_indexed = "instance_dimension" in variable.attrs and set(variable.dims) <= set(layer.dims)
        if is_contiguous or is_indexed:
            kind = "a contiguous" if is_contiguous else "an indexed"
            raise InputError(
                f"{name}: {layer.name} is {kind} ragged array, and ragged arrays are not read. "
                "Save it over the dimensions station and time, or as a table of station, date and value"
            )


def time_dimension(dataset: xr.Dataset, layer: xr.DataArray, name: str) -> str:
    """The first dimension of a variable that counts time since some date, or else its dimension ``year``."""
    for dimension in layer.dims:
        if dimension in dataset and counts_time(dataset[dimension]):
            return str(dimension)
    if "year" in layer.coords and "year" in layer.dims:
        return "year"
    raise InputError(f"{name}: {layer.name} has no time axis with units such as 'days since 1950-01-01'")


def counts_time(axis: xr.DataArray) -> bool:
    """Whether an axis counts time since some date."""
    return " since " in units_of(axis)


def lon_lat(dataset: xr.Dataset, layer: xr.DataArray, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """The longitude and latitude of every cell, both over the same dimensions, with those of the latitude first."""
    lat = _degrees(dataset, layer, _LATITUDE)
    lon = _degrees(dataset, layer, _LONGITUDE)
    if lat is not None and lon is not None:
        lat, lon = xr.broadcast(lat, lon)
        limits.check("grid cells", lat.size, name, "cut out a region")
        return lon, lat
    if mapping_name(layer) not in dataset.variables:
        lacking = "latitude" if lat is None else "longitude"
        raise InputError(
            f"{name} has no {lacking} for {layer.name}; "
            "projected grids need a grid_mapping, or two-dimensional lat and lon"
        )
    axes = map_axes(dataset, layer, name)
    limits.check("grid cells", axes.x.size * axes.y.size, name, "cut out a region")
    return axes.lon_lat(name)


def _degrees(dataset: xr.Dataset, layer: xr.DataArray, wanted: _DegreeNames) -> xr.DataArray | None:
    """The latitude or longitude of a variable, found by its name or else by its units."""
    variables = [dataset[key] for key in dataset.variables]
    candidates = [variable for variable in variables if set(variable.dims) <= set(layer.dims)]
    for candidate in candidates:
        has_usual_name = str(candidate.name).lower() in wanted.usual_names
        if has_usual_name or candidate.attrs.get("standard_name") == wanted.standard_name:
            return xr.DataArray(unpacked(candidate), dims=candidate.dims)
    for candidate in candidates:
        # The axes of a rotated grid may have these units too, but are not true degrees north and east.
        is_rotated = str(candidate.attrs.get("standard_name")).startswith("grid_")
        if units_of(candidate) == wanted.units and not is_rotated:
            return xr.DataArray(unpacked(candidate), dims=candidate.dims)
    return None


def place_names(dataset: xr.Dataset, lat: xr.DataArray, name: str) -> list[str] | None:
    """The ids in a list of places; None for a grid, or for places that are only counted."""
    labels = _labels(dataset, lat)
    if labels is None:
        return None
    ids = [_as_id(label) for label in labels.values.ravel().tolist()]
    repeated = [label for label, count in Counter(ids).items() if count > 1]
    if repeated:
        raise InputError(f"{name}: several places have the id {repeated[0]!r} in {labels.name}")
    return ids


def _labels(dataset: xr.Dataset, lat: xr.DataArray) -> xr.DataArray | None:
    """The variable that CF's ``cf_role`` marks as the stations' ids, or else their dimension if it holds text."""
    if lat.ndim > 1:
        return None
    for key, variable in dataset.variables.items():
        if variable.attrs.get("cf_role") == "timeseries_id" and variable.dims == lat.dims:
            return dataset[key]
    for dimension in lat.dims:
        if dimension in dataset and dataset[dimension].dtype.kind in "USO":
            return dataset[dimension]
    return None


def _as_id(label: str | bytes | float) -> str:
    """A label without the padding of an array of characters, or the ".0" of a whole number."""
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    if isinstance(label, bytes):
        try:
            text = label.decode()
        except UnicodeDecodeError:
            text = label.decode("latin-1")
    else:
        text = str(label)
    return text.strip("\0 ")
