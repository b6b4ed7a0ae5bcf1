"""The covariance of fields that are sums of terms: each a covariate times a coefficient that varies in space.

Gelfand, Kim, Sirmans and Banerjee (2003) call these spatially varying coefficients. A coefficient has a normal prior,
which shrinks it, and a range over which it changes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.spatial.cokriging.joint_estimates import with_own_share
from spatialev.spatial.covariance import Matern


class Term(NamedTuple):
    """``coefficient(place) * (covariate - centre)``, as a part of one field.

    Attributes:
        field: Its number.
        sd: The prior standard deviation of the coefficient.
        range_km: Of the coefficient's correlation. None for a coefficient that is the same everywhere.
        covariate: Its name. None for a coefficient that stands alone, which is an ordinary random field.
        component: Terms with the same name here share one factor on their variance, which REML finds for each region.
            None if ``sd`` holds as it is.
        mean: The prior mean of the coefficient.
    """

    field: int
    sd: float
    range_km: float | None = None
    covariate: str | None = None
    component: str | None = None
    centre: float = 0.0
    mean: float = 0.0


@dataclass(frozen=True, eq=False)
class FieldModel:
    """Independent fields, each an unknown constant plus its terms.

    Attributes:
        smoothness: Of the Matern correlation of every coefficient. At 0.5 it is the exponential.
    """

    terms: Sequence[Term]
    smoothness: float = 0.5

    @cached_property
    def n_fields(self) -> int:
        """The number of fields."""
        return 1 + max(term.field for term in self.terms)

    @cached_property
    def components(self) -> list[str]:
        """The names of the variance components."""
        names = [term.component for term in self.terms if term.component is not None]
        return list(dict.fromkeys(names))

    @cached_property
    def covariates(self) -> list[str]:
        """The names of the covariates."""
        names = [term.covariate for term in self.terms if term.covariate is not None]
        return list(dict.fromkeys(names))

    @cached_property
    def membership(self) -> np.ndarray:
        """``(terms, fields)``: 1 where a term is part of a field, and otherwise 0."""
        fields = [term.field for term in self.terms]
        return np.eye(self.n_fields)[fields]

    def design(self, covariates: pd.DataFrame) -> np.ndarray:
        """``(sites, terms)``: what each coefficient is multiplied by."""
        design = np.ones((len(covariates), len(self.terms)))
        for column, term in enumerate(self.terms):
            if term.covariate is not None:
                design[:, column] = covariates[term.covariate].to_numpy(float) - term.centre
        return design

    def prior_mean(self, covariates: pd.DataFrame) -> np.ndarray:
        """``(sites, fields)``, without the constants."""
        means = np.array([term.mean for term in self.terms])
        return (self.design(covariates) * means) @ self.membership

    def amplitudes(self, covariates: pd.DataFrame, log_factors: np.ndarray | None = None) -> np.ndarray:
        """``(sites, terms)``: the standard deviation of each term, with the sign of its covariate.

        Args:
            log_factors: ``(sites, components)``, the logs of the factors on the variances. Default: 0.
        """
        amplitudes = self.design(covariates) * [term.sd for term in self.terms]
        if log_factors is None:
            return amplitudes
        for column, term in enumerate(self.terms):
            if term.component is not None:
                amplitudes[:, column] *= np.exp(log_factors[:, self.components.index(term.component)] / 2)
        return amplitudes

    def correlations(self, distance: np.ndarray) -> dict[float, np.ndarray]:
        """The correlation at these distances in km, for each of the terms' ranges."""
        matern = Matern(self.smoothness)
        # With this factor, a range means much the same at any smoothness.
        scaled = distance * np.sqrt(2 * self.smoothness)
        ranges = {term.range_km for term in self.terms if term.range_km is not None}
        return {range_km: matern(scaled / range_km) for range_km in ranges}

    def correlations_among(self, distance: np.ndarray, own_share: np.ndarray | float) -> dict[float, np.ndarray]:
        """:meth:`correlations` among means of stations, in which ``own_share`` of each member's own part is left."""
        return {range_km: with_own_share(each, own_share) for range_km, each in self.correlations(distance).items()}

    def covariance(
        self, is_included: np.ndarray, rows: np.ndarray, columns: np.ndarray, correlations: dict[float, np.ndarray]
    ) -> np.ndarray:
        """The covariance ``(rows, columns)`` of the sum of some terms, between two sets of sites.

        Args:
            is_included: ``(terms,)``.
            rows: The amplitudes at the first sites, as are ``columns`` at the second.
            correlations: Between the two sets.
        """
        by_range: dict[float | None, list[int]] = {}
        for number in np.flatnonzero(is_included).tolist():
            by_range.setdefault(self.terms[number].range_km, []).append(number)
        total = np.zeros((len(rows), len(columns)))
        for range_km, numbers in by_range.items():
            product = rows[:, numbers] @ columns[:, numbers].T
            if range_km is not None:
                product *= correlations[range_km]
            total += product
        return total

    def covariances(
        self, rows: np.ndarray, columns: np.ndarray, correlations: dict[float, np.ndarray]
    ) -> list[np.ndarray]:
        """:meth:`covariance` for each whole field."""
        return [self.covariance(is_in_field, rows, columns, correlations) for is_in_field in self.membership.T]
