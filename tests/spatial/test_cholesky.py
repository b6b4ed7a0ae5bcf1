import numpy as np
import pytest

from spatialev.spatial.cholesky import lower_inverse, triangular_inverse


@pytest.mark.parametrize("order", ["C", "F"])
def test_the_inverses_are_numpys_and_leave_the_factor_alone(order):
    roots = np.random.default_rng(0).normal(size=(150, 200))
    factor = np.array(np.linalg.cholesky(roots @ roots.T), order=order)
    before = factor.copy()
    np.testing.assert_allclose(triangular_inverse(factor), np.linalg.inv(before), atol=1e-12)
    np.testing.assert_allclose(lower_inverse(factor), np.tril(np.linalg.inv(roots @ roots.T)), atol=1e-12)
    np.testing.assert_array_equal(factor, before)


def test_a_singular_factor_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        lower_inverse(np.zeros((2, 2)))
