"""Smith's Z and W statistics, which are independent standard exponentials if a threshold model holds."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np

from spatialev.models.design import Triple
from spatialev.models.gev import reduced

_reduced = jax.jit(reduced)


class Residuals(NamedTuple):
    """One of each for each exceedance.

    Attributes:
        z: The expected number of exceedances since the one before.
        w: Its excess, transformed by its own distribution.
    """

    z: np.ndarray
    w: np.ndarray


def threshold_residuals(
    parameters: Triple, threshold: np.ndarray, exposure: np.ndarray, peaks: np.ndarray, heights: np.ndarray
) -> Residuals:
    """From the parameters, threshold and years of exposure of every row, and the rows and values of exceedances."""
    at_threshold = np.asarray(_reduced(threshold, *parameters))
    expected = np.cumsum(exposure * np.exp(-np.where(exposure > 0, at_threshold, np.inf)))
    # Padded to the rows' length, so that the number of exceedances does not call for new compiled code.
    rows = np.resize(peaks, max(len(exposure), len(peaks)))
    at_peaks = np.asarray(_reduced(np.resize(heights, len(rows)), *(each[rows] for each in parameters)))
    return Residuals(np.diff(expected[peaks], prepend=0.0), at_peaks[: len(peaks)] - at_threshold[peaks])
