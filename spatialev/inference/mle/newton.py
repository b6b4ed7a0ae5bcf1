"""Damped Newton steps for a batch of likelihoods.

Each step is taken by all the members that are still at work, and no member's path depends on its company.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol, Self

import numpy as np

from spatialev.models.design_matrix import Values
from spatialev.models.likelihood import Derivatives

# Of g' H^-1 g. The estimate then lies within 0.00003 standard errors of the optimum, in any units.
TOLERANCE = 1e-9
# Damping is relative to the mean size of the Hessian's diagonal. The least is where it starts from 0, since factors
# alone would never raise it. At the most a step hardly moves, and the member is given up.
_LEAST_DAMPING = 1e-4
_MOST_DAMPING = 1e8
# Damping this small no longer changes a step, and plain Newton steps take over.
_NEGLIGIBLE_DAMPING = _LEAST_DAMPING**2
# Factors on the damping. Larger ones find its right size in fewer steps, but overshoot it further.
_RAISE_IF_INDEFINITE = 4
_RAISE_IF_REJECTED = 5
_EASE = 8
# The damping is eased only after a step that gains this share of what its quadratic model expected.
_GOOD_SHARE = 0.5
# Next to the optimum a gain is lost in the rounding of the sum. Below this one, the smaller decrement decides.
_TINY_GAIN = 1e-6
# A Hessian whose Cholesky pivots fall this far below its diagonal is singular but for rounding.
_LEAST_PIVOT = 1e-11


class Objective(Protocol):
    """A batch of functions to minimise, such as a ``Likelihood``."""

    @property
    def groups(self) -> int: ...
    def derivatives(self, theta: np.ndarray) -> Derivatives: ...
    def take(self, members: np.ndarray) -> Self: ...


class Solution(NamedTuple):
    """The best point so far of each member of a batch.

    Attributes:
        theta: ``(batch, size)``.
        value: The objective there, penalty included; infinite if even the start was impossible.
        gradient: ``(batch, size)``.
        hessian: ``(batch, size, size)``.
        scores: ``(batch, groups, size)``, each group's share of the gradient.
        damping: ``(batch,)``, the Levenberg-Marquardt damping for the next step.
        decrement: ``g' H^-1 g``, twice the gain that a Newton step expects; infinite unless ``H`` is positive definite.
    """

    theta: Values
    value: Values
    gradient: Values
    hessian: Values
    scores: Values
    damping: Values
    decrement: Values

    @classmethod
    def before(cls, start: np.ndarray, groups: int, damping: float = 0.0) -> Solution:
        """The state before any step.

        With no gradient the first step stays where it is, and with no value it is accepted: it judges the start.
        """
        n_members, size = start.shape
        return cls(
            theta=start.astype(float),
            value=np.full(n_members, np.inf),
            gradient=np.zeros((n_members, size)),
            hessian=np.tile(np.eye(size), (n_members, 1, 1)),
            scores=np.zeros((n_members, groups, size)),
            damping=np.full(n_members, float(damping)),
            decrement=np.full(n_members, np.inf),
        )

    @property
    def converged(self) -> Values:
        """Whether each member has a small gradient and a positive definite Hessian."""
        return self.decrement < TOLERANCE

    def take(self, members: np.ndarray) -> Solution:
        """The solution of some members."""
        return Solution(*(part[members] for part in self))

    def put(self, members: np.ndarray, other: Solution) -> None:
        """Overwrite some members with those of another solution."""
        for part, new in zip(self, other, strict=True):
            part[members] = new


def minimize(
    likelihood: Objective,
    start: np.ndarray,
    *,
    steps: int = 200,
    damping: float = 0.0,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Minimise every member by Levenberg-Marquardt steps.

    Args:
        likelihood: The functions to minimise.
        start: ``(members, size)``.
        steps: The most steps. Newton's method needs few, so this only limits what a hopeless member costs.
        damping: That of the first step. Above 0 it guards a rough start.
        tolerance: A member stops once its Newton decrement is below this.
    """
    solution = Solution.before(start, likelihood.groups, damping)
    active = np.arange(len(start))
    for _ in range(steps):
        is_everyone = len(active) == len(start)
        at_work = likelihood if is_everyone else likelihood.take(active)
        # A step may land where the objective is infinite. It is then refused.
        with np.errstate(all="ignore"):
            solution.put(active, _step(at_work, solution.take(active)))
        is_unfinished = solution.decrement >= tolerance
        can_move = np.isfinite(solution.value) & (solution.damping < _MOST_DAMPING)
        active = np.flatnonzero(is_unfinished & can_move)
        if not active.size:
            break
    return solution


def _step(likelihood: Objective, state: Solution) -> Solution:
    theta, damping = _propose(state)
    return _judge(state, theta, damping, likelihood.derivatives(theta))


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """``matrix^-1 vector`` for ``(batch, size, size)`` and ``(batch, size)``; NaN unless positive definite.

    By Cholesky's method, a column at a time. NumPy's own fails the whole batch for one indefinite matrix.
    """
    size = vector.shape[1]
    # The batch goes last, where it is quickest. As a further row, the vector gets its forward substitution on the way.
    factor = np.concatenate([matrix, vector[:, None]], axis=1).transpose(1, 2, 0).copy()
    for k in range(size):
        column = factor[k:, k] - np.einsum("ijb,jb->ib", factor[k:, :k], factor[k, :k])
        is_positive = column[0] > _LEAST_PIVOT * np.abs(factor[k, k])
        factor[k:, k] = column / np.sqrt(np.where(is_positive, column[0], np.nan))
    solution = factor[size]
    for k in reversed(range(size)):
        solution[k] /= factor[k, k]
        solution[:k] -= factor[k, :k] * solution[k]
    return solution.T


def _propose(state: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The point after a Levenberg-Marquardt step, and the damping, raised until the matrix is positive definite."""
    identity = np.eye(state.theta.shape[-1])
    diagonal = np.diagonal(state.hessian, axis1=1, axis2=2)
    mean_curvature = np.abs(diagonal).mean(axis=1)
    damping = state.damping.copy()
    direction = np.empty_like(state.theta)
    unsolved = np.arange(len(damping))
    while unsolved.size:
        ridge = damping[unsolved] * mean_curvature[unsolved]
        damped = state.hessian[unsolved] + ridge[:, None, None] * identity
        direction[unsolved] = -_solve(damped, state.gradient[unsolved])
        is_solved = np.isfinite(direction).all(axis=1)
        unsolved = np.flatnonzero(~is_solved & (damping < _MOST_DAMPING))
        damping[unsolved] = np.maximum(_RAISE_IF_INDEFINITE * damping[unsolved], _LEAST_DAMPING)
    return state.theta + direction, damping


def _judge(state: Solution, theta: np.ndarray, damping: np.ndarray, found: Derivatives) -> Solution:
    """Move each member to ``theta`` if it is better there. Otherwise it stays, with more damping."""
    direction = theta - state.theta
    decrement = (found.gradient * _solve(found.hessian, found.gradient)).sum(-1)
    decrement = np.nan_to_num(decrement, nan=np.inf, posinf=np.inf)

    midway_gradient = state.gradient + np.einsum("bpq,bq->bp", state.hessian, direction) / 2
    expected_gain = -np.einsum("bp,bp->b", direction, midway_gradient)
    is_polishing = (expected_gain < _TINY_GAIN) & (decrement < state.decrement)
    gain = state.value - found.value
    is_possible = np.isfinite(found.value) & np.isfinite(found.hessian).all(axis=(1, 2))
    is_accepted = is_possible & ((gain > 0) | is_polishing)

    is_good = is_polishing | (gain > _GOOD_SHARE * expected_gain)
    eased = np.where(is_good, damping / _EASE, damping)
    eased = np.where(eased < _NEGLIGIBLE_DAMPING, 0.0, eased)
    # The first step only judges the start, and its infinite gain says nothing of the damping.
    eased = np.where(np.isfinite(state.value), eased, damping)
    accepted = Solution(
        theta=theta,
        value=found.value,
        gradient=found.gradient,
        hessian=found.hessian,
        scores=found.scores,
        damping=eased,
        decrement=decrement,
    )
    raised = np.maximum(_RAISE_IF_REJECTED * damping, _LEAST_DAMPING)
    rejected = state._replace(damping=raised)

    def choose(new: np.ndarray, old: np.ndarray) -> np.ndarray:
        other_axes = (1,) * (new.ndim - 1)
        return np.where(is_accepted.reshape(-1, *other_axes), new, old)

    return Solution(*map(choose, accepted, rejected))
