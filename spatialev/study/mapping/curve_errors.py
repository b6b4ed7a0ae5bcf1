"""The stations' index, growth and shape as estimates to be kriged: without their bias, and with their errors.

The heaviest season sets the tail of the annual maximum. So errors in a fit's seasonal terms make that tail heavier,
whichever way they fall, and the delta method, which takes its slope at the fit, makes the tail's errors too large.
Both faults are measured by moving the coefficients to either side by a draw of their errors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from spatialev.inference.seasonal.network_fit import NetworkFit
from spatialev.spatial.error_covariance import pooled_covariance
from spatialev.spatial.nonstationary.joint_estimates import JointEstimates
from spatialev.study.mapping.fields import Smoother
from spatialev.study.mapping.growth_curve import GROWTH, INDEX, PARAMETERS, SHAPE, curve_parameters, l_moment_parameters
from spatialev.study.mapping.station_estimates import estimates_of

# Pairs of draws. They fix the shape's bias to about 0.003, and take a fraction of a second. The pooled shape of a
# small network is far less sure, so a quarter of them will do there.
_N_DRAWS = 512
_SMALL_NETWORK = 100
# With fewer than this left, the fits are so uncertain that their draws mostly have no curve, and tell nothing.
_LEAST_DRAWS = 64
# This share of each variance is taken as independent of the others, which keeps their covariance positive definite.
_INDEPENDENT_SHARE = 1e-3
# The two estimates of the index seldom differ by 0.1. By more than this, as when most seasons are dry, the maxima
# follow no GEV, and are not used.
_ALIKE_INDEX = 0.25


class _Draws(NamedTuple):
    """What draws of the coefficients' errors do to the three parameters. Each array is ``(draws, 3)``.

    Attributes:
        rows: ``(draws,)``, the station of each.
        even: The mean change over a draw and its opposite.
        odd: Half the difference between them.
        linear: The change by the delta method.
    """

    rows: np.ndarray
    even: np.ndarray
    odd: np.ndarray
    linear: np.ndarray


def curve_estimates(fits: NetworkFit, smoother: Smoother) -> JointEstimates:
    """The index, log growth and shape at the smoother's stations, whose ``fits`` these are."""
    points = smoother.domain.stations.points
    parameters = curve_parameters(fits)
    estimates = [estimates_of(fits, parameter, trend=False) for parameter in parameters]
    effective_sizes = smoother.sizes * estimates[INDEX].efficiency
    covariance = _definite(pooled_covariance(points, fits.covariance_of(parameters), effective_sizes))
    joint = JointEstimates.of(points, estimates, covariance)
    value, root = joint.value.copy(), joint.root

    draws = _draws(fits)
    if len(draws.rows) >= _LEAST_DRAWS:
        shape_variance = covariance[:, SHAPE, SHAPE]
        value[:, SHAPE] -= shape_variance * draws.even[:, SHAPE].sum() / shape_variance[draws.rows].sum()
        # Statistical linearisation: the slope across the width of the errors takes the place of that at the fit.
        root = _root_of(draws.odd) @ np.linalg.inv(_root_of(draws.linear)) @ root
    # With the default models, this bias and that of maximum likelihood cancel in the growth itself. Its log is then
    # too low by half its variance.
    value[:, GROWTH] += (root[:, GROWTH] ** 2).sum(axis=1) / 2
    return JointEstimates(_with_maxima(value, fits), root, joint.loadings, joint.correlations)


def _with_maxima(value: np.ndarray, fits: NetworkFit) -> np.ndarray:
    """The parameters, with the growth and the shape halfway to those of the annual maxima's L-moments.

    A threshold model learns its tail mostly from moderate storms. Where the greatest are of another kind, it errs
    alike at all gauges, which no pooling mends. The mean of the two estimates is hardly noisier than the first.
    """
    of_maxima = l_moment_parameters(fits.table["maxima"].values)
    of_maxima[:, INDEX] += fits.table["adjustment"].values
    difference = of_maxima - value
    is_alike = np.abs(difference[:, INDEX]) < _ALIKE_INDEX
    difference[:, INDEX] = 0
    return value + np.where(is_alike[:, None], difference / 2, 0)


def _definite(covariance: np.ndarray) -> np.ndarray:
    return covariance * (1 + _INDEPENDENT_SHARE * np.eye(len(PARAMETERS)))


def _root_of(changes: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the mean squares and products of changes ``(draws, 3)``."""
    return np.linalg.cholesky(_definite(changes.T @ changes / len(changes)))


def _draws(fits: NetworkFit) -> _Draws:
    """Draws at stations all over the network, but for those that leave a station without a curve."""
    # Spread by place, so that the stations' order plays no part.
    by_place = np.lexsort([fits.table["lat"].values, fits.table["lon"].values])
    # Each coefficient needs a column of the Hadamard matrix.
    is_small = max(len(by_place), len(fits.timeline.model.names)) < _SMALL_NETWORK
    n_draws = _N_DRAWS // 4 if is_small else _N_DRAWS
    rows = by_place[np.arange(n_draws) * len(by_place) // n_draws]
    table = fits.only(rows).table
    errors = _errors(table["cov"].values)

    def moved_by(change: np.ndarray) -> np.ndarray:
        moved = NetworkFit(fits.timeline, table.assign(params=table["params"] + change))
        return np.column_stack([parameter.value for parameter in curve_parameters(moved, rough=True)])

    up, down = moved_by(errors), moved_by(-errors)
    stations, among = np.unique(rows, return_inverse=True)
    parameters = curve_parameters(fits.only(stations), rough=True)
    own = np.column_stack([parameter.value[among] for parameter in parameters])
    gradients = np.stack([parameter.gradient[among, :-1] for parameter in parameters], axis=1)
    draws = _Draws(rows, (up + down) / 2 - own, (up - down) / 2, np.einsum("dfp,dp->df", gradients, errors))
    has_curves = np.isfinite(draws.even).all(axis=1)
    return _Draws(*(part[has_curves] for part in draws))


def _errors(covariance: np.ndarray) -> np.ndarray:
    """One draw ``(draws, size)`` from each covariance of the coefficients."""
    n_draws, size, _ = covariance.shape
    # A term that a station's model lacks has no variance. It is given one for the factorisation, and then no error.
    is_lacking = np.diagonal(covariance, axis1=1, axis2=2) == 0
    root = np.linalg.cholesky(covariance + is_lacking[:, :, None] * np.eye(size))
    # The columns of a Hadamard matrix are orthogonal, so that chance products of two errors cancel over the draws.
    # They are picked at random, because the first few repeat themselves after a few rows.
    columns = 1 + np.random.default_rng(0).permutation(n_draws - 1)[:size]
    signs = linalg.hadamard(n_draws)[:, columns]
    return np.einsum("dpq,dq->dp", root, signs) * ~is_lacking
