"""The procedure of NEVA (Cheng, AghaKouchak, Gilleland and Katz 2014)."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.aliases import SeriesLike
from spatialev.checks import as_list
from spatialev.errors import FitError, InputError, SpatialevWarning
from spatialev.inference.bayes.priors import Priors
from spatialev.inference.families.fitting import fit_gev
from spatialev.inference.neva.neva_result import Neva
from spatialev.inference.records import as_series, with_units_of
from spatialev.inference.results.chains import check_sampling
from spatialev.inference.results.estimate import check_probability
from spatialev.inference.results.fit import Fit
from spatialev.inference.results.posterior import posteriors
from spatialev.timeseries.trend import mann_kendall

# The normal approximation of the Mann-Kendall test is commonly trusted from ten values on.
_LEAST_YEARS = 10
_PARAMETERS = ("location", "scale", "shape")


class StartingFits(NamedTuple):
    """The maximum-likelihood fits of one series. They only give the chains their start, so a penalty does no harm."""

    stationary: Fit
    trend: Fit


class Settings(NamedTuple):
    """The checked options of the procedure.

    Attributes:
        trends: The parameters that have a trend.
    """

    alpha: float
    trends: list[str]
    minima: bool
    priors: Priors
    draws: int
    seed: int

    @classmethod
    def of(
        cls, alpha: float, trend: str | Sequence[str], minima: bool, priors: Priors, draws: int, seed: int
    ) -> Settings:
        """Check the options of :func:`neva`."""
        listed = trend.split(",") if isinstance(trend, str) else as_list(trend, "trend")
        trends = [str(name).strip() for name in listed]
        if not trends or not set(trends).issubset(_PARAMETERS):
            raise InputError(f"trend must name some of location, scale and shape, not {trend!r}")
        check_sampling(draws, seed)
        alpha = check_probability(alpha, "alpha")
        return cls(alpha=alpha, trends=trends, minima=minima, priors=priors, draws=draws, seed=seed)

    def fits(self, extremes: pd.Series) -> StartingFits:
        """Fit the GEV without and with the trends to a series from :func:`by_year`."""
        n_years = len(extremes)
        if n_years < _LEAST_YEARS:
            cause = "too_short" if n_years else "no_data"
            raise FitError(f"the record has {n_years} years, and {_LEAST_YEARS} are needed", cause)
        years = extremes.index
        data = {"t": np.asarray(years - years[0])}
        location, scale, shape = map(self._formula, _PARAMETERS)
        return StartingFits(
            stationary=fit_gev(extremes, minima=self.minima),
            trend=fit_gev(extremes, data, location, scale, shape, minima=self.minima),
        )

    def _formula(self, parameter: str) -> str:
        return "t" if parameter in self.trends else "1"

    def _priors_of(self, fit: Fit) -> Priors:
        """The given priors, without those of the slopes that a fit lacks."""
        given = self.priors or {}
        return {name: prior for name, prior in given.items() if name in fit.params}

    def analyse(self, series: Sequence[pd.Series], fits: Sequence[StartingFits]) -> list[Neva]:
        """Sample both posteriors of each series, and test it for a trend."""
        # The model with trends has every coefficient, so it comes first and refuses a prior with a wrong name.
        trend_fits = [each.trend for each in fits]
        trend_priors = [self.priors for _ in fits]
        trend_posteriors = posteriors(trend_fits, trend_priors, self.seed, self.draws)

        stationary_fits = [each.stationary for each in fits]
        stationary_priors = [self._priors_of(fit) for fit in stationary_fits]
        stationary_posteriors = posteriors(stationary_fits, stationary_priors, self.seed, self.draws)

        results = []
        for extremes, stationary, trend in zip(series, stationary_posteriors, trend_posteriors, strict=True):
            results.append(Neva(extremes, mann_kendall(extremes), self.alpha, stationary=stationary, trend=trend))
        return results


def by_year(y: SeriesLike) -> pd.Series:
    """The observed values in order, indexed by whole years."""
    series = as_series(y)
    is_dated = hasattr(series.index, "year")
    years = pd.Index(series.index.year) if is_dated else series.index
    are_whole = pd.api.types.is_numeric_dtype(years) and not (years % 1 != 0).any()
    if not are_whole or years.has_duplicates:
        raise InputError("y must have one value a year, and be indexed by year or by position; see block_maxima")
    index = pd.Index(years, dtype=int, name="year")
    return with_units_of(y, series.set_axis(index).sort_index().dropna())


def neva(
    y: SeriesLike,
    alpha: float = 0.05,
    *,
    trend: str | Sequence[str] = "location",
    minima: bool = False,
    priors: Priors = None,
    draws: int = 8000,
    seed: int = 0,
) -> Neva:
    """Test annual extremes for a trend, and sample the posteriors of the GEV with and without one.

    This is NEVA, the nonstationary extreme value analysis. The nonstationary model has the location
    ``location + location_t * t``, where ``t`` counts the years since the first. Both posteriors are sampled by
    differential evolution Markov chains (DE-MC), and the Mann-Kendall test selects one.

    Args:
        y: One extreme a year, indexed by year, date or position, with NaN or no row where missing.
        alpha: The significance level of the Mann-Kendall test.
        trend: The parameters with a linear trend, as a list or with commas between: ``"location"``, ``"scale"``
            (on its log) and ``"shape"``.
        minima: Whether ``y`` holds minima. The location and all levels keep the data's own sign.
        priors: By the name of a coefficient, a normal's ``(mean, sd)`` or a frozen SciPy distribution. The names are
            ``location``, ``log_scale`` and ``shape``, and for slopes a year ``location_t``, ``log_scale_t`` and
            ``shape_t``. The others keep the defaults of :meth:`Fit.posterior`.
        draws: The number of draws to keep of each posterior, over all eight chains.
        seed: The seed of the sampler.

    Returns:
        Both posteriors and the tests between them, with design levels, effective levels and waiting times.

    Raises:
        InputError: If ``y`` has not one number a year, or an option or a prior is invalid.
        FitError: If the record has fewer than 10 years, is constant, or cannot be fitted.

    Warns:
        SpatialevWarning: If the chains of either model have not converged.

    References:
        Cheng, AghaKouchak, Gilleland and Katz (2014), Non-stationary extreme value analysis in a changing climate,
        Climatic Change, section 2.

    Example:
        >>> import numpy as np, spatialev as sev
        >>> hottest = np.random.default_rng(1).gumbel(30 + 0.1 * np.arange(50))  # simulated, 0.1 more each year
        >>> found = sev.neva(hottest, draws=800)
        >>> found.selected, round(found.posterior.parameter("location_t").value, 1)
        ('trend', 0.1)
    """
    settings = Settings.of(alpha, trend, minima, priors, draws, seed)
    extremes = by_year(y)
    # Doubts about the starting fits do not bear on the posteriors.
    with warnings.catch_warnings(action="ignore", category=SpatialevWarning):
        fits = settings.fits(extremes)
    (found,) = settings.analyse([extremes], [fits])
    found.stationary.checked()
    found.trend.checked()
    return found
