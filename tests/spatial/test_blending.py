import numpy as np
import pytest
import shapely

from spatialev.spatial.blending import Blend, _distance_to
from spatialev.spatial.outlines import bundled, us_land


def weights(blend, lon, lat):
    table = np.zeros((len(blend.reach), len(lon)))
    for row, (index, share) in zip(table, blend.shares(lon, lat).values(), strict=True):
        row[index] = share
    return table


def test_the_19_regions_cover_the_land_and_blend_linearly_without_seams():
    table = bundled("regions")
    assert "".join(table["region"]) == "ABCDEFGHIJKLMNOPQRS" and table.union_all().contains(us_land())
    blend = Blend.of(dict(zip(table["region"], table.geometry, strict=True)))
    across = weights(blend, np.linspace(-101, -99, 9), np.full(9, 46.0))
    np.testing.assert_allclose(across[3], np.linspace(0, 1, 9), atol=1e-9)
    diagonal = weights(blend, np.linspace(-122, -81, 20000), np.linspace(47, 30, 20000))
    np.testing.assert_allclose(diagonal.sum(axis=0), 1)
    assert np.abs(np.diff(diagonal)).max() < 0.005


def test_polygons_that_only_abut_are_blended_too():
    blend = Blend.of({"west": shapely.box(0, 0, 4, 4), "east": shapely.box(4, 0, 8, 4)})
    across = weights(blend, np.linspace(1, 7, 601), np.full(601, 2.0))[0]
    assert (across[0], across[300], across[-1]) == pytest.approx((1, 0.5, 0)) and np.abs(np.diff(across)).max() < 0.02


@pytest.mark.parametrize("width", [0.04, 4])
@pytest.mark.parametrize(("gap", "growth"), [(0, 1 / 8), (0.003, 1 / 8), (0.03, 0), (-0.2, 0)])
def test_regions_grow_by_an_eighth_only_where_they_abut(width, gap, growth):
    """Within a two-hundredth of their width, at any size."""
    east = shapely.box(width * (1 + gap), 0, width * (2 + gap), width)
    blend = Blend.of({"west": shapely.box(0, 0, width, width), "east": east})
    assert blend.reach["west"].bounds[2] / width == pytest.approx(1 + growth, abs=0.01)


def test_a_region_within_another_fades_in_from_its_edge():
    blend = Blend.of({"outer": shapely.box(0, 0, 9, 9), "inner": shapely.box(2, 2, 8, 8)})
    inner = weights(blend, np.array([1, 2, 3, 5]), np.full(4, 5))[1]
    np.testing.assert_allclose(inner, [0, 0, 1 / 10, 3 / 12], atol=1e-9)


def test_distances_from_an_edge_are_shapelys():
    edge = shapely.from_wkt("GEOMETRYCOLLECTION (LINESTRING (0 0, 1 2, 1 2, 3 1), POINT (2 3), LINESTRING (4 0, 4 4))")
    lon, lat = np.random.default_rng(0).uniform(-1, 5, (2, 5000))
    np.testing.assert_allclose(_distance_to(edge, lon, lat), shapely.distance(edge, shapely.points(lon, lat)))
