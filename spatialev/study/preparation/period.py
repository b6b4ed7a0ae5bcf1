"""The period that a network supports."""

from __future__ import annotations

import numpy as np

# A year at either end is kept if it has this share of the observations of the best year.
_SUPPORT = 1 / 3
# Shorter records do not count, so that a recent crowd of volunteers' gauges cannot cut off the long ones.
_LONG_ENOUGH = 10


def choose_period(years: np.ndarray, coverage: np.ndarray, min_years: float) -> tuple[tuple[int, int], str]:
    """The first and last year, and the reason in words.

    Args:
        coverage: ``(stations, years)``, the share of each year that was observed.

    >>> coverage = np.ones((9, 40))
    >>> coverage[1:, :15] = 0
    >>> choose_period(np.arange(1960, 2000), coverage, 5)[0]
    (1975, 1999)
    """
    lengths = coverage.sum(axis=1)
    counted = lengths >= min(_LONG_ENOUGH, lengths.max() / 2)
    reporting = coverage[counted].sum(axis=0)
    supported = years[reporting >= _SUPPORT * reporting.max()]
    first, last = int(supported[0]), int(supported[-1])
    if (first, last) == (years[0], years[-1]):
        return (first, last), f"the period is {first}-{last}: all of the data, as enough gauges report at both ends"

    reason = (
        f"the period is {first}-{last}, of data from {years[0]} to {years[-1]}: outside it, the gauges with long "
        f"records make under a third of the observations of their best year, {years[reporting.argmax()]}"
    )
    within = coverage[:, (years >= first) & (years <= last)].sum(axis=1)
    n_lost = int(((lengths >= min_years) & (within < min_years)).sum())
    if n_lost:
        reason += f". That leaves too little of {n_lost:,} otherwise usable records"
    return (first, last), f"{reason}. --years chooses another"
