"""Write the world's land and borders in regions/ from Natural Earth's outlines of countries.

npm pack world-atlas@2.0.2 && tar xzf world-atlas-2.0.2.tgz
python scripts/build_coasts.py package/countries-10m.json
"""

import argparse
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from shapely import affinity

WORLD = shapely.box(-180, -90, 180, 90)
# In degrees. Outlines at 1:10 million are good to about a km, and finer detail only takes up room.
TOLERANCE = 0.008
# A power of two leaves most bits of a coordinate at 0, and those pack well.
PRECISION = 2.0**-9


def planar(ring: shapely.LinearRing) -> shapely.Geometry:
    """The inside of a ring on the sphere, cut at the date line."""
    lon, lat = shapely.get_coordinates(ring).T
    lon = np.unwrap(lon, period=360)
    circles_the_pole = abs(lon[-1] - lon[0]) > 180
    if circles_the_pole:
        # Only Antarctica does.
        lon = np.r_[lon, lon[-1], lon[0]]
        lat = np.r_[lat, -90, -90]
    polygon = shapely.Polygon(np.column_stack([lon, lat]))
    valid = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    turns = [affinity.translate(valid, shift) for shift in (-360, 0, 360)]
    return shapely.union_all(shapely.intersection(turns, WORLD))


def country(shape: shapely.Geometry) -> shapely.Geometry:
    """A country as valid polygons in the plane of longitude and latitude."""
    parts = []
    for polygon in shapely.get_parts(shape):
        if polygon.is_empty:
            # The rounding of TopoJSON leaves nothing of the smallest.
            continue
        holes = shapely.union_all([planar(ring) for ring in polygon.interiors])
        parts.append(planar(polygon.exterior).difference(holes))
    # Cutting at the date line can leave lines and points.
    pieces = shapely.get_parts(shapely.union_all(parts))
    return shapely.multipolygons(pieces[shapely.area(pieces) > 0])


def write(path: Path, shape: shapely.Geometry) -> None:
    """Write each polygon or line of a shape as one feature."""
    simple = shapely.set_precision(shape.simplify(TOLERANCE), PRECISION)
    table = gpd.GeoDataFrame(geometry=shapely.get_parts(simple), crs="EPSG:4326")
    table.to_parquet(path, compression="zstd", compression_level=19)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("countries", type=Path, help="countries-10m.json of the world-atlas package")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "regions")
    arguments = parser.parse_args()

    table = gpd.read_file(arguments.countries, layer="countries")
    countries = [country(shape) for shape in table.geometry]
    # Snapping closes the slivers that rounding leaves along shared borders.
    countries = shapely.set_precision(countries, PRECISION / 8)
    land = shapely.union_all(countries)
    outlines = shapely.union_all(shapely.boundary(countries))
    borders = shapely.line_merge(outlines.difference(land.boundary))
    write(arguments.out / "world_land.parquet", land)
    write(arguments.out / "world_borders.parquet", borders)


if __name__ == "__main__":
    main()
