"""Numbers as text, with no more digits than their errors support."""

from __future__ import annotations

import math

# An error that begins with a smaller digit keeps two, since one alone would misstate it by up to a half.
_LEAST_SINGLE_DIGIT = 3
# Of a value whose error is unknown, infinite or 0.
_PLAIN_DIGITS = 4
# A wide error does not turn 47 into 0: rounding to tens or hundreds leaves a value this many digits.
_LEAST_DIGITS = 2
# More decimals than this, or more digits before the point, are easier to read with an exponent.
_MOST_DECIMALS = 6
_MOST_WHOLE_DIGITS = 9
# All that a float holds.
_MOST_DIGITS = 15


def with_error(value: float, error: float) -> str:
    """A value, rounded at the first digit of its standard error, or at the second if the first is 1 or 2.

    The error itself is ``with_error(error, error)``, and a limit of the interval ``with_error(limit, error)``.
    Without a usable error the value has four digits. NaN is a dash.

    Example:
        >>> with_error(83.4172, 7.3), with_error(83.4172, 1.3), with_error(28417.2, 4100)
        ('83', '83.4', '28000')
    """
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return str(float(value))
    decimals = _decimals(value, error)
    # Adding 0 turns a negative zero into a plain one.
    rounded = round(float(value), decimals) + 0.0
    if decimals <= _MOST_DECIMALS and abs(rounded) < 10**_MOST_WHOLE_DIGITS:
        return f"{rounded:.{max(decimals, 0)}f}"
    if rounded == 0:
        return "0"
    return f"{rounded:.{max(decimals + _exponent(rounded), 0)}e}"


def _decimals(value: float, error: float) -> int:
    """The number of decimals to keep. It is -1 for whole tens."""
    size = _exponent(value)
    if not 0 < error < math.inf:
        return max(_PLAIN_DIGITS - 1 - size, 0) if size < _MOST_WHOLE_DIGITS else _PLAIN_DIGITS - 1 - size
    first_digit = int(f"{error:e}"[0])
    decimals = -_exponent(error) + (first_digit < _LEAST_SINGLE_DIGIT)
    fewest = min(_LEAST_DIGITS - 1 - size, 0)
    return min(max(decimals, fewest), _MOST_DIGITS - 1 - size)


def _exponent(number: float) -> int:
    """The power of ten of a number's first digit; 0 for 0."""
    return int(f"{number:e}".partition("e")[2])
