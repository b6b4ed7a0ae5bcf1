"""spatialev beside other implementations, in one run on one machine. It needs the extra "benchmark".

python scripts/benchmark.py stations kriging gev bayes --data daily.parquet --years 1970:1999
python scripts/benchmark.py run --sizes 500 4939 49390
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

import spatialev as sev
from spatialev.study.progress import Progress


def timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def baseline(fit: sev.Fit) -> float:
    """The same daily likelihood in NumPy on standardised data, by BFGS with numerical gradients. Returns its nllh."""
    sample, design = fit.sample, fit.sample.design
    spread = (sample.values - fit.threshold).mean()
    heights, rows = (sample.values - fit.threshold) / spread, sample.rows

    def nllh(theta: np.ndarray) -> float:
        location, log_scale, shape = (x @ theta[block] for x, block in zip(design.matrices, design.blocks, strict=True))
        scale = np.exp(log_scale)
        daily, peaks = 1 - shape * location / scale, 1 + shape[rows] * (heights - location[rows]) / scale[rows]
        if min(daily.min(), peaks.min()) <= 0:
            return 1e10
        return sample.exposure @ daily ** (-1 / shape) + (log_scale[rows] + (1 + 1 / shape[rows]) * np.log(peaks)).sum()

    start = np.zeros(design.size)
    start[0], start[design.blocks[2].start] = np.log(fit.rate), 0.1
    return optimize.minimize(nllh, start, method="BFGS").fun + len(rows) * np.log(spread)


def stations(given: argparse.Namespace) -> None:
    rain = sev.read(given.data, years=given.years).load() if given.data else sev.simulate(1000)[0]

    def ours() -> pd.DataFrame:
        return sev.fit_network(rain, years=given.years).to_frame().dropna(subset="nllh")

    (cold, _), (warm, table) = timed(ours), timed(ours, 3)
    is_full = (table["status"] == "converged") & (table["model"] == str(sev.SeasonalModel()))
    some = table.index[is_full][:: is_full.sum() // 12]
    fits = [sev.fit_station(rain.sel(station=name), years=given.years) for name in some]
    seconds, values = np.array([timed(lambda fit=fit: baseline(fit)) for fit in fits]).T
    each = warm / len(table)
    print(
        f"stations: {len(table):,} fitted, {1e3 * each:.2f} ms each with covariances and levels, and "
        f"{cold - warm:.0f} s to compile. Baseline {seconds.mean():.2f} s ({len(some)} stations): "
        f"{seconds.mean() / each:.0f} times. "
        f"Its nllh less ours: {(values - table['nllh'][some]).min():.1e} to {(values - table['nllh'][some]).max():.1e}"
    )


def kriging(_: argparse.Namespace) -> None:
    from pykrige import OrdinaryKriging

    random, axis = np.random.default_rng(0), np.linspace(0, 10, 300)
    points, z = random.uniform(0, 10, (500, 2)), random.normal(size=500)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    model = sev.Kriging(parameters=(1, 2, 0))
    ours, (mean, rmspe) = timed(lambda: model.fit(points, z).predict(grid, return_std=True), 3)
    # PyKrige's range is three times ours.
    peer = OrdinaryKriging(*points.T, z, "exponential", {"psill": 1, "range": 6, "nugget": 0})
    theirs, (other, variance) = timed(lambda: peer.execute("grid", axis, axis), 3)
    gap = max(np.abs(mean - other.ravel()).max(), np.abs(rmspe**2 - variance.ravel()).max())
    print(
        f"kriging: 500 stations to 90,000 points {ours:.2f} s, PyKrige {theirs:.2f} s: "
        f"{theirs / ours:.1f} times, within {gap:.0e}"
    )


def tiles(_: argparse.Namespace) -> None:
    """The error of tiles against exact kriging, on a simulated field at 3,000 stations."""
    from spatialev.spatial.covariance import distances
    from spatialev.spatial.domain import Sites
    from spatialev.spatial.error_covariance import StationEstimates
    from spatialev.spatial.regional_kriging import RegionModel

    random = np.random.default_rng(0)
    known, new = (
        Sites(*random.uniform((-105, 35), (-95, 43), (n, 2)).T, pd.DataFrame(index=range(n))) for n in (3000, 5000)
    )
    field = np.linalg.cholesky(0.04 * np.exp(-distances(known.points) / 200)) @ random.normal(size=3000)
    estimates = StationEstimates(field + random.normal(0, 0.12, 3000), np.full(3000, 0.12**2))
    prototype = sev.Kriging(distance="geodesic")
    (slow, exact), (quick, tiled) = (
        timed(lambda most=most: RegionModel.fit(np.arange(3000), known, estimates, prototype, most).predict(new))
        for most in (3000, 800)
    )
    shift, ratio = (tiled.mean - exact.mean) / exact.rmspe, tiled.rmspe / exact.rmspe
    print(
        f"tiles: {slow / quick:.0f} times as fast as exact kriging. Predictions differ by "
        f"{np.sqrt(np.mean(shift**2)):.3f} RMSPE (rms), {np.abs(shift).max():.2f} at most; "
        f"RMSPEs are {ratio.min():.3f} to {ratio.max():.3f} of the exact ones"
    )


def _maxima() -> tuple[pd.Series, Any]:
    from pyextremes import EVA

    values = stats.genextreme.rvs(-0.1, 10, 2, 60, random_state=0)
    series = pd.Series(values, pd.date_range("1950", periods=60, freq="YS"))
    return series, EVA.from_extremes(series, "BM", block_size="365.2425D")


def gev(_: argparse.Namespace) -> None:
    (series, peer), fit_gev = _maxima(), sev.fit_gev
    cold, ours = timed(lambda: fit_gev(series))[0], timed(lambda: fit_gev(series), 50)[0]
    scipy = timed(lambda: stats.genextreme.fit(series), 20)[0]
    theirs = timed(lambda: peer.fit_model("MLE", "genextreme"), 20)[0]
    print(
        f"gev: 60 values {1e3 * ours:.1f} ms, and {cold:.1f} s to compile. "
        f"pyextremes takes {theirs / ours:.1f} times as long, and SciPy {scipy / ours:.1f}"
    )


def bayes(_: argparse.Namespace) -> None:
    from arviz_stats.base import array_stats

    series, peer = _maxima()
    fit = sev.fit_gev(series)
    (cold, _), (ours, posterior) = timed(fit.posterior), timed(fit.posterior, 3)
    theirs = timed(lambda: peer.fit_model("Emcee", "genextreme"))[0]
    # Its walkers are taken as independent chains, after a fifth of their steps, which if anything flatters them.
    other = min(array_stats.ess(each) for each in np.moveaxis(peer.model.trace[:, 100:], 2, 0)) / theirs
    rate = posterior.ess.min() / ours
    print(
        f"bayes: {rate:,.0f} effective samples a second, and {cold - ours:.1f} s to compile. "
        f"pyextremes with emcee {other:.0f}: {rate / other:.0f} times"
    )


class Clock(Progress):
    def __init__(self) -> None:
        self.starts: dict[str, float] = {}

    def stage(self, name: str, total: int | None = None) -> None:
        self.starts[name] = time.perf_counter()


def one_run(folder: Path) -> None:
    """In a process of its own, which prints its stages as JSON."""
    from jax import monitoring

    compiling, clock = [], Clock()
    monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds * event.endswith("backend_compile_duration"))
    )
    with tempfile.TemporaryDirectory() as out:
        sev.run(folder / "daily.parquet", out, stations=folder / "stations.csv", resolution=4, progress=clock)
        clock.stage("end")
        size = Path(out, "report.html").stat().st_size / 1e6
    found = dict(zip(clock.starts, np.diff(list(clock.starts.values())), strict=False))
    # Linux's own figure, because getrusage would count the peak of the parent process too.
    status = Path("/proc/self/status")
    peak = int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e6 if status.exists() else np.nan
    print(json.dumps(found | {"compiling, within those": sum(compiling), "peak GB": peak, "report MB": size}))


def run(given: argparse.Namespace) -> None:
    """Whole processes on simulated networks with 4 km maps, without any cache of compiled code."""
    rows, settings = {}, os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    for size in given.sizes:
        with tempfile.TemporaryDirectory() as folder:
            simulate = [sys.executable, "-m", "spatialev", "simulate", "--size", str(size), "--out", folder]
            subprocess.run(simulate, check=True, stdout=subprocess.DEVNULL)
            command = [sys.executable, __file__, "run", "--one", folder]
            seconds, text = timed(lambda command=command: subprocess.check_output(command, env=settings))
        rows[size] = json.loads(text) | {"whole process": seconds}
    print("run, in seconds:\n" + pd.DataFrame(rows).round(1).to_string())


def main() -> None:
    parts = {part.__name__: part for part in (stations, kriging, tiles, gev, bayes, run)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; the default is all")
    parser.add_argument("--data", help="daily values for the part stations; the default is simulated")
    parser.add_argument("--years")
    parser.add_argument("--sizes", type=int, nargs="+", default=[500, 4939, 49390])
    parser.add_argument("--one", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.one:
        one_run(given.one)
    else:
        for name in given.parts or parts:
            parts[name](given)


if __name__ == "__main__":
    main()
