import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import spatialev as sev
from spatialev import diagnostics, plot
from tests.helpers import MODEL, gauges, gev_sample

DAILY = pd.Series(stats.genpareto.rvs(0.1, size=7305, random_state=1), pd.date_range("1980", "1999-12-31"))


@pytest.fixture(scope="module")
def station():
    return sev.fit_station(gauges(1)[0], MODEL)


def test_residuals_are_exponential_under_the_right_model_only(station):
    for fit in (station, sev.fit_gpd(DAILY, 4), sev.fit_gpd(DAILY[DAILY > 3], 4, years=20)):
        for _, column in diagnostics.zw(fit).items():
            assert stats.kstest(column, "expon").pvalue > 0.02
    bunched = DAILY.where(DAILY.index.month < 4, 0)
    assert stats.kstest(diagnostics.zw(sev.fit_gpd(bunched, 3))["z"], "expon").pvalue < 1e-6


def test_quantile_and_probability_tables_match_scipy():
    fit = sev.fit_gev(values := gev_sample(60))
    location, scale, shape = fit.distribution().iloc[0]
    chance = stats.genextreme.cdf(np.sort(values), -shape, location, scale)
    np.testing.assert_allclose(diagnostics.probability(fit)["model"], chance)
    np.testing.assert_allclose(diagnostics.qq(fit)["observed"], stats.gumbel_r.ppf(chance))
    np.testing.assert_allclose(diagnostics.gumbel(values)["reduced"], diagnostics.qq(fit)["expected"])


def test_mean_excess_and_stability_of_a_pareto_sample():
    table = diagnostics.mean_excess(DAILY, 4, size=64)
    level = table.index[10]
    assert table["mean_excess"][level] == pytest.approx((DAILY[level < DAILY] - level).mean())
    assert table["mean_excess"].between(table["lower"], table["upper"]).mean() > 0.8
    stable = diagnostics.stability(DAILY, [4, 5, 99])
    assert stable["status"].tolist() == ["converged", "converged", "few_exceedances"]
    assert stable["shape_lower"][4] < 0.1 < stable["shape_upper"][4]


def test_the_profile_curve_meets_the_interval():
    fit = sev.fit_gev(gev_sample(60))
    curve, found = diagnostics.profile(fit, period=20), fit.return_level(20, interval="profile")
    np.testing.assert_allclose(
        np.interp([found.lower, found.upper], curve["value"], curve["deviance"]), 3.84, atol=0.03
    )


def test_figures_draw_on_the_axes_that_are_given(station):
    for draw in (
        lambda ax: plot.mean_excess(DAILY, 4, ax=ax, size=64),
        lambda ax: plot.stability(DAILY, [4, 5], ax=ax),
        lambda ax: plot.profile(sev.fit_gev(gev_sample(60)), "shape", ax=ax),
        lambda ax: plot.levels_over_time(station, 25, ax=ax),
    ):
        ax = Figure().add_subplot()
        assert draw(ax) is ax and ax.lines and ax.get_xlabel()
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(station.return_level(25, 1999).value)
    assert len(plot.sheet(station).axes) == 11
