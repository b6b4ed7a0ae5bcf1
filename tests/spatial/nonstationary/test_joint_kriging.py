"""Nonstationary kriging against the bordered system on all stations, and against known parameters. All is simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

from spatialev.spatial.domain import Domain, Sites
from spatialev.spatial.error_covariance import ErrorCorrelation, pooled_covariance
from spatialev.spatial.nonstationary import saved
from spatialev.spatial.nonstationary.joint_estimates import JointEstimates, sample_with_neighbours
from spatialev.spatial.nonstationary.joint_kriging import JointKriging, likelihoods_of
from spatialev.spatial.nonstationary.patches import Patch
from spatialev.spatial.nonstationary.span import Span
from spatialev.spatial.nonstationary.terms import FieldModel, Term
from spatialev.spatial.regions import Layout
from tests import obvious

WHOLE = {"all of it": shapely.box(0, 40, 18, 46)}
THIRDS = {"a": shapely.box(0, 40, 7, 46), "b": shapely.box(5, 40, 13, 46), "c": shapely.box(11, 40, 18, 46)}
MODELS = {
    "first": FieldModel(
        [
            Term(0.3, 400.0, component="broad"),
            Term(0.2, covariate="x", centre=1, mean=0.5),
            Term(0.1, 150.0, "x", "varying", 1),
        ]
    ),
    "second": FieldModel([Term(0.1, 1000.0, component="broad")], excess_error=0.2, common_error=0.01),
}


def covariate(lon, lat):
    return pd.DataFrame({"x": 1 + np.sin(3 * lon) * np.cos(4 * lat)})


def places(count, seed):
    lon, lat = np.random.default_rng(seed).uniform((0, 40), (18, 46), (count, 2)).T
    return Sites(lon, lat, covariate(lon, lat))


def km(first, second):
    return obvious.chords(*(pd.DataFrame({"lon": each.lon, "lat": each.lat}) for each in (first, second)))


def domain_of(stations, regions):
    return Domain(Layout(regions, {}, shapely.union_all(list(regions.values()))), stations, covariate, 10, True)


def network(count=120, seed=0):
    """Stations with their own errors and years, and the two parts of those errors as matrices."""
    random, stations = np.random.default_rng(seed), places(count, seed)
    root = np.array([[0.1, 0], [0.08, 0.15]]) * random.uniform(0.7, 1.4, (count, 1, 1))
    loadings = random.uniform(0.3, 1, (count, 4))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    correlations = [ErrorCorrelation(np.array(each)) for each in ([0, 0, 0.5, 0, 0.1], [0, 0.3, 0, 0, 0])]
    apart = km(stations, stations)
    parts = [0.5 * np.exp(-apart / 90) + 0.1 * np.exp(-apart / 810), 0.3 * np.exp(-apart / 30)]
    parts = [np.where(np.eye(count), 1, part * (loadings @ loadings.T)) for part in parts]
    value = np.column_stack([np.sin(stations.lon / 3) + 0.6 * stations.covariates["x"], 0.02 * stations.lon])
    value += 0.15 * random.normal(size=value.shape)
    return stations, JointEstimates(value, root, loadings, correlations), parts


def test_predictions_and_their_errors_are_those_of_the_bordered_system():
    stations, estimates, parts = network()
    fitted = JointKriging.fit(domain_of(stations, WHOLE), estimates, MODELS, 0.5, limited=[])
    sites = places(7, seed=9)
    (broad, varying), (second, excess) = (np.exp(field.surfaces.log_factors[0]) for field in fitted.fields.values())

    def covariances(a, b):
        xx = np.outer(a.covariates["x"] - 1, b.covariates["x"] - 1)
        first = broad * 0.09 * np.exp(-km(a, b) / 400) + xx * (0.04 + varying * 0.01 * np.exp(-km(a, b) / 150))
        return first, second * 0.01 * np.exp(-km(a, b) / 1000)

    def error(f, g):
        return sum(np.outer(estimates.root[:, f, k], estimates.root[:, g, k]) * parts[k] for k in range(2))

    found, weights = fitted.predict(sites), []
    for f, drift in enumerate((0.5, 0)):
        total = covariances(stations, stations)[f] + error(f, f) + f * 0.2 * excess * np.diag(np.diag(error(f, f)))
        to_sites = covariances(stations, sites)[f]
        bordered = np.block([[total, np.ones((120, 1))], [np.ones((1, 120)), 0]])
        own = np.linalg.solve(bordered, np.vstack([to_sites, np.ones(7)]))[:-1]
        mean = own.T @ (estimates.value[:, f] - drift * stations.covariates["x"]) + drift * sites.covariates["x"]
        mspe = np.diag(covariances(sites, sites)[f] - 2 * own.T @ to_sites + own.T @ total @ own)
        np.testing.assert_allclose(found.mean[:, f], mean, atol=1e-7)
        np.testing.assert_allclose(found.covariance[:, f, f], mspe + f * 0.01**2, rtol=1e-6)
        weights.append(own)
    between = np.diag(weights[1].T @ error(1, 0) @ weights[0])
    np.testing.assert_allclose(found.covariance[:, [0, 1], [1, 0]], np.column_stack([between, between]), rtol=1e-4)


@pytest.mark.parametrize("smoothness", [0.5, 1.5])
@pytest.mark.parametrize("regions", [THIRDS, WHOLE], ids=["regions", "tiles"])
def test_regions_and_tiles_agree_with_kriging_from_every_station(regions, smoothness):
    stations, estimates, _ = network(450)
    fitted = JointKriging.fit(domain_of(stations, regions), estimates, MODELS, smoothness, limited=[])
    sites = places(300, seed=9)
    amplitudes = [field.amplitudes(sites.points, sites.covariates) for field in fitted.fields.values()]
    mean, covariance = Patch.fit(fitted.network, np.arange(450)).predict(sites.points, amplitudes)
    mean[:, 0] += 0.5 * (sites.covariates["x"] - 1)
    rmspe = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2) + np.array([0, 0.01**2]))
    found = fitted.predict(sites)
    # Then the approximation adds under 2% to the mean square error.
    assert 0 < np.mean(((found.mean - mean) / rmspe) ** 2) < 0.02
    np.testing.assert_allclose(np.sqrt(np.diagonal(found.covariance, axis1=1, axis2=2)), rmspe, rtol=0.06)


def test_the_deviance_and_its_gradient():
    stations, estimates, _ = network(40)
    at = np.array([0.3, -0.5])
    for likelihood in likelihoods_of(list(MODELS.values()), 0.5, stations, estimates):
        total = likelihood.known + sum(np.exp(at[k]) * likelihood.covariances[k] for k in range(2))
        # The density of the contrasts with the first station differs from REML's by no constant at all.
        contrasts = np.column_stack([-np.ones(39), np.eye(39)])
        covariance, z = contrasts @ total @ contrasts.T, contrasts @ likelihood.value
        slopes = likelihood.slopes(at)
        assert slopes.deviance == pytest.approx(np.linalg.slogdet(covariance)[1] + z @ np.linalg.solve(covariance, z))
        numeric = [likelihood.gls(at + h).deviance - likelihood.gls(at - h).deviance for h in 1e-5 * np.eye(2)]
        np.testing.assert_allclose(slopes.gradient, np.array(numeric) / 2e-5, rtol=1e-5)


def test_reml_finds_a_variance_that_changes_from_region_to_region():
    stations, random = places(500, seed=1), np.random.default_rng(2)
    sd = np.interp(stations.lon, [3.5, 14.5], [np.log(0.6), np.log(0.1)])
    field = np.exp(sd) * (np.linalg.cholesky(np.exp(-km(stations, stations) / 60)) @ random.normal(size=500))
    value = (field + 0.03 * random.normal(size=500))[:, None]
    estimates = JointEstimates(value, np.full((500, 1, 1), 0.03), np.ones((500, 1)), [ErrorCorrelation(np.zeros(5))])
    models = {"z": FieldModel([Term(0.2, 60.0, component="only")])}
    fitted = JointKriging.fit(domain_of(stations, THIRDS), estimates, models, 0.5, limited=[])
    by_region = 0.2 * np.exp(fitted.fields["z"].surfaces.log_factors[:, 0] / 2)
    np.testing.assert_allclose(by_region, [0.6, 0.25, 0.1], rtol=0.3)
    # In the middle of an outer region, the next has the weight exp(-2).
    smoothed = [0.2 * each["sd_factors"]["z"]["only"] for each in fitted.describe().values()]
    assert np.log(smoothed[0]) == pytest.approx(np.average(np.log(by_region[:2]), weights=[1, np.exp(-2)]), abs=0.01)


def test_one_station_leaves_each_variance_at_the_mean_of_its_prior():
    stations, estimates, _ = network(1)
    fitted = JointKriging.fit(domain_of(stations, WHOLE), estimates, MODELS, 0.5, limited=["x"])
    np.testing.assert_allclose(fitted.fields["first"].surfaces.log_factors, 1.4**2 / 2)
    at_station = fitted.predict(stations)
    np.testing.assert_allclose(at_station.mean, estimates.value)
    assert at_station.covariance[0, 0] == pytest.approx(estimates.root[0, 0, 0] * estimates.root[0, :, 0], rel=1e-5)


def test_a_covariate_levels_off_beyond_the_stations_and_the_error_grows():
    stations, estimates, _ = network()
    steep = {"first": FieldModel([Term(0.3, 400.0, component="broad"), Term(1, covariate="x")])}
    estimates = JointEstimates(
        estimates.value[:, :1], estimates.root[:, :1, :1], estimates.loadings, estimates.correlations[:1]
    )
    fitted = JointKriging.fit(domain_of(stations, WHOLE), estimates, steep, 0.5, limited=["x"])
    assert not fitted.predict(stations).extrapolation.round(12).any()
    found = fitted.predict(Sites(np.full(4, 9.0), np.full(4, 43.0), pd.DataFrame({"x": [0.5, 1.5, 6, 50]})))
    rise = found.mean[:, 0] - found.mean[1, 0]
    assert rise[0] == pytest.approx(-0.6, abs=0.1)
    # The stations around span a little less than 0 to 2, so the covariate counts as a little less than 3.
    assert -rise[0] < rise[2] < rise[3] < -1.5 * rise[0]
    np.testing.assert_allclose(found.extrapolation[:, 0] ** 0.5, [0, 0, 4.1, 48.1], atol=0.15)
    np.testing.assert_allclose(found.covariance[2:, 0, 0] ** 0.5, [3.25, 47.25], atol=0.25)
    assert fitted.describe()["all of it"]["coefficients"]["x"] == pytest.approx(-rise[0])


def test_the_order_of_the_stations_and_saving_change_nothing():
    stations, estimates, _ = network(260)
    order, sites = np.random.default_rng(1).permutation(260), places(20, seed=9)
    fitted = JointKriging.fit(domain_of(stations, WHOLE), estimates, MODELS, 1.5, limited=["x"])
    shuffled = JointKriging.fit(domain_of(stations.take(order), WHOLE), estimates.take(order), MODELS, 1.5, ["x"])
    bare = replace(fitted.domain, stations=stations._replace(covariates=pd.DataFrame()))
    for other in (shuffled, saved.from_dataset(saved.to_dataset(fitted), bare)):
        for part, expected in zip(other.predict(sites), fitted.predict(sites), strict=True):
            np.testing.assert_allclose(part, expected, rtol=1e-4, atol=1e-9)


def test_a_sample_keeps_short_distances():
    points = places(2000, seed=3).points
    sample = sample_with_neighbours(points, 100)
    gaps = [np.sort(np.linalg.norm(each[:, None] - each, axis=2))[:, 1] for each in (points, points[sample])]
    assert len(set(sample)) == 100
    assert np.median(gaps[1]) == pytest.approx(np.median(gaps[0]), rel=0.3)


def test_pooled_covariances_follow_the_size_of_the_sample_and_ignore_a_wild_fit():
    sizes = np.tile([100.0, 400.0], 15)
    unit = np.array([[1, 0.5], [0.5, 2]])
    covariance = unit / sizes[:, None, None]
    np.testing.assert_allclose(pooled_covariance(places(30, 0).points, covariance, sizes), covariance)
    covariance[0] *= 1e6
    np.testing.assert_allclose(pooled_covariance(places(30, 0).points, covariance, sizes)[1], unit * 39 / 30 / 400)


def test_the_span_far_from_a_cluster_is_still_that_of_its_nearer_stations():
    random = np.random.default_rng(0)
    points, values = random.uniform(0, 100, (300, 3)), random.uniform(0, 1000, (300, 1))
    span = Span.around(np.array([[500.0, 50, 50]]), points, values)
    assert span.low.item() < 100 and span.high.item() > 900


@pytest.mark.parametrize(("noise", "takes_shortcuts"), [(1, True), (1e-5, False)])
def test_a_maps_shortcuts_stay_near_exact_kriging_or_are_not_taken(noise, takes_shortcuts):
    stations, estimates, _ = network(300)
    fitted = JointKriging.fit(domain_of(stations, THIRDS), estimates, MODELS, 1.5, limited=["x"])
    fitted = replace(fitted, estimates=replace(estimates, root=noise * estimates.root))
    cells = places(9000, seed=3)
    exact, quick = fitted.predict(cells), fitted.predict(cells, is_map=True)
    exact_sd, quick_sd = (np.sqrt(np.einsum("sff->sf", each.covariance)) for each in (exact, quick))
    np.testing.assert_allclose(quick_sd, exact_sd, rtol=0.02)
    assert np.abs((quick.mean - exact.mean) / exact_sd).max() < 0.02
    assert np.abs((quick.covariance - exact.covariance)[:, 0, 1] / exact_sd.prod(axis=1)).max() < 0.02
    assert (np.median(np.abs(quick_sd / exact_sd - 1)) > 1e-10) == takes_shortcuts


def test_a_map_finds_the_span_only_where_a_cell_may_lie_beyond_it():
    stations, cells = places(300, seed=0), places(20_000, seed=1)
    known, values = (stations.points, stations.covariates.to_numpy()), 1.3 * cells.covariates.to_numpy()
    near = Span.near_edge(cells.points, values, *known)
    span = Span.around(cells.points, *known)
    held_back = np.abs(span.levelled_off(values) - values) / (span.high - span.low)
    assert len(near) < 0.3 * len(values) and held_back[near].max() > 0.02 and np.delete(held_back, near).max() < 1e-3
