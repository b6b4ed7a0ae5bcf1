"""The numbers behind the report's map, packed for its script."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialev.inference.results.estimate import PERIODS
from spatialev.models.durations import duration_name, minutes_of
from spatialev.report.backdrop import Backdrop, is_whole_us, lines_of
from spatialev.report.html.packing import packed_integers, packed_map, packed_tables
from spatialev.report.layers import ERRORS_OF, shown_layer
from spatialev.report.maps import canvas_of, own_shapes
from spatialev.spatial.outlines import Bounds
from spatialev.study.storage.study import Study
from spatialev.study.table_lattice import GAUGE_STEPS, PEAK_STEPS, has_tables, table_lattice

# Bounds on what the page holds. More would show finer detail, in a file that is slower to send and to open.
_MOST_CELLS = 1_500_000
MOST_STATIONS = 20_000
# A region's outline may be off by its side over this: under a pixel of a screen, until the view is enlarged.
_OUTLINE_RESOLUTION = 1000
# Around the land, as a share of its side.
_MARGIN = 0.02
# Of a degree, about 10 m.
_OUTLINE_DECIMALS = 4
# Significant digits. Five are more than the page shows, and seven give a longitude to about 10 m.
_DIGITS = 5
_COORDINATE_DIGITS = 7
_STATION_TEXT = ("name", "status", "reason", "note", "study")
_STATION_NUMBERS = (
    "lon", "lat", "threshold", "n_exceedances", "level", "level_se", "log_ratio", "log_ratio_se", "years_observed",
)  # fmt: skip


def stride_of(study: Study) -> int:
    """The step between the cells that the report shows: 1 for most maps, and 2 or 3 for the very finest."""
    n_cells = study.maps.sizes["lon"] * study.maps.sizes["lat"]
    return int(np.ceil((n_cells / _MOST_CELLS) ** 0.5))


def payload(study: Study) -> dict[str, Any]:
    """All that the page's script draws, as JSON's types: the layers, the outlines, the stations and the tables."""
    thinned = slice(None, None, stride_of(study))
    maps = study.maps.isel(lon=thinned, lat=thinned)
    shown = _shown_stations(study)
    stations = study.stations.iloc[shown]
    stations = stations.assign(lon=study.layout.wrap(stations["lon"].to_numpy()))
    land = study.layout.land
    backdrop = Backdrop.of_us() if is_whole_us(land) else Backdrop.within(_surroundings(land.bounds))
    return {
        "grid": {"lon": _axis(maps["lon"].values), "lat": _axis(maps["lat"].values)},
        "layers": {name: _layer(study, name, maps[name].values) for name in study.layers},
        "bounds": land.bounds,
        "frame": _frame(study),
        "centre": study.layout.centre,
        "land": _flat(lines_of([backdrop.land])),
        "mainLines": _flat(backdrop.main_lines),
        "innerLines": _flat(backdrop.inner_lines),
        "regions": [_region(study, name, shape) for name, shape in own_shapes(study).items()],
        "period": study.options.period,
        "units": study.record["units"],
        "stations": _stations(study, stations, shown),
        "tables": _tables(study, stations) if has_tables(study) else None,
    }


def _surroundings(bounds: Bounds) -> Bounds:
    """Those that fill a frame of any shape around the land, within one turn of the globe."""
    west, south, east, north = bounds
    reach = max(east - west, north - south)
    sideways = min(reach, (359.9 - (east - west)) / 2)
    return west - sideways, max(south - reach / 2, -90), east + sideways, min(north + reach / 2, 90)


def _frame(study: Study) -> Bounds:
    """The first view: about that of the printed maps."""
    land = study.layout.land
    west, south, east, north = land.envelope.buffer(_MARGIN * land.envelope.area**0.5).bounds
    left, bottom, right, top = canvas_of(study).bounds
    return max(west, left), max(south, bottom), min(east, right), min(north, top)


def _axis(centres: np.ndarray) -> dict[str, float]:
    """The evenly spaced centres of the cells along one axis."""
    first, second = centres[:2]
    return {"first": first, "step": second - first, "size": len(centres)}


def _layer(study: Study, name: str, values: np.ndarray) -> dict[str, Any]:
    """One layer's packed values, with its words and its colour scale. A level of rain has those for inches too."""
    is_level = name in ("level", "predictive_level")
    kind = "level" if is_level else "change" if name in ERRORS_OF else "error" if "rmspe" in name else "flag"
    legends = {}
    for units in (None, "in") if is_level and study.record["units"] == "mm" else (None,):
        # From all cells, so that the classes are those of the printed map.
        shown = shown_layer(study, name, units)
        legend = shown.scale._asdict() | {"limits": shown.scale.limits.tolist(), "label": shown.label}
        legends[units or "own"] = legend
    # Only positive values can be packed, so flags go as 1 and 2.
    packed = packed_map(values + (kind == "flag"))
    words = {"title": shown.title, "remark": shown.remark}
    return packed | words | {"kind": kind, "legends": legends, "errors": ERRORS_OF.get(name)}


def _region(study: Study, name: str, shape: shapely.Geometry) -> dict[str, Any]:
    """A region's outline, and its label with the point at which that goes and the degrees of room for it."""
    own_land = shape.intersection(study.layout.land)
    in_frame = own_land.intersection(shapely.box(*_frame(study)))
    middle = (own_land if in_frame.is_empty else in_frame).convex_hull.centroid
    outline = shape.simplify(shape.envelope.area**0.5 / _OUTLINE_RESOLUTION)
    west, _, east, _ = shape.bounds
    label = {"name": name, "place": study.layout.places.get(name, ""), "at": middle.coords[0], "width": east - west}
    return label | {"lines": _flat(lines_of([outline]))}


def _flat(lines: list[np.ndarray]) -> list[list[float]]:
    """Each line as a flat list of longitudes and latitudes in turn."""
    return [line.round(_OUTLINE_DECIMALS).ravel().tolist() for line in lines]


def _tables(study: Study, stations: pd.DataFrame) -> dict[str, Any] | None:
    """The design tables at the nodes of a lattice, and after those at the stations that have one."""
    lattice = table_lattice(study, stations[["lon", "lat"]].to_numpy(float))
    logs = lattice.logs.reshape(len(lattice.logs), -1)
    is_known = ~np.isnan(logs[:, 0])
    if not is_known.any():
        return None
    site_numbers = np.where(is_known, is_known.cumsum() - 1, -1)
    return packed_tables(logs[is_known]) | {
        "grid": {"lon": _axis(lattice.grid.lon), "lat": _axis(lattice.grid.lat)},
        "mask": packed_integers(lattice.grid.mask),
        "flags": packed_integers(lattice.flags[is_known]),
        "ofStations": site_numbers[len(logs) - len(stations) :].tolist(),
        "mostSpread": lattice.most_spread,
        "misses": lattice.misses and lattice.misses._asdict(),
        "peakSteps": PEAK_STEPS,
        "gaugeSteps": GAUGE_STEPS,
        "hours": (minutes_of(lattice.hours) / 60).tolist(),
        "durations": [duration_name(hours) for hours in lattice.hours],
        "periods": lattice.periods,
        "descriptions": lattice.descriptions,
    }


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


def _stations(study: Study, table: pd.DataFrame, shown: np.ndarray) -> dict[str, Any]:
    """The stations at these positions, column by column, with the return level curve of each."""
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
