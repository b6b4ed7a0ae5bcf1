"""From the stations' fits to a study: its tables and maps."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from spatialev.data.rasters import Raster
from spatialev.errors import some
from spatialev.inference.network_fit import NetworkFit
from spatialev.parallel import in_threads
from spatialev.spatial.grid import Grid
from spatialev.spatial.mosaic import Mapper
from spatialev.spatial.regions import WHOLE
from spatialev.study.options import RunOptions
from spatialev.study.progress import SILENT, Progress
from spatialev.study.results import Study
from spatialev.study.siting import site_stations
from spatialev.study.smoothing import Smoother, estimates_of, steepness_of

Layer = tuple[np.ndarray, str, str]


def analyse(
    fits: NetworkFit,
    options: RunOptions,
    rasters: list[Raster],
    mapper: Mapper = in_threads,
    progress: Progress = SILENT,
) -> Study:
    progress.stage("Finding return levels")
    level, _, _, trend = found = fits.level_and_trend(options.period)
    gridded = bool(fits.table.attrs.get("gridded"))
    stations, smoother = site_stations(fits.frame_of(*found), rasters, options, gridded=gridded, mapper=mapper)
    mapped = stations["mapped"].to_numpy()
    log_level = estimates_of(fits, level.log(), trend=False).take(mapped)
    log_ratio = estimates_of(fits, trend, trend=True).take(mapped)
    if not fits.timeline.model.has_trend:
        log_ratio = replace(log_ratio, value=np.full(mapped.sum(), np.nan))

    progress.stage("Kriging regions")
    level_mosaic = smoother.level(log_level)
    regions, mosaics = smoother.change(log_ratio)

    progress.stage("Mapping")
    level_map, ratio_map = smoother.map(log_level, level_mosaic), smoother.map(log_ratio, mosaics.get(options.errors))
    predictive = smoother.predictive(level_map, steepness_of(fits, options.period)[mapped], smoother.sites)
    days, units, period = fits.timeline.days, fits.table.attrs["units"], f"{options.period:g}-year level"
    layers = {
        "level": (np.exp(level_map.mean), f"{period}, {days.first}-{days.last}", units),
        "log_level_rmspe": (level_map.rmspe, f"root mean square prediction error of the log {period}", "1"),
        "ratio": (np.exp(ratio_map.mean), f"{period} of {days.last} over that of {days.first}", "1"),
        "log_ratio_rmspe": (ratio_map.rmspe, "root mean square prediction error of the log ratio", "1"),
        "predictive_level": (np.exp(predictive), f"{period} allowing for the error of prediction", units),
    }
    spatial = {"level": level_mosaic, "ratio": mosaics.get("shared"), "ratio_independent": mosaics.get("independent")}
    record: dict[str, Any] = {
        "kind": "run",
        "options": options.as_dict(),
        "model": str(fits.timeline.model),
        "years": [days.first, days.last],
        "units": units,
        "mapping": "kriging" if smoother.cell is None else "cells",
        "spatial": {name: mosaic.describe() for name, mosaic in spatial.items() if mosaic},
        "notes": shortfalls(stations, regions, smoother),
    }
    return Study(
        stations, regions, maps_of(smoother.grid, layers), smoother.atlas.layout, record, fits, _covariates(smoother)
    )


def _covariates(smoother: Smoother) -> xr.Dataset | None:
    """At the mapped stations and on the land cells, so that design values need none of the input files."""
    at_stations = smoother.atlas.stations.covariates
    if at_stations.columns.empty:
        return None
    cells = np.stack([smoother.grid.fill(column.to_numpy()) for _, column in smoother.sites.covariates.items()])
    variables = {
        "at_stations": (("station", "covariate"), at_stations.to_numpy()),
        "on_map": (("covariate", "lat", "lon"), cells),
    }
    return xr.Dataset(variables, {"covariate": list(at_stations), "lat": smoother.grid.lat, "lon": smoother.grid.lon})


def maps_of(grid: Grid, layers: dict[str, Layer]) -> xr.Dataset:
    """A CF dataset from values on the land cells, their descriptions and their units."""
    crs = pyproj.CRS("EPSG:4326")
    variables = {
        name: (
            ("lat", "lon"),
            grid.fill(values),
            {"long_name": title, "grid_mapping": "crs"} | ({"units": unit} if unit else {}),
        )
        for name, (values, title, unit) in layers.items()
    }
    coordinates = {
        "lon": ("lon", grid.lon, {"standard_name": "longitude", "units": "degrees_east", "axis": "X"}),
        "lat": ("lat", grid.lat, {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"}),
    }
    maps = xr.Dataset(variables, coordinates, {"Conventions": "CF-1.10"})
    return maps.assign(crs=((), np.int32(0), crs.to_cf() | {"spatial_ref": crs.to_wkt()}))


def shortfalls(stations: pd.DataFrame, regions: pd.DataFrame, smoother: Smoother) -> list[str]:
    """What the maps and the table leave out, in words."""
    atlas = smoother.atlas
    counts = stations["status"][~stations["mapped"]].value_counts()
    notes = [
        f"stations left out as {status}: {count:,} (stations.csv gives each reason)" for status, count in counts.items()
    ]
    if (few := regions.index[regions["status"] == "too_few_stations"].drop(WHOLE, errors="ignore")).size:
        notes.append(f"regions with fewer than {atlas.least} stations, neither mapped nor averaged: {some(few, 20)}")
    used = [atlas.blend.inside(name, atlas.stations.lon, atlas.stations.lat) for name in atlas.regions]
    if smoother.cell is None and (idle := len(smoother.sizes) - len(np.unique(np.concatenate([[], *used])))):
        notes.append(f"stations with an estimate that lie in no mapped region: {idle:,}")
    if (unknown := 1 - smoother.sites.complete.mean()) > 0.001:
        notes.append(f"{unknown:.1%} of the land has no value of a covariate, and is neither mapped nor averaged")
    if smoother.cell is not None:
        notes.append("the grid is mapped cell by cell, without kriging or covariates; changes are means by area")
    return notes
