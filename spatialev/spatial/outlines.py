"""The outlines that the package carries: of the US and its regions, and of the world's coasts and borders."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import geopandas as gpd
import shapely
from shapely import affinity

# West, south, east and north in degrees. The longitudes may pass the date line.
Bounds = tuple[float, float, float, float]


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
