"""``compare``: the ratio of two studies' levels, and errors that know which years the two share."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import spatialev as sev
from tests import obvious
from tests.helpers import SMALL, gauges, grid_dataset, regions_file, run_on

pytestmark = pytest.mark.usefixtures("tables_only")
BOX = shapely.box(-100, 36, -96, 40)


@pytest.fixture(scope="module")
def rain():
    """Simulated, with shared storms and no gaps."""
    return gauges(32, trend=0, box=BOX.bounds)[0].fillna(0)


def later(rain, years):
    """The same values with later dates. Every fourth year stays a leap year."""
    return rain.assign_coords(time=pd.date_range(str(1980 + years), periods=rain.sizes["time"]))


def compared(folder, first, second, nugget=False, mapping="pooled", **options):
    """The two studies, and their comparison as it was saved."""
    given = {"regions": regions_file(folder, {"box": BOX}), "screen": False, "nugget": nugget, "mapping": mapping}
    studies = run_on(first, folder / "a", **given), run_on(second, folder / "b", **given)
    sev.compare(folder / "a/out", folder / "b/out", folder / "change", **options)
    return *studies, sev.open_study(folder / "change")


def log_level_errors(study, years, period=25):
    """Each station's variance, and its influences by year over ``years``."""
    first, last = study.record["years"]
    year = pd.date_range(str(first), f"{last}-12-31").year.to_numpy()
    laws = [obvious.SeasonalLaw(row, year) for _, row in study.fits.params.iterrows()]
    gradients = np.array([law.gradient(lambda each: np.log(each.level(period))) for law in laws])
    variance = np.einsum("sp,spq,sq->s", gradients, study.fits.table["cov"].values, gradients)
    influence = np.einsum("syp,sp->sy", study.fits.table["influence"].values, gradients)
    by_year = pd.DataFrame(influence @ obvious.cr2(20, of_change=False)[0], columns=range(first, last + 1))
    return variance, by_year.reindex(columns=years, fill_value=0).to_numpy()


def test_the_same_storms_scaled_leave_no_error(rain, tmp_path):
    *_, change = compared(tmp_path, rain[:12], 1.2 * rain[:12])
    np.testing.assert_allclose(change.stations["log_ratio"], np.log(1.2), atol=1e-5)
    np.testing.assert_allclose(change.regions["change"], np.log(1.2), atol=1e-5)
    assert change.stations["log_ratio_se"].max() < 1e-3
    assert change.regions["se"].max() < 1e-4
    assert change.regions["gwa_se"].max() < 1e-4


@pytest.mark.parametrize("shift", [8, 40], ids=["12 shared years", "none"])
def test_every_column_of_a_paired_comparison(rain, tmp_path, shift):
    """The second has the first's storms in the years that they share, and is 30% wetter."""
    first = rain[:12]
    second = later(1.3 * first.roll(time=-2922), shift)
    a, b, change = compared(tmp_path, first, second, period=10)
    years = range(1980, 2000 + shift)
    (variance_a, influence_a), (variance_b, influence_b) = (log_level_errors(each, years, 10) for each in (a, b))
    difference = influence_b - influence_a
    uncancelled = (difference**2).sum(axis=1) / (influence_a**2 + influence_b**2).sum(axis=1)
    start, end = (each.fits.return_level(10)["value"] for each in (a, b))
    numbers = {
        "level_start": start,
        "level_end": end,
        "log_ratio": np.log(end / start),
        "log_ratio_se": np.sqrt((variance_a + variance_b) * uncancelled),
    }
    for name, expected in numbers.items():
        np.testing.assert_allclose(change.stations[name], expected, rtol=1e-5, err_msg=name)
    copied = change.stations.drop(columns=list(numbers))
    pd.testing.assert_frame_equal(copied, a.stations[list(copied)], check_dtype=False)
    assert (uncancelled.mean() < 0.8) == (shift == 8)

    box = change.regions.loc["box"]
    weights = obvious.thiessen_weights(a.stations, BOX)
    unbiased = obvious.pooled_variance(b.stations, variance_b) - obvious.pooled_variance(a.stations, variance_a)
    assert box["gwa"] == pytest.approx(weights @ (numbers["log_ratio"] + unbiased / 2), abs=5e-4)
    assert box["gwa_se"] == pytest.approx(np.linalg.norm(weights @ difference), rel=0.02)
    assert box["gwa_se_independent"] == pytest.approx(np.linalg.norm(weights * numbers["log_ratio_se"]), rel=0.02)
    # Two variances of about one size have twice the degrees of freedom of either, and the field's part adds to them.
    dof = 2 * obvious.cr2(20, of_change=False)[1]
    assert 0.95 * dof < box["dof"] < 1.5 * dof
    assert box["lower"] < np.log(1.3) < box["upper"]
    assert float(np.log(change.maps["ratio"]).mean()) == pytest.approx(box["change"], abs=0.01)
    assert (change.record["paired"], change.options.period) == (True, 10)


@pytest.mark.parametrize("shift", [0, 40], ids=["the same years", "other years"])
def test_every_column_of_a_comparison_of_other_gauges(rain, tmp_path, shift):
    a, b, change = compared(tmp_path, rain[:16], later(1.3 * rain[16:], shift))
    both = pd.concat(
        [a.stations.assign(study=str(tmp_path / "a/out")), b.stations.assign(study=str(tmp_path / "b/out"))]
    )
    pd.testing.assert_frame_equal(change.stations, both[list(change.stations)], check_dtype=False)
    assert {"level", "study"} <= set(change.stations)

    (variance_a, influence_a), (variance_b, influence_b) = (
        log_level_errors(each, range(1980, 2000 + shift)) for each in (a, b)
    )
    weights_a, weights_b = (obvious.thiessen_weights(each.stations, BOX) for each in (a, b))
    gwa = weights_b @ np.log(b.stations["level"]) - weights_a @ np.log(a.stations["level"])
    box = change.regions.loc["box"]
    assert box["gwa"] == pytest.approx(gwa, abs=0.005)
    assert box["gwa_se"] == pytest.approx(np.linalg.norm(weights_b @ influence_b - weights_a @ influence_a), rel=0.03)
    independent = weights_a**2 @ variance_a + weights_b**2 @ variance_b
    assert box["gwa_se_independent"] == pytest.approx(independent**0.5, rel=0.02)
    assert box["lower"] < np.log(1.3) < box["upper"]
    assert float(np.log(change.maps["ratio"]).mean()) == pytest.approx(box["change"], abs=0.01)

    xr.testing.assert_allclose(change.maps["ratio"], b.maps["level"] / a.maps["level"], rtol=1e-4)
    error = np.hypot(a.maps["log_level_rmspe"], b.maps["log_level_rmspe"])
    xr.testing.assert_allclose(change.maps["log_ratio_rmspe"], error, rtol=1e-3)
    assert not change.record["paired"]
    assert "different stations" in change.record["notes"][-1]


def test_the_regional_change_between_two_pooled_maps_is_the_mean_of_their_ratio(rain, tmp_path):
    a, b, change = compared(tmp_path, rain[:16], (1.3 * rain[16:]).assign_attrs(units="mm"))
    log_ratio = np.log(b.maps["level"] / a.maps["level"])
    expected = float(log_ratio.weighted(np.cos(np.radians(log_ratio["lat"]))).mean())
    # The cells of 40 km cover the box only roughly.
    np.testing.assert_allclose(change.regions["change"], expected, atol=0.004)
    assert expected == pytest.approx(np.log(1.3), abs=2 * change.regions["se"]["all"])


def test_the_errors_of_two_maps_add_with_their_nuggets(rain, tmp_path):
    rough = rain * np.exp(np.random.default_rng(0).normal(0, 0.4, (32, 1)))
    a, b, change = compared(tmp_path, rough[:16], rough[16:], nugget=True, mapping="direct")
    assert b.record["spatial"]["level"]["box"]["nugget"] > 0
    error = np.hypot(a.maps["log_level_rmspe"], b.maps["log_level_rmspe"])
    xr.testing.assert_allclose(change.maps["log_ratio_rmspe"], error, rtol=1e-3)


def test_a_small_grid_with_one_cell_rising_and_one_falling(tmp_path):
    factors = np.array([[2, 1], [1, 0.5]])
    grid_dataset().to_netcdf(tmp_path / "present.nc")
    (grid_dataset(first=2060) * factors[..., None]).pr.assign_attrs(units="kg m-2 s-1").to_netcdf(
        tmp_path / "future.nc"
    )
    for name in ("present", "future"):
        sev.run(tmp_path / f"{name}.nc", tmp_path / name, **SMALL)
    change = sev.compare(tmp_path / "present", tmp_path / "future", tmp_path / "change")
    np.testing.assert_allclose(change.maps["ratio"], factors, rtol=1e-5)
    z = change.stations["log_ratio"] / change.stations["log_ratio_se"]
    assert (np.sign(z) * (z.abs() > 1.96)).tolist() == [1, 0, 0, -1]
    # The southern cells are the larger.
    area = np.cos(np.radians([52.5, 53.5]))
    assert change.regions["change"]["all"] == pytest.approx(np.log(2) * (area[0] - area[1]) / 2 / area.sum(), abs=0.01)


def test_a_gauge_that_only_one_study_can_use_is_left_out_with_its_reason(rain, tmp_path):
    second = later(1.3 * rain[:12], 40)
    second[0, 700:] = np.nan
    second[1, 4000:] = np.nan
    a, b, change = compared(tmp_path, rain[:12], second)
    assert change.stations.loc["G000", ["status", "mapped"]].tolist() == ["too_short", False]
    assert change.regions["n_stations"]["box"] == 11
    expected = np.log(b.stations["level"] / a.stations["level"])
    np.testing.assert_allclose(change.stations["log_ratio"], expected, rtol=1e-6)


def test_studies_that_cannot_be_compared(rain, tmp_path):
    far = rain[12:24].assign_coords(lon=rain["lon"][12:24] + 20)
    run_on(rain[:12], tmp_path / "a")
    run_on(far, tmp_path / "far", duration=2)
    with pytest.raises(sev.InputError, match="do not overlap"):
        sev.compare(tmp_path / "a/out", tmp_path / "far/out", tmp_path / "change")
    with pytest.raises(sev.InputError, match="one of the two studies"):
        sev.compare(tmp_path / "a/out", tmp_path / "far/out", tmp_path / "far/out")
    run_on(rain[:12], tmp_path / "totals", duration=2)
    notes = sev.compare(tmp_path / "a/out", tmp_path / "totals/out", tmp_path / "change").record["notes"]
    assert [note for note in notes if "differ" in note] == ["the studies differ in their duration"]
