"""Clusters of exceedances."""

import numpy as np

from spatialev.errors import InputError


def check_run_length(run_length: object) -> int:
    """The run length as an integer, or an error that names the argument."""
    if not isinstance(run_length, int | np.integer) or run_length < 0:
        raise InputError(f"decluster must be a run length of 0 or more whole rows, not {run_length!r}")
    return int(run_length)


def cluster_peaks(values: np.ndarray, positions: np.ndarray, run_length: int) -> np.ndarray:
    """The position of the largest exceedance of each cluster, the earliest on a tie.

    A cluster ends after ``run_length`` rows in a row without an exceedance; missing rows count among them.
    A run length of 0 keeps every exceedance.

    >>> values = np.array([5.0, 7.0, 7.0, 0.0, 6.0])
    >>> cluster_peaks(values, np.flatnonzero(values), 1).tolist()
    [1, 4]
    """
    if run_length == 0 or not positions.size:
        return positions
    opens = np.diff(positions, prepend=positions[0] - run_length - 1) > run_length
    cluster = opens.cumsum() - 1
    heights = values[positions]
    highest = np.flatnonzero(heights == np.maximum.reduceat(heights, np.flatnonzero(opens))[cluster])
    return positions[highest[np.diff(cluster[highest], prepend=-1) > 0]]
