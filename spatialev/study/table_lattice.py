"""Design tables at every gauge and on a lattice over the mapped land, for a reader who has only the report."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spatialev.inference.results.estimate import PERIODS
from spatialev.spatial.covariance import earth_centred, nearest_of
from spatialev.spatial.grid import Grid
from spatialev.spatial.regions import KM_PER_DEGREE
from spatialev.study.contents import StudyContents
from spatialev.study.covariates.grids import grids_from_dataset
from spatialev.study.design_values import is_below_threshold
from spatialev.study.idf.tables import DESIGN_PERIODS, Request, TableOptions
from spatialev.study.saved_curves import basis_of, source_at, trend_axis
from spatialev.study.saved_levels import cells_of, saved_smoother

# The bits of a site's flags.
EXTRAPOLATED, BELOW_THRESHOLD = 1, 2
# Bounds on the time that the tables take: so many nodes, and so many over all durations.
_MOST_NODES = 110_000
_MOST_NODE_DURATIONS = 300_000
# In km. Nothing in a map changes over less.
_FINEST_KM = 1.5
# In km. A coarser lattice cannot follow the terrain, and interpolation is not even tried.
_COARSEST_TRIED_KM = 5.0
# A map has a peak at each gauge, so within this many steps of one nothing is interpolated.
PEAK_STEPS = 1.5
# Interpolation is tried at so many points, of which half are near gauges. None may be further off than this in the
# log, which leaves room within 1% for the rounding of the tables.
_N_TRIALS = 1000
_TRIAL_TOLERANCE = 0.006


class TableLattice(NamedTuple):
    """The default table of ``design`` at the nodes of a grid's mask, and after them at the mapped gauges.

    Attributes:
        logs: ``(sites, 4, durations, periods)``: of the level, its two limits and the predictive level. NaN at a gauge
            that has no table.
        flags: ``(sites,)``.
        can_interpolate: Whether bilinear interpolation of the logs gave the true table at all trial points, which
            lie beyond ``PEAK_STEPS`` of every gauge.
        description: What the tables are, as the columns of that name say in a design table.
    """

    grid: Grid
    hours: list[float]
    periods: list[float]
    logs: np.ndarray
    flags: np.ndarray
    can_interpolate: bool
    description: dict[str, str]


def has_tables(study: StudyContents) -> bool:
    """Whether its tables can be had everywhere at once. With direct mapping, each period is a whole analysis."""
    return study.record["kind"] == "run" and (study.fields is not None or study.record["mapping"] == "cells")


def table_lattice(study: StudyContents, gauges: np.ndarray) -> TableLattice:
    """That of a study which :func:`has_tables`, with gauges at these longitudes and latitudes ``(gauges, 2)``."""
    periods = [*(PERIODS if study.maxima is None else DESIGN_PERIODS), study.options.period]
    options = TableOptions(durations=None, units=None, window=None, confidence=0.95)
    request = Request.of(options, study.durations, periods, trend_axis(study).climate(), "aep")
    grid = _lattice(study)
    nodes = np.column_stack(grid.points)
    trials = _trial_points(study, grid, gauges)

    lon, lat = np.vstack([nodes, gauges, trials]).T
    source, is_extrapolated = source_at(study, lon, lat, request, has_climate=False)
    basis = basis_of(study)
    # A fit by cells may have a level below 0, which has no log and is no design value.
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = np.log(request.values(source, basis)[:4]).swapaxes(0, 1)
    is_known = np.isfinite(logs).all(axis=(1, 2, 3))
    logs[~is_known] = np.nan
    flags = BELOW_THRESHOLD * is_below_threshold(study, lon, lat, min(request.periods))
    if is_extrapolated is not None:
        flags += EXTRAPOLATED * is_extrapolated

    n_sites = len(nodes) + len(gauges)
    can_interpolate = len(trials) > 0 and _interpolates(grid, logs[: len(nodes)], trials, logs[n_sites:])
    is_kept = np.r_[is_known[: len(nodes)], np.ones(len(gauges), bool), np.zeros(len(trials), bool)]
    return TableLattice(
        grid=Grid(grid.lon, grid.lat, grid.fill(is_known[: len(nodes)]) == 1),
        hours=request.hours,
        periods=list(request.periods),
        logs=logs[is_kept],
        flags=flags[is_kept],
        can_interpolate=can_interpolate,
        description=request.description(basis),
    )


def _lattice(study: StudyContents) -> Grid:
    """The map's own cells, or fewer if those are too many or finer than need be."""
    cells = saved_smoother(study).grid
    most = min(_MOST_NODES, _MOST_NODE_DURATIONS / len(study.durations))
    cell_step = cells.lat[1] - cells.lat[0]
    step = max(cell_step * np.sqrt(cells.mask.sum() / most), _FINEST_KM / KM_PER_DEGREE)
    if step <= cell_step or study.fields is None:
        return cells

    steps, origin = np.full(2, step), np.zeros(2)
    rasters = grids_from_dataset(study.fields)
    if rasters:
        # The tables have kinks along the rows and columns of the terrain, so those must be among the lattice's.
        terrain = rasters[-1]
        own_steps = np.array([terrain.x[1] - terrain.x[0], terrain.y[1] - terrain.y[0]])
        if (own_steps > step).all():
            steps, origin = own_steps / (own_steps // step), np.array([terrain.x[0], terrain.y[0]])
    low, high = (np.reshape(study.layout.land.bounds, (2, 2)) - origin) / steps
    lon, lat = (origin[axis] + steps[axis] * np.arange(np.floor(low[axis]), high[axis] + 1) for axis in range(2))
    mesh_lon, mesh_lat = np.meshgrid(lon, lat)
    is_mapped = cells_of(cells, mesh_lon.ravel(), mesh_lat.ravel(), may_be_near=False) >= 0
    return Grid(lon, lat, is_mapped.reshape(mesh_lon.shape))


def _trial_points(study: StudyContents, grid: Grid, gauges: np.ndarray) -> np.ndarray:
    """``(points, 2)``: some anywhere among the nodes, and some near gauges, where interpolation is worst."""
    step = grid.lat[1] - grid.lat[0]
    if step * KM_PER_DEGREE > _COARSEST_TRIED_KM or study.fields is None or not grid.mask.any():
        return np.empty((0, 2))
    # One seed, so that a study always gets the same report.
    random = np.random.default_rng(0)
    near = [random.choice(points, _N_TRIALS // 2) for points in (np.column_stack(grid.points), gauges)]
    trials = np.vstack(near) + 3 * PEAK_STEPS * step * random.uniform(-1, 1, (_N_TRIALS, 2))
    km, _ = nearest_of(earth_centred(*gauges.T), earth_centred(*trials.T))
    return np.asarray(trials[km[:, 0] > PEAK_STEPS * step * KM_PER_DEGREE])


def _interpolates(grid: Grid, at_nodes: np.ndarray, points: np.ndarray, at_points: np.ndarray) -> bool:
    """Whether the logs at some points follow from those at the nodes, wherever four nodes surround one."""
    lon, lat = points.T
    position = [(lat - grid.lat[0]) / (grid.lat[1] - grid.lat[0]), (lon - grid.lon[0]) / (grid.lon[1] - grid.lon[0])]
    entries = zip(at_nodes.reshape(len(at_nodes), -1).T, at_points.reshape(len(points), -1).T, strict=True)
    errors = np.array(
        [ndimage.map_coordinates(grid.fill(own), position, order=1, cval=np.nan) - true for own, true in entries]
    )
    return bool(np.isfinite(errors).any() and np.nanmax(np.abs(errors)) <= _TRIAL_TOLERANCE)
