"""The result of a maximum-likelihood fit, whatever the family."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spatialev.errors import InputError
from spatialev.inference.estimate import Estimate, annual_rate, normal_quantile
from spatialev.inference.optimum import Optimum
from spatialev.inference.quantities import Quantity, difference, level_at_rate, logarithm
from spatialev.models.days import Season


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Estimates, their covariance, and answers to questions about them.

    Attributes:
        status: ``"converged"``, or ``"penalized"`` if the plain likelihood had no regular maximum.
    """

    status: str
    model: Any
    optimum: Optimum = field(repr=False)

    @property
    def params(self) -> pd.Series:
        return pd.Series(self.optimum.params, index=self.model.names, name="estimate")

    @property
    def cov(self) -> pd.DataFrame:
        """The inverse of the observed information."""
        return pd.DataFrame(self.optimum.root @ self.optimum.root.T, index=self.model.names, columns=self.model.names)

    @property
    def se(self) -> pd.Series:
        return pd.Series(np.linalg.norm(self.optimum.root, axis=1), index=self.model.names, name="se")

    @property
    def nllh(self) -> float:
        """The negative log-likelihood in the units of the data, without any penalty."""
        return self.optimum.nllh

    @property
    def aic(self) -> float:
        return 2 * self.nllh + 2 * len(self.model.names)

    @property
    def threshold(self) -> float | pd.Series | None:
        return self.model.threshold

    @property
    def n_exceedances(self) -> int | None:
        """After declustering."""
        return self.model.n_exceedances

    def return_level(
        self, period: float, year: int | None = None, *, season: Season = None, confidence: float = 0.95
    ) -> Estimate:
        """The level that a year's maximum passes with probability ``1 / period``."""
        return self._delta(level_at_rate(self.model.scenario(year, season), annual_rate(period)), confidence)

    def log_ratio(
        self, period: float, start: int, end: int, *, season: Season = None, confidence: float = 0.95
    ) -> Estimate:
        """The log of the return level of the year ``end`` over that of the year ``start``."""
        early, late = (level_at_rate(self.model.scenario(year, season), annual_rate(period)) for year in (start, end))
        if min(level(self.optimum.params[None])[0][0] for level in (early, late)) <= 0:
            raise InputError("a log ratio needs positive return levels; compare the levels themselves instead")
        return self._delta(difference(logarithm(late), logarithm(early)), confidence)

    def _delta(self, quantity: Quantity, confidence: float) -> Estimate:
        value, gradient = quantity(self.optimum.params[None])
        return Estimate.normal(value[0], float(np.linalg.norm(gradient[0] @ self.optimum.root)), confidence)

    def summary(self) -> str:
        """The model, the status and the table of estimates, as text."""
        half = normal_quantile(0.95) * self.se
        table = pd.concat([self.params, self.se], axis=1).assign(lower=self.params - half, upper=self.params + half)
        heading = f"{self.model.describe()}\nstatus {self.status}, nllh {self.nllh:.4f}, AIC {self.aic:.2f}"
        return f"{heading}\n\n{table.to_string(float_format='{:.5g}'.format)}"

    def __repr__(self) -> str:
        return self.summary()
