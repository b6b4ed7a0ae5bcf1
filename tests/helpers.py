"""Simulated inputs that many tests share. One period and one model keep the amount of compiled code small."""

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

import spatialev as sev
from spatialev.data.simulate import Climate
from spatialev.data.write import write_daily

YEARS = (1980, 1999)
MODEL = "(2,1,0)x(1,1,0)"
SMALL = {"model": MODEL, "resolution": 40}
# A CF grid mapping over the central US.
LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [30.0, 60.0],
    "longitude_of_central_meridian": -100.0,
    "latitude_of_projection_origin": 40.0,
    "earth_radius": 6370000.0,
}


def gauges(size=60, seed=1, trend=0.3, box=(-104, 35, -94, 41)):
    """The rain, the station table and the climate behind them."""
    points = np.random.default_rng(seed).uniform(box[:2], box[2:], (size, 2)).round(3)
    table = pd.DataFrame(points, pd.Index([f"G{k:03d}" for k in range(size)], name="station"), ["lon", "lat"])
    climate = Climate(seed, YEARS, trend)
    return xr.concat(list(climate.gauges(table)), "station"), table, climate


def showers(count=1, seed=0, wet=0.3, scale=8.0, years=YEARS):
    """Independent gauges with exponential amounts and no seasons, whose true levels are ``shower_level``."""
    dates, random = pd.date_range(str(years[0]), f"{years[1]}-12-31"), np.random.default_rng(seed)
    values = (random.random((count, len(dates))) < wet) * random.exponential(scale, (count, len(dates)))
    lon, lat = random.uniform((-98.5, 37.5), (-96, 39.5), (count, 2)).round(3).T
    names = np.array([f"G{k:03d}" for k in range(count)], object)
    coordinates = {"station": names, "time": dates, "lon": ("station", lon), "lat": ("station", lat)}
    return xr.DataArray(values, coordinates, ("station", "time"), attrs={"units": "mm"})


def shower_level(period, wet=0.3, scale=8.0):
    return scale * np.log(365.25 * wet / -np.log1p(-1 / period))


def between(rain, first, last):
    return (rain["time.year"] >= first) & (rain["time.year"] <= last)


def growing(rain, change):
    """With every quantile rising by ``change`` in the log over the period: one number, or one for each gauge."""
    return rain * np.exp(np.multiply.outer(change, np.linspace(-0.5, 0.5, rain.sizes["time"])))


def regions_file(folder, regions):
    gpd.GeoDataFrame({"name": list(regions)}, geometry=list(regions.values()), crs=4326).to_file(folder / "own.geojson")
    return folder / "own.geojson"


def covariate_file(folder, values, name="warming"):
    years = pd.RangeIndex(YEARS[0], YEARS[1] + 1, name="year")
    pd.Series(values, years, name=name).to_csv(folder / f"{name}.csv")
    return folder / f"{name}.csv"


def run(network, out, **options):
    """A run on the files in the folder ``network``."""
    return sev.run(network / "daily.parquet", out, stations=network / "stations.csv", **SMALL | options)


def run_on(rain, folder, **options):
    """A whole run from files, as users make it."""
    folder.mkdir(exist_ok=True)
    write_daily([rain], folder / "daily.parquet", "prcp_mm")
    rain["station"].to_dataframe()[["lon", "lat"]].to_csv(folder / "stations.csv")
    return run(folder, folder / "out", **options)


def small_network(folder, change=lambda rain: rain, **options):
    rain, table, _ = gauges(**options)
    write_daily([change(rain)], folder / "daily.parquet", "prcp_mm")
    table.to_csv(folder / "stations.csv")
    return folder


def grid_dataset(seed=1, factor=1.0, shape=(2, 2), first=YEARS[0]):
    """Simulated model output in kg m-2 s-1 over northern Germany, without gaps."""
    rain = gauges(shape[0] * shape[1], seed, trend=0, box=(-98, 37, -96, 39))[0].fillna(0).values * factor / 86400
    coordinates = {"lat": 52.5 + np.arange(shape[0]), "lon": 12.5 + np.arange(shape[1])}
    coordinates["time"] = pd.date_range(f"{first}-01-01", periods=rain.shape[1])
    return xr.Dataset({"pr": (("lat", "lon", "time"), rain.reshape(*shape, -1), {"units": "kg m-2 s-1"})}, coordinates)


def gev_sample(size, shape=0.1, seed=0, location=10.0, scale=2.0):
    from scipy import stats

    return stats.genextreme.rvs(-shape, location, scale, size, random_state=seed)


def elevation_file(folder):
    """Simulated hills under the small network."""
    lon, lat = xr.DataArray(np.arange(-106, -92, 0.1), dims="lon"), xr.DataArray(np.arange(33, 43, 0.1), dims="lat")
    (2000 + 500 * np.sin(lon) * np.cos(lat)).assign_coords(lon=lon, lat=lat).rename("z").to_netcdf(folder / "z.nc")
    return folder / "z.nc"
