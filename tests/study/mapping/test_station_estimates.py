import numpy as np
import pytest

import spatialev as sev
from spatialev.study.mapping.station_estimates import CHANGE_PRIOR, brought_to_period, estimates_of
from spatialev.study.words import finding
from tests import obvious
from tests.helpers import MODEL, between, growing, run_on, shower_level, showers

pytestmark = pytest.mark.usefixtures("no_figures")


def test_short_records_are_brought_to_the_level_of_the_period(tmp_path):
    whole = growing(showers(90), 0.5)
    rain = whole.copy()
    rain[30:60], rain[60:] = (
        whole[30:60].where(between(whole, 1980, 1989)),
        whole[60:].where(between(whole, 1990, 1999)),
    )
    study = run_on(rain, tmp_path, period=2)
    stations = study.stations
    assert stations["mapped"].all() and stations["in_trend"].tolist() == [True] * 30 + [False] * 60
    assert study.regions["n_stations"]["all"] == 30
    np.testing.assert_allclose(stations["years_observed"], np.repeat([20, 10, 10], 30), atol=0.01)
    # The two halves' own levels differ by 0.25.
    full, early, late = np.log(stations["level"].to_numpy()).reshape(3, -1).mean(axis=1)
    assert abs(early - late) < 0.06 and abs(early + late - 2 * full) < 0.08
    assert np.log(stations["period_factor"][30:60]).mean() == pytest.approx(0.125, abs=0.03)

    saved = sev.open_study(tmp_path / "out")
    np.testing.assert_allclose(saved.fits.to_frame(2)["level_se"], stations["level_se"])
    cells = saved.maps["level"].to_series().dropna().reset_index()[::20]
    np.testing.assert_allclose(saved.design_values(cells, periods=[2])["level"], cells["level"], rtol=1e-4)
    np.testing.assert_allclose(run_on(rain, tmp_path, period=2).stations["level"], stations["level"])
    assert run_on(rain, tmp_path, min_coverage=0.9).stations["mapped"].sum() == 30


def test_without_a_record_that_spans_the_period_there_is_a_level_and_no_trend(tmp_path):
    rain = showers(12)
    rain[:6], rain[6:] = rain[:6].where(between(rain, 1980, 1989)), rain[6:].where(between(rain, 1990, 1999))
    study = run_on(rain, tmp_path)
    assert float(study.maps["level"].median()) == pytest.approx(shower_level(25), rel=0.12)
    assert study.regions["change"].isna().all() and "No station spans" in finding(study)[0]
    assert any("--min-span" in note for note in study.record["notes"])


@pytest.fixture(scope="module")
def ragged():
    """Simulated: complete records, one that misses its first five years, and one with only the last eight."""
    rain = showers(6)
    rain[4] = rain[4].where(between(rain, 1985, 1999))
    rain[5] = rain[5].where(between(rain, 1992, 1999))
    return sev.fit_network(rain, MODEL)


def test_a_late_start_costs_a_trend_what_it_costs_a_regression(ragged):
    change = ragged.level_and_trend(25)[-1]
    found = estimates_of(ragged, change, trend=True)
    # A slope's variance falls with n (n^2 - 1), and the n is counted in the size of the sample.
    np.testing.assert_allclose(found.efficiency[:5], [1, 1, 1, 1, (15**2 - 1) / (20**2 - 1)], rtol=1e-3)
    slope = np.r_[np.zeros(5), np.arange(15) - 7]
    np.testing.assert_allclose(found.loadings[4], slope / np.linalg.norm(slope), atol=1e-3)
    for row, n_years in ((0, 20), (4, 15)):
        correction, dof = obvious.cr2(n_years, of_change=True)
        expected = ragged.influence(change)[row, -n_years:] @ correction
        np.testing.assert_allclose(found.influence[row, -n_years:], expected, atol=1e-4)
        assert found.dof[row] == pytest.approx(dof, rel=1e-3)


def test_a_level_shares_errors_as_a_mean_of_its_years_does(ragged):
    found = estimates_of(ragged, ragged.levels(25).log(), trend=False)
    np.testing.assert_allclose(found.loadings @ found.loadings[0], np.sqrt([1, 1, 1, 1, 15 / 20, 8 / 20]))
    # The period's middle lies 2.5 years from the record's. Half of that loss counts, in the log.
    np.testing.assert_allclose(found.efficiency[[0, 4, 5]], [1, (1 + 2.5**2 / np.var(range(15))) ** -0.5, 1], rtol=1e-3)
    assert found.dof[5] == pytest.approx(7)


def test_a_short_record_borrows_the_trend_and_its_error(ragged):
    change = estimates_of(ragged, ragged.level_and_trend(25)[-1], trend=True)
    points = np.outer([10, 20, 30, 40, 50, 0], [1.0, 0, 0])
    table = brought_to_period(ragged, np.ones(6, bool), points, change).table
    share = (ragged.table["n_exceedances"].values * change.efficiency)[:5]
    share /= share.sum()
    # Its middle lies 6 years after the period's, and a change spans 19.
    influence = -6 / 19 * share @ change.influence[:5]
    field_variance = (6 / 20) ** 2 * CHANGE_PRIOR.semivariance(share @ points[:5, 0])
    np.testing.assert_allclose(table["adjustment"], [0] * 5 + [-6 / 19 * share @ change.value[:5]], rtol=1e-3)
    np.testing.assert_allclose(table["adjustment_influence"][5], influence, rtol=1e-3)
    assert table["adjustment_variance"][5] == pytest.approx(influence @ influence + field_variance, rel=1e-3)
