"""The result of a maximum-likelihood fit, whatever the family."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialev.checks import check_choice
from spatialev.display import html_folded, html_lines, rounded
from spatialev.errors import InputError, warn
from spatialev.inference.mle.newton import minimize
from spatialev.inference.mle.optimum import Optimum
from spatialev.inference.results.answers import levels_html
from spatialev.inference.results.calibration import calibrated_limits
from spatialev.inference.results.estimands import Estimand, IntervalOptions
from spatialev.inference.results.estimate import Estimate, check_seed, normal_quantile
from spatialev.inference.results.functionals import Quantity
from spatialev.inference.results.profile_likelihood import Profile
from spatialev.inference.results.risk_measures import RiskMeasures
from spatialev.models.likelihood import Likelihood
from spatialev.models.sample import Sample
from spatialev.signatures import typed
from spatialev.waiting import waiting

if TYPE_CHECKING:
    from spatialev.inference.bayes.priors import Priors
    from spatialev.inference.results.posterior import Posterior

_INTERVALS = ("calibrated", "delta", "profile", "bootstrap")
# Samples that are simulated and held at once, which bounds the memory. The resamples of a seed depend on it.
_RESAMPLES_AT_ONCE = 256
# A refit starts from the coefficients that made its sample. One that needs more steps than this counts as failed.
_REFIT_STEPS = 60
# With fewer, a 5% tail would not hold even one resample.
_LEAST_RESAMPLES = 20
# A million take ten minutes for the simplest model.
_MOST_RESAMPLES = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Fit(RiskMeasures):
    """A maximum-likelihood fit: its estimates, their covariance, and every measure of risk without a refit.

    Each measure of risk takes ``interval``: ``"delta"`` for the delta method, ``"profile"`` for the profile
    likelihood, ``"calibrated"`` for a profile that allows for a short record and for wet spells, or ``"bootstrap"`` for
    a parametric bootstrap with ``size`` and ``seed``. Levels are calibrated by default, and all else is by delta.

    Attributes:
        status: ``"converged"``, or ``"penalized"`` if the plain likelihood had no regular maximum.
        description: The family and the data that were fitted, in words.
        threshold: A number, a series if it varies, or None for block extremes.
        notes: What was left out or chosen, such as the gaps of the record.
        units: Those that the data state in ``attrs["units"]``, as :func:`spatialev.read` does; empty if unknown.

    Example:
        >>> import spatialev as sev
        >>> fit = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
        >>> fit.params.round(2).to_dict()
        {'location': 3.46, 'log_scale': -0.58, 'shape': 0.31}
    """

    status: str
    # A Model with ``log_rate_se``. Callers that know the family also use what only its own class has.
    model: Any
    sample: Sample
    optimum: Optimum
    description: str
    threshold: float | pd.Series | None = None
    notes: tuple[str, ...] = ()
    units: str = ""
    _resamples: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)

    @property
    def params(self) -> pd.Series:
        """The maximum-likelihood estimates of the coefficients, by name."""
        params = pd.Series(self.optimum.params, index=self.model.names, name="estimate")
        params.attrs = self.model.beyond_params
        return params

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the estimates: the inverse of the observed information, with any penalty or prior."""
        covariance = self.optimum.root @ self.optimum.root.T
        return pd.DataFrame(covariance, index=self.model.names, columns=self.model.names)

    @property
    def se(self) -> pd.Series:
        """The standard errors of the estimates, by name."""
        errors = np.linalg.norm(self.optimum.root, axis=1)
        return pd.Series(errors, index=self.model.names, name="se")

    @property
    def nllh(self) -> float:
        """The negative log-likelihood in the units of the data, without any penalty."""
        return self.optimum.nllh

    @property
    def n(self) -> int:
        """The number of blocks, or of exceedances."""
        if self.sample.kind == "blocks":
            return len(self.sample.time)
        return len(self.sample.values)

    @property
    def n_exceedances(self) -> int | None:
        """The number of exceedances after declustering; None for block extremes."""
        return None if self.sample.kind == "blocks" else self.n

    @property
    def rate(self) -> float | None:
        """The mean number of exceedances in a year of observation; None for block extremes."""
        if self.sample.kind == "blocks":
            return None
        observed_years = float(self.sample.exposure.sum())
        return self.n / observed_years

    @property
    def aic(self) -> float:
        """Akaike's information criterion, ``2 nllh + 2 k`` for ``k`` coefficients. Lower is better."""
        return 2 * self.nllh + 2 * len(self.model.names)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, ``2 nllh + k log(n)`` for ``k`` coefficients. Lower is better."""
        return 2 * self.nllh + float(np.log(self.n)) * len(self.model.names)

    @cached_property
    def standard_sample(self) -> Sample:
        """The sample with a design that takes the solver's coefficients."""
        return self.sample.rebased(self.optimum.shift, self.optimum.matrix)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of the solver's coefficients, with the penalty if there was one."""
        return self.optimum.penalised(self.standard_sample.likelihood())

    def answer(self, estimand: Estimand, options: IntervalOptions) -> Estimate:
        """The estimand at the estimates, with the interval that was asked for or else the usual one of its kind."""
        quantity = estimand.quantity
        interval, confidence, size, seed = options
        if interval is None:
            interval = "calibrated" if estimand.is_level else "delta"
            options.check_only(interval, "the default interval")
        check_choice(interval, _INTERVALS, "interval")
        critical_root = normal_quantile(confidence)
        (value,), (gradient,) = quantity(self.optimum.params[None])
        if interval == "bootstrap":
            samples, _ = quantity(self.resample(size, seed))
            n_failed = size - len(samples)
            summary = partial(Estimate.from_samples, value, samples, confidence, "bootstrap", failed=n_failed)
            return estimand.from_samples(summary, self.model.dry)

        se = float(np.linalg.norm(gradient @ self.optimum.root))
        # The 0 of dry blocks does not depend on the coefficients, and has no profile.
        if interval == "profile" and se != 0:
            profile = Profile(self.likelihood, self.optimum, quantity)
            limits = np.concatenate([profile.along(np.array([root])) for root in (-critical_root, critical_root)])
            estimate = Estimate(float(value), se, *_left_open(limits), confidence, interval)
        else:
            estimate = Estimate.normal(value, self._with_rate_error(se, quantity), confidence)
        if interval == "calibrated":
            is_costly = self.model.family == "station"
            limits = calibrated_limits(
                self.sample, self.likelihood, self.optimum, quantity, confidence, is_costly=is_costly
            )
            estimate = Estimate(estimate.value, estimate.se, *_left_open(limits), confidence, interval)
        estimate = replace(estimate, method=interval)
        return estimand.finished(estimate, is_widened=interval == "calibrated" or self.model.dry is not None)

    def _with_rate_error(self, se: float, quantity: Quantity) -> float:
        """A standard error widened by the independent error of a GPD's rate, if the fit allows for that."""
        if not self.model.log_rate_se:
            return se
        # One more coefficient is the log of a factor on the rate.
        extended = np.append(self.optimum.params, 0)
        _, (gradient,) = quantity(extended[None])
        rate_error = gradient[-1] * self.model.log_rate_se
        return float(np.hypot(se, rate_error))

    @typed
    def resample(self, size: int = 1000, seed: int = 0) -> np.ndarray:
        """The coefficients of a parametric bootstrap: refits to samples that are simulated from this fit.

        The result is kept, so all bootstrap intervals with the same ``size`` and ``seed`` share one set of refits.

        Args:
            size: The number of samples, from 20 to a million.
            seed: The seed of the simulation, a whole number from 0.

        Returns:
            An array ``(refits, coefficients)``, with columns in the order of :attr:`params`. Samples whose likelihood
            has no regular maximum are left out, so there may be fewer than ``size`` rows.

        Raises:
            InputError: If ``size`` or ``seed`` is not such a number.

        References:
            Davison and Hinkley (1997), Bootstrap Methods and Their Application, Cambridge University Press.

        Example:
            >>> import spatialev as sev
            >>> fit = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
            >>> locations = fit.resample(size=20)[:, 0]
            >>> print(f"{locations.mean():.1f} +- {locations.std():.1f}")
            3.4 +- 0.2
        """
        if not _LEAST_RESAMPLES <= size <= _MOST_RESAMPLES:
            raise InputError(f"size must be at least {_LEAST_RESAMPLES} and at most {_MOST_RESAMPLES:,}, not {size}")
        if (size, seed) not in self._resamples:
            with waiting("Refitting resamples"):
                self._resamples[size, seed] = self._bootstrap(size, seed)
        return self._resamples[size, seed]

    def _bootstrap(self, size: int, seed: int) -> np.ndarray:
        random = np.random.default_rng(check_seed(seed))
        edges = [*range(0, size, _RESAMPLES_AT_ONCE), size]
        batches = []
        for n_samples in np.diff(edges):
            batches.append(self.refit(self.sample.simulate(self.optimum.params, n_samples, random)))
        refits = np.concatenate(batches)
        has_failed = np.isnan(refits[:, 0])
        return refits[~has_failed]

    def refit(self, others: tuple[np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
        """The coefficients ``(samples, size)`` for a batch from ``Sample.simulate``; NaN without a regular maximum."""
        _, values, _ = others
        sample = self.standard_sample
        likelihood = self.optimum.penalised(sample.likelihood(others))
        starts = np.tile(self.optimum.theta, (len(values), 1))
        solution = minimize(likelihood, starts, steps=_REFIT_STEPS)

        design_at_values = sample.design.map_rows(lambda array: array[sample.rows])
        _, _, shape = design_at_values.predictors(solution.theta)
        # Below a shape of -1 the likelihood has no bound.
        is_regular = solution.converged & (shape.min(axis=1) > -1)
        params = self.optimum.to_params(solution.theta)
        return np.where(is_regular[:, None], params, np.nan)

    def posterior(self, priors: Priors = None, seed: int = 0, *, draws: int = 8000) -> Posterior:
        """The Bayesian posterior of this model, which gives the same measures of risk with credible intervals.

        Eight Markov chains sample it by differential evolution with the snooker update. If they mix slowly they run
        again, three and then nine times as long.

        Args:
            priors: By the names of :attr:`params`: a normal's ``(mean, sd)``, or a frozen SciPy distribution such
                as ``scipy.stats.uniform(-0.5, 1)``. The others are vague, but for NEVA's prior on the shape: normal,
                with a standard deviation of 0.3.
            seed: The seed of the sampler, a whole number from 0.
            draws: How many to keep over all eight chains, from 80 to 10,000,000.

        Returns:
            The :class:`Posterior`, with its draws and their ``status``.

        Raises:
            InputError: If a prior names no parameter or no supported distribution, the priors rule out the data, or
                ``draws`` or ``seed`` is out of range.

        Warns:
            SpatialevWarning: If the chains have not converged.

        References:
            ter Braak and Vrugt (2008), Differential evolution Markov chain with snooker updater and fewer chains,
            Statistics and Computing. Cheng, AghaKouchak, Gilleland and Katz (2014), Non-stationary extreme value
            analysis in a changing climate, Climatic Change, section 2.

        Example:
            >>> import spatialev as sev
            >>> fit = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
            >>> posterior = fit.posterior({"shape": (0.1, 0.05)}, draws=1000)
            >>> print(f"{fit.params['shape']:.1f} becomes {posterior.params['shape']:.1f}")
            0.3 becomes 0.1
        """
        # The sampler and SciPy's distributions take a second to import.
        from spatialev.inference.results.posterior import posteriors

        with waiting("Sampling"):
            (posterior,) = posteriors([self], [priors], seed, draws)
        return posterior.checked()

    def summary(self) -> str:
        """A description of the fit as text, which is also what it prints.

        Returns:
            The model, the status, the negative log-likelihood, AIC, BIC and any notes. Then a table of the estimates,
            with standard errors and 95% delta intervals.

        Example:
            >>> import spatialev as sev
            >>> fit = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3])
            >>> print(fit.summary())  # doctest: +ELLIPSIS
            GEV fit: 10 blocks
            status converged, nllh 11.7751, AIC 29.55, BIC 30.46
            ...
        """
        estimates = _coefficients(self).to_string(float_format="{:.5g}".format)
        scores = f"status {self.status}, nllh {self.nllh:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        notes = "".join(f"\nnote: {note}" for note in self.notes)
        return f"{self.description}\n{scores}{notes}\n\n{estimates}"

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        about = html_lines(*about_fit(self))
        return levels_html(self, self.units, about, html_folded(*rounded_coefficients(self)))


def _coefficients(fit: Fit) -> pd.DataFrame:
    """The estimates, with standard errors and 95% delta intervals."""
    half_width = normal_quantile(0.95) * fit.se
    table = pd.concat([fit.params, fit.se], axis=1)
    return table.assign(lower=fit.params - half_width, upper=fit.params + half_width)


def rounded_coefficients(fit: Fit) -> tuple[str, pd.DataFrame]:
    """A title with the scores of a fit, and its coefficients with the digits that their errors support."""
    table = _coefficients(fit).rename(columns={"estimate": "value"}).rename_axis("coefficient")
    title = f"Coefficients (negative log-likelihood {fit.nllh:.1f}, AIC {fit.aic:.1f}, BIC {fit.bic:.1f})"
    return title, rounded(table, "estimate")


def about_fit(fit: Fit) -> list[str]:
    """Lines on what was fitted, with the status and the notes."""
    return [fit.description, f"status {fit.status}", *(f"note: {note}" for note in fit.notes)]


def _left_open(limits: np.ndarray) -> tuple[float, float]:
    """The two limits of a profile, with a warning and infinity for one that is NaN."""
    is_open = np.isnan(limits)
    if is_open.any():
        warn("the profile likelihood does not fall far enough on one side to set a limit, so that side is left open")
    lower, upper = np.where(is_open, [-np.inf, np.inf], limits)
    return float(lower), float(upper)
