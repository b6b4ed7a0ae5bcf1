"""Which stations can be mapped, and among which regions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from spatialev.data.rasters import Raster
from spatialev.errors import InputError, some
from spatialev.inference.seasonal.network_fit import BELOW_THRESHOLD, FITTED
from spatialev.parallel import ParallelMap, in_threads
from spatialev.spatial.domain import Domain, Sites
from spatialev.spatial.grid import Grid
from spatialev.spatial.outlines import us_land
from spatialev.spatial.regions import Layout, choose_layout, polygons_of, within_coasts
from spatialev.study.covariates.elevation import ELEVATION, elevation_among, heights_above_grid
from spatialev.study.covariates.given import GivenRasters
from spatialev.study.covariates.grids import CovariateGrids, covariate_grids
from spatialev.study.mapping.fields import Smoother, renumbered, sampler
from spatialev.study.mapping.level_model import GAUGE_HEIGHT
from spatialev.study.options import RunOptions

# Below this many cells, a grid says too little about its own covariance to be kriged.
LEAST_CELLS = 30
# Coordinates count as swapped if swapping puts this share on US land. Not all, since coastal gauges miss the outline.
_SWAPPED_SHARE = 0.8
# A raster that misses more than this share of the stations is taken to be the wrong file, and not one with gaps.
_MOST_UNCOVERED = 0.5
NO_COORDINATES = "no station has coordinates; give --stations, a table with the columns station, lon and lat"


class SitedStations(NamedTuple):
    """The station table with a column ``mapped`` and the reasons against it, and the smoother of those stations."""

    stations: pd.DataFrame
    smoother: Smoother


def open_rasters(options: RunOptions) -> list[Raster]:
    """The user's covariates."""
    return [Raster.open(name, path) for name, path in options.covariates.items()]


def with_slopes(rasters: list[Raster], options: RunOptions) -> list[Raster]:
    """The covariates of a direct map: the user's, and after them the slopes of the one that is named elevation."""
    elevation = elevation_among(rasters)
    if elevation is not None and options.slopes and options.terrain:
        return rasters + elevation.slopes()
    return rasters


def check_positions(lon: np.ndarray, lat: np.ndarray) -> None:
    """Refuse a network without coordinates, or a US one whose longitudes and latitudes are swapped."""
    is_located = np.isfinite(lon + lat)
    if not is_located.any():
        raise InputError(NO_COORDINATES)
    is_in_us_if_swapped = shapely.intersects_xy(us_land(), lat[is_located], lon[is_located])
    if is_in_us_if_swapped.mean() > _SWAPPED_SHARE:
        raise InputError(
            "the stations lie in Antarctica, and would lie in the United States if longitude and latitude were "
            "swapped; exchange the two column names"
        )


def site_stations(
    stations: pd.DataFrame,
    rasters: list[Raster],
    options: RunOptions,
    *,
    gridded: bool,
    parallel_map: ParallelMap = in_threads,
    layout: Layout | None = None,
    has_curve: np.ndarray | None = None,
) -> SitedStations:
    """Choose the stations that can be mapped, and set them among the regions.

    Args:
        gridded: Whether the stations are the cells of a grid.
        layout: The regions and the land. By default they follow from the options and the stations.
        has_curve: Which stations have an index and a growth, as a pooled map needs. Default: all.
    """
    stations = stations.copy()
    _leave_out_unmappable(stations)
    is_by_cells = _is_by_cells(stations, options, gridded=gridded)
    is_pooled = options.is_pooled and not is_by_cells
    # A model's rain follows its own smooth mountains, and not the world's.
    with_terrain = options.terrain and (not gridded or elevation_among(rasters) is not None)
    if is_pooled:
        given = GivenRasters.of(rasters, with_terrain=with_terrain)
        rasters = given.needed
    else:
        rasters = [] if is_by_cells else with_slopes(rasters, options)
    if is_pooled and has_curve is not None:
        reason = "its 2-year level is not a positive number, and maps are made of logs; --mapping direct does without"
        _leave_out(stations, ~has_curve, "no_log_level", reason)
    covariates = _sample_covariates(stations, rasters)
    is_mapped = _mark_mapped(stations)
    lon, lat = stations["lon"].to_numpy(), stations["lat"].to_numpy()

    keeps_every_cell = is_by_cells and options.regions is None and layout is None
    borrow = options.borrow and not is_by_cells
    if layout is None:
        pooled_below = options.min_stations if borrow else 0
        layout = choose_layout(lon[is_mapped], lat[is_mapped], options.regions, pooled_below)
        # A model has values at sea.
        if is_pooled and not gridded:
            layout = within_coasts(layout, lon[is_mapped], lat[is_mapped])
    cell = None
    if gridded:
        grid, shown = Grid.of_cells(layout.wrap(lon), lat)
        layout = _on_cells(layout, grid, keeps_every_cell=keeps_every_cell)
        if is_by_cells:
            cell = renumbered(is_mapped)[shown]
    if layout.land.is_empty:
        raise InputError("nothing can be mapped: the regions lie far from all stations; check or leave out --regions")
    if not is_by_cells:
        grid = Grid.over(layout.land, options.resolution)

    sites = Sites(layout.wrap(lon[is_mapped]), lat[is_mapped], covariates[is_mapped])
    grids = None
    if is_pooled:
        area = shapely.geometrycollections([layout.land, shapely.multipoints(sites.coordinates)])
        grids = covariate_grids(given, area, with_terrain=with_terrain, with_slopes=options.slopes)
        sites, grids = _on_grids(sites, stations["elevation"][is_mapped], grids)
        rasters = grids.rasters
    # A mean by area has no covariance to estimate, so one cell is enough for a region.
    least = 1 if is_by_cells else options.min_stations
    domain = Domain(layout, sites, sampler(rasters), least, borrow)
    sizes = stations["n_exceedances"][is_mapped].to_numpy(float)
    smoother = Smoother(domain, sizes, options, grid, cell=cell, parallel_map=parallel_map, grids=grids)
    return SitedStations(stations, smoother)


def _on_grids(sites: Sites, listed: pd.Series, grids: CovariateGrids) -> tuple[Sites, CovariateGrids]:
    """The stations with the covariates of a pooled map, and the grids with notes on the ``listed`` elevations."""
    covariates = sampler(grids.rasters)(sites.lon, sites.lat)
    if grids.terrain and listed.notna().any():
        of_grid = covariates[ELEVATION].to_numpy()
        covariates[GAUGE_HEIGHT], notes = heights_above_grid(listed.to_numpy(float), of_grid, listed.index.to_numpy())
        grids = grids._replace(notes=grids.notes + notes)
    return sites._replace(covariates=covariates), grids


def _is_usable(stations: pd.DataFrame) -> pd.Series:
    """Which stations are fitted, and not left out so far."""
    return stations["status"].isin(FITTED)


def _is_located(stations: pd.DataFrame) -> np.ndarray:
    return np.isfinite(stations["lon"].to_numpy() + stations["lat"].to_numpy())


def _leave_out(stations: pd.DataFrame, which: np.ndarray, status: str, reason: str) -> None:
    """Give some stations a status and a reason, in place. One that is out already keeps its first cause."""
    stations.loc[which & _is_usable(stations), ["status", "reason"]] = status, reason


def _leave_out_unmappable(stations: pd.DataFrame) -> None:
    """Leave out, in place, the stations without coordinates or without a log level."""
    reason = "it has no longitude and latitude in the station table"
    _leave_out(stations, ~_is_located(stations), "no_coordinates", reason)

    lacks_ends = stations[["level_start", "level_end"]].isna().any(axis=1) & stations["in_trend"]
    _leave_out(stations, (stations["level"].isna() | lacks_ends).to_numpy(), "below_threshold", BELOW_THRESHOLD)

    has_positive_ends = (stations[["level_start", "level_end"]] > 0).all(axis=1)
    has_logs = (stations["level"] > 0) & (has_positive_ends | ~stations["in_trend"])
    reason = "its return level is not a positive number, and maps are made of logs"
    _leave_out(stations, ~has_logs.to_numpy(), "no_log_level", reason)


def _is_by_cells(stations: pd.DataFrame, options: RunOptions, *, gridded: bool) -> bool:
    """Whether each cell is to show its own fit, without kriging."""
    if options.cells and not gridded:
        raise InputError("cells is for grids, and these data are stations")
    if not gridded:
        return False
    n_usable = int(_is_usable(stations).sum())
    return options.cells or n_usable < LEAST_CELLS


def _sample_covariates(stations: pd.DataFrame, rasters: list[Raster]) -> pd.DataFrame:
    """The covariates at every station. Stations that lack one are left out, in place."""
    is_located = _is_located(stations)
    # Stations without coordinates are out already, so any finite position will do for them.
    lon = np.where(is_located, stations["lon"].to_numpy(), 0)
    lat = np.where(is_located, stations["lat"].to_numpy(), 0)
    covariates = sampler(rasters)(lon, lat)
    for name, column in covariates.items():
        is_missing = column.isna().to_numpy()
        if is_missing[is_located].mean() > _MOST_UNCOVERED:
            raise InputError(f"covariate {name} has no value at most stations ({some(stations.index[is_missing])})")
        _leave_out(stations, is_missing, "no_covariate", f"the covariate {name} has no value there")
    return covariates


def _mark_mapped(stations: pd.DataFrame) -> np.ndarray:
    """Which stations are mapped. The table gets that as a column, in place, and the others leave the trend."""
    is_mapped = _is_usable(stations).to_numpy()
    stations["mapped"] = is_mapped
    stations["in_trend"] &= is_mapped
    if is_mapped.any():
        return is_mapped
    statuses = stations["status"]
    counts = statuses.value_counts()
    tally = ", ".join(f"{count} {status}" for status, count in counts.items())
    commonest = statuses.mode()[0]
    reasons = stations["reason"][statuses == commonest]
    raise InputError(f"no station can be used ({tally}). At {reasons.index[0]}, {reasons.iloc[0]}")


def _on_cells(layout: Layout, grid: Grid, *, keeps_every_cell: bool) -> Layout:
    """The layout with no land beyond a model's own cells."""
    land = grid.outline
    if not keeps_every_cell:
        land = land.intersection(layout.land)
    return Layout(layout.regions, layout.places, polygons_of(land), layout.centre)


def check_mapped(smoother: Smoother, values: np.ndarray) -> None:
    """Raise the cause and its remedy if a map has no value anywhere."""
    if not np.isfinite(values).any():
        raise nothing_mapped(smoother)


def nothing_mapped(smoother: Smoother) -> InputError:
    """The error that says why a map has no value anywhere."""
    options = smoother.options
    if not smoother.domain.regions:
        cause = f"no region has {options.min_stations} stations; lower --min-stations"
        if not options.borrow:
            cause += ", or leave out --no-borrow"
        cause += ", or choose other --regions"
    elif not smoother.grid.mask.any():
        cause = "no cell of the map has its centre on the land; give a finer --resolution"
    elif not smoother.sites.complete.any():
        cause = "no land has a value of every covariate; give rasters that cover it"
    else:
        cause = "no cell of the map lies in a region with stations; give a finer --resolution or other --regions"
    return InputError(f"nothing can be mapped: {cause}")
