"""Overlapping tiles of a dense region, so that the cost of kriging grows in step with the number of stations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

# The most stations in a tile's core. With its surroundings it has about 2.6 times as many, which is still quick to
# solve. Smaller cores would be quicker, and further from exact kriging.
_CORE = 200
# As parts of a core's width: how far its weight ramps to either side of an edge, and how far its stations reach.
# They reach further than the ramp, so that a tile has stations all around every point that it speaks for.
_RAMP = 0.1
_REACH = 0.3
# In degrees. Stations in a line or at one point must still have a width to divide by.
_LEAST_WIDTH = 1e-6


@dataclass(frozen=True, eq=False)
class Tile:
    """A part of a region that is kriged by itself.

    Attributes:
        stations: The indices of those that it is kriged from.
        box: ``[[west, south], [east, north]]`` of its core, infinite on the sides that face no other tile.
        ramp: How far its weight ramps to either side of an edge, in degrees of longitude and of latitude.
    """

    stations: np.ndarray
    box: np.ndarray
    ramp: np.ndarray

    def weight(self, coordinates: np.ndarray) -> np.ndarray:
        """Its weight at points ``(n, 2)``: 1 well inside the core, 1/2 on an edge, and 0 beyond the ramp."""
        south_west, north_east = self.box
        weight = np.ones(len(coordinates))
        for degrees, low, high, ramp in zip(coordinates.T, south_west, north_east, self.ramp, strict=True):
            inward = np.minimum(degrees - low, high - degrees)
            weight *= np.clip(0.5 + inward / (2 * ramp), 0, 1)
        return weight


def tiles_of(coordinates: np.ndarray, most: int) -> list[Tile]:
    """One tile for up to ``most`` stations; otherwise halves of halves, cut across their longer side."""
    everywhere = np.array([[-np.inf, -np.inf], [np.inf, np.inf]])
    stations = np.arange(len(coordinates))
    if len(stations) <= most:
        return [Tile(stations, box=everywhere, ramp=np.ones(2))]
    return list(_split(coordinates, stations, everywhere, most))


def _split(coordinates: np.ndarray, core: np.ndarray, box: np.ndarray, most: int) -> Iterator[Tile]:
    """The tiles of a box that holds the stations ``core``, by cuts at their median as in a k-d tree."""
    own = coordinates[core]
    width = np.maximum(np.ptp(own, axis=0), _LEAST_WIDTH)
    # At least half of a tile's stations are left for the surroundings of its core.
    if len(core) <= min(_CORE, most // 2):
        yield Tile(_stations_around(coordinates, own, width, most), box, ramp=_RAMP * width)
        return

    # A degree of longitude shrinks toward the poles.
    mean_lat = own[:, 1].mean()
    on_ground = width * [np.cos(np.radians(mean_lat)), 1]
    axis = int(on_ground.argmax())
    order = core[np.argsort(own[:, axis], kind="stable")]
    half = len(order) // 2
    middle_pair = order[half - 1 : half + 1]
    cut = coordinates[middle_pair, axis].mean()

    low_box = box.copy()
    low_box[1, axis] = cut
    yield from _split(coordinates, order[:half], low_box, most)
    high_box = box.copy()
    high_box[0, axis] = cut
    yield from _split(coordinates, order[half:], high_box, most)


def _stations_around(coordinates: np.ndarray, own: np.ndarray, width: np.ndarray, most: int) -> np.ndarray:
    """The indices of the stations within reach of a core's ``own`` coordinates; at most the ``most`` nearest."""
    south_west = own.min(axis=0)
    north_east = own.max(axis=0)
    degrees_outside = np.maximum(south_west - coordinates, coordinates - north_east)
    widths_outside = (degrees_outside / width).max(axis=1)
    near = np.flatnonzero(widths_outside <= _REACH)
    nearest_first = near[np.argsort(widths_outside[near], kind="stable")]
    return np.sort(nearest_first[:most])


def tile_shares(tiles: list[Tile], coordinates: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each tile: the points that it speaks for, and its weights there, which sum to 1 over the tiles."""
    weights = []
    total = np.zeros(len(coordinates))
    for tile in tiles:
        weight = tile.weight(coordinates)
        total += weight
        index = np.flatnonzero(weight)
        weights.append((index, weight[index]))
    return [(index, weight / total[index]) for index, weight in weights]
