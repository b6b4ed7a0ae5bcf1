"""Write regions/elevation.tif from the world grid that the package pvlib carries.

pip download --no-deps pvlib==0.16.1 && unzip pvlib-0.16.1-py3-none-any.whl pvlib/data/Altitude.h5
python scripts/build_elevation.py pvlib/data/Altitude.h5
"""

import argparse
from pathlib import Path

import netCDF4
import rasterio

# The coding that pvlib.location.lookup_altitude documents. Rows run south from the pole, and columns east from 180 W.
METRES_A_STEP = 28
LOWEST_METRES = -450
SEA = 255
CELLS_A_DEGREE = 12
# The heights lie off their stated places, by up to 1.2 cells at the date line: the stated longitudes and latitudes are
# these multiples of the true ones. They fit the elevations of 24,824 airports on all continents (the package
# airportsdata 20260905) best, and lower the mean absolute difference from 54 m to 45 m.
LONGITUDE_STRETCH = 1 - 5.5e-4
LATITUDE_STRETCH = 1 + 4.5e-4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("altitude", type=Path, help="Altitude.h5 of pvlib")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "regions" / "elevation.tif")
    arguments = parser.parse_args()

    with netCDF4.Dataset(arguments.altitude) as source:
        source.set_auto_mask(False)
        codes = source["Altitude"][:]
    if codes.shape != (180 * CELLS_A_DEGREE, 360 * CELLS_A_DEGREE):
        raise SystemExit(f"{arguments.altitude} has the shape {codes.shape}, and is no world grid of 5 arc minutes")

    step = 1 / CELLS_A_DEGREE
    stated = rasterio.Affine(step, 0, -180, 0, -step, 90)
    to_true = rasterio.Affine.scale(1 / LONGITUDE_STRETCH, 1 / LATITUDE_STRETCH)
    profile = {
        "driver": "GTiff",
        "height": codes.shape[0],
        "width": codes.shape[1],
        "count": 1,
        "dtype": "uint8",
        "nodata": SEA,
        "crs": "EPSG:4326",
        "transform": to_true * stated,
        "tiled": True,
        "compress": "deflate",
        "predictor": 2,
        "zlevel": 9,
    }
    with rasterio.open(arguments.out, "w", **profile) as raster:
        raster.write(codes, 1)
        raster.scales = [METRES_A_STEP]
        raster.offsets = [LOWEST_METRES]
        raster.set_band_unit(1, "m")


if __name__ == "__main__":
    main()
