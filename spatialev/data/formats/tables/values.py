"""The numbers in a table's columns of values: in mm where their units are known, and after their flags."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.data.formats.tables import flags
from spatialev.data.formats.tables.service import Meaning, Service, first_of
from spatialev.data.formats.tables.value_columns import ValueColumns, is_descriptive, without_units
from spatialev.data.parsing import columns, units
from spatialev.data.parsing.numbers import decimal_mark, parse_numbers
from spatialev.data.parsing.preamble import units_in
from spatialev.data.parsing.text import Table, distinct
from spatialev.errors import InputError, some
from spatialev.options import ReadOptions

# NCEI's access files begin with these columns in this order. An order from Climate Data Online has NAME before DATE.
_ACCESS_KEYS = ["station", "date", "latitude", "longitude", "elevation", "name"]
_GHCN_KEYS = {"id", "date", "qflag", "mflag"}


class Values(NamedTuple):
    """The values ``(columns * rows,)``, column after column.

    Attributes:
        units: mm, or unknown.
        is_rate: Whether they came as rates, and so are in mm a day whatever their step.
        n_days: The number of days that each is the total of; None if no column says.
    """

    value: np.ndarray
    units: str
    is_rate: bool
    n_days: np.ndarray | None


def read_values(
    table: Table,
    chosen: ValueColumns,
    taken: set[str | None],
    service: Service,
    options: ReadOptions,
    notes: Counter[str],
) -> Values:
    """The values of the chosen columns. ``taken`` are the columns that hold the times and the stations."""
    if service.suspect_ending:
        table = _without_suspect_endings(table, chosen.names[0], service.suspect_ending, notes)
    cells = table.cells
    mark = decimal_mark(table, [cells[name] for name in chosen.names], options.decimal)
    # Among stations, one may have a name like a flag's.
    flagged_stations = {name for name in chosen.names if flags.is_flag_column(name)}
    parts, periods, sources = [], [], set()
    for name in chosen.names:
        source_units = _source_units(table, name, service, options, notes)
        # A column of unknown content may well be rain, and a trace or an accumulated total in it can mean nothing else.
        may_be_rain = chosen.is_wide or columns.is_kind(name, "value") or name.startswith(columns.UNNAMED)
        is_rain = source_units is not None or (may_be_rain and cells[name].dtype == "category")
        value = parse_numbers(table, cells[name], options, notes, rain=is_rain, mark=mark)
        qualifiers = _qualifiers(table, name, taken | flagged_stations, service)
        value, n_days = flags.apply_flags(table, value, qualifiers, service, options, notes, is_rain=is_rain)
        parts.append(value if source_units is None else units.to_millimetres(value, source_units))
        periods.append(np.ones(len(value), int) if n_days is None and len(chosen.names) > 1 else n_days)
        sources.add(source_units)
    if None in sources and len(sources) > 1:
        raise InputError(f"{table.name}: only some of the columns say their units; give --units")
    if not service.rain:
        unused = [name for name in cells if name not in taken and name not in chosen.names]
        flags.note_unused_codes(table, [name for name in unused if not is_descriptive(name)], notes)

    rates = {units.is_rate(each) for each in sources if each}
    has_totals = any(each is not None and (each > 1).any() for each in periods)
    return Values(
        value=np.concatenate(parts),
        units=units.UNKNOWN if None in sources else units.MILLIMETRES,
        is_rate=rates == {True},
        n_days=np.concatenate([np.asarray(each) for each in periods]) if has_totals else None,
    )


def _qualifiers(table: Table, name: str, taken: set[str | None], service: Service) -> list[str]:
    if not service.rain:
        return flags.qualifiers_of(table, name, taken)
    found = (first_of(table.cells, keys) for keys in (*service.flags, "period"))
    return [each for each in found if each]


def _without_suspect_endings(table: Table, name: str, ending: str, notes: Counter[str]) -> Table:
    texts = table.cells[name].astype(str)
    is_suspect = texts.str.endswith(ending)
    notes[Meaning.SUSPECT] += int(is_suspect.sum())
    notes[Meaning.MISSING] -= int(is_suspect.sum())
    return replace(table, cells=table.cells.assign(**{name: texts.mask(is_suspect, "").astype("category")}))


def _source_units(table: Table, name: str, service: Service, options: ReadOptions, notes: Counter[str]) -> str | None:
    """The units to convert a column from; None to leave it as it is."""
    given = options.units
    stated = _stated_units(table, name)
    fixed = None if stated else _units_of_service(table, name, service)
    if fixed and given and units.is_rain_unit(given):
        # The user's units are for the files that are read beside this one.
        if units.factor_of(given) != units.factor_of(fixed):
            notes[f"files of {service.name} read in its own units, {fixed}, whatever --units says"] += 1
        given = None
    is_rain = units.is_rain_column(name) or bool(service.rain)
    stated = stated or fixed or _units_of_noaa(table, name)
    # Another variable that the user has asked for is not the rain of which a title speaks.
    if stated is None and table.above and (is_rain or not options.variable or name.startswith(columns.UNNAMED)):
        stated = units_in(table.above, name, is_rain=is_rain or bool(given))
    return units.settle_units(stated, given, rain=is_rain, where=f"{table.name}: the column {name!r}")


def _stated_units(table: Table, name: str) -> str | None:
    """The units of rain that the header or a column of units gives for a column."""
    in_brackets = name.removeprefix(without_units(name))
    in_header = units.units_of_column(name) or in_brackets
    if in_header:
        return in_header.strip(" ()[]")

    units_column = columns.find(table.cells, "units", where=table.name)
    if not units_column:
        return None
    _, spellings = distinct(table.cells[units_column])
    listed = [str(spelling) for spelling in spellings if spelling]
    if len(listed) > 1:
        raise InputError(f"{table.name} mixes the units {some(listed)}; split it by units")
    if listed and units.is_rain_unit(listed[0]):
        return listed[0]
    return None


def _units_of_service(table: Table, name: str, service: Service) -> str | None:
    if not service.rain:
        return None
    spellings = _spellings(table.cells[name])
    for code, unit in service.units_by_code.items():
        if code in spellings:
            return unit
    for pattern, unit in service.units_by_id.items():
        if all(re.fullmatch(pattern, each) for each in _spellings(table.cells["station"])):
            return unit
    # Tenths and hundredths are whole, so a file with decimals has been converted since.
    is_converted = service.units in ("tenths", "hundredths") and _has_decimals(spellings)
    return None if is_converted else service.units


def _units_of_noaa(table: Table, name: str) -> str | None:
    """The units of rain in NCEI's access files and in GHCN's own columns, which do not state them."""
    keys = [columns.key(column) for column in table.cells]
    is_access_file = (
        columns.key(name) == "prcp" and keys[: len(_ACCESS_KEYS)] == _ACCESS_KEYS and "prcpattributes" in keys
    )
    # GHCN's Parquet files lie in a folder for each element, and have no column for it.
    element = re.search(r"ELEMENT=(\w+)", table.name)
    is_rain_of_ghcn = columns.key(name) == "datavalue" and (not element or element[1] == "PRCP")
    is_ghcn = set(keys) >= _GHCN_KEYS and "obstime" in keys and (is_rain_of_ghcn or name == "PRCP")
    if not is_access_file and not is_ghcn:
        return None
    return None if _has_decimals(_spellings(table.cells[name])) else "tenths"


def _spellings(column: pd.Series) -> list[str]:
    _, spellings = distinct(column)
    is_numeric = pd.api.types.is_numeric_dtype(column)
    return [str(spelling).removesuffix(".0") if is_numeric else str(spelling) for spelling in spellings]


def _has_decimals(spellings: list[str]) -> bool:
    return any("." in spelling or "," in spelling for spelling in spellings)
