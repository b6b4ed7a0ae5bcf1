"""L-moments, and the GEV, Gumbel and generalised Pareto parameters that match them."""

from __future__ import annotations

import numpy as np
from scipy import special, stats

_LOG2, _LOG3 = np.log(2), np.log(3)


def sample_lmoments(values: np.ndarray) -> np.ndarray:
    """The unbiased ``l1``, ``l2``, ``t3`` and ``t4`` along the last axis, stacked on the first."""
    return np.asarray(stats.lmoment(values, order=[1, 2, 3, 4], axis=-1))


def match_lmoments(values: np.ndarray, family: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Location, scale and shape. For ``"gpd"`` the values are excesses, and the location is 0."""
    l1, l2, t3, _ = sample_lmoments(values)
    if family == "gpd":
        shape = 2 - l1 / l2
        return 0 * l1, (1 - shape) * l1, shape
    shape = 0 * l1 if family == "gumbel" else _gev_shape(t3)
    scale = l2 / (_LOG2 * special.exprel(shape * _LOG2) * special.gamma(1 - shape))
    tiny = np.abs(shape) < 1e-8
    mean = np.where(tiny, np.euler_gamma, np.expm1(special.gammaln(1 - shape)) / np.where(tiny, 1, shape))
    return l1 - scale * mean, scale, shape


def _gev_shape(t3: np.ndarray) -> np.ndarray:
    """By bisection on ``t3 = 2 (3^shape - 1) / (2^shape - 1) - 3``, which rises with the shape."""
    low, high = np.full(np.shape(t3), -30.0), np.ones(np.shape(t3))
    for _ in range(55):
        middle = (low + high) / 2
        above = 2 * _LOG3 * special.exprel(middle * _LOG3) / (_LOG2 * special.exprel(middle * _LOG2)) - 3 > t3
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return low
