"""Simulated national networks, in memory or as files."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.data import limits
from spatialev.data.simulate import Climate
from spatialev.data.write import write_daily, write_table
from spatialev.errors import InputError, some
from spatialev.models.calendars import YearRange, parse_years
from spatialev.signatures import typed
from spatialev.spatial.outlines import us_land
from spatialev.spatial.regions import scatter_over

_DAILY = "daily.parquet"
_STATIONS = "stations.csv"
_TRUTH = "truth.csv"
FILES = (_DAILY, _STATIONS, _TRUTH)
_NAME = "Simulated gauge"
# The period of Smith (2007).
_DEFAULT_YEARS = (1970, 1999)
# Round years within the reach of pandas' dates in nanoseconds, which is 1677 to 2262.
_EARLIEST, _LATEST = 1700, 2250
# Enough of a station table to hold its header and the name in its first row.
_HEAD_BYTES = 200


def _network(size: int, seed: int, years: YearRange, trend: float) -> tuple[Climate, pd.DataFrame]:
    """The climate and the station table of a simulation."""
    if size < 1 or seed < 0:
        raise InputError(f"size must be at least 1 and seed at least 0, not {size} and {seed}")
    limits.check("stations", size, "size", "simulate fewer")
    first, last = parse_years(_DEFAULT_YEARS if years is None else years)
    if not _EARLIEST <= first <= last <= _LATEST:
        raise InputError(f"simulated years must rise and lie within {_EARLIEST}:{_LATEST}, not {first}:{last}")

    lon, lat = scatter_over(us_land(), size, seed)
    numbers = np.arange(1, size + 1)
    ids = pd.Index([f"SIM{number:06d}" for number in numbers], name="station")
    names = [f"{_NAME} {number}" for number in numbers]
    stations = pd.DataFrame({"name": names, "lon": lon, "lat": lat}, index=ids)
    return Climate(seed, (first, last), trend), stations


def _truth(climate: Climate, stations: pd.DataFrame) -> pd.DataFrame:
    """Each station's position, with its true levels and log ratio."""
    truth = climate.truth(stations["lon"].to_numpy(), stations["lat"].to_numpy())
    return stations[["lon", "lat"]].join(truth.set_axis(stations.index))


@typed
def simulate(
    size: int = 500, seed: int = 0, *, years: YearRange = None, trend: float = 0.08
) -> tuple[xr.DataArray, pd.DataFrame]:
    """Simulated daily rain at gauges over the contiguous US, with seasons, gaps and shared storms.

    Each day's rain follows a GEV law that is cut off at 0, so the true return levels are known. Days are independent,
    and gauges share storms through a Gaussian copula. Values are rounded to 0.1 mm.

    Args:
        size: The number of gauges, which are scattered at random.
        seed: A whole number from 0, which sets the gauges' positions, the local climate and the weather.
        years: The first and last year, within 1700 to 2250. The default is ``(1970, 1999)``.
        trend: The mean change in log rainfall over those years: 0.08 is about 8%. From place to place it varies with
            a standard deviation of half of that.

    Returns:
        The rain and the truth. The rain is ``(station, time)`` in mm, with NaN in its gaps and the coordinates ``lon``
        and ``lat``, as :func:`spatialev.read` gives it. The truth is indexed by station, with ``lon``, ``lat``, the
        25-year ``level`` of the whole period, ``level_start`` and ``level_end`` of its first and last year, and their
        ``log_ratio``.

    Raises:
        InputError: If ``size`` is not from 1 to 500,000, ``seed`` is negative, or the years fall or are out of range.

    Example:
        >>> import spatialev as sev
        >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))
        >>> rain.shape
        (1, 7305)
        >>> truth.loc["SIM000001", ["level", "log_ratio"]].round(2).to_dict()
        {'level': 169.76, 'log_ratio': 0.07}
    """
    climate, stations = _network(size, seed, years, trend)
    rain = xr.concat(list(climate.gauges(stations)), "station")
    return rain, _truth(climate, stations)


def write_simulation(out: Path, size: int, seed: int, years: YearRange = None, trend: float = 0.08) -> None:
    """Write what :func:`simulate` gives, a few hundred gauges at a time. It replaces only an earlier simulation."""
    climate, stations = _network(size, seed, years, trend)
    taken = [name for name in FILES if (out / name).exists()]
    if taken and not _holds_simulation(out):
        raise InputError(f"{out} already has {some(taken)}, which no simulation wrote; choose another --out")
    for name in FILES:
        (out / name).unlink(missing_ok=True)
    write_table(stations, out / _STATIONS)
    write_table(_truth(climate, stations), out / _TRUTH)
    write_daily(climate.gauges(stations), out / _DAILY, "prcp_mm")


def _holds_simulation(folder: Path) -> bool:
    """Whether the folder's station table is one of simulated gauges."""
    table = folder / _STATIONS
    if not table.is_file():
        return False
    head = table.read_bytes()[:_HEAD_BYTES]
    return _NAME.encode() in head
