"""Overlapping tiles of a dense region, so that the cost of kriging grows in step with the number of stations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

_CORE = 200
# As parts of a core's width: how far its weight ramps to either side of an edge, and how far its stations reach.
_RAMP, _REACH = 0.1, 0.3


@dataclass(frozen=True, eq=False)
class Tile:
    """A part of a region that is kriged by itself.

    Attributes:
        stations: Those that it is kriged from.
        box: ``[[west, south], [east, north]]`` of its core, infinite on the sides that face no other tile.
        ramp: In degrees of longitude and of latitude.
    """

    stations: np.ndarray
    box: np.ndarray
    ramp: np.ndarray

    def weight(self, coordinates: np.ndarray) -> np.ndarray:
        inward = np.minimum(coordinates - self.box[0], self.box[1] - coordinates)
        return np.clip(0.5 + inward / (2 * self.ramp), 0, 1).prod(axis=1)


def tiles_of(coordinates: np.ndarray, most: int) -> list[Tile]:
    """One tile for up to ``most`` stations; otherwise halves of halves, cut across their longer side."""
    everywhere = np.array([[-np.inf] * 2, [np.inf] * 2])
    if len(coordinates) <= most:
        return [Tile(np.arange(len(coordinates)), everywhere, np.ones(2))]
    return list(_split(coordinates, np.arange(len(coordinates)), everywhere, most))


def _split(coordinates: np.ndarray, core: np.ndarray, box: np.ndarray, most: int) -> Iterator[Tile]:
    own = coordinates[core]
    width = np.maximum(np.ptp(own, axis=0), 1e-6)
    if len(core) > min(_CORE, most // 2):
        axis = int((width * [np.cos(np.radians(own[:, 1].mean())), 1]).argmax())
        order = core[np.argsort(own[:, axis], kind="stable")]
        low, high = box.copy(), box.copy()
        low[1, axis] = high[0, axis] = coordinates[order[len(order) // 2 - 1 : len(order) // 2 + 1], axis].mean()
        yield from _split(coordinates, order[: len(order) // 2], low, most)
        yield from _split(coordinates, order[len(order) // 2 :], high, most)
        return
    outward = (np.maximum(own.min(axis=0) - coordinates, coordinates - own.max(axis=0)) / width).max(axis=1)
    near = np.flatnonzero(outward <= _REACH)
    yield Tile(np.sort(near[np.argsort(outward[near], kind="stable")[:most]]), box, _RAMP * width)


def tile_shares(tiles: list[Tile], coordinates: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each tile: the points that it speaks for, and its weights there, which sum to 1 over the tiles."""
    shares, total = [], np.zeros(len(coordinates))
    for tile in tiles:
        total += (weight := tile.weight(coordinates))
        shares.append((index := np.flatnonzero(weight), weight[index]))
    return [(index, weight / total[index]) for index, weight in shares]
