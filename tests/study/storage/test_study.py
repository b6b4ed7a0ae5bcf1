"""Every column and layer of a saved study, against values that are found without the package.

The mapping is direct. What a pooled map adds is in ``tests/study/mapping/test_pooled_level.py``.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from scipy import optimize, stats

import spatialev as sev
from spatialev.spatial.covariance import earth_centred
from spatialev.spatial.error_covariance import ErrorCorrelation
from tests import obvious
from tests.helpers import YEARS, covariate_file, gauges, growing, regions_file, run_on

# Each overlaps the next by one degree, and is tiled exactly by the 1,000 points of a block average.
BOXES = {
    "west": shapely.box(-104, 36.5, -100, 39),
    "middle": shapely.box(-101, 36.5, -97, 39),
    "east": shapely.box(-98, 36.5, -94, 39),
}
# Not the default, so that nothing can pass by ignoring it.
PERIOD = 40
N_YEARS = YEARS[1] - YEARS[0] + 1


@pytest.fixture(scope="module")
def rain():
    """Simulated, with shared storms and few gaps. The trend and the level vary in space, so that no sill is 0."""
    rain = gauges(54, seed=3, trend=0, box=(-104, 36.5, -94, 39))[0].fillna(0)
    rain[:, 1000:1030] = np.nan
    change = 0.09 * (rain["lon"].values + 102) + 0.35 * np.sin(2.5 * rain["lat"].values)
    return (growing(rain, change) * np.exp(0.3 * np.sin(2 * rain["lon"]))).assign_attrs(units="mm")


@pytest.fixture(scope="module")
def folder(rain, tmp_path_factory, tables_only):
    folder = tmp_path_factory.mktemp("saved")
    options = {"period": PERIOD, "threshold": "95%", "screen": False, "mapping": "direct"}
    run_on(rain, folder, regions=regions_file(folder, BOXES), **options)
    return folder / "out"


@pytest.fixture(scope="module")
def saved(folder):
    return Saved(folder)


class Saved:
    """The files as any program would read them, and what follows from the saved coefficients."""

    def __init__(self, folder):
        self.study = sev.open_study(folder)
        self.stations = pd.read_csv(folder / "stations.csv", index_col="station")
        self.regions = pd.read_csv(folder / "regions.csv", index_col="region")
        self.maps = xr.load_dataset(folder / "maps.nc")
        self.fits = xr.load_dataset(folder / "fits.nc")
        year = pd.date_range(str(YEARS[0]), f"{YEARS[1]}-12-31").year.to_numpy()
        self.laws = [obvious.SeasonalLaw(row, year) for _, row in self.fits["params"].to_pandas().iterrows()]
        self.errors = cache(self._errors)
        self.kriging = cache(self._kriging)

    def _errors(self, field):
        """Of the log level or the log ratio: each station's variance, and its yearly influences after CR2."""
        measure = {"level": lambda law: np.log(law.level(PERIOD)), "ratio": lambda law: law.log_ratio(PERIOD)}[field]
        gradients = np.array([law.gradient(measure) for law in self.laws])
        variance = np.einsum("sp,spq,sq->s", gradients, self.fits["cov"].values, gradients)
        influence = np.einsum("syp,sp->sy", self.fits["influence"].values, gradients)
        return variance, influence @ obvious.cr2(N_YEARS, of_change=field == "ratio")[0]

    def inside(self, box):
        return shapely.intersects_xy(box, self.stations["lon"], self.stations["lat"])

    def values(self, field):
        if field != "level":
            return self.stations["log_ratio"].to_numpy()
        pooled = obvious.pooled_variance(self.stations, self.errors("level")[0])
        return np.log(self.stations["level"].to_numpy()) + pooled / 2

    def _kriging(self, field, region):
        """With the covariance that the study records. The fit of the errors' correlation has a test of its own."""
        inside = self.inside(BOXES[region])
        own = self.stations[inside]
        variance, influence = self.errors(field.removesuffix("_independent"))
        error = np.diag(variance[inside])
        if field != "ratio_independent":
            pooled = obvious.pooled_variance(self.stations, variance)[inside]
            points = earth_centred(own["lon"].to_numpy(), own["lat"].to_numpy())
            error = ErrorCorrelation.fit(points, influence[inside]).matrix(points, pooled)
        fitted = self.study.record["spatial"][field][region]
        return obvious.OrdinaryKriging(own, fitted["sill"], fitted["range_km"], error)

    def average(self, field, region):
        """The weights of all stations, and the field's part of the error variance."""
        weights, variance = np.zeros(len(self.stations)), 0.0
        for name in BOXES if region == "all" else [region]:
            points = obvious.land_points(BOXES[name])
            share, portion = points["share"].to_numpy(), 1.0
            if region == "all":
                share = share / sum(shapely.contains_xy(box, points["lon"], points["lat"]) for box in BOXES.values())
                # Each box has four of the ten degrees.
                portion = 0.4 * share.sum()
            own, own_variance = self.kriging(field, name).average(points, share / share.sum())
            weights[self.inside(BOXES[name])] += portion * own
            variance += portion**2 * own_variance
        return weights, variance


def stars(p_value):
    return "***" if p_value < 0.001 else "**" if p_value < 0.01 else "*" if p_value < 0.05 else ""


def assert_columns(table, expected, **tolerance):
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, err_msg=name, **tolerance)


def test_every_column_of_the_stations(saved, rain):
    table, laws = saved.stations, saved.laws
    thresholds = np.nanpercentile(rain, 95, axis=1)
    peaks = [obvious.peak_days(*each) for each in zip(rain.values, thresholds, strict=True)]
    levels = np.array([law.level(PERIOD) for law in laws])
    numbers = {
        "lon": rain["lon"],
        "lat": rain["lat"],
        "threshold": thresholds,
        "n_exceedances": [len(each) for each in peaks],
        "nllh": [law.nllh(*each) for law, *each in zip(laws, rain.values, thresholds, peaks, strict=True)],
        "level": levels,
        "level_se": levels * saved.errors("level")[0] ** 0.5,
        "level_start": [law.level(PERIOD, YEARS[0]) for law in laws],
        "level_end": [law.level(PERIOD, YEARS[1]) for law in laws],
        "log_ratio": [law.log_ratio(PERIOD) for law in laws],
        "log_ratio_se": saved.errors("ratio")[0] ** 0.5,
        "years_observed": rain.count("time") / 365.25,
        "period_factor": 1,
        "elevation": np.nan,
    }
    assert_columns(table, numbers, rtol=1e-5)
    words = {"status": "converged", "mapped": True, "in_trend": True, "model": "(2,1,0)x(1,1,0)x(0,0,0)"}
    words |= {"reason": "", "name": "", "note": ""}
    assert table[list(words)].astype(object).fillna("").drop_duplicates().to_dict("records") == [words]
    assert set(table) == {*numbers, *words}
    assert list(table.index) == list(rain["station"].values)


def test_the_saved_coefficients_are_the_maximum_and_their_covariance_its_curvature(saved, rain):
    law, values = saved.laws[0], rain.values[0]
    threshold = np.nanpercentile(values, 95)
    peaks = obvious.peak_days(values, threshold)
    # One standard error along each axis of the covariance raises a quadratic nllh by a half, on either side.
    for step in 0.01 * np.linalg.cholesky(saved.fits["cov"].values[0]).T:
        for sign in (1, -1):
            moved = obvious.SeasonalLaw(law.params + sign * step, law.year)
            rise = moved.nllh(values, threshold, peaks) - law.nllh(values, threshold, peaks)
            assert rise == pytest.approx(0.01**2 / 2, rel=0.02)


def test_the_saved_influences_are_the_yearly_scores_through_the_inverse_hessian(saved, rain):
    law, values = saved.laws[0], rain.values[0]
    threshold = np.nanpercentile(values, 95)
    peaks = obvious.peak_days(values, threshold)
    for column, year in ((0, 1980), (13, 1993)):
        own = np.where(law.year == year, values, np.nan), threshold, peaks[law.year[peaks] == year]
        score = law.gradient(lambda each, own=own: each.nllh(*own))
        expected = -saved.fits["cov"].values[0] @ score
        np.testing.assert_allclose(saved.fits["influence"][0, column], expected, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("field", ["level", "ratio", "ratio_independent"])
def test_the_recorded_covariance_is_that_of_reml_on_the_saved_values(saved, field):
    oracle = saved.kriging(field, "middle")
    values = saved.values(field)[saved.inside(BOXES["middle"])]
    reml = sev.Kriging(distance="geodesic").fit(oracle.stations[["lon", "lat"]], values, oracle.error)
    assert oracle.sill > 0
    assert (oracle.sill, oracle.range_km) == pytest.approx((reml.sill_, reml.range_), rel=0.01)
    recorded = saved.study.record["spatial"][field]["middle"]
    assert recorded["coefficients"] == {"intercept": pytest.approx(reml.coef_[0], rel=0.01)}
    assert (recorded["stations"], recorded["tiles"], recorded["nugget"]) == (len(values), 1, 0)


def expected_region(saved, region):
    land = shapely.union_all(list(BOXES.values())) if region == "all" else BOXES[region]
    inside, values = saved.inside(land), saved.values("ratio")
    variance, influence = saved.errors("ratio")
    weights, field_variance = saved.average("ratio", region)
    sampling = ((weights @ influence) ** 2).sum()
    published, published_field_variance = saved.average("ratio_independent", region)
    thiessen = obvious.thiessen_weights(saved.stations[inside], land)
    return {
        "n_stations": inside.sum(),
        "area_km2": obvious.area_km2(land),
        "change": weights @ values,
        "se": np.sqrt(sampling + field_variance),
        # Satterthwaite's, with the field's part taken as known.
        "dof": obvious.cr2(N_YEARS, of_change=True)[1] * (1 + field_variance / sampling) ** 2,
        "change_independent": published @ values,
        "se_independent": np.sqrt(published**2 @ variance + published_field_variance),
        "gwa": thiessen @ values[inside],
        "gwa_se": np.linalg.norm(thiessen @ influence[inside]),
        "gwa_se_independent": np.sqrt(thiessen**2 @ variance[inside]),
    }


def test_every_column_of_the_regions(saved):
    table = saved.regions
    expected = pd.DataFrame({region: expected_region(saved, region) for region in [*BOXES, "all"]}).T
    assert_columns(
        table, expected[["n_stations", "change", "se", "dof", "change_independent", "se_independent"]], rtol=1e-3
    )
    # The study counts cells where these measure polygons. Half a cell is 1% of a region's height.
    assert_columns(table, expected[["area_km2", "gwa_se", "gwa_se_independent"]], rtol=0.02)
    assert_columns(table, expected[["gwa"]], atol=0.005)

    student = stats.t(table["dof"])
    p_value = pd.Series(2 * student.cdf(-(table["change"] / table["se"]).abs()), table.index)
    tests = {
        "p_value": p_value,
        "q_value": [*obvious.benjamini_hochberg(p_value.drop("all")), p_value["all"]],
        "lower": table["change"] + student.ppf(0.025) * table["se"],
        "upper": table["change"] + student.ppf(0.975) * table["se"],
    }
    assert_columns(table, tests, rtol=1e-8)
    assert (table["q_value"] > 1.4 * table["p_value"]).any()

    gwa_dof = obvious.cr2(N_YEARS, of_change=True)[1]
    published = 2 * stats.norm.sf((table["change_independent"] / table["se_independent"]).abs())
    words = {
        "stars": list(map(stars, p_value)),
        "stars_independent": list(map(stars, published)),
        "gwa_stars": list(map(stars, 2 * stats.t.sf((table["gwa"] / table["gwa_se"]).abs(), gwa_dof))),
        "place": [""] * 4,
        "status": ["estimated"] * 4,
    }
    assert table[list(words)].astype(object).fillna("").to_dict("list") == words
    assert len(set(words["stars"])) > 1
    assert set(table) == {*expected, *tests, *words}


@pytest.mark.parametrize("lon", [-103, -100.7, -97.3, -95])
def test_the_layers_are_kriged_and_blended(saved, folder, lon):
    cell = saved.maps.sel(lon=lon, lat=38.2, method="nearest")
    point = pd.DataFrame({"lon": [float(cell["lon"])], "lat": [float(cell["lat"])]})
    # Across an overlap of one degree, a region's weight is the distance from its edge.
    east = float(cell["lon"])
    weights = {"west": -100 - east, "middle": min(east + 101, -97 - east), "east": east + 98}
    for field, error in (("level", "log_level_rmspe"), ("ratio", "log_ratio_rmspe")):
        blend = np.zeros(2)
        for name, weight in weights.items():
            values = saved.values(field)[saved.inside(BOXES[name])]
            blend += np.clip(weight, 0, 1) * np.array(saved.kriging(field, name).predict(point, values))
        assert float(cell[field]) == pytest.approx(np.exp(blend[0]), rel=1e-4)
        assert float(cell[error]) == pytest.approx(blend[1] ** 0.5, rel=1e-3)
    assert saved.study.layers == ["level", "log_level_rmspe", "ratio", "log_ratio_rmspe", "predictive_level"]
    for name in saved.study.layers:
        with rasterio.open(folder / f"{name}.tif") as raster:
            assert next(raster.sample(point.to_numpy())).tolist() == [cell[name]]


def test_the_predictive_level_is_passed_at_the_nominal_rate_on_average_over_the_error(saved):
    cell = saved.maps.sel(lon=-99, lat=38, method="nearest")
    errors = float(cell["log_level_rmspe"]) * stats.norm.ppf((np.arange(400) + 0.5) / 400)
    nominal = -np.log(1 - 1 / PERIOD)

    def needed(law):
        """The rise in the log level that this gauge's tail would need."""
        level = law.level(PERIOD, 1989)
        days = tuple(each[law.year == 1989] for each in law.parameters())

        def excess_rate(rise):
            return law.rates(level * np.exp(rise + errors)[:, None], days).mean() - nominal

        return optimize.brentq(excess_rate, -0.1, 1)

    rise = float(np.log(cell["predictive_level"] / cell["level"]))
    # The study takes the tail as a power law. Its curvature is worth about 1 / slope of the rise, with slopes near 5.
    assert rise == pytest.approx(np.median([needed(law) for law in saved.laws]), rel=0.3)

    periods = np.array([PERIOD, 1 + 1.5 * (PERIOD - 1)])
    levels = np.array([[law.level(period, 1989) for period in periods] for law in saved.laws])
    slopes = -np.diff(np.log(-np.log(1 - 1 / periods))) / np.diff(np.log(levels))[:, 0]
    around = np.median(slopes[np.argsort(obvious.chords(saved.stations, saved.stations))[:, :30]], axis=1)
    point = pd.DataFrame({"lon": [float(cell["lon"])], "lat": [float(cell["lat"])]})
    slope = around[np.argsort(obvious.chords(point, saved.stations)[0])[:8]].mean()
    assert rise == pytest.approx(slope * float(cell["log_level_rmspe"]) ** 2 / 2, rel=1e-3)


@pytest.mark.parametrize("confidence", [0.95, 0.8])
def test_every_column_of_the_design_values(saved, confidence):
    point = pd.DataFrame({"lon": [-95.53], "lat": [37.11]}, ["farm"])
    found = saved.study.design_values(point, periods=[PERIOD], confidence=confidence)
    values = saved.values("level")[saved.inside(BOXES["east"])]
    mean, variance = saved.kriging("level", "east").predict(point, values)
    lower, upper = stats.lognorm(variance**0.5, scale=np.exp(mean)).interval(confidence)
    numbers = {**point, "level": np.exp(mean), "lower": lower, "upper": upper, "log_rmspe": variance**0.5}
    assert_columns(found, numbers, rtol=1e-3)
    assert list(found.index) == [("farm", PERIOD)]
    assert found["status"].item() == "mapped"
    # The predictive level is held to the map's in tests/study/test_design_values.py.
    assert set(found) == {*numbers, "status", "predictive_level"}


def test_the_columns_and_layers_of_a_covariate(rain, tmp_path, tables_only):
    """It falls by 2 over the period, so each effect of a unit is minus half of the change."""
    study = run_on(rain[:20], tmp_path, trend=covariate_file(tmp_path, np.linspace(2, 0, N_YEARS)), screen=False)
    stations, whole, maps = study.stations, study.regions.loc[["all"]], study.maps
    assert_columns(stations, {"per_unit": stations["log_ratio"] / -2, "per_unit_se": stations["log_ratio_se"] / 2})
    effects = {
        "per_unit": whole["change"] / -2,
        "per_unit_se": whole["se"] / 2,
        "per_unit_lower": whole["upper"] / -2,
        "per_unit_upper": whole["lower"] / -2,
    }
    assert_columns(whole, effects)
    layers = {"ratio_per_unit": maps["ratio"] ** -0.5, "log_ratio_per_unit_rmspe": maps["log_ratio_rmspe"] / 2}
    assert_columns(maps, layers, rtol=1e-5)
    assert study.record["trend"] == {"name": "warming", "ends": pytest.approx([2, 0], abs=1e-12)}
