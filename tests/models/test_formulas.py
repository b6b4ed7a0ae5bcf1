import numpy as np
import pandas as pd
import pytest

from spatialev.errors import InputError
from spatialev.models.formulas import Predictor

DATA = pd.DataFrame({"t": [3, 1, 2], "soi": [0.5, -1.0, 0.1], "kind": ["a", "b", "a"], "wet": [True, False, True]})


@pytest.mark.parametrize("formula", ["t", "t + soi", "soi+t", "t + t", "t + kind", "wet"])
def test_a_plain_sum_has_the_terms_that_formulaic_gives(formula):
    found, matrix = Predictor.build("location", formula, DATA)
    expected, expected_matrix = Predictor.build("location", f"1 + {formula}", DATA)
    assert expected.spec is not None and (found.columns, found.variables) == (expected.columns, expected.variables)
    np.testing.assert_array_equal(matrix, expected_matrix)


@pytest.mark.parametrize(
    ("value", "words"),
    [(np.inf, "not finite"), ("5", "needs numbers"), (pd.Timestamp("2050"), "needs numbers"), (None, "missing")],
)
def test_a_plain_sum_refuses_what_is_no_number(value, words):
    predictor, _ = Predictor.build("location", "t", DATA)
    with pytest.raises(InputError, match=words):
        predictor.matrix(pd.DataFrame({"t": [value]}))
