from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from matplotlib.colors import to_hex
from pyproj import Geod

import spatialev as sev
from spatialev.report.canvas import Canvas
from spatialev.report.colour_scales import change_scale, error_scale, level_scale
from spatialev.report.layers import shown_layer
from spatialev.spatial.outlines import us_land


@pytest.fixture(scope="module")
def study(study_folder):
    return sev.open_study(study_folder)


def texts(figure):
    return [text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))]


def test_the_level_and_the_predictive_level_share_a_scale(study):
    raised = replace(study, maps=study.maps.assign(predictive_level=1.5 * study.maps["level"]))
    level, predictive = (shown_layer(raised, name) for name in ("level", "predictive_level"))
    assert level.scale.labels == predictive.scale.labels
    assert level.scale.limits[0] < np.nanmedian(level.values) < np.nanmedian(predictive.values) < level.scale.limits[-1]
    np.testing.assert_allclose(25.4 * shown_layer(study, "level", "in").values, study.maps["level"], rtol=1e-6)


def test_scales_do_not_stretch_what_hardly_varies():
    errors = np.linspace(8.5, 9.1, 100)
    assert len(np.unique(error_scale(errors).colours_of(errors), axis=0)) <= 2
    levels = np.linspace(80.1, 80.9, 100)
    assert len(np.unique(level_scale(levels).colours_of(levels), axis=0)) == 1


@pytest.mark.parametrize("most", [0.03, 7.3, 38, 300])
def test_changes_have_round_ticks_on_both_sides_of_none(most):
    scale = change_scale(np.linspace(0, most, 50), np.full(50, most / 10))
    assert scale.labels[len(scale.labels) // 2] == "0" and scale.limits[0] > -100
    assert all(float(f"{limit:.2g}") == pytest.approx(limit) for limit in scale.limits)
    assert scale.limits[-1] > most / 2


@pytest.mark.parametrize(("error", "is_significant"), [(0.04, False), (0.02, True)])
def test_only_a_significant_change_gets_a_strong_colour(study, error, is_significant):
    ones = study.maps["level"] / study.maps["level"]
    fallen = replace(study, maps=study.maps.assign(ratio=0.94 * ones, log_ratio_rmspe=error * ones))
    figure = sev.plot.study_map(fallen, "ratio")
    image = figure.axes[0].images[0].get_array()
    red, _, blue, _ = middle = image[len(image) // 2, image.shape[1] // 2].astype(int)
    scale = shown_layer(fallen, "ratio").scale
    assert to_hex(middle / 255) in (scale.colours if is_significant else scale.faint)
    assert red > blue and (blue < 150) == is_significant
    assert ("nowhere significant" in figure.get_supxlabel()) != is_significant


def test_a_regional_map_is_framed_on_its_gauges_and_its_scale_bar_is_true(study):
    figure = sev.plot.study_map(study)
    ax = figure.axes[0]
    assert figure._repr_png_().startswith(b"\x89PNG")
    gauges = ax.collections[-1].get_offsets()
    assert len(gauges) == 60
    assert 1 < np.ptp(ax.get_xlim()) / np.ptp(gauges[:, 0]) < 1.3
    assert (ax.images[0].get_array()[..., 3] > 0).mean() > 0.95
    west, east = study.stations.loc[[study.stations["lon"].idxmin(), study.stations["lon"].idxmax()]].itertuples()
    metres = Geod(ellps="WGS84").inv(west.lon, west.lat, east.lon, east.lat)[2]
    on_map = np.linalg.norm(gauges[gauges[:, 0].argmax()] - gauges[gauges[:, 0].argmin()])
    assert on_map == pytest.approx(metres, rel=0.01)
    (bar,) = ax.artists
    assert f"{bar.size_bar.get_children()[0].get_width() / 1000:g} km" in texts(figure)
    assert {"100°W", "38°N", "Depth in mm"} <= set(texts(figure))


@pytest.mark.parametrize(
    "bounds",
    [(5, 44, 16, 48), (176, -20, 184, -15), (-180, -60, 180, 80), (-60, 75, 60, 89), (-42, 29, -39, 31)],
    ids=["Alps", "Fiji", "world", "Arctic", "open sea"],
)
def test_any_part_of_the_globe_can_be_drawn(bounds):
    canvas = Canvas(shapely.box(*bounds))
    figure, ax = canvas.figure("Title", "Caption.")
    figure.draw_without_rendering()
    west, south, east, north = canvas.bounds
    assert west < bounds[0] + 1 and east > bounds[2] - 1 and south <= bounds[1] and north >= bounds[3]
    assert len(ax.get_xticklabels()) + len(ax.get_yticklabels()) >= 2
    assert (len(ax.patches[0].get_path()) == 0) == (bounds[0] == -42)
    assert not canvas.is_whole_us and Canvas(us_land()).is_whole_us


def test_the_forest_plot_has_the_studys_own_regions(study):
    ax = sev.plot.forest(study).axes[0]
    own = study.regions.dropna(subset="change")
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels[:-1] == [f"{row.place} [{row.Index}] ({row.n_stations})" for row in own[:-1].itertuples()]
    bars, marks = ax.collections
    np.testing.assert_allclose(np.array(bars.get_segments())[..., 0], 100 * np.expm1(own[["lower", "upper"]]))
    np.testing.assert_allclose(marks.get_offsets()[:, 0], 100 * np.expm1(own["change"]))
    assert (marks.get_facecolors()[:, 0] < 1).tolist() == (own["p_value"] < 0.05).tolist()
    with pytest.raises(sev.InputError, match="no change"):
        sev.plot.forest(replace(study, regions=study.regions.assign(change=np.nan)))


def test_figures_as_svg_keep_users_text_and_replace_only_their_own_files(study, study_folder, tmp_path, monkeypatch):
    label = "<script>$a^$</script>"
    record = study.record | {"options": study.record["options"] | {"label": label}}
    few = replace(study, record=record, maps=study.maps[["level", "predictive_level"]])
    monkeypatch.setattr("spatialev.report.figure_files.open_study", lambda _: few)
    for _ in range(2):
        paths = sev.figures(study_folder, tmp_path, format="svg", units="in")
    assert [path.name for path in paths] == ["level.svg", "predictive_level.svg", "regions.svg", "forest.svg"]
    for path in paths:
        assert not [each for each in ElementTree.parse(path).iter() if each.tag.endswith("script")]
    assert "Depth in inches" in paths[0].read_text() and "&lt;script&gt;" in paths[0].read_text()

    (tmp_path / "forest.pdf").write_text("mine")
    with pytest.raises(sev.InputError, match=r"already has forest\.pdf"):
        sev.figures(study_folder, tmp_path)
    with pytest.raises(sev.InputError, match="'png', 'pdf' or 'svg'"):
        sev.figures(study_folder, tmp_path, format="../x")
    with pytest.raises(sev.InputError, match="has no layer 'depth'; it has level"):
        sev.plot.study_map(study, "depth")
