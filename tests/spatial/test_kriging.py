import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.spatial.distance import cdist
from sklearn.base import clone

from spatialev import InputError, Kriging
from spatialev.spatial.covariance import Matern

RANDOM = np.random.default_rng(0)
POINTS, HEIGHT, NEW = RANDOM.uniform(0, 100, (60, 2)), RANDOM.normal(size=60), RANDOM.uniform(0, 100, (30, 2))
DISTANCE = cdist(POINTS, POINTS)
ERROR = 0.1 * np.exp(-DISTANCE / 5) + 0.05 * np.eye(60)
Z = RANDOM.multivariate_normal(2 + 0.5 * HEIGHT, np.exp(-DISTANCE / 20) + ERROR + 0.2 * np.eye(60))


@pytest.mark.parametrize(
    "name", ["krig_colorado", "krig_swiss_boundary", "krig_midwest_nugget", "krig_colorado_full_W"]
)
def test_reference_cases(data, reference, name):
    case = reference[name]
    known, new = pd.read_csv(data / case["data"]), pd.read_csv(data / case["new_points"])
    xy, error, expected = known[["x_km", "y_km"]], known["var"].to_numpy(), case["estimates"]
    if "full" in name:
        error = np.sqrt(np.outer(error, error)) * np.exp(-cdist(xy, xy) / 10)
    model = Kriging(nugget="nugget" in name).fit(xy, known["z"], error, known[["elev_km"]])
    mean, rmspe = model.predict(new[["x_km", "y_km"]], new[["elev_km"]], return_std=True)
    assert model.log_likelihood_ == pytest.approx(case["restricted_loglik"], abs=1e-4)
    assert model.sill_ / model.range_ == pytest.approx(expected["sill"] / expected["range_km"], rel=1e-3)
    assert model.coef_[1] == pytest.approx(expected["b_elev_km"], rel=1e-4)
    np.testing.assert_allclose([mean, rmspe**2], [case["kriging"]["mean"], case["kriging"]["variance"]], atol=1e-5)


@pytest.mark.parametrize("smoothness", [0.5, 1.0, 1.5, 2.5])
def test_everything_matches_the_dense_formulas(smoothness):
    model = Kriging("matern", True, smoothness=smoothness).fit(POINTS, Z, ERROR, HEIGHT)
    design, correlation = np.column_stack([np.ones(60), HEIGHT]), Matern(smoothness)

    def system(sill, length, nugget):
        covariance = sill * correlation(DISTANCE / length) + nugget * np.eye(60) + ERROR
        return np.block([[covariance, design], [design.T, np.zeros((2, 2))]])

    def deviance(logs):
        matrix = system(*np.exp(logs))
        return np.linalg.slogdet(matrix)[1] + Z @ np.linalg.solve(matrix, np.r_[Z, 0, 0])[:60]

    found = np.log([model.sill_, model.range_, model.nugget_ + 1e-300])
    assert deviance(found) < optimize.minimize(deviance, np.log([1, 20, 0.2]), method="Nelder-Mead").fun + 1e-5

    right = np.vstack([model.sill_ * correlation(cdist(POINTS, NEW) / model.range_), np.ones(30), HEIGHT[:30]])
    weights = np.linalg.solve(system(*np.exp(found)), right)
    errors = model.sill_ * correlation(cdist(NEW, NEW) / model.range_) - weights.T @ right
    np.testing.assert_allclose(
        model.predict(NEW, HEIGHT[:30], True), [Z @ weights[:60], np.sqrt(np.diag(errors))], rtol=1e-8
    )
    share = np.linspace(1, 2, 30) / 45
    block = model.block_average(NEW, HEIGHT[:30], 7 * share)
    assert (block.mean, block.rmspe**2) == pytest.approx((Z @ weights[:60] @ share, share @ errors @ share))
    np.testing.assert_allclose(block.weights, weights[:60] @ share, atol=1e-10)


def test_a_sill_of_zero_gives_the_weighted_mean():
    model = Kriging().fit(POINTS, values := RANDOM.normal(0, 0.1, 60), error=1.0)
    assert model.sill_ == 0
    np.testing.assert_allclose(model.predict(NEW[:1], return_std=True), [[values.mean()], [60**-0.5]])


def test_an_endless_range_keeps_sound_predictions():
    model = Kriging().fit(POINTS, POINTS[:, 0] / 10, error=0.01)
    assert model.range_ > 1e6
    np.testing.assert_allclose(model.predict([[50, 50]]), 5, atol=0.1)


def test_stations_at_one_point():
    model = Kriging().fit(np.zeros((5, 2)), [1, 2, 3, 4, 5], error=2.0)
    assert model.predict([[0, 0]])[0] == pytest.approx(3)
    twice = np.vstack([POINTS, POINTS[:1]]), np.r_[Z, Z[0] + 1]
    assert np.isfinite(Kriging(nugget=True).fit(*twice).predict(NEW)).all()
    with pytest.raises(InputError, match="stations 0 and 60 share a point"):
        Kriging().fit(*twice)


def test_units_and_order_do_not_matter():
    model, order = Kriging().fit(POINTS, Z, ERROR), RANDOM.permutation(60)
    other = clone(model).fit(1e3 * POINTS[order], 1e-4 * Z[order], 1e-8 * ERROR[np.ix_(order, order)])
    np.testing.assert_allclose(other.predict(1e3 * NEW), 1e-4 * model.predict(NEW), rtol=1e-5)


def test_geodesic_ranges_are_in_km():
    sphere = Kriging(distance="geodesic").fit((POINTS / [111.32, 110.57] + [179.6, 0] + 180) % 360 - 180, Z, ERROR)
    assert sphere.range_ == pytest.approx(Kriging().fit(POINTS, Z, ERROR).range_, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"z": np.r_[np.nan, Z[1:]]}, "z is missing or infinite in rows 0"),
        ({"z": Z[:9]}, "z has 9 rows"),
        ({"error": -1}, "negative variance"),
        ({"error": ERROR + (DISTANCE > 50)}, "not positive semi-definite"),
        ({"covariates": np.ones(60)}, "constant"),
        ({"covariates": pd.DataFrame({"a": HEIGHT, "b": 2 * HEIGHT})}, "b is collinear"),
    ],
)
def test_messages_name_the_cause(changes, words):
    with pytest.raises(InputError, match=words):
        Kriging().fit(**{"coordinates": POINTS, "z": Z} | changes)


def test_covariates_are_matched_by_name_and_coefficients_are_those_of_gls():
    table = pd.DataFrame({"height": 1000 + 300 * HEIGHT, "east": POINTS[:, 0]})
    model = Kriging(parameters=(1, 20, 0.2)).fit(POINTS, Z, ERROR, table)
    design = np.column_stack([np.ones(60), table])
    weight = np.linalg.inv(np.exp(-DISTANCE / 20) + 0.2 * np.eye(60) + ERROR)
    covariance = np.linalg.inv(design.T @ weight @ design)
    np.testing.assert_allclose(model.coef_, covariance @ design.T @ weight @ Z)
    np.testing.assert_allclose(model.coef_se_, np.diag(covariance) ** 0.5)
    expected = model.predict(NEW, table[:30].to_numpy())
    np.testing.assert_allclose(model.predict(NEW, table[:30][["east", "height"]].assign(other=1)), expected)
    with pytest.raises(InputError, match="lack east"):
        model.predict(NEW, table[:30][["height"]])
    with pytest.raises(InputError, match="has 1 columns, and the fit had 2"):
        model.predict(NEW, HEIGHT[:30])


def test_many_points_and_stations_are_predicted_as_a_few_are():
    random = np.random.default_rng(1)
    points, new = random.uniform(0, 100, (150, 2)), random.uniform(0, 100, (9000, 2))
    model = Kriging(parameters=(1, 20, 0)).fit(points, np.sin(points[:, 0] / 9), 0.1)
    np.testing.assert_allclose(
        np.array(model.predict(new, return_std=True))[:, ::900], model.predict(new[::900], return_std=True)
    )


@pytest.mark.parametrize(
    ("options", "n_stations", "error", "words"),
    [
        ({}, 2, 1, "needs 3 stations, not 2"),
        ({"parameters": (-0.5, 1, 0)}, 9, 1, "sill >= 0"),
        ({"parameters": (1, 0, 0)}, 9, 1, "range > 0"),
        ({"distance": "geodesic"}, 60, 1, "longitude, then latitude"),
        ({}, 9, np.triu(np.ones((9, 9))), "not a symmetric"),
        ({}, 9, np.ones((9, 2)), "9 variances or a 9 x 9"),
    ],
)
def test_impossible_problems_are_named(options, n_stations, error, words):
    with pytest.raises(InputError, match=words):
        Kriging(**options).fit(POINTS[:n_stations], Z[:n_stations], error)


@pytest.mark.parametrize("weights", [[1, -0.1], [0, 0]])
def test_the_weights_of_a_block_are_not_negative(weights):
    with pytest.raises(InputError, match="weights must not be negative"):
        Kriging(parameters=(1, 20, 0)).fit(POINTS, Z, 0.1).block_average(NEW[:2], weights=weights)


def test_a_masked_value_and_an_idle_smoothness_are_refused():
    points, z = np.random.default_rng(0).random((9, 2)), np.r_[np.arange(8.0), -9999]
    with pytest.raises(InputError, match="missing or infinite in rows 8"):
        Kriging().fit(points, np.ma.masked_values(z, -9999), error=0.1)
    with pytest.raises(InputError, match="no effect unless"):
        Kriging(smoothness=2.5).fit(points, z, error=0.1)
    with pytest.raises(InputError, match="at most 15,000"):
        Kriging().fit(np.zeros((100_000, 2)), np.zeros(100_000))


def test_coordinates_are_taken_by_their_names_and_codes_are_refused():
    random = np.random.default_rng(0)
    places = pd.DataFrame({"lon": random.uniform(5, 15, 30), "lat": random.uniform(55, 65, 30)})
    z = np.sin(places["lon"].to_numpy())
    right = Kriging(distance="geodesic").fit(places, z, 0.01).predict([[10, 60]])
    turned = Kriging(distance="geodesic").fit(places[["lat", "lon"]], z, 0.01)
    assert turned.predict(pd.DataFrame({"Latitude": [60], "Longitude": [10]})) == pytest.approx(right)
    with pytest.raises(InputError, match="code -9999"):
        Kriging().fit(places, np.r_[-9999, z[1:]], 0.01)


def test_the_places_of_a_prediction_are_paired_by_their_labels():
    model = Kriging().fit(pd.DataFrame(POINTS, columns=["east", "north"]), POINTS[:, 0] / 50 + HEIGHT, 0.1, HEIGHT)
    places = pd.DataFrame(NEW, [f"site {k}" for k in range(30)], ["east", "north"])
    heights = pd.Series(HEIGHT[:30], places.index)
    expected = model.predict(NEW, HEIGHT[:30])
    np.testing.assert_allclose(model.predict(places[["north", "east"]], heights[::-1]), expected)
    with pytest.warns(UserWarning, match="same row numbers in different orders"):
        Kriging().fit(pd.DataFrame(POINTS), pd.Series(HEIGHT).sort_values(), 0.1)
