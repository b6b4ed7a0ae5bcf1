"""A fit's likelihood with its prior, as the sampler and the solver each need it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np
from jax import Array

from spatialev.inference.bayes.priors import Prior
from spatialev.inference.bayes.traced_likelihood import negative_log_likelihood
from spatialev.models.autodiff.programs import compiled
from spatialev.models.design_matrix import Values
from spatialev.models.likelihood import Derivatives, Likelihood, Terms

# More rows make each step dearer, and fewer have more stretches of steps rejected. The draws are exact either way.
_SKETCH_ROWS = 256
# On a likelihood with no more rows than this, a sketch saves too little to pay for its exact reviews.
_MOST_UNSKETCHED_ROWS = 4 * _SKETCH_ROWS


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """The posterior density of the solver's coefficients, without its constant.

    Attributes:
        sketch: A cheap approximation, if the likelihood sums over thousands of days.
        groups: For the solver: no group of terms has scores of its own.
    """

    likelihood: Likelihood
    prior: Prior
    sketch: Sketch | None = None
    groups = 0

    @classmethod
    def of(cls, likelihood: Likelihood, prior: Prior, near: np.ndarray) -> Target:
        """The posterior, with a sketch if it needs one. ``near`` is a point ``(size,)`` in its bulk."""
        intensity = likelihood.intensity
        if intensity is None or intensity.weight.size <= _MOST_UNSKETCHED_ROWS:
            return cls(likelihood, prior)
        rough = replace(likelihood, intensity=_thinned(intensity))
        of_exact = likelihood.derivatives(near[None])
        of_rough = rough.derivatives(near[None])
        # Where a derivative is undefined the sketch goes uncorrected, which only makes it a worse guide.
        (slope,) = np.nan_to_num(of_exact.gradient - of_rough.gradient)
        (curvature,) = np.nan_to_num(of_exact.hessian - of_rough.hessian)
        sketch = Sketch(rough=cls(rough, prior), centre=near, slope=slope, curvature=curvature)
        return cls(likelihood, prior, sketch)

    def log_density(self, theta: Array) -> Array:
        """The log density ``(points,)`` at ``(points, size)``."""
        return self.prior.log_density(theta) - negative_log_likelihood(self.likelihood, theta)

    def derivatives(self, theta: np.ndarray) -> Derivatives:
        """The negative log density and its derivatives at ``(points, size)``, from which the solver finds the mode."""
        of_likelihood = self.likelihood.derivatives(theta)
        of_prior = _log_prior_derivatives(self.prior, theta)
        with np.errstate(invalid="ignore"):
            return Derivatives(*map(np.subtract, of_likelihood, of_prior))

    def take(self, members: np.ndarray) -> Self:
        """The same target: all members of the solver's batch share it."""
        return self


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sketch:
    """The target on a few of its days, and a quadratic for what the others add around ``centre``.

    Attributes:
        slope: ``(size,)``, the gradient of the exact negative log-likelihood less the rough one's, at ``centre``.
        curvature: ``(size, size)``, the same for the Hessian.
    """

    rough: Target
    centre: Values
    slope: Values
    curvature: Values

    def log_density(self, theta: Array) -> Array:
        """The approximate log density ``(points,)`` at ``(points, size)``."""
        step = theta - self.centre
        rough = self.rough.log_density(theta)
        mean_slope = self.slope + step @ self.curvature / 2
        return rough - (step * mean_slope).sum(-1)


@compiled
def _log_prior_derivatives(prior: Prior, theta: Array) -> Derivatives:
    return Derivatives(
        value=prior.log_density(theta),
        gradient=jax.vmap(jax.grad(prior.log_density))(theta),
        hessian=jax.vmap(jax.hessian(prior.log_density))(theta),
        scores=0.0,
    )


def _thinned(intensity: Terms) -> Terms:
    """A few of one record's intensity terms, spread evenly over its exposure, which they share equally."""
    cumulative_exposure = intensity.weight[0].cumsum()
    total_exposure = cumulative_exposure[-1]
    # Steps of the golden ratio fall into no rhythm with the seasons.
    golden_ratio = (5**0.5 - 1) / 2
    fractions = np.arange(0.5, _SKETCH_ROWS) * golden_ratio % 1
    rows = cumulative_exposure.searchsorted(fractions * total_exposure)
    return replace(
        intensity,
        design=intensity.design.map_rows(lambda array: array[rows]),
        value=intensity.value[:, rows],
        weight=np.full((1, _SKETCH_ROWS), total_exposure / _SKETCH_ROWS),
    )
