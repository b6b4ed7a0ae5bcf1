"""The numbers behind the report's map, packed for its script."""

from __future__ import annotations

import base64
import math
import zlib
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.colors import to_hex

from spatialev.inference.results.estimate import PERIODS
from spatialev.report.canvas import borders_near, lines_of
from spatialev.report.colour_scales import Scale, scale_of, units_of
from spatialev.report.maps import regions_on_land
from spatialev.study.storage.study import Study

# Bounds on what the page holds. More would show finer detail, in a file that is slower to send and to open.
_MOST_CELLS = 1_500_000
MOST_STATIONS = 20_000
# Between the lowest value and the highest in 16 bits, of which the code 0 is kept for no value.
_STEPS = 2**16 - 2
# Outlines may be off by the side of the land over this: under a pixel of a screen, until the view is enlarged.
_OUTLINE_RESOLUTION = 3000
# Of a degree, about 10 m.
_OUTLINE_DECIMALS = 4
# Significant digits. Five are more than the page shows, and seven give a longitude to about 10 m.
_DIGITS = 5
_COORDINATE_DIGITS = 7
_STATION_TEXT = ("name", "status", "reason", "note", "study")
_STATION_NUMBERS = (
    "lon", "lat", "threshold", "n_exceedances", "level", "level_se", "log_ratio", "log_ratio_se", "years_observed",
    "pooled_level", "pooled_level_se",
)  # fmt: skip


def stride_of(study: Study) -> int:
    """The step between the cells that the report shows: 1 for most maps, and 2 or 3 for the very finest."""
    n_cells = study.maps.sizes["lon"] * study.maps.sizes["lat"]
    return int(np.ceil((n_cells / _MOST_CELLS) ** 0.5))


def payload(study: Study) -> dict[str, Any]:
    """All that the page's script draws, as JSON's types: the layers, the outlines and the stations."""
    thinned = slice(None, None, stride_of(study))
    maps = study.maps.isel(lon=thinned, lat=thinned)
    layers = {}
    for name in study.layers:
        # From all cells, so that the classes are those of the printed map.
        scale = scale_of(name, study.maps[name].values)
        layers[name] = _layer(maps[name], scale)
    land = study.layout.land
    regions = [_region(name, shape, land) for name, shape in regions_on_land(study).items()]
    return {
        "grid": {"lon": _axis(maps["lon"].values), "lat": _axis(maps["lat"].values)},
        "layers": layers,
        "bounds": land.bounds,
        "centre": study.layout.centre,
        "borders": _lines([*borders_near(land), land], land),
        "regions": regions,
        "period": study.options.period,
        "units": study.record["units"],
        "stations": _stations(study),
    }


def _axis(centres: np.ndarray) -> dict[str, float]:
    """The evenly spaced centres of the cells along one axis."""
    first, second = centres[:2]
    return {"first": first, "step": second - first, "size": len(centres)}


def _layer(layer: xr.DataArray, scale: Scale) -> dict[str, Any]:
    """One layer's packed values, with its title and its colour scale."""
    if scale.names:
        return _flags(layer, scale)
    limits = scale.limits
    middles = (limits[1:] + limits[:-1]) / 2
    below = limits[0] - 1
    above = limits[-1] + 1
    one_of_each_class = np.r_[below, middles, above]
    colours = np.array(scale.colours(scale.norm(one_of_each_class)))
    return _packed(layer.values) | {
        "title": layer.attrs["long_name"],
        "units": units_of(layer),
        "limits": limits.tolist(),
        "labels": scale.labels,
        "colours": [to_hex(colour) for colour in colours],
    }


def _flags(layer: xr.DataArray, scale: Scale) -> dict[str, Any]:
    """A layer of 0 and 1. Only positive values can be packed, so they go as 1 and 2."""
    return _packed(layer.values + 1) | {
        "title": layer.attrs["long_name"],
        "units": units_of(layer),
        "limits": [1.5],
        "names": scale.names,
        "colours": [to_hex(scale.colours(number)) for number in range(2)],
    }


def _packed(values: np.ndarray) -> dict[str, Any]:
    """Positive values as 16-bit codes: the log is ``low + step * (code - 1)``, and the code 0 is for no value."""
    is_known = np.isfinite(values) & (values > 0)
    logs = np.log(values[is_known], dtype=float)
    low, span = 0.0, 1.0
    if logs.size:
        low = logs.min()
        # A constant layer must not divide by 0.
        span = np.ptp(logs) or 1.0
    codes = np.zeros(values.shape, "<u2")
    fractions = (logs - low) / span
    codes[is_known] = 1 + np.round(fractions * _STEPS)

    # On a smooth map the differences are small, so that their high bytes, put after all the low ones, deflate well.
    differences = np.diff(codes.ravel(), prepend=np.uint16(0))
    low_then_high = differences.view(np.uint8).reshape(-1, 2).T
    deflated = zlib.compress(low_then_high.tobytes())
    return {"low": low, "step": span / _STEPS, "data": base64.b64encode(deflated).decode()}


def _region(name: str, shape: shapely.Geometry, land: shapely.Geometry) -> dict[str, Any]:
    """A region's name, its outline, and the point at which it is labelled."""
    inside = shape.representative_point()
    return {"name": name, "lines": _lines([shape], land), "at": inside.coords[0]}


def _lines(shapes: list[shapely.Geometry], land: shapely.Geometry) -> list[list[float]]:
    """The simplified boundaries of some shapes, each ring as a flat list of longitudes and latitudes in turn."""
    side = land.envelope.area**0.5
    simplified = shapely.simplify(shapes, side / _OUTLINE_RESOLUTION)
    return [line.round(_OUTLINE_DECIMALS).ravel().tolist() for line in lines_of(simplified)]


def _numbers(values: np.ndarray, digits: int = _DIGITS) -> list[float | None]:
    """Values as a flat list, to some significant digits, with None for what is not finite."""
    rounded = [float(f"{value:.{digits}g}") for value in values.ravel()]
    return [value if math.isfinite(value) else None for value in rounded]


def _shown_stations(study: Study) -> np.ndarray:
    """The positions of the stations that have coordinates; of a very large network, an even sample of them."""
    has_coordinates = study.stations[["lon", "lat"]].notna().all(axis=1)
    located = np.flatnonzero(has_coordinates)
    n_shown = min(len(located), MOST_STATIONS)
    evenly = np.linspace(0, len(located) - 1, n_shown)
    ranks = np.unique(evenly.round().astype(int))
    return located[ranks]


def _stations(study: Study) -> dict[str, Any]:
    """The stations that are shown, column by column, with the return level curve of each."""
    shown = _shown_stations(study)
    table = study.stations.iloc[shown]
    table = table.assign(lon=study.layout.wrap(table["lon"].to_numpy()))
    columns: dict[str, Any] = {
        "id": table.index.map(str).tolist(),
        "mapped": table["mapped"].tolist(),
    }
    for name in _STATION_TEXT:
        if name in table:
            columns[name] = table[name].fillna("").map(str).tolist()
    for name in _STATION_NUMBERS:
        if name in table:
            values = table[name].to_numpy(float, na_value=np.nan)
            digits = _COORDINATE_DIGITS if name in ("lon", "lat") else _DIGITS
            columns[name] = _numbers(values, digits)
    if study.fits is not None:
        periods = sorted({*PERIODS, study.options.period})
        curves = study.fits.only(shown).curves(periods)
        columns["periods"] = periods
        columns["curves"] = [_numbers(curve) for curve in curves]
    return dict(sorted(columns.items()))
