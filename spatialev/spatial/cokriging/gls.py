"""Generalised least squares for the constants of several fields, whose estimates are stacked field after field."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg


class JointGls(NamedTuple):
    """The fit of ``z ~ N(X b, S)``, where ``X`` has one column of ones for each field.

    Attributes:
        precision: ``S^-1``.
        weighted_design: ``S^-1 X``.
        constants: ``b``, ``(fields,)``.
        constants_covariance: ``(X' S^-1 X)^-1``.
        dual: ``S^-1 (z - X b)``.
        deviance: Minus twice the restricted log-likelihood, up to a constant.
    """

    precision: np.ndarray
    weighted_design: np.ndarray
    constants: np.ndarray
    constants_covariance: np.ndarray
    dual: np.ndarray
    deviance: float

    @classmethod
    def fit(cls, covariance: np.ndarray, value: np.ndarray) -> JointGls:
        """The fit to values ``(stations, fields)`` with this covariance."""
        n_stations, n_fields = value.shape
        # NumPy's, because SciPy's holds the interpreter's lock and regions are fitted in threads.
        factor = np.linalg.cholesky(covariance)
        upper, _ = linalg.lapack.dpotri(factor.T, lower=False)
        precision = upper + upper.T
        np.fill_diagonal(precision, np.diag(upper))

        design = np.repeat(np.eye(n_fields), n_stations, axis=0)
        z = value.T.ravel()
        weighted_design = precision @ design
        information = design.T @ weighted_design
        constants_covariance = np.linalg.inv(information)
        constants = constants_covariance @ (weighted_design.T @ z)
        residual = z - design @ constants
        dual = precision @ residual
        log_determinants = 2 * np.log(np.diag(factor)).sum() + np.linalg.slogdet(information).logabsdet
        deviance = float(log_determinants + residual @ dual)
        return cls(precision, weighted_design, constants, constants_covariance, dual, deviance)

    def projection(self) -> np.ndarray:
        """REML's matrix ``P``, for which ``dual = P z``."""
        return self.precision - self.weighted_design @ self.constants_covariance @ self.weighted_design.T
