"""Intervals for the return levels of a record with long memory, after Rust, Kallache, Schellnhuber and Kropp (2011)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace

import numpy as np
import pandas as pd

from spatialev.aliases import SeriesLike
from spatialev.display import html_lines, html_result, html_table, in_units, rounded
from spatialev.errors import FitError, InputError, SpatialevWarning, some, warn
from spatialev.inference.families.fitting import fit_gev, fit_gumbel
from spatialev.inference.long_memory.ensembles import DailySeries, Memory, classical, daily_surrogates, reordered
from spatialev.inference.mle.batch_gev import MaximaFits, fit_maxima
from spatialev.inference.records import as_series, with_units_of
from spatialev.inference.results.estimate import Estimate, annual_rate, check_probability, check_seed
from spatialev.inference.results.fit import Fit
from spatialev.inference.results.model_selection import RatioTest, likelihood_ratio
from spatialev.models.calendars import Season
from spatialev.models.gev import from_reduced
from spatialev.signatures import typed
from spatialev.waiting import waiting

METHODS = ("semiparametric", "parametric", "classical", "iaaft")
# Resamples of fewer maxima have too few distinct values to be refitted.
_LEAST_YEARS = 10
# Fewer members have none beyond a 5% limit. All are held in memory at once, which sets the other bound.
_LEAST_MEMBERS = 20
_MOST_MEMBERS = 1_000_000
# Every year between the first and the last is simulated, so one mistyped year could fill the memory.
_MOST_SPAN = 2000
# The customary level, at which the likelihood ratio rejects the Gumbel distribution for the GEV.
_GUMBEL_TEST_LEVEL = 0.05


@dataclass(frozen=True, kw_only=True)
class BootstrapLevel(Estimate):
    """A return level with an interval from a bootstrap ensemble, from :func:`spatialev.dependent_bootstrap`.

    Attributes:
        value: The level of the fit to the observed maxima, in the units of the data.
        se: The standard deviation of the members' levels.
        lower: The interval's lower limit.
        upper: Its upper limit.
        confidence: Its nominal coverage.
        method: The kind of ensemble, such as ``"semiparametric bootstrap"``.
        samples: The level of each member that could be fitted.
        failed: How many members had no regular fit, and are not among them.
        bounds: None; only waiting times and their levels have such bounds.
        period: The return period, in years.
        limits: ``"percentile"``, the ensemble's own quantiles; or ``"basic"``, their mirror image about the estimate.
        maxima: The observed block maxima and any extra ones, by year, with NaN where missing.
        fit: The Gumbel or GEV fit to those maxima.
        members: The parameters of the same distribution, refitted to each member.
        gumbel_test: The likelihood-ratio test of Gumbel against GEV, as if years were independent; None unless both
            have a regular fit.
        memory: The ``preparation`` of the daily values, and the FARIMA models of the ``daily`` values and of their
            ``maxima``; None for the methods ``"classical"`` and ``"iaaft"``.
    """

    period: float
    limits: str
    maxima: pd.Series = field(repr=False, compare=False)
    fit: Fit = field(repr=False, compare=False)
    members: MaximaFits = field(repr=False, compare=False)
    gumbel_test: RatioTest | None
    memory: Memory | None = field(repr=False, compare=False)

    @property
    def asymptotic(self) -> Estimate:
        """The level with the usual delta-method interval, which takes the years as independent."""
        return self.fit.return_level(self.period, interval="delta", confidence=self.confidence)

    def limit(self, probability: float) -> float:
        """A one-sided confidence limit of the level, of the kind that ``limits`` names.

        Args:
            probability: The confidence that the true level lies below the limit.

        Returns:
            The limit, in the units of the data.

        Raises:
            InputError: If ``probability`` is not strictly between 0 and 1.

        References:
            Rust, Kallache, Schellnhuber and Kropp (2011), Confidence intervals for flood return level estimates
            assuming long-range dependence, section 11.6, which uses the basic limit.

        Example:
            >>> import spatialev as sev
            >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))
            >>> level = sev.dependent_bootstrap(rain[0], period=50, method="classical", size=99)
            >>> round(level.value), round(level.limit(0.95))
            (165, 202)
        """
        assert self.samples is not None
        probability = check_probability(probability, "probability")
        is_basic = self.limits == "basic"
        share_below = 1 - probability if is_basic else probability
        # Weibull's positions make this the order statistic (size + 1) * share_below.
        quantile = float(np.quantile(self.samples, share_below, method="weibull"))
        return 2 * self.value - quantile if is_basic else quantile

    def at(self, period: float | None = None, *, limits: str | None = None) -> BootstrapLevel:
        """The level of another return period, or with another kind of limits, from the same ensemble.

        Args:
            period: The return period in years, above 1. The default is this level's.
            limits: ``"percentile"`` or ``"basic"``. The default is this level's.

        Returns:
            A new level with the same confidence. Nothing is simulated or fitted again.

        Raises:
            InputError: If ``period`` or ``limits`` is invalid.

        Warns:
            SpatialevWarning: If over 5% of the members had no regular fit.

        Example:
            >>> import spatialev as sev
            >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))
            >>> level = sev.dependent_bootstrap(rain[0], period=50, method="classical", size=99)
            >>> round(level.value), round(level.at(10).value)
            (165, 132)
        """
        if period is None:
            period = self.period
        if not limits:
            limits = self.limits
        if limits not in ("percentile", "basic"):
            raise InputError(f"limits must be 'percentile' or 'basic', not {limits!r}")
        value = self.fit.return_level(period, interval="delta").value
        samples = self.members.level(annual_rate(period))
        estimate = Estimate.from_samples(value, samples, self.confidence, self.method)
        inherited = {each.name: getattr(estimate, each.name) for each in fields(estimate)}
        level = replace(self, **inherited, period=period, limits=limits)

        lower = level.limit((1 - self.confidence) / 2)
        upper = level.limit((1 + self.confidence) / 2)
        return replace(level, lower=lower, upper=upper)

    def _repr_html_(self) -> str:
        methods = [f"{self.method}, {self.limits} limits", "delta method, as if years were independent"]
        table = Estimate.table([self, self.asymptotic], pd.Index(methods, name="interval by"))
        members = f"{len(self.members.nllh):,} members, of which {self.failed:,} failed"
        return html_result(
            in_units(f"The {self.period:g}-year level", self.fit.units),
            html_table(rounded(table, "level", self.confidence)),
            html_lines(self.fit.description, f"status {self.fit.status}; {members}"),
        )


@typed
def dependent_bootstrap(
    daily: SeriesLike,
    period: float = 100,
    method: str = "semiparametric",
    family: str = "gumbel",
    size: int = 9999,
    seed: int = 0,
    *,
    confidence: float = 0.95,
    limits: str = "percentile",
    block: Season = "year",
    min_coverage: float = 0.9,
    extra_maxima: pd.Series | Mapping[int, float] | None = None,
    power: float | None = None,
    order: tuple[int, int] | None = None,
) -> BootstrapLevel:
    """Estimate a daily record's return level, with a bootstrap interval that allows for long-range dependence.

    A FARIMA model of the daily values simulates a far longer record, whose block maxima show their own memory.
    Resampled maxima are put into an order with that memory by the iterative amplitude adjusted Fourier transform
    (IAAFT), and each member of the ensemble is refitted. The error of the memory model itself is not allowed for,
    and its ``d`` is held at 0 or above.

    Args:
        daily: One value a day, indexed by date, with NaN or no row where missing.
        period: The return period in years, above 1.
        method: ``"semiparametric"`` resamples the maxima and gives them the memory that the model of the daily values
            implies. ``"parametric"`` draws them from the fit instead. ``"classical"`` resamples them without memory,
            and ``"iaaft"`` reorders the daily values.
        family: ``"gumbel"``, ``"gev"``, or ``"auto"`` for Gumbel unless the likelihood ratio rejects it at 5%.
        size: The number of members of the ensemble, from 20 to 1,000,000.
        seed: The seed of the ensemble.
        confidence: The interval's nominal coverage.
        limits: ``"percentile"`` for the ensemble's own quantiles, or ``"basic"`` for their mirror image about the
            estimate.
        block: The blocks of the maxima: ``"year"``, ``"water_year"`` (from October), or a season such as ``"DJF"``.
        min_coverage: The fraction of its days that must be observed for a block to have a maximum.
        extra_maxima: Maxima by year, for years without one in the daily record. They must be ordinary years, and not
            floods that were remembered for their size.
        power: The power of the Box-Cox transform of the daily values; 0 is the log. The default is the most likely.
        order: The autoregressive and moving-average orders ``(p, q)`` of the daily model. The default has the lowest
            Hannan-Quinn criterion (HIC).

    Returns:
        The level and its interval, with the fit, the ensemble and the models of the memory.

    Raises:
        InputError: If ``daily`` has not one number a day, has fewer than 10 complete years or too many short gaps;
            ``extra_maxima`` overlaps it; ``"iaaft"`` is asked for with ``extra_maxima`` or a season; or an option is
            invalid.
        FitError: If the maxima are constant or cannot be fitted.

    Warns:
        SpatialevWarning: If gaps were bridged or cut out; Beran's test rejects the daily model, or a FARIMA fit is
            on its boundary or has not converged; the fit to the maxima is irregular; the likelihood ratio rejects the
            Gumbel distribution that was asked for; or over 5% of the members had no regular fit.

    References:
        Rust, Kallache, Schellnhuber and Kropp (2011), Confidence intervals for flood return level estimates assuming
        long-range dependence, section 11.4.

        Schreiber and Schmitz (1996), Improved surrogate data for nonlinearity tests, Physical Review Letters 77.

    Example:
        >>> import numpy as np, pandas as pd, spatialev as sev
        >>> dates = pd.date_range("1980", "1999-12-31")
        >>> flow = pd.Series(np.exp(3 + 0.25 * sev.Farima(d=0.4).simulate(len(dates))), dates)  # simulated
        >>> level = sev.dependent_bootstrap(flow, period=100, size=99, order=(0, 0))
        >>> round(level.value), round(level.se), round(level.memory.daily.d, 1)
        (82, 8, 0.4)
    """
    _check_options(period, method, family, size, has_extra_maxima=extra_maxima is not None)
    record = DailySeries.of(daily, block, min_coverage, power)
    random = np.random.default_rng(check_seed(seed))
    maxima = with_units_of(daily, _with_extra(record.maxima, extra_maxima))
    n_years = maxima.count()
    if n_years < _LEAST_YEARS:
        raise InputError(f"the record has {n_years} complete years, and the bootstrap needs {_LEAST_YEARS}")
    fit, gumbel_test = _choose_family(maxima, family)

    memory = None
    with waiting("Making and fitting the ensemble"):
        if method == "classical":
            members = classical(maxima.dropna().to_numpy(), (size, n_years), random)
        elif method == "iaaft":
            members = daily_surrogates(record, size, random)
        else:
            memory = Memory.of(record, order, random)
            members = _members_with_memory(method, maxima, fit, memory, size, random)
        member_fits = fit_maxima(members, gumbel=fit.model.family == "gumbel")

    # The level and its interval are left for ``at`` to fill in.
    blank = BootstrapLevel(
        value=np.nan,
        se=np.nan,
        lower=np.nan,
        upper=np.nan,
        confidence=confidence,
        method=f"{method} bootstrap",
        period=period,
        limits=limits,
        maxima=maxima,
        fit=fit,
        members=member_fits,
        gumbel_test=gumbel_test,
        memory=memory,
    )
    return blank.at()


def _check_options(period: float, method: str, family: str, size: int, *, has_extra_maxima: bool) -> None:
    if method not in METHODS or family not in ("gumbel", "gev", "auto"):
        raise InputError(f"method must be one of {some(METHODS)}, and family one of gumbel, gev, auto")
    if not isinstance(size, int | np.integer) or not _LEAST_MEMBERS <= size <= _MOST_MEMBERS:
        raise InputError(f"size must be a whole number from {_LEAST_MEMBERS} to {_MOST_MEMBERS:,}, not {size!r}")
    if method == "iaaft" and has_extra_maxima:
        raise InputError("the method iaaft reorders daily values, and so cannot use extra_maxima")
    # It refuses a bad period.
    annual_rate(period)


def _members_with_memory(
    method: str, maxima: pd.Series, fit: Fit, memory: Memory, size: int, random: np.random.Generator
) -> np.ndarray:
    """The parametric or semiparametric ensemble ``(size, observed years)``."""
    is_observed = maxima.notna().to_numpy()
    # Missing years are simulated too and then dropped, so that the others keep their distances.
    dimensions = (size, len(maxima))
    if method == "parametric":
        location, scale, shape = fit.distribution().iloc[0]
        values = from_reduced(random.gumbel(size=dimensions), location, scale, shape)
    else:
        values = classical(maxima[is_observed].to_numpy(), dimensions, random)
    return reordered(values, memory, random)[:, is_observed]


def _with_extra(maxima: pd.Series, extra: pd.Series | Mapping[int, float] | None) -> pd.Series:
    """The maxima joined with the extra ones, on every year from the first to the last, so gaps keep their length."""
    if extra is None:
        return maxima
    added = as_series(extra, "extra_maxima").dropna()
    years = added.index
    # The positions in a plain sequence would pass for the years 0, 1, 2 and so on.
    is_sequence = isinstance(extra, list | tuple | np.ndarray)
    has_years = not is_sequence and pd.api.types.is_numeric_dtype(years)
    if not has_years or years.has_duplicates or (years % 1 != 0).any():
        raise InputError("extra_maxima must be a series or mapping with one value for each of some years")
    added.index = years.astype(int)
    overlap = added.index.intersection(maxima.dropna().index)
    if overlap.size:
        raise InputError(f"extra_maxima has years that the daily record covers: {some(overlap)}")

    joined = added.combine_first(maxima)
    first, last = joined.index.min(), joined.index.max()
    span = last - first
    if span > _MOST_SPAN:
        raise InputError(f"with extra_maxima the record spans {span} years; look for a mistyped year")
    return joined.reindex(pd.RangeIndex(first, last + 1, name="year"))


def _choose_family(maxima: pd.Series, family: str) -> tuple[Fit, RatioTest | None]:
    """The fit of the family that was asked for, and the test of Gumbel against GEV if both fits are regular."""
    # Unless it is asked for, the Gumbel distribution is only a candidate, and the test below judges it.
    with warnings.catch_warnings(action=None if family == "gumbel" else "ignore", category=SpatialevWarning):
        gumbel = fit_gumbel(maxima)
    if gumbel.model.dry:
        raise FitError("some years are dry throughout, which the bootstrap cannot copy; fit_gev allows for them")
    gev = fit_gev(maxima) if family == "gev" else _gev_if_possible(maxima)
    if gev is None:
        return gumbel, None

    are_regular = gev.status == gumbel.status == "converged"
    test = likelihood_ratio(gumbel, gev) if are_regular else None
    if family == "gev":
        return gev, test
    if test is not None and test.p_value < _GUMBEL_TEST_LEVEL:
        if family == "auto":
            return gev, test
        doubt = f"the likelihood ratio rejects the Gumbel distribution (p = {test.p_value:.2g}); consider family='gev'"
        warn(doubt)
    return gumbel, test


def _gev_if_possible(maxima: pd.Series) -> Fit | None:
    """A GEV fit that the user did not ask for, and whose troubles are therefore passed over."""
    with warnings.catch_warnings(action="ignore", category=SpatialevWarning), suppress(FitError):
        return fit_gev(maxima)
    return None
