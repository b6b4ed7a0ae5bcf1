import geopandas as gpd
import numpy as np
import pytest
import shapely

from spatialev import InputError
from spatialev.spatial.outlines import us_land
from spatialev.spatial.regions import choose_layout, read_regions, scatter_over

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("box", [(5, 45, 9, 48), (110, -38, 153, -15), (174, -20, 184, -14)])
def test_gauges_elsewhere_get_regions_of_their_own(box):
    lon, lat = RANDOM.uniform(box[:2], box[2:], (200, 2)).T
    layout = choose_layout((lon + 180) % 360 - 180, lat)
    assert all(name.startswith("R") for name in layout.regions)
    assert shapely.intersects_xy(layout.land, layout.wrap(lon), lat).all()
    assert layout.land.area < 2 * shapely.box(*box).area


def test_regions_come_in_any_crs(tmp_path):
    boxes = gpd.GeoDataFrame({"Name": ["north"]}, geometry=[shapely.box(-100, 38, -95, 41).segmentize(0.1)], crs=4326)
    boxes.to_crs(5070).to_file(tmp_path / "regions.gpkg")
    np.testing.assert_allclose(read_regions(tmp_path / "regions.gpkg")["north"].bounds, [-100, 38, -95, 41], atol=0.01)
    boxes.set_geometry(boxes.boundary).to_file(tmp_path / "lines.gpkg")
    with pytest.raises(InputError, match="not polygons"):
        read_regions(tmp_path / "lines.gpkg")


def lattice(west, south, n_across, n_up, step):
    lon, lat = np.meshgrid(west + step * np.arange(n_across), south + step * np.arange(n_up))
    return lon.ravel(), lat.ravel()


@pytest.mark.parametrize(
    ("stations", "least", "reach_km"),
    [
        (lattice(20, 0, 6, 6, 0.5), 0, 1.5 * 55.5),
        (lattice(20, 59, 6, 6, 0.5), 0, 1.5 * 28),
        (lattice(-100, 37, 6, 6, 0.5), 0, 4 * 44),
        (lattice(-100, 37, 6, 6, 0.05), 0, 50),
        (lattice(20, 0, 2, 2, 0.7), 10, 77),
        (lattice(20, 0, 2, 2, 3), 10, 100),
        (lattice(20, 0, 1, 1, 1), 10, 50),
        (lattice(20, 0, 2, 1, 9), 0, 600),
    ],
    ids=["abroad", "far north", "US", "dense US", "a handful", "far apart", "one gauge", "the limit"],
)
def test_the_land_reaches_as_far_beyond_the_stations_as_their_gaps_allow(stations, least, reach_km):
    lon, lat = stations
    west, south, east, north = choose_layout(lon, lat, least=least).land.bounds
    km_east = 111.2 * np.cos(np.radians(np.median(lat)))
    reaches = km_east * (lon.min() - west), 111.2 * (lat.min() - south), km_east * (east - lon.max())
    # Stations are snapped by up to an eighth of the reach.
    np.testing.assert_allclose([*reaches, 111.2 * (north - lat.max())], reach_km, rtol=0.16)


def test_boxes_overlap_by_two_degrees_from_the_north_west():
    layout = choose_layout(*lattice(20, -8, 52, 34, 0.5))
    bounds = shapely.bounds(list(layout.regions.values())).reshape(2, 3, 4)
    assert list(layout.regions) == [f"R{number}" for number in range(1, 7)]
    np.testing.assert_allclose(bounds[:, :-1, 2] - bounds[:, 1:, 0], 2)
    np.testing.assert_allclose(bounds[1, :, 3] - bounds[0, :, 1], 2)
    np.testing.assert_allclose(bounds[..., 2] - bounds[..., 0], (layout.land.bounds[2] - layout.land.bounds[0] + 4) / 3)


@pytest.mark.parametrize("least", [0, 10])
def test_a_hole_among_the_stations_is_land_only_if_regions_may_borrow(least):
    lon, lat = lattice(20, -12, 50, 50, 0.5)
    is_rim = np.maximum(np.abs(lon - 32.25), np.abs(lat - 0.25)) > 11
    layout = choose_layout(lon[is_rim], lat[is_rim], least=least)
    assert layout.land.contains(shapely.Point(32, 0)) == bool(least)
    assert len(layout.regions) == (9 if least else 8)


@pytest.mark.parametrize(("n_abroad", "has_us_regions"), [(36, True), (37, False)])
def test_the_us_regions_need_half_of_the_stations(n_abroad, has_us_regions):
    stations = np.hstack([lattice(-100, 37, 6, 6, 0.5), lattice(10, 50, n_abroad, 1, 0.1)])
    layout = choose_layout(*stations)
    assert ("A" in layout.regions) == has_us_regions
    assert shapely.intersects_xy(layout.land, *stations).all()


def test_a_national_network_gets_the_whole_outline_and_a_coastal_one_no_sea():
    assert choose_layout(*scatter_over(us_land(), 300, 0)).land.area == pytest.approx(us_land().area)
    coast = choose_layout(np.array([-80.3, -80.4]), np.array([25.8, 26.2]), least=10).land
    assert coast.difference(us_land()).area < 0.02


@pytest.mark.parametrize(
    ("lon", "centre"), [([170, -170], 180), ([-10, 10], 0), ([100, 120], 0), (range(0, 360, 30), 0)]
)
def test_only_a_network_across_the_date_line_is_counted_from_there(lon, centre):
    layout = choose_layout(np.array(lon, float), np.zeros(len(lon)))
    assert layout.centre == centre
    assert layout.wrap(np.array([-190.0, -170, 190])).tolist() == ([170, 190, 190] if centre else [170, -170, -170])


def test_features_are_numbered_or_joined_by_their_names(tmp_path):
    boxes = [shapely.box(k, 0, k + 1, 1) for k in range(3)]
    gpd.GeoDataFrame({"id": ["x", None, "x"]}, geometry=boxes, crs=4326).to_file(tmp_path / "named.gpkg")
    assert {name: shape.area for name, shape in read_regions(tmp_path / "named.gpkg").items()} == {"x": 2, "R2": 1}
    gpd.GeoDataFrame({"id": ["a", "all", "b"]}, geometry=boxes, crs=4326).to_file(tmp_path / "all.gpkg")
    with pytest.raises(InputError, match="named 'all'"):
        read_regions(tmp_path / "all.gpkg")
    gpd.GeoDataFrame(geometry=[shapely.box(0, 0, 1, 91)], crs=4326).to_file(tmp_path / "metres.gpkg")
    with pytest.raises(InputError, match="do not fit its coordinate system"):
        read_regions(tmp_path / "metres.gpkg")
