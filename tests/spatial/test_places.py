import numpy as np
import shapely

from spatialev.spatial.outlines import place_names
from spatialev.spatial.places import places_of
from spatialev.spatial.regions import choose_layout


def test_points_are_named_by_country_or_province():
    towns = {
        "Switzerland": (7.45, 46.95), "Ontario": (-79.4, 43.7), "Queensland": (153.03, -27.47),
        "Alaska": (-149.9, 61.2), "Fiji": (180.04, -16.86), "Kenya": (36.8, -1.3), "": (-40, 30),
    }  # fmt: skip
    assert place_names(*np.transpose(list(towns.values()))) == list(towns)


def test_a_region_takes_the_places_of_most_of_its_gauges():
    bern, milan, paris = (7.45, 46.95), (9.19, 45.46), (2.35, 48.86)
    lon, lat = np.transpose([*[milan] * 4, *[bern] * 7, paris])
    assert places_of({"R1": shapely.box(0, 40, 10, 50)}, lon, lat) == {"R1": "Switzerland, Italy"}
    assert choose_layout(lon[:3], lat[:3], least=10).places == {"R1": "Italy"}


def test_namesakes_get_a_direction_and_the_open_sea_no_name():
    lon, lat = np.transpose([(2.35, 50.5), (2.9, 42.7), (-40, 30)])
    regions = dict(zip("abc", shapely.buffer(shapely.points(lon, lat), 1), strict=True))
    places = places_of(regions, lon, lat)
    assert list(places) == ["a", "b"] and "north" in places["a"] and "south" in places["b"]
