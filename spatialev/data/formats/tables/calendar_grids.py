"""Tables with a month in each row and 31 columns, or a day in each row and 12 columns, as one row for each day."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from spatialev.data.formats.tables.margins import without_margins
from spatialev.data.parsing import columns
from spatialev.data.parsing.preamble import year_in, years_in_titles
from spatialev.data.parsing.text import Table, distinct
from spatialev.data.parsing.words import month_named
from spatialev.errors import InputError, some

# The day of the month, in a table whose dates give only the month.
DAY_OF_MONTH = "day of month"
_NUMBERED = re.compile(r"(\D*?)[\s_.-]*(\d{1,2})(?:\.0|st|nd|rd|th)?(\D*)")
_DAYS = range(1, 32)
_MONTHS = range(1, 13)
_ZERO = re.compile(r"0([.,]0*)?")
# Dashes stand for dry days if they fill this share of a table that has no 0.
_DRY_SHARE = 0.25


def day_columns(header: Sequence[str]) -> dict[str, list[str]]:
    """The sets of columns that are numbered from 1 to 31, by what their names have in common."""
    return _numbered(header, _DAYS)


def _numbered(header: Sequence[str], numbers: range) -> dict[str, list[str]]:
    if len(header) < len(numbers):
        return {}
    groups: dict[str, dict[int, str]] = defaultdict(dict)
    for name in header:
        match = _NUMBERED.fullmatch(name)
        if match:
            stem = " ".join(part.strip(" _") for part in (match[1], match[3])).strip()
            groups[stem][int(match[2])] = name
    return {stem: [found[n] for n in numbers] for stem, found in groups.items() if sorted(found) == list(numbers)}


def month_columns(header: Sequence[str]) -> list[str]:
    """The twelve columns that are named for the months, or numbered beside a day; none if there are not all."""
    if len(header) < len(_MONTHS):
        return []
    by_month = {month_named(re.sub(r"\s*[(\[].*", "", name)): name for name in header}
    if all(month in by_month for month in _MONTHS):
        return [by_month[month] for month in _MONTHS]
    has_day = any(columns.is_kind(name, "day") for name in header)
    has_month = any(columns.is_kind(name, "month") for name in header)
    numbered = list(_numbered(header, _MONTHS).values())
    return numbered[0] if has_day and not has_month and len(numbered) == 1 else []


def as_days(table: Table, notes: Counter[str]) -> Table:
    """The table with a row for each day, if it has a month or a day of every month in each row."""
    header = [str(name) for name in table.cells]
    by_stem = day_columns(header)
    if by_stem and _has_month_rows(table):
        return _with_dry_dashes(_from_month_rows(table, by_stem, notes), notes)
    months = month_columns(header)
    day_column = _day_column(table, months) if months else None
    if day_column is not None:
        return _with_dry_dashes(_from_day_rows(table, months, day_column), notes)
    return table


def _has_month_rows(table: Table) -> bool:
    """Whether the rows are months. Otherwise the numbered columns are stations."""
    cells = table.cells
    if columns.find(cells, "day") or columns.find(cells, "doy"):
        return False
    if columns.find(cells, "year") and columns.find(cells, "month"):
        return True
    date = columns.find(cells, "date") or columns.find(cells, "month")
    if date is None:
        return False
    _, spellings = distinct(cells[date])
    # The first of a month has at most two numbers other than 1, and the days of two months have more between them.
    numbers = [{int(each) for each in re.findall(r"\d+", str(spelling)[:10])} - {1} for spelling in spellings]
    small = {number for each in numbers for number in each if number < max(_DAYS) + 1}
    is_compact = any(re.fullmatch(r"\d{8}", str(each)) and not str(each).endswith("01") for each in spellings)
    return max(small, default=0) <= max(_MONTHS) and not is_compact and all(len(each) <= 2 for each in numbers)


def _from_month_rows(table: Table, by_stem: dict[str, list[str]], notes: Counter[str]) -> Table:
    first = columns.find(table.cells, "year") or columns.find(table.cells, "date") or columns.find(table.cells, "month")
    cells = without_margins(table, str(first), notes).cells
    stacked = {}
    for stem, names in by_stem.items():
        is_plain = not stem or columns.is_kind(stem, "day") or stem.lower() in ("d", "v", "x")
        stacked["value" if is_plain else stem] = names
    long = _stacked(cells, stacked, DAY_OF_MONTH)
    if columns.find(long, "year") is None and columns.find(long, "date") is None:
        long = long.rename(columns={first: "date"})
    return replace(table, cells=long, has_false_days=True)


def _stacked(cells: pd.DataFrame, groups: dict[str, list[str]], counter: str) -> pd.DataFrame:
    """Each group of columns as one, beside a ``counter`` from 1 and the columns that say where and when."""
    numbered = {name for names in groups.values() for name in names}
    width = len(next(iter(groups.values())))
    kinds = ("station", "name", "date", "year", "month", "day", "lon", "lat", "elevation", "element", "units", "level")
    kept = [name for name in cells if name not in numbered and columns.is_kind(name, *kinds)]
    long = cells[kept].iloc[np.arange(len(cells)).repeat(width)]
    added = {counter: np.tile(np.arange(1, width + 1), len(cells))}
    for stem, names in groups.items():
        values = cells[names].to_numpy().ravel()
        added[stem] = values if values.dtype.kind in "fiu" else pd.Categorical(values.astype(str))
    return long.assign(**added)


def _day_column(table: Table, months: list[str]) -> str | None:
    """The column that counts the days of the month."""
    for name in table.cells:
        if name in months or not (name == "" or columns.is_kind(name, "day", "date") or name == table.cells.columns[0]):
            continue
        numbers = pd.to_numeric(table.cells[name].astype(str), errors="coerce")
        if set(range(1, 29)) <= set(numbers) and numbers.isin(_DAYS).mean() > 0.5:
            return str(name)
    return None


def _from_day_rows(table: Table, months: list[str], day_column: str) -> Table:
    cells = table.cells
    if months != [name for name in cells if name in months]:
        raise InputError(f"{table.name}: its months do not begin with January, so their years are in doubt")
    day = pd.to_numeric(cells[day_column].astype(str), errors="coerce")
    is_day = day.isin(_DAYS).to_numpy()
    year_column = columns.find(cells, "year")
    if year_column is None:
        cells = cells.assign(year=_years_of_blocks(table, day.to_numpy(), is_day))
    else:
        # A year may be written only beside its first day.
        texts = cells[year_column].astype(str)
        years = texts.where(texts.str.fullmatch(r"\d{4}(\.0)?"))
        is_day = is_day & ~texts.str.contains(r"[^\W\d]").to_numpy(bool)
        cells = cells.assign(**{year_column: years.ffill().fillna("").astype("category")})
    days = cells[is_day].drop(columns=day_column).assign(day=day[is_day].astype(int))
    units = {match[0] for name in months for match in [re.search(r"\s*[(\[].*", name)] if match}
    value_name = "value" + (units.pop() if len(units) == 1 else "")
    return replace(table, cells=_stacked(days, {value_name: months}, "month"), has_false_days=True)


def _years_of_blocks(table: Table, day: np.ndarray, is_day: np.ndarray) -> np.ndarray:
    """Each row's year: from the title of its block of days, and for the first also from the sheet's or file's name."""
    file, _, sheet = table.name.partition(", sheet ")
    in_name = year_in(sheet) or year_in(PurePath(file).name)
    in_titles = years_in_titles(table.above)
    # Where the name and the titles disagree, one of their numbers is something else.
    is_stacked = (day == 1).sum() > 1
    candidates = in_titles if is_stacked or not in_name else in_titles | {in_name}
    year = candidates.pop() if len(candidates) == 1 else None
    years = np.zeros(len(day), int)
    previous_day = 0
    for row, line in enumerate(table.cells.astype(str).to_numpy()):
        if not is_day[row]:
            # A row of totals may hold a number that looks like a year.
            is_title = sum(map(bool, line)) <= 3
            year = (year_in(" ".join(line)) if is_title else None) or year
            continue
        is_new_block = day[row] <= previous_day
        if year is None or (is_new_block and year in years):
            raise InputError(
                f"{table.where(row)}: the table has a column for each month, and no one year is given for it. "
                "Put the year above it or in the file's name, or add a column year "
                f"(it has {some(table.cells.columns, 3)})"
            )
        years[row] = year
        previous_day = day[row]
    return years


def _with_dry_dashes(table: Table, notes: Counter[str]) -> Table:
    """The table with 0 for a dash, if it has no 0 and many dashes. Hand-kept sheets mark dry days so."""
    name = next((name for name in table.cells if str(name).startswith("value")), None)
    if name is None or table.cells[name].dtype != "category":
        return table
    texts = table.cells[name].astype(str)
    is_dash = texts.isin(["-", "--", ".", "·"]).to_numpy()
    if is_dash.mean() < _DRY_SHARE or texts.str.fullmatch(_ZERO).any():
        return table
    notes["files with many dashes and no 0, in which a dash is taken for a dry day"] += 1
    return replace(table, cells=table.cells.assign(**{name: pd.Categorical(np.where(is_dash, "0", texts))}))
