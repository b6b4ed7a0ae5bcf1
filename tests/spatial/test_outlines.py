import numpy as np
import pyproj
import pytest
import shapely

from spatialev.spatial.outlines import world_borders, world_land
from spatialev.spatial.regions import choose_layout, within_coasts


def test_the_world_has_its_land_and_borders():
    land = world_land((-180, -90, 180, 90))
    dry = {"Paris": (2.35, 48.86), "Chukotka": (-175, 67), "pole": (0, -88), "Viti Levu": (178, -17.8)}
    wet = {"North Sea": (3, 56), "Caspian": (50.5, 42), "Arctic": (0, 88), "Bering": (180, 58), "Fiji": (0, -16.8)}
    assert [name for name, place in (dry | wet).items() if shapely.contains_xy(land, *place)] == list(dry)
    iceland = world_land((-26, 62.5, -12, 67.5))
    # Its area is 103,000 square km.
    assert abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(iceland)[0]) == pytest.approx(1.03e11, rel=0.02)
    assert not world_borders((-26, 62.5, -12, 67.5))
    (border,) = world_borders((-112, 48, -108, 50))
    np.testing.assert_allclose(border.bounds, (-112, 49, -108, 49), atol=0.02)


def layout_of(lon, lat):
    lon, lat = np.array(lon, float), np.array(lat, float)
    plain = choose_layout(lon, lat, least=10)
    return plain.land, within_coasts(plain, lon, lat).land


def test_land_stops_at_the_coast_but_an_island_gauge_keeps_a_patch():
    """Amsterdam, Utrecht, and a platform in the North Sea."""
    plain, land = layout_of([4.9, 5.1, 4.0], [52.37, 52.09, 52.6])
    assert shapely.contains_xy(plain, 4.25, 52.5)
    assert shapely.contains_xy(land, [4.25, 4.0, 4.8], [52.5, 52.6, 52.2]).tolist() == [False, True, True]


def test_coasts_across_the_date_line():
    _, land = layout_of([179.4, -179.95, 178.9], [-16.5, -16.85, -16.75])
    assert shapely.contains_xy(land, [180.04, 179.3, 179.5], [-16.86, -16.55, -17]).tolist() == [True, True, False]


@pytest.mark.parametrize(("lon", "lat"), [([-40, -40.5], [30, 30.5]), ([-80.2, -80.5], [25.8, 26.2])])
def test_buoys_and_the_us_keep_their_land(lon, lat):
    plain, land = layout_of(lon, lat)
    assert land.equals(plain)
