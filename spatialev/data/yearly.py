"""Input with one value a year: covariates, and annual extremes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from spatialev.data import limits
from spatialev.data.formats import netcdf, station_lists
from spatialev.data.formats.detect import read_tables
from spatialev.data.parsing import columns
from spatialev.data.parsing.numbers import parse_numbers
from spatialev.data.parsing.text import Table
from spatialev.data.parsing.units import label_of_column
from spatialev.data.read import read, read_places
from spatialev.data.sources import Paths, find_sources
from spatialev.errors import InputError, some
from spatialev.models.calendars import parse_years
from spatialev.options import ReadOptions, options_among


def read_yearly(path: Paths, options: ReadOptions | None = None) -> tuple[Table, str]:
    """A table with a column of years, and that column's name."""
    options = options or ReadOptions()
    sources = find_sources(path)
    tables: list[Table] = []
    for source in sources:
        tables += read_tables(source, options, Counter(), [_is_yearly_header])
    if len(tables) == 1:
        (table,) = tables
        year_column = columns.find(table.cells, "year", where=table.name)
        if year_column:
            return table, year_column
    names = some(source.name for source in sources)
    raise InputError(f"{names} must be one table with a column named year")


def _is_yearly_header(header: Sequence[str], rows: object) -> bool:
    return any(columns.is_kind(cell, "year") for cell in header)


def read_covariate(path: Paths) -> pd.Series:
    """One number for each year, from a table of two columns."""
    table, year_column = read_yearly(path)
    others = [name for name in table.cells if name != year_column]
    if len(others) != 1:
        raise InputError(f"{table.name} must have the column {year_column} and one other, not [{some(others)}]")
    (value_column,) = others
    years = parse_numbers(table, table.cells[year_column], ReadOptions(), Counter())
    values = parse_numbers(table, table.cells[value_column], ReadOptions(), Counter())
    return pd.Series(values, index=years, name=value_column)


def read_daily_or_yearly(paths: Paths, **given: Any) -> xr.DataArray:
    """What :func:`spatialev.read` gives; or ``(station, year)``, from a table or a grid with one value a year."""
    try:
        return read(paths, **given)
    except InputError as error:
        if "holds yearly values" not in str(error):
            raise
    return _read_extremes(paths, given.get("stations"), options_among(ReadOptions, given))


def _read_extremes(paths: Paths, stations: Paths | pd.DataFrame | None, options: ReadOptions) -> xr.DataArray:
    """Annual extremes ``(station, year)``, with every year of the period present."""
    notes: Counter[str] = Counter()
    sources = find_sources(paths)
    source = sources[0]
    places: list[pd.DataFrame] = []
    if len(sources) == 1 and source.read(4) in netcdf.MAGIC:
        extremes = netcdf.read_yearly_grid(source, options)
    else:
        extremes, places = _table_of_extremes(paths, options, notes)
    if stations is not None:
        places += read_places(stations, options, notes)

    if options.years is None:
        years = extremes["year"].values
        first, last = years.min(), years.max()
    else:
        first, last = parse_years(options.years)
    limits.check("years", last - first, source.name, "look for a mistyped year")
    extremes = extremes.reindex(year=range(first, last + 1))
    extremes = station_lists.attach_places(extremes, places, notes)
    lines = [f"{why}: {count:,}" for why, count in notes.items() if count]
    return extremes.assign_attrs(notes=lines)


def _table_of_extremes(
    paths: Paths, options: ReadOptions, notes: Counter[str]
) -> tuple[xr.DataArray, list[pd.DataFrame]]:
    """The values ``(station, year)`` of a long or wide table, and the stations' places if it has them."""
    table, year_column = read_yearly(paths, options)
    cells = table.cells
    station_column = columns.find(cells, "station", options.station_column, table.name)
    value_columns = _value_columns(table, options, keys=(year_column, station_column))
    years = parse_numbers(table, cells[year_column], ReadOptions(), Counter())
    ids = station_lists.station_ids(pd.Index(cells[station_column])) if station_column else None

    frames = []
    for name in value_columns:
        values = parse_numbers(table, cells[name], options, notes)
        # Without a column of ids, each column of values is a station of its name.
        frames.append(pd.DataFrame({"station": ids or name, "year": years, "value": values}))
    long = pd.concat(frames)
    is_repeated = long.duplicated(["station", "year"])
    is_fractional = long["year"] % 1 != 0
    is_wrong = is_repeated | is_fractional
    if is_wrong.any():
        row = int(is_wrong.idxmax())
        raise InputError(f"{table.where(row)}: each station must have one row for each whole year")

    wide = long.astype({"year": int}).pivot(index="station", columns="year", values="value")
    wide = wide.set_axis(wide.index.astype(object))
    variable = value_columns[0] if len(value_columns) == 1 else "value"
    extremes = xr.DataArray(wide, name=variable).assign_attrs(
        units=options.units or "", label=label_of_column(variable)
    )
    places = []
    if station_column and station_lists.is_places_header(list(cells)):
        places.append(station_lists.places_of(table, options, cells[station_column]))
    return extremes, places


def _value_columns(table: Table, options: ReadOptions, keys: tuple[str, str | None]) -> list[str]:
    """The column that the user named, or else those that are neither ``keys``, remarks nor a station's details."""
    if options.variable is not None:
        named = columns.find(table.cells, "value", options.variable, table.name)
        return [str(named)]
    others = [name for name in table.cells if name not in keys]
    candidates = [name for name in others if not columns.is_kind(name, "remark", "lon", "lat", "name")]
    if len(candidates) != 1 and not options.wide:
        raise InputError(
            f"{table.name}: the values may be under any of [{some(candidates, 12)}]; choose with --variable, "
            "or give --wide if each is a station"
        )
    return candidates
