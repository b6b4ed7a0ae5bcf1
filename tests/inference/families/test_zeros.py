import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import spatialev as sev


def quantiles(law, n):
    return law.ppf((np.arange(n) + 0.5) / n)


WET = quantiles(stats.genextreme(-0.1, 100, 15), 30)
MIXED = np.r_[np.zeros(10), WET]


@pytest.mark.parametrize(
    "fit", [sev.fit_gev, sev.fit_gumbel, sev.fit_lmoments, lambda y: sev.fit_rlargest(y[:, None], 1)]
)
def test_dry_years_have_a_probability_of_their_own(fit):
    mixed, wet = fit(MIXED), fit(WET)
    for period in (2, 100):
        assert mixed.return_level(period).value == pytest.approx(wet.return_level(0.75 * period).value)
    probability = 0.75 * wet.exceedance_probability(120).value
    assert mixed.exceedance_probability(120).value == pytest.approx(probability)
    assert mixed.waiting_time(120).value == pytest.approx(1 / probability)
    life_risk = 1 - (1 - probability) ** 5
    assert mixed.design_life_level(life_risk, 5).value == pytest.approx(120)


def test_a_level_that_dry_years_reach_is_zero_and_its_interval_allows_for_their_share():
    level = sev.fit_gev(MIXED).return_level(1.25)
    assert level.lower == level.value == 0 and WET.min() < level.upper < np.median(WET)


def test_a_river_that_runs_dry_has_a_low_flow_of_zero():
    low = 200 - WET
    fit = sev.fit_gev(np.r_[np.zeros(10), low], minima=True)
    assert fit.return_level(10).value == 0
    # Half of all years lie below the 2-year low: the dry quarter, and a third of the others.
    assert fit.return_level(2).value == pytest.approx(sev.fit_gev(low, minima=True).return_level(3).value)
    assert fit.exceedance_probability(0).value == pytest.approx(0.25, abs=0.005)


def test_small_maxima_that_shade_into_zero_are_censored():
    wet = quantiles(stats.gamma(1.2, scale=12), 32)
    fit = sev.fit_gev(np.r_[np.zeros(8), wet])
    assert "8 are dry and censored" in fit.summary()
    assert fit.return_level(100).value == pytest.approx(stats.gamma.isf(0.01 / 0.8, 1.2, scale=12), rel=0.1)

    def nllh(params):
        law = stats.genextreme(-params[2], params[0], np.exp(params[1]))
        return -law.logpdf(wet).sum() - 8 * law.logcdf(0)

    assert fit.nllh == pytest.approx(optimize.minimize(nllh, [5, 2, 0.1], method="Nelder-Mead").fun, abs=1e-4)
    assert np.median(fit.resample(100)[:, 0]) == pytest.approx(fit.params["location"], abs=1)
    assert fit.posterior(draws=800).return_level(10).value == pytest.approx(fit.return_level(10).value, rel=0.15)
    points = sev.diagnostics.probability(fit)
    np.testing.assert_allclose(points["model"], points["empirical"], atol=0.05)


def test_covariates_stay_with_their_years():
    t = np.arange(40.0)
    y = np.where(t % 4, 2 * t + np.random.default_rng(0).gumbel(100, 3, 40), 0)
    assert sev.fit_gev(y, {"t": t}, location="t").params["location_t"] == pytest.approx(2, abs=0.15)


def test_zero_is_an_ordinary_value_among_negative_ones_or_close_neighbours_or_on_request():
    for values in (np.r_[0, 0, WET - 100], WET - WET.min()):
        assert sev.fit_gev(values).return_level(10).value == pytest.approx(
            sev.fit_gev(values + 7).return_level(10).value - 7
        )
    assert sev.fit_gev(np.r_[0, WET]).n == 30
    with pytest.warns(sev.SpatialevWarning):
        assert sev.fit_gumbel(MIXED, dry_years=False).n == 40


@pytest.mark.parametrize(
    ("values", "words"), [([0] * 19 + [12], "19 of the 20 blocks are dry"), ([3] * 19 + [12], "equal")]
)
def test_one_wet_year_is_no_distribution(values, words):
    with pytest.raises(sev.FitError, match=words):
        sev.fit_lmoments(values)


def test_dry_months_are_mixed_month_by_month():
    months = pd.Series(np.tile(MIXED, 3), pd.period_range("1990-01", periods=120, freq="M"))
    by_month = sev.fit_gev(months.to_numpy()).exceedance_probability(130).value
    assert sev.fit_gev(months).exceedance_probability(130).value == pytest.approx(1 - (1 - by_month) ** 12)


def test_every_interval_allows_for_the_error_of_the_share():
    fit = sev.fit_gev(np.r_[np.zeros(10), 200 - WET], minima=True)
    wilson = stats.binomtest(10, 40).proportion_ci(method="wilson")
    found = [fit.exceedance_probability(0, interval=kind) for kind in ("delta", "calibrated")]
    found += [fit.exceedance_probability(0, interval="bootstrap", size=50)]
    found += [fit.posterior(draws=800).exceedance_probability(0)]
    for each in found:
        assert (each.lower, each.upper) == pytest.approx(wilson, abs=0.02)


def test_neva_allows_for_dry_years():
    random = np.random.default_rng(0)
    for values, minima, period in ((MIXED, False, 2), (np.r_[np.zeros(10), 200 - WET], True, 10)):
        found = sev.neva(random.permutation(values), minima=minima, draws=800)
        expected = sev.fit_gev(values, minima=minima).return_level(period).value
        assert found.design_level(period, model="stationary").value == pytest.approx(expected, rel=0.02)


def test_dry_years_that_go_with_a_covariate_are_doubted():
    with pytest.warns(sev.SpatialevWarning, match=r"dry blocks go with \[t\]"):
        sev.fit_gev(np.r_[np.zeros(10), np.random.default_rng(0).permutation(WET)], {"t": np.arange(40)}, location="t")


def test_zeros_that_pad_the_largest_values_say_that_there_was_no_further_event():
    random = np.random.default_rng(0)
    events = [np.sort(20 + random.exponential(30, count))[::-1] for count in random.poisson(2, 600)]
    table = [np.r_[each, 0, 0, 0][:3] for each in events]
    level = sev.fit_rlargest(table, 3).return_level(100).value
    assert level == pytest.approx(20 + 30 * np.log(2 / -np.log(0.99)), rel=0.07)


def test_a_level_of_zero_by_profile_and_by_prediction():
    fit = sev.fit_gev(MIXED)
    assert fit.return_level(1.05, interval="profile").upper == 0
    assert fit.posterior(draws=400).predictive_level(1.05) == 0
