"""GHCN-Daily: ``.dly`` files, and CSV by station or by year."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.data.parsing import units
from spatialev.data.parsing.dates import NO_DAY, parse_dates
from spatialev.data.parsing.numbers import MULTI_DAY, TRACE, parse_numbers
from spatialev.data.parsing.observations import EPOCH_YEAR, LAST_YEAR, NotData, Observations, days_of, within_totals
from spatialev.data.parsing.text import Table, distinct, read_cells
from spatialev.errors import InputError
from spatialev.options import ReadOptions

FLAGGED = "values with a quality flag, dropped"
PRESUMED = "days 'missing, presumed zero', counted as 0"
PRESUMED_DROPPED = "days 'missing, presumed zero', dropped"

# Ids are case-sensitive: US10adam001 and US10box_001 are real.
ID = r"[A-Z]{2}[0-9A-Za-z_-]{9}"

_ELEMENT = r"[A-Z][A-Z0-9*]{3}"
_TENTHS_OF_DEGREES = ("TMAX", "TMIN", "TAVG", "TOBS")
# The element under which totals over several days are listed.
_MULTI_DAY_ELEMENT = "MDPR"
# And the one that gives their numbers of days.
_DAYS_ELEMENT = "DAPR"

# Enough of a file's start to get past blank lines and see the first fields.
_OPENING_BYTES = 200
_DLY = re.compile(ID.encode() + rb"\d{6}[A-Z][A-Z0-9*]{3}[ \d-]{5}")
_USHCN = re.compile(rb"\d{12}(PRCP|TMAX|TMIN|SNOW|SNWD)[ \d-]{5}")
# USHCN's lines are those of a .dly file, with ids that are so much shorter.
_USHCN_PADDING = b" " * 5
# The first group of each is the delimiter.
_CSV = re.compile(b'"?' + ID.encode() + rb'"?([,;\t]) *"?\d{8}"?\1 *"?[A-Z][A-Z0-9*]{3}"?\1')
_CSV_HEADER = re.compile(rb'(?i)"?id"?([,;\t]) *"?date"?\1 *"?element"?\1 *"?data_value"?\1 *"?m_flag')
_CSV_COLUMNS = ["ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"]

# A line of a .dly file, as section III of GHCN's readme.txt lays it out.
_DLY_ID = slice(0, 11)
_DLY_YEAR_MONTH = slice(11, 17)
_DLY_ELEMENT = slice(17, 21)
_DLY_DAYS = slice(21, None)
_LINE_LENGTH = 269
_N_DAYS = 31
_VALUE_WIDTH = 5
# Measurement, quality and source, in this order.
_N_FLAGS = 3
_DLY_MISSING = -9999

_SPACE = ord(" ")
# Characters are unsigned bytes, so after this is subtracted those below "0" wrap round and also exceed 9.
_ZERO = ord("0")


def is_dly(text: bytes) -> bool:
    """Whether a text begins like a ``.dly`` file."""
    opening = text[:_OPENING_BYTES].lstrip()
    return bool(_DLY.match(opening))


def is_ushcn(text: bytes) -> bool:
    """Whether a text begins like one of USHCN's daily files, which each hold a state."""
    return bool(_USHCN.match(text[:_OPENING_BYTES].lstrip()))


def read_ushcn(text: bytes, name: str, options: ReadOptions) -> Observations:
    """The values of a daily file of USHCN, which has hundredths of an inch and degrees Fahrenheit."""
    padded = b"\n".join(_USHCN_PADDING + line for line in text.split(b"\n"))
    found = read_dly(padded, name, options, is_imperial=True)
    return replace(found, ids=[each.strip() for each in found.ids], service="NOAA")


def is_csv(text: bytes) -> bool:
    """Whether a text begins with a row of GHCN's CSV, or with its header."""
    opening = text[:_OPENING_BYTES].lstrip()
    return bool(_CSV.match(opening) or _CSV_HEADER.match(opening))


def apply_flags(
    value: np.ndarray, measurement: np.ndarray, is_flagged: np.ndarray, options: ReadOptions, notes: Counter[str]
) -> np.ndarray:
    """The values without those that failed a quality check, and with traces and presumed zeros as 0.

    Args:
        value: ``(rows,)``, NaN where missing.
        measurement: ``(rows,)``, the character code of each measurement flag.
        is_flagged: ``(rows,)``, whether there is a quality flag.
        options: Unless its ``presumed_zero`` is set, presumed zeros are dropped too.
        notes: Counts each of the three kinds.
    """
    has_value = ~np.isnan(value)
    has_failed = has_value & is_flagged
    has_passed = has_value & ~is_flagged
    is_trace = has_passed & (measurement == ord("T"))
    is_presumed = has_passed & (measurement == ord("P"))

    notes[FLAGGED] += int(has_failed.sum())
    notes[TRACE] += int(is_trace.sum())
    if options.presumed_zero:
        notes[PRESUMED] += int(is_presumed.sum())
        is_dropped = has_failed
    else:
        notes[PRESUMED_DROPPED] += int(is_presumed.sum())
        is_dropped = has_failed | is_presumed
    with_zeros = np.where(is_trace | is_presumed, 0.0, value)
    return np.where(is_dropped, np.nan, with_zeros)


def apply_attributes(value: np.ndarray, attributes: pd.Series, options: ReadOptions, notes: Counter[str]) -> np.ndarray:
    """The values after :func:`apply_flags`, with the flags from a column of NCEI's "measurement,quality,source"."""
    codes, spellings = distinct(attributes)
    measurements = []
    has_quality_flag = []
    for spelling in spellings:
        # The added commas stand in for flags that are left off.
        measurement, quality, *_ = f"{spelling},,".split(",")
        measurements.append(_flag_code(measurement.strip()))
        has_quality_flag.append(bool(quality.strip()))
    measurement_of_row = np.array(measurements)[codes]
    is_flagged = np.array(has_quality_flag)[codes]
    return apply_flags(value, measurement_of_row, is_flagged, options, notes)


def _flag_code(flag: str) -> int:
    """The character code of a flag, as a ``.dly`` file has it: that of a space if there is none."""
    return ord(flag[0]) if flag else _SPACE


def _element(options: ReadOptions) -> str:
    return (options.variable or "PRCP").upper()


def _in_units(value: np.ndarray, name: str, element: str, *, is_imperial: bool = False) -> tuple[np.ndarray, str]:
    """The values in mm or degrees Celsius, and which of the two.

    The format fixes its units, so the user's ``units`` are left for the files that are read beside it.
    """
    if element == "PRCP":
        return units.to_millimetres(value, "hundredths" if is_imperial else "tenths"), units.MILLIMETRES
    if element in _TENTHS_OF_DEGREES:
        return (value - 32) / 1.8 if is_imperial else value / 10, "degC"
    raise InputError(f"{name}: of GHCN's elements, variable may be PRCP, {', '.join(_TENTHS_OF_DEGREES)}")


def _in_years(year: np.ndarray, options: ReadOptions) -> np.ndarray:
    first, last = options.years or (0, LAST_YEAR)
    return (year >= first) & (year <= last)


class _DlyMonths(NamedTuple):
    """The lines of one element in a ``.dly`` file.

    Attributes:
        lines: ``(months,)`` positions among all lines.
        year: ``(months,)``.
        month: ``(months,)``.
        value: ``(months, 31)`` in tenths, NaN where missing.
        flags: ``(months, 31, 3)`` character codes.
    """

    lines: np.ndarray
    year: np.ndarray
    month: np.ndarray
    value: np.ndarray
    flags: np.ndarray


def read_dly(text: bytes, name: str, options: ReadOptions, *, is_imperial: bool = False) -> Observations:
    """The values of a ``.dly`` file, whose lines are each a month of one element: 31 values with three flags each."""
    rows, line_numbers = _fixed_rows(text, name)
    # Transposed, so that NumPy reduces along the many lines and not across a few columns.
    has_bad_date = (rows[:, _DLY_YEAR_MONTH].T.copy() - _ZERO > 9).any(axis=0)
    has_bad_element = (rows[:, _DLY_ELEMENT].T.copy() <= _SPACE).any(axis=0)
    _refuse_lines(name, line_numbers, has_bad_date | has_bad_element, "no year, month and element")

    element = _element(options)
    elements = _as_strings(rows[:, _DLY_ELEMENT])
    months = _months_of(element, elements, rows, line_numbers, name)
    if not len(months.lines):
        raise NotData(f"{name} has no {element} values")
    day_of_month = np.arange(1, _N_DAYS + 1)
    day, exists = days_of(months.year[:, None], months.month[:, None], day_of_month)
    has_value = ~np.isnan(months.value)
    has_false_day = (has_value & ~exists).any(axis=1)
    _refuse_lines(name, line_numbers[months.lines], has_false_day, "a value on a day that does not exist")

    notes: Counter[str] = Counter()
    keep = exists & has_value & _in_years(months.year, options)[:, None]
    measurement = months.flags[keep, 0]
    is_flagged = months.flags[keep, 1] != _SPACE
    value = apply_flags(months.value[keep], measurement, is_flagged, options, notes)

    raw_ids, station_of_month = np.unique(_as_strings(rows[months.lines, _DLY_ID]), return_inverse=True)
    ids = [raw.decode(errors="replace") for raw in raw_ids]
    station = np.broadcast_to(station_of_month[:, None], keep.shape)[keep]
    if element == "PRCP":
        totals = _months_of(_MULTI_DAY_ELEMENT, elements, rows, line_numbers, name)
        in_period = totals.value[_in_years(totals.year, options)]
        notes[MULTI_DAY] += int((~np.isnan(in_period)).sum())
        if in_period.size:
            lengths = _months_of(_DAYS_ELEMENT, elements, rows, line_numbers, name)
            last_day, _ = days_of(lengths.year[:, None], lengths.month[:, None], day_of_month)
            of_station = pd.Index(raw_ids).get_indexer(_as_strings(rows[lengths.lines, _DLY_ID])).repeat(_N_DAYS)
            value = _without_totals(
                value, station, day[keep], (of_station, last_day.ravel(), lengths.value.ravel()), notes
            )
    value, unit = _in_units(value, name, element, is_imperial=is_imperial)
    return Observations(name, ids=ids, station=station, day=day[keep], value=value, units=unit, notes=notes)


def _without_totals(
    value: np.ndarray, station: np.ndarray, day: np.ndarray, totals: tuple[np.ndarray, ...], notes: Counter[str]
) -> np.ndarray:
    """The values without those on the days of the ``totals``, which are their stations, last days and lengths."""
    of_station, last_day, n_days = totals
    is_total = n_days >= 1
    is_within = within_totals(station, day, of_station[is_total], last_day[is_total], n_days[is_total].astype(int))
    notes[MULTI_DAY] += int((is_within & ~np.isnan(value)).sum())
    return np.where(is_within, np.nan, value)


def _months_of(element: str, elements: np.ndarray, rows: np.ndarray, line_numbers: np.ndarray, name: str) -> _DlyMonths:
    """The lines of one element, parsed from the characters ``(lines, 269)`` and the elements of the whole file."""
    lines = np.flatnonzero(elements == element.encode())
    fields = rows[lines, _DLY_DAYS].reshape(-1, _N_DAYS, _VALUE_WIDTH + _N_FLAGS)
    value, is_readable = _integers(fields[..., :_VALUE_WIDTH])
    _refuse_lines(name, line_numbers[lines], ~is_readable.all(axis=1), "a value that is not a whole number")
    digits = rows[lines, _DLY_YEAR_MONTH] - _ZERO
    return _DlyMonths(
        lines=lines,
        year=digits[:, :4] @ [1000, 100, 10, 1],
        month=digits[:, 4:] @ [10, 1],
        value=np.where(value == _DLY_MISSING, np.nan, value),
        flags=fields[..., _VALUE_WIDTH:],
    )


def _as_strings(characters: np.ndarray) -> np.ndarray:
    """Byte strings ``(lines,)`` from characters ``(lines, width)``."""
    _, width = characters.shape
    return np.ascontiguousarray(characters).view(f"S{width}")[:, 0]


def _fixed_rows(text: bytes, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The characters ``(lines, 269)`` of the lines that are not blank, and the number of each line."""
    # A file as NOAA wrote it needs no copy: it is a rectangle whose last column holds all the line feeds.
    if len(text) % (_LINE_LENGTH + 1) == 0:
        rows = np.frombuffer(text, np.uint8).reshape(-1, _LINE_LENGTH + 1)
        n_lines = len(rows)
        has_aligned_ends = (rows[:, -1] == ord("\n")).all()
        if has_aligned_ends and np.count_nonzero(rows == ord("\n")) == n_lines:
            return rows[:, :-1], np.arange(1, n_lines + 1)

    lines = {}
    for number, line in enumerate(text.split(b"\n"), start=1):
        if line.strip():
            lines[number] = line.rstrip()
    line_numbers = np.array(list(lines))
    lengths = np.array([len(line) for line in lines.values()])
    # Editors strip the blank flags at the end of a line.
    has_bad_length = (lengths < _LINE_LENGTH - _N_FLAGS) | (lengths > _LINE_LENGTH)
    _refuse_lines(name, line_numbers, has_bad_length, f"not {_LINE_LENGTH} characters; it may be cut short")
    padded = b"".join(line.ljust(_LINE_LENGTH) for line in lines.values())
    return np.frombuffer(padded, np.uint8).reshape(-1, _LINE_LENGTH), line_numbers


def _integers(fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Right-aligned integers ``(...)`` from characters ``(..., width)``, and whether each is well formed.

    Well formed is: any spaces, perhaps a minus sign, and then at least one digit, up to the end.
    """
    shape = fields.shape[:-1]
    value = np.zeros(shape, np.int32)
    has_begun = np.zeros(shape, bool)
    is_negative = np.zeros(shape, bool)
    is_readable = np.ones(shape, bool)
    for characters in np.moveaxis(fields, -1, 0):
        digits = characters - _ZERO
        is_digit = digits <= 9
        is_minus = characters == ord("-")
        may_lead = is_minus | (characters == _SPACE)
        is_readable &= is_digit | (may_lead & ~has_begun)
        has_begun |= is_digit | is_minus
        is_negative |= is_minus
        value = value * 10 + np.where(is_digit, digits, 0)
    return np.where(is_negative, -value, value), is_readable & is_digit


def _refuse_lines(name: str, line_numbers: np.ndarray, is_wrong: np.ndarray | np.bool, fault: str) -> None:
    if is_wrong.any():
        raise InputError(f"{name}, line {line_numbers[is_wrong.argmax()]} is damaged: it has {fault}")


def read_csv(text: bytes, name: str, options: ReadOptions) -> Observations:
    """The values under ``ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME``, with or without that header."""
    whole = _csv_table(text, name)
    element = _element(options)
    is_element = whole.cells["ELEMENT"] == element
    if not is_element.any():
        raise NotData(f"{name} has no {element} values")
    _, ids = distinct(whole.cells["ID"][is_element])
    table, day = _csv_rows_of(element, whole, options)
    cells = table.cells

    notes = Counter({MULTI_DAY: 0})
    if element == "PRCP":
        _, days_with_totals = _csv_rows_of(_MULTI_DAY_ELEMENT, whole, options)
        notes[MULTI_DAY] = len(days_with_totals)
    value = parse_numbers(table, cells["DATA_VALUE"], options, notes, mark=".")
    is_fractional = value % 1 > 0
    if is_fractional.any():
        row = int(is_fractional.argmax())
        raise InputError(f"{table.where(row)}: GHCN's values are whole tenths, and this is not")

    codes, flags = distinct(cells["M_FLAG"])
    measurement = np.array([_flag_code(flag) for flag in flags], dtype=int)[codes]
    is_flagged = (cells["Q_FLAG"] != "").to_numpy()
    value = apply_flags(value, measurement, is_flagged, options, notes)
    station = ids.get_indexer(cells["ID"])
    if element == "PRCP" and len(days_with_totals):
        lengths, last_day = _csv_rows_of(_DAYS_ELEMENT, whole, options)
        n_days = parse_numbers(lengths, lengths.cells["DATA_VALUE"], ReadOptions(), Counter(), mark=".")
        value = _without_totals(value, station, day, (ids.get_indexer(lengths.cells["ID"]), last_day, n_days), notes)
    value, unit = _in_units(value, name, element)
    return Observations(name, ids=list(ids), station=station, day=day, value=value, units=unit, notes=notes)


def _csv_table(text: bytes, name: str) -> Table:
    """The rows of all elements, from a text that passes :func:`is_csv`."""
    text = text.lstrip()
    header = _CSV_HEADER.match(text)
    opening = header or _CSV.match(text)
    assert opening is not None
    delimiter = opening[1].decode()
    body, first_line = text, 1
    if header:
        _, _, body = text.partition(b"\n")
        first_line = 2

    # Only the last column, the time of observation, may be left off.
    n_delimiters = len(_CSV_COLUMNS) - 2
    if body and not body.endswith(b"\n"):
        _, _, last_line = body.rstrip().rpartition(b"\n")
        if last_line.count(delimiter.encode()) < n_delimiters:
            raise InputError(f"{name} ends in the middle of a line; it may be cut short")

    cells = read_cells(body, name, _CSV_COLUMNS, delimiter, first_line)
    table = Table(name, cells, delimiter)
    has_element = cells["ELEMENT"].str.fullmatch(_ELEMENT).to_numpy(bool)
    if not has_element.all():
        row = int(has_element.argmin())
        raise InputError(f"{table.where(row)} is damaged: it names no element")
    return table


def _csv_rows_of(element: str, whole: Table, options: ReadOptions) -> tuple[Table, np.ndarray]:
    """The rows of one element within the user's years, and their days since 1970-01-01."""
    cells = whole.cells[whole.cells["ELEMENT"] == element]
    table = replace(whole, cells=cells)
    day = parse_dates(table, cells["DATE"], "ymd", Counter())
    is_blank = (day == NO_DAY) | (cells["ID"] == "").to_numpy()
    if is_blank.any():
        row = int(is_blank.argmax())
        raise InputError(f"{table.where(row)} is damaged: it has no station or no date")
    year = day.astype("datetime64[D]").astype("datetime64[Y]").astype(int) + EPOCH_YEAR
    keep = _in_years(year, options)
    return replace(whole, cells=cells[keep]), day[keep]
