"""Which row of the covariates belongs to which observation: by label where both have labels, and else by position."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialev.aliases import TableLike
from spatialev.checks import check_whole, is_single
from spatialev.errors import InputError, some, warn
from spatialev.missing_codes import is_code
from spatialev.models.calendars import YEAR_LABELS

# Rows of covariates that are averaged over, or taken as the coming years: over a thousand years of days.
_MOST_ROWS = 500_000
_COMING_YEARS = range(2001, 2201)
_TIME_COLUMN = re.compile(r"(water[ _]?)?year|yr|wy|date|time", re.IGNORECASE)
_WATER_YEAR = re.compile(r"water[ _]?year|wy", re.IGNORECASE)
# As in block_maxima. A water year is named for the year in which it ends.
_FIRST_MONTH_OF_WATER_YEAR = 10


def aligned_covariates(data: TableLike | None, index: pd.Index, is_observed: np.ndarray) -> pd.DataFrame:
    """The covariates of the observed rows of a record with this index."""
    columns: dict[str, Any] = {}
    for table in _tables_of(data):
        paired = table.iloc[paired_rows(table, index, is_observed, "data")]
        columns |= {name: _without_codes(_widened(column)).array for name, column in paired.items()}
    return pd.DataFrame(columns, index[is_observed])


def covariate_table(given: Any, name: str) -> pd.DataFrame:
    """A table from nothing (one row), a number of rows, one value of each covariate, or their columns."""
    if given is None or isinstance(given, int | np.integer):
        n_rows = 1 if given is None else number_of_years(given, name, _MOST_ROWS)
        return pd.DataFrame(index=range(n_rows))
    if isinstance(given, Mapping | pd.Series) and all(is_single(value) for _, value in given.items()):
        given = {covariate: [np.asarray(value)[()]] for covariate, value in given.items()}
    try:
        table = given.to_dataframe() if isinstance(given, xr.Dataset) else pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a table or a mapping of covariates: {error}") from None
    if table.columns.has_duplicates:
        raise InputError(f"{name} has several columns named {some(table.columns[table.columns.duplicated()])}")
    if not 0 < len(table) <= _MOST_ROWS:
        raise InputError(f"{name} has {len(table) or 'no'} rows, and the limit is {_MOST_ROWS:,}")
    return pd.DataFrame({column: _widened(values).array for column, values in table.items()}, table.index)


def number_of_years(given: int | np.integer, name: str, most: int) -> int:
    """A number of coming years, with a warning if it looks like the last of them."""
    n_years = check_whole(given, name, 1, most)
    if n_years in _COMING_YEARS:
        warn(f"{name}={n_years} is taken for {n_years:,} years, and not for the year {n_years}")
    return n_years


def whole_life(future: Any) -> Any:
    """The coming years of a structure. A tuple of two calendar years is the first and the last, as a period's is."""
    is_pair = isinstance(future, tuple) and len(future) == 2 and all(map(is_single, future))
    if is_pair and np.isin(future, YEAR_LABELS).all() and future[0] < future[1]:
        return range(int(future[0]), int(future[1]) + 1)
    return future


def years_of_rows(table: pd.DataFrame) -> np.ndarray | None:
    """The year of each row of covariates, from a column ``year`` or from the rows' dates."""
    if "year" in table:
        return table["year"].to_numpy()
    return np.asarray(table.index.year) if _are_dates(table.index) else None


def check_unbroken(future: Any, n_years: int) -> None:
    """Warn if the years that a life is made of are named, and have gaps or repeats."""
    if isinstance(future, pd.DataFrame):
        named = years_of_rows(future)
    else:
        named = future.get("year") if isinstance(future, Mapping) else future
    years = np.asarray([] if named is None or is_single(named) else list(named))
    is_calendar = years.dtype.kind in "iuf" and years.ndim == 1 and years.size and years.min() >= YEAR_LABELS[0]
    if is_calendar and 0 < np.ptp(years // 1) != n_years - 1:
        first, last = int(years.min()), int(years.max())
        warn(f"future counts as {n_years} years, but runs from {first} to {last}; give one row for each year")


def in_order_of_years(table: pd.DataFrame) -> pd.DataFrame:
    """The coming years as they will come, if a column says which they are."""
    has_years = "year" in table and table["year"].dtype.kind in "iuf"
    return table.sort_values("year", kind="stable") if has_years else table


def _tables_of(data: Any) -> Iterator[pd.DataFrame]:
    """The covariates as tables that each have one index. The entries of a mapping may each have their own."""
    if data is None:
        return
    if isinstance(data, xr.Dataset):
        data = {**data.indexes, **data.data_vars}
    if isinstance(data, xr.DataArray):
        data = {data.name: data}
    try:
        if isinstance(data, list) and len({len(row) for row in data if isinstance(row, list | tuple)}) > 1:
            raise ValueError("its rows differ in length")
        if not isinstance(data, Mapping):
            yield pd.DataFrame(data)
            return
        unlabelled = {}
        for name, values in data.items():
            column = values.to_series() if isinstance(values, xr.DataArray) else values
            if isinstance(column, pd.Series):
                yield column.to_frame(name)
            else:
                unlabelled[name] = column
        if unlabelled:
            yield pd.DataFrame(unlabelled)
    except (TypeError, ValueError) as error:
        raise InputError(f"data must be a table, or a mapping from names to columns of one length: {error}") from None


def _widened(column: pd.Series) -> pd.Series:
    """Numbers in 64 bits. In the 32 of a date's year, its cube would wrap round. Text may spell numbers."""
    if column.dtype.kind in "OSU" and not isinstance(column.dtype, pd.CategoricalDtype):
        with suppress(TypeError, ValueError):
            column = pd.to_numeric(column)
    if column.dtype.kind == "f" or (column.dtype.kind in "iu" and column.isna().any()):
        return column.astype(float)
    return column.astype(np.int64) if column.dtype.kind in "iu" else column


def _without_codes(column: pd.Series) -> pd.Series:
    """A covariate with NaN for codes such as -99.99, so that a formula which uses it is refused with those rows."""
    if column.dtype.kind not in "iuf":
        return column
    is_missing = is_code(column.to_numpy(float))
    return column.mask(is_missing) if is_missing.any() else column


def paired_rows(table: pd.DataFrame, index: pd.Index, is_observed: np.ndarray, name: str) -> np.ndarray:
    """The table's row for each observed row of the record. Errors call the table ``name``."""
    labels = _labels_of(table, index)
    if not _are_comparable(labels, index) or labels.equals(index) or _are_water_years(labels, index):
        if len(table) != len(index):
            raise InputError(f"{name} has {len(table)} rows, and y has {len(index)}")
        _warn_if_shuffled(labels, index, name)
        return np.flatnonzero(is_observed)

    wanted = index[is_observed]
    lacking = wanted
    for known, sought in _in_common_terms(labels, wanted):
        if known.is_unique:
            rows = known.get_indexer(sought)
            if (rows >= 0).all():
                return rows
            lacking = min(lacking, wanted[rows < 0], key=len)
    if labels.has_duplicates:
        raise InputError(f"{name} has several rows for {some(labels[labels.duplicated()].unique())}; give each once")
    raise InputError(
        f"{name} has no row for {some(lacking)} of y; its labels are {some(labels, 3)}. "
        "Give it the labels of y, or give arrays to pair the rows by position"
    )


def _labels_of(table: pd.DataFrame, index: pd.Index) -> pd.Index:
    """The table's index; or if that only counts its rows, a column of years, of dates or of the record's labels."""
    if not _only_counts(table.index):
        return table.index
    has_times = _are_dates(index) or (index.dtype.kind in "iu" and not _are_row_numbers(index))
    for name in sorted(table, key=lambda name: name != index.name):
        is_own_name = name == index.name
        if not (is_own_name or _TIME_COLUMN.fullmatch(str(name))) or not table[name].is_unique:
            continue
        column = pd.Index(_widened(table[name]))
        if column.dtype.kind in "iuf" and np.isin(column, YEAR_LABELS).all():
            column = column.astype(int)
            if has_times:
                return column
        if has_times and _are_dates(column):
            return column
        if column.dtype.kind == index.dtype.kind and index.isin(column).mean() > 0.5:
            return column
    return table.index


def _are_comparable(labels: pd.Index, others: pd.Index) -> bool:
    """Whether both say which row is which. Row numbers that a selection has left say that only to each other."""
    if _only_counts(labels) or _only_counts(others):
        return False
    return _are_row_numbers(labels) == _are_row_numbers(others)


def _are_row_numbers(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iu" and not np.isin(labels, YEAR_LABELS).all()


def _only_counts(labels: pd.Index) -> bool:
    """Whether the labels are 0, 1, 2 and so on, which say nothing of which row is which."""
    return labels.dtype.kind in "iu" and labels.equals(pd.RangeIndex(len(labels)))


def _warn_if_shuffled(labels: pd.Index, index: pd.Index, name: str) -> None:
    """One of two tables from the same source may have been sorted, or the other may have been made for its order."""
    is_numbered = labels.dtype.kind in "iu" and index.dtype.kind in "iu"
    if is_numbered and not labels.equals(index) and labels.sort_values().equals(index.sort_values()):
        message = f"{name} and y have the same row numbers in different orders, and are paired by position"
        warn(message)


def _are_dates(labels: pd.Index) -> bool:
    return isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | xr.CFTimeIndex)


def _are_water_years(labels: pd.Index, dates: pd.Index) -> bool:
    """Whether each label is the year of its row's date, for years that all begin in one month after January."""
    if len(labels) != len(dates) or labels.dtype.kind not in "iu" or not _are_dates(dates):
        return False
    shift = labels.to_numpy() - np.asarray(dates.year)
    if set(shift) not in ({0, 1}, {-1, 0}):
        return False
    month = np.asarray(dates.month)
    is_late = shift == shift.max()
    return bool(month[is_late].min() > month[~is_late].max())


def _in_common_terms(labels: pd.Index, wanted: pd.Index) -> Iterator[tuple[pd.Index, pd.Index]]:
    """Both sets of labels as they are; then, as far as they are times, by day, by month and by year."""
    yield labels, wanted
    if _are_dates(labels) and _are_dates(wanted):
        for parts in (["year", "month", "day"], ["year", "month"]):
            yield _by_parts(labels, parts), _by_parts(wanted, parts)
    if _are_dates(wanted) and _WATER_YEAR.fullmatch(str(labels.name)):
        yield _as_numbers(labels), pd.Index(wanted.year + (wanted.month >= _FIRST_MONTH_OF_WATER_YEAR))
    else:
        yield _as_numbers(labels), _as_numbers(wanted)


def _by_parts(dates: pd.Index, parts: list[str]) -> pd.Index:
    return pd.MultiIndex.from_arrays([getattr(dates, part) for part in parts])


def _as_numbers(labels: pd.Index) -> pd.Index:
    """Dates as their years, and text as the numbers that it spells; any other labels as they are."""
    if _are_dates(labels):
        return pd.Index(labels.year)
    try:
        return pd.Index(pd.to_numeric(labels))
    except (TypeError, ValueError):
        return labels
