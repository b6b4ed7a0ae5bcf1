"""Restricted maximum likelihood (REML) for a field that is seen through errors of known covariance.

The data are ``z ~ N(X b, sill R(range) + nugget I + W)``. The search is over the field's semivariance at a
reference distance and over the inverse of the range. In those terms both usual degenerate answers are plain
bounds: a sill of 0, and a range of infinity with a finite variogram.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from spatialev.errors import InputError
from spatialev.spatial.cholesky import lower_inverse
from spatialev.spatial.covariance import Matern

# At the longest range the correlation falls by only this much across the network: infinite to seven digits.
_FLATTEST = 1e-7
# As a multiple of the data's scatter: far above any variance that they could support, and yet finite.
_MOST_VARIANCE = 1e4
# Where each parameter's scale turns from logarithmic to linear, which lets it reach its lower bound.
_KNEES = np.array([0.02, 0.5, 0.02])
# The deviance of a singular covariance. It is finite, because a line search cannot work with infinity.
_IMPOSSIBLE = 1e30

# The coarse search. Its ranges, as diameter / range, run from ten times the network to a fortieth of it, and its
# semivariances from a trace of the scatter to all of it.
_LONG_RANGE_DECAYS = (0.1, 2)
_SHORT_RANGE_DECAYS = (8, 40)
_START_SEMIVARIANCES = (0.03, 0.25, 1)
# A nugget starts small beside the field, but clear of its bound.
_START_NUGGET_SHARE = 0.2
# A second start costs a whole search, so it is tried only if its deviance is within this of the best.
_RIVAL_DEVIANCE = 3
# The likelihood is nearly flat along the range, so ftol is tighter than SciPy's own. Each evaluation factorises the
# covariance, so their number is capped, in all and in each line search.
_SEARCH_OPTIONS = {"ftol": 1e-10, "gtol": 1e-5, "maxfun": 150, "maxls": 12}


class CovarianceParameters(NamedTuple):
    """The covariance ``sill R(distance / range)`` of the field, and the further variance at each station."""

    sill: float
    range: float
    nugget: float


class Gls(NamedTuple):
    """Generalised least squares for ``n`` stations and ``p`` coefficients, under the covariance ``L L'``.

    Attributes:
        factor: ``(n, n)``, the lower Cholesky factor ``L``. To whiten is to multiply by its inverse.
        basis: ``(n, p)``, ``Q`` of the QR decomposition of the whitened design.
        triangle: ``(p, p)``, ``R`` of that decomposition.
        coef: ``(p,)``, the coefficients of the design.
        residual: ``(n,)``, whitened.
        deviance: Minus twice the restricted log-likelihood, without the term in ``X'X``.
    """

    factor: np.ndarray
    basis: np.ndarray
    triangle: np.ndarray
    coef: np.ndarray
    residual: np.ndarray
    deviance: float


@dataclass(frozen=True, eq=False)
class Reml:
    """The restricted likelihood of the values at ``n`` stations.

    Attributes:
        distance: ``(n, n)``, between the stations.
        design: ``(n, p)``, ``X`` with its intercept.
        z: ``(n,)``, the values.
        error: ``W``: its diagonal ``(n,)``, or all of it ``(n, n)``.
    """

    distance: np.ndarray
    design: np.ndarray
    z: np.ndarray
    error: np.ndarray
    correlation: Matern

    @property
    def error_variances(self) -> np.ndarray:
        """The diagonal of ``W``."""
        return self.error if self.error.ndim == 1 else np.diag(self.error)

    def gls(self, parameters: CovarianceParameters) -> Gls:
        """The GLS fit and the deviance under these parameters."""
        correlation = self.correlation(self.distance / parameters.range)
        return self.gls_given(parameters, correlation)

    def gls_given(self, parameters: CovarianceParameters, correlation: np.ndarray) -> Gls:
        """:meth:`gls`, for a caller that already has the correlation matrix at this range."""
        # NumPy's, because SciPy's holds the interpreter's lock and regions are fitted in threads.
        factor = np.linalg.cholesky(self._covariance(parameters, correlation))
        design_and_z = np.column_stack([self.design, self.z])
        whitened = linalg.solve_triangular(factor, design_and_z, lower=True, check_finite=False)
        whitened_design = whitened[:, :-1]
        whitened_z = whitened[:, -1]

        basis, triangle = np.linalg.qr(whitened_design)
        projection = basis.T @ whitened_z
        residual = whitened_z - basis @ projection
        coef = np.linalg.solve(triangle, projection)

        # Half the log determinants of the covariance S and of X' S^-1 X.
        log_det_factor = np.log(np.diag(factor)).sum()
        log_det_triangle = np.log(np.abs(np.diag(triangle))).sum()
        n_contrasts = len(self.z) - len(triangle)
        constant = n_contrasts * np.log(2 * np.pi)
        deviance = constant + 2 * (log_det_factor + log_det_triangle) + residual @ residual
        return Gls(
            factor=factor, basis=basis, triangle=triangle, coef=coef, residual=residual, deviance=float(deviance)
        )

    def _covariance(self, parameters: CovarianceParameters, correlation: np.ndarray) -> np.ndarray:
        """The covariance ``(n, n)`` of the data: field, errors and nugget."""
        covariance = parameters.sill * correlation
        # A view that can be written to, unlike that of np.diag.
        diagonal = np.einsum("ii->i", covariance)
        if self.error.ndim == 2:
            covariance += self.error
        else:
            diagonal += self.error
        diagonal += parameters.nugget
        # Jitter just above rounding error keeps the matrix positive definite when error-free stations share a point.
        # The last term does so for a matrix of zeros.
        diagonal += 1e-13 * diagonal.max() + 1e-300
        return covariance

    def estimate(self, *, nugget: bool) -> CovarianceParameters:
        """The best parameters: a coarse search over the range, then L-BFGS-B with exact gradients."""
        search = _RemlSearch(self, has_nugget=nugget)
        results = [search.minimise_from(start) for start in search.starts()]
        best = min(results, key=lambda result: result.fun, default=None)
        if best is None or best.fun >= _IMPOSSIBLE:
            raise InputError("the covariance of the data is singular; give each station an error, or use a nugget")
        return search.parameters(search.point_of(best))


class _RemlSearch:
    """The deviance and its minimum, over points (semivariance, decay) or (semivariance, decay, nugget).

    The decay is diameter / range, and both variances are shares of the data's scatter, so a point has no units. The
    optimiser itself moves in ``log(point + knees)``.
    """

    def __init__(self, problem: Reml, *, has_nugget: bool) -> None:
        self.problem = problem
        self.n_free = 3 if has_nugget else 2
        self.knees = _KNEES[: self.n_free]
        self.scatter = _scatter_of(problem)
        diameter = float(problem.distance.max())
        # Stations at one point have no scale of distance, and any will do.
        self.diameter = 1.0 if diameter == 0 else diameter

        # Near 0, a Matern variogram rises as this power of the distance.
        power = min(2 * problem.correlation.smoothness, 2)
        least_decay = _FLATTEST ** (1 / power)
        # At a tenth of the usual gap between stations, a range is too short to be told from white noise.
        gaps = np.where(problem.distance > 0, problem.distance, self.diameter).min(axis=1)
        most_decay = 10 * self.diameter / np.median(gaps)
        self.lower = np.array([0, least_decay, 0])[: self.n_free]
        self.upper = np.array([_MOST_VARIANCE, most_decay, _MOST_VARIANCE])[: self.n_free]

    def starts(self) -> list[np.ndarray]:
        """The best coarse points with a long and with a short range, as each can have a peak; the better first."""
        long_points = self._coarse_points(_LONG_RANGE_DECAYS)
        points = long_points + self._coarse_points(_SHORT_RANGE_DECAYS)
        deviances = np.array([self.deviance(point) for point in points])
        n_long = len(long_points)
        best_long = int(deviances[:n_long].argmin())
        best_short = n_long + int(deviances[n_long:].argmin())
        rivals = sorted([best_long, best_short], key=lambda index: deviances[index])
        limit = deviances.min() + _RIVAL_DEVIANCE
        return [points[index] for index in rivals if deviances[index] < limit]

    def _coarse_points(self, decays: tuple[float, ...]) -> list[np.ndarray]:
        """A point for each of these decays with each of the starting semivariances."""
        points = []
        for decay in decays:
            for semivariance in _START_SEMIVARIANCES:
                point = np.array([semivariance, decay, _START_NUGGET_SHARE * semivariance])
                points.append(point[: self.n_free])
        return points

    def minimise_from(self, start: np.ndarray) -> optimize.OptimizeResult:
        """The local minimum of the deviance that this point leads to."""
        start = np.clip(start, self.lower, self.upper)
        bounds = optimize.Bounds(self._logs_of(self.lower), self._logs_of(self.upper))
        return optimize.minimize(
            self._objective, self._logs_of(start), jac=True, method="L-BFGS-B", bounds=bounds, options=_SEARCH_OPTIONS
        )

    def _logs_of(self, point: np.ndarray) -> np.ndarray:
        """A point on the optimiser's scale."""
        return np.log(point + self.knees)

    def _objective(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        """The deviance and its gradient on the optimiser's scale."""
        shifted = np.exp(logs)
        # Rounding on the way through the logs could make a variance negative.
        point = np.maximum(shifted - self.knees, self.lower)
        deviance, gradient = self.deviance_and_gradient(point)
        return deviance, gradient[: self.n_free] * shifted

    def point_of(self, result: optimize.OptimizeResult) -> np.ndarray:
        """The point at which the optimiser stopped."""
        point = np.exp(result.x) - self.knees
        # What lies within rounding error of its lower bound is put on it, so that a sill of 0 is exactly 0.
        is_at_bound = point < self.lower + 1e-12
        return np.where(is_at_bound, self.lower, point)

    def _reference(self, decay: float) -> tuple[np.ndarray, float]:
        """Distance over range at the reference distance, and the share of the sill that the variogram has there."""
        # A quarter of the diameter: many pairs lie about so far apart, so the data fix the variogram there.
        x = np.asarray(decay / 4)
        return x, 1 - float(self.problem.correlation(x))

    def parameters(self, point: np.ndarray) -> CovarianceParameters:
        """The sill, range and nugget that a point stands for, in the data's units."""
        semivariance, decay = point[:2].tolist()
        _, share_of_sill = self._reference(decay)
        nugget_share = float(point[2]) if self.n_free == 3 else 0.0
        return CovarianceParameters(
            sill=semivariance * self.scatter / share_of_sill,
            range=self.diameter / decay,
            nugget=nugget_share * self.scatter,
        )

    def deviance(self, point: np.ndarray) -> float:
        """Minus twice the restricted log-likelihood at a point."""
        try:
            return self.problem.gls(self.parameters(point)).deviance
        except linalg.LinAlgError:
            return _IMPOSSIBLE

    def deviance_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The deviance, and its derivatives ``(3,)`` with respect to semivariance, decay and nugget."""
        matern = self.problem.correlation
        parameters = self.parameters(point)
        x = self.problem.distance / parameters.range
        correlation = matern(x)
        try:
            gls = self.problem.gls_given(parameters, correlation)
        except linalg.LinAlgError:
            return _IMPOSSIBLE, np.zeros(3)

        slope = _DevianceSlope.of(gls)
        # The slope's matrix annihilates constants, because the intercept is in the design. Leaving out the constant
        # part of the correlation avoids a difference of huge terms at long ranges.
        by_sill = slope.along(correlation - 1)
        by_log_range = parameters.sill * slope.along(matern.by_log_range(x, correlation))

        # The chain rule: at a fixed semivariance, the sill moves with the range.
        decay = point[1]
        reference_x, share_of_sill = self._reference(decay)
        reference_by_log_range = float(matern.by_log_range(reference_x, np.asarray(1 - share_of_sill)))
        sill_by_log_range = parameters.sill * reference_by_log_range / share_of_sill
        by_semivariance = by_sill * self.scatter / share_of_sill
        by_decay = -(by_log_range + by_sill * sill_by_log_range) / decay
        by_nugget = slope.along_identity() * self.scatter
        return gls.deviance, np.array([by_semivariance, by_decay, by_nugget])


def _scatter_of(problem: Reml) -> float:
    """The unit of the search's variances: the mean square of the residuals of ordinary least squares."""
    coef, *_ = np.linalg.lstsq(problem.design, problem.z)
    residual = problem.z - problem.design @ coef
    # Values that lie on the regression leave no scatter. Their errors then set the scale, or else nothing does.
    floor = 0.01 * np.median(problem.error_variances)
    scatter = float(max(np.mean(residual**2), floor))
    return 1.0 if scatter == 0 else scatter


class _DevianceSlope(NamedTuple):
    """The derivative of the deviance along any change ``D`` of the covariance ``S``, which is ``sum(M * D)``.

    Here ``M = P - P z z' P``, with REML's projection ``P``. It is kept as ``S^-1 - U U'``, and never formed.

    Attributes:
        inverse: ``(n, n)``, the lower triangle of ``S^-1``, with zeros above it.
        low_rank: ``(n, p + 1)``, ``U``.
    """

    inverse: np.ndarray
    low_rank: np.ndarray

    @classmethod
    def of(cls, gls: Gls) -> _DevianceSlope:
        """The slope at the covariance of this fit."""
        whitened = np.column_stack([gls.basis, gls.residual])
        low_rank = linalg.solve_triangular(gls.factor, whitened, lower=True, trans="T", check_finite=False)
        return cls(lower_inverse(gls.factor), low_rank)

    def along(self, change: np.ndarray) -> float:
        """The derivative along a symmetric change with a zero diagonal, for which one triangle counts twice."""
        from_inverse = 2 * np.vdot(self.inverse, change)
        from_low_rank = np.vdot(self.low_rank, change @ self.low_rank)
        return float(from_inverse - from_low_rank)

    def along_identity(self) -> float:
        """The derivative with respect to the nugget."""
        return np.trace(self.inverse) - np.vdot(self.low_rank, self.low_rank)
