import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialev as sev

TREND = {"location": 7976, "location_t": 106, "scale": 8630, "shape": 0.216}
FUTURE = pd.DataFrame({"t": np.arange(2012, 2212) - 1942})


def test_cooleys_printed_levels():
    steady, rising = sev.from_parameters({"location": 10392, "scale": 7924, "shape": 0.323}), sev.from_parameters(TREND)
    found = [
        steady.return_level(50),
        rising.return_level(50, at={"t": 0}),
        waiting := rising.lifetime_level(50, FUTURE),
        rising.lifetime_level(50, FUTURE, "events"),
    ]
    np.testing.assert_allclose([each.value for each in found], [72306, 60821, 73150, 70950], rtol=0.002)
    assert 49.9 < waiting.bounds[0] < waiting.bounds[1] == pytest.approx(50)


def test_each_measure_matches_its_definition():
    model, level = sev.from_parameters(TREND), 70000
    below = stats.genextreme.cdf(level, -0.216, 7976 + 106 * FUTURE["t"], 8630)
    assert model.waiting_time(level, FUTURE).bounds[0] == pytest.approx(1 + np.cumprod(below).sum())
    np.testing.assert_allclose(model.yearly_risk(level, FUTURE[:3])["value"], 1 - below[:3])
    assert model.design_life_level(1 - below.prod(), FUTURE).value == pytest.approx(level)
    assert model.return_period(level, at=FUTURE).value == pytest.approx(1 / (1 - below).mean())
    assert model.return_period(level, at=FUTURE, convention="ari").value == pytest.approx(-1 / np.log(below).mean())


@pytest.mark.parametrize("given", [{"location": 5}, {"threshold": 5, "rate": 3}])
def test_without_a_trend_all_levels_are_the_ordinary_one(given):
    params = {"scale": 2, "shape": -0.1} | {key: given.pop(key) for key in {"location"} & set(given)}
    model = sev.from_parameters(params, 0.01 * np.eye(len(params)), **given)
    ordinary = model.return_level(50)
    for found in (
        model.return_level(50, at={"t": 9}),
        model.lifetime_level(50),
        model.lifetime_level(50, FUTURE, "events"),
    ):
        assert (found.value, found.se) == pytest.approx((ordinary.value, ordinary.se), rel=1e-6)
    assert model.waiting_time(ordinary.value).value == pytest.approx(50)


def test_the_implicit_delta_method_matches_differences():
    errors = np.array([2247, 65, 1024, 0.132])
    found = sev.from_parameters(TREND, np.diag(errors**2)).lifetime_level(50, FUTURE)
    shifted = [
        [sev.from_parameters(pd.Series(TREND) + sign * step).lifetime_level(50, FUTURE).value for sign in (1, -1)]
        for step in 1e-4 * np.diag(errors)
    ]
    assert found.se == pytest.approx(np.linalg.norm(np.diff(shifted)) / 2e-4, rel=1e-5)


def test_a_falling_trend_makes_the_wait_infinite():
    model = sev.from_parameters(TREND | {"location_t": -500})
    with pytest.warns(sev.SpatialevWarning, match="infinite"):
        assert model.waiting_time(60000, FUTURE).value == np.inf
    with pytest.raises(sev.InputError, match="never be passed"):
        model.lifetime_level(50, FUTURE)
    assert np.isfinite(model.waiting_time(60000, FUTURE, beyond="hold").value)


def test_a_future_that_is_too_short_is_announced():
    with pytest.warns(sev.SpatialevWarning, match="ends too soon"):
        sev.from_parameters(TREND).waiting_time(70000, FUTURE[:20])
    with pytest.raises(sev.InputError, match="that many years"):
        sev.from_parameters(TREND).lifetime_level(50, FUTURE[:20], "events")


def test_a_level_beyond_the_end_point_is_never_passed():
    with pytest.warns(sev.SpatialevWarning, match="beyond the fitted end point"):
        assert sev.from_parameters({"location": 0, "scale": 1, "shape": -0.5}).exceedance_probability(3).value == 0


def test_the_coming_years_come_in_order_and_their_number_is_no_year():
    model = sev.from_parameters({"location": -150, "location_year": 0.1, "scale": 10})
    years = np.arange(2000, 2400)
    assert model.waiting_time(90, {"year": years[::-1]}).value == model.waiting_time(90, {"year": years}).value
    with pytest.warns(sev.SpatialevWarning, match="not for the year 2050"):
        sev.from_parameters({"location": 50, "scale": 10}).design_life_level(0.1, 2050)
