"""What NEVA's procedure finds at one site: the tests for a trend, and nonstationary return levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from spatialev.display import by_period, html_folded, html_lines, html_result, html_table, in_units, rounded
from spatialev.errors import InputError
from spatialev.inference.neva.evidence import trend_evidence
from spatialev.inference.results.answers import USUAL_PERIOD, Change
from spatialev.inference.results.chains import rounded_parameters
from spatialev.inference.results.estimands import IntervalOptions
from spatialev.inference.results.estimate import PERIODS, Estimate, annual_rate, check_probability
from spatialev.inference.results.model_selection import RatioTest
from spatialev.inference.results.posterior import Posterior
from spatialev.models.design_matrix import padded_size
from spatialev.models.gev import from_reduced
from spatialev.timeseries.trend import MannKendall

# Years this far from the record are a mix-up, such as calendar years for a series that is indexed by position.
_MOST_YEARS_AWAY = 500
# The trend is followed for this many return periods. At a steady risk, exp(-10) of all waits last longer.
_PERIODS_FOLLOWED = 10


@dataclass(frozen=True, eq=False, repr=False)
class Neva:
    """A stationary GEV and one with linear trends in ``t``, the years since the first, and the tests between them.

    Attributes:
        extremes: The observed values, by year.
        mann_kendall: Their Mann-Kendall test for a monotone trend.
        alpha: The significance level at which that test selects the model with trends.
        stationary: The posterior of the GEV without trends.
        trend: The posterior of the GEV with them.
    """

    extremes: pd.Series
    mann_kendall: MannKendall
    alpha: float
    stationary: Posterior
    trend: Posterior

    @property
    def selected(self) -> str:
        """The selected model: ``"trend"`` if the Mann-Kendall test finds one, else ``"stationary"``."""
        return "trend" if self.mann_kendall.p_value < self.alpha else "stationary"

    @property
    def posterior(self) -> Posterior:
        """The posterior of the selected model."""
        return self._chosen(None)

    @property
    def status(self) -> str:
        """``"converged"`` if the chains of both models have converged, else ``"not_converged"``."""
        have_converged = self.stationary.status == self.trend.status == "converged"
        return "converged" if have_converged else "not_converged"

    @cached_property
    def likelihood_ratio(self) -> RatioTest:
        """The likelihood-ratio test of the trends, with both likelihoods taken at the posterior modes."""
        gain = self.stationary.nllh_at_mode - self.trend.nllh_at_mode
        # The priors pull the modes off the maxima of the likelihood, so the larger model can fit worse.
        statistic = max(2 * gain, 0.0)
        dof = len(self.trend.names) - len(self.stationary.names)
        p_value = float(stats.chi2.sf(statistic, dof))
        return RatioTest(statistic, dof, p_value)

    def bayes_factor(self, method: str = "bridge") -> float:
        """The Bayes factor of the stationary model over the one with trends: below 1 favours a trend.

        It grows in proportion to the width of each trend's prior, which the harmonic mean fails to show.

        Args:
            method: How the marginal likelihoods are estimated: by ``"bridge"`` sampling, or by NEVA's ``"harmonic"``
                mean, whose variance is often infinite.

        Returns:
            The ratio of the two marginal likelihoods.

        Raises:
            InputError: If ``method`` is neither of those.

        References:
            Cheng, AghaKouchak, Gilleland and Katz (2014), Non-stationary extreme value analysis in a changing
            climate, Climatic Change, equation 7.

            Meng and Wong (1996), Simulating ratios of normalizing constants via a simple identity: a theoretical
            exploration, Statistica Sinica 6.

        Example:
            >>> import numpy as np, spatialev as sev
            >>> hottest = np.random.default_rng(1).gumbel(30 + 0.1 * np.arange(50))  # simulated, with a trend
            >>> factor = sev.neva(hottest, draws=800).bayes_factor()
            >>> round(np.log10(factor))
            -10
        """
        log_stationary = self.stationary.log_marginal_likelihood(method)
        log_trend = self.trend.log_marginal_likelihood(method)
        return float(np.exp(log_stationary - log_trend))

    def _chosen(self, model: str | None) -> Posterior:
        """The posterior of the model that is named, or else of the selected one."""
        if model not in (None, "stationary", "trend"):
            raise InputError(f"model must be 'stationary' or 'trend', not {model!r}")
        if model is None:
            model = self.selected
        return self.trend if model == "trend" else self.stationary

    def _future(self, years: Sequence[int] | None) -> pd.DataFrame:
        """The covariate ``t`` in these years, or else in every year from the record's first to its last."""
        first, last = self.extremes.index[[0, -1]]
        if years is None:
            years = range(first, last + 1)
        index = pd.Index(np.ravel(years), name="year")
        if index.empty or not pd.api.types.is_numeric_dtype(index):
            raise InputError(f"years must be some years, such as range({last + 1}, {last + 101})")
        start = index.min()
        if not first - _MOST_YEARS_AWAY < start < last + _MOST_YEARS_AWAY:
            raise InputError(f"years start at {start}, far from the record's {first} to {last}; index y by year")
        return pd.DataFrame({"t": index - first}, index)

    def design_level(
        self,
        period: float,
        years: Sequence[int] | None = None,
        quantile: float = 0.5,
        *,
        model: str | None = None,
        confidence: float = 0.95,
    ) -> Estimate:
        """The level of constant design exceedance probability: a quantile of the effective levels over some years.

        If only the location has a trend, this is the paper's level at that quantile of the location.

        Args:
            period: The return period in years, above 1.
            years: The design period, labelled as the record's years are. The default is that of the record.
            quantile: The quantile over those years: 0.5, or 0.95 for low risk. For minima it counts downward.
            model: ``"stationary"`` or ``"trend"``, instead of the selected one.
            confidence: The probability of the credible interval.

        Returns:
            The posterior median in the units of the data, with the standard deviation and the central interval.

        Raises:
            InputError: If ``years`` is empty or starts 500 years or more from the record, or another argument is
                outside its range.

        References:
            Cheng, AghaKouchak, Gilleland and Katz (2014), Non-stationary extreme value analysis in a changing
            climate, Climatic Change, equations 11 and 12.

        Example:
            >>> import numpy as np, spatialev as sev
            >>> hottest = np.random.default_rng(1).gumbel(30 + 0.1 * np.arange(50))  # simulated, in years 0 to 49
            >>> found = sev.neva(hottest, draws=800)
            >>> low_risk = found.design_level(10, range(50, 80), quantile=0.95)
            >>> round(low_risk.value - found.design_level(10).value)  # above the level of the record's own years
            5
        """
        posterior = self._chosen(model)
        levels = _signed_levels(posterior, period, self._future(years))
        draws = np.quantile(levels, check_probability(quantile, "quantile"), axis=1)
        return Estimate.from_draws(posterior.model.sign * draws, confidence)

    def design_levels(self, periods: Sequence[float] = PERIODS, *arguments: Any, **options: Any) -> pd.DataFrame:
        """A table of :meth:`design_level` for several return periods.

        Args:
            periods: The return periods in years, each above 1.
            *arguments: The design period ``years``, and then the ``quantile`` over them.
            **options: ``years``, ``quantile``, ``model`` and ``confidence``, which :meth:`design_level` explains.

        Returns:
            By ``period``: the posterior median ``value``, its ``se``, and the credible limits ``lower`` and ``upper``.

        Raises:
            InputError: If :meth:`design_level` refuses a period or an option.

        Example:
            >>> import numpy as np, spatialev as sev
            >>> hottest = np.random.default_rng(1).gumbel(30 + 0.1 * np.arange(50))  # simulated, with a trend
            >>> sev.neva(hottest, draws=800).design_levels([2, 20])["value"].round().to_dict()
            {2: 33.0, 20: 35.0}
        """
        levels = [self.design_level(period, *arguments, **options) for period in periods]
        return Estimate.table(levels, pd.Index(periods, name="period"))

    def effective_levels(
        self, period: float, years: Sequence[int] | None = None, *, model: str | None = None, confidence: float = 0.95
    ) -> pd.DataFrame:
        """The effective return level of each year: the one that is passed in that year with chance ``1 / period``.

        Args:
            period: The return period in years, above 1.
            years: The years, labelled as the record's are. The default is all from its first to its last.
            model: ``"stationary"`` or ``"trend"``, instead of the selected one.
            confidence: The probability of the credible intervals.

        Returns:
            By ``year``: the posterior median ``value``, its ``se``, and the credible limits ``lower`` and ``upper``.

        Raises:
            InputError: If ``years`` is empty or starts 500 years or more from the record, or another argument is
                outside its range.

        References:
            Cheng, AghaKouchak, Gilleland and Katz (2014), Non-stationary extreme value analysis in a changing
            climate, Climatic Change, section 2.

        Example:
            >>> import numpy as np, spatialev as sev
            >>> hottest = np.random.default_rng(1).gumbel(30 + 0.1 * np.arange(50))  # simulated, in years 0 to 49
            >>> sev.neva(hottest, draws=800).effective_levels(10, [0, 49])["value"].round().to_dict()
            {0: 32.0, 49: 37.0}
        """
        posterior = self._chosen(model)
        future = self._future(years)
        levels = posterior.model.sign * _signed_levels(posterior, period, future)
        estimates = [Estimate.from_draws(of_year, confidence) for of_year in levels.T]
        return Estimate.table(estimates, future.index)

    def waiting_times(
        self, periods: Sequence[float] = PERIODS, start: int | None = None, *, confidence: float = 0.95
    ) -> pd.DataFrame:
        """The expected waiting time for each stationary return level, if the trend goes on.

        The model with trends is used whether or not it is selected. The wait is infinite in draws whose risk falls,
        for then the level may never be passed, unless it is all but certain to be passed first.

        Args:
            periods: The return periods of the levels under the stationary model, in years.
            start: The first year of the wait. The default is the one after the record.
            confidence: The probability of the credible intervals.

        Returns:
            By ``period``: the posterior median ``value`` of the expected wait in years, its credible limits ``lower``
            and ``upper``, and the stationary ``level`` that is waited for.

        Raises:
            InputError: If a period is not above 1, ``start`` is 500 years or more from the record, or ``confidence``
                is not between 0 and 1.

        References:
            Cheng, AghaKouchak, Gilleland and Katz (2014), Non-stationary extreme value analysis in a changing
            climate, Climatic Change, section 2.

        Example:
            >>> import numpy as np, spatialev as sev
            >>> hottest = np.random.default_rng(1).gumbel(30 + 0.1 * np.arange(50))  # simulated, with a trend
            >>> waits = sev.neva(hottest, draws=800).waiting_times([10])
            >>> waits["value"].round().to_dict()  # the 10-year level of the past now comes far sooner
            {10: 2.0}
        """
        if start is None:
            start = int(self.extremes.index[-1]) + 1
        n_years = padded_size(int(_PERIODS_FOLLOWED * max(periods)))
        future = self._future(range(start, start + n_years))
        levels = [self.stationary.return_level(period).value for period in periods]
        options = IntervalOptions(confidence=confidence)
        waits = [self.trend.answer(self.trend.wait_estimand(level, future), options) for level in levels]
        table = Estimate.table(waits, pd.Index(periods, name="period"))
        # One infinite draw makes the standard deviation infinite, so it says nothing.
        return table.drop(columns="se").assign(level=levels)

    def tests(self) -> dict[str, str | float]:
        """The tests for a trend and the choice of model, by name.

        Returns:
            The chains' ``status``; the number of years ``n``; the selected ``model``; Kendall's ``tau`` and
            ``mann_kendall_p``; ``likelihood_ratio`` and ``likelihood_ratio_p``; ``bayes_factor`` by bridge sampling
            and ``bayes_factor_harmonic``; and the largest ``rhat`` of both models.

        Example:
            >>> import numpy as np, spatialev as sev
            >>> hottest = np.random.default_rng(1).gumbel(30 + 0.1 * np.arange(50))  # simulated, with a trend
            >>> tests = sev.neva(hottest, draws=800).tests()
            >>> tests["model"], round(tests["tau"], 2), round(tests["likelihood_ratio"])
            ('trend', 0.61, 53)
        """
        return {
            "status": self.status,
            "n": len(self.extremes),
            "model": self.selected,
            "tau": self.mann_kendall.tau,
            "mann_kendall_p": self.mann_kendall.p_value,
            "likelihood_ratio": self.likelihood_ratio.statistic,
            "likelihood_ratio_p": self.likelihood_ratio.p_value,
            "bayes_factor": self.bayes_factor(),
            "bayes_factor_harmonic": self.bayes_factor("harmonic"),
            "rhat": max(self.stationary.rhat.max(), self.trend.rhat.max()),
        }

    def summary(self) -> str:
        """The tests and the selected posterior, as text.

        Returns:
            A line each for the Mann-Kendall test, the likelihood ratio and the Bayes factor, with which estimate of
            that factor to trust. Then the selected model's table of parameters.

        Example:
            >>> import numpy as np, spatialev as sev
            >>> hottest = np.random.default_rng(1).gumbel(30 + 0.1 * np.arange(50))  # simulated, with a trend
            >>> print(sev.neva(hottest, draws=800).summary().splitlines()[0])
            Mann-Kendall p 4.86e-10 at level 0.05: the trend model is selected
        """
        return "\n".join([*trend_evidence(self.tests(), self.alpha), "", self.posterior.summary()])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        change = Change.of_blocks(self.trend, USUAL_PERIOD, self.extremes.index)
        return html_result(
            f"{in_units('Return levels', self.trend.units)}, {levels_of_record(self)}",
            html_table(by_period(rounded(self.design_levels(), "level"))),
            html_lines(f"By the trend model. {change}"),
            html_lines(*trend_evidence(self.tests(), self.alpha)),
            html_lines(*about_neva(self)),
            html_folded(*rounded_parameters(self.posterior)),
        )


def levels_of_record(found: Neva) -> str:
    """What the default design levels are, in words."""
    when = " at the middle of the record" if found.selected == "trend" else ""
    return f"by the {found.selected} model{when}, with credible intervals"


def about_neva(found: Neva) -> list[str]:
    """Lines on what was sampled, with the status of both models together."""
    return [found.posterior.description, f"status {found.status}, {len(found.posterior.draws):,} draws of each model"]


def _signed_levels(posterior: Posterior, period: float, future: pd.DataFrame) -> np.ndarray:
    """The effective return levels ``(draws, years)``, negated for minima."""
    scenario, _ = posterior.model.future(future)
    # A year of block extremes has only one row.
    design = scenario.design.map_rows(lambda array: array[:, 0])
    parameters = design.parameters(posterior.draws.to_numpy())
    rate = annual_rate(period)
    dry, sign = posterior.model.dry, posterior.model.sign
    if dry is None:
        return from_reduced(-np.log(rate), *parameters)

    # Each draw gets a share of dry years of its own. Where dry years reach the level, it is NaN and then 0.
    noise = np.random.default_rng(posterior.seed).standard_normal(len(posterior.draws)) * (dry.share > 0)
    rates = np.array([dry.moved(z).unmixed(rate) for z in noise])
    levels = sign * from_reduced(-np.log(rates)[:, None], *parameters)
    return np.asarray(sign * np.fmax(levels, 0))
