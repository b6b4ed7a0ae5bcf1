"""What the user's rasters are to a pooled map: its terrain, a mean precipitation, or any other covariate."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from spatialev.data.rasters import Raster
from spatialev.study.covariates.elevation import OwnElevation, elevation_among

# The short names must be words of their own, so that a terrain is no rain, and MAP must come first, unlike a soil map.
_PRECIPITATION_NAMES = r"precip|rainfall|(?<![a-z])(prec|prcp|ppt|pr|rain|aap|saar|bio_?12)(?![a-z])|\(map(?![a-z])"
_NO_AMOUNT_NAMES = r"seasonality|anomal|days|ratio|fraction"


class GivenRasters(NamedTuple):
    """The user's rasters by their parts.

    Attributes:
        elevation: None if the world's serves, or the map has no terrain.
        others: With a mean precipitation as its log.
    """

    elevation: OwnElevation | None
    others: list[Raster]
    notes: list[str]

    @classmethod
    def of(cls, rasters: Sequence[Raster], *, with_terrain: bool) -> GivenRasters:
        """Sort the rasters by their names."""
        own = elevation_among(rasters) if with_terrain else None
        elevation = None if own is None else OwnElevation.of(own)
        notes = [] if elevation is None else list(elevation.notes)
        others = []
        for raster in rasters:
            if _is_precipitation(raster):
                others.append(raster.logged())
                notes.append(f"the covariate {raster.name} is taken as a mean precipitation, and its log is used")
            elif raster is not own:
                others.append(raster)
        return cls(elevation, others, notes)

    @property
    def needed(self) -> list[Raster]:
        """Those that a station or a cell cannot do without."""
        if self.elevation is None or self.elevation.is_same_ground:
            return self.others
        return [*self.others, self.elevation.raster]


def is_log_precipitation(name: str) -> bool:
    """Whether the name of one of the grids says that it is the log of a mean precipitation."""
    name = name.lower()
    is_amount = re.search(_PRECIPITATION_NAMES, name) and not re.search(_NO_AMOUNT_NAMES, name)
    return name.startswith("log(") and bool(is_amount)


def _is_precipitation(raster: Raster) -> bool:
    """Whether a raster has such a name and is not a log yet. One with negative values is an anomaly."""
    if raster.name.startswith("log(") or not is_log_precipitation(f"log({raster.name})"):
        return False
    return elevation_among([raster]) is None and not (raster.values < 0).any()
