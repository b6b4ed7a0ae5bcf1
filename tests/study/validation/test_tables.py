"""Every column of the tables of ``validate`` and ``sensitivity``, from its definition."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import special, stats

import spatialev as sev
from spatialev.inference.seasonal.network import fit_chunk
from spatialev.models.likelihood import Likelihood
from spatialev.report.validation_figures import check_figures
from spatialev.study.validation.baselines import RegionalLMoments
from spatialev.study.with_input import StudyWithInput
from tests import obvious
from tests.helpers import MODEL, growing, regions_file, run_on, showers

BOX = shapely.box(-98.5, 37.5, -96, 39.5)
PLAIN = "(0,0,0)x(1,1,0)"
# A refit pools variances by the study's own numbers of exceedances, and a new run by its new ones.
REFIT = 0.03
# From two starts, the solver ends within 0.00003 standard errors of one maximum.
WARM_START = 3e-5


@pytest.fixture(scope="module")
def rain():
    """Simulated. One gauge is far wetter than the smooth field, and one year of another is mostly missing."""
    rain = growing(showers(30), 0.15)
    rain = (rain * np.exp(0.3 * np.sin(rain["lon"]))).assign_attrs(units="mm")
    rain[7] *= 2.3
    rain[3, :100] = np.nan
    return rain


@pytest.fixture(scope="module")
def folder(rain, tmp_path_factory, tables_only):
    folder = tmp_path_factory.mktemp("checked")
    run_on(rain, folder, regions=regions_file(folder, {"box": BOX}), threshold="95%", screen=False, period=10)
    return folder


@pytest.fixture(scope="module")
def study(folder):
    return sev.open_study(folder / "out")


@pytest.fixture(scope="module")
def tables(folder):
    return sev.validate(folder / "out", shuffles=3, folds=3, block_km=50, seed=5)


@pytest.fixture(scope="module")
def maxima(rain):
    by_year = rain.groupby("time.year")
    return by_year.max().where(by_year.count() > 0.9 * 365).transpose("station", "year").values


def test_goodness_of_fit(tables, study, rain):
    pooled = []
    for station, values in zip(study.stations.index, rain.values, strict=True):
        law = obvious.SeasonalLaw(study.fits.params.loc[station], rain["time.year"].values)
        threshold = study.stations["threshold"][station]
        peaks = obvious.peak_days(values, threshold)
        location, scale, shape = (each[peaks] for each in law.parameters())
        w = np.log1p(shape * (values[peaks] - threshold) / (scale + shape * (threshold - location))) / shape
        row = tables["goodness_of_fit"].loc[station]
        test = stats.kstest(w, "expon", method="asymp")
        assert (row["w_distance"], row["w_p_value"]) == pytest.approx((test.statistic, test.pvalue), abs=1e-6)
        assert row["w_correlation"] == pytest.approx(pd.Series(w).autocorr(), abs=1e-6)
        pooled += list(w)
    z = sev.diagnostics.zw(sev.fit_station(rain[0], MODEL, "95%"))["z"].dropna()
    test = stats.kstest(z, "expon", method="asymp")
    row = tables["goodness_of_fit"].iloc[0]
    assert (row["z_distance"], row["z_p_value"]) == pytest.approx((test.statistic, test.pvalue), abs=1e-5)
    quantiles = tables["residual_quantiles"]
    probabilities = stats.expon.cdf(quantiles["exponential"])
    assert 1 - probabilities[-1] == pytest.approx(10 / len(pooled), rel=0.01)
    np.testing.assert_allclose(quantiles["w"], np.quantile(pooled, probabilities), rtol=0.02, atol=0.01)
    # Gaps between exceedances have the same law, in the bulk.
    assert np.interp(np.log(2), quantiles["exponential"], quantiles["z"]) == pytest.approx(np.log(2), rel=0.1)


def test_gauges_are_left_out_in_blocks(tables):
    table = tables["left_out"]
    km = table[["lon", "lat"]] * [np.cos(np.radians(table["lat"].mean())), 1] * 111.195
    folds = table["fold"].groupby([km["lon"] // 50, km["lat"] // 50])
    assert folds.nunique().max() == 1
    assert folds.size().max() > 1
    assert set(table["fold"]) == {0, 1, 2}


def test_a_prediction_is_the_design_value_of_a_study_without_the_fold(tables, folder, rain, tmp_path, maxima):
    table = tables["left_out"]
    is_held = (table["fold"] == 1).to_numpy()
    options = {"regions": folder / "own.geojson", "threshold": "95%", "screen": False}
    expected = run_on(rain[~is_held], tmp_path, **options).design_values(table[is_held], periods=[10])
    np.testing.assert_allclose(table[is_held][["predicted", "log_rmspe"]], expected[["level", "log_rmspe"]], rtol=1e-3)
    assert table["years"].tolist() == np.isfinite(maxima).sum(axis=1).tolist()
    assert table["exceedances"].tolist() == (maxima > table[["predicted"]].to_numpy()).sum(axis=1).tolist()


def test_the_summary_and_the_suspects(tables, study, maxima):
    table, stations = tables["left_out"], study.stations
    error = np.log(table["predicted"] / stations["level"])
    own_variance = obvious.pooled_variance(stations, (stations["level_se"] / stations["level"]).to_numpy() ** 2)
    z = -error / np.sqrt(table["log_rmspe"] ** 2 + own_variance)
    np.testing.assert_allclose(table["z"], z, rtol=1e-5)
    excess = pd.Series((maxima - table[["predicted"]].to_numpy()).ravel()).dropna()
    expected = {
        "stations": 30,
        "bias": error.mean(),
        "rmse": np.sqrt(np.mean(error**2)),
        "coverage": np.mean(z.abs() < 1.96),
        "exceedance_rate": np.mean(excess > 0),
        "quantile_score": np.where(excess > 0, 0.9 * excess, -0.1 * excess).mean(),
    }
    summary = tables["cross_validation"]
    assert summary.loc["spatialev"].to_dict() == pytest.approx(expected)
    assert summary["bias"]["spatialev, predictive"] > summary["bias"]["spatialev"]
    # The others estimate the same levels. The mean of 30 at-site levels has an error of about 0.02.
    assert summary["bias"].drop("spatialev, predictive").abs().max() < 0.1
    assert summary["rmse"].max() < 1.5 * summary["rmse"].min()

    suspects = tables["suspects"]
    assert list(suspects.index) == list(z.index[z.abs() > 3.5]) == ["G007"]
    assert suspects["ratio"].item() == pytest.approx(np.exp(-error["G007"]))


def test_a_shuffle_is_the_study_of_the_same_rain_in_another_order_of_years(tables, folder, rain, tmp_path):
    places = np.random.default_rng(5).permutation(20)
    moved = rain.copy(data=np.full(rain.shape, np.nan))
    for year, place in zip(range(1980, 2000), 1980 + places, strict=True):
        source, target = (np.flatnonzero(rain["time.year"] == each) for each in (year, place))
        length = min(len(source), len(target))
        moved[:, target[:length]] = rain.values[:, source[:length]]
    options = {"regions": folder / "own.geojson", "threshold": "95%", "screen": False, "period": 10}
    expected = run_on(moved, tmp_path, **options).regions
    first = tables["shuffles"].loc[1]
    pd.testing.assert_frame_equal(first, expected[list(first)], rtol=REFIT, check_dtype=False, check_index_type=False)


def test_the_summaries_of_the_shuffles(tables, study):
    shuffles = tables["shuffles"].xs("box", level="region")
    methods = {
        "spatialev": ["change", "se", "stars"],
        "published method": ["change_independent", "se_independent", "stars_independent"],
        "GWA": ["gwa", "gwa_se", "gwa_stars"],
    }
    for method, columns in methods.items():
        change, se, stars = (shuffles[name] for name in columns)
        expected = [3, np.mean(stars != ""), np.linalg.norm(se) / 3**0.5, np.linalg.norm(change) / 3**0.5]
        np.testing.assert_allclose(tables["shuffle_summary"].loc[method, "regions"], expected)
    own = study.regions.loc["box"]
    n_as_large = (shuffles["change"].abs() >= abs(own["change"])).sum()
    expected = [*own[["change", "se", "p_value"]], np.linalg.norm(shuffles["change"]) / 3**0.5, (1 + n_as_large) / 4]
    np.testing.assert_allclose(tables["permutation_test"].loc["box"], expected)


def test_the_tables_of_a_sensitivity_study(folder, study, rain, tmp_path):
    tables = sev.sensitivity(folder / "out", models=[PLAIN, MODEL], thresholds=["90%"])
    options = {"regions": folder / "own.geojson", "screen": False, "period": 10}
    plain = run_on(rain, tmp_path / "plain", **options, threshold="95%", model=PLAIN)
    lower = run_on(rain, tmp_path / "lower", **options, threshold="90%")
    for name, other, tolerance in (("model_regions", plain, WARM_START), ("threshold_regions", lower, REFIT)):
        first = tables[name].droplevel(0)[:2]
        np.testing.assert_allclose(first, other.regions[list(first)], rtol=tolerance)

    def overview(other):
        whole = other.regions.loc["all", ["change", "se", "p_value"]].to_dict()
        return {"converged": 30, "penalized": 0, "failed": 0, **whole}

    gain = 2 * (plain.stations["nllh"] - study.stations["nllh"])
    delta_aic = 2 * 6 - gain
    expected = overview(study) | {
        "parameters": 11,
        "lr_against": f"{PLAIN}x(0,0,0)",
        "lr_rejects": np.mean(gain > stats.chi2.isf(0.05, 6)),
        "mean_delta_aic": delta_aic.mean(),
        "best_by_aic": np.mean(delta_aic < 0),
    }
    assert tables["models"].iloc[1].to_dict() == pytest.approx(expected)
    assert tables["models"]["best_by_aic"].sum() == pytest.approx(1)

    steady = sev.fit_network(rain, "(2,1,0)", "90%").to_frame()
    gain = 2 * (steady["nllh"] - lower.stations["nllh"])
    expected = overview(lower) | {
        "median_exceedances": lower.stations["n_exceedances"].median(),
        "median_shape": lower.fits.params["shape"].median(),
        "median_level_ratio": (lower.stations["level"] / study.stations["level"]).median(),
        "trend_mean_delta_aic": (2 * 2 - gain).mean(),
        "trend_lr_rejects": np.mean(gain > stats.chi2.isf(0.05, 2)),
    }
    assert tables["thresholds"].loc["90%"].to_dict() == pytest.approx(expected, rel=REFIT)


def test_only_gauges_in_a_region_are_scored_and_only_by_their_season(rain, tmp_path, tables_only):
    regions = regions_file(tmp_path, {"most": shapely.box(-98.5, 37.5, -96.4, 39.5)})
    run_on(rain, tmp_path, regions=regions, screen=False, season="Apr-Nov")
    tables = sev.validate(tmp_path / "out", shuffles=0, folds=3, block_km=50)
    assert set(tables["cross_validation"]["stations"]) == {int((rain["lon"] <= -96.4).sum())} != {30}
    # The one gap takes only ten of the season's days.
    assert set(tables["left_out"]["years"]) == {20}


def test_every_method_is_scored_for_each_period(tables, study, maxima, rain):
    by_period = tables["cross_validation_by_period"]
    pd.testing.assert_frame_equal(by_period.loc[10], tables["cross_validation"])
    rates = by_period["exceedance_rate"].unstack()
    assert list(rates.index) == [2, 10, 25, 100]
    assert {"spatialev, direct mapping", "regional L-moments"} < set(rates)
    assert (rates.diff().dropna() < 0).all(axis=None)
    np.testing.assert_allclose(rates.loc[2], 0.5, atol=0.08)


def test_regional_l_moments_from_their_definition(folder, study, maxima):
    is_held = np.arange(30) < 3
    smoother = StudyWithInput(study).smoother
    found = RegionalLMoments(smoother, maxima).log_levels(is_held, [2, 100])
    rest = study.stations[~is_held]
    samples = [values[np.isfinite(values)] for values in maxima[~is_held]]
    moments = np.array([stats.lmoment(values, order=[1, 2, 3]) for values in samples])
    elevation = smoother.domain.stations.covariates[["elevation"]].set_axis(study.stations.index)
    kriging = sev.Kriging(nugget=True, distance="geodesic")
    kriging.fit(rest[["lon", "lat"]], np.log(moments[:, 0]), covariates=elevation[~is_held])
    log_index = kriging.predict(study.stations[is_held][["lon", "lat"]], elevation[is_held])
    for site, nearest in enumerate(np.argsort(obvious.chords(study.stations[is_held], rest))[:, :25]):
        years = [len(samples[each]) for each in nearest]
        l_cv = np.average(moments[nearest, 1] / moments[nearest, 0], weights=years)
        # Hosking's approximation of his k, and his formulae for the other two parameters.
        c = 2 / (3 + np.average(moments[nearest, 2], weights=years)) - np.log(2) / np.log(3)
        k = 7.8590 * c + 2.9554 * c**2
        scale = l_cv * k / (1 - 2**-k) / special.gamma(1 + k)
        growth = stats.genextreme.ppf([0.5, 0.99], k, 1 - scale * (1 - special.gamma(1 + k)) / k, scale)
        np.testing.assert_allclose(found[:, site], log_index[site] + np.log(growth), atol=2e-3)


def test_a_refit_starts_from_the_saved_fit_and_survives_a_bad_one(study, monkeypatch):
    source, evaluated, derivatives = StudyWithInput(study), [], Likelihood.derivatives
    monkeypatch.setattr(
        Likelihood, "derivatives", lambda *given: evaluated.append(len(given[1])) or derivatives(*given)
    )
    spec = source.spec(threshold="94%")

    def counted(fit):
        evaluated.clear()
        return fit()["nllh"].values, sum(evaluated)

    cold, n_cold = counted(lambda: fit_chunk(spec, source.rain))
    warm, n_warm = counted(lambda: source.refit(spec).table)
    assert n_warm < n_cold
    np.testing.assert_allclose(warm, cold, atol=1e-6)
    for bad in (np.nan, -3.0):
        guess = np.full(source.fits.params.shape, bad)
        np.testing.assert_allclose(fit_chunk(spec, source.rain, guess)["nllh"], cold, atol=1e-6)


def test_sensitivity_has_the_studys_own_model_and_draws_the_tables_changes(folder, study, tmp_path):
    tables = sev.sensitivity(folder / "out", tmp_path, models=[PLAIN], thresholds=[])
    own = tables["model_regions"].loc[study.record["model"]]
    np.testing.assert_allclose(own["change"], study.regions["change"], rtol=1e-6)
    assert tables["models"]["lr_against"].tolist() == ["", f"{PLAIN}x(0,0,0)"]
    marks, _, (bars,) = check_figures(tables, study)["models"].axes[0].containers[1]
    np.testing.assert_allclose(marks.get_ydata().astype(float), 100 * np.expm1(own["change"]))
    np.testing.assert_allclose([np.ptp(np.log1p(bar[:, 1] / 100)) / 2 for bar in bars.get_segments()], own["se"])
