"""Numbers that stand for a missing value, such as -9999, and how to tell them from real values."""

from __future__ import annotations

import numpy as np

NEGATIVE_CODES = (-9999, -999, -999.9, -9999.9, -99999, -999999, -99.99, -99.9, -999.99)
# Impossible only for rain: as temperatures or flows they could be real.
DOUBTFUL_CODES = (-99, 9999, 9999.9, 99999, 999.9)
# The fill values of CMIP and of NetCDF itself.
_CODES = np.array([*NEGATIVE_CODES, *DOUBTFUL_CODES, 1e20, 9.969209968386869e36])
# A trip through 32 bits moves a code by less than this share.
_ROUNDING = 1e-7
# Fewer values than this show no range for a code to lie outside.
_LEAST_OTHERS = 8


def is_code(values: np.ndarray) -> np.ndarray:
    """Which values are a customary code, and lie further from all the others than those spread, or alone below 0.

    >>> values = np.r_[np.arange(0, 20_000, 1000), -99.9, 9999, 99999]
    >>> values[is_code(values)].tolist()
    [-99.9, 99999.0]
    """
    none = np.zeros(len(values), bool)
    ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if not _looks_like_code(np.array(ends)).any():
        return none
    is_candidate = _looks_like_code(values)
    others = values[~is_candidate & ~np.isnan(values)]
    if len(others) < _LEAST_OTHERS:
        return none
    low, high = others.min(), others.max()
    spread = high - low
    floor = 0 if low >= 0 else low - spread
    return np.asarray(is_candidate & ((values < floor) | (values > high + spread)))


def _looks_like_code(values: np.ndarray) -> np.ndarray:
    return np.asarray((np.abs(values[:, None] - _CODES) <= _ROUNDING * np.abs(_CODES)).any(axis=1))


def without_codes(values: np.ndarray) -> tuple[np.ndarray, str]:
    """One series with NaN for its codes, and what was done in words; nothing if it has none."""
    is_missing = is_code(values)
    if not is_missing.any():
        return values, ""
    codes = " or ".join(f"{code:g}" for code in np.unique(values[is_missing]))
    words = f"{codes} is taken for the code of a missing value, at {is_missing.sum():,} of {len(values):,} places"
    return np.where(is_missing, np.nan, values), words
