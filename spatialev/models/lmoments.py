"""L-moments, and the GEV, Gumbel and generalised Pareto parameters that match them."""

from __future__ import annotations

import numpy as np
import scipy
from scipy import special

from spatialev.models.gev import from_reduced

_LOG2 = np.log(2)
_LOG3 = np.log(3)
# Below this shape, 1 - shape has lost half of the shape's digits, and the Gumbel limit is as accurate.
_GUMBEL_LIMIT = 1e-8
# The L-skewness is within 2e-9 of its least value, -1, at the lowest shape. It is 1 at shape 1, where the mean ends.
_LOWEST_SHAPE = -30.0
# These narrow the bracket of 31 to under 1e-15.
_N_BISECTIONS = 55
# Fiducial shapes are sought within this of 0, far beyond any limit that matters, and to a step that no level feels.
_WIDEST_FIDUCIAL_SHAPE = 4.0
_FIDUCIAL_STEP = 2e-4


def sample_lmoments(values: np.ndarray) -> np.ndarray:
    """The unbiased ``l1``, ``l2``, ``t3`` and ``t4`` along the last axis, stacked on the first."""
    return np.asarray(scipy.stats.lmoment(values, order=[1, 2, 3, 4], axis=-1))


def match_lmoments(values: np.ndarray, family: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The location, scale and shape that have the L-moments of the values along the last axis.

    For ``"gpd"`` the values are excesses, and the location is 0.

    References:
        Hosking (1990), L-moments: analysis and estimation of distributions using linear combinations of order
        statistics, Journal of the Royal Statistical Society B. Its ``k`` is minus our shape.
    """
    l1, l2, t3, _ = sample_lmoments(values)
    # Of the same shape as the moments, and NaN where they are.
    zero = 0 * l1
    if family == "gpd":
        shape = 2 - l1 / l2
        scale = (1 - shape) * l1
        return zero, scale, shape

    shape = zero if family == "gumbel" else gev_shape(t3)
    return *gev_location_and_scale(l1, l2, shape), shape


def fiducial_parameters(values: np.ndarray, noise: np.ndarray, family: str) -> tuple[np.ndarray, ...]:
    """For each row of reduced values ``(draws, values)``, the parameters that give it the L-moments of the values.

    Their quantiles are nearly exact confidence limits, where those of a bootstrap repeat the estimate's own bias.

    References:
        Hannig, Iyer, Lai and Lee (2016), Generalized fiducial inference: a review and new results, JASA 111.
    """
    weights = _lmoment_weights(len(values))
    observed = np.sort(values) @ weights
    # Every distribution keeps the order of the reduced values, so they are sorted only once.
    ordered = np.sort(noise, axis=-1)

    def standard_lmoments(shape: np.ndarray) -> np.ndarray:
        return np.asarray(from_reduced(ordered, 0.0, 1.0, shape[:, None]) @ weights)

    def ratio(lmoments: np.ndarray) -> np.ndarray:
        # The L-CV of excesses, or the L-skewness of maxima.
        return lmoments[..., 1] / lmoments[..., 0] if family == "gpd" else lmoments[..., 2] / lmoments[..., 1]

    shape = np.zeros(len(noise))
    step = 0.0 if family == "gumbel" else _WIDEST_FIDUCIAL_SHAPE / 2
    while step > _FIDUCIAL_STEP:
        shape -= step * np.sign(ratio(standard_lmoments(shape)) - ratio(observed))
        step /= 2
    l1, l2, _ = standard_lmoments(shape).T
    scale = observed[1] / l2
    return observed[0] - scale * l1, scale, shape


def _lmoment_weights(n_values: int) -> np.ndarray:
    """``(values, 3)``: the weights of the ordered values in the first three L-moments."""
    rank = np.arange(n_values)
    first = rank / (n_values - 1)
    second = first * (rank - 1) / (n_values - 2)
    return np.column_stack([np.ones(n_values), 2 * first - 1, 6 * second - 6 * first + 1]) / n_values


def gev_location_and_scale(l1: np.ndarray, l2: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of the GEV with this shape and these first two L-moments."""
    # exprel(x) is (exp(x) - 1) / x, so this is (2^shape - 1) gamma(1 - shape) / shape without 0 / 0 at shape 0.
    standard_l2 = _LOG2 * special.exprel(shape * _LOG2) * special.gamma(1 - shape)
    scale = l2 / standard_l2
    location = l1 - scale * _standard_mean(shape)
    return location, scale


def _standard_mean(shape: np.ndarray) -> np.ndarray:
    """The mean of the GEV with location 0 and scale 1: ``(gamma(1 - shape) - 1) / shape``."""
    is_gumbel = np.abs(shape) < _GUMBEL_LIMIT
    safe_shape = np.where(is_gumbel, 1, shape)
    mean = np.expm1(special.gammaln(1 - shape)) / safe_shape
    return np.where(is_gumbel, np.euler_gamma, mean)


def _gev_skewness(shape: np.ndarray) -> np.ndarray:
    """The GEV's L-skewness, ``2 (3^shape - 1) / (2^shape - 1) - 3``."""
    numerator = 2 * _LOG3 * special.exprel(shape * _LOG3)
    denominator = _LOG2 * special.exprel(shape * _LOG2)
    return numerator / denominator - 3


def gev_shape(t3: np.ndarray) -> np.ndarray:
    """The GEV shape with this L-skewness, by bisection: the one rises with the other."""
    low = np.full(np.shape(t3), _LOWEST_SHAPE)
    high = np.ones(np.shape(t3))
    for _ in range(_N_BISECTIONS):
        middle = (low + high) / 2
        is_too_high = _gev_skewness(middle) > t3
        low = np.where(is_too_high, low, middle)
        high = np.where(is_too_high, middle, high)
    return low
