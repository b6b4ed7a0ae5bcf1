"""What every map is drawn on: an equal-area view of some land, with its outline and the borders."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import BoundaryNorm, Colormap
from matplotlib.figure import Figure

from spatialev.report.style import GREY, plain
from spatialev.spatial.grid import Grid
from spatialev.spatial.outlines import bundled, us_land, world_borders, world_land

# Along the longer side of a painted layer: about what a map 8 inches wide shows at 200 dots an inch.
_PIXELS = 1500
# In degrees. An edge that is straight in longitude and latitude curves on the map, so it is cut into such pieces.
_LONGEST_EDGE = 0.25
# Around the land, as a share of its longer side, so that the edge of the view does not clip the outline.
_MARGIN = 0.02
# In degrees. Land that is wider than this gets a projection of the whole world.
_WORLD_WIDTH = 150
# A cone suits these middle latitudes. It turns into a cylinder at the equator, and into a plane at a pole.
_CONIC_LATITUDES = (15, 70)
# Enough for a meridian or a parallel to look smooth.
_GRATICULE_POINTS = 50


class MapProjection(NamedTuple):
    """An equal-area projection, and its name for the caption."""

    transform: pyproj.Proj
    name: str


def lines_of(shapes: Iterable[shapely.Geometry]) -> list[np.ndarray]:
    """Some lines and the boundaries of some areas, each piece as longitudes and latitudes ``(points, 2)``."""
    boundaries = [shape.boundary if shape.area else shape for shape in shapes if not shape.is_empty]
    rings = shapely.get_parts(boundaries)
    return [shapely.get_coordinates(shapely.segmentize(ring, _LONGEST_EDGE)) for ring in rings]


# A study's maps and its report both ask for those of its land.
@lru_cache(maxsize=1)
def borders_near(land: shapely.Geometry) -> list[shapely.Geometry]:
    """The US states if the land touches them, and unless it lies within those, the coasts and borders around it."""
    states = list(bundled("states").geometry) if land.intersects(us_land()) else []
    if _is_in_us(land):
        return states
    # A view is curved in longitude and latitude, and its corners reach well beyond the land's bounds.
    west, south, east, north = land.bounds
    reach = max(east - west, north - south) / 4
    around = (west - reach, south - reach, east + reach, north + reach)
    coasts = world_land(around).boundary
    # The cuts along the bounds and along the poles are no coast.
    inside = shapely.box(*around).intersection(shapely.box(-540, -89, 540, 89)).buffer(-reach / 100)
    lines = world_borders(around) if coasts is None else [coasts.intersection(inside), *world_borders(around)]
    return states + list(shapely.simplify(lines, reach / _PIXELS))


def _is_in_us(land: shapely.Geometry) -> bool:
    """Whether all but a trace of the land lies in the contiguous US."""
    return bool(land.intersection(us_land()).area > 0.99 * land.area)


@dataclass(frozen=True, eq=False)
class Canvas:
    """An equal-area view of some land, which is given in longitude and latitude."""

    land: shapely.Geometry

    @cached_property
    def projection(self) -> MapProjection:
        """The projection that suits the land's width and latitude, centred on it."""
        west, south, east, north = self.land.bounds
        lon = (west + east) / 2
        lat = (south + north) / 2
        if east - west > _WORLD_WIDTH:
            return MapProjection(pyproj.Proj(proj="eqearth", lon_0=lon, over=True), "Equal Earth")
        lowest, highest = _CONIC_LATITUDES
        if abs(lat) < lowest or abs(lat) > highest:
            return MapProjection(pyproj.Proj(proj="laea", lon_0=lon, lat_0=lat), "Lambert azimuthal equal-area")
        # The cartographers' one-sixth rule for the standard parallels spreads the distortion evenly.
        inset = (north - south) / 6
        albers = pyproj.Proj(proj="aea", lon_0=lon, lat_0=lat, lat_1=south + inset, lat_2=north - inset)
        return MapProjection(albers, "Albers equal-area")

    @cached_property
    def _borders(self) -> list[np.ndarray]:
        return self._lines(borders_near(self.land))

    @cached_property
    def _coast(self) -> list[np.ndarray]:
        return self._lines([self.land])

    def _lines(self, shapes: Iterable[shapely.Geometry]) -> list[np.ndarray]:
        """The boundaries of some shapes, in the map's x and y."""
        return [self.project(line) for line in lines_of(shapes)]

    def project(self, points: np.ndarray) -> np.ndarray:
        """Longitudes and latitudes ``(points, 2)`` as the map's x and y."""
        lon, lat = points.T
        return np.column_stack(self.projection.transform(lon, lat))

    def extent(self, shapes: Iterable[shapely.Geometry] = ()) -> tuple[float, float, float, float]:
        """The left, right, bottom and top of a view that holds the land and these shapes."""
        points = np.vstack([*self._coast, *self._lines(shapes)])
        left, bottom = points.min(axis=0)
        right, top = points.max(axis=0)
        margin = _MARGIN * max(right - left, top - bottom)
        return left - margin, right + margin, bottom - margin, top + margin

    @cached_property
    def pixels(self) -> tuple[np.ndarray, np.ndarray]:
        """The longitude and latitude of each pixel of the view, ``(rows, columns)``; NaN off the globe."""
        left, right, bottom, top = self.extent()
        size = max(right - left, top - bottom) / _PIXELS
        across = _pixel_centres(left, right, size)
        upward = _pixel_centres(bottom, top, size)
        x, y = np.meshgrid(across, upward)
        lon, lat = self.projection.transform(x, y, inverse=True)
        lon = np.where(np.isfinite(lon), lon, np.nan)
        lat = np.where(np.isfinite(lat), lat, np.nan)
        # Longitudes run on around the land's centre, also across the date line.
        west, _, east, _ = self.land.bounds
        centre = (west + east) / 2
        return (lon - centre + 180) % 360 + centre - 180, lat

    def figure(self, title: str, caption: str, shapes: Iterable[shapely.Geometry] = ()) -> tuple[Figure, Axes]:
        """An empty map with its title, caption and outlines, in a view that also holds ``shapes``."""
        left, right, bottom, top = self.extent(shapes)
        # In inches. The height follows the land's shape as far as a page allows, with room for the texts and the scale.
        map_height = np.clip(7.7 * (top - bottom) / (right - left), 3, 7.5)
        figure = Figure((8, float(map_height) + 1.4), layout="constrained")
        ax = figure.add_subplot()
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        ax.set_axis_off()
        figure.suptitle(plain(title), fontsize=13, wrap=True)
        caption = f"{caption} {self.projection.name} projection.".strip()
        figure.supxlabel(plain(caption), fontsize=7.5, color=GREY, wrap=True)

        ax.add_collection(LineCollection(self._borders, color="#444444", linewidth=0.3), autolim=False)
        ax.add_collection(LineCollection(self._coast, color="#222222", linewidth=0.45), autolim=False)
        # Land that comes within 3 degrees of every side of the US is known by its outline.
        shows_whole_us = _is_in_us(self.land) and self.land.envelope.buffer(3).contains(us_land())
        if not shows_whole_us:
            self._graticule(ax)
        return figure, ax

    def paint(self, ax: Axes, grid: Grid, values: np.ndarray, colours: Colormap, norm: BoundaryNorm) -> PathCollection:
        """Paint the values of a grid's land cells, and return an empty artist that carries their colour scale."""
        # The cells are coloured first, which is quicker than colouring every pixel.
        classes = norm(np.ma.masked_invalid(values.ravel()))
        cell_colours = colours(classes, bytes=True)
        # A pixel outside all cells has the position -1, and so takes this last colour.
        transparent = np.zeros(4, np.uint8)
        palette = np.vstack([cell_colours, transparent])
        image = palette.take(grid.locate(*self.pixels), axis=0)
        ax.imshow(image, extent=self.extent(), origin="lower", interpolation="nearest")
        return ax.scatter([], [], c=[], cmap=colours, norm=norm)

    def outline(self, ax: Axes, shapes: Iterable[shapely.Geometry], **style: Any) -> None:
        """Draw the boundaries of some shapes, in a style of matplotlib's lines, without changing the view."""
        ax.add_collection(LineCollection(self._lines(shapes), **style), autolim=False)

    def _graticule(self, ax: Axes) -> None:
        """Draw meridians and parallels, which say where a map is when no familiar outline does."""
        west, south, east, north = self.land.bounds
        lons = np.linspace(west, east, _GRATICULE_POINTS)
        lats = np.linspace(south, north, _GRATICULE_POINTS)
        for lon in _round_degrees(west, east):
            meridian = np.column_stack([np.full_like(lats, lon), lats])
            wrapped = (lon + 180) % 360 - 180
            side = "W" if wrapped < 0 else "E"
            label = f"{abs(wrapped):g}°{side}"
            self._graticule_line(ax, meridian, label, ha="center", va="top")
        for lat in _round_degrees(south, north):
            parallel = np.column_stack([lons, np.full_like(lons, lat)])
            side = "S" if lat < 0 else "N"
            label = f"{abs(lat):g}°{side}"
            self._graticule_line(ax, parallel, label, ha="right", va="center")

    def _graticule_line(self, ax: Axes, line: np.ndarray, label: str, ha: str, va: str) -> None:
        """Draw one dotted line ``(points, 2)``, with its label at the start."""
        points = self.project(line)
        ax.plot(*points.T, color=GREY, linewidth=0.3, linestyle=":", scalex=False, scaley=False)
        ax.annotate(label, points[0], fontsize=7, color=GREY, annotation_clip=False, ha=ha, va=va)


def _pixel_centres(low: float, high: float, size: float) -> np.ndarray:
    """The centres of the pixels of about this size that fill a range."""
    n_pixels = round((high - low) / size)
    edges = np.linspace(low, high, n_pixels + 1)
    return (edges[1:] + edges[:-1]) / 2


def _round_degrees(low: float, high: float) -> list[float]:
    """A handful of round numbers within a range."""
    ticks = ticker.MaxNLocator(5).tick_values(low, high)
    return [tick for tick in ticks if low <= tick <= high]
