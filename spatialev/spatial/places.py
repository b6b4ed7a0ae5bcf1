"""A few words on where a region lies, for the boxes that have only a number."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely

from spatialev.spatial.outlines import place_centre, place_names

# A place is named if it has this share of a region's stations, and so many are named at most.
_LEAST_SHARE = 0.15
_MOST_NAMES = 3
# Counterclockwise from the east, as angles run.
_COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")
# In degrees. Nearer than this to the middle of its places, a region is in their centre.
_CENTRAL = 2.0


def places_of(regions: Mapping[str, shapely.Geometry], lon: np.ndarray, lat: np.ndarray) -> dict[str, str]:
    """The countries or provinces in which most of each region's stations lie. Namesakes also get a direction."""
    stations = pd.DataFrame({"lon": lon, "lat": lat, "place": place_names(lon, lat)})
    names, middles = {}, {}
    for region, shape in regions.items():
        own = stations[shapely.intersects_xy(shape, lon, lat)]
        if own.empty:
            x, y = shapely.get_coordinates(shape.centroid).T
            own = pd.DataFrame({"lon": x, "lat": y, "place": place_names(x, y)})
        shares = own.loc[own["place"] != "", "place"].value_counts(normalize=True)
        if len(shares):
            is_named = shares >= min(_LEAST_SHARE, shares.max())
            names[region] = tuple(shares.index[is_named][:_MOST_NAMES])
            middles[region] = own[["lon", "lat"]].mean().to_numpy()

    n_namesakes = Counter(names.values())
    places = {}
    for region, named in names.items():
        direction = f" ({_direction(middles[region], named)})" if n_namesakes[named] > 1 else ""
        places[region] = ", ".join(named) + direction
    return places


def _direction(point: np.ndarray, places: tuple[str, ...]) -> str:
    """In which part of some places a point lies."""
    east, north = point - place_centre(places)
    east = ((east + 180) % 360 - 180) * np.cos(np.radians(point[1]))
    if np.hypot(east, north) < _CENTRAL:
        return "centre"
    turns = np.arctan2(north, east) / (2 * np.pi)
    return _COMPASS[round(turns * len(_COMPASS)) % len(_COMPASS)]
