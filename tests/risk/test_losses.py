import numpy as np
import pytest

from spatialev import InputError
from spatialev.risk.levels import AnnualDistributions
from spatialev.risk.losses import Losses, total_losses

SIZE = 20_000


def test_totals_have_the_moments_of_a_compound_poisson_sum():
    """Two kinds of claim with exponential excesses over 5, and a third that never happens."""
    location, scale, weight = np.array([6.0, 4, 99]), np.array([2.0, 3, 1]), np.array([1, 0.5, 0])
    cells = AnnualDistributions(np.tile(location, (SIZE, 1)), np.log(scale), 0.0, weight)
    totals = total_losses(cells, 5, 1000, np.random.default_rng(0))
    rates = weight * np.exp((location - 5) / scale)
    variance = rates @ ((5 + scale) ** 2 + scale**2)
    assert totals.mean() == pytest.approx(rates @ (5 + scale), abs=3.3 * (variance / SIZE) ** 0.5)
    assert totals.var() == pytest.approx(variance, rel=0.05)
    assert np.mean(totals == 0) == pytest.approx(np.exp(-rates.sum()), abs=3.3 * (0.25 / SIZE) ** 0.5)


def test_endless_claims_and_impossible_laws_give_an_infinite_total():
    location, log_scale = np.array([[5.0, 5], [5.6, 5.6], [5, 5]]), np.log([[0.5, 1], [1, 1], [1, np.nan]])
    totals = total_losses(AnnualDistributions(location, log_scale, 0.0, 1.0), 5, 3, np.random.default_rng(0))
    assert np.isinf(totals).tolist() == [False, True, True]


def test_quantiles_and_probabilities_are_those_of_the_sorted_totals():
    losses = Losses(np.array([0, 1, 5, np.inf]), np.array([0.0, 2, 2, 4]))
    assert losses.unbounded == 0.25
    assert losses.quantiles([0, 0.5, 1]).to_dict("list") == {"predictive": [0, 1, np.inf], "plug_in": [0, 2, 4]}
    assert losses.exceedance([0, 2]).to_dict("list") == {"predictive": [0.75, 0.5], "plug_in": [0.75, 0.25]}
    for wrong in ([0.5, 1.5], -0.1):
        with pytest.raises(InputError, match="between 0 and 1"):
            losses.quantiles(wrong)
