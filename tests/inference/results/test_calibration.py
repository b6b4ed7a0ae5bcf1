import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import spatialev as sev
from spatialev.inference.results import calibration
from tests.helpers import gev_sample, showers


def test_a_level_is_calibrated_by_default_and_all_else_is_by_delta():
    fit = sev.fit_gev(gev_sample(30))
    levels = fit.return_level(100), fit.design_life_level(0.1, 20), fit.lifetime_level(50)
    assert {level.method for level in levels} == {"calibrated"}
    assert fit.parameter("shape").method == fit.exceedance_probability(levels[0]).method == "delta"
    delta = fit.return_level(100, interval="delta")
    assert (delta.value, delta.se) == (levels[0].value, levels[0].se)
    assert delta.upper - delta.value == pytest.approx(1.959964 * delta.se)
    with pytest.raises(sev.InputError, match="interval='bootstrap'"):
        fit.return_level(100, size=200)


def test_the_limits_are_where_scipys_profile_reaches_students_t():
    values = gev_sample(25)
    fit = sev.fit_gev(values)
    level = fit.return_level(50)

    def nllh(free, at):
        scale, shape = np.exp(free[0]), free[1]
        location = at - stats.genextreme.ppf(0.98, -shape, 0, scale)
        return min(stats.genextreme.nnlf((-shape, location, scale), values), 1e10)

    for limit in (level.lower, level.upper):
        starts = [[fit.params["log_scale"], shape] for shape in (-0.1, 0.2, 0.6)]
        least = min(optimize.minimize(nllh, start, (limit,), "Nelder-Mead").fun for start in starts)
        assert 2 * (least - fit.nllh) == pytest.approx(stats.t.ppf(0.975, 22) ** 2, abs=0.01)


def test_the_expansion_is_close_to_a_stations_profile():
    fit = sev.fit_station(showers()[0], "(1,1,0)x(1,1,0)")
    quick, profile, delta = (fit.return_level(100, interval=kind) for kind in ("calibrated", "profile", "delta"))
    for side in ("lower", "upper"):
        exact = getattr(profile, side)
        assert abs(getattr(quick, side) - exact) < abs(getattr(delta, side) - exact) / 3


@pytest.mark.filterwarnings("ignore:the fit contradicts")
@pytest.mark.parametrize("fit_family", [sev.fit_gpd, sev.fit_pp])
def test_days_that_only_repeat_each_other_add_no_information(fit_family):
    once = np.random.default_rng(0).exponential(size=24_000)
    single = fit_family(once, 3.5, per_year=120).return_level(20, convention="ari")
    thrice = fit_family(once.repeat(3), 3.5, per_year=360)
    calibrated, delta = (thrice.return_level(20 / 3, convention="ari", interval=kind) for kind in (None, "delta"))
    width = single.upper - single.lower
    assert calibrated.value == pytest.approx(single.value)
    assert calibrated.upper - calibrated.lower == pytest.approx(width, rel=0.2)
    assert delta.upper - delta.lower < 0.65 * width


def test_the_rate_of_a_gpd_widens_a_level_near_the_threshold():
    events = pd.Series(10 + np.random.default_rng(0).exponential(size=60))
    as_gpd = sev.fit_gpd(events, 10, years=30).return_level(1)
    as_process = sev.fit_pp(events, 10, years=30).return_level(1, convention="ari")
    assert (as_gpd.lower, as_gpd.upper) == pytest.approx((as_process.lower, as_process.upper), abs=0.04)


def test_where_a_profile_ends_the_expansion_closes_the_interval(monkeypatch):
    fit = sev.fit_gev(gev_sample(100))
    exact = fit.return_level(10)
    monkeypatch.setattr(calibration.Profile, "along", lambda _, roots: roots * np.nan)
    assert fit.return_level(10).upper == pytest.approx(exact.upper, rel=0.01)
    with pytest.warns(sev.SpatialevWarning, match="left open"):
        assert sev.fit_gumbel(gev_sample(8)).return_level(10).upper == np.inf


def test_the_interval_by_l_moments_covers_where_the_bootstrap_does_not():
    truth, held = stats.genextreme.ppf(0.99, -0.3, 50, 15), np.zeros(2)
    with pytest.warns(sev.SpatialevWarning, match="the shape is"):
        for seed in range(150):
            fit = sev.fit_lmoments(stats.genextreme.rvs(-0.3, 50, 15, size=20, random_state=seed), size=200)
            levels = fit.return_level(100), fit.return_level(100, interval="bootstrap")
            held += [level.lower < truth < level.upper for level in levels]
    assert held[0] >= 0.91 * 150 > held[1]


def test_a_nearly_flat_likelihood_has_its_lower_limit_where_the_shape_reaches_minus_one():
    simulated = [94.6, 47.52, 59.25, 88.4, 35.51, 47.05, 49.47, 75.79, 94.24, 71.69]
    simulated += [88.12, 48.52, 74.55, 92.06, 43.58, 37.4, 43.52, 59.22, 50.03, 90.44]
    fit = sev.fit_gev(simulated)
    lower = fit.return_level(100).lower

    def nllh(free):
        scale, shape = np.exp(free[0]), np.tanh(free[1])
        location = lower - stats.genextreme.ppf(0.99, -shape, 0, scale)
        return min(stats.genextreme.nnlf((-shape, location, scale), simulated), 1e10)

    least = optimize.minimize(nllh, [3.2, -0.7], method="Nelder-Mead").fun
    assert 2 * (least - fit.nllh) == pytest.approx(stats.t.ppf(0.975, 17) ** 2, abs=0.02)
    with pytest.warns(sev.SpatialevWarning, match="left open"):
        assert fit.return_level(100, interval="profile").lower == -np.inf
