import numpy as np
import pytest
from scipy import integrate, optimize, stats

from spatialev.risk.criteria import (
    InverseWaitingTime,
    equivalent_rate,
    expected_wait,
    may_never_come,
    mean_rate,
)
from spatialev.risk.levels import AnnualDistributions, inverse_end_point_distance

RATES = np.array([0.3, 0, 0.1, 0.5])
HELD = np.r_[RATES, np.full(200, 0.5)]


def test_the_wait_in_whole_years_is_the_sum_of_the_chances_of_no_event_yet():
    none_yet = np.r_[1, np.cumprod(np.exp(-HELD))]
    assert expected_wait(RATES, "aep")[:2] == pytest.approx((none_yet[:5].sum(), none_yet.sum()))


def test_the_wait_in_continuous_time_is_their_integral():
    time = np.linspace(0, 60, 600_001)
    none_yet = np.exp(-np.interp(time, range(len(HELD) + 1), np.r_[0, HELD.cumsum()]))
    within = integrate.trapezoid(none_yet[:40_001], time[:40_001])
    assert expected_wait(RATES, "ari")[:2] == pytest.approx((within, integrate.trapezoid(none_yet, time)))


def test_the_equivalent_rate_keeps_the_mean_probability():
    assert 1 - np.exp(-equivalent_rate(RATES).value) == pytest.approx(np.mean(1 - np.exp(-RATES)))
    assert equivalent_rate(np.array([50.0])).value == 50


@pytest.mark.parametrize(
    ("rates", "is_endless"),
    [
        (np.linspace(0.1, 0.05, 20), True),
        (np.linspace(0.1, 0.05, 3), True),
        (np.array([0.1, 0.04, 0.05]), False),
        (np.linspace(0.05, 0.1, 20), False),
        (np.full(20, 0.1), False),
        (np.array([0.1]), False),
        (0.1 + 0.001 * (np.arange(20) % 4 == 2), False),
        (np.linspace(0.1, 0.05, 20) + 0.005 * (np.arange(20) % 4 == 3), True),
        (np.r_[np.linspace(0.01, 0.1, 17), 0.08, 0.07, 0.06], False),
        (np.r_[np.linspace(0.01, 0.1, 7), np.linspace(0.1, 0.05, 13)], True),
        (np.linspace(3, 2, 20), False),
    ],
    ids=[
        "falls", "falls in few years", "turns", "rises", "steady", "one year", "leap years", "falls through leap years",
        "a short fall", "a long fall", "all but certain by then",
    ],
)  # fmt: skip
def test_only_a_lasting_fall_makes_the_wait_endless(rates, is_endless):
    assert bool(may_never_come(rates)) == is_endless
    held = 1 / expected_wait(rates, "aep").held
    assert InverseWaitingTime("aep", endless=True)(rates).value == (0 if is_endless else held)
    assert InverseWaitingTime("aep")(rates).value == held


@pytest.mark.parametrize(
    "criterion", [mean_rate, equivalent_rate, InverseWaitingTime("aep"), InverseWaitingTime("ari")]
)
def test_a_criterions_slopes_are_its_differences(criterion):
    batch = np.array([RATES, RATES[::-1] / 100])
    for rates, slopes in zip(batch, criterion(batch).slopes, strict=True):
        differences = optimize.approx_fprime(rates, lambda moved: criterion(moved).value, 1e-9)
        np.testing.assert_allclose(slopes, differences, rtol=1e-5)


def test_the_distance_to_the_end_point_and_its_slopes():
    def obvious(parameters):
        location, log_scale, shape = parameters
        return -1 / (stats.genextreme.support(-shape, location, np.exp(log_scale))[1] - 13)

    parameters = np.array([10, np.log(2), -0.25])
    found = inverse_end_point_distance(AnnualDistributions(*parameters.reshape(3, 1, 1, 1), 1.0), 13)
    assert found.value == pytest.approx(obvious(parameters))
    np.testing.assert_allclose(found.by_row.ravel(), optimize.approx_fprime(parameters, obvious), rtol=1e-5)
