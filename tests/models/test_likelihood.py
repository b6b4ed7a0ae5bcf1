from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from spatialev.inference.bayes.traced_likelihood import negative_log_likelihood, padded
from spatialev.models.autodiff import row_terms
from spatialev.models.autodiff.programs import own_settings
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


def problem(log_scale, n_rows, n_members, n_peaks, widths=(2, 1, 0)):
    """A simulated design with four groups of rows, and each member's exposure, peaks and coefficients."""
    random = np.random.default_rng(0)
    matrices = tuple(np.column_stack([np.ones(n_rows), random.normal(0, 0.1, (n_rows, k))]) for k in widths)
    design = Design(matrices, None, log_scale)
    theta = random.normal(0, 0.02, (n_members, design.size))
    theta[:, [block.start for block in design.blocks]] += 1, 0.9, 0.15
    exposure = random.integers(0, 2, (n_members, n_rows)) / 10
    rows = random.integers(0, n_rows, (n_members, n_peaks))
    return design, theta, exposure, rows, random.uniform(0.6, 4, rows.shape)


def check_member(found, member, design, theta, exposure, rows, heights):
    """Against JAX's derivatives of the textbook sum as a whole."""
    exposure, rows, heights, n_rows = exposure[member], rows[member], heights[member], exposure.shape[1]

    def obvious(theta, counted):
        location, scale, shape = design.predictors(theta)
        scale = jnp.exp(scale) if design.log_scale else scale
        rate = (counted * exposure) @ (1 + shape * (0.5 - location) / scale) ** (-1 / shape)
        base = 1 + shape[rows] * (heights - location[rows]) / scale[rows]
        return rate + counted[rows] @ (jnp.log(scale[rows]) + (1 + 1 / shape[rows]) * jnp.log(base))

    with own_settings():
        for fast, slow in zip(found, (obvious, jax.grad(obvious), jax.hessian(obvious)), strict=False):
            np.testing.assert_allclose(fast[member], jax.jit(slow)(theta[member], np.ones(n_rows)), 1e-9, 1e-10)
        if found.scores.size:
            third = (np.arange(n_rows) * 4 // n_rows == 2) * 1.0
            expected = jax.jit(jax.grad(obvious))(theta[member], third)
            np.testing.assert_allclose(found.scores[member, 2], expected, 1e-9, 1e-10)


@pytest.mark.parametrize("log_scale", [True, False])
def test_derivatives_through_the_design_are_those_of_the_obvious_sum(log_scale):
    # Several blocks of the kernel, and two runs of members.
    design, theta, exposure, rows, heights = given = problem(log_scale, n_rows=1000, n_members=30, n_peaks=4)
    intensity, density = Terms(design, np.full((1, 1), 0.5), exposure), Terms(design, heights, rows * 0 + 1.0, rows)
    found = Likelihood.plain(intensity, density).derivatives(theta)
    check_member(found, 29, *given)

    # The sampler's form: one record, on rows that are looked up already.
    at_peaks = Terms(design.map_rows(lambda x: x[rows[0]]), heights[:1], np.ones((1, 4)))
    with own_settings():
        value = negative_log_likelihood(padded(Likelihood.plain(intensity.take([0]), at_peaks)), theta[:1])
    assert value[0] == pytest.approx(found.value[0], rel=1e-12)


@pytest.mark.parametrize(
    ("n_rows", "n_members", "n_peaks", "widths"),
    [(1600, 270, 300, (2, 1, 0)), (16_400, 3, 5, (6, 3, 1))],
    ids=["several calls, tiles and pieces", "a long record and a wide basis"],
)
def test_derivatives_through_a_basis_are_those_of_the_obvious_sum(n_rows, n_members, n_peaks, widths):
    design, theta, exposure, rows, heights = given = problem(True, n_rows, n_members, n_peaks, widths)
    density = Terms(design, heights, rows * 0 + 1.0, rows, group=np.arange(n_rows) * 4 // n_rows).with_basis()
    by_group = replace(density.basis, columns=density.basis.columns.reshape(4, n_rows // 4, -1))
    grouped = Terms(design, np.full((1, 1, 1), 0.5), exposure.reshape(n_members, 4, -1), basis=by_group)
    found = Likelihood.plain(grouped, density).derivatives(theta)
    check_member(found, n_members - 1, *given)

    # The same sum without groups, and with a part of the coefficients in an offset.
    shifted = replace(design, offset=np.stack(design.predictors(theta[0]), axis=-1))
    flat = Terms(shifted, np.full((1, 1), 0.5), exposure, basis=density.basis)
    again = Likelihood.plain(flat, Terms(shifted, heights, density.weight, rows)).derivatives(theta - theta[0])
    for fast, slow in zip(again[:3], found[:3], strict=True):
        np.testing.assert_allclose(fast, slow, rtol=1e-9, atol=1e-9)


def test_a_scale_below_zero_is_impossible_unless_its_row_has_no_weight():
    design = Design((np.ones((2, 1)), np.array([[1.0], [-1]]), np.ones((2, 1))), None, log_scale=False)
    terms = Terms(design, np.ones((1, 2)), np.array([[1.0, 1], [1, 0]]))
    found = Likelihood.plain(None, terms, maxima=True).derivatives(np.array([[0.0, 1, 0.1]] * 2))
    assert found.value.tolist() == [np.inf, pytest.approx(-stats.genextreme.logpdf(1, -0.1))]
    assert np.isfinite(found.hessian[1]).all()
