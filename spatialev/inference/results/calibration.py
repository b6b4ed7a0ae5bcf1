"""The calibrated interval: a profile likelihood that allows for a short record and for wet spells.

The error of a high level is skewed, which a profile follows and the delta method does not. Two things widen it. Its
cut is Student's t rather than the normal quantile, as for the profile t of Bates and Watts (1988). And exceedances
that come in spells carry less information than their number suggests, so the likelihood is scaled as Chandler and
Bate (2007) propose for clustered data.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy

from spatialev.inference.results.functionals import Quantity
from spatialev.inference.results.profile_likelihood import Profile

if TYPE_CHECKING:
    from spatialev.inference.results.fit import Fit

# From this many extremes on, a profile is so nearly quadratic that its expansion serves, at a twentieth of the time.
_MANY_EXTREMES = 200
# The step of a finite difference, in standard errors: small beside the curvature, and large beside the 1e-5 to which
# the gradient of a seasonal level is found.
_DIFFERENCE = 0.02
# A record is cut into stretches of a year, but into at least this many, so that their scatter means something.
_LEAST_STRETCHES = 10
# Below this many extremes, a profile that cannot be followed may truly never fall far enough, and is left open.
_LEAST_FOR_EXPANSION = 15


def calibrated_limits(fit: Fit, quantity: Quantity, confidence: float) -> np.ndarray:
    """The lower and the upper limit of a quantity; NaN where the data set none."""
    (value,), (gradient,) = quantity(fit.optimum.params[None])
    slopes = gradient @ fit.optimum.root
    se = float(np.linalg.norm(slopes))
    if not 0 < se < np.inf:
        return np.full(2, value + 0 * se)
    # The change of the coefficients that raises the quantity by one standard error at the least cost in likelihood.
    direction = slopes / se

    dof = max(fit.n - len(gradient), 1)
    cut = scipy.special.stdtrit(dof, (1 + confidence) / 2)
    roots = np.array([-cut, cut]) * design_effect(fit, direction) ** 0.5
    bend = _bend(fit, quantity, direction, se)
    # To second order this is ``root + bend root^2``, and unlike that parabola it never turns back.
    expanded = value + se * roots * scipy.special.exprel(2 * bend * roots)
    if fit.n >= _MANY_EXTREMES or fit.model.family == "station":
        return np.asarray(expanded)

    profile = Profile(fit.likelihood, fit.optimum, quantity)
    limits = np.concatenate([profile.along(root[None]) for root in roots])
    if fit.n < _LEAST_FOR_EXPANSION:
        return limits
    # The profile ends where the shape reaches -1. There the tail is bounded, and the expansion is close.
    return np.where(np.isnan(limits), expanded, limits)


def _bend(fit: Fit, quantity: Quantity, direction: np.ndarray, se: float) -> float:
    """The second-order term of the profile, whose value at a signed root ``r`` is ``se (r + bend r^2)`` away."""
    optimum = fit.optimum
    steps = np.array([[-_DIFFERENCE], [_DIFFERENCE]])
    in_params = optimum.root @ direction
    _, gradients = quantity(optimum.params + steps * in_params)
    slope_below, slope_above = gradients @ in_params
    curvature = (slope_above - slope_below) / (2 * _DIFFERENCE)

    in_theta = optimum.standard_root @ direction
    twice = fit.likelihood.take(np.zeros(2, int))
    hessians = twice.derivatives(optimum.theta + steps * in_theta).hessian
    information_below, information_above = hessians @ in_theta @ in_theta
    third_derivative = (information_above - information_below) / (2 * _DIFFERENCE)
    return float(curvature / (2 * se) - third_derivative / 6)


def design_effect(fit: Fit, direction: np.ndarray) -> float:
    """The variance of an estimate over what it would be without wet spells and wet years; at least 1.

    The scores of independent exceedances are uncorrelated. So the products of those within a year are added to the
    model's variance, which is steadier than a whole sandwich estimate from a few years.

    Args:
        direction: ``(size,)``, of length 1, in coordinates in which the estimates are standard normal.
    """
    sample = fit.sample
    if sample.run_length is None:
        return 1.0
    years_passed = sample.exposure.cumsum() - sample.exposure / 2
    n_years = sample.exposure.sum()
    n_stretches = max(round(n_years), _LEAST_STRETCHES)
    stretch = np.minimum(n_stretches * years_passed // n_years, n_stretches - 1).astype(int)

    in_theta = fit.optimum.standard_root @ direction
    *of_rows, of_peaks = fit.likelihood.slopes_of_terms(fit.optimum.theta, in_theta)
    scores = np.bincount(stretch[sample.rows], of_peaks, n_stretches)
    for slopes in of_rows:
        scores += np.bincount(stretch, slopes, n_stretches)
    within_stretches = n_stretches * scores.var(ddof=1) - of_peaks @ of_peaks
    return float(1 + max(within_stretches, 0))
