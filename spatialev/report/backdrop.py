"""The geography behind a map: land, coasts and borders, in longitude and latitude."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import shapely

from spatialev.spatial.outlines import Bounds, bundled, province_borders, us_land, world_borders, world_land
from spatialev.spatial.regions import polygons_of

# In degrees. An edge that is straight in longitude and latitude curves on a map, so it is cut into such pieces.
_LONGEST_EDGE = 0.25
# In degrees. Within this of the US, the world's coarser lines would double those of its states.
_BESIDE_US = 0.12
# Outlines may be off by the longer side of the bounds over this, which is under a dot of a printed map.
_RESOLUTION = 3000


class Backdrop(NamedTuple):
    """What tells a reader where a map is.

    Attributes:
        land: All of it, whether it is mapped or not.
        main_lines: Coasts, and the borders between countries.
        inner_lines: The borders between states or provinces.
    """

    land: shapely.Geometry
    main_lines: list[np.ndarray]
    inner_lines: list[np.ndarray]

    @classmethod
    def of_us(cls) -> Backdrop:
        """The contiguous US alone, which is known by its outline."""
        return cls(us_land(), lines_of([us_land()]), lines_of(bundled("states").geometry))

    @classmethod
    def within(cls, bounds: Bounds) -> Backdrop:
        """That of the world within some bounds."""
        west, south, east, north = bounds
        tolerance = max(east - west, north - south) / _RESOLUTION
        land = polygons_of(world_land(bounds).simplify(tolerance))
        # The cuts along the bounds and along the poles are no coast.
        inside = shapely.box(west, max(south, -89), east, min(north, 89)).buffer(-2 * tolerance)
        main = shapely.geometrycollections([land.boundary or shapely.Point(), *world_borders(bounds)])
        inner = province_borders(bounds)
        if inside.intersects(us_land()):
            main = shapely.union(main.difference(us_land().buffer(_BESIDE_US)), us_land().boundary)
            inner += list(bundled("states").boundary)
        main_lines, inner_lines = (
            lines_of(shapely.simplify(shapely.intersection(lines, inside), tolerance)) for lines in ([main], inner)
        )
        return cls(land, main_lines, inner_lines)


def is_whole_us(land: shapely.Geometry) -> bool:
    """Whether land lies in the contiguous US but for a trace, and comes within 3 degrees of its every side."""
    spans_us = land.envelope.buffer(3).contains(us_land())
    return bool(spans_us and land.intersection(us_land()).area > 0.99 * land.area)


def lines_of(shapes: Iterable[shapely.Geometry]) -> list[np.ndarray]:
    """Some lines and the boundaries of some areas, each piece as longitudes and latitudes ``(points, 2)``."""
    boundaries = [shape.boundary if shape.area else shape for shape in shapes if not shape.is_empty]
    pieces = shapely.get_parts(shapely.get_parts(boundaries))
    return [shapely.get_coordinates(shapely.segmentize(piece, _LONGEST_EDGE)) for piece in pieces if piece.length]
