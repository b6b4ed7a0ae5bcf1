"""The rows of a table that hold no data: units under the header, totals, and legends at the end."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialev.data.parsing import units
from spatialev.data.parsing.text import Table, distinct
from spatialev.data.parsing.words import folded, month_named, words_of

_PASSED = "rows of units, totals or legends, passed over"
_TOTAL = re.compile(
    r"(?:sub)?tota\w*|sum|summe|somme|suma|soma|som|jumlah|mean|average|avg|mittel\w*|moyenne|media|promedio|max\w*"
    r"|min|minim\w+|annual|monthly|count|сумма|итого|合计|合計"
)
# Words that a date or a time may have beside the name of its month.
_OF_DATES = re.compile(r"t|z|h|am|pm|utc|gmt|st|nd|rd|th|de|[年月日]|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_ONLY_DIGITS = r"\d[\d\s/.:+TZ-]*"
# Rows of totals at the end of a table are no more than this.
_LAST_ROWS = 10
_NUMBER = re.compile(r"[+-]?[\d.,]*\d[\d.,]*")


def without_margins(table: Table, date_column: str, notes: Counter[str]) -> Table:
    """The rows of data, with the units from a row of them put into the header.

    A row without a date that lies among the data stays, to be refused, unless it calls itself a total.

    Args:
        date_column: That of the dates, or of their years.
    """
    cells = table.cells
    is_dated = _is_dated(cells[date_column])
    is_dated[-_LAST_ROWS:] &= ~_is_labelled_total(cells.iloc[:, 0])
    if is_dated.all() or not is_dated.any():
        return table
    first, last = np.flatnonzero(is_dated)[[0, -1]]
    undated = np.flatnonzero(~is_dated)
    is_passed = np.zeros(len(cells), bool)
    for position, row in zip(
        undated, cells.iloc[undated].astype(object).fillna("").astype(str).to_numpy(), strict=True
    ):
        date = row[cells.columns.get_loc(date_column)]
        is_outside = not first < position < last
        is_damaged = (not date or re.search(r"\d", date)) and any(
            _NUMBER.fullmatch(cell) for cell in row if cell != date
        )
        is_passed[position] = _is_total(row) or (is_outside and not is_damaged)
    notes[_PASSED] += int(is_passed.sum())

    renames: dict[object, str] = {}
    for _, row in cells.iloc[:first].iterrows():
        stated = {name: str(cell).strip("()[] ") for name, cell in row.items()}
        renames |= {name: f"{name} ({unit})" for name, unit in stated.items() if _is_unit_of_rain(str(name), unit)}
    return replace(table, cells=cells[~is_passed].rename(columns=renames))


def _is_unit_of_rain(name: str, unit: str) -> bool:
    # Metres are those of a height.
    return units.is_rain_unit(unit) and units.factor_of(unit) != 1000 and not units.units_of_column(name)


def _is_total(row: np.ndarray) -> bool:
    return any(_TOTAL.fullmatch(word) for cell in row for word in words_of(cell))


def _is_labelled_total(first_column: pd.Series) -> np.ndarray:
    """Which of the last rows begin with a word for a total that no other row has, and so is no station's name."""
    if first_column.dtype != "category":
        return np.zeros(min(len(first_column), _LAST_ROWS), bool)
    last = [str(cell) for cell in first_column.iloc[-_LAST_ROWS:]]
    return np.array([bool(_TOTAL.fullmatch(folded(cell))) and (first_column == cell).sum() == 1 for cell in last], bool)


def _is_dated(column: pd.Series) -> np.ndarray:
    """Whether each cell has digits, and no word that a date cannot have. It may still be no valid date."""
    if column.dtype != "category" and not pd.api.types.is_string_dtype(column):
        return np.ones(len(column), bool)
    codes, spellings = distinct(column)
    texts = spellings.astype(str)
    is_dated = np.array(texts.str.fullmatch(_ONLY_DIGITS), bool)
    for index in np.flatnonzero(~is_dated):
        words = re.findall(r"[^\W\d_]+", folded(texts[index]))
        has_digits = any(character.isdigit() for character in texts[index])
        is_dated[index] = has_digits and all(month_named(word) or _OF_DATES.fullmatch(word) for word in words)
    return is_dated[codes]
