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


def tables_of_report(report: Path, points: np.ndarray, browser: str) -> tuple[list[list[dict | None]], list[float]]:
    """What the page finds for each point if it is clicked and if it is typed, and the return periods."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which(browser)).new_page()
        page.goto(report.resolve().as_uri())
        page.wait_for_selector("#layers button")
        found = page.evaluate(
            "points => points.map((at) => [tableNear(at, false), tableNear(at, true)])", points.tolist()
        )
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
    has_table = np.array([clicked is not None for clicked, _ in found])
    asked = asked[has_table]
    clicked, typed = zip(*(pair for pair in found if pair[0]), strict=True)
    print(f"size of the report: {report.stat().st_size / 1e6:.1f} MB; points with a table: {has_table.mean():.1%}")

    named, logs = (np.array([table[part] for table in clicked]) for part in ("at", "logs"))
    km = np.linalg.norm(earth_centred(*named.T) - earth_centred(*asked.T), axis=1)
    errors = worst_errors(study, named, periods, logs)
    print(f"clicked: the marker moves at {np.mean(km > 0):.0%} of them, by up to {km.max():.1f} km")
    print(f"clicked: the largest error at the marker is {errors.max():.2%}")

    errors = worst_errors(study, asked, periods, np.array([table["logs"] for table in typed]))
    # Just off a coast, design has no table where the report offers that of the nearest land.
    worst = np.nanmax(errors)
    print(f"typed: {np.mean(errors < 0.01):.1%} are within 1% at the very point; the worst is {worst:.0%} off")
    approximate = errors[[table.get("isApproximate", False) for table in typed]]
    if approximate.size:
        share, usual = approximate.size / errors.size, np.nanquantile(approximate, 0.95)
        print(f"typed: {share:.0%} are called approximate, and 19 in 20 of those are within {usual:.1%}")


if __name__ == "__main__":
    main()
