"""Profile likelihood for any smooth function of the coefficients, without reparametrising the model.

On the profile curve of a quantity ``q``, the gradient of the likelihood is parallel to that of ``q``. Newton's
method finds the point of that curve at a given deviance, and short steps outward from the optimum keep it on track.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from spatialev.inference.mle.optimum import Optimum
from spatialev.inference.results.functionals import Quantity
from spatialev.models.likelihood import Likelihood

# The lengths here are in standard errors, so they suit any units.
# The step of a finite difference: small beside the curvature, and large beside the rounding of a gradient.
_DIFFERENCE = 1e-5
# Steps of the signed root. Long ones are fewer, but start Newton's method further from the curve. One that fails is
# cut, one that succeeds grows more gently, and below the shortest the curve is taken to end.
_LONGEST_STEP = 0.75
_SHORTEST_STEP = 1e-4
_CUT = 3
_GROWTH = 1.5
# From a good guess Newton's method needs only a few steps. If it needs more, a shorter step outward is the remedy.
_MOST_CORRECTIONS = 12
# A correction longer than this, plus this share of the distance from the optimum, may be heading for another branch,
# such as the opposite limit.
_MOST_DRIFT = 0.3
_MOST_RELATIVE_DRIFT = 0.5
# A point is on the curve once it moves less than this and its log-likelihood misses by less than that. Both are far
# below any statistical error, and the second guards against a singular system, whose steps are small anywhere.
_STEP_TOLERANCE = 1e-4
_LIKELIHOOD_TOLERANCE = 1e-4
# A point on the way only gives the next one its start, so it may be this many times less exact.
_SLACK_ON_THE_WAY = 300
# The simplex of the search without derivatives is drawn anew this many times, since it flattens against a boundary.
_RESTARTS = 4


class _LocalQuadratic(NamedTuple):
    """A function's value, gradient ``(size,)`` and Hessian ``(size, size)`` at one point."""

    value: float
    gradient: np.ndarray
    hessian: np.ndarray


class Profile:
    """The profile likelihood of one quantity.

    It works in coordinates in which the likelihood is a standard normal's near its optimum.
    """

    def __init__(self, likelihood: Likelihood, optimum: Optimum, quantity: Quantity) -> None:
        self._likelihood = likelihood
        self._optimum = optimum
        self._quantity = quantity
        self._origin = np.zeros(len(optimum.theta))
        self._least_nllh = self._nllh_at(self._origin).value

    def along(self, roots: np.ndarray) -> np.ndarray:
        """The quantity where the signed root of the deviance has these values: of one sign, and moving outward.

        NaN from where the curve cannot be followed: toward a shape of -1, or because it never gets that low.
        """
        values = np.full(len(roots), np.nan)
        gradient = self._quantity_at(self._origin).gradient
        if not np.isfinite(gradient).all() or not gradient.any():
            return values

        point = self._origin
        # Under a normal likelihood the curve would run along the gradient, one unit for each unit of the root.
        side = np.sign(roots[0])
        direction = side * gradient / np.linalg.norm(gradient)
        reached = 0.0
        step = _LONGEST_STEP
        for index, goal in enumerate(np.abs(roots)):
            while reached < goal:
                root = min(reached + step, goal)
                advance = root - reached
                slack = 1 if root == goal else _SLACK_ON_THE_WAY
                corrected = self._correct(point + direction * advance, side * root, slack)
                if corrected is None:
                    step /= _CUT
                    if step < _SHORTEST_STEP:
                        return values
                    continue
                direction = (corrected - point) / advance
                point = corrected
                reached = root
                step = min(_GROWTH * step, _LONGEST_STEP)
            values[index] = self._quantity_at(point).value
        return values

    def least(self, root: float) -> float:
        """The least value of the quantity among coefficients with no larger root of the deviance and shapes above -1.

        This search takes a second, but finds a lower limit that lies on that boundary, where the curve ends.
        """
        most_nllh = self._least_nllh + root**2 / 2
        optimum = self._optimum

        def value_if_allowed(point: np.ndarray) -> float:
            _, _, shape = self._likelihood.density.design.predictors(optimum.theta + optimum.standard_root @ point)
            if shape.min() <= -1 or not self._nllh_at(point).value <= most_nllh:
                return np.inf
            (value,), _ = self._quantity((optimum.params + optimum.root @ point)[None])
            return float(np.nan_to_num(value, nan=np.inf))

        point = self._origin
        corners = np.vstack([self._origin, np.eye(len(point))])
        for restart in range(_RESTARTS):
            simplex = point + corners * (-1 / _CUT) ** restart
            options = {"initial_simplex": simplex}
            point = scipy.optimize.minimize(value_if_allowed, point, method="Nelder-Mead", options=options).x
        return value_if_allowed(point)

    def _nllh_at(self, point: np.ndarray) -> _LocalQuadratic:
        """The negative log-likelihood around a point, with the penalty if there is one."""
        basis = self._optimum.standard_root
        theta = self._optimum.theta + basis @ point
        (value,), (gradient,), (hessian,), _ = self._likelihood.derivatives(theta[None])
        return _LocalQuadratic(float(value), gradient @ basis, basis.T @ hessian @ basis)

    def _quantity_at(self, point: np.ndarray) -> _LocalQuadratic:
        """The quantity around a point. Its Hessian only steers the search, so differences are good enough for that."""
        basis = self._optimum.root
        nudges = _DIFFERENCE * np.eye(len(point))
        points = point + np.vstack([self._origin, nudges])
        values, gradients = self._quantity(self._optimum.params + points @ basis.T)
        gradients = gradients @ basis
        gradient = gradients[0]
        hessian = (gradients[1:] - gradient) / _DIFFERENCE
        symmetric = (hessian + hessian.T) / 2
        return _LocalQuadratic(float(values[0]), gradient, symmetric)

    def _correct(self, guess: np.ndarray, root: float, slack: float) -> np.ndarray | None:
        """The point of the curve near a guess where the deviance has this signed root; None if it is not found."""
        most_drift = _MOST_DRIFT + _MOST_RELATIVE_DRIFT * np.linalg.norm(guess)
        point = guess
        for _ in range(_MOST_CORRECTIONS):
            nllh = self._nllh_at(point)
            quantity = self._quantity_at(point)
            is_finite = np.isfinite([nllh.value, nllh.hessian.sum(), quantity.hessian.sum()]).all()
            if not is_finite or not quantity.gradient.any():
                return None
            nllh_miss = nllh.value - self._least_nllh - root**2 / 2
            step = _newton_step(nllh, quantity, nllh_miss)
            point = point + step
            if np.linalg.norm(point - guess) > most_drift:
                return None
            if np.linalg.norm(step) < slack * _STEP_TOLERANCE and abs(nllh_miss) < slack * _LIKELIHOOD_TOLERANCE:
                # On the branch of the opposite limit, the likelihood falls as the quantity moves the other way.
                is_own_branch = root * (nllh.gradient @ quantity.gradient) > 0
                return point if is_own_branch else None
        return None


def _newton_step(nllh: _LocalQuadratic, quantity: _LocalQuadratic, nllh_miss: float) -> np.ndarray:
    """A step toward where the two gradients are parallel and ``nllh_miss`` is 0.

    The unknowns are the step and the change of the Lagrange multiplier, which is dropped.
    """
    length = np.linalg.norm(quantity.gradient)
    unit_gradient = quantity.gradient / length
    multiplier = nllh.gradient @ quantity.gradient / length
    lagrangian_hessian = nllh.hessian - multiplier * quantity.hessian / length
    upper_rows = [lagrangian_hessian, -unit_gradient[:, None]]
    last_row = [nllh.gradient[None], np.zeros((1, 1))]
    system = np.block([upper_rows, last_row])
    miss = np.r_[nllh.gradient - multiplier * unit_gradient, nllh_miss]
    # Least squares gives a step even where the system is singular.
    solution, *_ = np.linalg.lstsq(system, miss)
    return -solution[:-1]
