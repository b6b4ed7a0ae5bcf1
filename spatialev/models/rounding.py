"""The step in which a gauge is read, and what it does to a threshold.

A recorded value stands for everything within half a step of it. A threshold that lies on a recorded value therefore
acts as one half a step higher, and every excess over it is that much too large.
"""

from __future__ import annotations

import numpy as np

_GOLDEN = (5**0.5 - 1) / 2
# Fewer repeated values than this in a year say nothing of its step.
_LEAST_TIES = 5
# Steps within this factor are one step: 0.01 inch is archived as gaps of 0.2 and 0.3 mm.
_SAME_STEP = 1.55
# A value this many times rarer than the one below it, and rarer than the one above, is a stray and no mark.
_STRAY = 8


def recording_steps(by_year: np.ndarray) -> np.ndarray:
    """The step of each year, from values ``(years, days)`` with NaN where missing; 0 if they are not rounded.

    A year's step is the usual distance from a repeated value to the next value above it. That needs no list of
    units, and a few stray values do not move it.

    >>> values = np.random.default_rng(0).exponential(8, (6, 100))
    >>> recording_steps(np.vstack([values[:3].round(), (values[3:] / 2.5).round() * 2.5])).tolist()
    [1.0, 1.0, 1.0, 2.5, 2.5, 2.5]
    """
    year, gap, n_values = _gaps_above_ties(by_year)
    counts = np.bincount(year, minlength=len(by_year))
    # A few ties among many values are chance, or a total that was shared out over its days.
    known = np.flatnonzero((counts >= _LEAST_TIES) & (counts >= 0.1 * n_values))
    is_unrounded = (counts == 0) & (n_values >= 30)
    if not known.size:
        return np.zeros(len(by_year))

    # Values that happen not to occur widen some gaps, so the lower quartile is nearer to the step than the median.
    ordered = gap[np.lexsort((gap, year))]
    starts = counts.cumsum() - counts
    steps = np.full(len(by_year), np.nan)
    steps[known] = ordered[starts[known] + counts[known] // 4]
    steps = np.where(is_unrounded, 0.0, _merged(steps, year, gap))
    known = np.flatnonzero(~np.isnan(steps))
    steps = steps[known]
    # A dry year can show a wide step by chance. It is believed only if a year next to it agrees.
    if len(steps) > 1:
        padded = np.concatenate([steps[1:2], steps, steps[-2:-1]])
        steps = np.minimum(steps, np.maximum(padded[:-2], padded[2:]))
    nearest = np.abs(np.arange(len(by_year))[:, None] - known).argmin(axis=1)
    return steps[nearest]


def _gaps_above_ties(by_year: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each value that repeats one of its year: that year, and the distance to the year's next larger value.

    Also the number of values in each year that lie above its lowest.
    """
    ordered = np.sort(by_year, axis=1)
    # Sums of rounded values differ in their last bits.
    tolerance = 1e-6 * max(np.fmax.reduce(ordered, axis=None, initial=0.0), -np.fmin.reduce(ordered[:, 0], initial=0.0))
    # Each value that the next one does not repeat. Missing values sort last.
    is_last = ~np.isnan(ordered)
    is_last[:, :-1] &= ~(ordered[:, 1:] - ordered[:, :-1] <= tolerance)
    flat = np.flatnonzero(is_last)
    year, position = np.divmod(flat, ordered.shape[1])
    # The lowest value of a year is the dry day, and many services start to record well above it.
    above_lowest = np.diff(year, prepend=-1) == 0
    count = np.diff(position, prepend=0)[above_lowest]
    year, value = year[above_lowest], ordered.ravel()[flat][above_lowest]
    n_values = np.bincount(year, count, len(by_year))

    follows = np.diff(year, prepend=-1) == 0
    is_stray = follows & (_STRAY * count <= np.roll(count, 1)) & (3 * count <= np.roll(count, -1))
    year, value, count = year[~is_stray], value[~is_stray], count[~is_stray]
    repeats = np.where(np.diff(year) == 0, count[:-1] - 1, 0)
    return np.repeat(year[:-1], repeats), np.repeat(np.diff(value), repeats), n_values


def _merged(steps: np.ndarray, year: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Years with nearly the same step get one step, the mean of all their gaps of about that size. NaN stays."""
    merged, is_open = steps.copy(), ~np.isnan(steps)
    while is_open.any():
        remaining = np.sort(steps[is_open])
        typical = remaining[(len(remaining) - 1) // 2]
        alike = is_open & _same(steps, typical)
        merged[alike] = gap[alike[year] & _same(gap, typical)].mean()
        is_open &= ~alike
    return merged


def _same(steps: np.ndarray, step: float) -> np.ndarray:
    return (steps < step * _SAME_STEP) & (steps > step / _SAME_STEP)


def between_steps(level: float, values: np.ndarray, steps: np.ndarray) -> float:
    """The nearest level that lies halfway between two recorded values, on the days with the coarsest step.

    Args:
        values: Of each day, with NaN where missing.
        steps: Of each day.

    >>> between_steps(4.0, np.array([0, 2, 4, 4, 6.0]), np.full(5, 2.0))
    5.0
    """
    observed = ~np.isnan(values)
    step = steps[observed].max()
    if step == 0:
        return level
    coarse = values[observed & (steps == step)]
    distance = np.abs(coarse - level)
    # The commonest value near by is one of the scale's marks, where the nearest might be a stray.
    near, counts = np.unique(coarse[distance < distance.min() + 0.75 * step], return_counts=True)
    mark = near[counts.argmax()]
    # A level that is a hair below a mark counts as on it.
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
    moved = np.flatnonzero((values + steps / 2 > threshold) & (steps > 0))
    scale, step = excesses.mean(), steps[moved]
    # Quantiles of an exponential distribution that is cut off at one step.
    above_foot = -scale * np.log1p(evenly(len(moved)) * np.expm1(-step / scale))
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
    excess, hidden = heights - threshold, np.zeros(len(heights))
    # Under a threshold that varies, the offsets average out.
    if np.ptp(threshold) > 0:
        return hidden
    for step in np.unique(steps[steps > 0]):
        own = steps == step
        # The lowest excess that repeats is on a mark of the scale, where the very lowest might be a stray.
        sizes, counts = np.unique((excess[own] / step).round(4), return_counts=True)
        lowest = sizes[(counts > 1).argmax()]
        # By chance no exceedance may lie on the first marks.
        skipped = max(np.floor(lowest - 0.25), 0)
        hidden[own] = (lowest - skipped - 0.5) * step
    return hidden
