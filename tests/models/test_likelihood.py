from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from spatialev.models.autodiff import row_terms
from spatialev.models.autodiff.programs import own_settings
from spatialev.models.autodiff.traced import negative_log_likelihood, padded
from spatialev.models.design_matrix import Design
from spatialev.models.gev import from_reduced, reduced
from spatialev.models.likelihood import Likelihood, Terms


@pytest.mark.parametrize("shape", [-0.6, -1e-3, -1e-12, 0.0, 1e-12, 4e-3, 0.3])
@own_settings()
def test_reduced_value_matches_scipy_and_inverts(shape):
    values = np.array([8.5, 10.0, 10.1, 12.9])
    h = reduced(values, 10.0, 2.0, shape)
    np.testing.assert_allclose(np.exp(-np.exp(-h)), stats.genextreme.cdf(values, -shape, 10, 2), rtol=1e-11)
    np.testing.assert_allclose(from_reduced(h, 10.0, 2.0, shape), values, rtol=1e-13)
    np.testing.assert_allclose(row_terms.reduced(values, 10.0, np.log(2), shape), h, rtol=1e-12)


@own_settings()
def test_derivatives_at_shape_zero_follow_the_series():
    z, along = 1.7, lambda shape: row_terms.reduced(1.7, 0.0, 0.0, shape)
    assert float(jax.grad(along)(0.0)) == pytest.approx(-(z**2) / 2, rel=1e-14)
    assert float(jax.grad(jax.grad(along))(0.0)) == pytest.approx(2 * z**3 / 3, rel=1e-14)
    below, above = (float(jax.grad(jax.grad(along))((0.01 + step) / z)) for step in (-1e-13, 1e-13))
    assert below == pytest.approx(above, rel=1e-9)


def test_beyond_an_end_point_the_reduced_value_is_infinite():
    assert reduced(20.0, 0.0, 1.0, -0.1) == np.inf
    assert reduced(-20.0, 0.0, 1.0, 0.1) == -np.inf


@pytest.mark.parametrize(("log_scale", "basis"), [(True, True), (False, False), (False, True)])
@own_settings()
def test_fast_derivatives_equal_those_of_the_obvious_sum(log_scale, basis):
    random = np.random.default_rng(0)
    matrices = tuple(np.column_stack([np.ones(40), random.normal(0, 0.2, (40, k))]) for k in (2, 1, 0))
    design, rows, heights = Design(matrices, None, log_scale), np.array([3, 7, 20, 33]), np.array([1.0, 2.5, 0.7, 4.0])
    exposure, theta = random.integers(0, 2, 40) / 10, np.array([1.0, 0.3, -0.2, 0.9, 0.1, 0.15])

    def obvious(theta, counted=(1.0,) * 40):
        (location, scale, shape), counted = design.predictors(theta), np.array(counted, float)
        scale = jnp.exp(scale) if log_scale else scale
        rate = (counted * exposure) @ (1 + shape * (0.5 - location) / scale) ** (-1 / shape)
        base = 1 + shape[rows] * (heights - location[rows]) / scale[rows]
        return rate + counted[rows] @ (jnp.log(scale[rows]) + (1 + 1 / shape[rows]) * jnp.log(base))

    grouped = Terms(
        design.map_rows(lambda x: x.reshape(4, 10, -1)), np.full((1, 1, 1), 0.5), exposure.reshape(1, 4, 10)
    )
    density = Terms(design, heights[None], np.ones((1, 4)), rows[None], group=np.arange(40) // 10)
    if basis:
        density = density.with_basis()
        grouped = replace(grouped, basis=replace(density.basis, columns=density.basis.columns.reshape(4, 10, -1)))
    likelihood = Likelihood.plain(grouped, density)
    *found, scores = likelihood.derivatives(theta[None])
    np.testing.assert_allclose(scores[0, 2], jax.grad(obvious)(theta, np.arange(40) // 10 == 2), rtol=1e-10)
    for fast, slow in zip(found, (obvious, jax.grad(obvious), jax.hessian(obvious)), strict=True):
        np.testing.assert_allclose(fast[0], jax.jit(slow)(theta), rtol=1e-10, atol=1e-12)

    # The sampler's form: one record, on rows that are looked up already.
    at_peaks = Terms(design.map_rows(lambda x: x[rows]), heights[None], np.ones((1, 4)))
    flat = Likelihood.plain(Terms(design, np.full((1, 1), 0.5), exposure[None]), at_peaks)
    assert negative_log_likelihood(padded(flat), theta[None])[0] == pytest.approx(found[0][0], rel=1e-12)
    np.testing.assert_allclose(flat.derivatives(theta[None]).hessian, found[2], rtol=1e-10)
