"""Predictive and plug-in losses from the draws of any model of claims."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spatialev.errors import InputError, warn
from spatialev.inference.results.estimate import check_seed
from spatialev.risk.levels import AnnualDistributions
from spatialev.risk.losses import Losses, total_losses

# A future with this many times the usual number of claims lies outside anything that the model was fitted to.
_MOST_GROWTH = 100
# Cells and claims in one batch of futures: about 8 MB for each array.
_VALUES_AT_ONCE = 1_000_000
# From this share of infinite futures on, they reach the 0.999 quantile, the highest that is shown by default.
_NOTABLE_SHARE = 0.001


def simulate_losses(
    cells: Callable[[np.ndarray, np.random.Generator], AnnualDistributions],
    draws: np.ndarray,
    estimate: np.ndarray,
    threshold: float,
    usual: float,
    width: int,
    size: int,
    seed: int,
) -> Losses:
    """Simulate ``size`` futures from the draws in turn, and as many from the estimate.

    Args:
        cells: From rows of coefficients to the distributions ``(rows, width)`` of the future period.
        draws: ``(draws, coefficients)``, from the posterior.
        estimate: ``(coefficients,)``, for the plug-in losses.
        threshold: Claims above this are counted.
        usual: The number of claims in such a period, at the observed rate.
        width: The number of cells of one future.
        size: The number of futures.
        seed: Of the random numbers.
    """
    # Fewer futures say nothing of a tail, and the totals of more would take gigabytes.
    if not isinstance(size, int | np.integer) or not 100 <= size <= 100_000_000:
        raise InputError(f"size must be a whole number from 100 to 100,000,000, not {size!r}")
    random = np.random.default_rng(check_seed(seed))
    n_at_once = int(np.clip(_VALUES_AT_ONCE // (width + usual), 1, size))
    most_claims = _MOST_GROWTH * max(usual, 1)

    def simulate_totals(rows: np.ndarray) -> np.ndarray:
        """The totals of ``size`` futures, which use the rows of coefficients in turn."""
        totals = []
        for first in range(0, size, n_at_once):
            batch = rows.take(np.arange(first, min(first + n_at_once, size)), axis=0, mode="wrap")
            totals.append(total_losses(cells(batch, random), threshold, most_claims, random))
        return np.concatenate(totals)

    # Shuffled, so that fewer futures than draws still come from all the chains.
    predictive = np.sort(simulate_totals(random.permutation(draws)))
    plug_in = np.sort(simulate_totals(estimate[None]))
    losses = Losses(predictive, plug_in)
    if losses.unbounded >= _NOTABLE_SHARE:
        warn(
            f"{losses.unbounded:.1%} of the simulated futures count as infinite: in them the distribution's lower end "
            f"rises to the threshold, and claims come over {_MOST_GROWTH} times as often as was observed"
        )
    return losses
