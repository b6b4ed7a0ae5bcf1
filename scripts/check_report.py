"""Hold the design tables of a study's report against those of ``design``, at random points of its land.

spatialev simulate --size 5000 --out network
spatialev run network/daily.parquet --stations network/stations.csv --durations 1d,2d,3d,7d,10d --out study
python scripts/check_report.py study

It needs Chromium, and the package's extra ``test``.
"""

import argparse
import shutil
import warnings
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import spatialev as sev
from spatialev.spatial.covariance import earth_centred
from spatialev.spatial.regions import scatter_over

COLUMNS = ["level", "lower", "upper", "predictive_level"]


def tables_of_report(report: Path, points: np.ndarray, browser: str) -> tuple[list[dict | None], list[float]]:
    """What the page finds for each point, and its return periods."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which(browser)).new_page()
        page.goto(report.resolve().as_uri())
        page.wait_for_selector("#layers button")
        found = page.evaluate("points => points.map((point) => tableNear(...point))", points.tolist())
        return found, page.evaluate("tables.periods")


def worst_errors(study: sev.Study, points: np.ndarray, periods: list[float], logs: np.ndarray) -> np.ndarray:
    """For each point, the largest relative error of any entry of its table."""
    lon, lat = points.T
    with warnings.catch_warnings(action="ignore", category=sev.SpatialevWarning):
        exact = study.design_values(lon, lat, periods, durations=study.durations)[COLUMNS].to_numpy()
    by_column = exact.reshape(len(points), -1, len(COLUMNS)).swapaxes(1, 2).reshape(len(points), -1)
    # Those of the study's own windows come first.
    return np.abs(np.exp(logs[:, : by_column.shape[1]]) / by_column - 1).max(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--points", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--browser", default="chromium")
    arguments = parser.parse_args()

    study = sev.open_study(arguments.study)
    report = arguments.study / "report.html"
    asked = np.column_stack(scatter_over(study.layout.land, arguments.points, arguments.seed))
    found, periods = tables_of_report(report, asked, arguments.browser)
    has_table = np.array([table is not None for table in found])
    asked = asked[has_table]
    named, logs = (np.array([table[part] for table in found if table]) for part in ("at", "logs"))
    km = np.linalg.norm(earth_centred(*named.T) - earth_centred(*asked.T), axis=1)

    print(f"size of the report: {report.stat().st_size / 1e6:.1f} MB")
    print(f"points with a table: {has_table.mean():.1%}")
    print(f"largest error at the point that a table names: {worst_errors(study, named, periods, logs).max():.2%}")
    print(f"tables of the very point asked for: {np.mean(km == 0):.0%}; the others are up to {km.max():.1f} km off")
    is_near = worst_errors(study, asked, periods, logs) < 0.01
    print(f"within 1% of design at the point asked for: {is_near.mean():.0%}")


if __name__ == "__main__":
    main()
