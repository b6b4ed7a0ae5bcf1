"""The regions within which a field is kriged, and the land that is mapped."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialev.errors import InputError, some
from spatialev.spatial.covariance import earth_centred, nearest_of
from spatialev.spatial.outlines import bundled, us_land, world_land
from spatialev.spatial.places import places_of

# Along a meridian, on a sphere with the earth's mean radius.
KM_PER_DEGREE = 111.195
# The name of the union of all regions.
WHOLE = "all"

# In degrees: boxes elsewhere are as large as most of the 19 US regions, and overlap as they do.
_BOX = 10.0
_OVERLAP = 2.0
# Gauges on islands and shores lie this far, in degrees, outside the simplified outline.
_COAST = 0.4
# They keep a patch of land of their own, of about 5 km.
_PATCH = 0.05
# In degrees, about 10 cm: all that rounding can leave between an outline and land that was cut from it.
_SLIVER = 1e-6
# A handful of gauges speaks for the land within the gap between them, but for at least and at most these km.
_LEAST_REACH_KM = 50
_MOST_SMALL_REACH_KM = 100
# However thin a network is, land further than this from all of its gauges is not mapped.
_MOST_REACH_KM = 600
# How many gaps between gauges a network speaks for. Where an outline or a file bounds the land, the reach can be
# generous. Where nothing does, it is short, because what lies beyond the gauges may be sea.
_GAPS_WITHIN_BOUNDS = 4
_GAPS_WITHOUT_BOUNDS = 1.5
_NAME_COLUMNS = ("region", "name", "id", "code", "label")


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
        """The same longitudes, as this layout counts them."""
        return _wrap(lon, self.centre)

    @cached_property
    def region_land(self) -> dict[str, shapely.Geometry]:
        """The land of each region that has some."""
        parts = {name: polygons_of(shape.intersection(self.land)) for name, shape in self.regions.items()}
        return {name: part for name, part in parts.items() if part.area > 0}

    def land_of(self, names: Iterable[str]) -> shapely.Geometry:
        """That of several regions together. Each union is found once, for all the domains of this layout."""
        key = tuple(names)
        if key not in self._unions:
            self._unions[key] = shapely.union_all([self.region_land[name] for name in key])
        return self._unions[key]

    @cached_property
    def _unions(self) -> dict[tuple[str, ...], shapely.Geometry]:
        return {}


def _wrap(lon: np.ndarray, centre: float) -> np.ndarray:
    """The same longitudes, within 180 degrees of the centre."""
    offset = lon - centre
    wrapped = (offset + 180) % 360 + centre - 180
    # Those in range already are spared the rounding error of the sums.
    return np.where(np.abs(offset) <= 180, lon, wrapped)


def _wrap_shape(shape: shapely.Geometry, centre: float) -> shapely.Geometry:
    """The same shape, with its longitudes within 180 degrees of the centre."""

    def wrap_vertices(vertices: np.ndarray) -> np.ndarray:
        lon, lat = vertices.T
        return np.column_stack([_wrap(lon, centre), lat])

    return shapely.transform(shape, wrap_vertices)


def _central_meridian(lon: np.ndarray) -> float:
    """180 for a network that straddles the date line, and otherwise 0."""
    span_about_greenwich = np.ptp(_wrap(lon, 0))
    span_about_date_line = np.ptp(_wrap(lon, 180))
    # It must gain a degree, so that rounding cannot decide. A network around the globe keeps the usual longitudes.
    is_narrower = span_about_date_line < min(span_about_greenwich - 1, 300)
    return 180.0 if is_narrower else 0.0


@dataclass(frozen=True, eq=False)
class _LayoutChooser:
    """A network's position on the globe, and each of the layouts that it may get.

    Attributes:
        lon: Within 180 degrees of ``centre``, as is the outline ``us``.
        is_in_us: For each station.
        least: As for :func:`choose_layout`.
    """

    lon: np.ndarray
    lat: np.ndarray
    centre: float
    us: shapely.Geometry
    is_in_us: np.ndarray
    least: int

    @classmethod
    def of(cls, lon: np.ndarray, lat: np.ndarray, least: int) -> _LayoutChooser:
        """Place the stations, whose longitudes may be counted in any way."""
        centre = _central_meridian(lon)
        lon = _wrap(lon, centre)
        us = _wrap_shape(us_land(), centre)
        shapely.prepare(us)
        is_in_us = shapely.dwithin(us, shapely.points(lon, lat), _COAST)
        return cls(lon=lon, lat=lat, centre=centre, us=us, is_in_us=is_in_us, least=least)

    def from_file(self, path: str | Path) -> Layout:
        """The user's own regions."""
        regions = {}
        for name, shape in read_regions(path).items():
            regions[name] = shapely.make_valid(_wrap_shape(shape, self.centre))
        land = shapely.union_all(list(regions.values()))
        if self.is_in_us.all() and land.intersects(self.us):
            # Boxes drawn over the US take in sea and neighbouring countries, which no gauge there speaks for.
            land = polygons_of(land.intersection(self.us))
        if self.least:
            land = self._without_far_land(land, regions)
        return Layout(regions=regions, places={}, land=land, centre=self.centre)

    def _without_far_land(self, land: shapely.Geometry, regions: dict[str, shapely.Geometry]) -> shapely.Geometry:
        """The land, but of sparse regions only that near the stations: a file may cover far more than the network."""
        dense = []
        for shape in regions.values():
            n_inside = shapely.intersects_xy(shape, self.lon, self.lat).sum()
            if n_inside >= self.least:
                dense.append(shape)
        if len(dense) == len(regions):
            return land
        most_km = _MOST_SMALL_REACH_KM if len(self.lon) < self.least else _MOST_REACH_KM
        near = _surroundings(self.lon, self.lat, n_gaps=_GAPS_WITHIN_BOUNDS, most_km=most_km, fill_holes=True)
        spoken_for = shapely.union_all([near, *dense])
        return polygons_of(land.intersection(spoken_for))

    def one_region(self) -> Layout:
        """A single box around a handful of stations."""
        near = _surroundings(self.lon, self.lat, n_gaps=1, most_km=_MOST_SMALL_REACH_KM, fill_holes=True)
        if self.is_in_us.all():
            patches = _multipoint(self.lon, self.lat).buffer(_PATCH)
            near = near.intersection(self.us.union(patches))
        regions = {"R1": near.envelope}
        places = places_of(regions, self.lon, self.lat)
        return Layout(regions=regions, places=places, land=polygons_of(near), centre=self.centre)

    def us_regions_and_boxes(self) -> Layout:
        """The 19 US regions if at least half of the stations lie there, and boxes for the rest."""
        regions = {}
        places = {}
        lands = []
        is_elsewhere = np.ones(len(self.lon), bool)
        is_mostly_elsewhere = self.is_in_us.mean() < 0.5
        if not is_mostly_elsewhere:
            table = bundled("regions")
            for name, place, shape in zip(table["region"], table["place"], table.geometry, strict=True):
                regions[name] = _wrap_shape(shape, self.centre)
                places[name] = place
            lands.append(self._mapped_us_land())
            is_elsewhere = ~self.is_in_us

        if is_elsewhere.any():
            lon, lat = self.lon[is_elsewhere], self.lat[is_elsewhere]
            is_borrowing = self.least > 0
            # The floor is small, because a dense network on an island must not be mapped far out to sea.
            around = _surroundings(lon, lat, n_gaps=_GAPS_WITHOUT_BOUNDS, least_km=1, fill_holes=is_borrowing)
            boxes = _boxes(lon, lat, around, keep_empty=is_borrowing)
            numbered = {f"R{number}": box for number, box in enumerate(boxes, start=1)}
            regions |= numbered
            places |= places_of(numbered, lon, lat)
            lands.append(around.intersection(shapely.union_all(boxes)))
        land = polygons_of(shapely.union_all(lands))
        return Layout(regions=regions, places=places, land=land, centre=self.centre)

    def _mapped_us_land(self) -> shapely.Geometry:
        """The part of the US that lies near its stations."""
        lon, lat = self.lon[self.is_in_us], self.lat[self.is_in_us]
        around = _surroundings(lon, lat, n_gaps=_GAPS_WITHIN_BOUNDS, fill_holes=self.least > 0)
        near = polygons_of(self.us.intersection(around))
        # A national network gets the whole outline, and not one with a few bites out of it.
        is_national = near.area > 0.9 * self.us.area
        return self.us if is_national else near


def choose_layout(lon: np.ndarray, lat: np.ndarray, regions: str | Path | None = None, least: int = 0) -> Layout:
    """The polygons of a file; or the 19 US regions, with boxes of their own for any stations elsewhere.

    Args:
        least: If regions with fewer stations are to borrow from their neighbours, that number. The land then has no
            holes among the stations, and a smaller network than that is one region.
    """
    chooser = _LayoutChooser.of(lon, lat, least)
    if regions is not None:
        return chooser.from_file(regions)
    if len(lon) < least:
        return chooser.one_region()
    return chooser.us_regions_and_boxes()


def within_coasts(layout: Layout, lon: np.ndarray, lat: np.ndarray) -> Layout:
    """The layout without the sea. It stays as it is if most of its stations are at sea, as buoys would be."""
    lon = layout.wrap(lon)
    us = _wrap_shape(us_land(), layout.centre)
    # The US has a finer outline of its own.
    abroad = polygons_of(layout.land.difference(us.buffer(_SLIVER)))
    if abroad.is_empty:
        return layout
    stations = shapely.points(lon, lat)
    extent = shapely.union(layout.land.envelope, _multipoint(lon, lat).envelope)
    world = world_land(extent.buffer(_COAST).bounds)
    shapely.prepare(world)
    if shapely.dwithin(world, stations, _COAST).mean() < 0.5:
        return layout
    is_offshore = ~shapely.intersects(world, stations)
    patches = _multipoint(lon[is_offshore], lat[is_offshore]).buffer(_PATCH)
    dry = shapely.union_all([world, us, patches])
    return replace(layout, land=polygons_of(layout.land.intersection(dry)))


def polygons_of(shape: shapely.Geometry) -> shapely.Geometry:
    """A shape without the lines and points that an intersection can leave."""
    # Twice, because a collection can hold multipolygons.
    parts = shapely.get_parts(shapely.get_parts(shape))
    has_area = shapely.area(parts) > 0
    return shapely.multipolygons(parts[has_area])


def _multipoint(lon: np.ndarray, lat: np.ndarray) -> shapely.Geometry:
    """The stations as one geometry."""
    return shapely.multipoints(np.column_stack([lon, lat]))


def _wide_gap_km(lon: np.ndarray, lat: np.ndarray) -> float:
    """The distance within which nine in ten of the stations' places have another."""
    points = np.unique(earth_centred(lon, lat), axis=0)
    if len(points) < 2:
        # One place has no gap, and any small one gives it some land.
        return 10.0
    km, _ = nearest_of(points, points, 2)
    # A high quantile speaks for the thin parts of the network, but not for a lone outpost.
    return np.quantile(km[:, 1], 0.9)


def _surroundings(
    lon: np.ndarray,
    lat: np.ndarray,
    *,
    n_gaps: float,
    least_km: float = _LEAST_REACH_KM,
    most_km: float = _MOST_REACH_KM,
    fill_holes: bool,
) -> shapely.Geometry:
    """All that lies within reach of a station.

    Args:
        n_gaps: The reach, in wide gaps between neighbours. It is kept between ``least_km`` and ``most_km``.
        fill_holes: Whether to add whatever that land encloses.
    """
    radius_km = np.clip(n_gaps * _wide_gap_km(lon, lat), least_km, most_km)
    radius = float(radius_km) / KM_PER_DEGREE
    # Longitudes are shrunk so that circles are round on the ground, though not without limit near a pole.
    cos_lat = np.cos(np.radians(np.median(lat)))
    stretch = np.array([max(cos_lat, 0.2), 1.0])
    positions = np.column_stack([lon, lat]) * stretch
    # Snapped to a quarter of the radius, a dense network leaves far fewer circles to join.
    snapped = np.round(positions / radius * 4) * radius / 4
    centres = shapely.points(np.unique(snapped, axis=0))

    # Growing and then shrinking closes the holes between stations.
    circles = shapely.buffer(centres, 2 * radius, quad_segs=6)
    shape = shapely.union_all(circles).buffer(-radius)
    parts = shapely.get_parts(shape)
    if fill_holes and shapely.get_num_interior_rings(parts).any():
        outlines = shapely.get_exterior_ring(parts)
        shape = shapely.union_all(shapely.polygons(outlines))
    in_degrees = shapely.transform(shape, lambda vertices: vertices / stretch)
    # Cut off at the poles. The longitudes leave room for either centre.
    return in_degrees.intersection(shapely.box(-540, -90, 540, 90))


def _spans(low: float, high: float) -> list[tuple[float, float]]:
    """Equal, overlapping spans of about a box's size that cover these degrees, rising."""
    length = high - low - _OVERLAP
    n_spans = max(1, round(length / (_BOX - _OVERLAP)))
    step = length / n_spans
    spans = []
    for number in range(n_spans):
        start = low + number * step
        end = low + (number + 1) * step + _OVERLAP
        spans.append((start, end))
    return spans


def _boxes(lon: np.ndarray, lat: np.ndarray, around: shapely.Geometry, *, keep_empty: bool) -> list[shapely.Geometry]:
    """Overlapping boxes of about 10 degrees over the stations' surroundings, from the north-west."""
    west, south, east, north = around.bounds
    boxes = []
    for bottom, top in reversed(_spans(south, north)):
        for left, right in _spans(west, east):
            boxes.append(shapely.box(left, bottom, right, top))
    used = [box for box in boxes if shapely.intersects_xy(box, lon, lat).any()]
    if not keep_empty:
        return used
    # An empty box is needed only for a hole: land among the stations that no other box covers.
    among_stations = around.intersection(_multipoint(lon, lat).convex_hull)
    holes = among_stations.difference(shapely.union_all(used))
    empty = [box for box in boxes if box not in used]
    return used + [box for box in empty if box.intersection(holes).area > 0]


def read_regions(path: str | Path) -> dict[str, shapely.Geometry]:
    """A file's polygons in degrees, named by a column such as ``region``, ``name`` or ``id``, or else numbered.

    The file may be in any CRS. Features with the same name make one region.
    """
    table = _read_polygons(path)
    shapes = table.geometry
    if not table.crs.is_geographic:
        # A straight edge in one CRS is a curve in another, which 200 pieces across the whole follow closely.
        corners = table.total_bounds.reshape(2, 2)
        extent = float(np.ptp(corners, axis=0).max())
        shapes = table.segmentize(extent / 200)
    shapes = shapes.to_crs("EPSG:4326")
    is_in_range = np.abs(shapes.total_bounds) <= [360, 90, 360, 90]
    if not is_in_range.all():
        raise InputError(f"regions: the coordinates of {path} do not fit its coordinate system, {table.crs}")

    names = _feature_names(table)
    if (names == WHOLE).any():
        raise InputError(f"regions: {path} has a region named {WHOLE!r}, which is kept for their union; rename it")
    regions = {}
    for name in names.unique():
        parts = shapely.make_valid(shapes[names == name])
        regions[name] = shapely.union_all(parts)
    return regions


def _read_polygons(path: str | Path) -> gpd.GeoDataFrame:
    """The features of a file, once they are known to be polygons with a CRS."""
    if not Path(path).exists():
        raise InputError(f"regions: there is no file {path}")
    read = gpd.read_parquet if str(path).endswith("parquet") else gpd.read_file
    try:
        table = read(path)
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(f"regions: {path} is not a file of polygons that geopandas reads ({error})") from None
    if not isinstance(table, gpd.GeoDataFrame) or table.empty:
        raise InputError(f"regions: {path} holds no polygons")
    is_polygon = table.geom_type.isin(["Polygon", "MultiPolygon"])
    others = np.flatnonzero(~is_polygon | table.is_empty)
    if others.size:
        raise InputError(f"regions: features {some(others + 1)} of {path} are not polygons")
    if table.crs is None:
        raise InputError(f"regions: {path} has no coordinate system; for a shapefile, keep its .prj beside it")
    return table


def _feature_names(table: gpd.GeoDataFrame) -> pd.Series:
    """The name of each feature as text; R1, R2 and so on where it has none."""
    labels = [f"R{row + 1}" for row in range(len(table))]
    numbered = pd.Series(labels, index=table.index)
    columns = {str(column).lower(): column for column in table.columns}
    for candidate in _NAME_COLUMNS:
        if candidate in columns:
            names = table[columns[candidate]].astype(object)
            return names.fillna(numbered).map(str)
    return numbered


def scatter_over(land: shapely.Geometry, size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Random longitudes and latitudes on land, by rejection from its bounding box."""
    random = np.random.default_rng(seed)
    west, south, east, north = land.bounds
    points = np.empty((0, 2))
    while len(points) < size:
        # Twice as many as are wanted, since some miss the land.
        tried = random.uniform((west, south), (east, north), (2 * size, 2))
        # To about 10 m, as in lists of gauges.
        tried = tried.round(4)
        is_on_land = shapely.contains_xy(land, *tried.T)
        points = np.vstack([points, tried[is_on_land]])
    lon, lat = points[:size].T
    return lon, lat
