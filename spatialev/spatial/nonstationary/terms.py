"""The covariance of a field that is a sum of terms: each a covariate times a coefficient that varies in space.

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

from spatialev.spatial.covariance import Matern
from spatialev.spatial.nonstationary.joint_estimates import with_own_share

# The variance component of the errors that the stations' own variances leave out.
EXCESS_ERROR = "excess error"
# Correlations have vanished long before this. Further on they would be subnormal in single precision, which is slow.
_MOST_RANGES = 50.0


class Term(NamedTuple):
    """``coefficient(place) * (covariate - centre)``.

    Attributes:
        sd: The prior standard deviation of the coefficient.
        range_km: Of the coefficient's correlation. None for a coefficient that is the same everywhere.
        covariate: Its name. None for a coefficient that stands alone, which is an ordinary random field.
        component: Terms with the same name here share one factor on their variance, which REML finds for each region.
            None if ``sd`` holds as it is.
        mean: The prior mean of the coefficient.
    """

    sd: float
    range_km: float | None = None
    covariate: str | None = None
    component: str | None = None
    centre: float = 0.0
    mean: float = 0.0


@dataclass(frozen=True, eq=False)
class FieldModel:
    """A field that is an unknown constant plus its terms.

    Attributes:
        excess_error: Stations may scatter more than their errors say. This is the prior of that excess, as a share of
            each one's variance; 0 for none. Unlike a term with a short range, it is smoothed away at the station too.
        common_error: The standard deviation of an error that all stations share, and that no number of them reduces.
        extrapolation_limit: The most error that covariates beyond the stations' span can add. None for no limit.
    """

    terms: Sequence[Term]
    excess_error: float = 0.0
    common_error: float = 0.0
    extrapolation_limit: float | None = None

    @cached_property
    def components(self) -> list[str]:
        """The names of the variance components."""
        names = [term.component for term in self.terms if term.component is not None]
        if self.excess_error:
            names.append(EXCESS_ERROR)
        return list(dict.fromkeys(names))

    @cached_property
    def covariates(self) -> list[str]:
        """The names of the covariates."""
        names = [term.covariate for term in self.terms if term.covariate is not None]
        return list(dict.fromkeys(names))

    def design(self, covariates: pd.DataFrame) -> np.ndarray:
        """``(sites, terms)``: what each coefficient is multiplied by."""
        values = covariates.to_numpy(float)
        positions = {name: position for position, name in enumerate(covariates.columns)}
        design = np.ones((len(covariates), len(self.terms)), order="F")
        for column, term in enumerate(self.terms):
            if term.covariate is not None:
                design[:, column] = values[:, positions[term.covariate]] - term.centre
        return design

    def prior_mean(self, covariates: pd.DataFrame) -> np.ndarray:
        """``(sites,)``, without the constant."""
        return self.design(covariates) @ [term.mean for term in self.terms]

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

    def prior_variance_between(self, covariates: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
        """``(sites,)``, of the difference that it makes to a site to have other covariates, up to the limit."""
        variance = ((self.amplitudes(covariates) - self.amplitudes(others)) ** 2).sum(axis=1)
        if self.extrapolation_limit is None:
            return variance
        most = self.extrapolation_limit**2
        return most * np.tanh(variance / most)

    def excess_shares(self, log_factors: np.ndarray) -> np.ndarray:
        """``(stations,)``: the excess error of each, as a share of its variance."""
        if not self.excess_error:
            return np.zeros(len(log_factors))
        return self.excess_error * np.exp(log_factors[:, self.components.index(EXCESS_ERROR)])

    @cached_property
    def by_range(self) -> dict[float | None, list[int]]:
        """The numbers of the terms that have each range."""
        by_range: dict[float | None, list[int]] = {}
        for number, term in enumerate(self.terms):
            by_range.setdefault(term.range_km, []).append(number)
        return by_range

    def covariance(self, rows: np.ndarray, columns: np.ndarray, correlations: Correlations) -> np.ndarray:
        """The field's covariance ``(rows, columns)`` between two sets of sites, given the amplitudes at each."""
        fixed = self.by_range.get(None, [])
        return rows[:, fixed] @ columns[:, fixed].T + self.varying_covariance(rows, columns, correlations)

    def varying_covariance(self, rows: np.ndarray, columns: np.ndarray, correlations: Correlations) -> np.ndarray:
        """The part of :meth:`covariance` that is due to the terms with a range."""
        total = np.zeros((len(rows), len(columns)), rows.dtype)
        for range_km, numbers in self.by_range.items():
            if range_km is not None:
                # Unlike matmul, dot leaves the product of single columns to BLAS too.
                product = np.dot(rows[:, numbers], columns[:, numbers].T)
                product *= correlations(range_km)
                total += product
        return total


class Correlations:
    """The Matern correlations between two sets of sites, found once for each range that is asked for."""

    def __init__(self, distance: np.ndarray, smoothness: float, own_share: np.ndarray | None = None) -> None:
        """For the correlations among means of stations, ``own_share`` of each member's own part is left in each."""
        # With this factor, a range means much the same at any smoothness.
        self._stretch = (2 * smoothness) ** 0.5
        self._distance = distance
        self._matern = Matern(smoothness)
        self._own_share = own_share
        self._known: dict[float, np.ndarray] = {}

    def __call__(self, range_km: float) -> np.ndarray:
        if range_km not in self._known:
            ranges_apart = self._distance * float(self._stretch / range_km)
            correlation = self._matern(np.minimum(ranges_apart, _MOST_RANGES, out=ranges_apart))
            if self._own_share is not None:
                correlation = with_own_share(correlation, self._own_share)
            self._known[range_km] = correlation
        return self._known[range_km]
