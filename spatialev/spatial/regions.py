"""The regions within which a field is kriged, and the land that is mapped."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from sklearn.neighbors import KDTree

from spatialev.errors import InputError, some
from spatialev.spatial.covariance import earth_centred

KM_PER_DEGREE = 111.195
WHOLE = "all"
_BOX, _OVERLAP = 10.0, 2.0
# Gauges on islands and shores lie this far, in degrees, outside the simplified outline.
_COAST = 0.4
# A handful of gauges speaks for the land within the gap between them, but for at least and at most these km.
_SMALL_REACH = 50, 100
_MOST_REACH = 600
_NAME_COLUMNS = ("region", "name", "id", "code", "label")


@cache
def bundled(name: str) -> gpd.GeoDataFrame:
    """``regions``, ``land`` or ``states``: from the wheel, or from the top of a checkout."""
    here = Path(__file__).parent
    folder = here / "_regions" if (here / "_regions").is_dir() else here.parents[1] / "regions"
    return gpd.read_file(folder / f"{name}.geojson")


def us_land() -> shapely.Geometry:
    return bundled("land").geometry.iloc[0]


@dataclass(frozen=True, eq=False)
class Layout:
    """Regions and land in degrees of longitude and latitude.

    Attributes:
        regions: Polygons by name. They may overlap.
        places: A few words on where each region is; may be empty.
        land: What is mapped and averaged.
        centre: Longitudes lie within 180 degrees of this: 0, or 180 for a network that straddles the date line.
    """

    regions: dict[str, shapely.Geometry]
    places: dict[str, str]
    land: shapely.Geometry
    centre: float = 0.0

    def wrap(self, lon: np.ndarray) -> np.ndarray:
        return _wrap(lon, self.centre)


def _wrap(lon: np.ndarray, centre: float) -> np.ndarray:
    return np.where(np.abs(lon - centre) <= 180, lon, (lon - centre + 180) % 360 + centre - 180)


def choose_layout(lon: np.ndarray, lat: np.ndarray, regions: str | Path | None = None, least: int = 0) -> Layout:
    """The polygons of a file; or the 19 US regions, with boxes of their own for any stations elsewhere.

    Args:
        least: If regions with fewer stations are to borrow from their neighbours, that number. The land then has no
            holes among the stations, and a smaller network than that is one region.
    """
    centre = 180.0 if np.ptp(_wrap(lon, 180)) < min(np.ptp(_wrap(lon, 0)) - 1, 300) else 0.0
    lon = _wrap(lon, centre)

    def wrapped(shape: shapely.Geometry) -> shapely.Geometry:
        return shapely.transform(shape, lambda xy: np.column_stack([_wrap(xy[:, 0], centre), xy[:, 1]]))

    land = wrapped(us_land())
    shapely.prepare(land)
    in_us = shapely.dwithin(land, shapely.points(lon, lat), _COAST)
    if regions is not None:
        shapes = {name: shapely.make_valid(wrapped(shape)) for name, shape in read_regions(regions).items()}
        union = shapely.union_all(list(shapes.values()))
        # Boxes drawn over the US take in sea and neighbouring countries, which no gauge there speaks for.
        mapped = polygons_of(union.intersection(land)) if in_us.all() and union.intersects(land) else union
        if least:
            mapped = _without_far_land(mapped, shapes, lon, lat, least)
        return Layout(shapes, {}, mapped, centre)
    if len(lon) < least:
        near = _surroundings(lon, lat, reach=1, least=_SMALL_REACH[0], most=_SMALL_REACH[1], filled=True)
        if in_us.all():
            # Gauges on islands and shores keep a patch of their own.
            near = near.intersection(land.union(shapely.multipoints(np.column_stack([lon, lat])).buffer(0.05)))
        return Layout({"R1": near.envelope}, {}, polygons_of(near), centre)

    shapes, places, parts = {}, {}, []
    if in_us.mean() < 0.5:
        in_us[:] = False
    else:
        table = bundled("regions")
        shapes = {name: wrapped(shape) for name, shape in zip(table["region"], table.geometry, strict=True)}
        places = dict(zip(table["region"], table["place"], strict=True))
        near = polygons_of(
            land.intersection(_surroundings(lon[in_us], lat[in_us], reach=4, least=50, filled=least > 0))
        )
        parts.append(land if near.area > 0.9 * land.area else near)
    if not in_us.all():
        around = _surroundings(lon[~in_us], lat[~in_us], reach=1.5, least=1, filled=least > 0)
        boxes = _boxes(lon[~in_us], lat[~in_us], around, keep_empty=least > 0)
        shapes |= {f"R{number}": box for number, box in enumerate(boxes, start=1)}
        parts.append(around.intersection(shapely.union_all(boxes)))
    return Layout(shapes, places, polygons_of(shapely.union_all(parts)), centre)


def _without_far_land(
    land: shapely.Geometry, regions: dict[str, shapely.Geometry], lon: np.ndarray, lat: np.ndarray, least: int
) -> shapely.Geometry:
    """A sparse region is mapped only near the stations: a file of regions may cover far more than the network."""
    dense = [shape for shape in regions.values() if shapely.intersects_xy(shape, lon, lat).sum() >= least]
    if len(dense) == len(regions):
        return land
    most = _SMALL_REACH[1] if len(lon) < least else _MOST_REACH
    near = _surroundings(lon, lat, reach=4, least=_SMALL_REACH[0], most=most, filled=True)
    return polygons_of(land.intersection(shapely.union_all([near, *dense])))


def read_regions(path: str | Path) -> dict[str, shapely.Geometry]:
    """Polygons in any CRS, named by a column ``region``, ``name`` or ``id``, or else numbered."""
    if not Path(path).exists():
        raise InputError(f"regions: there is no file {path}")
    try:
        table = gpd.read_parquet(path) if str(path).endswith("parquet") else gpd.read_file(path)
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(f"regions: {path} is not a file of polygons that geopandas reads ({error})") from None
    if not isinstance(table, gpd.GeoDataFrame) or table.empty:
        raise InputError(f"regions: {path} holds no polygons")
    if (others := np.flatnonzero(~table.geom_type.isin(["Polygon", "MultiPolygon"]) | table.is_empty)).size:
        raise InputError(f"regions: features {some(others + 1)} of {path} are not polygons")
    if table.crs is None:
        raise InputError(f"regions: {path} has no coordinate system; for a shapefile, keep its .prj beside it")
    # A straight edge in one CRS is a curve in another.
    size = float(np.ptp(table.total_bounds.reshape(2, 2), axis=0).max())
    shapes = (table.geometry if table.crs.is_geographic else table.segmentize(size / 200)).to_crs("EPSG:4326")
    if not (np.abs(shapes.total_bounds) <= [360, 90, 360, 90]).all():
        raise InputError(f"regions: the coordinates of {path} do not fit its coordinate system, {table.crs}")
    columns = {str(column).lower(): column for column in table.columns}
    column = next((columns[name] for name in _NAME_COLUMNS if name in columns), None)
    numbers = pd.Series([f"R{number + 1}" for number in range(len(table))], table.index)
    names = numbers if column is None else table[column].astype(object).fillna(numbers).map(str)
    if (names == WHOLE).any():
        raise InputError(f"regions: {path} has a region named {WHOLE!r}, which is kept for their union; rename it")
    return {name: shapely.union_all(shapely.make_valid(shapes[names == name])) for name in names.unique()}


def polygons_of(shape: shapely.Geometry) -> shapely.Geometry:
    """Without the lines and points that an intersection can leave."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.multipolygons(parts[shapely.area(parts) > 0])


def _surroundings(
    lon: np.ndarray, lat: np.ndarray, *, reach: float, least: float, most: float = _MOST_REACH, filled: bool
) -> shapely.Geometry:
    """All that lies within ``reach`` wide gaps between neighbours of a station, a distance kept within ``least`` and
    ``most`` km. If ``filled``, also whatever that encloses.
    """
    points = np.unique(earth_centred(lon, lat), axis=0)
    gap = np.quantile(KDTree(points).query(points, k=2)[0][:, 1], 0.9) if len(points) > 1 else 10.0
    radius = float(np.clip(reach * gap, least, most)) / KM_PER_DEGREE
    stretch = np.array([max(np.cos(np.radians(np.median(lat))), 0.2), 1.0])
    centres = np.unique(np.round(np.column_stack([lon, lat]) * stretch / radius * 4) * radius / 4, axis=0)
    # Growing and then shrinking closes the holes between stations.
    shape = shapely.union_all(shapely.buffer(shapely.points(centres), 2 * radius, quad_segs=6)).buffer(-radius)
    if filled and shapely.get_num_interior_rings(shapely.get_parts(shape)).any():
        shape = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(shape))))
    return shapely.transform(shape, lambda xy: xy / stretch).intersection(shapely.box(-540, -90, 540, 90))


def _boxes(lon: np.ndarray, lat: np.ndarray, around: shapely.Geometry, *, keep_empty: bool) -> list[shapely.Geometry]:
    """Overlapping boxes of about 10 degrees over the stations' surroundings, from the north-west."""

    def spans(low: float, high: float) -> list[tuple[float, float]]:
        count = max(1, round((high - low - _OVERLAP) / (_BOX - _OVERLAP)))
        step = (high - low - _OVERLAP) / count
        return [(low + k * step, low + (k + 1) * step + _OVERLAP) for k in range(count)]

    west, south, east, north = around.bounds
    boxes = [shapely.box(x[0], y[0], x[1], y[1]) for y, x in product(spans(south, north)[::-1], spans(west, east))]
    used = [box for box in boxes if shapely.intersects_xy(box, lon, lat).any()]
    if not keep_empty:
        return used
    # An empty box is needed only for a hole: land among the stations that no other box covers.
    holes = around.intersection(shapely.multipoints(np.column_stack([lon, lat])).convex_hull)
    holes = holes.difference(shapely.union_all(used))
    return used + [box for box in boxes if box not in used and box.intersection(holes).area > 0]


def scatter_over(land: shapely.Geometry, size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Random longitudes and latitudes on land."""
    random, (west, south, east, north) = np.random.default_rng(seed), land.bounds
    points = np.empty((0, 2))
    while len(points) < size:
        tried = random.uniform((west, south), (east, north), (2 * size, 2)).round(4)
        points = np.vstack([points, tried[shapely.contains_xy(land, *tried.T)]])
    return points[:size, 0], points[:size, 1]
