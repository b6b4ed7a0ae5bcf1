"""spatialev beside other implementations, in one run on one machine. It needs the extra "benchmark".

python scripts/benchmark.py first run network --beside 015e228
python scripts/benchmark.py stations kriging tiles gev bayes --data daily.parquet --years 1970:1999

The first three parts time whole processes with empty caches, on simulated gauges. The others are warm.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

import spatialev as sev
from spatialev.study.progress import Progress

ROOT = Path(__file__).resolve().parents[1]
# The yardstick of a first answer: what any program on these libraries must wait for.
IMPORTS = "import jax, pandas, scipy.optimize, xarray; jax.numpy.ones(3)"
FIRST_FIT = """
import sys, pandas as pd, spatialev as sev
rain = pd.read_pickle(sys.argv[1])
fit = sev.fit_station(rain)
fit.return_level(25), fit.log_ratio(25, 1970, 1999)
"""
LATER_FITS = """
import json, time
maxima = rain.groupby(rain.index.year).max()
time_axis = pd.DataFrame({"t": range(30)}, maxima.index)
jobs = {
    "another model": lambda: sev.fit_station(rain, "(2,1,0)x(1,1,0)").return_level(25),
    "another length": lambda: sev.fit_station(rain[:"1991"]).return_level(25),
    "GEV with a trend and a profile": lambda: sev.fit_gev(maxima, time_axis, "t").return_level(
        25, at={"t": 29}, interval="profile"
    ),
    "GPD": lambda: sev.fit_gpd(rain, "97%").return_level(25),
}
seconds = {}
for name, job in jobs.items():
    start = time.perf_counter()
    job()
    seconds[name] = time.perf_counter() - start
print(json.dumps(seconds))
"""
WARM_NETWORK = """
import sys, timeit, spatialev as sev
rain = sev.read(sys.argv[1])[:2048].load()
first, *later = timeit.repeat(lambda: sev.fit_network(rain).to_frame(), number=1, repeat=4)
print(1e3 * sorted(later)[1] / len(rain))
"""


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


def shortcuts(given: argparse.Namespace) -> None:
    """The level map of a saved study against its design values in every cell, which take no shortcuts."""
    if not given.study:
        print("shortcuts: needs --study")
        return
    study = sev.open_study(given.study)
    cells = study.maps[["level", "log_level_rmspe"]].to_dataframe().dropna().reset_index()
    exact = study.design_values(cells, periods=[study.options.period])
    for layer, column in (("level", "level"), ("log_level_rmspe", "log_rmspe")):
        gaps = 100 * np.abs(cells[layer].to_numpy() / exact[column].to_numpy() - 1)
        print(f"shortcuts: {layer} is within {np.quantile(gaps, 0.99):.2g}% in 99% of cells, {gaps.max():.2g}% in all")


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


def one_run(folder: Path, out: Path) -> None:
    """In a process of its own, which prints its stages as JSON."""
    clock = Clock()
    sev.run(folder / "daily.parquet", out, stations=folder / "stations.csv", resolution=4, progress=clock)
    clock.stage("end")
    size = (out / "report.html").stat().st_size / 1e6
    found = dict(zip(clock.starts, np.diff(list(clock.starts.values())), strict=False))
    # Linux's own figure, because getrusage would count the peak of the parent process too.
    status = Path("/proc/self/status")
    peak = int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e6 if status.exists() else np.nan
    print(json.dumps(found | {"peak GB": peak, "report MB": size}))


class Bench:
    """Simulated networks, the versions to compare, and processes that find no compiled code in any cache."""

    def __init__(self, work: Path, beside: str | None) -> None:
        self.work = work
        self.versions = {"this": ROOT}
        if beside:
            packed = subprocess.check_output(["git", "-C", ROOT, "archive", beside])
            self.versions[beside] = Path(tempfile.mkdtemp(dir=work))
            with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
                archive.extractall(self.versions[beside], filter="data")
        for folder in self.versions.values():
            # An installed package has its bytecode.
            subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "spatialev"], check=True)

    def network(self, size: int) -> Path:
        folder = self.work / str(size)
        if not folder.exists():
            self.python("-m", "spatialev", "simulate", "--size", size, "--out", folder)
        return folder

    def python(self, *arguments: object, version: str = "this") -> tuple[float, str]:
        """The seconds of a whole process, and what it printed."""
        with tempfile.TemporaryDirectory() as empty:
            settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": empty, "PYTHONPATH": str(self.versions[version])}
            command = [sys.executable, *map(str, arguments)]
            return timed(lambda: subprocess.check_output(command, env=settings, cwd=empty, text=True))


@cache
def bench_of(work: Path, beside: str | None) -> Bench:
    return Bench(work, beside)


def first(given: argparse.Namespace) -> None:
    """The first fit of a process, and the next ones."""
    bench = bench_of(given.work, given.beside)
    rain = sev.simulate(12)[0]
    record = given.work / "record.pickle"
    rain[0].to_series().to_pickle(record)
    fits = [sev.fit_station(gauge) for gauge in rain]
    rows = []
    for _ in range(given.repeats):
        by_scipy = np.mean([timed(lambda fit=fit: baseline(fit))[0] for fit in fits])
        for version in bench.versions:
            imports, _ = bench.python("-c", IMPORTS)
            whole, _ = bench.python("-c", FIRST_FIT, record, version=version)
            later = json.loads(bench.python("-c", FIRST_FIT + LATER_FITS, record, version=version)[1])
            row = {"version": version, "imports": imports, "first fit": whole, "over the imports": whole / imports}
            ratio = np.mean(list(later.values())) / by_scipy
            rows.append(row | later | {"SciPy baseline": by_scipy, "later fits over it": ratio})
    print("first, in seconds:\n" + pd.DataFrame(rows).groupby("version").median().T.round(2).to_string())


def run(given: argparse.Namespace) -> None:
    """Whole runs with 4 km maps, and design values from each. The versions take turns, and meet one size only."""
    bench = bench_of(given.work, given.beside)
    rows = []
    for size in given.sizes:
        is_compared = size == given.compared_size
        versions = list(bench.versions) * given.repeats if is_compared else ["this"]
        for version in versions:
            with tempfile.TemporaryDirectory() as out:
                seconds, text = bench.python(__file__, "--one", bench.network(size), out, version=version)
                design, _ = bench.python("-m", "spatialev", "design", out, "--lon=-105", "--lat=40", version=version)
            imports, _ = bench.python("-c", IMPORTS)
            others = {"whole process": seconds, "design": design, "imports": imports}
            rows.append({"size": size, "version": version} | json.loads(text) | others)
    table = pd.DataFrame(rows).groupby(["size", "version"]).median().T
    print("run, in seconds:\n" + table.round(1).to_string())


def network(given: argparse.Namespace) -> None:
    """The warm fit of a network with its levels."""
    bench = bench_of(given.work, given.beside)
    daily = bench.network(given.compared_size) / "daily.parquet"
    times: dict[str, list[float]] = {version: [] for version in bench.versions}
    for version in list(bench.versions) * given.repeats:
        times[version].append(float(bench.python("-c", WARM_NETWORK, daily, version=version)[1]))
    print("network, in ms a station:\n" + pd.DataFrame(times).median().round(2).to_string())


def main() -> None:
    parts = {part.__name__: part for part in (first, run, network, stations, kriging, tiles, shortcuts, gev, bayes)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; the default is all")
    parser.add_argument("--data", help="daily values for the part stations; the default is simulated")
    parser.add_argument("--years")
    parser.add_argument("--study", help="a saved study with a pooled map, for the part shortcuts")
    parser.add_argument("--sizes", type=int, nargs="+", default=[500, 4939, 49390])
    parser.add_argument("--beside", metavar="COMMIT", help="another version, to be timed in turns with this one")
    parser.add_argument("--compared-size", type=int, default=4939, help="the size at which that is done")
    parser.add_argument("--repeats", type=int, default=3, help="how often; medians are printed")
    parser.add_argument("--work", type=Path, help="a folder in which to keep the simulated networks")
    parser.add_argument("--one", type=Path, nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.one:
        one_run(*given.one)
        return
    with tempfile.TemporaryDirectory() as temporary:
        given.work = (given.work or Path(temporary)).resolve()
        given.work.mkdir(parents=True, exist_ok=True)
        for name in given.parts or parts:
            parts[name](given)


if __name__ == "__main__":
    main()
