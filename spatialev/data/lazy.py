"""A network whose values stay in their files until some stations are asked for."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from spatialev.data import limits

# Rising station numbers to their values (stations, days). It must pickle, so that workers can read for themselves.
Loader = Callable[[np.ndarray], np.ndarray]

SLAB_VALUES = 30_000_000
_LOCK = threading.Lock()


@dataclass(eq=False)
class Slabs:
    """Loads ``size`` of the ``count`` stations at a time, and keeps the last two such slabs."""

    load: Loader
    count: int
    size: int
    kept: dict[int, np.ndarray] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"kept": {}}

    def __call__(self, stations: np.ndarray) -> np.ndarray:
        slab, within = np.divmod(stations, self.size)
        return np.concatenate([self._slab(number)[within[slab == number]] for number in np.unique(slab)])

    def _slab(self, number: int) -> np.ndarray:
        with _LOCK:
            if number not in self.kept:
                self.kept = dict(list(self.kept.items())[-1:])
                self.kept[number] = self.load(np.arange(number * self.size, min((number + 1) * self.size, self.count)))
            return self.kept[number]


class _Stations(BackendArray):
    def __init__(self, load: Loader, shape: tuple[int, int]) -> None:
        self.load, self.shape, self.dtype = load, shape, np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, Any]) -> np.ndarray:
        rows = np.arange(self.shape[0])[key[0]]
        if not rows.size:
            return np.empty((0, self.shape[1]))[:, key[1]]
        limits.check("station-days in memory", rows.size * self.shape[1], "the stations asked for")
        wanted, order = np.unique(rows, return_inverse=True)
        return self.load(wanted)[order][..., key[1]]

    def __deepcopy__(self, memo: object) -> _Stations:
        return self


def lazy_network(load: Loader, coordinates: dict[str, Any], attributes: dict[str, Any]) -> xr.DataArray:
    shape = len(coordinates["station"]), len(coordinates["time"])
    variable = xr.Variable(("station", "time"), indexing.LazilyIndexedArray(_Stations(load, shape)), attributes)
    return xr.Dataset({"rain": variable}, coordinates)["rain"]
