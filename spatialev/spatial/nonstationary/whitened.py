"""One field's kriging equations within a patch, in whitened form: exact, or of lower rank and precision for a map."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spatialev.spatial.cholesky import triangular_inverse
from spatialev.spatial.nonstationary.terms import Correlations, FieldModel


class Kriged(NamedTuple):
    """A field at some sites.

    Attributes:
        mean: ``(sites,)``, less the prior mean.
        variance: ``(sites,)``, of the error of prediction.
        weights: ``(sites, rank)``, the kriging weights on the whitened data.
    """

    mean: np.ndarray
    variance: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class WhitenedField:
    """Ordinary kriging from data ``z ~ N(b, S)``, through combinations of them that are independent with variance 1.

    With fewer combinations than data, the variance is that of the best prediction from those alone, which is a little
    too high. The mean always takes all the data.

    Attributes:
        amplitudes: ``(data, terms)``.
        whitener: ``(data, rank)``, the combinations. Its precision is that in which the sites are worked.
        of_ones: ``(rank,)``, the combinations of data that are all 1.
        of_fixed: ``(terms without a range, rank)``, those of these terms' amplitudes.
        constant: The GLS estimate of ``b``.
        dual: ``(data,)``, ``S^-1 (z - b)``.
        coefficients: The estimates of the terms without a range, for an amplitude of 1.
    """

    model: FieldModel
    amplitudes: np.ndarray
    whitener: np.ndarray
    of_ones: np.ndarray
    of_fixed: np.ndarray
    constant: float
    dual: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def fit(cls, model: FieldModel, amplitudes: np.ndarray, covariance: np.ndarray, z: np.ndarray) -> WhitenedField:
        """The exact equations for data with this covariance."""
        whitener = triangular_inverse(np.linalg.cholesky(covariance)).T
        of_ones = whitener.sum(axis=0)
        constant = float(z @ whitener @ of_ones / (of_ones @ of_ones))
        dual = whitener @ ((z - constant) @ whitener)
        fixed = amplitudes[:, model.by_range.get(None, [])].T
        return cls(model, amplitudes, whitener, of_ones, fixed @ whitener, constant, dual, coefficients=fixed @ dual)

    def within(self, weights: np.ndarray) -> WhitenedField:
        """The equations in only the combinations that some sites' ``weights`` and the terms without a range need."""
        basis, _ = np.linalg.qr(np.vstack([self.of_ones, self.of_fixed, weights]).T)
        whitener = self.whitener @ basis
        return replace(self, whitener=whitener, of_ones=self.of_ones @ basis, of_fixed=self.of_fixed @ basis)

    def in_single_precision(self) -> WhitenedField:
        """The same equations, twice as quick."""
        names = ("amplitudes", "whitener", "of_ones", "of_fixed", "dual")
        return replace(self, **{name: getattr(self, name).astype(np.float32) for name in names})

    def predict(self, amplitudes: np.ndarray, correlations: Correlations) -> Kriged:
        """The field at sites with these amplitudes ``(sites, terms)`` and these correlations with the data."""
        precision = self.whitener.dtype
        fixed = amplitudes[:, self.model.by_range.get(None, [])]
        with_data = self.model.varying_covariance(amplitudes.astype(precision), self.amplitudes, correlations)
        mean = self.constant + fixed @ self.coefficients + with_data @ self.dual

        # Those of simple kriging, which takes the constant as known.
        weights = with_data @ self.whitener
        if fixed.size:
            weights += fixed.astype(precision) @ self.of_fixed
        unexplained = np.vecdot(amplitudes, amplitudes) - np.vecdot(weights, weights)
        variance_of_constant = 1 / (self.of_ones @ self.of_ones)
        shortfall = 1 - weights @ self.of_ones
        weights += np.dot(shortfall[:, None], variance_of_constant * self.of_ones[None])
        return Kriged(mean, unexplained + shortfall**2 * variance_of_constant, weights)
