"""Regular grids of longitude and latitude over land."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from rasterio import features, transform
from sklearn.neighbors import KDTree

from spatialev.errors import InputError
from spatialev.spatial.covariance import earth_centred
from spatialev.spatial.regions import KM_PER_DEGREE

_MOST_CELLS = 30_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Equal cells in degrees. ``lon`` and ``lat`` are their centres, rising; ``mask`` ``(lat, lon)`` marks the land."""

    lon: np.ndarray
    lat: np.ndarray
    mask: np.ndarray

    @classmethod
    def over(cls, land: shapely.Geometry, resolution: float | None = None) -> Grid:
        """With cells ``resolution`` km from north to south. The default gives about 600 along the longer side."""
        west, south, east, north = land.bounds
        if resolution is None:
            resolution = float(f"{max(east - west, north - south) * KM_PER_DEGREE / 600:.1g}")
        if not 0 < resolution < np.inf:
            raise InputError(f"resolution must be a positive number of km, not {resolution}")
        step = resolution / KM_PER_DEGREE
        if (cells := (east - west) * (north - south) / step**2) > _MOST_CELLS:
            raise InputError(f"resolution {resolution:g} km needs {cells:,.0f} cells, and the limit is {_MOST_CELLS:,}")
        lon, lat = (
            (np.arange(np.floor(low / step), max(np.ceil(high / step), np.floor(low / step) + 2)) + 0.5) * step
            for low, high in ((west, east), (south, north))
        )
        corner = transform.Affine(step, 0, lon[0] - step / 2, 0, step, lat[0] - step / 2)
        return cls(lon, lat, features.geometry_mask([land], (len(lat), len(lon)), corner, invert=True))

    @classmethod
    def of_cells(cls, lon: np.ndarray, lat: np.ndarray) -> tuple[Grid, np.ndarray]:
        """The grid that cells with these centres form, and which cell each of its land cells shows.

        Rotated and uneven grids are drawn on a regular one of half their spacing, by nearest neighbour.
        """
        if len(lon) == 1:
            lon, lat = lon + np.array([0.0, 1.0]), lat + np.array([0.0, 1.0])
            return cls(lon, lat, np.array([[True, False], [False, False]])), np.zeros(1, int)
        tree = KDTree(earth_centred(lon, lat))
        x, y = np.unique(lon), np.unique(lat)
        if len(x) * len(y) == len(lon) and all(
            len(v) > 1 and np.ptp(np.diff(v)) < 0.01 * np.diff(v).min() for v in (x, y)
        ):
            x, y, reach = np.linspace(x[0], x[-1], len(x)), np.linspace(y[0], y[-1], len(y)), np.inf
        else:
            gaps = tree.query(earth_centred(lon, lat), k=min(5, len(lon)))[0]
            step, reach = np.median(gaps[:, 1]) / KM_PER_DEGREE / 2, 0.75 * np.median(gaps[:, min(3, len(lon) - 1)])
            x, y = (np.arange(v[0] - step / 2, v[-1] + step, step) for v in (x, y))
        distance, nearest = tree.query(earth_centred(*(each.ravel() for each in np.meshgrid(x, y))))
        mask = distance[:, 0] <= reach
        return cls(x, y, mask.reshape(len(y), len(x))), nearest[mask, 0]

    @property
    def outline(self) -> shapely.Geometry:
        """The union of the land cells."""
        dx, dy = self.lon[1] - self.lon[0], self.lat[1] - self.lat[0]
        corner = transform.Affine(dx, 0, self.lon[0] - dx / 2, 0, dy, self.lat[0] - dy / 2)
        shapes = features.shapes(self.mask.astype(np.uint8), self.mask, transform=corner)
        return shapely.union_all([shapely.geometry.shape(shape) for shape, _ in shapes])

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The longitudes and latitudes of the land cells."""
        row, column = np.nonzero(self.mask)
        return self.lon[column], self.lat[row]

    @property
    def areas(self) -> np.ndarray:
        """Of the land cells, in square km."""
        return (
            (self.lon[1] - self.lon[0])
            * (self.lat[1] - self.lat[0])
            * KM_PER_DEGREE**2
            * np.cos(np.radians(self.points[1]))
        )

    def locate(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The land cell that each point lies in; -1 for none."""
        row, column = (
            np.nan_to_num((value - axis[0]) / (axis[1] - axis[0]), nan=-1).round().clip(-1, len(axis)).astype(int)
            for value, axis in ((lat, self.lat), (lon, self.lon))
        )
        numbers = np.where(self.mask, self.mask.cumsum().reshape(self.mask.shape) - 1, -1)
        return np.pad(numbers, (0, 1), constant_values=-1)[row, column]

    def fill(self, values: np.ndarray) -> np.ndarray:
        """A map ``(lat, lon)`` of the land cells' values, with NaN elsewhere."""
        layer = np.full(self.mask.shape, np.nan, dtype=np.float32)
        layer[self.mask] = values
        return layer


def area_points(shape: shapely.Geometry, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """About ``count`` points that fill a shape evenly, and the area in square km that each stands for."""
    if not shape.area:
        return np.empty(0), np.empty(0), np.empty(0)
    step = max((shape.area / count) ** 0.5, shape.envelope.area**0.5 / 3000)
    grid = Grid.over(shape, step * KM_PER_DEGREE)
    return *grid.points, grid.areas
