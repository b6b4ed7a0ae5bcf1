"""One NetCDF file of a series: its variable, cells, times and units, and its values on demand."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from spatialev.data.formats import cf_conventions as cf
from spatialev.data.formats.cf_files import opened
from spatialev.data.formats.cf_time import TimeAxis, read_axis
from spatialev.data.formats.cf_values import blank_codes, missing_codes, valid_values
from spatialev.data.parsing import units
from spatialev.data.sources import Source
from spatialev.errors import InputError, some
from spatialev.options import ReadOptions

# A cell is named with the fewest of these decimals that tell all cells apart. They resolve about 1 km, 10 m and 10 cm.
_ID_DECIMALS = (2, 4, 6)


@dataclass(frozen=True, eq=False)
class Part:
    """All that is known of a file without reading its values.

    Attributes:
        name: For messages.
        content: Its path, or its bytes if it is compressed or in an archive.
        variable: The one that holds the values.
        time: The dimension of time.
        space: The sizes of the dimensions over which its cells lie, in the order in which they are numbered.
        axis: Its times.
        lon: ``(cells,)``.
        lat: ``(cells,)``.
        names: The ids of its places, if it has any.
        stated_units: Those that the file states.
        rain_units: The units of rain to convert from; None if the values are left as they are.
        codes: The values that stand for a missing one, though the file does not say so.
    """

    name: str
    content: Path | bytes
    variable: str
    time: str
    space: dict[str, int]
    axis: TimeAxis
    lon: np.ndarray
    lat: np.ndarray
    names: list[str] | None
    stated_units: str
    rain_units: str | None
    codes: tuple[float, ...]

    @property
    def is_rate(self) -> bool:
        """Whether its values are mean rates of rain, and not totals."""
        return self.rain_units is not None and units.is_rate(self.rain_units)

    @property
    def signed_lon(self) -> np.ndarray:
        """The longitudes from -180 to 180."""
        return (self.lon + 180) % 360 - 180

    @property
    def ids(self) -> list[str]:
        """The id of each cell."""
        return self.names or _cell_ids(self)

    @property
    def attributes(self) -> dict[str, str | int]:
        """The attributes of an array of its converted values."""
        is_gridded = len(self.space) == 2
        final_units = self.stated_units if self.rain_units is None else units.MILLIMETRES
        return {"units": final_units, "gridded": int(is_gridded)}

    def read(self, rows: slice, steps: slice) -> np.ndarray:
        """The values ``(cells, steps)`` in some rows of the first spatial dimension, in the file's units."""
        selection = {self.time: steps}
        # A file of one place may have no spatial dimension.
        if self.space:
            first_dimension = next(iter(self.space))
            selection[first_dimension] = rows
        with opened(self.name, self.content) as dataset:
            layer = dataset[self.variable].isel(selection).load()
        values = valid_values(layer.transpose(*self.space, self.time, ...))
        blank_codes(values, self.codes)
        return values.reshape(-1, steps.stop - steps.start)


def describe(source: Source, options: ReadOptions, notes: Counter[str], *, allow_yearly: bool = False) -> Part:
    """A file's variable, cells, times and units, all checked."""
    name = source.name
    content = source.path.resolve() if source.path else source.read()
    with opened(name, content) as dataset:
        layer = dataset[cf.find_variable(dataset, name, options.variable)]
        if layer.dtype.kind not in "iuf":
            raise InputError(f"{name}: {layer.name} does not hold numbers")
        cf.refuse_ragged(dataset, layer, name)
        time = cf.time_dimension(dataset, layer, name)
        lon, lat = cf.lon_lat(dataset, layer, name)
        space = {str(dimension): size for dimension, size in lat.sizes.items()}
        _refuse_other_dimensions(layer, [time, *space], name)
        _refuse_cut_short(source, dataset)
        rain_units = _rain_units(layer, name, options.units, notes)
        return Part(
            name=name,
            content=content,
            variable=str(layer.name),
            time=time,
            space=space,
            axis=read_axis(dataset, time, name, allow_yearly=allow_yearly),
            lon=lon.values.ravel(),
            lat=lat.values.ravel(),
            names=cf.place_names(dataset, lat, name),
            stated_units=cf.units_of(layer),
            rain_units=rain_units,
            codes=missing_codes(options.missing, is_rain=rain_units is not None),
        )


def _refuse_other_dimensions(layer: xr.DataArray, known: list[str], name: str) -> None:
    others = []
    for dimension, size in layer.sizes.items():
        if dimension not in known and size > 1:
            others.append(f"{dimension} ({size})")
    if others:
        raise InputError(f"{name}: {layer.name} also runs over {some(others)}; keep one member or level")


def _refuse_cut_short(source: Source, dataset: xr.Dataset) -> None:
    """Refuse a classic file on disk that is smaller than its variables.

    The library fills what is absent from such a file with zeros, which would pass for dry days.
    """
    if source.path is None or source.read(3) != b"CDF":
        return
    n_bytes = sum(variable.size * variable.encoding["dtype"].itemsize for variable in dataset.variables.values())
    if source.path.stat().st_size < n_bytes:
        raise InputError(f"{source.name} is shorter than its header says; it was cut short")


def _rain_units(layer: xr.DataArray, name: str, given: str | None, notes: Counter[str]) -> str | None:
    """The units of rain to convert a variable from, or None to leave it as it is."""
    stated = cf.units_of(layer).strip()
    is_rain = cf.is_rain(layer)
    is_understood = units.is_rain_unit(stated)
    where = f"{name}: {layer.name}"
    if stated and not is_understood:
        if is_rain and given is None:
            raise InputError(f"{where} is in {stated!r}, which is no known unit of rain; say which it is with --units")
        if given is not None and units.is_rain_unit(given):
            notes[f"files whose units {stated!r} are not understood, read as {given} (--units)"] += 1
    # Heights are in metres too, so the file's units count only if its names, or the user's units, say that it is rain.
    is_taken_for_rain = is_rain or bool(given)
    rain_units = stated if is_taken_for_rain and is_understood else None
    return units.settle_units(rain_units, given, rain=is_rain, where=where)


def _cell_ids(part: Part) -> list[str]:
    """A name for each cell, such as ``52.50N_13.50E``. If some cells share a position, all are numbered as well."""
    signed_lon = part.signed_lon
    for decimals in _ID_DECIMALS:
        ids = [_cell_id(lon, lat, decimals) for lon, lat in zip(signed_lon, part.lat, strict=True)]
        if len(set(ids)) == len(ids):
            return ids
    return [f"{name}_{number}" for number, name in enumerate(ids)]


def _cell_id(lon: float, lat: float, decimals: int) -> str:
    north_or_south = "S" if lat < 0 else "N"
    east_or_west = "W" if lon < 0 else "E"
    return f"{abs(lat):.{decimals}f}{north_or_south}_{abs(lon):.{decimals}f}{east_or_west}"
