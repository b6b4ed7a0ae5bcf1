import numpy as np
import pytest
from scipy import stats

import spatialev as sev
from spatialev.models.rounding import recording_steps
from tests.helpers import MODEL, between, shower_level, showers


def rounded(rain, step):
    return (rain / step).round() * step


@pytest.fixture(scope="module")
def rain():
    return showers(96)


@pytest.fixture(scope="module")
def exact(rain):
    return sev.fit_network(rain, MODEL).to_frame()


def test_it_is_the_95th_percentile_where_that_is_a_tail_and_values_are_not_rounded(rain, exact):
    np.testing.assert_allclose(exact["threshold"], rain.quantile(0.95, "time"))
    assert (exact["note"] == "").all()


@pytest.mark.parametrize("step", [1, 2.54])
def test_rounding_does_not_move_the_level(rain, exact, step):
    found = sev.fit_network(rounded(rain, step), MODEL).to_frame()
    np.testing.assert_allclose(found["threshold"] / step % 1, 0.5)
    assert abs(np.log(found["level"] / exact["level"]).mean()) < 0.015
    with pytest.warns(sev.SpatialevWarning, match=f"96 of 96 stations.*steps of {step:.2g}"):
        released = sev.fit_network(rounded(rain, step), MODEL, "95%").to_frame()
    assert np.log(released["level"] / exact["level"]).mean() < -0.02


@pytest.mark.parametrize(("early", "late"), [(0.254, 2.54), (2, 0.1), (1, 2.54)])
def test_a_change_of_step_makes_no_trend(rain, exact, early, late):
    changed = rounded(rain, early).where(between(rain, 1980, 1989), rounded(rain, late))
    false_trend = sev.fit_network(changed, MODEL).to_frame()["log_ratio"] - exact["log_ratio"]
    assert abs(false_trend.mean()) < 0.01
    with pytest.warns(sev.SpatialevWarning, match="may pass for a trend"):
        released = sev.fit_network(changed, MODEL, 4 * max(early, late))
    assert abs((released.to_frame()["log_ratio"] - exact["log_ratio"]).mean()) > 0.03


@pytest.mark.parametrize("unit", [1, 1 / 25.4, 1 / 86400])
def test_steps_are_found_in_any_units_through_an_archives_own_rounding_and_strays(unit):
    values = showers()[0].values[: 20 * 365].reshape(20, 365)
    steps = np.repeat([0.254, 2.54], 10)[:, None]
    archived = rounded(values, steps).round(1)
    archived[:, 7] = 3.3
    np.testing.assert_allclose(recording_steps(archived * unit), steps[:, 0] * unit, rtol=0.05)


def test_a_total_shared_out_over_its_days_is_no_step():
    values = showers()[0].values[: 20 * 365].reshape(20, 365)
    values[1, 30:37], values[10:] = 30, values[10:].round()
    np.testing.assert_allclose(recording_steps(values), np.repeat([0, 1], 10))


def test_a_station_says_what_it_found(rain):
    series = rounded(rain[0], 0.254).where(between(rain, 1980, 1989), rounded(rain[0], 2.54))
    assert "step is 2.5 in 1990-1999" in sev.fit_station(series, MODEL).summary()
    with pytest.warns(sev.SpatialevWarning, match="steps of 2.5 .* levels are biased"):
        assert sev.fit_station(rounded(rain[0], 2.54), MODEL, 10.16).threshold == 10.16
    assert sev.fit_station(rounded(rain[0], 2.54), MODEL, 11.43).notes == ()


def test_goodness_of_fit_allows_for_the_step(rain):
    def p_value(row, step):
        return stats.kstest(sev.diagnostics.zw(sev.fit_station(rounded(rain[row], step), MODEL))["w"], "expon").pvalue

    # Taken at their face value, the lowest of these exceedances would all have a W of 0.3, and p would be under 1e-10.
    assert min(p_value(row, 5) for row in range(5)) > 0.05


def test_it_rises_where_it_seldom_rains():
    # Showers as before, and drizzle on as many days. Together they are too rare to fill the top 5%.
    desert = showers(64, wet=0.025) + showers(64, seed=1, wet=0.025, scale=0.7).values
    found = sev.fit_network(desert, MODEL).to_frame()
    with pytest.warns(sev.SpatialevWarning, match="contradict"), pytest.warns(sev.SpatialevWarning, match="no tail"):
        released = sev.fit_network(desert, MODEL, "95%").to_frame()
    truth = shower_level(25, wet=0.025)
    assert abs(np.log(found["level"] / truth).median()) < 0.08 < 0.4 < np.log(released["level"] / truth).median()
    assert found["note"].str.contains("seldom rains").all()


def test_values_that_are_not_rain_keep_the_95th_percentile(rain):
    temperature = rain[0].copy(data=np.random.default_rng(0).normal(-3, 2, rain.sizes["time"]))
    assert sev.fit_station(temperature, MODEL).threshold == pytest.approx(float(temperature.quantile(0.95)))


def test_real_deserts_and_real_rounding(data):
    rain = sev.read(data / "conus/daily_1970_1999.parquet")
    from_annual_maxima = {"USC00040924": 54, "USC00041048": 55, "USC00042319": 30}
    levels = sev.fit_network(rain.sel(station=list(from_annual_maxima))).return_level(25)["value"]
    assert 1 / 1.3 < (levels / list(from_annual_maxima.values())).mean() < 1.3
    exact, coarse = (sev.fit_network(each).return_level(25)["value"] for each in (rain[::10], rounded(rain[::10], 2)))
    assert (coarse / exact).median() == pytest.approx(1, abs=0.02)
