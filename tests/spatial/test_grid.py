import warnings

import numpy as np
import pytest
import shapely

from spatialev import InputError
from spatialev.spatial.grid import Grid, area_points
from spatialev.spatial.regions import KM_PER_DEGREE
from tests import obvious

# An L of 3 by 2 degrees, without its north-east square.
LAND = shapely.box(10, 50, 13, 52).difference(shapely.box(12, 51, 13, 52))


@pytest.fixture
def grid():
    return Grid.over(LAND, KM_PER_DEGREE / 2)


def test_cells_tile_the_land(grid):
    np.testing.assert_allclose(grid.lon, np.arange(10.25, 13, 0.5))
    np.testing.assert_allclose(grid.lat, np.arange(50.25, 52, 0.5))
    assert grid.outline.symmetric_difference(LAND).area < 1e-9
    # The sphere and the ellipsoid differ by 0.4% here.
    assert grid.areas.sum() == pytest.approx(obvious.area_km2(LAND), rel=0.005)


def test_points_are_found_in_their_cells(grid):
    lon, lat = grid.points
    for offset in (-0.24, 0.24):
        assert grid.locate(lon + offset, lat - offset).tolist() == list(range(20))
    outside = np.array([[9.9, 51], [13.1, 50.2], [11, 49.9], [11, 52.1], [12.5, 51.5], [np.nan, 51], [3, 3], [80, 80]])
    assert set(grid.locate(*outside.T)) == {-1}
    layer = grid.fill(lon)
    assert (np.isnan(layer).sum(), layer[1, 5]) == (4, 12.75)


def test_the_default_has_about_600_cells_across_and_a_round_size():
    for land in (shapely.box(-125, 25, -67, 35), shapely.box(-100, 0, -90, 58)):
        assert np.diff(Grid.over(land).lat)[0] * KM_PER_DEGREE == pytest.approx(10)


def test_a_speck_gets_two_cells_each_way():
    assert Grid.over(shapely.box(1.01, 1.01, 1.02, 1.02), 100).mask.shape == (2, 2)


@pytest.mark.parametrize(("resolution", "words"), [(0, "positive"), (np.inf, "positive"), (0.04, "46,3.*cells")])
def test_bad_resolutions(resolution, words):
    with pytest.raises(InputError, match=words):
        Grid.over(LAND, resolution)


def test_a_regular_grid_is_kept_in_any_order():
    lon, lat = (each.ravel()[[4, 0, 5, 2, 1, 3]] for each in np.meshgrid([8.0, 10, 12], [50.0, 51]))
    grid, shown = Grid.of_cells(lon, lat)
    np.testing.assert_array_equal(grid.points, [lon[shown], lat[shown]])
    assert grid.outline.equals(shapely.box(7, 49.5, 13, 51.5))


def test_one_cell_is_one_degree():
    grid, shown = Grid.of_cells(np.array([8.0]), np.array([50.0]))
    assert grid.outline.equals(shapely.box(7.5, 49.5, 8.5, 50.5))
    assert shown.tolist() == [0]


@pytest.mark.parametrize("height", [1, 1.5])
def test_a_rotated_grid_is_drawn_at_half_its_spacing_without_holes(height):
    x, y = (each.ravel() for each in np.meshgrid(np.arange(8.0), height * np.arange(8.0)))
    lon, lat = 20 + 0.8 * x - 0.6 * y, 0.6 * x + 0.8 * y - 6
    grid, shown = Grid.of_cells(lon, lat)
    assert np.diff(grid.lon)[0] == pytest.approx(0.5, rel=0.02)
    assert shown[grid.locate(lon, lat)].tolist() == list(range(64))
    hull = shapely.multipoints(np.column_stack([lon, lat])).convex_hull
    assert grid.outline.contains(hull.buffer(-0.3))
    assert hull.buffer(0.75 * height + 0.4).contains(grid.outline)


def test_area_points_fill_a_shape():
    lon, lat, size = area_points(LAND, 2000)
    assert len(lon) == pytest.approx(2000, rel=0.05)
    assert shapely.contains_xy(LAND, lon, lat).all()
    assert size.sum() == pytest.approx(obvious.area_km2(LAND), rel=0.05)
    assert [len(each) for each in area_points(shapely.Point(0, 0), 10)] == [0, 0, 0]


def test_a_grid_leaves_the_warning_filters_alone_since_threads_share_them(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(warnings, "catch_warnings", None)
        grid = Grid.over(LAND, KM_PER_DEGREE)
    assert grid.mask.sum() == 5
