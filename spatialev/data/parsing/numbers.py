"""Numbers as people and programs spell them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from spatialev.data.parsing.text import Table, distinct, quoted
from spatialev.errors import InputError
from spatialev.missing_codes import DOUBTFUL_CODES, NEGATIVE_CODES
from spatialev.options import ReadOptions

MISSING = "values marked as missing"
TRACE = "traces, counted as 0"
MULTI_DAY = "totals over several days and the days within them, dropped"

_MISSING_WORDS = {
    "", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "m", "missing", "-", "--", "---", ".", "?",
    "nulo", "nd", "n/d", "s/d",
}  # fmt: skip
_TRACE = re.compile(r"t|tr\.?|traces?|spur|ip|<\s*0[.,](0\d*|[12]\d?)")

_OTHER_MARK = {".": ",", ",": "."}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# By decimal mark: a number whose thousands are set off by the other mark, an apostrophe or a space.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{re.escape(other)} '\xa0\u202f]\d{{3}})+({re.escape(mark)}\d*)?")
    for mark, other in _OTHER_MARK.items()
}


def _number(text: str, mark: str) -> float | None:
    """The number that a text spells with this decimal mark, or None."""
    text = text.replace("\N{MINUS SIGN}", "-")
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^\d+\-{mark}]", "", text)
    elif _OTHER_MARK[mark] in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def decimal_mark(table: Table, columns: Sequence[pd.Series], given: str | None) -> str:
    """The decimal mark, point or comma: the user's, or that of the first number that can be read in only one way.

    Raises:
        InputError: If no number settles it, and one such as ``1,234`` depends on it.
    """
    if given is not None:
        return given
    doubtful = None
    for text in _spellings_with_marks(columns):
        as_point = _number(text, ".")
        as_comma = _number(text, ",")
        if as_point is not None and as_comma is not None:
            # A point is taken for a decimal mark, except between semicolons, which go with decimal commas.
            if "," in text or table.delimiter == ";":
                doubtful = text
        # A code for missing proves nothing: it may keep its point among decimal commas.
        elif as_point is not None and as_point not in NEGATIVE_CODES:
            return "."
        elif as_comma is not None and as_comma not in NEGATIVE_CODES:
            return ","
    if doubtful:
        raise InputError(f"{table.name}: {doubtful} may have a decimal or a thousands mark; give --decimal . or ,")
    return "."


def _spellings_with_marks(columns: Sequence[pd.Series]) -> Iterator[str]:
    """The distinct texts in some columns that have a point or a comma."""
    for column in columns:
        if pd.api.types.is_numeric_dtype(column):
            continue
        _, spellings = distinct(column)
        for text in spellings.astype(str):
            if "," in text or "." in text:
                yield text


def parse_numbers(
    table: Table,
    column: pd.Series,
    options: ReadOptions,
    notes: Counter[str],
    *,
    rain: bool = False,
    mark: str | None = None,
) -> np.ndarray:
    """A column as floats, with NaN where a value is missing.

    Args:
        table: The column's table, for its delimiter and for messages.
        column: Numbers, or their spellings.
        options: Its ``missing``, ``trace`` and ``decimal`` are used.
        notes: Counts what is missing, traces, and totals over several days.
        rain: Whether traces, totals over several days and the missing codes of rain are understood.
        mark: The decimal mark. By default the column itself must show it.

    Returns:
        ``(rows,)``, a new array.

    Raises:
        InputError: If a cell is infinite, or is neither a number nor a known code.
    """
    user_codes = [str(code).strip().lower() for code in options.missing]
    trace_codes = [str(code).strip().lower() for code in options.trace]
    if pd.api.types.is_numeric_dtype(column):
        values = widen(column)
        n_multi_day = 0
    else:
        mark = mark or decimal_mark(table, [column], options.decimal)
        values, n_multi_day = _parse_spellings(table, column, user_codes, trace_codes, notes, is_rain=rain, mark=mark)
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise InputError(f"{table.where(row)}: the value under {column.name!r} is infinite")
    if trace_codes:
        is_trace = np.isin(values, [number for code in trace_codes for number in [_number(code, ".")] if number])
        notes[TRACE] += int(is_trace.sum())
        values[is_trace] = 0
    missing_numbers = _missing_numbers(user_codes, is_rain=rain)
    values[np.isin(values, missing_numbers)] = np.nan
    # Totals over several days are NaN too, but have a note of their own.
    notes[MISSING] += int(np.isnan(values).sum()) - n_multi_day
    return values


def _missing_numbers(user_codes: list[str], *, is_rain: bool) -> list[float]:
    """The numbers that stand for a missing value."""
    numbers: list[float] = list(NEGATIVE_CODES)
    if is_rain:
        numbers += DOUBTFUL_CODES
    for code in user_codes:
        number = _number(code, ".")
        if number is not None:
            numbers.append(number)
    return numbers


def _parse_spellings(
    table: Table,
    column: pd.Series,
    user_codes: list[str],
    trace_codes: list[str],
    notes: Counter[str],
    *,
    is_rain: bool,
    mark: str,
) -> tuple[np.ndarray, int]:
    """The values ``(rows,)`` of a column of text, and how many of its rows belong to totals over several days."""
    codes, spellings = distinct(column)
    counts = np.bincount(codes, minlength=len(spellings))
    parsed = np.full(len(spellings), np.nan)
    n_multi_day = 0
    for index, spelling in enumerate(spellings):
        text = "" if pd.isna(spelling) else str(spelling).strip().lower()
        if _is_missing(text, user_codes):
            continue
        number = _number(text, mark)
        if number is not None:
            parsed[index] = number
        elif text in trace_codes or (is_rain and _TRACE.fullmatch(text)):
            parsed[index] = 0.0
            notes[TRACE] += int(counts[index])
        elif is_rain and _is_multi_day(text, mark):
            notes[MULTI_DAY] += int(counts[index])
            n_multi_day += int(counts[index])
        else:
            row = int(np.argmax(codes == index))
            raise InputError(
                f"{table.where(row)}: {quoted(str(spelling))} under {column.name!r} "
                "is not a number. Look it up in the file's legend: name a code for a trace with --trace, and one for "
                "a missing value with --missing; for a decimal mark, see --decimal"
            )
    return parsed[codes], n_multi_day


def _is_missing(text: str, user_codes: list[str]) -> bool:
    if text in _MISSING_WORDS or text in user_codes:
        return True
    # Such a code may keep its point even among numbers that have decimal commas.
    return "." in text and _number(text, ".") in NEGATIVE_CODES


def _is_multi_day(text: str, mark: str) -> bool:
    """Whether ACIS would write this for a total over several days ("0.47a", "ta") or for a day within one ("s")."""
    if text in ("s", "ta"):
        return True
    return text.endswith("a") and _number(text[:-1], mark) is not None


def widen(column: pd.Series) -> np.ndarray:
    """A numeric column as 64-bit floats. Those of 32 bits become the decimal that was meant: 0.1, not 0.10000000149."""
    if column.dtype != np.float32:
        return column.to_numpy(float, copy=True, na_value=np.nan)
    # The way through text is slow, so each distinct value takes it once.
    codes, unique = pd.factorize(column.to_numpy(), use_na_sentinel=False)
    decimals = unique.astype(str).astype(float)
    return decimals[codes]
