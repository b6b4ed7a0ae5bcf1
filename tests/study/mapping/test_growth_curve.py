import numpy as np
import pytest
from scipy import optimize, stats

import spatialev as sev
from spatialev.study.mapping.curve_errors import curve_estimates
from spatialev.study.mapping.growth_curve import GrowthCurves, curve_parameters, l_moment_parameters
from spatialev.study.mapping.station_selection import site_stations
from spatialev.study.options import RunOptions
from tests.helpers import MODEL, gauges, showers

COVARIANCE = np.array([[4, 2, 0.5], [2, 9, 2], [0.5, 2, 1]]) * 1e-3


def gev_level(period, shape):
    return stats.genextreme.ppf(1 - 1 / period, -shape, 50, 15)


def curves_of(shape, covariance=COVARIANCE):
    index = np.log(gev_level(2, shape))
    mean = [index, np.log(np.log(gev_level(25, shape)) - index), shape]
    return GrowthCurves(np.array([mean]), covariance[None], np.zeros(1, bool))


@pytest.mark.parametrize("shape", [-0.3, 0, 0.25])
def test_the_curve_is_the_gev_and_always_rises(shape):
    curves = curves_of(shape)
    for period in (1.1, 2, 7, 100, 1e4):
        assert np.exp(curves.log_level(period).mean) == pytest.approx(gev_level(period, shape))
    levels = [curves.log_level(period).mean.item() for period in 1 + np.geomspace(1e-15, 1e8, 200)]
    assert (np.diff(levels) >= 0).all()
    assert np.isfinite(levels).all()


@pytest.mark.parametrize("shape", [-0.2, 0, 0.1])
@pytest.mark.parametrize("period", [1.5, 2, 10, 200])
def test_the_error_and_the_predictive_level_against_draws(period, shape):
    curves = curves_of(shape)
    draws = np.random.default_rng(0).multivariate_normal(curves.mean[0], COVARIANCE, 100_000)
    drawn = GrowthCurves(draws, np.zeros((1, 3, 3)), np.zeros(1, bool)).log_level(period).mean
    found = curves.log_level(period)
    assert found.rmspe == pytest.approx(drawn.std(), rel=0.02)

    def excess(log_level):
        levels = np.exp(log_level - found.rmspe * stats.norm.ppf((np.arange(999) + 0.5) / 999))
        return stats.genextreme.sf(levels, -shape, 50, 15).mean() - 1 / period

    rise = optimize.brentq(excess, 3, 7) - found.mean
    assert curves.log_predictive(period) - found.mean == pytest.approx(max(rise, 0), rel=0.02)


def test_a_predictive_level_is_the_level_if_that_is_sure_and_missing_if_its_error_is():
    mean = np.repeat(curves_of(0.1).mean, 2, axis=0)
    curves = GrowthCurves(mean, np.stack([0 * COVARIANCE, np.nan * COVARIANCE]), np.zeros(2, bool))
    np.testing.assert_array_equal(curves.log_predictive(25), [curves.log_level(25).mean[0], np.nan])


def test_a_level_near_zero_keeps_its_upper_limit_under_that_of_the_index():
    dry = GrowthCurves(np.array([[0.6, 0.8, 0.1]]), 20 * COVARIANCE[None], np.zeros(1, bool))
    uppers = [(each.mean + 1.96 * each.rmspe).item() for each in map(dry.log_level, (1.1, 1.5, 1.9, 2))]
    assert max(uppers) == uppers[-1]


def test_a_stationary_fit_gives_back_its_own_parameters_and_gradients():
    fits = sev.fit_network(showers(3), "(0,0,0)x(0,0,0)")
    index, growth, shape = curve_parameters(fits)
    np.testing.assert_allclose(shape.value, fits.params["shape"], atol=1e-6)
    np.testing.assert_allclose(shape.gradient, np.tile([0, 0, 1, 0], (3, 1)), atol=1e-4)
    two, longer = (fits.return_level(period) for period in (2, 25))
    np.testing.assert_allclose(np.exp(index.value + np.exp(growth.value)), longer["value"])
    np.testing.assert_allclose(fits.covariance_of([index, shape])[:, 0, 0] ** 0.5, two["se"] / two["value"])
    np.testing.assert_allclose(fits.covariance_of([index, shape])[:, 1, 1], fits.table["cov"][:, 2, 2], rtol=1e-4)


@pytest.mark.parametrize("model", ["(2,1,1)x(1,1,0)", MODEL])
def test_the_shapes_bias_and_errors_are_corrected(model):
    """Simulated and independent gauges. With a seasonal shape, the fits' own shapes are far too high."""
    rain = showers(500)
    fits = sev.fit_network(rain, model)
    fits.table["maxima"][:] = np.nan
    smoother = site_stations(fits.to_frame(), [], RunOptions(terrain=False), gridded=False).smoother
    estimates = curve_estimates(fits, smoother)
    own, corrected = curve_parameters(fits)[2].value.mean(), estimates.value[:, 2].mean()
    # The true shape is 0. Without any true season the bias is at its worst, and only a part of it is found.
    assert corrected == pytest.approx(own, abs=0.01) if model == MODEL else 0 < corrected < own - 0.025
    stated = (estimates.root @ estimates.root.swapaxes(1, 2)).mean(axis=0)
    sd = np.diag(stated) ** 0.5
    # Three standard errors of each, from 500 gauges.
    np.testing.assert_allclose(sd, estimates.value.std(axis=0), rtol=0.1)
    np.testing.assert_allclose(stated / np.outer(sd, sd), np.corrcoef(estimates.value.T), atol=0.135)


@pytest.mark.parametrize("n_years", [15, 50])
def test_the_l_moments_of_maxima_with_gaps_are_unbiased(n_years):
    maxima = np.full((20_004, 60), np.nan)
    maxima[:, 5 : 5 + n_years] = stats.genextreme.rvs(-0.1, 50, 15, (20_004, n_years), random_state=1)
    maxima[0, 19:], maxima[1, :], maxima[2, 6:] = np.nan, 7, 0
    maxima[3] -= 100
    found = l_moment_parameters(maxima)
    assert np.isnan(found[:4, 0]).all()
    np.testing.assert_allclose(found[4:].mean(axis=0), curves_of(0.1).mean[0], atol=0.008)


def test_the_growth_and_the_shape_go_halfway_to_those_of_the_maxima():
    """Simulated. Showers are cut off at 45 mm, but a third of the years have one storm of another kind."""
    rain, random = showers(150).clip(max=45 + 1e-3 * showers(150, seed=1).values), np.random.default_rng(0)
    rain[:, 200::365] += (random.random((150, 20)) < 1 / 3) * random.uniform(50, 90, (150, 20))
    fits = sev.fit_network(rain, MODEL)
    np.testing.assert_allclose(fits.table["maxima"], rain.groupby("time.year").max().transpose("station", "year"))
    smoother = site_stations(fits.to_frame(), [], RunOptions(terrain=False), gridded=False).smoother
    without = sev.NetworkFit(fits.timeline, fits.table.assign(maxima=fits.table["maxima"] * np.nan))
    alone, mixed = (curve_estimates(each, smoother).value for each in (without, fits))
    of_maxima = l_moment_parameters(fits.table["maxima"].values)
    is_alike = np.abs(of_maxima[:, 0] - alone[:, 0]) < 0.25
    assert is_alike.mean() > 0.8
    np.testing.assert_allclose(mixed[is_alike, 1:], (alone + of_maxima)[is_alike, 1:] / 2)
    np.testing.assert_array_equal(mixed[:, 0], alone[:, 0])
    np.testing.assert_array_equal(mixed[~is_alike], alone[~is_alike])


def test_the_curve_of_a_seasonal_fit_is_nearly_a_gev():
    fits = sev.fit_network(gauges(8)[0], MODEL)
    curves = GrowthCurves(
        np.column_stack([each.value for each in curve_parameters(fits)]), np.zeros((8, 3, 3)), np.zeros(8)
    )
    for period in (5, 50, 500):
        np.testing.assert_allclose(np.exp(curves.log_level(period).mean), fits.return_level(period)["value"], rtol=0.01)
