import numpy as np
import pandas as pd
import pytest

from spatialev.errors import InputError, SpatialevWarning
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


YEARS = pd.DataFrame({"year": np.arange(1950, 1990), "phase": pd.Categorical([0, 1, 2, 1] * 10)})


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("I(year - year.mean())", 2050 - 1969.5),
        ("I((year - np.min(year)) / np.ptp(year))", 100 / 39),
        ("I(year - year.iloc[0])", 100),
        ("I(year > year.median())", 1),
        ("I(((1900 - year).min())**2 * year)", 89**2 * 2050),
        ("I(year^2 / 4)", 2050**2 / 4),
        ("year + year^2", 2050**2),
        ("year**2", 2050**2),
        ("I(year**6)", 2050.0**6),
        ("I(year**-1)", 1 / 2050),
    ],
)
def test_a_term_at_a_new_row_is_what_its_writer_means(formula, expected):
    predictor, _ = Predictor.build("location", formula, YEARS)
    assert predictor.matrix(pd.DataFrame({"year": [2050]}))[0, -1] == pytest.approx(expected)


def test_a_term_keeps_the_name_that_it_was_given():
    assert Predictor.build("location", "I(year - year.mean())", YEARS)[0].columns == ["", "I(year - year.mean())"]


@pytest.mark.parametrize("formula", ["year.rank()", "I(year.cumsum())"])
def test_a_term_that_depends_on_other_rows_serves_only_those(formula):
    predictor, matrix = Predictor.build("location", formula, YEARS)
    np.testing.assert_array_equal(predictor.matrix(YEARS), matrix)
    with pytest.raises(InputError, match="depends on other rows"):
        predictor.matrix(YEARS.iloc[-1:])


@pytest.mark.parametrize("given", [[2], [2.0], ["2"], pd.Categorical([2])])
def test_a_class_that_looks_like_a_number_stays_a_class(given):
    predictor, _ = Predictor.build("location", "phase", YEARS)
    assert predictor.matrix(pd.DataFrame({"phase": given})).tolist() == [[1, 0, 1]]
    with pytest.raises(InputError, match="of phase in the fit lack 3"):
        predictor.matrix(pd.DataFrame({"phase": [3]}))


def test_a_term_times_itself_is_refused():
    with pytest.raises(InputError, match=r"write I\(year\*\*2\)"):
        Predictor.build("location", "year*year", YEARS)


def test_harmonics_of_months_need_their_period():
    months = pd.DataFrame({"month": np.arange(1, 13)})
    with pytest.warns(SpatialevWarning, match="takes 1 to 12 for days"):
        Predictor.build("location", "harmonics(month)", months)
    _, matrix = Predictor.build("location", "harmonics(month, 1, 12)", months)
    assert matrix[5, 1] == pytest.approx(-1)
