"""The outlines that the package carries: of the US and its regions, and of the world's coasts, borders and places."""

from __future__ import annotations

from collections.abc import Collection
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from shapely import affinity

# West, south, east and north in degrees. The longitudes may pass the date line.
Bounds = tuple[float, float, float, float]
# In degrees: how far from a coarse outline a gauge on a shore or a small island may lie.
_OFFSHORE = 1.0


def bundled_path(name: str) -> Path:
    """Where a file of ``regions/`` lies: in the wheel, or at the top of a checkout."""
    here = Path(__file__).parent
    folder = here / "_regions"
    if not folder.is_dir():
        folder = here.parents[1] / "regions"
    return folder / name


@cache
def bundled(name: str) -> gpd.GeoDataFrame:
    """The US ``regions``, ``land`` or ``states``."""
    return gpd.read_file(bundled_path(f"{name}.geojson"))


def us_land() -> shapely.Geometry:
    """The simplified outline of the contiguous US."""
    return bundled("land").geometry.iloc[0]


def world_land(bounds: Bounds) -> shapely.Geometry:
    """All the land within some bounds."""
    return shapely.union_all(_within("world_land", bounds))


def world_borders(bounds: Bounds) -> list[shapely.Geometry]:
    """The borders between countries within some bounds, as lines."""
    return _within("world_borders", bounds)


def province_borders(bounds: Bounds) -> list[shapely.Geometry]:
    """The borders of the provinces and states of Canada, Australia and Brazil within some bounds, as lines."""
    return _within("province_borders", bounds)


def place_names(lon: np.ndarray, lat: np.ndarray) -> list[str]:
    """The country that each point lies in or next to; in Australia, Brazil, Canada and the US, the state.

    It is empty for a point far out at sea.
    """
    places = _world("places")
    points = shapely.points((lon + 180) % 360 - 180, lat)
    found, nearest = places.sindex.nearest(points, return_all=False, max_distance=_OFFSHORE)
    names = np.full(len(points), "", object)
    names[found] = places["name"].to_numpy()[nearest]
    return names.tolist()


def place_centre(names: Collection[str]) -> np.ndarray:
    """The longitude and latitude of the middle of some of those places together."""
    places = _world("places")
    # Without their islands and their lands overseas.
    mainlands = [
        max(shapely.get_parts(shape), key=shapely.area) for shape in places.geometry[places["name"].isin(names)]
    ]
    return shapely.get_coordinates(shapely.geometrycollections(mainlands).centroid)[0]


@cache
def _world(name: str) -> gpd.GeoDataFrame:
    return gpd.read_parquet(bundled_path(f"{name}.parquet"))


def _within(name: str, bounds: Bounds) -> list[shapely.Geometry]:
    """The parts of the world's shapes within some bounds, with longitudes as the bounds count them."""
    table = _world(name)
    west, south, east, north = bounds
    parts = []
    for turn in (-360, 0, 360):
        box = shapely.box(west - turn, south, east - turn, north)
        near = table.geometry.iloc[table.sindex.query(box)]
        inside = shapely.get_parts(near.intersection(box).to_numpy())
        parts += [affinity.translate(part, turn) for part in inside if not part.is_empty]
    return parts
