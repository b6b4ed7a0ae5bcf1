"""The way to the NetCDF library: one thread at a time, and with any letters in a path."""

from __future__ import annotations

import json
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import netCDF4
import numpy as np
import xarray as xr

from spatialev.data.write import replacing
from spatialev.errors import InputError

# The HDF5 library is not thread-safe.
_LIBRARY_LOCK = threading.RLock()
# The library wants a name even for a file in memory.
_IN_MEMORY = "memory"
# A file that is made in memory sorts its variables by name. This attribute keeps their order.
_ORDER = "variable_order"


def _is_safe(path: Path) -> bool:
    """Whether the library can be given this path. On Windows it garbles letters beyond ASCII.

    Other paths are opened by Python. That is done on every system, so that all run the same code.
    """
    return str(path.resolve()).isascii()


def _open(content: Path | bytes) -> netCDF4.Dataset:
    if isinstance(content, bytes):
        return netCDF4.Dataset(_IN_MEMORY, memory=content)
    if _is_safe(content):
        return netCDF4.Dataset(content.resolve())
    if not content.stat().st_size:
        raise OSError(f"{content} is empty")
    # A mapped file is read only where it is used, so it may be larger than the memory.
    return netCDF4.Dataset(_IN_MEMORY, memory=np.memmap(content, mode="r").data)


@contextmanager
def opened(
    name: str, content: Path | bytes, coordinates: Literal["coordinates", "all"] = "coordinates"
) -> Iterator[xr.Dataset]:
    """The dataset at a path or in some bytes, with its numbers as they are stored.

    Args:
        name: The file, as messages name it.
        content: Its path or its bytes.
        coordinates: With ``"all"``, bounds, cell areas and grid mappings count as coordinates too.
    """
    with _LIBRARY_LOCK:
        try:
            with _open(content) as file:
                store = xr.backends.NetCDF4DataStore(file)
                yield xr.open_dataset(
                    store, mask_and_scale=False, decode_times=False, decode_timedelta=False, decode_coords=coordinates
                )
        except (OSError, RuntimeError) as error:
            raise InputError(f"{name} is not readable NetCDF; it may be damaged or cut short ({error})") from None


def load_dataset(path: Path) -> xr.Dataset:
    """A NetCDF file's decoded content in memory, with the file closed again."""
    with _LIBRARY_LOCK, _open(path) as file:
        dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file)).load()
    # The dataset must not hold on to the closed file, or it could be neither copied nor pickled.
    dataset.set_close(None)
    if _ORDER in dataset.attrs:
        order = json.loads(dataset.attrs.pop(_ORDER))
        names = [name for name in order if name in dataset]
        others = [name for name in dataset.variables if name not in order]
        return dataset[names + others]
    return dataset


def save_dataset(dataset: xr.Dataset, path: Path, encoding: Mapping[Any, Mapping[str, Any]] | None = None) -> None:
    """Write a NetCDF file, which appears only when it is whole. ``encoding`` is that of ``to_netcdf``."""
    with _LIBRARY_LOCK, replacing(path) as temporary:
        if _is_safe(temporary):
            dataset.to_netcdf(temporary, engine="netcdf4", encoding=encoding)
            return
        order = json.dumps(list(dataset.variables))
        dataset = dataset.assign_attrs({_ORDER: order})
        file = netCDF4.Dataset(_IN_MEMORY, "w", memory=0)
        try:
            dataset.dump_to_store(xr.backends.NetCDF4DataStore(file), encoding=encoding)
        finally:
            content = file.close()
        temporary.write_bytes(content)
