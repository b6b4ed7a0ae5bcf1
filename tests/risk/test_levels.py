import numpy as np
import pytest
from scipy import optimize, stats

from spatialev.risk.criteria import InverseWaitingTime, equivalent_rate, mean_rate
from spatialev.risk.levels import AnnualDistributions, solve_level

# Three years of two half-years. The last row is padding, with a law that would swamp the others.
LOCATION = np.array([[10.0, 30], [12, 33], [14, 900]])
WEIGHT = np.array([[0.5, 0.5], [0.5, 0.5], [0.5, 0]])


def years(location=LOCATION, shape=0.2):
    return AnnualDistributions(location[None], np.full((1, 3, 2), np.log(4)), np.full((1, 3, 2), shape), WEIGHT)


def rates(level, location=LOCATION, shape=0.2):
    return (WEIGHT * -stats.genextreme.logcdf(level, -shape, np.where(WEIGHT > 0, location, 0), 4)).sum(axis=1)


@pytest.mark.parametrize("shape", [-0.4, 0, 0.2, 1.5])
@pytest.mark.parametrize(
    "criterion", [mean_rate, equivalent_rate, InverseWaitingTime("aep")], ids=["ari", "aep", "wait"]
)
@pytest.mark.parametrize("rate", [0.1, 1e-4])
@np.errstate(all="ignore")
def test_the_level_is_the_root_that_scipy_finds(shape, criterion, rate):
    def miss(level):
        return float(criterion(rates(level, shape=shape)).value - criterion(np.full(3, rate)).value)

    expected = optimize.brentq(miss, 31.5 if shape > 1 else 20, 1e8, xtol=1e-12)
    assert solve_level(years(shape=shape), rate, criterion).value == pytest.approx(expected, rel=1e-8)


def test_the_derivative_is_that_of_the_root():
    gradient = solve_level(years(), 0.04).by_row[0, 0]
    step = np.zeros((3, 2))
    step[1, 1] = 1e-4
    roots = [
        optimize.brentq(lambda z, x=x: rates(z, x).mean() - 0.04, 31, 99) for x in (LOCATION + step, LOCATION - step)
    ]
    assert gradient[1, 1] == pytest.approx((roots[0] - roots[1]) / 2e-4, rel=1e-4)
    # A shift of all locations shifts the level as far.
    assert gradient.sum() == pytest.approx(1, rel=1e-6)
