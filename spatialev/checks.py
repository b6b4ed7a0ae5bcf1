"""The checks that every public function gives its arguments: numbers in any container, counts, flags and choices."""

from __future__ import annotations

import datetime
import math
from collections.abc import Collection, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from spatialev.errors import InputError

Kind = TypeVar("Kind")

# Simulated values that are held at once, which take 800 MB.
MOST_SIMULATED = 100_000_000
_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)
# In characters. A message that quotes a whole table hides its own point.
_LONGEST_QUOTE = 60


def as_floats(values: Any, name: str) -> np.ndarray:
    """A new array of 64-bit floats with NaN where a value is masked or missing, from any container of numbers.

    Text that spells a number is that number. Dates and complex numbers, which NumPy would convert, are refused.

    >>> as_floats(np.ma.masked_values([1, -9999], -9999), "y"), as_floats(pd.array(["2.5", None]), "y")
    (array([ 1., nan]), array([2.5, nan]))
    """
    try:
        array = _as_array(values)
        if array.dtype.kind == "O":
            array = _without_missing_markers(array)
        if array.dtype.kind in "mM":
            raise TypeError("it holds dates or times; turn them into years or days")
        if array.dtype.kind in "cV":
            raise TypeError(f"its values are of the type {array.dtype}")
        floats = array.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    return floats


def _as_array(values: Any) -> np.ndarray:
    """A plain array, in which what was masked is NaN or None."""
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        return np.array([_as_array(each) for each in values])
    if not np.ma.isMaskedArray(values):
        return np.asarray(values)
    marker: Any = np.nan if values.dtype.kind in "biuf" else None
    return np.asarray(np.where(np.ma.getmaskarray(values), marker, values.data))


def _without_missing_markers(objects: np.ndarray) -> np.ndarray:
    """Python objects with NaN for None, ``pd.NA`` and the like."""
    is_missing = pd.isna(objects)
    if any(isinstance(each, _TIMES) for each in objects[~np.asarray(is_missing)]):
        raise TypeError("it holds dates or times; turn them into years or days")
    return np.where(is_missing, np.nan, objects)


def is_single(value: Any) -> bool:
    """Whether this is one value, and not a container of them."""
    return not pd.api.types.is_list_like(value)


def as_list(values: Any, name: str) -> list[Any]:
    """The members of a container, of which one number or one word is the only member."""
    if values is None or isinstance(values, Mapping):
        raise InputError(f"{name} must be a list, not {quoted(values)}")
    return [values] if is_single(values) else list(values)


def quoted(value: object) -> str:
    """A value as a message shows it: short, and without NumPy's wrapping."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    if len(text) > _LONGEST_QUOTE or "\n" in text:
        return f"a {type(value).__name__}"
    return text


def number_or_nan(value: Any) -> float:
    """One real number as a float, even from an array without dimensions. Anything else is NaN, True and False too."""
    if getattr(value, "shape", None) == () and not np.ma.is_masked(value):
        value = np.asarray(value)[()]
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real | Decimal):
        return math.nan
    return float(value)


def check_number(value: Any, name: str, *, above: float = -math.inf) -> float:
    """The value as a float, or an error unless it is one finite number ``above`` a bound."""
    number = number_or_nan(value)
    if not above < number < math.inf:
        bound = "" if above == -math.inf else f" above {above:g}"
        raise InputError(f"{name} must be a finite number{bound}, not {quoted(value)}")
    return number


def check_whole(value: Any, name: str, least: int, most: int) -> int:
    """The value as an integer, or an error unless it is a whole number within the limits."""
    number = number_or_nan(value)
    if not (least <= number <= most and number.is_integer()):
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, not {quoted(value)}")
    return int(number)


def check_flag(value: Any, name: str) -> bool:
    """The value as True or False. Text is refused, since even ``"False"`` would count as True."""
    if value is not None and not (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)):
        raise InputError(f"{name} must be True or False, not {quoted(value)}")
    return bool(value)


def check_choice(value: Any, choices: Collection[str], name: str) -> str:
    """The value, or an error unless it is one of these words."""
    if not isinstance(value, str) or value not in choices:
        *others, last = map(repr, choices)
        raise InputError(f"{name} must be {', '.join(others)} or {last}, not {quoted(value)}")
    return value


def check_kind(value: Any, kind: type[Kind], name: str) -> Kind:
    """The value, or an error unless it is of this class."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {quoted(value)}")
    return value


def check_callback(value: Any, name: str) -> None:
    """Refuse what is neither a function nor None."""
    if value is not None and not callable(value):
        raise InputError(f"{name} must be a function or None, not {quoted(value)}")


def check_mapping(value: Any, name: str) -> dict[Any, Any]:
    """Values by name as a dictionary, which is empty for None."""
    if value is not None and not isinstance(value, Mapping | pd.Series):
        raise InputError(f"{name} must be a mapping from names to values, not {quoted(value)}")
    return {} if value is None else dict(value)
