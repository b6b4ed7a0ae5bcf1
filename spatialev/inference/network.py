"""The seasonal point-process model at every station of a network."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from spatialev.errors import FitError, InputError, some
from spatialev.inference.influence import yearly_influence
from spatialev.inference.network_fit import NetworkFit, blank_fits
from spatialev.inference.records import Procedure, Threshold, as_dates
from spatialev.inference.station_solver import NOT_CONVERGED, solver_for
from spatialev.models.seasonal import SeasonalModel
from spatialev.parallel import in_threads

# Memory is set by this many stations for each thread, however large the network.
CHUNK = 256


def fit_network(
    rain: xr.DataArray,
    model: str | SeasonalModel | None = None,
    threshold: Threshold = "95%",
    decluster: int = 1,
    *,
    progress: Callable[[int], None] | None = None,
    **options: Any,
) -> NetworkFit:
    """Fit every station, with the options of :func:`spatialev.fit_station`.

    A station that cannot be fitted gets a status and a reason, not an exception.

    Args:
        rain: Daily values with the dimensions ``station`` and ``time``, as :func:`spatialev.read` gives them.
        progress: Called with the number of stations that have just been finished.
    """
    procedure = network_procedure(rain, model, threshold, decluster, **options)
    parts = []
    for part in in_threads(lambda chunk: fit_chunk(procedure, rain.isel(station=chunk)), chunks(rain)):
        parts.append(part)
        if progress:
            progress(part.sizes["station"])
    return NetworkFit(procedure.timeline, xr.concat(parts, "station"))


def network_procedure(rain: xr.DataArray, *arguments: Any, **options: Any) -> Procedure:
    """Check a network's layout and the options of its fit."""
    if not isinstance(rain, xr.DataArray) or set(rain.dims) != {"station", "time"} or "time" not in rain.indexes:
        raise InputError("rain must be an xarray.DataArray with the dimensions station and time; see spatialev.read")
    if not rain.size:
        raise InputError("rain is empty: it has no stations or no days")
    if rain.attrs.get("annual"):
        raise InputError("these are annual peaks, and the seasonal model needs daily values; see fit_gev")
    if (names := rain["station"].to_index()).has_duplicates:
        raise InputError(f"rain has these stations more than once: {some(names[names.duplicated()].unique())}")
    return Procedure.of(as_dates(rain.indexes["time"], "rain"), *arguments, **options)


def chunks(rain: xr.DataArray) -> list[slice]:
    return [slice(first, first + CHUNK) for first in range(0, rain.sizes["station"], CHUNK)]


def fit_chunk(procedure: Procedure, rain: xr.DataArray) -> xr.Dataset:
    """The rows of a :class:`NetworkFit` for a few stations."""
    table = blank_fits(rain, procedure.timeline)
    status, reason = table["status"].values, table["reason"].values
    records = {}
    for row, daily in enumerate(procedure.daily(rain.transpose("station", "time").values)):
        try:
            records[row] = procedure.record(daily)
        except FitError as error:
            status[row], reason[row] = error.status, str(error)
    if not records:
        return table

    fits = solver_for(procedure.timeline, batched=True).fit(list(records.values()))
    rows, good = np.array(list(records)), fits.status != "not_converged"
    status[rows], reason[rows[~good]] = fits.status, NOT_CONVERGED
    table["threshold"].values[rows] = [record.mean_threshold for record in records.values()]
    table["n_exceedances"].values[rows] = [len(record.peaks) for record in records.values()]
    influence = yearly_influence(fits)
    for name, values in {"nllh": fits.nllh, "params": fits.params, "cov": fits.cov, "influence": influence}.items():
        table[name].values[rows[good]] = values[good]
    return table
