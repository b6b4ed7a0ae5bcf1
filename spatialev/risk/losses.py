"""The total of all claims above a threshold in a future period, by simulation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialev.checks import as_floats
from spatialev.digits import with_error
from spatialev.display import html_lines, html_result, html_table, in_units
from spatialev.errors import InputError
from spatialev.models.gev import from_reduced, reduced
from spatialev.risk.levels import AnnualDistributions


def total_losses(cells: AnnualDistributions, threshold: float, most: float, random: np.random.Generator) -> np.ndarray:
    """One total for each row of ``(simulations, cells)``. A cell is a time or a type of claim, with its own GEV.

    Infinite where more than ``most`` claims are expected, as when a lower end point rises to the threshold.
    """
    location, scale, shape, weight = np.broadcast_arrays(cells.location, cells.scale, cells.shape, cells.weight)
    h_threshold = reduced(threshold, location, scale, shape)
    # An overflow gives an infinite rate, which is dealt with below. A cell of weight 0 must not give 0 times that.
    with np.errstate(over="ignore"):
        expected = weight * np.exp(-np.where(weight > 0, h_threshold, np.inf))
    n_simulations, n_cells = expected.shape
    is_possible = (expected.sum(axis=1) <= most) & (scale > 0).all(axis=1)

    n_claims = random.poisson(np.where(is_possible[:, None], expected, 0))
    cell_of_claim = np.repeat(np.arange(expected.size), n_claims.ravel())

    # On the reduced scale, the excess over the threshold is standard exponential.
    h = h_threshold.flat[cell_of_claim] + random.exponential(size=len(cell_of_claim))
    claims = from_reduced(h, location.flat[cell_of_claim], scale.flat[cell_of_claim], shape.flat[cell_of_claim])

    totals = np.bincount(cell_of_claim // n_cells, weights=claims, minlength=n_simulations)
    return np.where(is_possible, totals, np.inf)


@dataclass(frozen=True, eq=False, repr=False)
class Losses:
    """The simulated distribution of the total of all claims above a threshold in a future period.

    It is what ``losses`` of a posterior returns. Heavy tails may have no mean, so the totals are described by
    quantiles and probabilities.

    Attributes:
        predictive: The totals of futures whose parameters are drawn from the posterior, ``(size,)``, sorted. They are
            in the units of the data, and may be infinite: see :attr:`unbounded`.
        plug_in: The totals of futures whose parameters are held at their estimate, ``(size,)``, sorted.
        units: Those of the data; empty if unknown.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part III, "Predictive distributions of
        future losses".
    """

    predictive: np.ndarray
    plug_in: np.ndarray
    units: str = ""

    @property
    def unbounded(self) -> float:
        """The share of predictive futures whose claims come so often that their total is counted as infinite."""
        return float(np.isinf(self.predictive).mean())

    @property
    def _samples(self) -> dict[str, np.ndarray]:
        return {"predictive": self.predictive, "plug_in": self.plug_in}

    def quantiles(self, probabilities: ArrayLike = (0.5, 0.9, 0.99, 0.999)) -> pd.DataFrame:
        """Quantiles of the total loss, which is its value at risk.

        Each is one of the simulated totals. Nothing is interpolated, since a neighbour may be infinite.

        Args:
            probabilities: One or more probabilities, from 0 to 1, that the total is not exceeded.

        Returns:
            The columns ``predictive`` and ``plug_in``, in the units of the data, indexed by ``probability``.

        Raises:
            InputError: If a probability lies outside 0 to 1.

        Example:
            >>> import numpy as np
            >>> import spatialev as sev
            >>> claims = np.random.default_rng(0).exponential(10, 100)  # simulated: ten a year, of 10 on average
            >>> losses = sev.fit_gpd(claims, threshold=0, years=10).posterior(draws=1000).losses(size=2000)
            >>> losses.quantiles([0.5, 0.9])["predictive"].round(-2).tolist()  # a usual year, and one in ten
            [100.0, 200.0]
        """
        index = pd.Index(as_floats(probabilities, "probabilities").ravel(), name="probability")
        is_probability = (index >= 0) & (index <= 1)
        if not is_probability.all():
            raise InputError(f"probabilities must lie between 0 and 1, not {probabilities!r}")
        columns = {}
        for name, totals in self._samples.items():
            columns[name] = np.quantile(totals, index, method="inverted_cdf")
        return pd.DataFrame(columns, index)

    def exceedance(self, losses: ArrayLike) -> pd.DataFrame:
        """The probability that the total loss is greater than each of some amounts.

        Args:
            losses: One or more amounts, in the units of the data.

        Returns:
            The share of simulated totals strictly above each amount, in the columns ``predictive`` and ``plug_in``,
            indexed by ``loss``.

        Example:
            >>> import numpy as np
            >>> import spatialev as sev
            >>> claims = np.random.default_rng(0).exponential(10, 100)  # simulated: ten a year, of 10 on average
            >>> losses = sev.fit_gpd(claims, threshold=0, years=10).posterior(draws=1000).losses(size=2000)
            >>> losses.exceedance([100, 200])["predictive"].round(1).tolist()
            [0.6, 0.1]
        """
        index = pd.Index(np.atleast_1d(losses), name="loss")
        columns = {}
        for name, totals in self._samples.items():
            n_at_or_below = totals.searchsorted(index, "right")
            columns[name] = 1 - n_at_or_below / len(totals)
        return pd.DataFrame(columns, index)

    def __repr__(self) -> str:
        table = self.quantiles().to_string(float_format="{:.5g}".format)
        return f"Quantiles of the total loss, from {len(self.predictive):,} simulations\n{table}"

    def _repr_html_(self) -> str:
        totals = self.quantiles()
        probabilities = totals.index.to_numpy()
        # The share of simulations below a quantile is binomial, which gives the Monte Carlo error to round by.
        spread = np.sqrt(probabilities * (1 - probabilities) / len(self.predictive))
        errors = totals - self.quantiles(probabilities - spread).to_numpy()
        texts = {str(name).replace("_", "-"): list(map(with_error, totals[name], errors[name])) for name in totals}
        table = pd.DataFrame(texts, totals.index)
        title = in_units("Quantiles of the total loss", self.units)
        return html_result(title, html_table(table), html_lines(f"From {len(self.predictive):,} simulations"))
