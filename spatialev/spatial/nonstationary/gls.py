"""Generalised least squares for the constant of a field."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spatialev.spatial.cholesky import lower_inverse


class ConstantGls(NamedTuple):
    """The fit of ``z ~ N(b, S)``.

    Attributes:
        precision: ``S^-1``.
        weights: ``(stations,)``, with ``b = weights @ z``.
        constant: ``b``.
        variance: Of ``b``.
        dual: ``S^-1 (z - b)``.
        deviance: Minus twice the restricted log-likelihood, up to a constant.
    """

    precision: np.ndarray
    weights: np.ndarray
    constant: float
    variance: float
    dual: np.ndarray
    deviance: float

    @classmethod
    def fit(cls, covariance: np.ndarray, z: np.ndarray) -> ConstantGls:
        """The fit to values with this covariance."""
        # NumPy's, because SciPy's holds the interpreter's lock and regions are fitted in threads.
        factor = np.linalg.cholesky(covariance)
        lower = lower_inverse(factor)
        precision = lower + lower.T
        np.fill_diagonal(precision, np.diag(lower))

        variance = 1 / precision.sum()
        weights = variance * precision.sum(axis=1)
        constant = weights @ z
        dual = precision @ (z - constant)
        deviance = 2 * np.log(np.diag(factor)).sum() - np.log(variance) + (z - constant) @ dual
        return cls(precision, weights, float(constant), float(variance), dual, float(deviance))

    def projection(self) -> np.ndarray:
        """REML's matrix ``P``, for which ``dual = P z``."""
        return self.precision - np.outer(self.weights, self.weights) / self.variance
