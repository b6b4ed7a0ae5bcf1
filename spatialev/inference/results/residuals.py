"""Smith's Z and W statistics, which are independent standard exponentials if a threshold model holds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spatialev.models.design_matrix import Triple
from spatialev.models.gev import reduced
from spatialev.models.rounding import evenly, hidden_excess


class Residuals(NamedTuple):
    """Smith's Z and W statistics, each ``(exceedances,)``.

    Attributes:
        z: The expected number of exceedances since the one before.
        w: Its excess, transformed by its own distribution.
    """

    z: np.ndarray
    w: np.ndarray


def threshold_residuals(
    parameters: Triple,
    threshold: np.ndarray,
    exposure: np.ndarray,
    peaks: np.ndarray,
    heights: np.ndarray,
    run_length: int | None,
    steps: np.ndarray | None = None,
) -> Residuals:
    """The Z and W statistics of the exceedances of one record.

    Args:
        parameters: Location, scale and shape, each ``(rows,)``.
        threshold: Of each row, or one for all.
        exposure: ``(rows,)``, the years of observation that each row stands for.
        peaks: ``(exceedances,)``, the row of each, rising.
        heights: ``(exceedances,)``, their values.
        run_length: For regular rows, that of the declustering: no peak can follow another so closely, so those rows
            are left out of Z, and the others count for more. Each peak is also given a time within its row, lest whole
            days show as misfit. None if the rows are the events themselves.
        steps: The recording step of each exceedance. W then takes a value from within its rounding interval (the
            randomised probability integral transform), lest ties show as misfit.
    """
    at_threshold = reduced(threshold, *parameters)
    z = _z_statistics(at_threshold, exposure, peaks, run_length)

    at_peaks = [each[peaks] for each in parameters]

    def reduced_at_peaks(levels: np.ndarray) -> np.ndarray:
        return reduced(levels, *at_peaks)

    if steps is None:
        return Residuals(z, reduced_at_peaks(heights) - at_threshold[peaks])

    # The floor is the least true value that would have been recorded above the threshold.
    peak_thresholds = np.broadcast_to(threshold, exposure.shape)[peaks]
    floor = peak_thresholds + hidden_excess(peak_thresholds, heights, steps)
    floor = np.minimum(floor, heights)
    lowest_true = np.maximum(heights - steps / 2, floor)
    low = reduced_at_peaks(lowest_true)
    high = reduced_at_peaks(heights + steps / 2)
    # In reverse, so that it is not tied to the time within the row.
    within = evenly(len(peaks))[::-1]
    # Quantiles of a standard exponential distribution that is cut off at the width of the interval.
    above_low = -np.log1p(within * np.expm1(low - high))
    w = low - reduced_at_peaks(floor) + above_low
    return Residuals(z, w)


def _z_statistics(
    at_threshold: np.ndarray, exposure: np.ndarray, peaks: np.ndarray, run_length: int | None
) -> np.ndarray:
    """The expected number of exceedances between each peak and the one before, from each row's reduced threshold."""
    # An unobserved row may have an infinite intensity, and 0 times that would be NaN.
    rate = exposure * np.exp(-np.where(exposure > 0, at_threshold, np.inf))
    expected = np.cumsum(rate)
    z = np.diff(expected[peaks], prepend=0.0)
    if run_length is None:
        return z
    earlier, later = peaks[:-1], peaks[1:]
    last_barred = np.minimum(earlier + run_length, later - 1)
    z[1:] = expected[later] - expected[last_barred]
    z -= rate[peaks] * evenly(len(peaks))
    # The rate was fitted over all rows. Over those on which a peak can fall, it is higher in proportion.
    return z * expected[peaks[-1]] / z.sum()
