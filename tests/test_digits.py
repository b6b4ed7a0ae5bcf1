import math

import numpy as np
import pytest

from spatialev.digits import with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (83.4172, 7.3, "83"),
        (83.4172, 2.9, "83.4"),
        (83.4172, 0.3, "83.4"),
        (83.4172, 0.1, "83.42"),
        (134.2, 45, "130"),
        (28417.2, 1500, "28400"),
        (0.0312, 0.0104, "0.031"),
        (-0.0004, 0.05, "0.00"),
        (47.3, 3000, "47"),
        (3.21e-9, 1.1e-10, "3.21e-09"),
        (1e-12, 1e-9, "0"),
        (4.567e12, 3e11, "4.6e+12"),
        (1 / 3, 1e-40, "3.33333333333333e-01"),
        (83.4172, math.nan, "83.42"),
        (83.4172, math.inf, "83.42"),
        (28417.2, 0, "28417"),
        (4.56789e12, 0, "4.568e+12"),
        (math.nan, 1, "-"),
        (np.float64(-math.inf), 1, "-inf"),
    ],
)
def test_a_value_is_rounded_where_its_error_begins(value, error, text):
    assert with_error(value, error) == text


def test_rounding_never_costs_more_than_a_sixth_of_the_error():
    random = np.random.default_rng(0)
    values = random.normal(size=2000) * 10.0 ** random.integers(-12, 12, 2000)
    errors = np.abs(values) * 10.0 ** random.uniform(-6, 2, 2000)
    shown = np.array([float(with_error(value, error)) for value, error in zip(values, errors, strict=True)])
    assert (np.abs(shown - values) <= errors / 6).all()
