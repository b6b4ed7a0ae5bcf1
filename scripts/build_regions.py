"""Write the GeoJSON files of regions/ from the Census Bureau's state outlines.

npm pack us-atlas@3.0.1 && tar xzf us-atlas-3.0.1.tgz
python scripts/build_regions.py package/states-10m.json
"""

import argparse
import json
from pathlib import Path
from string import ascii_uppercase

import geopandas as gpd
import shapely

# Boxes step by 8 degrees of longitude and 7.5 of latitude. The last column is a degree wider, to take in Maine.
COLUMNS = [(-125, -115), (-117, -107), (-109, -99), (-101, -91), (-93, -83), (-85, -75), (-77, -66)]
ROWS = [((39.5, 49.5), COLUMNS), ((32, 42), COLUMNS), ((24.5, 34.5), COLUMNS[1:6])]
PLACES = [
    "Pacific Northwest", "Northern Rockies", "Northern High Plains", "Upper Midwest", "Western Great Lakes",
    "Eastern Great Lakes", "Northeast", "California and Nevada", "Utah and Arizona", "Colorado and New Mexico",
    "Central Plains", "Mid-South", "Appalachians and Carolinas", "Mid-Atlantic coast", "Desert Southwest",
    "West Texas", "Western Gulf", "Central Gulf", "Florida and Georgia",
]  # fmt: skip
LAST_STATE, ALASKA, HAWAII = "56", "02", "15"


def write(path: Path, features: list[tuple[dict[str, str], shapely.Geometry]]) -> None:
    lines = []
    for properties, geometry in features:
        rounded = shapely.orient_polygons(shapely.set_precision(geometry, 0.001))
        feature = {"type": "Feature", "properties": properties, "geometry": shapely.geometry.mapping(rounded)}
        lines.append(json.dumps(feature, separators=(",", ":")))
    path.write_text('{"type":"FeatureCollection","features":[\n' + ",\n".join(lines) + "\n]}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("states", type=Path, help="states-10m.json of the us-atlas package")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "regions")
    arguments = parser.parse_args()

    states = gpd.read_file(arguments.states, layer="states")
    states = states[(states["id"] <= LAST_STATE) & ~states["id"].isin([ALASKA, HAWAII])].sort_values("name")
    shapes = states.make_valid(method="structure", keep_collapsed=False)
    write(arguments.out / "states.geojson", [({"name": n}, s) for n, s in zip(states["name"], shapes, strict=True)])
    write(arguments.out / "land.geojson", [({"name": "Contiguous United States"}, shapes.union_all())])

    boxes = [shapely.box(west, south, east, north) for (south, north), columns in ROWS for west, east in columns]
    labels = [{"region": letter, "place": place} for letter, place in zip(ascii_uppercase, PLACES, strict=False)]
    write(arguments.out / "regions.geojson", list(zip(labels, boxes, strict=True)))


if __name__ == "__main__":
    main()
