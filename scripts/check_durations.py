"""Depths by duration from a random half of each gauge's years, scored on the other half, beside two usual methods.

python scripts/check_durations.py DATA [--splits 4] [canada recording]
"""

import argparse
import multiprocessing
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from spatialev.inference.mle.batch_gev import gumbel_moments
from spatialev.models.durations import duration_name
from spatialev.models.lmoments import gev_location_and_scale, gev_shape, sample_lmoments
from spatialev.parallel import in_threads, one_blas_thread
from spatialev.spatial.covariance import nearest_of
from spatialev.study.analysis_by_duration import SitedMaxima
from spatialev.study.idf.curves import consistent
from spatialev.study.idf.screened import ScreenedMaxima
from spatialev.study.maxima.collection import collect
from spatialev.study.options import RunOptions
from spatialev.study.progress import SILENT

PERIOD = 25
NEIGHBOURS = 25
METHODS = ("spatialev", "predictive", "L-moments", "Gumbel")


def gumbel(depth: np.ndarray) -> np.ndarray:
    """At each gauge by moments, which is Canada's official method."""
    location, scale = gumbel_moments(depth, ddof=1)
    return stats.gumbel_r.isf(1 / PERIOD, location, scale)


def regional_l_moments(depth: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Each gauge's mean times the GEV growth curve of its nearest, from L-moment ratios weighted by years."""
    l1, l2, t3, _ = np.array([sample_lmoments(row[~np.isnan(row)]) for row in depth]).T
    _, nearest = nearest_of(points, points, NEIGHBOURS)
    years = (~np.isnan(depth)).sum(axis=1)[nearest]
    l_cv, skewness = (np.average(ratio[nearest], axis=1, weights=years) for ratio in (l2 / l1, t3))
    shape = gev_shape(skewness)
    location, scale = gev_location_and_scale(np.ones(len(shape)), l_cv, shape)
    return l1 * stats.genextreme.isf(1 / PERIOD, -shape, location, scale)


def split(folder: Path, seed: int) -> pd.DataFrame:
    """A row for each duration and method: the summed quantile score, the maxima above the depth, and all maxima."""
    options = RunOptions.of({"data": folder / "annual_maxima.csv.gz", "stations": folder / "stations.csv"})
    with tempfile.TemporaryDirectory() as work:
        maxima = collect(options, Path(work), in_threads, SILENT).maxima
    # Each gauge's own years are halved, and a year's durations stay together.
    has_year = maxima["depth"].notnull().any("duration")
    order = (
        has_year.copy(data=np.random.default_rng(seed).random(has_year.shape)).where(has_year).to_pandas().rank(axis=1)
    )
    is_fitted = has_year.copy(data=order.le(order.max(axis=1) / 2 + 0.5, axis=0))

    with one_blas_thread():
        sited = SitedMaxima.of(ScreenedMaxima.of(maxima.where(is_fitted), [], screen=True), options, [], None)
        network, _ = sited.fit()
        source, _ = network.source(sited.smoother.domain.stations, sited.hours)
        mean, _, predictive = source.log_depths(PERIOD, sited.axis.climate())
    ours = [np.exp(consistent(each, source.hours, source.anchor, sited.hours)) for each in (mean, predictive)]
    unseen = maxima["depth"].where(~is_fitted).values[sited.stations["mapped"]]

    rows = []
    for column, hours in enumerate(sited.hours):
        # All methods get the same screened maxima, and are scored at the gauges that have enough of them.
        has = ~np.isnan(sited.depth[:, column]).all(axis=1)
        seen = sited.depth[has, column]
        points = sited.smoother.domain.stations.points[has]
        levels = [*(each[has, column] for each in ours), regional_l_moments(seen, points), gumbel(seen)]
        for method, level in zip(METHODS, levels, strict=True):
            assert np.isfinite(level).all()
            excess = unseen[has, column] - level[:, None]
            excess = excess[~np.isnan(excess)]
            score = excess * (1 - 1 / PERIOD - (excess < 0))
            rows.append((duration_name(hours), method, score.sum(), (excess > 0).sum(), len(excess)))
    return pd.DataFrame(rows, columns=["duration", "method", "score", "above", "n"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("networks", nargs="*", default=["canada", "recording"])
    parser.add_argument("--splits", type=int, default=4)
    given = parser.parse_intermixed_args()
    with multiprocessing.get_context("spawn").Pool() as pool:
        for name in given.networks:
            rows = pd.concat(pool.map(partial(split, given.data / name), range(given.splits)))
            sums = rows.pivot_table(["score", "above", "n"], "duration", "method", "sum", sort=False)
            score = sums["score"].div(sums["score"]["Gumbel"], axis=0).drop(columns="Gumbel")
            table = pd.concat({"score over Gumbel's": score, "% above": 100 * sums["above"] / sums["n"]}, axis=1)
            table.loc["mean"] = table.mean()
            print(f"{name}, {given.splits} splits\n{table.round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
