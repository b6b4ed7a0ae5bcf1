"""Daily values from a long or wide table, whether of a known service or not."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialev.data.formats.tables import own_places
from spatialev.data.formats.tables.calendar_grids import as_days
from spatialev.data.formats.tables.margins import without_margins
from spatialev.data.formats.tables.service import GENERAL, Service, first_of, narrowed
from spatialev.data.formats.tables.services import service_of
from spatialev.data.formats.tables.sub_daily import steps_of
from spatialev.data.formats.tables.times import TimeColumns, refuse_monthly
from spatialev.data.formats.tables.value_columns import find_value_columns, without_units
from spatialev.data.formats.tables.values import Values, read_values
from spatialev.data.parsing import columns, units
from spatialev.data.parsing.dates import NO_DAY
from spatialev.data.parsing.numbers import MISSING, MULTI_DAY
from spatialev.data.parsing.observations import NotData, Observations, within_totals
from spatialev.data.parsing.preamble import mentions_position
from spatialev.data.parsing.steps import is_sub_daily
from spatialev.data.parsing.text import Table, distinct
from spatialev.errors import InputError, some
from spatialev.options import ReadOptions

_BLANK_DATE = "rows with neither a date nor a value, passed over"
# Sub-daily values of unknown units are taken for rain if at least this share of them is 0, and none is below.
_DRY_STEPS = 0.5
# The first so many rows show whether the values are a running total. Rain rises about as often as it falls, and such
# a total this many times as often, and at least so often.
_SAMPLE_ROWS = 5000
_RISES_A_FALL = 5
_LEAST_RISES = 20


def observations_of(table: Table, stem: str, options: ReadOptions) -> Observations:
    """The daily values of a table. Without a station in it or above it, a lone series takes the name ``stem``.

    Raises:
        NotData: If the table has no rows, no daily dates, or only other weather than rain.
        InputError: If a cell cannot be read, or the table can be read in more than one way.
    """
    notes: Counter[str] = Counter()
    table, service, options = _prepared(table, options, notes)
    times = TimeColumns.of(table, options)
    day = times.days(table, options, notes)
    minute = times.minutes(table, even_if_constant=bool(service.wet_hours))
    table, station_column = own_places.with_station_column(table, options)
    taken = {*times.taken, station_column}
    chosen = find_value_columns(table, taken, options, notes, stem=stem, is_long=station_column is not None)

    if chosen.is_wide:
        ids = [without_units(name) for name in chosen.names]
        station = np.repeat(np.arange(len(ids)), len(day))
        day = np.tile(day, len(ids))
        minute = None if minute is None else np.tile(minute, len(ids))
    elif station_column is None:
        station, ids = np.zeros(len(day), int), [own_places.lone_station(table, service, stem)]
    else:
        station, ids = own_places.stations_of(table.cells[station_column])
    values = read_values(table, chosen, taken, service, options, notes)
    value = _without_totals(values, station, day, notes)

    is_kept = ~_blank_rows(table, ids, station, day, value, notes) & _is_best(table, service, station, day, notes)
    rows = slice(None) if is_kept.all() else np.flatnonzero(is_kept)
    places = None if chosen.is_wide else own_places.own_places(table, station_column, ids, service, options)
    if (places is None or places["lat"].isna().all()) and mentions_position(table.above):
        notes["files with a position above the table that cannot be read, or not placed; see --stations"] += 1
    station, ids = _without_empty_ids(station[rows], ids)
    day, value = day[rows], value[rows]
    if values.units == units.MILLIMETRES:
        _refuse_running_total(table, station, day, value)
    if minute is None or not (service.wet_hours or is_sub_daily(station, day, minute[rows])):
        refuse_monthly(table, day)
        label = "" if values.units or len(chosen.names) > 1 else units.label_of_column(chosen.names[0])
        daily = Observations(table.name, ids, station, day, value, values.units, notes, places, service=service.name)
        return replace(daily, label=label) if label else daily

    _check_is_rain(table, values)
    by_kind = {"station": pd.Categorical.from_codes(station, ids), "day": day, "minute": minute[rows], "value": value}
    stamped = pd.DataFrame(by_kind, np.flatnonzero(is_kept))
    steps = steps_of(table, stamped, service, options, notes, is_rate=values.is_rate)
    return replace(Observations.of_steps(steps, values.units, notes), places=places, service=service.name)


def _prepared(table: Table, options: ReadOptions, notes: Counter[str]) -> tuple[Table, Service, ReadOptions]:
    """The rows of data of one variable, with a row for each time; their service; and the options to read them."""
    _check_has_rows(table)
    table = as_days(table, notes)
    service = service_of(table.cells)
    if service is not GENERAL:
        table, service, options = narrowed(table, service, options)
    table = without_margins(table, TimeColumns.of(table, options).leading, notes)
    _check_has_rows(table)
    return _one_element(table, options, notes), service, options


def _check_has_rows(table: Table) -> None:
    if table.cells.empty:
        raise NotData(f"{table.name} has a header but no rows")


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


def _without_totals(values: Values, station: np.ndarray, day: np.ndarray, notes: Counter[str]) -> np.ndarray:
    """The values without those that a column says are totals over several days, and without the days within them."""
    if values.n_days is None:
        return values.value
    is_total = (values.n_days > 1) & (day != NO_DAY)
    is_within = within_totals(station, day, station[is_total], day[is_total], values.n_days[is_total])
    notes[MULTI_DAY] += int(is_within.sum())
    notes[MISSING] -= int(np.isnan(values.value[is_within]).sum())
    return np.where(is_within, np.nan, values.value)


def _blank_rows(
    table: Table, ids: list[str], station: np.ndarray, day: np.ndarray, value: np.ndarray, notes: Counter[str]
) -> np.ndarray:
    """Whether each entry lacks its date or its station. One that has a value nonetheless is refused."""
    is_undated = day == NO_DAY
    is_empty_id = np.array([not name for name in ids])
    is_blank = is_undated | is_empty_id[station]
    is_lost = is_blank & ~np.isnan(value)
    if table.has_false_days:
        # Such a table may fill the days that do not exist with 0.
        is_lost &= ~is_undated | (value != 0)
        notes[MISSING] -= int(np.isnan(value[is_blank]).sum())
    else:
        notes[_BLANK_DATE] += int(is_blank.sum())
    if is_lost.any():
        entry = int(is_lost.argmax())
        # The entries of a wide table run through its rows once for each column.
        row = entry % len(table.cells)
        lacking = "date that exists" if is_undated[entry] else "station"
        raise InputError(f"{table.where(row)}: a value has no {lacking}")
    return is_blank


def _is_best(table: Table, service: Service, station: np.ndarray, day: np.ndarray, notes: Counter[str]) -> np.ndarray:
    """Whether each row is the latest version of its day, where a service gives several."""
    column = first_of(table.cells, service.best)
    if column is None:
        return np.ones(len(day), bool)
    version = pd.Series(pd.to_numeric(table.cells[column].astype(str), errors="coerce").to_numpy()).fillna(0)
    is_best = (version == version.groupby([station, day]).transform("max")).to_numpy()
    notes["values that the service has replaced by checked ones, passed over"] += int(
        (~is_best & (day != NO_DAY)).sum()
    )
    return is_best


def _without_empty_ids(station: np.ndarray, ids: list[str]) -> tuple[np.ndarray, list[str]]:
    """The positions among the ids that are not empty, and those ids."""
    if all(ids):
        return station, ids
    new_positions = np.cumsum([bool(name) for name in ids]) - 1
    return new_positions[station], [name for name in ids if name]


def _refuse_running_total(table: Table, station: np.ndarray, day: np.ndarray, value: np.ndarray) -> None:
    first = np.flatnonzero(station[:_SAMPLE_ROWS] == station[:1])
    in_order = value[first[np.argsort(day[first], kind="stable")]]
    changes = np.diff(in_order)
    n_rises, n_falls = (changes > 0).sum(), (changes < 0).sum()
    # A counter also stands still on dry days.
    n_still = ((changes == 0) & (in_order[:-1] > 0)).sum()
    if n_rises >= max(_LEAST_RISES, _RISES_A_FALL * n_falls) and n_still >= n_rises / 2:
        raise InputError(
            f"{table.name}: the values hardly ever decrease, so they seem to be a running total; take its differences"
        )


def _check_is_rain(table: Table, values: Values) -> None:
    """Refuse sub-daily values that may not be summed."""
    known = values.value[~np.isnan(values.value)]
    is_like_rain = known.size and known.min() >= 0 and (known == 0).mean() >= _DRY_STEPS
    if values.units != units.MILLIMETRES and not is_like_rain:
        raise InputError(
            f"{table.name} holds hourly or other sub-daily values, and only rain is summed to days. If they are rain, "
            "give --units; otherwise make daily values of them first"
        )
