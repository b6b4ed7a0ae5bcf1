"""Regular grids of longitude and latitude over land."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from rasterio import features, transform

from spatialev.errors import InputError
from spatialev.spatial.covariance import earth_centred, nearest_of
from spatialev.spatial.regions import KM_PER_DEGREE

# Each layer of such a map takes 120 MB. The limit stops a mistyped resolution before it fills the memory.
_MOST_CELLS = 30_000_000
# Cells along the longer side of a map, by default: fine enough for a figure, and still quick to krige.
_DEFAULT_CELLS_ACROSS = 600
# Scattered islands fill little of their bounding box. The grid over it gets at most the square of this many cells.
_MOST_AREA_CELLS_ACROSS = 3000


@dataclass(frozen=True, eq=False)
class Grid:
    """Equal cells in degrees. Its land cells are numbered row by row, from the south-west.

    Attributes:
        lon: The centres of the columns, rising. There are at least two, so that they give the step.
        lat: The centres of the rows, likewise.
        mask: ``(lat, lon)``, whether each cell is land.
    """

    lon: np.ndarray
    lat: np.ndarray
    mask: np.ndarray

    @classmethod
    def over(cls, land: shapely.Geometry, resolution: float | None = None) -> Grid:
        """A grid over the land, with cells of ``resolution`` km from north to south.

        The default gives about 600 cells along the longer side.
        """
        west, south, east, north = land.bounds
        width = east - west
        height = north - south
        if resolution is None:
            unrounded = max(width, height) * KM_PER_DEGREE / _DEFAULT_CELLS_ACROSS
            resolution = float(f"{unrounded:.1g}")
        if not 0 < resolution < np.inf:
            raise InputError(f"resolution must be a positive number of km, not {resolution}")
        step = resolution / KM_PER_DEGREE
        n_cells = width * height / step**2
        if n_cells > _MOST_CELLS:
            raise InputError(
                f"resolution {resolution:g} km needs {n_cells:,.0f} cells, and the limit is {_MOST_CELLS:,}"
            )

        lon = _centres_between(west, east, step)
        lat = _centres_between(south, north, step)
        return cls(lon, lat, _centres_on(land, lon, lat))

    @classmethod
    def of_cells(cls, lon: np.ndarray, lat: np.ndarray) -> tuple[Grid, np.ndarray]:
        """The grid that cells with these centres form, and which cell each of its land cells shows.

        Rotated and uneven grids are drawn on a regular one of half their spacing, by nearest neighbour.
        """
        if len(lon) == 1:
            # One centre tells no spacing, so it gets one degree.
            offsets = np.array([0.0, 1.0])
            first_only = np.array([[True, False], [False, False]])
            return cls(lon + offsets, lat + offsets, first_only), np.zeros(1, int)

        centres = earth_centred(lon, lat)
        columns, rows = np.unique(lon), np.unique(lat)
        is_rectangle = len(columns) * len(rows) == len(lon)
        if is_rectangle and _is_even(columns) and _is_even(rows):
            columns = np.linspace(columns[0], columns[-1], len(columns))
            rows = np.linspace(rows[0], rows[-1], len(rows))
            reach_km = np.inf
        else:
            step, reach_km = _step_and_reach(centres)
            columns = _covering(columns, step)
            rows = _covering(rows, step)

        mesh_lon, mesh_lat = np.meshgrid(columns, rows)
        km, nearest = nearest_of(centres, earth_centred(mesh_lon.ravel(), mesh_lat.ravel()))
        is_land = km[:, 0] <= reach_km
        grid = cls(columns, rows, is_land.reshape(mesh_lon.shape))
        return grid, nearest[is_land, 0]

    @property
    def _steps(self) -> tuple[float, float]:
        """The width and the height of a cell, in degrees."""
        width = self.lon[1] - self.lon[0]
        height = self.lat[1] - self.lat[0]
        return width, height

    @property
    def outline(self) -> shapely.Geometry:
        """The union of the land cells."""
        to_degrees = _cells_to_degrees(self.lon, self.lat, *self._steps)
        shapes = features.shapes(self.mask.astype(np.uint8), self.mask, transform=to_degrees)
        polygons = [shapely.geometry.shape(shape) for shape, _ in shapes]
        return shapely.union_all(polygons)

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The longitudes and latitudes of the land cells."""
        row, column = np.nonzero(self.mask)
        return self.lon[column], self.lat[row]

    @property
    def areas(self) -> np.ndarray:
        """The area of each land cell, in square km."""
        width, height = self._steps
        at_equator = width * height * KM_PER_DEGREE**2
        _, lat = self.points
        return at_equator * np.cos(np.radians(lat))

    def locate(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The number of the land cell that each point lies in; -1 for none."""
        row = _index_along(self.lat, lat)
        column = _index_along(self.lon, lon)
        numbers = self.mask.cumsum().reshape(self.mask.shape) - 1
        numbers = np.where(self.mask, numbers, -1)
        # Indices of -1 and of the axis's length both fall on the added row or column.
        numbers = np.pad(numbers, (0, 1), constant_values=-1)
        return numbers[row, column]

    def fill(self, values: np.ndarray) -> np.ndarray:
        """A map ``(lat, lon)`` of the land cells' values, with NaN elsewhere."""
        layer = np.full(self.mask.shape, np.nan, dtype=np.float32)
        layer[self.mask] = values
        return layer


def _centres_between(low: float, high: float, step: float) -> np.ndarray:
    """The centres of two or more cells that cover a span. Edges are multiples of the step, so grids line up."""
    first = np.floor(low / step)
    stop = max(np.ceil(high / step), first + 2)
    return (np.arange(first, stop) + 0.5) * step


def _centres_on(land: shapely.Geometry, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """``(lat, lon)``: whether each cell's centre is on the land.

    Grids are made in several threads at once. Rasterio's rasteriser swaps the warning filters of the whole process
    while it runs, so two threads could leave every warning silenced.
    """
    mask = np.zeros((len(lat), len(lon)), bool)
    # The parts are copies, so no other thread meets them half prepared.
    for part in shapely.get_parts(land):
        west, south, east, north = part.bounds
        rows = slice(*lat.searchsorted([south, north]))
        columns = slice(*lon.searchsorted([west, east]))
        shapely.prepare(part)
        mask[rows, columns] |= shapely.intersects_xy(part, lon[columns], lat[rows, None])
    return mask


def _cells_to_degrees(lon: np.ndarray, lat: np.ndarray, width: float, height: float) -> transform.Affine:
    """The affine map from column and row to degrees, for cells with these centres."""
    west = lon[0] - width / 2
    south = lat[0] - height / 2
    return transform.Affine(width, 0, west, 0, height, south)


def _is_even(axis: np.ndarray) -> bool:
    """Whether rising coordinates have one step, to within the 1% that their rounding may cause."""
    if len(axis) < 2:
        return False
    steps = np.diff(axis)
    return bool(np.ptp(steps) < 0.01 * steps.min())


def _step_and_reach(centres: np.ndarray) -> tuple[float, float]:
    """Half the spacing of irregular cells in degrees, and how many km from its centre a cell still shows."""
    # Each cell itself, then its four neighbours.
    km, _ = nearest_of(centres, centres, min(5, len(centres)))
    short_side = np.median(km[:, 1])
    # Of oblong cells, the two nearest neighbours lie along the short side and the third along the long one.
    third = min(3, len(centres) - 1)
    long_side = np.median(km[:, third])
    # A cell's corners lie at most 0.71 long sides from its centre, so this reach leaves no holes.
    return short_side / KM_PER_DEGREE / 2, 0.75 * long_side


def _covering(axis: np.ndarray, step: float) -> np.ndarray:
    """Even coordinates that reach a little beyond both ends of rising ones."""
    start = axis[0] - step / 2
    stop = axis[-1] + step
    return np.arange(start, stop, step)


def _index_along(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The cell of each value along an even axis; -1 before it or for NaN, and the axis's length beyond it."""
    step = axis[1] - axis[0]
    position = (values - axis[0]) / step
    index = np.nan_to_num(position, nan=-1).round()
    return index.clip(-1, len(axis)).astype(int)


def area_points(shape: shapely.Geometry, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The longitudes and latitudes of about ``count`` points that fill a shape evenly, and the square km of each."""
    if not shape.area:
        return np.empty(0), np.empty(0), np.empty(0)
    wanted_step = (shape.area / count) ** 0.5
    least_step = shape.envelope.area**0.5 / _MOST_AREA_CELLS_ACROSS
    grid = Grid.over(shape, max(wanted_step, least_step) * KM_PER_DEGREE)
    lon, lat = grid.points
    return lon, lat, grid.areas
