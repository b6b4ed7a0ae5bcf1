import jax
import jax.numpy as jnp
import numpy as np
import pytest

import spatialev as sev
from spatialev.inference.results.functionals import Level, Scenario, log_risk_at, seasonal_scenario
from spatialev.models.autodiff.programs import own_settings
from spatialev.models.autodiff.row_terms import reduced
from spatialev.models.design_matrix import Design
from spatialev.risk.criteria import InverseWaitingTime, mean_rate


@pytest.mark.parametrize("season", [None, "JJA"])
def test_levels_from_the_nodes_are_those_of_all_days(season):
    fits = sev.fit_network(sev.simulate(size=12)[0])
    scenario, theta = seasonal_scenario(fits.timeline, season=season), fits.params.to_numpy()
    value, gradient = Level(scenario, 0.01)(theta)
    exact, exact_gradient = Level(scenario._replace(rough=None), 0.01)(theta)
    np.testing.assert_allclose(value, exact, rtol=1e-10)
    variances = [np.einsum("sp,spq,sq->s", each, fits.table["cov"].values, each) for each in (gradient, exact_gradient)]
    np.testing.assert_allclose(*np.sqrt(variances), rtol=3e-5)


@pytest.mark.parametrize("convention", ["aep", "ari"])
@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.1])
def test_gradients_are_those_of_autodiff_however_far_the_risk_rises(shape, convention):
    # By the last year the rate is up to 1e15, or infinite, and any rounding in its weight would swamp the gradient.
    time = np.arange(400.0)
    ones = np.ones((400, 1, 1))
    scenario = Scenario(Design((np.stack([ones[..., 0], time[:, None]], -1), ones, ones)), ones[..., 0])
    theta = np.array([160, 1, np.log(10), shape])
    wait = InverseWaitingTime(convention)

    def log_inverse_wait(theta, level):
        # The years after these are never waited for.
        rates = jnp.exp(-reduced(level, theta[0] + theta[1] * time[:100], theta[2], theta[3]))
        survival = jnp.exp(-jnp.append(0, rates.cumsum()[:-1]))
        return -jnp.log(survival @ (jnp.ones(100) if convention == "aep" else -jnp.expm1(-rates) / rates))

    (level,), (level_gradient,) = Level(scenario, 0.1, wait)(theta[None])
    (value,), (gradient,) = log_risk_at(scenario, 200.0, wait)(theta[None])
    with own_settings():
        with_gradients = jax.jit(jax.value_and_grad(log_inverse_wait, (0, 1)))
        expected, (expected_gradient, _) = with_gradients(theta, 200.0)
        at_level, (by_theta, by_level) = with_gradients(theta, level)
        np.testing.assert_allclose([value, *gradient], [expected, *expected_gradient], rtol=1e-8)
        np.testing.assert_allclose(level_gradient, -by_theta / by_level, rtol=1e-4)
        assert at_level == pytest.approx(np.log(-np.expm1(-0.1) if convention == "aep" else 0.1))


def test_beyond_an_end_point_the_risk_is_zero_and_has_no_slope():
    ones = np.ones((1, 1, 1))
    (value,), gradient = log_risk_at(Scenario(Design((ones,) * 3), ones[0]), 9, mean_rate)(np.array([[0, 0, -0.3]]))
    assert value == -np.inf and not gradient.any()
