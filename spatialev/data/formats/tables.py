"""Daily values from a long or wide table. The exports of NCEI and ACIS are such tables, with habits of their own."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialev.data.formats.station_lists import places_of, station_ids
from spatialev.data.formats.value_columns import ValueColumns, find_value_columns, read_values, without_units
from spatialev.data.parsing import columns, units
from spatialev.data.parsing.dates import MOST_TIMES_OF_DAY, NO_DAY, hourly_data, month_number, parse_dates
from spatialev.data.parsing.numbers import parse_numbers
from spatialev.data.parsing.observations import NotData, Observations, days_of
from spatialev.data.parsing.text import Table, distinct
from spatialev.errors import InputError, some
from spatialev.options import ReadOptions

_BLANK_DATE = "rows with neither a date nor a value, passed over"
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_NUMERIC_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")
# Both ends are invalid as a year, month or day, so clipping makes no date valid. It keeps the integers from overflow.
_DATE_PART_RANGE = (-1, 1e5)

# About so many rows show whether a table is monthly, without a sort of all its dates.
_SAMPLE_ROWS = 50_000
_MONTH_LENGTHS = (28, 29, 30, 31)
_YEAR_LENGTHS = (365, 366)
# Of the gaps between dates, more than this share must be a month or a year. The rest allows for missing months.
_REGULAR_SHARE = 0.8
# A typical gap under this many days is a month: it is past the longest month, and short of two.
_MONTHLY_GAP_BELOW = 40


def is_daily_header(header: Sequence[str], row: Sequence[str], options: ReadOptions) -> bool:
    """Whether a line is a header that names a date. ``row`` is the line under it, or empty."""
    if options.date_column is not None:
        wanted = columns.key(options.date_column)
        return any(columns.key(cell) == wanted for cell in header)

    # pandas writes its index under an empty name. It holds the dates, or else it is to be looked past.
    has_unnamed_index = any(header[1:]) and not header[0]
    if has_unnamed_index and row:
        if _ISO_DATE.match(row[0]):
            return True
        return is_daily_header(header[1:], row[1:], options)

    # "Date: 2020-01-01" in a title names no column.
    names_date = any(columns.is_kind(cell, "date", "year") and not cell.endswith(":") for cell in header)
    n_names = sum(bool(cell) for cell in header)
    if not names_date or n_names < 2:
        return False
    return not any(_NUMERIC_DATE.fullmatch(cell) for cell in header)


def observations_of(table: Table, stem: str, options: ReadOptions) -> Observations:
    """The daily values of a long or wide table. Without a station column, a lone series takes the name ``stem``.

    Raises:
        NotData: If the table has no rows, no daily dates, or only other weather than rain.
        InputError: If a cell cannot be read, or the table can be read in more than one way.
    """
    notes: Counter[str] = Counter()
    _check_shape(table)
    table = _one_element(table, options, notes)
    day, date_columns = _days(table, options, notes)
    station_column = _station_column(table, options)
    taken = {*date_columns, station_column}
    chosen = find_value_columns(table, taken, options, is_long=station_column is not None)

    station, ids = _stations(table, chosen, station_column, stem)
    if chosen.is_wide:
        day = np.tile(day, len(ids))
    value, unit = read_values(table, chosen, options, notes)

    is_blank = _blank_rows(table, ids, station, day, value)
    if is_blank.any():
        notes[_BLANK_DATE] += int(is_blank.sum())
        day = day[~is_blank]
        value = value[~is_blank]
        station, ids = _without_empty_ids(station[~is_blank], ids)
    _refuse_monthly(table, day)

    places = None if chosen.is_wide else _own_places(table, station_column, stem, options)
    return Observations(
        table.name, ids=ids, station=station, day=day, value=value, units=unit, notes=notes, places=places
    )


def _check_shape(table: Table) -> None:
    if table.cells.empty:
        raise NotData(f"{table.name} has a header but no rows")
    header = table.cells.columns
    repeated = [name for name in header[header.duplicated()] if name]
    if repeated:
        raise InputError(f"{table.name} has more than one column named {some(repeated)}")


def _one_element(table: Table, options: ReadOptions, notes: Counter[str]) -> Table:
    """The table cut down to one variable, if a column names each row's. Its values then go by that variable's name."""
    element_column = columns.find(table.cells, "element", where=table.name)
    value_column = columns.find(table.cells, "value", where=table.name)
    if element_column is None or value_column is None:
        return table

    _, spellings = distinct(table.cells[element_column])
    variables = [str(spelling) for spelling in spellings]
    if options.variable:
        matches = [name for name in variables if name.lower() == options.variable.lower()]
    else:
        matches = [name for name in variables if units.is_rain_column(name)]
    if len(matches) != 1:
        raise InputError(
            f"{table.name} lists the variables {some(variables, 12)} under {element_column!r}; choose with --variable"
        )

    variable = matches[0]
    cells = table.cells[table.cells[element_column] == variable]
    cells = cells.drop(columns=element_column).rename(columns={value_column: variable})
    notes["rows of other variables, passed over"] += len(table.cells) - len(cells)
    return replace(table, cells=cells)


def _days(table: Table, options: ReadOptions, notes: Counter[str]) -> tuple[np.ndarray, list[str | None]]:
    """Each row's day since 1970-01-01 or ``NO_DAY``, and the columns that are thereby used up."""
    cells = table.cells
    year = columns.find(cells, "year", where=table.name)
    month = columns.find(cells, "month", where=table.name)
    day = columns.find(cells, "day", where=table.name)
    day_of_year = columns.find(cells, "doy", where=table.name)
    hour = columns.find(cells, "hour", where=table.name)
    if hour and cells[hour].nunique() > MOST_TIMES_OF_DAY:
        raise hourly_data(table.name)

    date = columns.find(cells, "date", options.date_column, table.name)
    if not date:
        has_unnamed_index = cells.columns[0] == ""
        date = "" if has_unnamed_index else None
    has_month_and_day = bool(month and day)
    has_parts = bool(year) and (has_month_and_day or bool(day_of_year))
    # Beside a year and a month, "day" is the day of the month and an unnamed index only numbers the rows.
    prefers_parts = has_parts and options.date_column is None and date in (day, "")
    if date is not None and not prefers_parts:
        return parse_dates(table, cells[date], options.date_format, notes), [date, hour]

    if not has_parts:
        step = "monthly" if month else "yearly"
        problem = f"holds {step} values, and daily ones are needed" if year else "has no dates"
        raise NotData(f"{table.name} {problem}. If a column holds daily dates, name it with --date-column")
    years = _whole_numbers(table, cells[year])
    if has_month_and_day:
        months = _month_numbers(cells[month])
        days_of_month = _whole_numbers(table, cells[day])
        days, exists = days_of(years, months, days_of_month)
    else:
        days_of_year = _whole_numbers(table, cells[day_of_year])
        days, exists = _days_in_years(years, days_of_year)
    # Tables of 31 days a month list days that do not exist. They are refused only if they have a value.
    return np.where(exists, days, NO_DAY), [year, month, day, day_of_year, hour, ""]


def _whole_numbers(table: Table, column: pd.Series) -> np.ndarray:
    """A column of years or days as integers, with 0 where one is missing."""
    numbers = parse_numbers(table, column, ReadOptions(), Counter())
    return np.nan_to_num(numbers).clip(*_DATE_PART_RANGE).astype(int)


def _month_numbers(column: pd.Series) -> np.ndarray:
    codes, spellings = distinct(column)
    numbers = [month_number(str(spelling)) for spelling in spellings]
    return np.array(numbers)[codes]


def _days_in_years(year: np.ndarray, day_of_year: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970-01-01, and whether each exists, from days of the year that count from 1."""
    ones = np.ones(len(year), int)
    new_year, is_year = days_of(year, month=ones, day=ones)
    next_new_year, _ = days_of(year + 1, month=ones, day=ones)
    days = new_year + day_of_year - 1
    return days, is_year & (days >= new_year) & (days < next_new_year)


def _station_column(table: Table, options: ReadOptions) -> str | None:
    """The column of station ids; failing that, the one of names."""
    column = columns.find(table.cells, "station", options.station_column, table.name)
    if column is not None:
        return column
    return columns.find(table.cells, "name", where=table.name)


def _stations(
    table: Table, chosen: ValueColumns, station_column: str | None, stem: str
) -> tuple[np.ndarray, list[str]]:
    """Each value's position among the stations' ids, and those ids. A wide table's values go column after column."""
    n_rows = len(table.cells)
    if chosen.is_wide:
        ids = [without_units(name) for name in chosen.names]
        return np.repeat(np.arange(len(ids)), n_rows), ids
    if station_column is None:
        return np.zeros(n_rows, int), [stem]
    station, spellings = distinct(table.cells[station_column])
    return station, station_ids(spellings)


def _blank_rows(table: Table, ids: list[str], station: np.ndarray, day: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Whether each entry lacks its date or its station. One that has a value nonetheless is refused."""
    is_undated = day == NO_DAY
    is_empty_id = np.array([not name for name in ids])
    is_blank = is_undated | is_empty_id[station]
    is_lost = is_blank & ~np.isnan(value)
    if is_lost.any():
        entry = int(is_lost.argmax())
        # The entries of a wide table run through its rows once for each column.
        row = entry % len(table.cells)
        lacking = "date" if is_undated[entry] else "station"
        raise InputError(f"{table.where(row)}: a value has no {lacking}")
    return is_blank


def _without_empty_ids(station: np.ndarray, ids: list[str]) -> tuple[np.ndarray, list[str]]:
    """The positions among the ids that are not empty, and those ids."""
    new_positions = np.cumsum([bool(name) for name in ids]) - 1
    return new_positions[station], [name for name in ids if name]


def _own_places(table: Table, station_column: str | None, stem: str, options: ReadOptions) -> pd.DataFrame | None:
    """The coordinates and names of a long table's stations, if it has columns for them."""
    cells = table.cells
    if not any(columns.find(cells, kind, where=table.name) for kind in ("lon", "name")):
        return None
    station = pd.Series(stem, index=cells.index) if station_column is None else cells[station_column]
    return places_of(table, options, station)


def _refuse_monthly(table: Table, day: np.ndarray) -> None:
    """Refuse a table whose dates are spelt as days, but lie months or years apart."""
    # The stride is odd, since an even one would meet only every other month of a table that runs through them.
    stride = max(1, len(day) // _SAMPLE_ROWS) | 1
    sample = np.sort(pd.unique(day[::stride]))
    gaps = np.diff(sample)
    # One gap makes no pattern.
    if len(gaps) < 2 or gaps.min() < min(_MONTH_LENGTHS):
        return
    is_regular = np.isin(gaps, _MONTH_LENGTHS + _YEAR_LENGTHS)
    if is_regular.mean() <= _REGULAR_SHARE:
        return
    # The stride itself may have made months of daily data, but then the sample has missed most of the dates.
    n_dates = len(np.unique(day))
    if n_dates < 2 * len(sample):
        step = "monthly" if np.median(gaps) < _MONTHLY_GAP_BELOW else "yearly"
        raise InputError(f"{table.name} holds {step} values, and daily ones are needed")
