"""Where a table of daily values begins: under a header that its rows bear out, or at the first of such rows."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile

from spatialev.data.formats.tables import calendar_grids
from spatialev.data.formats.tables.services import service_of
from spatialev.data.parsing import columns
from spatialev.data.parsing.clocks import minute_of
from spatialev.data.parsing.text import Row
from spatialev.options import ReadOptions

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_NUMERIC_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")
_YEAR = r"(?:1[6-9]|2[0-2])\d\d"
_DATE = re.compile(
    rf"(?:\d{{1,4}}[-/.](?:\d\d?|[^\W\d]{{3,9}})[-/.]\d{{1,4}}|{_YEAR}[01]\d[0-3]\d(?:\d\d){{0,2}})(?:[T\s]+\d\d?:.*)?"
)
# Anything from a two-digit year to a stamp with its weekday and its zone.
_LIKE_DATE = re.compile(r"(?=.*\d\D*\d)(\S+ +){0,6}\S*[^:]")
_VALUE = re.compile(r"[+-]?[\d.,]*\d[\d.,]*[A-Za-z]?|[A-Za-z/-]{0,3}")
# A month has at least so many days, and so a row of one at least so many values.
_SHORTEST_MONTH = 28
_LONGEST_MONTH = 31


def is_daily_header(header: Row, rows: Sequence[Row], options: ReadOptions) -> bool:
    """Whether a line is the header of daily values, given the next few. Without rows, its names alone decide."""
    if service_of(header).rain or _is_service_by_month(header):
        return True
    if options.date_column is not None:
        wanted = columns.key(options.date_column)
        return any(columns.key(cell) == wanted for cell in header)
    if calendar_grids.month_columns(header):
        return True

    # pandas writes its index under an empty name. It holds the dates, or else it is to be looked past.
    has_unnamed_index = any(header[1:]) and not header[0]
    if has_unnamed_index and rows and rows[0] and _ISO_DATE.match(rows[0][0]):
        return True

    # "Date: 2020-01-01" in a title names no column.
    kinds = ("date", "year", "month") if calendar_grids.day_columns(header) else ("date", "year")
    dated = [at for at, cell in enumerate(header) if columns.is_kind(cell, *kinds) and not cell.endswith(":")]
    n_names = sum(bool(cell) for cell in header)
    if not dated or n_names < 2 or any(_NUMERIC_DATE.fullmatch(cell) for cell in header):
        return False
    is_label_and_value = n_names == 2 and any(re.fullmatch(r"\d{4}", cell) for cell in header) and len(rows) > 0
    if is_label_and_value and any(columns.is_kind(cell, "year") for cell in header):
        return False
    return not rows or any(_bears_out(rows, at, len(header)) for at in dated)


def _is_service_by_month(header: Row) -> bool:
    """Whether it is a service's header once its 31 columns are one."""
    stems = calendar_grids.day_columns(header)
    return bool(stems and service_of([*header, *stems]).rain)


def _bears_out(rows: Sequence[Row], position: int, width: int) -> bool:
    """Whether the rows under a header have something like a date under its date, once any rows of units are past."""
    is_dated = [len(row) > max(position, width // 2) and bool(_LIKE_DATE.fullmatch(row[position])) for row in rows]
    if True not in is_dated:
        return False
    first = is_dated.index(True)
    # Between a title and the rows is the real header. A row of units may spell the date's format, or say "year".
    between = [[cell for cell in row if columns.is_kind(cell, "date", "year")] for row in rows[:first]]
    if any(not re.search("yy|jj|aa", cell, re.I) for cells in between for cell in cells):
        return False
    return sum(is_dated[first:]) >= min(2, len(rows) - first)


def names_by_shape(rows: Sequence[Row], above: Sequence[Row], is_spaced: bool) -> list[str] | None:
    """Names for the columns of rows that begin with a date, perhaps after an id; None if they do not.

    Args:
        rows: Consecutive lines.
        above: The lines before them. If one is a header in unknown words, the columns of values keep its names.
        is_spaced: Whether spaces separate the cells, so that any title might pass for such a header.
    """
    shapes = {_shape_of(row) for row in rows}
    width = max(len(row) for row in rows)
    if len(shapes) != 1 or None in shapes:
        return None
    keys = list(shapes.pop() or ())
    # The table would have begun a line earlier, had that line been sound.
    if above and _date_keys(above[-1][keys[0] == "station" :]):
        return None
    n_values = width - len(keys)
    if keys[-1] == "month":
        return [*keys, *map(str, range(1, _LONGEST_MONTH + 1)), *["total"] * (n_values > _LONGEST_MONTH)]
    if n_values > 1 and any(len(row) < width for row in rows):
        return None
    header = _unknown_header(above, width, is_spaced=is_spaced)
    if header:
        return [*keys, *header[len(keys) :]]
    numbered = [f"{columns.UNNAMED} {number}" for number in range(len(keys) + 1, width + 1)]
    return [*keys, *(["value"] if n_values == 1 else numbered)]


def _unknown_header(above: Sequence[Row], width: int, *, is_spaced: bool) -> Row | None:
    """The line that names the columns: the one that is labelled for stations, or the only one that is as wide."""
    as_wide = list(takewhile(lambda line: len(line) == width, reversed(above)))
    labelled = [line for line in as_wide if width > 2 and columns.is_kind(line[0], "station", "name")]
    if labelled:
        return min(labelled, key=lambda line: columns.is_kind(line[0], "name"))
    if is_spaced or not as_wide or (len(as_wide) > 1 and width > 2):
        return None
    line = as_wide[0]
    is_fact = line[0].endswith(":") or columns.is_kind(line[0], "lon", "lat", "elevation", "station", "name", "units")
    return None if is_fact or not all(line[:-1]) or any(map(_DATE.fullmatch, line)) else line


def _shape_of(row: Row) -> tuple[str, ...] | None:
    """The kinds of a row's leading columns, if they hold a date and the rest are values."""
    for start in (0, 1):
        keys = _date_keys(row[start:])
        rest = row[start + len(keys) :]
        if keys and rest and all(map(_VALUE.fullmatch, rest)) and not _DATE.fullmatch(rest[0]):
            return ("station",) * start + keys
    return None


def _date_keys(cells: Row) -> tuple[str, ...]:
    if cells and _DATE.fullmatch(cells[0]):
        has_clock = len(cells) > 1 and ":" in cells[1] and minute_of(cells[1]) >= 0
        return ("date", "hour") if has_clock else ("date",)
    if len(cells) < 4 or not re.fullmatch(_YEAR, cells[0]) or not _counts_to(cells[1], 12):
        return ()
    if _SHORTEST_MONTH <= len(cells) - 2 <= _LONGEST_MONTH + 1:
        return ("year", "month")
    return ("year", "month", "day") if _counts_to(cells[2], _LONGEST_MONTH) else ()


def _counts_to(cell: str, most: int) -> bool:
    return cell.isascii() and cell.isdigit() and 1 <= int(cell) <= most
