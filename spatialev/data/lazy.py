"""A network whose values stay in their files until some stations are asked for."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from spatialev.data import limits

# Rising station numbers to their values (stations, days). It must pickle, so that workers can read for themselves.
Loader = Callable[[np.ndarray], np.ndarray]
# What xarray asks for along one axis.
_AxisKey = int | slice | np.ndarray

# The values in a slab, 240 MB of them. Larger slabs mean fewer passes over the files, and more memory.
SLAB_VALUES = 30_000_000
# Threads that want the same slab wait for one reading of it. The lock is no field, because locks do not pickle.
_LOCK = threading.Lock()


@dataclass(eq=False)
class Slabs:
    """A ``Loader`` that reads ``size`` of the ``count`` stations at a time, and keeps the last two such slabs.

    Two are kept because a batch of stations may straddle them, and threads work on neighbouring batches.
    """

    load: Loader
    count: int
    size: int
    kept: dict[int, np.ndarray] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        """The fields without the slabs, which a worker reads for itself."""
        return self.__dict__ | {"kept": {}}

    def only(self, stations: np.ndarray) -> Loader:
        """A loader of these stations. If they are few, the rest of their slabs is not read."""
        load = _only(self.load, stations)
        return load if len(stations) <= self.size else Slabs(load, self.count, self.size)

    def __call__(self, stations: np.ndarray) -> np.ndarray:
        slab_numbers, rows_in_slab = np.divmod(stations, self.size)
        parts = []
        for number in np.unique(slab_numbers):
            rows = rows_in_slab[slab_numbers == number]
            parts.append(self._slab(number)[rows])
        return np.concatenate(parts)

    def _slab(self, number: int) -> np.ndarray:
        """The values ``(stations, days)`` of one slab."""
        with _LOCK:
            if number not in self.kept:
                # The older slab is let go before the new one takes its memory.
                newest = list(self.kept.items())[-1:]
                self.kept = dict(newest)
                start = number * self.size
                stop = min(start + self.size, self.count)
                self.kept[number] = self.load(np.arange(start, stop))
            return self.kept[number]


def _only(load: Loader, stations: np.ndarray) -> Loader:
    """The loader without what it holds for other stations, if it has a method ``only`` to leave that behind."""
    return load.only(stations) if hasattr(load, "only") else load


class _Stations(BackendArray):
    """A ``Loader`` as an array ``(stations, days)`` that xarray can index lazily."""

    def __init__(self, load: Loader, shape: tuple[int, int]) -> None:
        self.load = load
        self.shape = shape
        self.dtype = np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[_AxisKey, _AxisKey]) -> np.ndarray:
        station_key, day_key = key
        n_stations, n_days = self.shape
        rows = np.arange(n_stations)[station_key]
        if not rows.size:
            return np.empty((0, n_days))[:, day_key]
        limits.check("station-days in memory", rows.size * n_days, "the stations asked for")
        rising, order = np.unique(rows, return_inverse=True)
        values = self.load(rising)[order]
        return values[..., day_key]


class _Selection(indexing.LazilyIndexedArray):
    """Some of the stations. A worker that is sent them gets their own files, and not a whole archive."""

    def __reduce__(self) -> tuple[type[_Selection], tuple[_Stations, indexing.ExplicitIndexer]]:
        whole = self.array
        rows = np.unique(np.arange(whole.shape[0])[self.key.tuple[0]])
        return type(self), (_Stations(_only(whole.load, rows), whole.shape), self.key)

    def __deepcopy__(self, memo: object) -> _Selection:
        """The selection itself: it is never written to, and a copy would duplicate all that its loader holds."""
        return self


def lazy_network(load: Loader, coordinates: Mapping[str, Sized], attributes: Mapping[str, object]) -> xr.DataArray:
    """An array ``(station, time)`` that calls ``load`` only for the stations whose values are used."""
    shape = len(coordinates["station"]), len(coordinates["time"])
    values = _Selection(_Stations(load, shape))
    variable = xr.Variable(("station", "time"), values, attributes)
    return xr.Dataset({"rain": variable}, coordinates)["rain"]
