import numpy as np
import pytest
from scipy import stats

from spatialev.study.idf.curves import consistent
from spatialev.study.idf.gauge_curves import gauge_curves, gev_estimates
from spatialev.study.idf.gauge_trends import GaugeTrends
from tests.by_duration import HOURS, YEARS, maxima

POINTS = np.random.default_rng(0).uniform(0, 1000, (1500, 3))
DEPTH = maxima(1500)["depth_mm"].to_numpy().reshape(1500, len(YEARS), -1).swapaxes(1, 2)


@pytest.mark.parametrize("n", [8, 18, 45])
def test_the_estimates_are_unbiased_and_know_their_errors(n):
    found = gev_estimates(stats.genextreme.rvs(-0.1, 40, 12, (4000, n), random_state=n))
    low, high = stats.genextreme.isf([1 / 2, 1 / 25], -0.1, 40, 12)
    sd = found.value.std(axis=0)
    assert (np.abs(found.value.mean(axis=0) - [np.log(low), np.log(np.log(high / low)), 0.1]) < 0.06 * sd).all()
    np.testing.assert_allclose(np.diag(found.covariance.mean(axis=0)) ** 0.5, sd, rtol=0.07)


def test_smoothing_over_durations_allows_for_shared_storms():
    found = gauge_curves(np.array(HOURS, float), POINTS, DEPTH)
    stated = found.covariance.mean(axis=0).reshape(9, 9)
    true = np.cov(found.value.reshape(-1, 9).T)
    np.testing.assert_allclose(np.diag(stated) ** 0.5, np.diag(true) ** 0.5, rtol=0.08)
    # The indices of 1 and 24 hours.
    assert stated[0, 6] == pytest.approx(true[0, 6], rel=0.15) and true[0, 6] > 0.8 * true[0, 0]
    assert found.value[:, 1, 2].std() < 0.96 * gev_estimates(DEPTH[:, 1]).value[:, 2].std()


def test_a_trend_is_the_regression_of_the_logs():
    depth = DEPTH[:40].copy()
    depth[0, 0, :15] = depth[1, 0, 9:] = np.nan
    trends = GaugeTrends.of(np.array(HOURS, float), POINTS[:40], depth, YEARS / 39)
    assert trends.own.value[0, 0, 0] == pytest.approx(stats.linregress(YEARS[15:] / 39, np.log(depth[0, 0, 15:])).slope)
    assert np.isnan(trends.own.value[1, 0, 0])
    changes = trends.changes(2, 1)
    assert (changes.influence**2).sum(axis=1).mean() == pytest.approx(changes.variance.mean(), rel=0.1)


@pytest.mark.parametrize("anchor", range(4))
def test_any_curves_that_rise_with_the_period_are_made_consistent(anchor):
    hours, wanted = np.array([0.25, 1, 6, 24]), [0.25, 0.5, 1, 2, 6, 24]
    raw = np.random.default_rng(anchor).exponential(size=(200, 5, 4)).cumsum(axis=1)
    built = consistent(raw.reshape(-1, 4), hours, anchor, wanted).reshape(200, 5, -1)
    assert (np.diff(built, axis=1) > 0).all() and (np.diff(built) > 0).all()
    assert (np.diff(built - np.log(wanted)) < 0).all()
    sound = 0.4 * np.log(hours)[None]
    np.testing.assert_allclose(consistent(sound, hours, anchor, wanted)[0], 0.4 * np.log(wanted), atol=1e-12)
