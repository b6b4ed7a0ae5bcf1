import geopandas as gpd
import numpy as np
import pytest
import shapely

import spatialev as sev
from tests.helpers import elevation_file, run_on, shower_level, showers

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.parametrize(("size", "mapping"), [(1, "direct"), (1, "pooled"), (2, "pooled"), (6, "pooled")])
def test_a_handful_of_gauges_makes_a_study(tmp_path, size, mapping):
    covariates = {"elevation": elevation_file(tmp_path)}
    study = run_on(showers(size), tmp_path, resolution=10, covariates=covariates, mapping=mapping)
    gauge, pooled = study.stations.iloc[0], study.regions.loc["all"]
    assert len(study.regions) == 2 and pooled["n_stations"] == size
    assert study.stations["log_ratio"].min() - 1e-9 <= pooled["change"] <= study.stations["log_ratio"].max() + 1e-9
    assert pooled["se"] == pytest.approx(study.stations["log_ratio_se"].mean() / size**0.5, rel=0.45)

    values = sev.open_study(tmp_path / "out").design_values(gauge["lon"] + np.array([0, 0.4]), [gauge["lat"]] * 2, [25])
    assert ((values["lower"] < shower_level(25)) & (values["upper"] > shower_level(25))).all()
    checks = sev.validate(tmp_path / "out", shuffles=2)
    assert len(checks["goodness_of_fit"]) == size and list(checks["permutation_test"].index) == ["all"]
    if size == 1:
        at_gauge, away = values["log_rmspe"]
        own = gauge["level_se"] / gauge["level"]
        # A pooled map allows for an excess error, of a quarter of the growth's variance on average.
        assert at_gauge == pytest.approx(own, rel=1e-3) if mapping == "direct" else own < at_gauge < 1.25**0.5 * own
        assert away > 1.3 * at_gauge
        with pytest.warns(sev.SpatialevWarning, match="the nearest gauge, G000, is 333 km away"):
            assert study.design_values(gauge["lon"], gauge["lat"] + 3)["level"].isna().all()


@pytest.mark.parametrize("east", [0, 190])
def test_a_sparse_region_borrows_and_leaves_no_hole(tmp_path, east):
    """Two dense sides and a thin rim around a few gauges, in the US and abroad."""
    random = np.random.default_rng(0)
    sides = np.repeat([-112, -88], 30) + random.uniform(-2, 2, 60), random.uniform(33, 46, 60)
    rim = np.tile(np.linspace(-108, -92, 4), 2), np.repeat([32, 47], 4)
    lon, lat = np.hstack([sides, rim, [[-101, -100, -99], [39, 40, 41]]])
    rain = showers(len(lon)).assign_coords(lon=("station", lon + east), lat=("station", lat))
    study = run_on(rain, tmp_path)
    inside = {"lon": slice(east - 106, east - 96), "lat": slice(36, 44)}
    np.testing.assert_allclose(study.maps["level"].sel(inside), shower_level(25), rtol=0.15)
    assert study.maps["ratio"].sel(inside).notnull().all()
    released = run_on(rain, tmp_path, borrow=False)
    assert released.maps["level"].sel(inside).isnull().any()
    assert study.regions["change"].count() == released.regions["change"].count()


def test_a_small_region_among_gauges_is_mapped_and_far_ones_are_not(tmp_path):
    shapes = {"near": shapely.box(-97.3, 38.4, -97.1, 38.6), "far": shapely.box(-85, 35, -84, 36)}
    for name, kept in {"both": ["near", "far"], "far": ["far"]}.items():
        table = gpd.GeoDataFrame({"name": kept}, geometry=[shapes[each] for each in kept], crs=4326)
        table.to_file(tmp_path / f"{name}.geojson")
    study = run_on(showers(12), tmp_path, regions=tmp_path / "both.geojson", resolution=5)
    assert study.maps["lon"].max() < -97 and study.regions["status"].tolist()[1:] == ["too_few_stations", "estimated"]
    with pytest.raises(sev.InputError, match=r"nothing can be mapped: the regions lie far .* --regions"):
        run_on(showers(12), tmp_path, regions=tmp_path / "far.geojson")


@pytest.mark.parametrize(
    ("options", "remedy"), [({"borrow": False}, "--min-stations"), ({"resolution": 900}, "--resolution")]
)
def test_a_study_that_maps_nothing_is_an_error(tmp_path, options, remedy):
    with pytest.raises(sev.InputError, match=f"nothing can be mapped.*{remedy}"):
        run_on(showers(3), tmp_path, **options)
    assert not (tmp_path / "out/run.json").exists()
