"""The posterior of any fit: credible intervals for its measures of risk, and predictions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import jax
import numpy as np
import pandas as pd
from scipy import optimize

from spatialev.aliases import Covariates, Future
from spatialev.display import html_folded, html_lines, html_result, html_table
from spatialev.errors import InputError
from spatialev.inference.bayes.demc import Run, first_archive, log_density
from spatialev.inference.bayes.log_posterior import Target
from spatialev.inference.bayes.marginal_likelihood import bridge_sampling, harmonic_mean
from spatialev.inference.bayes.priors import Prior, Priors, PriorSet
from spatialev.inference.bayes.traced_likelihood import padded
from spatialev.inference.mle.newton import minimize
from spatialev.inference.mle.optimum import Optimum
from spatialev.inference.results.answers import levels_html
from spatialev.inference.results.chains import Chains, about_chains, check_sampling, rounded_parameters, run_chains
from spatialev.inference.results.estimands import Estimand, IntervalOptions, Model, annual_probability
from spatialev.inference.results.estimate import Estimate, check_period
from spatialev.inference.results.functionals import Scenario
from spatialev.inference.results.predictive_losses import simulate_losses
from spatialev.inference.results.risk_measures import RiskMeasures
from spatialev.models.autodiff.programs import compiled
from spatialev.models.calendars import Season
from spatialev.models.sample import Sample
from spatialev.risk.criteria import equivalent_rate
from spatialev.risk.levels import AnnualDistributions
from spatialev.risk.losses import Losses
from spatialev.signatures import typed

# Posteriors that are sampled in one compiled call: more spread its cost, but leave more to be sampled singly.
_TARGETS_AT_ONCE = 8
# The thinning grows with the dimension up to this, which bounds the time of a first run.
_MOST_THINNING = 32
# The search for the mode starts from the best draw, so it needs few steps. This limits it at the edge of a prior.
_MODE_STEPS = 50
# Streams of the seed, apart from those of the chains, which count up from 0.
_BRIDGE_STREAM = 8
_RATE_STREAM = 9
# Draws times rows. The levels of more would keep a notebook's display waiting for over a few seconds.
_MOST_TO_DISPLAY = 2_000_000

_log_prior = compiled(Prior.log_density)


class LikelihoodFit(Protocol):
    """What a posterior needs of the :class:`spatialev.Fit` that it starts from."""

    @property
    def model(self) -> Model: ...
    @property
    def sample(self) -> Sample: ...
    @property
    def standard_sample(self) -> Sample: ...
    @property
    def optimum(self) -> Optimum: ...
    @property
    def params(self) -> pd.Series: ...
    @property
    def description(self) -> str: ...
    @property
    def units(self) -> str: ...
    @property
    def n(self) -> int: ...
    @property
    def rate(self) -> float | None: ...


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Chains, RiskMeasures):
    """The posterior of a fit's coefficients, from :meth:`Fit.posterior`.

    Each measure of risk gives its posterior median, standard deviation and central credible interval.

    Attributes:
        names: The names of the coefficients.
        values: Their draws, ``(chains, draws, coefficients)``.
        description: The model and the data, in words.
        fit: The maximum-likelihood fit from which the sampler started.
        rates: For a generalised Pareto model, a draw of the yearly rate for each draw, under Jeffreys's prior.
            Otherwise None.
        seed: The seed of the sampler.

    Example:
        >>> import spatialev as sev
        >>> posterior = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]).posterior(draws=1000)
        >>> level = posterior.return_level(2)
        >>> level.method, round(level.value)
        ('credible', 4)
    """

    fit: LikelihoodFit
    target: Target
    run: Run
    rates: np.ndarray | None
    seed: int

    @property
    def model(self) -> Model:  # type: ignore[override]
        """The model of the fit."""
        return self.fit.model

    @property
    def units(self) -> str:
        """The units of the data; empty if unknown."""
        return self.fit.units

    @cached_property
    def params(self) -> pd.Series:
        """The posterior means of the coefficients, by name."""
        return self.draws.mean().rename("mean")

    @property
    def _coefficients(self) -> np.ndarray:
        """The draws ``(draws, size)``, with the log of a factor on the rates as one more if the rate is uncertain."""
        draws = self.draws.to_numpy()
        if self.rates is None:
            return draws
        assert self.fit.rate is not None
        log_factor = np.log(self.rates / self.fit.rate)
        return np.column_stack([draws, log_factor])

    def answer(self, estimand: Estimand, options: IntervalOptions) -> Estimate:
        """The estimand's posterior median, with a credible interval."""
        options.check_only("credible", "a posterior")
        values, _ = estimand.quantity(self._coefficients)
        return estimand.from_samples(partial(Estimate.from_draws, values, options.confidence), self.model.dry)

    @cached_property
    def _at_mode(self) -> tuple[np.ndarray, float]:
        """The solver's coefficients at the mode, and the negative log-likelihood there."""
        draws = self.run.theta.reshape(-1, len(self.names))
        best = self.run.log_density.argmax()
        solution = minimize(self.target, draws[[best]], steps=_MODE_STEPS)
        (theta,) = solution.theta
        (negative_log_density,) = solution.value
        nllh = negative_log_density + _log_prior(self.target.prior, theta)
        return theta, float(nllh)

    @property
    def mode(self) -> pd.Series:
        """The coefficients at the highest point of the posterior density, by name."""
        theta, _ = self._at_mode
        return pd.Series(self.fit.optimum.to_params(theta), index=self.names, name="mode")

    @property
    def nllh_at_mode(self) -> float:
        """The negative log-likelihood at :attr:`mode`, without the prior."""
        _, nllh = self._at_mode
        return nllh

    @typed
    def log_marginal_likelihood(self, method: str = "bridge") -> float:
        """The log of the marginal likelihood: the likelihood averaged over the priors.

        Its difference between two models of the same data is the log of their Bayes factor. It depends on the widths
        of the priors, even where the posterior hardly does.

        Args:
            method: ``"bridge"`` for bridge sampling, or ``"harmonic"`` for the harmonic mean of the likelihood over
                the draws. NEVA uses the second, whose variance is often infinite.

        Returns:
            The natural log, for densities in the units of the data.

        Raises:
            InputError: If the method is neither of these.

        References:
            Meng and Wong (1996), Simulating ratios of normalizing constants via a simple identity: a theoretical
            exploration, Statistica Sinica. Kass and Raftery (1995), Bayes factors, Journal of the American
            Statistical Association.

        Example:
            >>> import spatialev as sev
            >>> posterior = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]).posterior(draws=1000)
            >>> round(posterior.log_marginal_likelihood())
            -22
        """
        (theta,) = self.run.theta
        (at_draws,) = self.run.log_density
        if method == "harmonic":
            log_prior = _log_prior(self.target.prior, theta)
            return harmonic_mean(at_draws - log_prior)
        if method != "bridge":
            raise InputError(f"method must be 'bridge' or 'harmonic', not {method!r}")
        random = np.random.default_rng([self.seed, _BRIDGE_STREAM])
        return bridge_sampling(theta, at_draws, lambda points: log_density(self.target, points), random)

    def _probabilities(self, scenario: Scenario, level: float) -> np.ndarray:
        """The annual exceedance probability of a level under each draw."""
        log_risk = self._log_risk(scenario, level, equivalent_rate)
        log_rates, _ = log_risk(self._coefficients)
        return annual_probability(log_rates)

    def predictive_probability(
        self,
        level: float,
        year: int | None = None,
        *,
        at: Covariates = None,
        season: Season = None,
        record: float | None = None,
    ) -> Estimate:
        """The posterior predictive probability that a year's extreme passes a level.

        It is the posterior mean of the exceedance probability, so it allows for all that is unknown of the parameters.

        Args:
            level: The level, in the units of the data.
            year: One year of a seasonal station model, or of a model whose only covariate is ``year``.
            at: One value of each covariate, or many to average over. By default, all that was fitted.
            season: For a seasonal station model, count only these months, such as ``"JJA"``.
            record: Make the probability conditional on this less extreme level being passed in that year.

        Returns:
            The probability. Its error and 95% interval are those of the Monte Carlo average, from the spread between
            the chains, and shrink with more draws.

        Raises:
            InputError: If a level is not finite or does not pass the threshold, ``record`` is more extreme than
                ``level`` or impossible under every draw, or ``year``, ``at`` or ``season`` does not suit the model.

        References:
            Smith (2007), Risk analysis and extremes, talk at the SAMSI opening workshop, part II.

        Example:
            >>> import spatialev as sev
            >>> posterior = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]).posterior(draws=1000)
            >>> round(posterior.predictive_probability(4.8).value, 1)
            0.2
        """
        scenario = self.model.scenario(year, at, season)
        passing = self._probabilities(scenario, level)
        if record is None:
            given = np.ones_like(passing)
        else:
            given = self._probabilities(scenario, record)
            beyond_record = self.model.sign * (float(level) - float(record))
            if beyond_record < 0:
                raise InputError(f"level {float(level):g} must be at least as extreme as the record, {float(record):g}")
        if not given.any():
            raise InputError(f"under no draw can the record {record} be broken, so nothing follows from that")
        probability = passing.mean() / given.mean()

        # The delta method for a ratio of means. The chains are independent, where the draws of one chain are not.
        n_chains = len(self.values)
        residuals = (passing - probability * given).reshape(n_chains, -1)
        by_chain = residuals.mean(axis=1) / given.mean()
        se = by_chain.std(ddof=1) / n_chains**0.5
        estimate = Estimate.normal(probability, se)
        lower = max(estimate.lower, 0)
        upper = min(estimate.upper, 1)
        return Estimate(estimate.value, estimate.se, lower, upper, method="Monte Carlo")

    def predictive_level(
        self, period: float, year: int | None = None, *, at: Covariates = None, season: Season = None
    ) -> float:
        """The predictive return level: the one whose :meth:`predictive_probability` is ``1 / period``.

        Args:
            period: The return period in years, above 1. It always counts by annual exceedance probability.
            year: One year of a seasonal station model, or of a model whose only covariate is ``year``.
            at: One value of each covariate, or many to average over. By default, all that was fitted.
            season: For a seasonal station model, count only these months, such as ``"JJA"``.

        Returns:
            The level, in the units of the data. It has no interval, since it already allows for the uncertainty.

        Raises:
            InputError: If the period is not above 1, its level does not pass the threshold, or ``year``, ``at`` or
                ``season`` does not suit the model.

        References:
            Smith (2007), Risk analysis and extremes, talk at the SAMSI opening workshop, part II.

        Example:
            >>> import spatialev as sev
            >>> posterior = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]).posterior(draws=1000)
            >>> round(posterior.predictive_level(5))
            5
        """
        scenario = self.model.scenario(year, at, season)
        wanted = 1 / check_period(period)
        estimand = self.level_estimand(period, scenario, "aep")
        levels, _ = estimand.quantity(self._coefficients)

        # The answer lies between the lowest and the highest of the draws' own levels, and not below the threshold.
        as_maxima = levels * self.model.sign
        lowest = max(np.nanmin(as_maxima), scenario.floor)
        highest = np.nanmax(as_maxima)
        bracket = self.model.sign * np.array([lowest, highest])
        if self.model.dry:
            bracket = bracket.clip(0)

        def miss(level: float) -> float:
            return self._probabilities(scenario, level).mean() - wanted

        misses = np.array([miss(end) for end in bracket])
        if misses.prod() >= 0:
            # The level is the threshold, or the 0 of dry blocks.
            return float(bracket[np.abs(misses).argmin()])
        # The absolute tolerance is all but 0, so that the precision does not depend on the units.
        return float(optimize.brentq(miss, *bracket, rtol=1e-9, xtol=1e-300))

    def losses(self, future: Future = 1, *, size: int = 100_000, seed: int = 0) -> Losses:
        """The predictive distribution of the total of all values above the threshold in the coming years.

        Each simulated future takes its coefficients from one draw. As many futures at the fit's own estimate give the
        plug-in distribution. After declustering, only the peaks of clusters are counted.

        Args:
            future: The coming years: their number, a row of covariates for each, or for a seasonal station model a
                list of years.
            size: The number of simulated futures, from 100 to 100,000,000.
            seed: The seed of the simulation, a whole number from 0.

        Returns:
            The ``predictive`` and ``plug_in`` totals, with their ``quantiles()`` and ``exceedance()``.

        Raises:
            InputError: If the fit is of block extremes or of minima, its threshold varies, ``future`` does not suit
                the model, or ``size`` or ``seed`` is out of range.

        Warns:
            SpatialevWarning: If 0.1% or more of the futures have so many exceedances that they count as infinite.

        References:
            Smith (2007), Risk analysis and extremes, talk at the SAMSI opening workshop, part III.

        Example:
            >>> import spatialev as sev
            >>> rain, truth = sev.simulate(size=1, years=(1980, 1999))  # a simulated gauge
            >>> losses = sev.fit_gpd(rain, "99%").posterior(draws=1000).losses(10, size=1000)
            >>> losses.quantiles(0.5).round(-3).to_dict("records")  # the median total of ten years
            [{'predictive': 3000.0, 'plug_in': 3000.0}]
        """
        if self.fit.sample.kind == "blocks" or self.model.sign < 0:
            raise InputError("losses are totals of values above a threshold; fit them with fit_gpd or fit_pp")
        if np.ptp(self.fit.sample.threshold) > 0:
            raise InputError("losses need one threshold to count from, and this fit's varies")
        scenario, years = self.model.future(future)
        assert self.fit.rate is not None
        losses = simulate_losses(
            cells=lambda draws, _: _cells(scenario, draws),
            draws=self._coefficients,
            estimate=self.fit.optimum.params,
            threshold=scenario.floor,
            usual=self.fit.rate * len(years),
            width=scenario.weight.size,
            size=size,
            seed=seed,
        )
        return replace(losses, units=self.units)

    def _repr_html_(self) -> str:
        about = html_lines(*about_chains(self))
        title, table = rounded_parameters(self)
        is_steady = self.model.family != "station" and not getattr(self.model, "variables", None)
        n_rows = 1 if is_steady else len(self.fit.sample.time)
        if n_rows * len(self.draws) <= _MOST_TO_DISPLAY:
            return levels_html(self, self.units, about, html_folded(title, table))
        hint = html_lines("The levels of so large a model take a while: ask for them with return_level([10, 100]).")
        return html_result(title, html_table(table), about, hint)


def _cells(scenario: Scenario, draws: np.ndarray) -> AnnualDistributions:
    """The distributions ``(draws, cells)`` under each draw, with a cell for each row of each year."""
    parts = np.broadcast_arrays(*scenario.years(draws))
    return AnnualDistributions(*(part.reshape(len(draws), -1) for part in parts))


class _SamplerStart(NamedTuple):
    """A fit, its posterior density, and the archive ``(points, size)`` from which the chains start."""

    fit: LikelihoodFit
    target: Target
    archive: np.ndarray


def posteriors(fits: Sequence[LikelihoodFit], priors: Sequence[Priors], seed: int, draws: int) -> list[Posterior]:
    """The posteriors of many fits, each with its priors. Those whose likelihoods have one shape are sampled at once."""
    check_sampling(draws, seed)
    starts = [_start(fit, given, seed) for fit, given in zip(fits, priors, strict=True)]
    by_index: dict[int, Posterior] = {}
    for batch in _batches(starts):
        sampled = _sample([starts[index] for index in batch], seed, draws)
        by_index.update(zip(batch, sampled, strict=True))
    return [by_index[index] for index in range(len(fits))]


def _batches(starts: list[_SamplerStart]) -> Iterator[list[int]]:
    """The indices of targets that have one shape, and can be sampled together."""
    groups = defaultdict(list)
    for index, start in enumerate(starts):
        leaves, structure = jax.tree.flatten(start.target)
        shapes = tuple(np.shape(leaf) for leaf in leaves)
        groups[structure, shapes].append(index)
    for members in groups.values():
        for first in range(0, len(members), _TARGETS_AT_ONCE):
            batch = members[first : first + _TARGETS_AT_ONCE]
            # Few lengths of batch keep compilation short: a whole batch, or one at a time.
            if len(batch) == _TARGETS_AT_ONCE:
                yield batch
            else:
                yield from ([index] for index in batch)


def _start(fit: LikelihoodFit, given: Priors, seed: int) -> _SamplerStart:
    """The target, and an archive from the product of normal approximations to the likelihood and the priors."""
    optimum = fit.optimum
    priors = PriorSet.of(fit.sample, fit.model.names, given)
    whitener, whitened_mean = priors.as_normal(optimum.shift, optimum.matrix)
    # In a product of normal densities the precisions add, and weight the means.
    precision = optimum.hessian + whitener.T @ whitener
    root = np.linalg.inv(np.linalg.cholesky(precision)).T
    weighted_means = optimum.hessian @ optimum.theta + whitener.T @ whitened_mean
    centre = root @ root.T @ weighted_means

    likelihood = padded(fit.standard_sample.likelihood())
    prior = priors.compiled(optimum.shift, optimum.matrix)
    target = Target.of(likelihood, prior, optimum.theta)
    archive = first_archive(target, centre, root, seed)
    return _SamplerStart(fit, target, archive)


def _sample(starts: list[_SamplerStart], seed: int, draws: int) -> list[Posterior]:
    """The posteriors of one batch."""
    fits, targets, archives = zip(*starts, strict=True)

    def wrap(index: int, run: Run) -> Posterior:
        fit = fits[index]
        (theta,) = run.theta
        return Posterior(
            names=fit.model.names,
            values=fit.optimum.to_params(theta),
            description=f"Posterior of the {fit.description}",
            fit=fit,
            target=targets[index],
            run=run,
            rates=_draw_rates(fit, run.log_density.size, seed),
            seed=seed,
        )

    # A random walk's steps grow more alike in proportion to its dimension.
    n_coefficients = len(fits[0].params)
    thin = min(2 * n_coefficients, _MOST_THINNING)
    return run_chains(targets, np.stack(archives), draws, thin, seed, wrap)


def _draw_rates(fit: LikelihoodFit, n_draws: int, seed: int) -> np.ndarray | None:
    """Draws of a generalised Pareto model's yearly rate; None for the families whose coefficients include it."""
    if fit.sample.kind != "excesses":
        return None
    assert fit.rate is not None
    random = np.random.default_rng([seed, _RATE_STREAM])
    # Under Jeffreys's prior, n events in T years give a gamma posterior with shape n + 1/2 and scale 1 / T.
    return random.gamma(fit.n + 0.5, fit.rate / fit.n, n_draws)
