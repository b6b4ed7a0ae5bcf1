"""Smith's Z and W statistics, which are independent standard exponentials if a threshold model holds."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np

from spatialev.models.design import Triple
from spatialev.models.gev import reduced

_reduced = jax.jit(reduced)
# Its multiples spread evenly over the unit interval, with no seed to keep.
_GOLDEN = (5**0.5 - 1) / 2


class Residuals(NamedTuple):
    """One of each for each exceedance.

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
) -> Residuals:
    """From the parameters, threshold and years of exposure of every row, and the rows and values of exceedances.

    Args:
        run_length: For regular rows, that of the declustering: no peak can follow another so closely, so those rows
            are left out of Z. Each peak is also given a time within its row, lest whole days show as misfit. None
            if the rows are the events themselves.
    """
    at_threshold = np.asarray(_reduced(threshold, *parameters))
    rate = exposure * np.exp(-np.where(exposure > 0, at_threshold, np.inf))
    expected = np.cumsum(rate)
    z = np.diff(expected[peaks], prepend=0.0)
    if run_length is not None:
        z[1:] = expected[peaks[1:]] - expected[np.minimum(peaks[:-1] + run_length, peaks[1:] - 1)]
        z -= rate[peaks] * (np.arange(1, len(peaks) + 1) * _GOLDEN % 1)
    # Padded to the rows' length, so that the number of exceedances does not call for new compiled code.
    rows = np.resize(peaks, len(exposure))
    at_peaks = np.asarray(_reduced(np.resize(heights, len(rows)), *(each[rows] for each in parameters)))
    return Residuals(z, at_peaks[: len(peaks)] - at_threshold[peaks])
