"""What holds for every fitting function, on seeded random records: units, order and containers do not matter."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import spatialev as sev

pytestmark = pytest.mark.filterwarnings("ignore::spatialev.SpatialevWarning")
DAYS = pd.date_range("1990", "2001-12-31")


def maxima(random):
    values = stats.genextreme.rvs(random.uniform(-0.3, 0.2), 500, 150, size=40, random_state=random)
    return pd.Series(values.round(), pd.Index(range(1961, 2001), name="year"))


def with_dry_years(random):
    values = maxima(random)
    return values.mask(random.random(len(values)) < 0.25, 0.0)


def rain(random):
    amounts = stats.genpareto.rvs(random.uniform(0, 0.2), scale=800, size=len(DAYS), random_state=random)
    return pd.Series(amounts.round() * (random.random(len(DAYS)) < 0.3), DAYS.rename("time"))


def covariate(y):
    """In the order of time, whatever that of ``y``."""
    labels = y.to_series().index if isinstance(y, xr.DataArray) else y.index
    return pd.DataFrame({"t": np.linspace(0, 1, len(labels))}, labels.sort_values())


def one_column(y):
    if isinstance(y, xr.DataArray):
        return y.expand_dims("rank", axis=1)
    return y.to_frame() if isinstance(y, pd.Series) else np.reshape(y, (-1, 1))


def as_network(y):
    series = y.to_series() if isinstance(y, xr.DataArray) else y.astype(float)
    return xr.DataArray(series.to_numpy()[None], {"station": ["a"], "time": series.index.rename("time")})


# The record, the fit, and whether it needs the labels.
FITS = {
    "gev": (maxima, sev.fit_gev, False),
    "gev with dry years": (with_dry_years, sev.fit_gev, False),
    "gev of minima": (maxima, lambda y: sev.fit_gev(y, minima=True), False),
    "gev with a trend": (maxima, lambda y: sev.fit_gev(y, covariate(y), location="t"), True),
    "gumbel": (maxima, sev.fit_gumbel, False),
    "rlargest": (maxima, lambda y: sev.fit_rlargest(one_column(y), 1), False),
    "lmoments": (with_dry_years, lambda y: sev.fit_lmoments(y, size=100), False),
    "gpd": (rain, lambda y: sev.fit_gpd(y, "97%", decluster=1), True),
    "pp": (rain, lambda y: sev.fit_pp(y, "97%", decluster=1, data=covariate(y), location="t"), True),
    "station": (rain, lambda y: sev.fit_station(y, "(1,1,0)x(1,0,0)"), True),
    "network": (rain, lambda y: sev.fit_network(as_network(y), "(1,1,0)x(1,0,0)"), True),
}
LABELLED = {
    "int32": lambda y: y.astype("int32"),
    "float32": lambda y: y.astype("float32"),
    "Int64": lambda y: y.astype("Int64"),
    "text": lambda y: y.astype("string"),
    "objects": lambda y: y.astype(object),
    "xarray": xr.DataArray.from_series,
}
UNLABELLED = {"list": list, "masked": lambda y: np.ma.masked_values(np.r_[y, -9999], -9999)}


def answer(fit, period=50):
    level = fit.return_level(period)
    if isinstance(level, pd.DataFrame):
        return level.to_numpy()[0]
    return np.array([level.value, level.lower, level.upper])


@pytest.fixture(params=FITS)
def case(request):
    make, fit, needs_labels = FITS[request.param]
    random = np.random.default_rng(list(FITS).index(request.param))
    return make(random), fit, needs_labels, random


def test_units_do_not_matter(case):
    y, fit, _, random = case
    expected = answer(fit(y))
    for factor in 10 ** random.uniform((-6, 2), (-2, 6)):
        np.testing.assert_allclose(answer(fit(y * factor)), expected * factor, rtol=1e-4)


def test_the_order_of_the_rows_does_not_matter(case):
    y, fit, _, random = case
    expected = answer(fit(y))
    for reordered in (y[::-1], y.sample(frac=1, random_state=random)):
        np.testing.assert_allclose(answer(fit(reordered)), expected, rtol=1e-4)


def test_the_container_does_not_matter(case):
    y, fit, needs_labels, _ = case
    expected = answer(fit(y))
    for name, convert in (LABELLED if needs_labels else LABELLED | UNLABELLED).items():
        np.testing.assert_allclose(answer(fit(convert(y))), expected, rtol=1e-4, err_msg=name)


def test_levels_rise_with_the_period(case):
    y, fit, _, _ = case
    fitted = fit(y)
    sign = getattr(getattr(fitted, "model", None), "sign", 1)
    levels = sign * np.array([answer(fitted, period)[0] for period in (1.5, 2, 5, 25, 200)])
    assert (np.diff(levels) > 0).all()


def test_a_damaged_record_gives_an_answer_or_an_input_error(case):
    y, fit, _, random = case
    anywhere = random.random(len(y))
    damaged = [
        y[:0],
        y[:3],
        y[:6],
        0 * y,
        y * np.nan,
        -y,
        y.mask(anywhere < 0.9),
        y.mask(anywhere < 0.9, 0),
        y.mask(anywhere == anywhere.max(), 1e12),
        y.mask(anywhere < 0.1, -9999),
        y.mask(anywhere < 0.1, np.inf),
        y.clip(upper=y.quantile(0.7)),
        (y > y.median()).astype(int),
        pd.concat([y, y[:5]]),
        y * 1e-300,
    ]
    n_answers = 0
    for record in damaged:
        try:
            fitted = fit(record)
            value, *_ = answer(fitted)
        except sev.InputError:
            continue
        # Only a network reports a failure by its status.
        assert np.isfinite(value) or isinstance(fitted, sev.NetworkFit)
        n_answers += 1
    assert 0 < n_answers < len(damaged)


def test_the_hierarchy_is_the_same_in_any_units_and_order():
    random = np.random.default_rng(0)
    claims = pd.DataFrame({"size": 1 + random.exponential([1, 8] * 60), "type": ["a", "b"] * 60, "year": 2000})
    claims.index += 10_000
    first = sev.fit_hierarchy(claims["size"], claims["type"], claims["year"], 1, draws=800).effects("location")
    shuffled = claims["size"].sample(frac=1, random_state=random) * 1000
    second = sev.fit_hierarchy(shuffled, claims["type"], claims["year"], 1000, draws=800).effects("location") / 1000
    assert (abs(first.median() - second.median()) < first.std() / 3).all()


WRONG = [None, "abc", -1, 0, 2.5, np.nan, 10**12, [], np.ones((3, 2)), {"a": "b"}, pd.Timestamp("2000"), pd.NA, 1j]


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (sev.fit_gev, {"y": maxima, "data": None, "location": "1", "minima": False, "fixed": None, "per_year": None}),
        (sev.fit_gpd, {"y": rain, "threshold": 2000, "per_year": None, "decluster": 0, "years": None}),
        (sev.fit_lmoments, {"y": maxima, "family": "gev", "size": 20, "seed": 0}),
        (sev.block_maxima, {"series": rain, "block": "year", "min_coverage": 0.9, "incomplete": "auto"}),
        (sev.mann_kendall, {"y": maxima}),
        (sev.iaaft, {"y": maxima, "size": None, "seed": 0, "iterations": 2}),
        (sev.from_parameters, {"params": {"location": 1, "scale": 1}, "cov": None, "threshold": None}),
        (sev.gev_to_gpd, {"location": 1, "scale": 1, "threshold": 0, "shape": 0.1}),
        (sev.diagnostics.autocorrelation, {"values": maxima, "lags": 5}),
    ],
)
def test_no_wrong_argument_raises_a_foreign_exception(function, arguments):
    good = {name: each(np.random.default_rng(0)) if callable(each) else each for name, each in arguments.items()}
    for name in good:
        n_refused = 0
        for wrong in WRONG:
            try:
                with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                    function(**good | {name: wrong})
            except sev.InputError:
                n_refused += 1
        assert n_refused >= 3, name


@pytest.mark.parametrize("values", [DAYS[:40], DAYS[:40].date, DAYS[:40] - DAYS[0], np.arange(40) * 1j])
def test_dates_and_complex_numbers_are_not_taken_for_values(values):
    for function in (sev.fit_gev, sev.mann_kendall, sev.lmoments, lambda z: sev.Kriging().fit(np.arange(40), z)):
        with pytest.raises(sev.InputError, match="must hold numbers"):
            function(values)


def test_a_trend_test_follows_the_years_and_not_the_rows():
    rising = pd.Series(np.arange(30.0), range(1971, 2001))
    assert sev.mann_kendall(rising[::-1]).tau == pytest.approx(1)
    assert sev.mann_kendall(np.ma.masked_values(np.r_[rising, -9999], -9999)).tau == pytest.approx(1)


def test_kriging_pairs_values_with_stations_by_label():
    random = np.random.default_rng(0)
    places = pd.DataFrame(random.random((20, 2)), [f"G{k}" for k in range(20)])
    z = 5 * places[0] + random.normal(0, 0.1, 20)
    expected = sev.Kriging().fit(places, z, 0.01).predict([[0.9, 0.5]])
    assert sev.Kriging().fit(places, z[::-1], 0.01).predict([[0.9, 0.5]]) == pytest.approx(expected)
    with pytest.raises(sev.InputError, match="G0"):
        sev.Kriging().fit(places, z.rename({"G0": "other"}), 0.01)
