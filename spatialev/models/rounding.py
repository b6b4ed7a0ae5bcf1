"""The step in which a gauge is read, and what it does to a threshold.

A recorded value stands for everything within half a step of it. A threshold that lies on a recorded value therefore
acts as one half a step higher, and every excess over it is that much too large.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# Multiples of the golden ratio, modulo 1, fill the unit interval as evenly as those of any number can.
_GOLDEN = (5**0.5 - 1) / 2
# Fewer repeated values than this in a year say nothing of its step.
_LEAST_TIES = 5
# A smaller share of ties among many values is chance, or a total that was shared out over its days.
_LEAST_SHARE_OF_TIES = 0.1
# A year without a tie is taken as unrounded only with this many values. Fewer could all differ by chance.
_LEAST_UNTIED_VALUES = 30
# Steps within this factor are one step: 0.01 inch is archived as gaps of 0.2 and 0.3 mm.
_SAME_STEP = 1.55
# A value this many times rarer than the one below it, and than the one above, is a stray and no mark. The first
# factor is the larger because counts fall with the amount of rain in any case.
_RARER_THAN_BELOW = 8
_RARER_THAN_ABOVE = 3
# Rounding misleads if it changes the mean excess by more than this share. Levels are then about 3% too low.
_MISLEADING_ROUNDING = 0.03


class _Ties(NamedTuple):
    """The values that repeat another of their year.

    Attributes:
        year: The year of each, ``(ties,)``, counted from 0.
        gap: The distance from each to the next larger value of its year, ``(ties,)``.
        n_values: The number of values in each year that lie above its lowest, tied or not, ``(years,)``.
    """

    year: np.ndarray
    gap: np.ndarray
    n_values: np.ndarray


def recording_steps(by_year: np.ndarray) -> np.ndarray:
    """The step of each year, from values ``(years, days)`` with NaN where missing; 0 if they are not rounded.

    A year's step is the usual distance from a repeated value to the next value above it. That needs no list of
    units, and a few stray values do not move it.

    >>> values = np.random.default_rng(0).exponential(8, (6, 100))
    >>> recording_steps(np.vstack([values[:3].round(), (values[3:] / 2.5).round() * 2.5])).tolist()
    [1.0, 1.0, 1.0, 2.5, 2.5, 2.5]
    """
    n_years = len(by_year)
    ties = _find_ties(by_year)
    n_ties = np.bincount(ties.year, minlength=n_years)
    is_rounded = (n_ties >= _LEAST_TIES) & (n_ties >= _LEAST_SHARE_OF_TIES * ties.n_values)
    is_unrounded = (n_ties == 0) & (ties.n_values >= _LEAST_UNTIED_VALUES)
    if not is_rounded.any():
        return np.zeros(n_years)

    # Values that happen not to occur widen some gaps, so the lower quartile is nearer to the step than the median.
    sorted_gaps = ties.gap[np.lexsort((ties.gap, ties.year))]
    year_starts = n_ties.cumsum() - n_ties
    lower_quartiles = year_starts + n_ties // 4
    steps = np.full(n_years, np.nan)
    steps[is_rounded] = sorted_gaps[lower_quartiles[is_rounded]]
    steps = np.where(is_unrounded, 0.0, _merged(steps, ties))

    # A year that shows no step of its own takes that of the nearest year that does.
    known_years = np.flatnonzero(~np.isnan(steps))
    known_steps = _confirmed(steps[known_years])
    years_apart = np.abs(np.arange(n_years)[:, None] - known_years)
    return known_steps[years_apart.argmin(axis=1)]


def _confirmed(steps: np.ndarray) -> np.ndarray:
    """The steps, none wider than both of its neighbours. A dry year can show a wide step by chance."""
    if len(steps) <= 1:
        return steps
    # The first and the last year have their one neighbour on both sides.
    padded = np.concatenate([steps[1:2], steps, steps[-2:-1]])
    wider_neighbour = np.maximum(padded[:-2], padded[2:])
    return np.minimum(steps, wider_neighbour)


def _find_ties(by_year: np.ndarray) -> _Ties:
    """The ties among values ``(years, days)``, without those of strays and of each year's lowest and highest value."""
    year, value, count = _distinct_values(by_year)
    n_values = np.bincount(year, weights=count, minlength=len(by_year))

    has_value_below = _earlier(year, first=-1) == year
    is_rarer_than_below = _RARER_THAN_BELOW * count <= _earlier(count, first=0)
    is_rarer_than_above = _RARER_THAN_ABOVE * count <= np.concatenate([count[1:], count[:1]])
    is_stray = has_value_below & is_rarer_than_below & is_rarer_than_above
    year = year[~is_stray]
    value = value[~is_stray]
    count = count[~is_stray]

    has_value_above = np.diff(year) == 0
    n_repeats = np.where(has_value_above, count[:-1] - 1, 0)
    return _Ties(
        year=np.repeat(year[:-1], n_repeats),
        gap=np.repeat(np.diff(value), n_repeats),
        n_values=n_values,
    )


def _distinct_values(by_year: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The year, size and count of each distinct value above its year's lowest, by year and then by size."""
    ordered = np.sort(by_year, axis=1)
    highest = np.fmax.reduce(ordered, axis=None, initial=0.0)
    lowest = np.fmin.reduce(ordered[:, 0], initial=0.0)
    # Sums of rounded values differ in their last bits, which in a 32-bit file are worth 1e-7 of the value.
    tolerance = 1e-6 * max(highest, -lowest)

    # Each value that the next one does not repeat. Missing values sort last.
    is_last = ~np.isnan(ordered)
    is_repeated = np.diff(ordered, axis=1) <= tolerance
    is_last[:, :-1] &= ~is_repeated
    flat_index = np.flatnonzero(is_last)
    year = flat_index // ordered.shape[1]
    position = flat_index - year * ordered.shape[1]
    value = ordered.ravel()[flat_index]
    count = position - _earlier(position, first=0)

    # The lowest value of a year is the dry day, and many services start to record well above it.
    is_above_lowest = _earlier(year, first=-1) == year
    return year[is_above_lowest], value[is_above_lowest], count[is_above_lowest]


def _earlier(values: np.ndarray, first: int) -> np.ndarray:
    """What comes before each value. NumPy's own ways of shifting cost several times as much on a short array."""
    return np.concatenate([[first], values])[:-1]


def _merged(steps: np.ndarray, ties: _Ties) -> np.ndarray:
    """One step for all years with nearly the same: the mean of all their gaps of about that size. NaN stays."""
    merged = steps.copy()
    is_open = ~np.isnan(steps)
    while is_open.any():
        # The lower median is some year's own step, so each round settles at least that year.
        remaining = np.sort(steps[is_open])
        typical = remaining[(len(remaining) - 1) // 2]
        is_alike = is_open & _is_same_step(steps, typical)
        is_counted = is_alike[ties.year] & _is_same_step(ties.gap, typical)
        merged[is_alike] = ties.gap[is_counted].mean()
        is_open &= ~is_alike
    return merged


def _is_same_step(steps: np.ndarray, step: float) -> np.ndarray:
    return (steps < step * _SAME_STEP) & (steps > step / _SAME_STEP)


def between_steps(level: float, values: np.ndarray, steps: np.ndarray) -> float:
    """The nearest level that lies halfway between two recorded values, on the days with the coarsest step.

    Args:
        level: The level to be moved.
        values: The value of each day, with NaN where missing.
        steps: The recording step of each day.

    >>> between_steps(4.0, np.array([0, 2, 4, 4, 6.0]), np.full(5, 2.0))
    5.0
    """
    is_observed = ~np.isnan(values)
    step = steps[is_observed].max()
    if step == 0:
        return level
    coarse_values = values[is_observed & (steps == step)]

    # The commonest value near by is one of the scale's marks, where the nearest might be a stray. Three quarters of
    # a step reach past such a stray to its mark, but not from one mark to the next.
    distance = np.abs(coarse_values - level)
    is_near = distance < distance.min() + 0.75 * step
    near_values, counts = np.unique(coarse_values[is_near], return_counts=True)
    mark = near_values[counts.argmax()]

    # A level that is a little below a mark counts as on it, since marks are uneven after a change of units. The
    # margin is no round fraction of a step, on which an interpolated percentile could fall exactly.
    marks_between = np.floor((level - mark) / step + 0.23)
    return float(mark + (marks_between + 0.5) * step)


def unrounded(threshold: float, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The values from the threshold up, each moved within its rounding interval so that together they fill it.

    This is for a record whose step changes. No one threshold lies halfway between the marks of two scales, and a coarse
    mark lies above the mean of what it stands for, since rain is rarer at the top of an interval than at its foot.
    """
    excesses = values[values > threshold] - threshold
    if not excesses.size:
        return values
    reaches_above = values + steps / 2 > threshold
    moved = np.flatnonzero(reaches_above & (steps > 0))
    scale = excesses.mean()
    step = steps[moved]

    # Quantiles of an exponential distribution that is cut off at one step.
    probabilities = evenly(len(moved))
    mass_within_step = -np.expm1(-step / scale)
    above_foot = -scale * np.log1p(-probabilities * mass_within_step)
    spread = values.copy()
    spread[moved] += above_foot - step / 2
    return spread


def evenly(count: int) -> np.ndarray:
    """Numbers that cover the unit interval evenly, in any stretch of them, with no seed to keep."""
    return np.arange(1, count + 1) * _GOLDEN % 1


def hidden_excess(threshold: np.ndarray, heights: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For each exceedance, how far above the threshold a true value had to lie to be recorded above it.

    It is half a step for a threshold on a mark of the scale, 0 halfway between two, and negative just below one.
    """
    excess = heights - threshold
    hidden = np.zeros(len(heights))
    # Under a threshold that varies, the offsets average out.
    if np.ptp(threshold) > 0:
        return hidden
    for step in np.unique(steps[steps > 0]):
        has_step = steps == step
        # Four decimals of a step make equal the excesses that differ by floating-point error alone.
        excess_in_steps = (excess[has_step] / step).round(4)
        sizes, counts = np.unique(excess_in_steps, return_counts=True)
        # The lowest excess that repeats is on a mark of the scale, where the very lowest might be a stray.
        lowest = sizes[(counts > 1).argmax()]
        # By chance no exceedance may lie on the first marks. The margin keeps an excess of just over one step, from
        # uneven marks, from counting as the second.
        n_skipped = max(np.floor(lowest - 0.25), 0)
        hidden[has_step] = (lowest - n_skipped - 0.5) * step
    return hidden


def rounding_doubt(threshold: np.ndarray, heights: np.ndarray, steps: np.ndarray) -> str:
    """Why the threshold misleads, given its value, the height and the step at each exceedance; nothing if not."""
    hidden = hidden_excess(threshold, heights, steps)
    # Offsets of opposite sign in two stretches of the record do not cancel: they make a trend.
    offsets = np.abs(hidden)
    if offsets.mean() <= _MISLEADING_ROUNDING * np.mean(heights - threshold):
        return ""
    harm = "levels are biased" if np.ptp(hidden) == 0 else "a change of step may pass for a trend"
    step = steps[offsets.argmax()]
    return f"values are recorded in steps of {step:.2g} and the threshold is not halfway between two, so {harm}"
