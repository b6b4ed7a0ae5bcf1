"""What every map is drawn on: an equal-area view with coasts, borders, degrees and a scale bar."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from spatialev.report.backdrop import Backdrop, is_whole_us, lines_of
from spatialev.report.style import GREY, new_figure, plain
from spatialev.spatial.grid import Grid
from spatialev.spatial.outlines import Bounds

UNMAPPED = "#d9d9d9"
# Along the longer side of a painted layer: about what a map 8 inches wide shows at 200 dots an inch.
_PIXELS = 1500
# Around the land, as a share of its longer side, so that the edge of the view does not clip the outline.
_MARGIN = 0.02
# Around the gauges: a share of their longer side, and at least so many metres.
_GAUGE_MARGIN = 0.12
_LEAST_GAUGE_MARGIN = 20_000
# A view of gauges along a valley or a coast is widened until its shorter side is this share of its longer.
_LEAST_ASPECT = 0.62
# In degrees. Land that is wider than this gets a projection of the whole world.
_WORLD_WIDTH = 150
# A cone suits these middle latitudes. It turns into a cylinder at the equator, and into a plane at a pole.
_CONIC_LATITUDES = (15, 70)
# Enough for a meridian or a parallel to look smooth.
_GRATICULE_POINTS = 200
# In inches: the width of a figure, the most that its map takes, and what lies beside and under that.
_WIDTH = 8
_MAP_SIZE = (7.1, 6.6)
_DEGREES_HEIGHT = 0.3
# In inches and in characters, a line of the title and one of the caption.
_TITLE_LINE = (0.22, 72)
_CAPTION_LINE = (0.135, 130)


class MapProjection(NamedTuple):
    """An equal-area projection, and its name for the caption."""

    transform: pyproj.Proj
    name: str


@dataclass(frozen=True, eq=False)
class Canvas:
    """An equal-area view of some land, which is given in longitude and latitude.

    Attributes:
        gauges: ``(gauges, 2)``, if the land is only what lies within their reach. The view then stays near them, so
            that the rounded edge of that reach is not taken for a feature of the ground.
    """

    land: shapely.Geometry
    gauges: np.ndarray | None = None

    @cached_property
    def projection(self) -> MapProjection:
        """The projection that suits the land's width and latitude, centred on it."""
        west, south, east, north = self.land.bounds
        lon = (west + east) / 2
        lat = (south + north) / 2
        if self._is_world:
            return MapProjection(pyproj.Proj(proj="eqearth", lon_0=lon, over=True), "Equal Earth")
        lowest, highest = _CONIC_LATITUDES
        if abs(lat) < lowest or abs(lat) > highest:
            return MapProjection(pyproj.Proj(proj="laea", lon_0=lon, lat_0=lat), "Lambert azimuthal equal-area")
        # The cartographers' one-sixth rule for the standard parallels spreads the distortion evenly.
        inset = (north - south) / 6
        albers = pyproj.Proj(proj="aea", lon_0=lon, lat_0=lat, lat_1=south + inset, lat_2=north - inset)
        return MapProjection(albers, "Albers equal-area")

    @property
    def _is_world(self) -> bool:
        west, _, east, _ = self.land.bounds
        return bool(east - west > _WORLD_WIDTH)

    @cached_property
    def is_whole_us(self) -> bool:
        """Whether the map is of the contiguous US, which needs neither neighbours nor degrees."""
        return is_whole_us(self.land)

    def project(self, points: np.ndarray) -> np.ndarray:
        """Longitudes and latitudes ``(points, 2)`` as the map's x and y, in metres."""
        lon, lat = points.T
        return np.column_stack(self.projection.transform(lon, lat))

    @cached_property
    def extent(self) -> tuple[float, float, float, float]:
        """The left, right, bottom and top of the view."""
        outline = self.project(np.vstack(lines_of([self.land])))
        low, high = outline.min(axis=0), outline.max(axis=0)
        margin = _MARGIN * (high - low).max()
        low, high = low - margin, high + margin
        if self.gauges is not None:
            points = self.project(self.gauges)
            middle = (points.min(axis=0) + points.max(axis=0)) / 2
            sides = np.ptp(points, axis=0)
            sides += 2 * max(_GAUGE_MARGIN * sides.max(), _LEAST_GAUGE_MARGIN)
            sides = np.maximum(sides, _LEAST_ASPECT * sides.max())
            low, high = np.maximum(low, middle - sides / 2), np.minimum(high, middle + sides / 2)
        return low[0], high[0], low[1], high[1]

    @cached_property
    def pixels(self) -> tuple[np.ndarray, np.ndarray]:
        """The longitude and latitude of each pixel of the view, ``(rows, columns)``; NaN off the globe."""
        return self._mesh(_PIXELS)

    def _mesh(self, n_along: int) -> tuple[np.ndarray, np.ndarray]:
        """Those of a mesh over the view, with so many points along its longer side."""
        left, right, bottom, top = self.extent
        size = max(right - left, top - bottom) / n_along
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

    @cached_property
    def bounds(self) -> Bounds:
        """Of all that is in view, and a little more."""
        lon, lat = self._mesh(_GRATICULE_POINTS)
        west, south, east, north = np.nanmin(lon), np.nanmin(lat), np.nanmax(lon), np.nanmax(lat)
        # Once around the globe is the most.
        room = min(_MARGIN * (east - west), (359.9 - (east - west)) / 2)
        rise = _MARGIN * (north - south)
        return west - room, max(south - rise, -90), east + room, min(north + rise, 90)

    @cached_property
    def _backdrop(self) -> tuple[Path, list[np.ndarray], list[np.ndarray]]:
        """The land, the main lines and the inner lines, in the map's x and y."""
        backdrop = Backdrop.of_us() if self.is_whole_us else Backdrop.within(self.bounds)
        # Holes must wind the other way, to be left open.
        rings = [self.project(ring) for ring in lines_of([shapely.orient_polygons(backdrop.land)])]
        land = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
        main, inner = ([self.project(line) for line in lines] for lines in backdrop[1:])
        return land, main, inner

    def figure(self, title: str, caption: str, legend_height: float = 0) -> tuple[Figure, Axes]:
        """An empty map with its title and caption, and with room of so many inches for a legend between."""
        left, right, bottom, top = self.extent
        sides = np.array([right - left, top - bottom])
        map_width, map_height = sides * (_MAP_SIZE / sides).min()
        titles = textwrap.wrap(title, _TITLE_LINE[1])
        captions = textwrap.wrap(f"{caption} {self.projection.name} projection.".strip(), _CAPTION_LINE[1])
        below = _DEGREES_HEIGHT + legend_height + (len(captions) + 1) * _CAPTION_LINE[0]
        height = below + map_height + (len(titles) + 1) * _TITLE_LINE[0]

        # Laid out by hand, since matplotlib's layouts leave gaps and overlaps around axes of a fixed shape.
        figure = new_figure((_WIDTH, height), layout=None)
        place = np.array([(_WIDTH - map_width) / 2, below, map_width, map_height]) / [_WIDTH, height, _WIDTH, height]
        ax = figure.add_axes(tuple(place), xlim=(left, right), ylim=(bottom, top))
        figure.suptitle(plain("\n".join(titles)), y=1 - _TITLE_LINE[0] / 2 / height, fontsize=13)
        figure.supxlabel(plain("\n".join(captions)), y=_CAPTION_LINE[0] / 2 / height, fontsize=7.5, color=GREY)

        land, main_lines, inner_lines = self._backdrop
        ax.add_artist(PathPatch(land, facecolor=UNMAPPED, linewidth=0, zorder=-1))
        ax.add_collection(LineCollection(inner_lines, color="#444444", linewidth=0.3), autolim=False)
        ax.add_collection(LineCollection(main_lines, color="#222222", linewidth=0.45), autolim=False)
        if self.is_whole_us:
            ax.set_axis_off()
        else:
            self._graticule(ax)
        # No one scale holds over the whole world.
        if not self._is_world:
            self._scale_bar(ax)
        return figure, ax

    def paint(self, ax: Axes, grid: Grid, colours: np.ndarray) -> None:
        """Paint a grid's land cells in these colours ``(cells, 4)``, from 0 to 255."""
        # A pixel outside all cells has the position -1, and so takes this last colour.
        transparent = np.zeros(4, np.uint8)
        palette = np.vstack([colours, transparent])
        image = palette.take(grid.locate(*self.pixels), axis=0)
        ax.imshow(image, extent=self.extent, origin="lower", interpolation="nearest", aspect="auto")

    def outline(self, ax: Axes, shapes: Iterable[shapely.Geometry], **style: Any) -> None:
        """Draw the boundaries of some shapes, in a style of matplotlib's lines, without changing the view."""
        lines = [self.project(line) for line in lines_of(shapes)]
        ax.add_collection(LineCollection(lines, **style), autolim=False)

    def in_view(self, shape: shapely.Geometry) -> shapely.Geometry:
        """The part of a shape that the view holds, in the map's x and y."""
        left, right, bottom, top = self.extent
        projected = shapely.transform(shapely.segmentize(shape, 1), self.project)
        return shapely.make_valid(projected).intersection(shapely.box(left, bottom, right, top))

    def _graticule(self, ax: Axes) -> None:
        """Draw meridians and parallels, and name them where they meet the lower and the left edge."""
        west, south, east, north = self.bounds
        left, right, bottom, top = self.extent
        lons = np.linspace(west, east, _GRATICULE_POINTS)
        lats = np.linspace(south, north, _GRATICULE_POINTS)
        meridians, parallels = {}, {}
        for lon in _round_degrees(west, east):
            label = _degrees((lon + 180) % 360 - 180, "W", "E")
            meridians[label] = self.project(np.column_stack([np.full_like(lats, lon), lats]))
        for lat in _round_degrees(south, north):
            parallels[_degrees(lat, "S", "N")] = self.project(np.column_stack([lons, np.full_like(lons, lat)]))
        lines = [*meridians.values(), *parallels.values()]
        ax.add_collection(LineCollection(lines, color=GREY, linewidth=0.3, linestyle=":"), autolim=False)

        along_bottom = _crossings(meridians, shapely.LineString([(left, bottom), (right, bottom)]))
        along_left = _crossings(parallels, shapely.LineString([(left, bottom), (left, top)]))
        ax.set_xticks([x for x, _ in along_bottom.values()], list(along_bottom))
        ax.set_yticks([y for _, y in along_left.values()], list(along_left))
        ax.tick_params(labelsize=7.5, length=2, color=GREY)
        ax.spines[:].set_linewidth(0.5)

    def _scale_bar(self, ax: Axes) -> None:
        """Draw a bar of a round length, which is at most a fifth of the view's width."""
        left, right, _, _ = self.extent
        most_km = (right - left) / 5000
        power = 10 ** np.floor(np.log10(most_km))
        km = max(step * power for step in (1, 2, 5) if step * power <= most_km)
        thickness = (right - left) / 250
        font = FontProperties(size=7.5)
        bar = AnchoredSizeBar(
            ax.transData, 1000 * km, f"{km:,g} km", "lower left", pad=0.4, borderpad=0.5, sep=3, label_top=True,
            size_vertical=thickness, fontproperties=font,
        )  # fmt: skip
        bar.patch.set(linewidth=0, alpha=0.8)
        ax.add_artist(bar)


def _pixel_centres(low: float, high: float, size: float) -> np.ndarray:
    """The centres of the pixels of about this size that fill a range."""
    n_pixels = max(round((high - low) / size), 2)
    edges = np.linspace(low, high, n_pixels + 1)
    return (edges[1:] + edges[:-1]) / 2


def _round_degrees(low: float, high: float) -> list[float]:
    """A handful of round numbers within a range."""
    ticks = ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [tick for tick in ticks if low <= tick <= high]


def _degrees(value: float, negative: str, positive: str) -> str:
    side = "" if value == 0 else negative if value < 0 else positive
    return f"{abs(value):g}°{side}"


def _crossings(lines: dict[str, np.ndarray], edge: shapely.Geometry) -> dict[str, np.ndarray]:
    """The x and y at which each of the named lines first meets an edge, for those that do."""
    crossings = {}
    for name, points in lines.items():
        line = shapely.LineString(points[np.isfinite(points).all(axis=1)])
        met = shapely.get_coordinates(line.intersection(edge))
        if len(met):
            crossings[name] = met[0]
    return crossings
