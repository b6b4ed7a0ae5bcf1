"""Design tables at every gauge and on a lattice over the mapped land, for a reader who has only the report."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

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
# A lattice may be this much finer than those bounds ask, if that lets it follow the terrain.
_LEEWAY = 0.9
# A map has a peak at each gauge, so within this many steps of one no interpolation is trusted.
PEAK_STEPS = 1.5
# Within this many, the gauge's own table is nearer to the truth than an interpolated one.
GAUGE_STEPS = 0.2
# Interpolation is tried at so many points, of which half are near gauges. It fails at one if it is further off than
# this in the log, which leaves room within 1% for the rounding of the tables.
_N_TRIALS = 3000
_TRIAL_TOLERANCE = 0.006
# It is then trusted between nodes that differ by at most this share of the least difference at which it failed.
_SAFE_SHARE = 0.8
# And never by more than this: a slope that levels off between two nodes can leave a quarter of it as the error.
_MOST_SPREAD = 0.035


class Misses(NamedTuple):
    """How far the trials that are not trusted were off: the share that 19 in 20 kept within, and the largest."""

    usual: float
    worst: float


class TableLattice(NamedTuple):
    """The table of ``design`` at the nodes of a grid's mask, and after them at the mapped gauges.

    Attributes:
        logs: ``(sites, 4 * windows, durations, periods)``: of the level, its two limits and the predictive level, in
            the study's own windows; for rain on fixed days, then in sliding ones. NaN at a gauge that has no table.
        flags: ``(sites,)``.
        most_spread: Bilinear interpolation of the logs may be trusted beyond ``PEAK_STEPS`` of every gauge, between
            four nodes at which no log differs by more than this. 0 if it may nowhere be trusted.
        misses: Those of interpolation elsewhere, beyond ``GAUGE_STEPS`` of every gauge. None if none was tried.
        descriptions: What the tables of each window are, as the columns of that name say in a design table.
    """

    grid: Grid
    hours: list[float]
    periods: list[float]
    logs: np.ndarray
    flags: np.ndarray
    most_spread: float
    misses: Misses | None
    descriptions: list[dict[str, str]]


def has_tables(study: StudyContents) -> bool:
    """Whether its tables can be had everywhere at once. With direct mapping, each period is a whole analysis."""
    return study.record["kind"] == "run" and (study.fields is not None or study.record["mapping"] == "cells")


def table_lattice(study: StudyContents, gauges: np.ndarray) -> TableLattice:
    """That of a study which :func:`has_tables`, with gauges at these longitudes and latitudes ``(gauges, 2)``."""
    periods = [*(PERIODS if study.maxima is None else DESIGN_PERIODS), study.options.period]
    basis = basis_of(study)
    requests = []
    for window in (None, "sliding") if basis.windows.kind == "fixed" and basis.units == "mm" else (None,):
        options = TableOptions(durations=None, units=None, window=window, confidence=0.95)
        requests.append(Request.of(options, study.durations, periods, trend_axis(study).climate(), "aep"))
    grid, follows_terrain = _lattice(study)
    nodes = np.column_stack(grid.points)
    # A map by cells has steps at their edges, and nothing to interpolate.
    trials = np.empty((0, 2)) if study.fields is None else _trial_points(grid, gauges)
    points = np.vstack([nodes, gauges, trials])
    logs, is_extrapolated = _logs_at(study, requests, points)
    is_low = is_below_threshold(study, points[:, 0], points[:, 1], min(periods))
    flags = EXTRAPOLATED * is_extrapolated + BELOW_THRESHOLD * is_low

    at_nodes, _, at_trials = np.split(logs, [len(nodes), len(nodes) + len(gauges)])
    tried = _Trials.of(grid, at_nodes, trials, at_trials, gauges)
    # Relief that lies between the nodes does not show in their spread.
    most_spread = tried.trusted_spread() if follows_terrain else 0.0
    has_table = ~np.isnan(at_nodes[:, 0, 0, 0])
    is_kept = np.r_[has_table, np.ones(len(gauges), bool), np.zeros(len(trials), bool)]
    return TableLattice(
        grid=Grid(grid.lon, grid.lat, grid.fill(has_table) == 1),
        hours=requests[0].hours,
        periods=list(requests[0].periods),
        logs=logs[is_kept],
        flags=flags[is_kept],
        most_spread=most_spread,
        misses=tried.misses(most_spread),
        descriptions=[request.description(basis) for request in requests],
    )


def _logs_at(study: StudyContents, requests: list[Request], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ``logs`` at some points ``(points, 2)``, and whether each is extrapolated."""
    lon, lat = points.T
    source, is_extrapolated = source_at(study, lon, lat, requests[0], has_climate=False)
    # The requests differ only in their windows, so each period is worked out once.
    by_period = {period: source.log_depths(period, requests[0].climate) for period in requests[0].periods}
    known = source._replace(log_depths=lambda period, _: by_period[period])
    values = np.concatenate([request.values(known, basis_of(study))[:4] for request in requests])
    # A fit by cells may have a level of 0, which has no log and is no design value.
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = np.log(values).swapaxes(0, 1)
    logs[~np.isfinite(logs).all(axis=(1, 2, 3))] = np.nan
    return logs, np.zeros(len(points), bool) if is_extrapolated is None else is_extrapolated


def _lattice(study: StudyContents) -> tuple[Grid, bool]:
    """About the map's own cells, or fewer if those are too many; and whether it is as fine as the terrain."""
    cells = saved_smoother(study).grid
    if study.fields is None:
        return cells, False
    most = min(_MOST_NODES, _MOST_NODE_DURATIONS / len(study.durations))
    coarsening = max(np.sqrt(cells.mask.sum() / most), 1)
    step = max(coarsening * (cells.lat[1] - cells.lat[0]), _FINEST_KM / KM_PER_DEGREE)

    steps, origin, follows_terrain = np.full(2, step), np.array([cells.lon[0], cells.lat[0]]), True
    rasters = grids_from_dataset(study.fields)
    if rasters:
        finest = min(rasters, key=lambda raster: raster.y[1] - raster.y[0])
        own_steps = np.array([finest.x[1] - finest.x[0], finest.y[1] - finest.y[0]])
        follows_terrain = bool((own_steps >= _LEEWAY * step).all())
        if follows_terrain:
            # The tables have kinks along the rows and columns of the terrain, so those must be among the lattice's.
            steps, origin = own_steps / np.maximum(own_steps // step, 1), np.array([finest.x[0], finest.y[0]])
    low, high = (np.reshape(study.layout.land.bounds, (2, 2)) - origin) / steps
    lon, lat = (origin[axis] + steps[axis] * np.arange(np.floor(low[axis]), high[axis] + 1) for axis in range(2))
    mesh_lon, mesh_lat = np.meshgrid(lon, lat)
    is_mapped = cells_of(cells, mesh_lon.ravel(), mesh_lat.ravel(), may_be_near=False) >= 0
    return Grid(lon, lat, is_mapped.reshape(mesh_lon.shape)), follows_terrain


def _trial_points(grid: Grid, gauges: np.ndarray) -> np.ndarray:
    """``(points, 2)``: some anywhere among the nodes, and some near gauges, where interpolation is worst."""
    if not grid.mask.any():
        return np.empty((0, 2))
    # One seed, so that a study always gets the same report.
    random = np.random.default_rng(0)
    near = [random.choice(points, _N_TRIALS // 2) for points in (np.column_stack(grid.points), gauges)]
    reach = 3 * PEAK_STEPS * (grid.lat[1] - grid.lat[0])
    return np.vstack(near) + reach * random.uniform(-1, 1, (_N_TRIALS, 2))


class _Trials(NamedTuple):
    """Bilinear interpolation at some points. Each part is ``(points,)``.

    Attributes:
        error: The largest of any log.
        spread: The most that any log differs among the four nodes.
        steps_from_gauge: The distance to the nearest, in the lattice's steps of latitude.
    """

    error: np.ndarray
    spread: np.ndarray
    steps_from_gauge: np.ndarray

    @classmethod
    def of(
        cls, grid: Grid, at_nodes: np.ndarray, points: np.ndarray, at_points: np.ndarray, gauges: np.ndarray
    ) -> _Trials:
        """From the logs at the nodes and the true ones at the points. Those that lack any are left out."""
        if not len(points):
            return cls(*np.empty((3, 0)))
        steps = np.array([grid.lon[1] - grid.lon[0], grid.lat[1] - grid.lat[0]])
        shares = (points - [grid.lon[0], grid.lat[0]]) / steps % 1
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, None]
        nodes = grid.locate(*np.moveaxis(points + (corners - shares) * steps, 2, 0))
        weights = (1 - np.abs(corners - shares)).prod(axis=2)
        around = at_nodes[nodes]
        error = np.abs(np.einsum("np,np...->p...", weights, around) - at_points).max(axis=(1, 2, 3))
        spread = np.ptp(around, axis=0).max(axis=(1, 2, 3))
        km, _ = nearest_of(earth_centred(*gauges.T), earth_centred(*points.T))
        steps_from_gauge = km[:, 0] / (steps[1] * KM_PER_DEGREE)
        is_known = (nodes >= 0).all(axis=0) & np.isfinite(error)
        return cls(error[is_known], spread[is_known], steps_from_gauge[is_known])

    def trusted_spread(self) -> float:
        """The ``most_spread`` of a lattice that follows the terrain."""
        is_far = self.steps_from_gauge > PEAK_STEPS
        largest_tried = self.spread[is_far].max(initial=0)
        least_failed = self.spread[is_far & (self.error > _TRIAL_TOLERANCE)].min(initial=np.inf)
        return float(min(largest_tried, _SAFE_SHARE * least_failed, _MOST_SPREAD))

    def misses(self, most_spread: float) -> Misses | None:
        """Those at the points that are neither trusted nor at a gauge."""
        is_trusted = (self.steps_from_gauge > PEAK_STEPS) & (self.spread < most_spread)
        errors = np.expm1(self.error[~is_trusted & (self.steps_from_gauge > GAUGE_STEPS)])
        if not errors.size:
            return None
        return Misses(usual=float(np.quantile(errors, 0.95)), worst=float(errors.max()))
