"""What the figures of one record draw, and how they label it."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import spatialev as sev
from tests.helpers import MODEL, gev_sample, showers

MAXIMA = pd.Series(gev_sample(50), pd.RangeIndex(1950, 2000, name="year"))
MAXIMA.attrs["units"] = "m3/s"
GAUGE = showers(1, seed=2)[0].assign_attrs(units="mm")


def panel(figure, title):
    return next(ax for ax in figure.axes if ax.get_title().startswith(title))


def test_the_line_of_a_gumbel_plot_is_that_of_a_gumbel_sample():
    sample = stats.gumbel_r(40, 12).ppf((np.arange(2000) + 0.5) / 2000)
    _, line = sev.plot.gumbel(sample).lines
    assert np.polyfit(*line.get_data(), 1) == pytest.approx([12, 40], rel=1e-3)


@pytest.mark.parametrize("values", [[], [1, 2, 4], [3] * 10])
def test_too_few_or_constant_values_get_no_line(values):
    assert len(sev.plot.gumbel(values).lines) == 1


def test_minima_keep_their_sign_on_a_sheet():
    minima = 100 - MAXIMA
    ax = panel(sev.plot.sheet(sev.fit_gev(minima, minima=True), maxima=minima), "Gumbel")
    observed, line = ax.lines
    np.testing.assert_array_equal(observed.get_ydata(), np.sort(minima)[::-1])
    assert line.get_ydata()[0] > minima.median() > line.get_ydata()[-1]
    assert ax.get_ylabel() == "block minimum in m³/s"


def test_maxima_are_placed_by_the_convention_of_the_curve():
    """The lower of two maxima is passed in 3 years of 4, so once in 1 / log(4) years on average."""
    fit = sev.fit_gpd(GAUGE, "98%")
    options = {"maxima": [30, 40], "interval": "delta"}
    by_recurrence = sev.plot.return_levels(fit, periods=[0.5, 10], **options)
    by_probability = sev.plot.return_levels(fit, periods=[1.2, 10], convention="aep", **options)
    assert by_recurrence.lines[1].get_xdata()[0] == pytest.approx(1 / np.log(4))
    assert by_probability.lines[1].get_xdata()[0] == pytest.approx(4 / 3)
    assert by_recurrence.get_xlabel() == "average recurrence interval in years"


def test_every_axis_of_values_has_their_units():
    figure = sev.plot.sheet(sev.fit_station(GAUGE, MODEL), maxima=sev.block_maxima(GAUGE))
    with_units = [ax.get_title() for ax in figure.axes if ax.get_ylabel().endswith(" in mm")]
    assert with_units == ["Return levels", "Seasonal cycle", "Effective 25-year level", "Gumbel plot"]
    for ax in (
        sev.plot.mean_excess(GAUGE, "98%", size=20),
        sev.plot.stability(GAUGE, ["98%"], parameter="modified_scale"),
    ):
        assert ax.get_xlabel().endswith(" in mm") and ax.get_ylabel().endswith(" in mm")


def test_neva_s_design_levels_share_a_scale_and_have_units():
    figure = sev.plot.neva_sheet(sev.neva(MAXIMA + 0.1 * np.arange(50), draws=2400))
    of_design = [ax for ax in figure.axes if ax.get_ylabel() == "return level in m³/s"]
    assert len(of_design) == 4
    ((low, high),) = {ax.get_ylim() for ax in of_design}
    curves = np.concatenate([ax.lines[0].get_ydata() for ax in of_design])
    assert low < curves.min() and curves.max() < high


def test_a_legend_names_the_confidence_and_stays_above_the_data():
    fit = sev.fit_gev(MAXIMA, {"t": range(50)}, location="t")
    figure = Figure((4, 3.3), layout="constrained")
    ax = sev.plot.levels_over_time(fit, 2, ax=figure.add_subplot(), maxima=MAXIMA, interval="delta", confidence=0.8)
    figure.draw_without_rendering()
    legend = ax.get_legend()
    assert legend.get_texts()[0].get_text() == "80% interval"
    assert legend.get_window_extent().transformed(ax.transData.inverted()).y0 > MAXIMA.max()


def test_units_are_not_typeset_and_a_sheet_shows_itself_in_a_notebook():
    """As mathematics, these units would not parse."""
    costs = MAXIMA.copy()
    costs.attrs["units"] = r"$\nothing$"
    assert sev.plot.sheet(sev.fit_gumbel(costs))._repr_png_().startswith(b"\x89PNG")
