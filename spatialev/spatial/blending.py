"""Weights that join overlapping regions into one map without seams."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import shapely

# For each region: which points it speaks for, and its weight at each of them.
Shares = dict[str, tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Blend:
    """A region's weight is in proportion to the distance from its inner edge: the edge that runs through others.

    So weights fall linearly across each overlap, and sum to 1.

    Attributes:
        reach: Each region, grown a little if it only abuts its neighbours, so that there is an overlap to blend in.
        edges: The inner edge of each reach.
    """

    reach: dict[str, shapely.Geometry]
    edges: dict[str, shapely.Geometry]

    @classmethod
    def of(cls, regions: Mapping[str, shapely.Geometry]) -> Blend:
        shapes = np.array(list(regions.values()))
        size = float(np.median(np.sqrt(shapely.area(shapes))))
        slack = size / 200
        plain = shapely.simplify(shapes, slack / 4)
        interior = shapely.union_all(shapely.buffer(plain, slack)).buffer(-2 * slack)
        seams = interior.difference(shapely.union_all(shapely.buffer(plain, -slack / 2)))
        abuts = shapely.length(shapely.intersection(shapely.boundary(plain), seams)) > 20 * slack
        grown = shapely.simplify(shapely.buffer(plain, size / 8, quad_segs=3), 2 * slack)
        reach = np.where(abuts, grown, shapes)
        shapely.prepare(reach)

        tree, edges = shapely.STRtree(reach), []
        for index, shape in enumerate(reach):
            others = shapely.union_all([reach[other] for other in tree.query(shape) if other != index])
            edge = shape.boundary.intersection(others.buffer(-size * 1e-6, join_style="mitre"))
            edges.append(edge.simplify(slack / 4))
        return cls(dict(zip(regions, reach, strict=True)), dict(zip(regions, edges, strict=True)))

    def inside(self, region: str, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The indices of the points in a region's reach."""
        return points_in(self.reach[region], lon, lat)

    def shares(self, lon: np.ndarray, lat: np.ndarray) -> Shares:
        raw, total = {}, np.zeros(len(lon))
        members = {region: self.inside(region, lon, lat) for region in self.reach}
        shared = np.bincount(np.concatenate(list(members.values())), minlength=len(lon)) > 1
        for region, index in members.items():
            weight, edge = np.ones(len(index)), self.edges[region]
            if edge.is_empty:
                weight *= self.reach[region].area ** 0.5
            else:
                overlap = index[shared[index]]
                weight[shared[index]] = shapely.distance(edge, shapely.points(lon[overlap], lat[overlap])) + 1e-12
            raw[region] = weight
            total[index] += weight
        return {region: (index, raw[region] / total[index]) for region, index in members.items()}


def points_in(shape: shapely.Geometry, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The indices of the points in a shape or on its edge."""
    west, south, east, north = shape.bounds
    near = np.flatnonzero((lon >= west) & (lon <= east) & (lat >= south) & (lat <= north))
    return near[shapely.intersects_xy(shape, lon[near], lat[near])]
