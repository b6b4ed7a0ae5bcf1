"""The calibrated interval: a profile likelihood that allows for a short record and for wet spells.

The error of a high level is skewed, which a profile follows and the delta method does not. Two things widen it. Its
cut is Student's t rather than the normal quantile, as for the profile t of Bates and Watts (1988). And exceedances
that come in spells carry less information than their number suggests, so the likelihood is scaled as Chandler and
Bate (2007) propose for clustered data.
"""

from __future__ import annotations

import numpy as np
import scipy

from spatialev.inference.mle.optimum import Optimum
from spatialev.inference.results.functionals import Quantity
from spatialev.inference.results.profile_likelihood import Profile
from spatialev.models.likelihood import Likelihood
from spatialev.models.sample import Sample

# From this many extremes on, a profile is so nearly quadratic that its expansion serves, at a twentieth of the time.
_MANY_EXTREMES = 200
# The step of a finite difference, in standard errors: small beside the curvature, and large beside the 1e-5 to which
# the gradient of a seasonal level is found.
_DIFFERENCE = 0.02
_STEPS = np.array([-_DIFFERENCE, 0, _DIFFERENCE])
# A record is cut into stretches of a year, but into at least this many, so that their scatter means something.
_LEAST_STRETCHES = 10
# Below this many extremes, a profile that cannot be followed may truly never fall far enough, and is left open.
_LEAST_FOR_EXPANSION = 15
# An expansion that puts the lower limit this many times as far off as the delta method does has broken down.
_MOST_STRETCH = 10


def calibrated_limits(
    sample: Sample, likelihood: Likelihood, optimum: Optimum, quantity: Quantity, confidence: float, *, is_costly: bool
) -> np.ndarray:
    """The lower and the upper limit of a quantity; NaN where the data set none.

    Args:
        likelihood: That of the sample, in the solver's coefficients.
        is_costly: Whether a whole profile would take too long, however few the extremes are.
    """
    (value,), (gradient,) = quantity(optimum.params[None])
    standardised = gradient @ optimum.root
    se = float(np.linalg.norm(standardised))
    if not 0 < se < np.inf:
        return np.full(2, value + 0 * se)
    # The change of the coefficients that raises the quantity by one standard error at the least cost in likelihood.
    direction = standardised / se

    n_extremes = len(sample.values)
    by_kind = likelihood.slopes_of_terms(optimum.theta, optimum.standard_root @ direction, _STEPS)
    dof = max(n_extremes - len(gradient), 1)
    cut = scipy.special.stdtrit(dof, (1 + confidence) / 2)
    roots = np.array([-cut, cut]) * _design_effect(sample, [slopes[1] for slopes in by_kind]) ** 0.5

    # The profile's value at a signed root r lies se (r + bend r^2) away, by the curvature of the quantity and the
    # third derivative of the likelihood.
    in_params = optimum.root @ direction
    _, gradients = quantity(optimum.params + _STEPS[::2, None] * in_params)
    (curvature,) = np.diff(gradients @ in_params) / (2 * _DIFFERENCE)
    (third_derivative,) = np.diff(sum(slopes.sum(axis=1) for slopes in by_kind), 2) / _DIFFERENCE**2
    bend = curvature / (2 * se) - third_derivative / 6
    # This agrees with that parabola to second order, and never turns back.
    expanded = value + se * roots * scipy.special.exprel(2 * bend * roots)
    if n_extremes >= _MANY_EXTREMES or is_costly:
        return np.asarray(expanded)

    profile = Profile(likelihood, optimum, quantity)
    limits = np.concatenate([profile.along(root[None]) for root in roots])
    if n_extremes < _LEAST_FOR_EXPANSION:
        return limits
    # The profile ends where the shape reaches -1. There the tail is bounded, and the expansion is close.
    if np.isnan(limits[0]) and value - expanded[0] > _MOST_STRETCH * se * abs(roots[0]):
        limits[0] = profile.least(roots[0])
    return np.where(np.isnan(limits), expanded, limits)


def _design_effect(sample: Sample, scores_by_kind: list[np.ndarray]) -> float:
    """The variance of an estimate over what it would be without wet spells and wet years; at least 1.

    The scores of independent exceedances are uncorrelated. So the products of those within a year are added to the
    model's variance, which is steadier than a whole sandwich estimate from a few years.

    Args:
        scores_by_kind: Those of the rows, if they have any, and of the peaks, in units in which that variance is 1.
    """
    if sample.run_length is None:
        return 1.0
    years_passed = sample.exposure.cumsum() - sample.exposure / 2
    n_years = sample.exposure.sum()
    n_stretches = max(round(n_years), _LEAST_STRETCHES)
    stretch = np.minimum(n_stretches * years_passed // n_years, n_stretches - 1).astype(int)

    *of_rows, of_peaks = scores_by_kind
    scores = np.bincount(stretch[sample.rows], of_peaks, n_stretches)
    for slopes in of_rows:
        scores += np.bincount(stretch, slopes, n_stretches)
    within_stretches = n_stretches * scores.var(ddof=1) - of_peaks @ of_peaks
    return float(1 + max(within_stretches, 0))
