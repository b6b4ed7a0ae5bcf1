"""Blocks whose extreme is exactly 0, such as years in which a river does not flow, mixed with all the others.

A block is dry with a probability of its own, and otherwise has the fitted distribution. Hydrologists call this the
conditional probability adjustment (Jennings and Benson 1969).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spatialev.risk.criteria import Criterion, Risk


@dataclass(frozen=True)
class DryBlocks:
    """The share of dry blocks, and what it does to the yearly rates at which a level above 0 is passed.

    Attributes:
        share: The probability of a dry block. It is 0 if the fitted distribution's own part below 0 stands for them.
        n_blocks: The number of blocks from which the share was found, dry or not.
        per_year: The number of blocks in a year.
        minima: Whether levels are passed from above. Then a dry block passes every one, and otherwise none.
    """

    share: float
    n_blocks: int
    per_year: float = 1.0
    minima: bool = False

    # A block that is sure to pass the level has an infinite rate.
    @np.errstate(divide="ignore")
    def mixed(self, rates: np.ndarray) -> Risk:
        """The yearly rates over all blocks, from those of the fitted distribution, and the slope of each."""
        if self.minima or not self.share:
            from_dry = -self.per_year * np.log1p(-self.share)
            return Risk(rates + from_dry, slopes=np.ones_like(rates))
        probability = -(1 - self.share) * np.expm1(-rates / self.per_year)
        slopes = 1 - self.share / (1 - probability)
        return Risk(-self.per_year * np.log1p(-probability), slopes)

    def unmixed(self, rate: float) -> float:
        """The fitted distribution's rate at the level that has this one over all blocks; NaN if that level is 0."""
        if self.minima or not self.share:
            fitted_rate = rate + self.per_year * np.log1p(-self.share)
            return float(fitted_rate) if fitted_rate > 0 else np.nan
        probability = -np.expm1(-rate / self.per_year) / (1 - self.share)
        return float(-self.per_year * np.log1p(-probability)) if probability < 1 else np.nan

    def criterion(self, of_all_blocks: Criterion) -> Criterion:
        """A criterion of the rates over all blocks, as one of the fitted distribution's rates."""

        def of_fitted_rates(rates: np.ndarray) -> Risk:
            mixed = self.mixed(rates)
            risk = of_all_blocks(mixed.value)
            return Risk(risk.value, risk.slopes * mixed.slopes)

        return of_fitted_rates

    def moved(self, z: float) -> DryBlocks:
        """With the share at the limit of Wilson's interval that lies ``z`` standard errors away."""
        weight = z**2 / self.n_blocks
        centre = self.share + weight / 2
        spread = z * np.sqrt((self.share * (1 - self.share) + weight / 4) / self.n_blocks)
        return replace(self, share=float((centre + spread) / (1 + weight)))
