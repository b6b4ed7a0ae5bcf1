"""Tables of annual maxima by duration, which is all that many weather services publish."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.data import limits
from spatialev.data.formats import netcdf, parquet, station_lists, workbooks
from spatialev.data.formats.detect import is_list_header, places_in, read_tables
from spatialev.data.parsing import columns, units
from spatialev.data.parsing.numbers import parse_numbers
from spatialev.data.parsing.text import Table, distinct, to_utf8
from spatialev.data.parsing.words import folded
from spatialev.data.sources import Source
from spatialev.errors import InputError, some
from spatialev.models.calendars import YEAR_LABELS
from spatialev.models.durations import HOURS_A_DAY, HOURS_IN, duration_name, hours_of, minutes_of
from spatialev.options import ReadOptions

_DURATION = re.compile(
    r"(?:durations?|dur|dauer|dauerstufe|duree|duracion|duracao|durata)(?:\W|_|$)[\W_]*(?:in\s)?(\w*)"
)
_DEPTH = re.compile(r"depth|max|intensit|ams\b|value|amount")
# A number and its unit, perhaps with minutes after it; but no part of such as "1 1/2 h" or "1h30".
_SPELT = re.compile(r"(?<![\d/.,])(?<!\d )\d+(?:[.,/]\d+)?[\s_-]*[a-z]++(?:[\s_]?\d+[\s_]?min)?(?!\d)")
_FLAGS = re.compile(r"flag|qual|qc")
# A file's kind shows within so many bytes, and a folder's within so many files.
_OPENING_BYTES = 8192
_FIRST_FILES = 4
# Fewer odd years than this are left to the screening.
_LEAST_WRONG_YEARS = 3


def holds_maxima(sources: Sequence[Source], options: ReadOptions, *, has_one_duration: bool) -> bool:
    """Whether these files hold annual maxima, by the first lines of the first few.

    Args:
        has_one_duration: Whether the user names one, which a table of years then need not.
    """

    def is_header(header: Sequence[str], _rows: object = ()) -> bool:
        return _is_yearly(header) and (has_one_duration or _names_durations(header))

    for source in sources[:_FIRST_FILES]:
        opening = source.read(_OPENING_BYTES)
        try:
            if opening[:4] in netcdf.MAGIC:
                return False
            if opening[:4] == parquet.MAGIC:
                with parquet.opened(source) as file:
                    headers = [file.schema_arrow.names]
            else:
                text = None if opening[:4] in workbooks.MAGIC else _whole_lines(opening, source, options)
                headers = [list(table.cells) for table in read_tables(source, options, Counter(), [is_header], text)]
        except InputError:
            # The reader of daily values says what is wrong with it.
            continue
        if any(map(is_header, headers)):
            return True
    return False


def _whole_lines(opening: bytes, source: Source, options: ReadOptions) -> bytes:
    is_utf16 = b"\0" in opening
    if len(opening) == _OPENING_BYTES and not is_utf16:
        opening = b"".join(opening.splitlines(keepends=True)[:-1])
    text = to_utf8(opening, source.name, options.encoding, Counter())
    return text.rpartition(b"\n")[0] if is_utf16 else text


def _is_yearly(header: Sequence[str], _rows: object = ()) -> bool:
    """Whether a header has years, and neither days nor months. A table by duration may date its maxima."""
    has_year = any(columns.is_kind(cell, "year") for cell in header)
    has_days = any(columns.is_kind(cell, "date", "month", "day", "doy") for cell in header)
    is_by_duration = any(_DURATION.match(folded(str(cell))) for cell in header)
    has_column_for_each_month = len(header) > 12 and not _names_durations(header)
    return has_year and (is_by_duration or not (has_days or has_column_for_each_month))


def _names_durations(header: Sequence[str]) -> bool:
    return any(_DURATION.match(folded(str(cell))) or _hours_in_name(cell) > 0 for cell in header)


def _hours_in_name(column: object) -> float:
    """The duration that a column of a wide table is named for, such as "5 min" or "max_24h_mm"; NaN if none."""
    for word in _SPELT.findall(str(column).lower()):
        hours = hours_of(word, needs_unit=True)
        if hours > 0:
            return hours
    return np.nan


def read_maxima(
    sources: Sequence[Source], options: ReadOptions, notes: Counter[str], only_duration: float | None
) -> tuple[xr.DataArray, list[pd.DataFrame]]:
    """The depths ``(station, duration, year)`` in mm, and the station tables among the files."""
    rows, places = [], []
    for source in sources:
        tables = list(read_tables(source, options, notes, [_is_yearly, is_list_header]))
        if not tables and source.named:
            raise InputError(f"{source.name} is no table of annual maxima, as the other files are; read them apart")
        notes["files without annual maxima, passed over"] += not tables
        unnamed = [each.name for each in tables if _is_yearly(list(each.cells)) and not _station_column(each, options)]
        if len(unnamed) > 1:
            raise InputError(f"{some(unnamed)} name no station; choose one with --sheet, or add a column station")
        for table in tables:
            if not _is_yearly(list(table.cells)):
                places.append(places_in(table, options))
                continue
            station = _station_column(table, options)
            if station and station_lists.is_places_header(list(table.cells)):
                places.append(station_lists.places_of(table, options, table.cells[station]))
            rows.append(rows_of(table, source.stem, options, notes, only_duration))
    return as_array(pd.concat(rows, ignore_index=True), options, notes), places


def _station_column(table: Table, options: ReadOptions) -> str | None:
    return columns.find(table.cells, "station", options.station_column, table.name)


def rows_of(
    table: Table, stem: str, options: ReadOptions, notes: Counter[str], only_duration: float | None
) -> pd.DataFrame:
    """The ``station``, ``year``, ``duration`` and ``depth`` of each value of a long or wide table."""
    cells = table.cells
    station_column = _station_column(table, options)
    year_column = str(columns.find(cells, "year", where=table.name))
    codes, spellings = (
        distinct(cells[station_column]) if station_column else (np.zeros(len(cells), int), pd.Index([stem]))
    )
    station = np.array(station_lists.station_ids(spellings), object)[codes]
    year = parse_numbers(table, cells[year_column], ReadOptions(), Counter())

    by_duration = [name for name in cells if _DURATION.match(folded(str(name)))]
    hours: dict[str, np.ndarray | float] = {name: _hours_in_name(name) for name in cells if _hours_in_name(name) > 0}
    if by_duration:
        name = _depth_column(table, options, [station_column, year_column, *by_duration])
        hours = {name: _durations_in(table, by_duration[0], options)}
    elif not hours:
        if only_duration is None:
            raise InputError(f"{table.name} does not say the duration of its maxima; add a column duration_hours")
        hours = {_depth_column(table, options, [station_column, year_column]): only_duration}
    else:
        for name in _other_columns(table, [station_column, year_column, *hours]):
            notes[f"values under {name!r}, which names no duration, passed over"] += _n_filled(cells[name])
    for name in cells:
        if _FLAGS.search(str(name).lower()):
            notes[f"maxima with a flag under {name!r}, kept since flags are not read"] += _n_filled(cells[name])

    frames = []
    for name, duration in hours.items():
        depth = _depths(table, name, duration, options, notes)
        has_value = ~np.isnan(depth)
        is_placed = np.isin(year, YEAR_LABELS) & (duration > 0) & (station != "")
        if (has_value & ~is_placed).any():
            row = int((has_value & ~is_placed).argmax())
            raise InputError(f"{table.where(row)}: a maximum lacks its station, its duration or a whole year")
        frame = pd.DataFrame({"station": station, "year": year, "duration": duration, "depth": depth})
        frames.append(frame[has_value])
    return pd.concat(frames)


def _durations_in(table: Table, column: str, options: ReadOptions) -> np.ndarray:
    """The hours of each row, by the units of its column or of its own cell."""
    cells = table.cells[column]
    spelt = {spelling: hours_of(str(spelling), needs_unit=True) for spelling in cells.unique()}
    if any(hours > 0 for hours in spelt.values()):
        return cells.astype(object).map(spelt).to_numpy(float)
    match = _DURATION.match(folded(str(column)))
    if match is None or match[1] not in HOURS_IN:
        raise InputError(f"{table.name}: {column!r} does not say its units; name it duration_hours or duration_minutes")
    return parse_numbers(table, cells, ReadOptions(decimal=options.decimal), Counter()) * HOURS_IN[match[1]]


def _n_filled(cells: pd.Series) -> int:
    return int((cells.notna() & (cells.astype(str).str.strip() != "")).sum())


def _other_columns(table: Table, taken: list[str | None]) -> list[str]:
    kinds = ("remark", "lon", "lat", "name", "elevation", "date", "month", "day", "units")
    return [str(name) for name in table.cells if name not in taken and not columns.is_kind(name, *kinds)]


def _depth_column(table: Table, options: ReadOptions, taken: list[str | None]) -> str:
    if options.variable is not None:
        return str(columns.find(table.cells, "value", options.variable, table.name))
    others = _other_columns(table, taken)
    named = [name for name in others if _DEPTH.search(name.lower()) or units.is_rain_column(name)]
    candidates = named or others
    if not candidates:
        raise InputError(f"{table.name} has no column of maxima, such as depth_mm")
    if len(candidates) > 1:
        raise InputError(f"{table.name}: the maxima may be under any of [{some(candidates)}]; choose with --variable")
    return candidates[0]


def _depths(
    table: Table, name: str, hours: np.ndarray | float, options: ReadOptions, notes: Counter[str]
) -> np.ndarray:
    """A column in mm over its duration, be it of depths or of intensities."""
    values = parse_numbers(table, table.cells[name], options, notes, rain=True)
    words = re.sub(r"(mm|in)[_ ](?:per[_ ])?(h|hr|hour)\b", r"\1/\2", str(name).lower())
    where = f"{table.name}: the column {name!r}"
    unit = units.settle_units(units.units_of_column(f"rain {words}"), options.units, rain=True, where=where)
    if unit is None:
        raise InputError(f"{where} must hold rain, since only that is analysed by duration")
    if re.search(r"intensit|(/|per.)h(r|our)?\b", words) and not units.is_rate(unit):
        raise InputError(f"{where} holds intensities, so its units must be such as mm/h, and not {unit}")
    notes["negative maxima, taken for codes of a missing value"] += int((values < 0).sum())
    depths = units.to_millimetres(np.where(values < 0, np.nan, values), unit)
    return depths * minutes_of(hours) / 60 / HOURS_A_DAY if units.is_rate(unit) else depths


def as_array(rows: pd.DataFrame, options: ReadOptions, notes: Counter[str]) -> xr.DataArray:
    """Such rows as ``(station, duration, year)``, with every year of the period present."""
    if options.years:
        rows = rows[rows["year"].between(*options.years)]
    if rows.empty:
        raise InputError("the table has no annual maxima" + (" in those years" if options.years else ""))
    # Two spellings of one duration take the first.
    hours = rows["duration"].groupby(minutes_of(rows["duration"].to_numpy())).transform("first")
    rows = rows.assign(duration=hours, year=rows["year"].astype(int))
    keys = ["station", "duration", "year"]
    unlike = rows.drop_duplicates()
    notes["maxima given more than once with one value, kept once"] += len(rows) - len(unlike)
    is_repeated = unlike.duplicated(keys)
    if is_repeated.any() and options.duplicates == "error":
        station, duration, year = unlike.loc[is_repeated, keys].iloc[0]
        raise InputError(f"{station} has two maxima of {duration_name(duration)} in {year}; see --duplicates")
    notes[f"maxima given with different values, of which the {options.duplicates} was kept"] += int(is_repeated.sum())

    first, last = rows["year"].min(), rows["year"].max()
    limits.check("years", last - first, "the table of maxima", "look for a mistyped year")
    rule = "first" if options.duplicates == "error" else options.duplicates
    depth = unlike.groupby(keys)["depth"].agg(rule).to_xarray()
    depth = depth.assign_coords(station=depth["station"].values.astype(object))
    _check_are_depths(depth)
    return depth.reindex(year=range(first, last + 1))


def _check_are_depths(depth: xr.DataArray) -> None:
    """Refuse intensities that were taken for depths, and the reverse, at any station."""
    wide = depth.to_series().unstack("duration")
    hours = wide.notna().mul(wide.columns).where(wide.notna())
    span = hours.max(axis=1) / hours.min(axis=1)
    ratio = (wide.ffill(axis=1).iloc[:, -1] / wide.bfill(axis=1).iloc[:, 0])[span > 1]
    for is_wrong, fault in (
        (ratio < 1, "fall with the duration, as intensities do; if they are such, their units are mm/h or in/h"),
        (ratio > span[span > 1], "grow faster than the duration; if they are no intensities, their units are mm or in"),
    ):
        by_station = is_wrong.groupby("station").agg(["mean", "sum"])
        wrong = by_station.index[(by_station["mean"] > 0.5) & (by_station["sum"] >= _LEAST_WRONG_YEARS)]
        if len(wrong):
            raise InputError(f"the depths of {some(wrong)} {fault}")
