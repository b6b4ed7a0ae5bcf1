import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

from spatialev.data.rasters import Raster
from tests.helpers import LAMBERT


@pytest.mark.parametrize("kind", ["GTiff", "EHdr", "netcdf", "table"])
def test_rasters_in_any_format_and_crs(tmp_path, kind):
    def plane(lon, lat):
        return 2000 + 10 * lon + 30 * lat

    path = tmp_path / {"EHdr": "r.bil", "table": "r.csv"}.get(kind, "r")
    if kind in ("netcdf", "table"):
        lon, lat = xr.DataArray(np.arange(255.0, 266), dims="lon"), xr.DataArray(np.arange(45.0, 34, -1), dims="lat")
        layer = plane(lon - 360, lat).assign_coords(lon=lon, lat=lat).rename("z")
        layer.to_netcdf(path) if kind == "netcdf" else layer.to_dataframe().to_csv(path)
    else:
        x, y = np.meshgrid(-7e5 + 1e4 * (np.arange(80) + 0.5), 23e5 - 1e4 * (np.arange(80) + 0.5))
        values = plane(*pyproj.Transformer.from_crs(5070, 4326, always_xy=True).transform(x, y))
        with rasterio.open(
            path, "w", kind, 80, 80, 1, "EPSG:5070", rasterio.Affine(1e4, 0, -7e5, 0, -1e4, 23e5), "float32"
        ) as file:
            file.write(values, 1)
    lon, lat = np.array([-100.3, -60]), np.array([40.2, 40])
    np.testing.assert_allclose(Raster.open("z", path).sample(lon, lat), [plane(lon, lat)[0], np.nan], rtol=1e-4)
    assert Raster.open("log(z)", path).sample(lon, lat)[0] == pytest.approx(np.log(plane(lon, lat)[0]), rel=1e-4)
    slopes = pd.Series([slope.sample(lon, lat)[0] for slope in Raster.open("z", path).slopes()])
    assert np.hypot(*slopes) == pytest.approx(np.hypot(10 / 85, 30 / 111), rel=0.02)


@pytest.mark.parametrize(("units", "per_km"), [("km", 1), ("kilometers", 1), ("m", 1000), ("feet", 1000 / 0.3048)])
@pytest.mark.parametrize("false_km", [0, 400])
def test_projected_axes_and_false_eastings_share_their_units(tmp_path, units, per_km, false_km):
    km = np.arange(-500.0, 501, 100)
    mapping = LAMBERT | {"false_easting": false_km * per_km, "false_northing": -false_km * per_km}
    axes = {
        "x": ("x", (km + false_km) * per_km, {"units": units}),
        "y": ("y", (km - false_km) * per_km, {"units": units}),
    }
    layer = (("y", "x"), 1000 + km + km[:, None], {"grid_mapping": "crs"})
    xr.Dataset({"z": layer, "crs": ((), 0, mapping)}, axes).to_netcdf(tmp_path / "z.nc")
    values = Raster.open("z", tmp_path / "z.nc").sample(np.array([-100.0, -99]), np.array([40.0, 40]))
    # A degree of longitude is 85.2 km there, which the projection shrinks to 82.6 km and bends 0.5 km north.
    np.testing.assert_allclose(values, [1000, 1083.1], atol=0.1)


@pytest.mark.parametrize(
    ("no_data", "attributes"),
    [(-9999, {"valid_min": -500}), (-777, {"valid_min": -500}), (9001, {"valid_range": [-500, 9000]})],
)
def test_values_outside_the_valid_range_are_no_data(tmp_path, no_data, attributes):
    values = np.tile(np.int16([no_data, 500, 500, 500]), (4, 1))
    axes = {"lat": np.arange(38.5, 42), "lon": np.arange(-101.5, -98)}
    xr.Dataset({"z": (("lat", "lon"), values, attributes)}, axes).to_netcdf(tmp_path / "z.nc")
    raster = Raster.open("z", tmp_path / "z.nc")
    assert raster.sample(np.array([-101.0]), np.array([40.0])).tolist() == [500] and raster.n_codes == 0


def test_an_undeclared_code_in_a_geotiff_is_no_data_and_is_counted(tmp_path):
    transform = rasterio.Affine(1, 0, -102, 0, -1, 42)
    with rasterio.open(tmp_path / "z.tif", "w", "GTiff", 4, 4, 1, "EPSG:4326", transform, "int16") as file:
        file.write(np.tile(np.int16([-32768, 500, 500, 500]), (4, 1)), 1)
    raster = Raster.open("z", tmp_path / "z.tif")
    assert raster.sample(np.array([-101.0]), np.array([40.0])).tolist() == [500] and raster.n_codes == 4
