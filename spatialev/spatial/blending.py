"""Weights that join overlapping regions into one map without seams."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import shapely

# For each region: which points it speaks for, and its weight at each of them.
Shares = dict[str, tuple[np.ndarray, np.ndarray]]

# In degrees. Where inner edges cross, every distance is 0, and the weights must still have a positive sum.
_LEAST_WEIGHT = 1e-12
# Pairs of a point and a segment, as many as fit the processor's cache.
_PAIRS_AT_ONCE = 16_384


@dataclass(frozen=True, eq=False)
class Blend:
    """The linear blending of regions across their overlaps.

    A region's weight is in proportion to the distance from its inner edge: the edge that runs through others. So
    weights fall linearly across each overlap, and sum to 1.

    Attributes:
        reach: Each region, grown a little if it only abuts its neighbours, so that there is an overlap to blend in.
        edges: The inner edge of each reach.
    """

    reach: dict[str, shapely.Geometry]
    edges: dict[str, shapely.Geometry]

    @classmethod
    def of(cls, regions: Mapping[str, shapely.Geometry]) -> Blend:
        """The blend of polygons that overlap, abut or lie apart."""
        shapes = np.array(list(regions.values()))
        # Every tolerance is a part of a typical region's width, so that counties blend as states do.
        width = float(np.median(np.sqrt(shapely.area(shapes))))
        # Borders that were drawn apart seldom match. A gap of this order still counts as a shared border.
        slack = width / 200
        reach = _with_overlaps(shapes, width, slack)
        shapely.prepare(reach)
        edges = _inner_edges(reach, width, slack)
        return cls(reach=dict(zip(regions, reach, strict=True)), edges=dict(zip(regions, edges, strict=True)))

    def inside(self, region: str, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The indices of the points in a region's reach."""
        return points_in(self.reach[region], lon, lat)

    def shares(self, lon: np.ndarray, lat: np.ndarray) -> Shares:
        """For each region, the indices of the points in its reach, and its weights there."""
        members = {region: self.inside(region, lon, lat) for region in self.reach}
        memberships = np.concatenate(list(members.values()))
        is_shared = np.bincount(memberships, minlength=len(lon)) > 1

        weights = {}
        total = np.zeros(len(lon))
        for region, index in members.items():
            weight = np.ones(len(index))
            edge = self.edges[region]
            if edge.is_empty:
                # It stands alone or encloses the others. Its width stands in for the distance from an edge.
                weight *= self.reach[region].area ** 0.5
            else:
                # Distances are costly, and a point in a single region gets the share 1 whatever its weight.
                in_overlap = is_shared[index]
                overlap = index[in_overlap]
                distance = _distance_to(edge, lon[overlap], lat[overlap])
                weight[in_overlap] = distance + _LEAST_WEIGHT
            weights[region] = weight
            total[index] += weight
        return {region: (index, weights[region] / total[index]) for region, index in members.items()}


def _distance_to(edge: shapely.Geometry, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The distance in degrees of each point from some lines. Shapely's needs an object for each, which is slow."""
    corners, line = shapely.get_coordinates(shapely.get_parts(edge), return_index=True)
    # The last corner of a line, like a lone point, is a segment of no length.
    goes_on = np.append(np.diff(line) == 0, False)
    east, north = (np.diff(corners, axis=0, append=0) * goes_on[:, None]).T[..., None]
    squared_length = np.maximum(east**2 + north**2, np.finfo(float).tiny)
    start_lon, start_lat = corners.T[..., None]

    distance = np.empty(len(lon))
    n_points = max(_PAIRS_AT_ONCE // len(corners), 1)
    for first in range(0, len(lon), n_points):
        block = slice(first, first + n_points)
        x, y = lon[block] - start_lon, lat[block] - start_lat
        along = np.clip((x * east + y * north) / squared_length, 0, 1)
        squares = (x - along * east) ** 2 + (y - along * north) ** 2
        distance[block] = np.sqrt(squares.min(axis=0))
    return distance


def _with_overlaps(shapes: np.ndarray, width: float, slack: float) -> np.ndarray:
    """The shapes, of which those that only abut a neighbour are grown into it."""
    # Detail well below the slack decides nothing, and makes buffers slow.
    plain = shapely.simplify(shapes, slack / 4)
    # Growing closes the gaps between regions. Shrinking by twice as much leaves out the outer edge of their union.
    closed = shapely.union_all(shapely.buffer(plain, slack))
    interior = closed.buffer(-2 * slack)
    # A seam is a part of the interior that lies well within no region.
    well_within = shapely.union_all(shapely.buffer(plain, -slack / 2))
    seams = interior.difference(well_within)
    along_seams = shapely.intersection(shapely.boundary(plain), seams)
    # A tenth of the width: where edges merely cross, they make seams of a few slacks.
    is_abutting = shapely.length(along_seams) > 20 * slack

    # Two neighbours then overlap by a quarter of their width, much as the 10-degree boxes do with their 2 degrees.
    grown = shapely.buffer(plain, width / 8, quad_segs=3)
    # The grown edge is arbitrary, so it may be coarse, and distances from it are then quick.
    grown = shapely.simplify(grown, 2 * slack)
    return np.where(is_abutting, grown, shapes)


def _inner_edges(shapes: np.ndarray, width: float, slack: float) -> list[shapely.Geometry]:
    """The part of each shape's boundary that runs through the others."""
    tree = shapely.STRtree(shapes)
    edges = []
    for index, shape in enumerate(shapes):
        others = [shapes[other] for other in tree.query(shape) if other != index]
        # Shrunk by a hair, so that an outer edge which two regions have in common does not count as inner.
        within_others = shapely.union_all(others).buffer(-width * 1e-6, join_style="mitre")
        edge = shape.boundary.intersection(within_others)
        edges.append(edge.simplify(slack / 4))
    return edges


def points_in(shape: shapely.Geometry, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The indices of the points in a shape or on its edge."""
    west, south, east, north = shape.bounds
    # The bounding box rules out most points far more cheaply than the polygon does.
    is_in_box = (lon >= west) & (lon <= east)
    is_in_box &= (lat >= south) & (lat <= north)
    near = np.flatnonzero(is_in_box)
    is_inside = shapely.intersects_xy(shape, lon[near], lat[near])
    return near[is_inside]
