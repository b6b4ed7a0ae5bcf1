"""One entrance for every format, which is recognised from the content."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.checks import as_list, check_choice, check_whole
from spatialev.data.formats import netcdf, station_lists, workbooks
from spatialev.data.formats.detect import is_list_header, places_in, read_tables
from spatialev.data.gauges import Gauges
from spatialev.data.parsing import columns
from spatialev.data.parsing.steps import SUMMED
from spatialev.data.parsing.text import Table
from spatialev.data.parsing.units import check_units
from spatialev.data.sources import Paths, Source, find_sources
from spatialev.errors import InputError, some
from spatialev.models.calendars import YearRange, parse_years
from spatialev.options import ReadOptions, options_among
from spatialev.signatures import typed
from spatialev.waiting import waiting

_DUPLICATES = ("error", "first", "last", "max", "mean")


@typed
def read(
    paths: Paths,
    stations: Paths | pd.DataFrame | None = None,
    units: str | None = None,
    *,
    years: YearRange = None,
    variable: str | None = None,
    date_column: str | None = None,
    station_column: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    wide: bool = False,
    missing: Sequence[str | float] = (),
    duplicates: str = "error",
    presumed_zero: bool = True,
    lazy: bool = False,
    trace: Sequence[str | float] = (),
    drop_flag: Sequence[str | float] = (),
    stamps: str | None = None,
    day_ends: int = 24,
    step: str = "day",
) -> xr.DataArray:
    """Read daily values from gauge archives, tables or NetCDF grids.

    The format is recognised from the content: GHCN-Daily, NCEI, ACIS and USGS files; long or wide tables as delimited
    text, Parquet or workbooks; and CF NetCDF, in which each cell is a station. In a folder or an archive, station
    tables are used, and files without data are passed over with a note. ``docs/input.md`` describes each format.

    Args:
        paths: Files, folders or patterns; plain, gzipped, zipped or in tar files.
        stations: A table of ``station``, ``lon``, ``lat`` and perhaps ``name``, as files or a DataFrame; or a GHCN
            station list. It overrules any coordinates in ``paths``.
        units: Those of rain whose file does not say: ``"mm"``, ``"tenths"`` (of mm), ``"cm"``, ``"m"``, ``"in"`` or
            ``"kg m-2 s-1"``. ``"none"`` leaves the values as they are.
        years: Keep only this period, such as ``(1970, 1999)`` or ``"1970:1999"``. The result then has all of its days.
        variable: The column, element or NetCDF variable that holds the values.
        date_column: The name of the column of dates, if it is unusual.
        station_column: The name of the column of station ids, if it is unusual.
        date_format: ``"dmy"``, ``"mdy"``, ``"ymd"``, ``"excel"`` for day numbers, or a ``strptime`` pattern.
        decimal: The decimal mark, ``"."`` or ``","``, where the numbers do not show it.
        encoding: The code page of text that is neither Unicode nor Windows-1252.
        sheet: The name of the sheet to read, in a workbook that has several tables.
        wide: Take every column but the date as a station.
        missing: Further codes for a missing value, beside ``NA``, ``-999`` and their like.
        duplicates: What to keep of two different values for one day: ``"first"``, ``"last"``, ``"max"`` or ``"mean"``
            (for grids only the first two). ``"error"`` refuses them.
        presumed_zero: Count GHCN's "missing, presumed zero" as 0. Otherwise those days are missing.
        lazy: Leave the values in their files until some stations are used. Grids and large inputs always are. Days
            that gauge files give twice are then found only on use, and are not counted in the notes.
        trace: Codes for a trace, such as ``-1``, which then counts as 0.
        drop_flag: Codes in a column of flags whose values are dropped. Other codes that are not understood are then
            kept, so ``"none"`` keeps them all.
        stamps: Whether the time of a sub-daily value is the ``"start"`` or the ``"end"`` of its step. By default that
            is the service's custom, or the end if a day has a 24 o'clock or the record begins one step after midnight.
        day_ends: The hour, from 1 to 24 by the file's own clock, at which a day of sub-daily values ends. The day has
            the date on which it ends.
        step: ``"day"`` sums sub-daily rain to whole days. ``"native"`` keeps it, with ``time`` at the end of each step
            and ``attrs["step_minutes"]``.

    Returns:
        ``(station, time)`` with every day present and NaN where missing; rain in mm; the coordinates ``lon``,
        ``lat`` and ``name`` where known. ``attrs["units"]`` is empty if the units are unknown, and
        ``attrs["notes"]`` lists what was dropped or changed, with counts. If a column such as ``flow_cfs`` names
        units that are not converted, ``attrs["label"]`` has them.

    Raises:
        InputError: If a file is absent or damaged, or is named and holds no daily values; if it leaves open something
            that an option must settle, such as its units or the order of day and month; if a value cannot be a day's
            rain, or a day has two; if files differ in units, or grids and gauges are mixed; if ``stations`` places
            none of the stations; or if an option is not valid or the input passes a limit on size.

    Example:
        >>> import spatialev as sev
        >>> rain = sev.read("network/daily.parquet", "network/stations.csv", years=(1990, 1999))  # simulated gauges
        >>> dict(rain.sizes), rain.attrs["units"]
        ({'station': 60, 'time': 3652}, 'mm')
        >>> gauge = rain.sel(station="G000")
        >>> float(gauge["lon"]), float(gauge.max())
        (-98.882, 73.4)
    """
    check_units(units)
    if duplicates not in _DUPLICATES:
        raise InputError(f"duplicates must be one of {', '.join(_DUPLICATES)}, not {duplicates!r}")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    check_whole(day_ends, "day_ends", 1, 24)
    years = None if years is None else parse_years(years)
    check_choice(step, ("day", "native"), "step")
    if stamps is not None:
        check_choice(stamps, ("start", "end"), "stamps")
    missing, trace, drop_flag = as_list(missing, "missing"), as_list(trace, "trace"), as_list(drop_flag, "drop_flag")
    options = options_among(ReadOptions, locals())

    notes: Counter[str] = Counter()
    given_places = [] if stations is None else read_places(stations, options, notes)
    with waiting("Reading"):
        rain, gauges = _values(find_sources(paths), options, notes, lazy=lazy, is_native=step == "native")
    is_summed = any(SUMMED in words for words in notes)
    if (day_ends != 24 and not is_summed) or (stamps and not is_summed and "step_minutes" not in rain.attrs):
        raise InputError("day_ends and stamps have no effect, since no sub-daily values are summed to days")

    rain = station_lists.attach_places(rain, gauges.places + given_places, notes, gauges.services)
    if given_places and "lon" not in rain.coords:
        in_data = some(rain["station"].values, 3)
        in_table = some(given_places[0].index, 3)
        raise InputError(f"no station of the data ({in_data}) has coordinates in the station table ({in_table})")
    lines = [f"{reason}: {count:,}" for reason, count in sorted(notes.items()) if count > 0]
    lines += [f"passed over: {why}" for why in gauges.passed]
    return rain.assign_attrs(notes=lines)


def _values(
    sources: list[Source], options: ReadOptions, notes: Counter[str], *, lazy: bool, is_native: bool
) -> tuple[xr.DataArray, Gauges]:
    """The values ``(station, time)``, and what else the files that are not grids hold."""
    grids, others = _grids_and_others(sources)
    if options.sheet is not None and not any(source.read(4) in workbooks.MAGIC for source in others):
        raise InputError("sheet has no effect, since no file of daily values is a workbook")
    if is_native and not grids:
        gauges, own_notes = Gauges(options), Counter[str]()
        rain = gauges.at_native_step(others, own_notes)
        if rain is not None:
            notes.update(own_notes)
            return rain, gauges

    gauges = Gauges.scan(others, options, notes, lazy)
    if grids and gauges.entries:
        raise InputError(f"{grids[0].name} is NetCDF and {gauges.entries[0].source.name} is not; read them apart")
    if grids:
        return (netcdf.read_native_steps if is_native else netcdf.read_grids)(grids, options, notes), gauges
    if not gauges.entries:
        raise InputError(_why_no_values(gauges, others))
    return gauges.network(notes), gauges


def _grids_and_others(sources: list[Source]) -> tuple[list[Source], list[Source]]:
    """The NetCDF files, and the rest."""
    grids = []
    others = []
    for source in sources:
        if source.read(4) in netcdf.MAGIC:
            grids.append(source)
        else:
            others.append(source)
    return grids, others


def _why_no_values(gauges: Gauges, sources: list[Source]) -> str:
    """The message for an input without daily values: why its first few files were passed over, if any were."""
    if gauges.passed:
        return "; ".join(gauges.passed[:3])
    names = some(source.name for source in sources)
    return f"{names}: stations, but no daily values"


def read_places(stations: Paths | pd.DataFrame, options: ReadOptions, notes: Counter[str]) -> list[pd.DataFrame]:
    """``lon``, ``lat`` and ``name`` by station, from each station table."""
    if isinstance(stations, pd.DataFrame):
        has_named_index = stations.index.name is not None
        tables = [Table("stations", stations.reset_index(drop=not has_named_index))]
    else:
        tables = list(_place_tables(stations, options, notes))
    for table in tables:
        if not station_lists.is_places_header(list(table.cells)) and not is_list_header(list(table.cells)):
            raise InputError(f"{table.name} has no columns lon and lat; it has {some(table.cells.columns, 12)}")
    return [places_in(table, options) for table in tables]


def read_sites(path: Paths) -> pd.DataFrame:
    """``lon`` and ``lat`` by the sites' names, or else by their numbers from 1."""
    found: list[pd.DataFrame] = []
    n_sites = 0
    for table in _place_tables(path, ReadOptions(), Counter()):
        has_names = any(columns.is_kind(name, "station", "name") for name in table.cells)
        if not has_names:
            numbers = n_sites + np.arange(1, len(table.cells) + 1)
            table = replace(table, cells=table.cells.assign(station=numbers))
        places = station_lists.places_of(table, ReadOptions())
        found.append(places)
        n_sites += len(places)
    return pd.concat(found)[["lon", "lat"]]


def _place_tables(paths: Paths, options: ReadOptions, notes: Counter[str]) -> Iterator[Table]:
    """The station tables of some files, each of which must have one."""
    # The sheet that the user named is that of the daily values.
    options = replace(options, sheet=None)
    for source in find_sources(paths):
        tables = list(read_tables(source, options, notes, [is_list_header, station_lists.is_places_header]))
        if not tables:
            raise InputError(f"{source.name} is not a station table: it needs the columns station, lon and lat")
        yield from tables
