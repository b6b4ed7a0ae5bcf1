import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialev as sev
from tests.helpers import gev_sample

COVARIATES = pd.DataFrame({"t": np.arange(80.0), "kind": ["a", "b"] * 40})
TRENDING = gev_sample(80) + 0.05 * COVARIATES["t"] + 2 * (COVARIATES["kind"] == "b")
DAILY = pd.Series(stats.genpareto.rvs(0.1, size=7305, random_state=1), pd.date_range("1980", "1999-12-31"))


@pytest.mark.filterwarnings("ignore:the shape")
@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.8])
@pytest.mark.parametrize("scale", [1e-5, 1e5])
def test_never_worse_than_scipy(shape, scale):
    values = gev_sample(50, shape, 3, 5 * scale, scale)
    theirs = stats.genextreme.fit(values, -shape, loc=5 * scale, scale=scale)
    fit = sev.fit_gev(values)
    location, spread, found = fit.distribution().iloc[0]
    assert fit.nllh == pytest.approx(stats.genextreme.nnlf((-found, location, spread), values), abs=1e-8)
    assert fit.nllh <= stats.genextreme.nnlf(theirs, values) + 1e-7


def test_families_agree_where_they_overlap():
    gumbel = sev.fit_gumbel(TRENDING)
    assert sev.fit_gev(TRENDING, fixed={"shape": 0}).nllh == pytest.approx(gumbel.nllh)
    np.testing.assert_allclose(gumbel.distribution().iloc[0, :2], stats.gumbel_r.fit(TRENDING), rtol=1e-5)
    assert sev.fit_rlargest(TRENDING.to_frame(), 1).nllh == pytest.approx(sev.fit_gev(TRENDING).nllh)
    pareto, process = sev.fit_gpd(DAILY, 4), sev.fit_pp(DAILY, 4)
    np.testing.assert_allclose(
        sev.gpd_to_gev(*pareto.distribution().iloc[0]), process.distribution().iloc[0], rtol=1e-4
    )
    assert pareto.return_level(50, convention="aep").value == pytest.approx(process.return_level(50).value, rel=1e-5)


def test_minima_mirror_maxima():
    high, low = sev.fit_gev(TRENDING, COVARIATES, "t"), sev.fit_gev(-TRENDING, COVARIATES, "t", minima=True)
    np.testing.assert_allclose(low.params * [-1, -1, 1, 1], high.params, rtol=1e-6)
    a, b = (fit.return_level(50, at={"t": 70}, interval="profile") for fit in (high, low))
    np.testing.assert_allclose([b.value, b.lower, b.upper], [-a.value, -a.upper, -a.lower], rtol=1e-6)
    assert low.return_period(b.value, at={"t": 70}).value == pytest.approx(50)
    assert sev.fit_gpd(-DAILY, -4, minima=True).return_level(9).value == pytest.approx(
        -sev.fit_gpd(DAILY, 4).return_level(9).value
    )


def test_formulas_remember_their_data():
    for formula in ("poly(t, 2) + C(kind)", "cr(t, df=3, constraints='center') + kind"):
        fit = sev.fit_gev(TRENDING, COVARIATES, formula)
        pd.testing.assert_frame_equal(fit.distribution(COVARIATES[5:6]), fit.distribution()[5:6])
        with pytest.raises(sev.InputError, match="needs the covariate t"):
            fit.return_level(10, at={"kind": "a"})
    years = COVARIATES.assign(year=COVARIATES["t"] + 1900)
    raw, centred = (sev.fit_gev(TRENDING, years, f) for f in ("year + I(year**2) + kind", "poly(t, 2) + kind"))
    at = {"t": 60, "year": 1960, "kind": "b"}
    assert raw.return_level(20, at=at).se == pytest.approx(centred.return_level(20, at=at).se, rel=1e-5)
    with pytest.raises(sev.InputError, match="categories"):
        raw.return_level(20, at=at | {"kind": "c"})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sev.fit_gev([]), "empty"),
        (lambda: sev.fit_gev([1, 2, 3]), "only 3 blocks"),
        (lambda: sev.fit_gev([2.0] * 30), "constant"),
        (lambda: sev.fit_gev([1, 2, np.inf, 4, 5]), "infinite at 2"),
        (lambda: sev.fit_gev(TRENDING, COVARIATES, "nao"), "nao"),
        (lambda: sev.fit_gev(TRENDING, COVARIATES.replace({"t": {7: np.nan}}), "poly(t, 2)"), "t is missing in rows 7"),
        (lambda: sev.fit_gev(TRENDING, COVARIATES, "t + I(2 * t + 1)"), "collinear with location, location_t"),
        (lambda: sev.fit_gev(TRENDING, COVARIATES[:9], "t"), "9 rows"),
        (lambda: sev.fit_gev(TRENDING, fixed={"xi": 0}), "fixed: xi"),
        (lambda: sev.fit_rlargest([[1, 2]] * 9, 2), "most extreme value first"),
        (lambda: sev.fit_gpd(DAILY, 99), "only 0 exceedances"),
        (lambda: sev.fit_gpd(DAILY[DAILY > 3], 4), "years for a list of events"),
        (lambda: sev.fit_gpd(DAILY, 8).return_level(1.01), "does not pass the threshold"),
        (lambda: sev.fit_gev(TRENDING).return_level(1), "period"),
    ],
)
def test_messages_name_the_cause(call, words):
    with pytest.raises(sev.InputError, match=words):
        call()


def test_the_rate_comes_from_observed_time():
    gappy = DAILY.where(DAILY.index.year % 2 == 0)
    for record in (gappy, gappy.dropna()):
        assert sev.fit_gpd(record, 4).rate == pytest.approx((gappy > 4).sum() / gappy.count() * 365.25)


def test_a_list_of_events_gives_the_fit_of_its_daily_series():
    days, events = pd.DataFrame({"day": np.arange(len(DAILY))}), (DAILY > 3).to_numpy()
    daily = sev.fit_pp(DAILY, 4, data=days, location="harmonics(day)")
    listed = sev.fit_pp(DAILY[events], 4, data=days[events], location="harmonics(day)", years=20, grid=days)
    assert listed.nllh == pytest.approx(daily.nllh)
    assert listed.return_level(25).value == pytest.approx(daily.return_level(25).value)
    with pytest.raises(sev.InputError, match="needs grid"):
        sev.fit_pp(DAILY[events], 4, data=days[events], location="day", years=20)


def test_irregular_shapes_are_announced():
    with pytest.warns(sev.SpatialevWarning, match="below -1/2"):
        sev.fit_gev(gev_sample(100, -0.7))


@pytest.mark.parametrize("family", ["rlargest", "gpd", "pp"])
def test_bootstrap_errors_are_near_the_delta_method(family):
    largest = -np.sort(-DAILY.to_numpy()[:7300].reshape(50, -1))
    fit = sev.fit_rlargest(largest, 2) if family == "rlargest" else getattr(sev, f"fit_{family}")(DAILY, 4)
    delta, boot = fit.return_level(5), fit.return_level(5, interval="bootstrap", size=256)
    assert boot.se == pytest.approx(delta.se, rel=0.2) and abs(np.median(boot.samples) - delta.value) < 0.4 * delta.se
    assert len(boot.samples) + boot.failed == 256


@pytest.mark.parametrize("family", ["gev", "gumbel", "gpd"])
def test_lmoment_fits_recover_known_parameters(family):
    pareto = family == "gpd"
    values = (
        10 + stats.genpareto.rvs(0.2, 0, 2, 20000, random_state=0)
        if pareto
        else gev_sample(20000, 0.2 * (family == "gev"))
    )
    fit = sev.fit_lmoments(values, family, threshold=10 if pareto else None, size=30)
    np.testing.assert_allclose(fit.distribution().iloc[0, :3], [10, 2, 0.2 * (family != "gumbel")], atol=0.06)
