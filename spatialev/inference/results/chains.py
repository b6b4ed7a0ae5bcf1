"""Draws from Markov chains, and whether they have converged."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from spatialev.display import html_lines, html_result, html_table, rounded
from spatialev.errors import InputError, some, warn
from spatialev.inference.bayes.demc import CHAINS, Run, sample
from spatialev.inference.results.estimate import check_seed

# The limits of the status "converged". With 200 effective draws, the Monte Carlo error of a mean is 7% of the
# posterior's standard deviation.
MOST_RHAT = 1.05
LEAST_ESS = 200
# The sampler aims higher than the status asks, so that a run does not end just at its limits.
_AIMED_RHAT = 1.02
_AIMED_ESS = 2 * LEAST_ESS
# Each further attempt is so many times as long. Two of them bound the work at about 13 times that of the first run.
_FURTHER_ATTEMPTS = 2
_LENGTHENING = 3


@dataclass(frozen=True, eq=False, repr=False)
class Chains:
    """The draws of a posterior, with their summaries and diagnostics of convergence.

    Attributes:
        names: The names of the parameters.
        values: The draws, ``(chains, draws, parameters)``.
        description: What was sampled, in words.
    """

    names: list[str]
    values: np.ndarray
    description: str

    @cached_property
    def draws(self) -> pd.DataFrame:
        """The draws as a table: a column for each parameter, and one chain after another."""
        rows = self.values.reshape(-1, len(self.names))
        return pd.DataFrame(rows, columns=self.names)

    @property
    def _by_parameter(self) -> np.ndarray:
        """The draws as ``(parameters, chains, draws)``."""
        return np.moveaxis(self.values, 2, 0)

    def _of_each_parameter(self, statistic: Callable[[np.ndarray], float], name: str) -> pd.Series:
        # A chain that never moves has no variance to divide by.
        with np.errstate(all="ignore"):
            statistics = [float(statistic(chains)) for chains in self._by_parameter]
        return pd.Series(statistics, index=self.names, name=name)

    @cached_property
    def rhat(self) -> pd.Series:
        """Each parameter's rank-normalised split R-hat (Vehtari et al. 2021), from ArviZ. Chains that agree give 1."""
        return self._of_each_parameter(array_stats.rhat, "rhat")

    @cached_property
    def ess(self) -> pd.Series:
        """Each parameter's effective sample size in the bulk of its distribution, from ArviZ."""
        return self._of_each_parameter(array_stats.ess, "ess")

    def meets(self, rhat: float, ess: float) -> bool:
        """Whether every R-hat is below ``rhat``, and every effective sample size above ``ess``."""
        return bool((self.rhat < rhat).all() and (self.ess > ess).all())

    @property
    def status(self) -> str:
        """``"converged"`` if every R-hat is below 1.05 and every effective size above 200, else ``"not_converged"``."""
        return "converged" if self.meets(MOST_RHAT, LEAST_ESS) else "not_converged"

    def checked(self) -> Self:
        """These chains, after a warning if they have not converged."""
        if self.status != "converged":
            has_converged = (self.rhat < MOST_RHAT) & (self.ess > LEAST_ESS)
            poor = self.rhat.index[~has_converged]
            warn(
                f"the chains have not converged for {some(poor)}: R-hat is up to {self.rhat.max():.3f}, and the "
                f"effective sample size down to {self.ess.min():.0f}. Take more draws, fewer terms or firmer priors"
            )
        return self

    def to_arviz(self) -> Any:
        """The draws in the form that ArviZ plots and summarises.

        Returns:
            ``InferenceData``, or from ArviZ 1.0 on a ``DataTree``. Its group ``posterior`` has a variable
            ``(chain, draw)`` for each parameter.

        Raises:
            ImportError: If ArviZ is not installed.

        Example:
            >>> import spatialev as sev
            >>> posterior = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]).posterior(draws=1000)
            >>> dict(posterior.to_arviz().posterior["shape"].sizes)
            {'chain': 8, 'draw': 125}
        """
        try:
            # Its last releases before 1.0 announce the change on import.
            with warnings.catch_warnings(action="ignore", category=FutureWarning):
                import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ: pip install arviz") from error
        variables = dict(zip(self.names, self._by_parameter, strict=True))
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=variables)
        return arviz.from_dict({"posterior": variables})

    def to_frame(self) -> pd.DataFrame:
        """A table of each parameter's posterior, and of how well it was sampled.

        Returns:
            A row for each parameter, with ``mean``, ``sd``, ``lower``, ``median``, ``upper``, ``rhat`` and ``ess``.
            The limits are those of the central 95% credible interval.

        Example:
            >>> import spatialev as sev
            >>> posterior = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]).posterior(draws=1000)
            >>> posterior.to_frame().loc["location", ["lower", "upper"]].round().tolist()
            [3.0, 4.0]
        """
        mean = self.draws.mean().rename("mean")
        sd = self.draws.std().rename("sd")
        quantiles = self.draws.quantile([0.025, 0.5, 0.975])
        quantiles = quantiles.set_axis(["lower", "median", "upper"]).T
        return pd.concat([mean, sd, quantiles, self.rhat, self.ess], axis=1)

    def summary(self) -> str:
        """A description of the posterior as text, which is also what it prints.

        Returns:
            The model, the status, the number of draws, and the table of :meth:`to_frame`.

        Example:
            >>> import spatialev as sev
            >>> posterior = sev.fit_gev([3.1, 4.0, 3.4, 5.2, 3.8, 2.9, 4.4, 3.6, 6.1, 3.3]).posterior(draws=1000)
            >>> print(posterior.summary().splitlines()[1])
            status converged, 1,000 draws in 8 chains
        """
        table = self.to_frame().round({"rhat": 3, "ess": 0})
        return "\n".join([*about_chains(self), "", table.to_string(float_format="{:.5g}".format)])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        title, table = rounded_parameters(self)
        return html_result(title, html_table(table), html_lines(*about_chains(self)))


def about_chains(chains: Chains) -> list[str]:
    """Lines on what was sampled, with the status."""
    return [chains.description, f"status {chains.status}, {len(chains.draws):,} draws in {CHAINS} chains"]


def rounded_parameters(chains: Chains) -> tuple[str, pd.DataFrame]:
    """A title, and each parameter's posterior with the digits that its spread supports."""
    table = chains.to_frame().rename(columns={"median": "value", "sd": "se"}).rename_axis("coefficient")
    texts = rounded(table, "median").rename(columns={"standard error": "standard deviation"})
    texts["R-hat"] = table["rhat"].map("{:.2f}".format)
    texts["effective draws"] = table["ess"].round(-1).map("{:.0f}".format)
    return "Posterior of the coefficients", texts


Result = TypeVar("Result", bound=Chains)


def check_sampling(draws: int, seed: int) -> None:
    """Refuse a number of draws or a seed that the sampler cannot use."""
    # The least gives each chain ten draws. The most keeps a slip of the hand from filling the memory.
    if not isinstance(draws, int | np.integer) or not 80 <= draws <= 10_000_000:
        raise InputError(f"draws must be a whole number from 80 to 10,000,000, not {draws!r}")
    check_seed(seed)


def run_chains(
    targets: Sequence[Any], archive: np.ndarray, draws: int, thin: int, seed: int, wrap: Callable[[int, Run], Result]
) -> list[Result]:
    """Sample all the targets together. One that mixes slowly runs again, thrice as long, up to twice.

    Args:
        targets: Log densities of one shape, as :func:`~spatialev.inference.bayes.demc.sample` takes them.
        archive: ``(targets, points, size)``, the points from which the chains start and take their jumps.
        draws: How many to keep of each target, over all chains. It is rounded up to equal chains.
        thin: The steps between two draws that are kept.
        seed: Of the random numbers.
        wrap: Makes a result from a target's index and its run.
    """
    chain_length = -(-draws // CHAINS)
    # A short run cannot have more effective draws than it has draws, so only half of those are asked for.
    aimed_ess = min(_AIMED_ESS, draws / 2)
    # Stream 0 of the seed made the archive. The first run takes stream 1, and each further attempt the next.
    together = sample(targets, archive, chain_length, thin, [seed, 1])
    results = []
    for index, target in enumerate(targets):
        own = slice(index, index + 1)
        run = Run(together.theta[own], together.log_density[own])
        result = wrap(index, run)
        for attempt in range(1, _FURTHER_ATTEMPTS + 1):
            if result.meets(_AIMED_RHAT, aimed_ess):
                break
            wider_thin = thin * _LENGTHENING**attempt
            run = sample([target], run.archive, chain_length, wider_thin, [seed, 1 + attempt])
            result = wrap(index, run)
        results.append(result)
    return results
