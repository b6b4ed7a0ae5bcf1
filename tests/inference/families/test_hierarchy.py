import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import spatialev as sev
from spatialev.inference.families import hierarchy
from spatialev.inference.results.predictive_losses import simulate_losses
from spatialev.models.autodiff.programs import own_settings
from spatialev.risk.levels import AnnualDistributions

EFFECTS = 0.45 * np.sin(np.arange(15) / 2.2)
LOCATION, SCALE, SHAPE = sev.gpd_to_gev(
    0.5, np.linspace(2, 1, 6), np.linspace(0.75, 0.95, 6), np.array([9, 6, 4, 3, 2.5, 1.7])
)


def claims(seed=0):
    """About as many as Smith's 393, simulated."""
    random, rows = np.random.default_rng(seed), []
    for j, k in np.ndindex(6, 15):
        scale, shape, rate = sev.gev_to_gpd(LOCATION[j] + EFFECTS[k], SCALE[j], SHAPE[j], 0.5)
        sizes = stats.genpareto.rvs(shape, 0.5, scale, random.poisson(rate), random_state=random)
        rows += [(size, "ABCDEF"[j], 1981 + k) for size in sizes]
    return [np.array(column) for column in zip(*rows, strict=True)]


# About 0.09% of these futures are infinite and the warning begins at 0.1%, so the last bits of the chains decide it.
@pytest.mark.filterwarnings("ignore:0.[12]% of the simulated futures count as infinite")
def test_known_effects_are_recovered():
    found = sev.fit_hierarchy(*claims(), 0.5, year_effects=True, draws=4000)
    assert found.rhat.max() < 1.05 and list(found.effects("year")) == list(range(1982, 1996))
    for name, truth in {"location": LOCATION, "log_scale": np.log(SCALE), "shape": SHAPE, "year": EFFECTS[1:]}.items():
        draws = found.effects(name)
        assert (abs(draws.mean() - truth) < 3 * draws.std()).all()
        assert name == "shape" or np.corrcoef(draws.mean(), truth)[0, 1] > 0.75
    assert len(sev.plot.effects(found, "year").get_xticklabels()) == 14
    quantiles = found.losses(size=40_000).quantiles([0.5, 0.999])
    assert quantiles["predictive"][0.5] == pytest.approx(
        pd.Series(claims()[0]).groupby(claims()[2]).sum().median(), rel=0.3
    )


@own_settings()
@pytest.mark.parametrize("correlated", [False, True])
def test_the_density_is_smiths_model_with_its_top_level_integrated_out(correlated):
    table, *_ = hierarchy._claims(*claims(), 0.5, None)
    likelihood = hierarchy._sample(table, 6, 15, 15, 1.0).likelihood()
    target = hierarchy._Target(likelihood, np.array([1, 0.3, 0.1, 0.1]), 6, correlated)

    def over_covariance(pairs):
        """By Bayes's rule at any one covariance: the prior times the likelihood, over the posterior."""
        floors = np.diag([1, 0.3]) ** 2
        squares = 5 * np.cov(pairs)
        return -np.trace(floors + squares) / 2 - stats.invwishart.logpdf(np.eye(2), 4, floors + squares)

    def over_variance(values, typical, centred, flat=False):
        def density(variance):
            squares, free = ((values - centred * values.mean()) ** 2).sum(), len(values) - centred - flat
            return variance ** (-1 - free / 2) * np.exp(-(typical**2 + squares) / variance / 2)

        return np.log(integrate.quad(lambda log: density(np.exp(log)) * np.exp(log), -12, 14, epsabs=0)[0])

    def natural(x):
        own, effects, rho = target.parts(x)
        return jax.numpy.concatenate([own.ravel(), effects[1:], rho[None]])

    def obvious(x):
        (location, log_scale, shape), effects, rho = map(np.asarray, target.parts(x))
        scale, _, rate = sev.gev_to_gpd(location[:, None] + effects, np.exp(log_scale)[:, None], shape[:, None], 0)
        cell = table["type"], table["year"]
        total = (
            np.log(rate[cell]) + stats.genpareto.logpdf(table["excess"], shape[cell[0]], 0, scale[cell])
        ).sum() - rate.sum()
        total += over_variance(shape, 0.1, 1, flat=correlated)
        if correlated:
            total += over_covariance([location, log_scale])
        else:
            total += over_variance(location, 1, 1) + over_variance(log_scale, 0.3, 1)
        return (
            total
            + over_variance(effects[1:] - rho * effects[:-1], 0.1, 0)
            + np.linalg.slogdet(jax.jacfwd(natural)(x))[1]
        )

    points = np.r_[np.ones(6), np.zeros(6), np.full(6, 0.8), np.zeros(15)] + np.random.default_rng(0).normal(
        0, 0.15, (3, 33)
    )
    np.testing.assert_allclose(np.diff(target.log_density(points)), np.diff([obvious(x) for x in points]), atol=1e-6)


def test_the_covariance_is_drawn_from_its_inverse_wishart_law():
    matrix, random = np.array([[4.0, 1.5], [1.5, 1.0]]), np.random.default_rng(0)
    scales = np.tile(np.diag(matrix) / 2, (4000, 1))
    slope, residual = hierarchy._draw_regression(scales, np.full(4000, matrix[0, 1] / 2), 6, random)
    law = stats.invwishart.rvs(6, matrix, 4000, random_state=random)
    assert stats.ks_2samp(slope, law[:, 0, 1] / law[:, 0, 0]).pvalue > 0.01
    assert stats.ks_2samp(residual, np.linalg.det(law) / law[:, 0, 0]).pvalue > 0.01


def test_bad_claims_are_named():
    sizes, types, years = claims()
    for arguments, words in [
        ((sizes[1:], types, years, 0.5), "one entry for each"),
        ((sizes, types, years + 0.5, 0.5), "whole year"),
        ((sizes, types, years, 1e6), "at least 20 claims"),
    ]:
        with pytest.raises(sev.InputError, match=words):
            sev.fit_hierarchy(*arguments)


def test_futures_with_endless_claims_count_as_infinite():
    def cells(locations, _):
        return AnnualDistributions(locations, np.log(2), 1.0, 1.0)

    # The lower end point lies 2 below the location, so the last draw puts it above the threshold of 0.
    with pytest.warns(sev.SpatialevWarning, match="25.0% of the simulated futures"):
        losses = simulate_losses(cells, np.array([[1.0], [1], [1], [3]]), np.ones(1), 0, 2, 1, 1000, 0)
    assert losses.quantiles(0.8)["predictive"].item() == np.inf and np.isfinite(losses.plug_in).all()
