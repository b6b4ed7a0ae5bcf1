"""Stations set among regions: what every field that is mapped from them shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from spatialev.spatial.blending import Blend, points_in
from spatialev.spatial.covariance import earth_centred, nearest_of
from spatialev.spatial.grid import area_points
from spatialev.spatial.regions import WHOLE, Layout

# Longitudes and latitudes to a table of covariates, with NaN where one is unknown.
Sampler = Callable[[np.ndarray, np.ndarray], pd.DataFrame]

# Points that stand for a region in block kriging. More would follow its outline better, at a cost of their square.
_BLOCK_POINTS = 1000
# A sparse region is kriged from this many stations: as many as a well gauged one has, so that they surround it.
_BORROWED = 60
# Thiessen polygons are measured by counting points: enough for each station's to be resolved, some more for the
# outline of a region with few stations, and no more in all than is quick to search.
_THIESSEN_POINTS_A_STATION = 50
_LEAST_THIESSEN_POINTS = 2000
_MOST_THIESSEN_POINTS = 500_000


class Sites(NamedTuple):
    """Places in degrees, each with its row of covariates: stations, or points at which to predict."""

    lon: np.ndarray
    lat: np.ndarray
    covariates: pd.DataFrame

    @property
    def coordinates(self) -> np.ndarray:
        """Longitude and latitude as columns, ``(sites, 2)``."""
        return np.column_stack([self.lon, self.lat])

    @property
    def points(self) -> np.ndarray:
        """The positions ``(sites, 3)`` in km from the centre of the earth."""
        return earth_centred(self.lon, self.lat)

    @property
    def complete(self) -> np.ndarray:
        """Whether every covariate is known, for each site."""
        is_known = np.isfinite(self.covariates.to_numpy(float))
        return is_known.all(axis=1)

    def take(self, index: np.ndarray) -> Sites:
        """The sites with these indices."""
        return Sites(self.lon[index], self.lat[index], self.covariates.iloc[index])


class Area(NamedTuple):
    """Points that fill a region's land.

    Attributes:
        size: The square km that each stands for.
        share: The part of that which falls to this region when overlaps are split equally.
    """

    sites: Sites
    size: np.ndarray
    share: np.ndarray


@dataclass(frozen=True, eq=False)
class Domain:
    """Stations, regions and covariates together.

    Attributes:
        sample: Gives the covariates at any points.
        least: A region with fewer stations than this is sparse, and is not averaged.
        borrow: Whether a sparse region is mapped all the same, with the help of the stations nearest to it.
    """

    layout: Layout
    stations: Sites
    sample: Sampler
    least: int
    borrow: bool = False

    def without(self, left_out: np.ndarray) -> Domain:
        """The domain without the stations that this mask marks."""
        kept = np.flatnonzero(~left_out)
        return replace(self, stations=self.stations.take(kept))

    def sites(self, lon: np.ndarray, lat: np.ndarray) -> Sites:
        """Any points with their covariates, and with longitudes as the layout counts them."""
        return Sites(self.layout.wrap(lon), lat, self.sample(lon, lat))

    @cached_property
    def members(self) -> dict[str, np.ndarray]:
        """The indices of the stations inside each region."""
        lon, lat = self.stations.lon, self.stations.lat
        return {name: points_in(shape, lon, lat) for name, shape in self.layout.regions.items()}

    def is_sparse(self, region: str) -> bool:
        """Whether a region has too few stations of its own."""
        return len(self.members[region]) < self.least

    @cached_property
    def for_averages(self) -> Domain:
        """The domain without its sparse regions. If all are sparse they stay, so that their union has an average."""
        is_sparse = [self.is_sparse(name) for name in self.regions]
        if any(is_sparse) and not all(is_sparse):
            return replace(self, borrow=False)
        return self

    def sources(self, region: str) -> np.ndarray:
        """The indices of the stations that a region is kriged from."""
        own = self.blend.inside(region, self.stations.lon, self.stations.lat)
        if not self.is_sparse(region):
            return own
        by_distance = np.argsort(self._km_from_land(region), kind="stable")
        n_borrowed = max(_BORROWED, self.least)
        return np.union1d(own, by_distance[:n_borrowed])

    def _km_from_land(self, region: str) -> np.ndarray:
        """The distance from each station to a region's land."""
        land = self.layout.region_land[region]
        lon, lat, _ = area_points(land, _BLOCK_POINTS)
        # A sliver of land can miss every point of the grid, so one that is sure to lie on it is added.
        inner = land.representative_point()
        on_land = earth_centred(np.append(lon, inner.x), np.append(lat, inner.y))
        km, _ = nearest_of(on_land, self.stations.points)
        return km[:, 0]

    def averaged_from(self, region: str) -> np.ndarray:
        """The indices of a region's own stations; for a sparse one, of those that it borrows too."""
        if self.is_sparse(region):
            return self.sources(region)
        return self.members[region]

    @cached_property
    def land(self) -> dict[str, shapely.Geometry]:
        """The land of each region that can be kriged and has some, and that of their union."""
        land = {name: self.layout.region_land[name] for name in self.regions}
        return land | {WHOLE: self.layout.land_of(land)} if land else land

    @property
    def regions(self) -> list[str]:
        """The names of the regions that are mapped."""
        return [name for name in self.layout.region_land if self.borrow or not self.is_sparse(name)]

    @cached_property
    def blend(self) -> Blend:
        """The weights that join the mapped regions."""
        shapes = {name: self.layout.regions[name] for name in self.regions}
        return Blend.of(shapes)

    @cached_property
    def areas(self) -> dict[str, Area]:
        """The points of each region's block average. Land with an unknown covariate is left out, as from the maps."""
        areas = {}
        for name in self.regions:
            lon, lat, size = area_points(self.land[name], _BLOCK_POINTS)
            sites = self.sites(lon, lat)
            covered = [points_in(self.layout.regions[other], lon, lat) for other in self.regions]
            n_covering = np.bincount(np.concatenate(covered), minlength=len(lon))
            # Rounding can put a point on the very edge outside even its own region.
            share = 1 / np.maximum(n_covering, 1)
            known = np.flatnonzero(sites.complete)
            if known.size:
                areas[name] = Area(sites=sites.take(known), size=size[known], share=share[known])
        return areas

    @cached_property
    def nearest_areas(self) -> dict[str, np.ndarray]:
        """The Thiessen weights ``(stations,)`` of each region and of their union, in square km."""
        members = {name: self.averaged_from(name) for name in self.regions}
        if members:
            memberships = np.concatenate(list(members.values()))
            members[WHOLE] = np.unique(memberships)
        return {name: self.nearest_area(self.land[name], index) for name, index in members.items()}

    def nearest_area(self, land: shapely.Geometry, index: np.ndarray) -> np.ndarray:
        """The square km of land ``(stations,)`` that are nearest to each of the stations ``index``; 0 for others."""
        n_points = _THIESSEN_POINTS_A_STATION * len(index) + _LEAST_THIESSEN_POINTS
        lon, lat, size = area_points(land, min(n_points, _MOST_THIESSEN_POINTS))
        # Stations at one place share its land.
        points = self.stations.points[index]
        places, place_of_station, n_at_place = np.unique(points, axis=0, return_inverse=True, return_counts=True)
        _, nearest = nearest_of(places, earth_centred(lon, lat))
        area_of_place = np.bincount(nearest[:, 0], weights=size, minlength=len(places))
        area_of_each = area_of_place / n_at_place

        area = np.zeros(len(self.stations.lon))
        area[index] = area_of_each[place_of_station.ravel()]
        return area
