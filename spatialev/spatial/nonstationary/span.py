"""What the stations around a site span of each covariate, beyond which its effect is not known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialev.parallel import in_threads

# As many as a well gauged region has: those from which a coefficient is mostly learnt.
_NEIGHBOURS = 60
# Stations count in full for this share of the way from the first to the last, and then fade, so a span has no steps.
_FADE_FROM = 0.6
# An effect goes on beyond the span, ever more slowly, for at most this share of the span's width. With the highest
# quarter of the western US gauges left out, a sudden stop predicted them worse than none.
_OVERSHOOT = 0.5
# Sites at a time, which bounds the array (neighbours, sites, covariates).
_BLOCK = 1024
# A span changes little over this share of the usual distance to the last of the neighbours. A cell that lies inside
# the span of a place so near is taken to lie inside its own. Just outside, levelling off does next to nothing.
_NEAR = 0.1


class Span(NamedTuple):
    """The least and the greatest value ``(sites, covariates)`` among the stations around each site.

    Both are continuous in space, and a station's own values always lie within its span.
    """

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around(cls, points: np.ndarray, station_points: np.ndarray, at_stations: np.ndarray) -> Span:
        """The span at some points, of the covariates ``(stations, covariates)``."""
        if len(at_stations) <= _NEIGHBOURS or not len(points):
            return cls(at_stations.min(axis=0), at_stations.max(axis=0))
        tree = KDTree(station_points)

        def in_block(first: int) -> tuple[np.ndarray, np.ndarray]:
            km, nearest = tree.query(points[first : first + _BLOCK], k=_NEIGHBOURS)
            # The metre serves stations that are all at one point.
            beyond_first = (km - km[:, :1]).T
            share_of_last = beyond_first / (beyond_first[-1] + 1e-3)
            weight = np.minimum((1 - share_of_last) / (1 - _FADE_FROM), 1)
            around = at_stations[nearest.T]
            middle = np.einsum("ns,nsc->sc", weight / weight.sum(axis=0), around)
            around -= middle
            around *= weight[:, :, None]
            return middle + around.min(axis=0), middle + around.max(axis=0)

        lows, highs = zip(*in_threads(in_block, range(0, len(points), _BLOCK)), strict=True)
        return cls(np.concatenate(lows), np.concatenate(highs))

    @classmethod
    def near_edge(
        cls, points: np.ndarray, values: np.ndarray, station_points: np.ndarray, at_stations: np.ndarray
    ) -> np.ndarray:
        """The indices of a map's cells whose covariates ``values`` may lie beyond their span. Most lie well within."""
        if len(at_stations) <= _NEIGHBOURS:
            return np.arange(len(points))
        km, _ = KDTree(station_points).query(station_points, k=[_NEIGHBOURS])
        # The metre serves stations that are all at one point.
        cubes = np.floor(points / (_NEAR * np.median(km) + 1e-3))
        cube_of_cell = pd.DataFrame(cubes).groupby([0, 1, 2], sort=False).ngroup().to_numpy()
        n_cells = np.bincount(cube_of_cell)
        middles = np.column_stack([np.bincount(cube_of_cell, axis) / n_cells for axis in points.T])
        low, high = cls.around(middles, station_points, at_stations)
        is_inside = (values >= low[cube_of_cell]) & (values <= high[cube_of_cell])
        return np.flatnonzero(~is_inside.all(axis=1))

    def clipped(self, values: np.ndarray) -> np.ndarray:
        """The nearest values within the span."""
        return np.clip(values, self.low, self.high)

    def levelled_off(self, values: np.ndarray) -> np.ndarray:
        """The values themselves within the span, and beyond it values that level off."""
        within = self.clipped(values)
        # The floor serves a covariate that is the same at all stations.
        room = np.maximum(_OVERSHOOT * (self.high - self.low), np.finfo(float).eps)
        return within + room * np.tanh((values - within) / room)
