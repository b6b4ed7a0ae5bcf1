"""A return level curve as an index times a GEV growth curve: from a station's fit, and back to any level.

The index is the log of the 2-year level, and the growth is the log of the 25-year level over that. The shape is that of
the GEV which also passes through the 100-year level. The growth is mapped as its own log: its errors are then nearer to
normal, and it stays positive, so that levels rise with the period.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from spatialev.inference.results.estimate import annual_rate
from spatialev.inference.seasonal.network_fit import NetworkFit, StationValues
from spatialev.models.lmoments import match_lmoments
from spatialev.parallel import in_threads
from spatialev.spatial.regional_kriging import Prediction

PARAMETERS = ("index", "log_growth", "shape")
INDEX, GROWTH, SHAPE = range(3)
INDEX_PERIOD, GROWTH_PERIOD, _SHAPE_PERIOD = _PERIODS = (2, 25, 100)

# A station's shape is found in this table. It is wider than the shapes of fits, which stay above -1 on every day.
_SHAPES = np.linspace(-1.5, 2.5, 4001)
# Toward a period of 1 a GEV can fall below 0. Below this share of the index, the curve goes on as an exponential.
_LEAST_FACTOR = 0.05
# The L-skewness of fewer maxima is mostly noise.
_LEAST_MAXIMA = 15
# The bias of the L-moments' estimates times the number of years, in simulated samples of 15 to 60 from a GEV with the
# shape 0.1. It is a quarter less at 0, and a third more at 0.2.
_L_MOMENT_BIAS = {GROWTH: -1.3, SHAPE: -0.68}
# Small enough for central differences to be exact to eight digits, and large enough for rounding to spare those.
_STEP = 1e-4
# Half the width, in errors, of the widest interval in use: that of 99%.
_WIDEST_Z = 2.576
# Gauss-Hermite nodes for the predictive level. They reach 6 errors to either side, as a period of 10,000 years needs.
_N_NODES = 15
# Of the predictive level, in errors, and of the log of its probability. Maps keep no more digits.
_ROOT_TOLERANCE = 1e-6
# Sites whose predictive levels one thread finds at a time. More would leave the processor's cache.
_BLOCK = 8192
# This far below the index, a level is passed every year to the last digit.
_SURE_VARIATE = 10


def _reduced_variate(period: float) -> float:
    """Gumbel's reduced variate, counted from that of the index."""
    return float(np.log(annual_rate(INDEX_PERIOD) / annual_rate(period)))


def _rise(variate: float, shape: np.ndarray) -> np.ndarray:
    """How far a GEV's level at this reduced variate lies above the index, as a share of its 25-year level's rise."""
    reference = _reduced_variate(GROWTH_PERIOD)
    # exprel(x) is (exp(x) - 1) / x, without 0 / 0 at the Gumbel distribution.
    return variate * special.exprel(shape * variate) / (reference * special.exprel(shape * reference))


def _log_level(parameters: np.ndarray, variate: float) -> np.ndarray:
    """The log level ``(sites,)`` at a reduced variate, from parameters ``(sites, 3)``."""
    index, log_growth, shape = parameters.T
    growth = np.exp(log_growth)
    factor = 1 + np.expm1(growth) * _rise(variate, shape)
    held = np.maximum(factor, _LEAST_FACTOR)
    return index + np.log(held) + (factor - held) / _LEAST_FACTOR


def _exceedance_rate(log_level: np.ndarray, index: np.ndarray, log_growth: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """How often a year a level is passed: the GEV's rate, by inverting :func:`_log_level`."""
    reference = _reduced_variate(GROWTH_PERIOD)
    rise = np.expm1(log_level - index) / np.expm1(np.exp(log_growth))
    in_scales = rise * reference * special.exprel(shape * reference)
    # Beyond an end of the distribution, the floor gives a probability of 0 or 1.
    shape = np.where(shape == 0, np.finfo(float).eps, shape)
    variate = np.log1p(np.maximum(shape * in_scales, np.finfo(float).eps - 1)) / shape
    return annual_rate(INDEX_PERIOD) * np.exp(-np.maximum(variate, -_SURE_VARIATE))


class GrowthCurves(NamedTuple):
    """The curve at each of some sites; NaN where there is none.

    Attributes:
        mean: ``(sites, 3)``, the index, the log growth and the shape.
        covariance: ``(sites, 3, 3)``, of their errors.
        is_extrapolated: ``(sites,)``, whether a covariate lies well outside what the gauges around it span.
    """

    mean: np.ndarray
    covariance: np.ndarray
    is_extrapolated: np.ndarray

    def log_level(self, period: float) -> Prediction:
        """The log level of a return period, with its error by the delta method."""
        parameters = self.mean
        variate = _reduced_variate(period)
        steps = _STEP * np.eye(len(PARAMETERS))
        differences = [
            _log_level(parameters + step, variate) - _log_level(parameters - step, variate) for step in steps
        ]
        gradient = np.column_stack(differences) / (2 * _STEP)
        mspe = np.einsum("sf,sfg,sg->s", gradient, self.covariance, gradient)
        mean = _log_level(parameters, variate)
        if period < INDEX_PERIOD:
            # In a dry season such a level may be near 0, and the error of its log without bound. It is still below
            # the index, so its upper limits are held under those of the index.
            most = np.sqrt(self.covariance[:, INDEX, INDEX]) + (parameters[:, INDEX] - mean) / _WIDEST_Z
            mspe = np.minimum(mspe, most**2)
        # What is peculiar to a site is among the terms of the fields, so there is no further nugget.
        return Prediction(mean, mspe, nugget=0 * mspe)

    def tail_slope(self, period: float, rarer: float) -> np.ndarray:
        """How fast the log of the rate of exceedance falls with the log level, between two return periods."""
        variates = _reduced_variate(period), _reduced_variate(rarer)
        low, high = (_log_level(self.mean, variate) for variate in variates)
        return (variates[1] - variates[0]) / (high - low)

    def rate(self, log_level: np.ndarray) -> np.ndarray:
        """How often a year each site's level is passed."""
        return _exceedance_rate(log_level, *self.mean.T)

    def log_predictive(self, period: float, log_level: Prediction | None = None) -> np.ndarray:
        """The log of the level that is passed once in so many years, on average over the error of prediction.

        The error is taken as a normal shift of the whole curve's log. The result is never below the level itself,
        which may be given if it is known.
        """
        log_level = log_level or self.log_level(period)
        n_blocks = 1 + len(self.mean) // _BLOCK
        blocks = zip(
            *(np.array_split(part, n_blocks) for part in (self.mean, log_level.mean, log_level.rmspe)), strict=True
        )
        return np.concatenate(list(in_threads(lambda block: _log_predictive(period, *block), blocks)))


def _log_predictive(period: float, curves: np.ndarray, log_level: np.ndarray, error: np.ndarray) -> np.ndarray:
    """For the parameters ``(sites, 3)`` of some curves, with the log level of the period and its error."""
    known = np.isfinite(log_level)
    mean, rmspe = log_level[known], error[known]
    scores, weights = special.roots_hermitenorm(_N_NODES)

    def log_excess(rise: np.ndarray, mean: np.ndarray, rmspe: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        """The log of the mean probability over the nominal one, at so many errors above the level."""
        shifted = mean + rmspe * (rise - scores[:, None])
        probability = weights @ -np.expm1(-_exceedance_rate(shifted, *parameters)) / weights.sum()
        return np.log(period * probability + np.finfo(float).tiny)

    arguments = (mean, rmspe, *curves[known].T)
    root = elementwise.find_root(log_excess, (0, scores.max()), args=arguments, tolerances={"xatol": _ROOT_TOLERANCE})
    # The root lies below that bracket if the level itself is passed no more often than it should be.
    at_lower_end, _ = root.f_bracket
    is_high_enough = ~root.success & (at_lower_end < _ROOT_TOLERANCE)
    rise = np.select([is_high_enough, root.success], [0, root.x], np.nan)
    predictive = log_level.copy()
    predictive[known] += rmspe * rise
    return predictive


def curve_parameters(fits: NetworkFit, *, rough: bool = False) -> list[StationValues]:
    """Each station's own index, log growth and shape; NaN without a fit or a positive 2-year level."""
    low, middle, high = fits.quick_levels(_PERIODS, rough=rough)
    to_middle = StationValues(middle.value - low.value, middle.gradient - low.gradient)
    to_high = StationValues(high.value - low.value, high.gradient - low.gradient)
    log_rise = to_high.log_over(to_middle)

    log_rises = np.log(_rise(_reduced_variate(_SHAPE_PERIOD), _SHAPES))
    shape = np.interp(log_rise.value, log_rises, _SHAPES)
    slope = np.interp(shape, _SHAPES, np.gradient(log_rises, _SHAPES))
    shape = np.where(low.value > 0, shape, np.nan)
    return [low.log(), middle.log_over(low).log(), StationValues(shape, log_rise.gradient / slope[:, None])]


def l_moment_parameters(maxima: np.ndarray) -> np.ndarray:
    """``(stations, 3)``: the parameters of the GEV with the L-moments of the annual maxima ``(stations, years)``.

    They are NaN at a station with too few maxima, or without a positive 2-year level.
    """
    parameters = np.full((len(maxima), len(PARAMETERS)), np.nan)
    n_years = np.isfinite(maxima).sum(axis=1)
    # Missing years sort last, so records of one length can be taken together.
    rising = np.sort(maxima, axis=1)
    for length in np.unique(n_years[n_years >= _LEAST_MAXIMA]):
        # All values but one may be alike in a dry season, and the L-skewness is then at its bound.
        rows = np.flatnonzero((n_years == length) & (rising[:, 1] < rising[:, length - 2]))
        location, scale, shape = match_lmoments(rising[rows, :length], "gev")
        variates = -np.log([annual_rate(INDEX_PERIOD), annual_rate(GROWTH_PERIOD)])[:, None]
        low, middle = location + scale * variates * special.exprel(shape * variates)
        low = np.where(low > 0, low, np.nan)
        log_growth = np.log(np.log(middle / low)) - _L_MOMENT_BIAS[GROWTH] / length
        parameters[rows] = np.column_stack([np.log(low), log_growth, shape - _L_MOMENT_BIAS[SHAPE] / length])
    return parameters


def has_growth_curve(fits: NetworkFit) -> np.ndarray:
    """Which stations have all three parameters, which takes a positive 2-year level."""
    (index,) = fits.quick_levels([INDEX_PERIOD])
    return index.value > 0
