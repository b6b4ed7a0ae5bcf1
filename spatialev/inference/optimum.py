"""The maximum of one likelihood, between the solver's standard units and the units of the data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialev.inference.newton import Solution
from spatialev.models.likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Optimum:
    """Coefficients in the units of the data are ``shift + matrix @ theta``.

    Attributes:
        likelihood: A batch of one, in standard units.
        solution: Its minimum.
        constant: What to add to the standardised negative log-likelihood.
    """

    likelihood: Likelihood
    solution: Solution
    shift: np.ndarray
    matrix: np.ndarray
    constant: float

    def to_params(self, theta: np.ndarray) -> np.ndarray:
        return self.shift + theta @ self.matrix.T

    @property
    def params(self) -> np.ndarray:
        return self.to_params(self.solution.theta[0])

    @property
    def nllh(self) -> float:
        return float((self.solution.value - self.likelihood.penalty(self.solution.theta))[0] + self.constant)

    @cached_property
    def standard_root(self) -> np.ndarray:
        """``R`` with ``R R'`` the covariance of ``theta``."""
        return np.linalg.inv(np.linalg.cholesky(self.solution.hessian[0])).T

    @property
    def root(self) -> np.ndarray:
        """The same for the coefficients. Variances found through it stay exact when those are nearly collinear."""
        return self.matrix @ self.standard_root
