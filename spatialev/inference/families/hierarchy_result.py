"""The posterior of Smith's hierarchical model: its draws by type and year, and the losses that it predicts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from spatialev.errors import InputError, some
from spatialev.inference.results.chains import Chains
from spatialev.inference.results.predictive_losses import simulate_losses
from spatialev.risk.levels import AnnualDistributions
from spatialev.risk.losses import Losses

PARAMETERS = ("location", "log_scale", "shape")
# Each simulated future holds a distribution for every type in every year, so this bounds its time and memory.
_MOST_FUTURE_YEARS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Hierarchy(Chains):
    """The posterior of the hierarchical point process of claims, from :func:`spatialev.fit_hierarchy`.

    Attributes:
        names: The names of the parameters: ``location[type]``, ``log_scale[type]`` and ``shape[type]`` for each type;
            their shared ``location_mean``, ``location_sd`` and so on; with year effects ``year[k]`` from the
            second year on, ``year_sd`` and ``rho``; and the ``correlation`` of location and log scale.
        values: The draws ``(chains, draws, parameters)``, in the order of ``names``.
        description: The model and the numbers of claims, types and years, in words.
        types: The names of the types of claim, sorted.
        years: Every year of observation, in order.
        threshold: The size above which claims were fitted.
        rate: The observed number of such claims a year, over all types.
    """

    types: list[str]
    years: list[int]
    threshold: float
    rate: float

    def effects(self, parameter: str) -> pd.DataFrame:
        """The draws of one parameter by type, or of the year effects by year.

        Args:
            parameter: ``"location"``, ``"log_scale"``, ``"shape"``, or ``"year"``.

        Returns:
            A row for each draw, and a column for each type or for each year but the first, whose effect is 0.

        Raises:
            InputError: If the parameter is none of those, or is ``"year"`` and the model has no year effects.

        Example:
            >>> import numpy as np, spatialev as sev
            >>> sizes = 1 + np.random.default_rng(0).exponential([1, 8] * 100)  # simulated; floods cost more
            >>> found = sev.fit_hierarchy(sizes, ["fire", "flood"] * 100, np.repeat(range(10), 20), 1, draws=800)
            >>> found.effects("log_scale").median().round().astype(int).to_dict()
            {'fire': 0, 'flood': 2}
        """
        labels = self.years[1:] if parameter == "year" else self.types
        columns = [f"{parameter}[{label}]" for label in labels]
        if not columns or columns[0] not in self.names:
            raise InputError(f"parameter must be one of {some(PARAMETERS)}, or year if there are year effects")
        return self.draws[columns].set_axis(labels, axis=1)

    def losses(self, years: int = 1, *, size: int = 100_000, seed: int = 0) -> Losses:
        """Simulate the total of the claims above the threshold, over all types, in the years after the record.

        The predictive totals run through the posterior's draws, and the plug-in totals use its most central draw.
        Year effects go on from that of the last year, by their AR(1) process.

        Args:
            years: The number of years to total over, from 1 to 1,000.
            size: The number of simulated futures of each kind, from 100 to 100,000,000.
            seed: The seed of the simulation.

        Returns:
            The ``predictive`` and ``plug_in`` totals, in the units of the claims, with their ``quantiles`` and
            probabilities of ``exceedance``.

        Raises:
            InputError: If ``years``, ``size`` or ``seed`` is not a whole number in its range.

        Warns:
            SpatialevWarning: If 0.1% or more of the futures have so many claims that their total counts as infinite.

        References:
            Smith (2007), Risk analysis and extremes, talk at the SAMSI opening workshop, part III.

        Example:
            >>> import numpy as np, spatialev as sev
            >>> sizes = 1 + np.random.default_rng(0).exponential([1, 8] * 100)  # simulated, about 110 a year
            >>> found = sev.fit_hierarchy(sizes, ["fire", "flood"] * 100, np.repeat(range(10), 20), 1, draws=800)
            >>> median = found.losses(years=1, size=2000).quantiles(0.5)["predictive"].item()
            >>> 105 < median < 125
            True
        """
        if not isinstance(years, int | np.integer) or not 1 <= years <= _MOST_FUTURE_YEARS:
            raise InputError(f"years must be a whole number from 1 to {_MOST_FUTURE_YEARS:,}, not {years!r}")
        by_type = [self.effects(parameter).to_numpy() for parameter in PARAMETERS]
        # A model without year effects lacks these columns, and zeros keep its effects at 0.
        process_columns = [f"year[{self.years[-1]}]", "rho", "year_sd"]
        year_process = self.draws.reindex(columns=process_columns, fill_value=0.0)
        draws = np.hstack([*by_type, year_process])

        cells = partial(_coming_years, years)
        typical = _most_central(draws)
        n_usual_claims = self.rate * years
        n_cells = years * len(self.types)
        return simulate_losses(cells, draws, typical, self.threshold, n_usual_claims, n_cells, size, seed)


def _most_central(draws: np.ndarray) -> np.ndarray:
    """The row of ``(draws, parameters)`` whose ranks are nearest to the middle.

    The parameters lie along a curved ridge, which their separate medians can miss and a draw cannot.
    """
    ranks = pd.DataFrame(draws).rank(pct=True).to_numpy()
    distance = np.abs(ranks - 0.5).sum(axis=1)
    return draws[distance.argmin()]


def _coming_years(n_years: int, draws: np.ndarray, random: np.random.Generator) -> AnnualDistributions:
    """The distributions ``(draws, years * types)`` of one simulated path of the year effects for each draw.

    Args:
        draws: ``(draws, 3 * types + 3)``: the types' locations, log scales and shapes; then the last year's effect,
            the effects' correlation, and the standard deviation of their steps.
    """
    location, log_scale, shape = np.split(draws[:, :-3], 3, axis=1)
    effect, rho, step_sd = draws[:, -3:].T
    locations = []
    for _ in range(n_years):
        effect = rho * effect + step_sd * random.standard_normal(len(draws))
        locations.append(location + effect[:, None])
    log_scales = np.tile(log_scale, n_years)
    shapes = np.tile(shape, n_years)
    return AnnualDistributions(np.hstack(locations), log_scales, shapes, weight=1.0)
