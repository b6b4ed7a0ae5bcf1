"""How often the 95% intervals of a study by duration hold the truth, on simulated networks.

python scripts/calibrate_durations.py [--networks 20] [--seed 0] [rough smooth mixed single]
"""

import argparse
import itertools
import multiprocessing
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, stats

import spatialev as sev
from spatialev.models.calendars import ALL_YEAR
from spatialev.parallel import one_blas_thread
from spatialev.spatial.covariance import distances, earth_centred
from spatialev.study.analysis_by_duration import SitedMaxima
from spatialev.study.idf.screened import ScreenedMaxima
from spatialev.study.idf.tables import Basis, Request, TableOptions
from spatialev.study.maxima.in_memory import from_depths
from spatialev.study.options import RunOptions

HOURS = np.array([0.25, 1, 6, 24, 72])
YEARS = np.arange(1971, 2021)
PERIODS = (2, 25, 100)
N_GAUGES, N_UNGAUGED = 60, 40
# Rough fields vary from gauge to gauge, and smooth ones only over hundreds of km. In a mixed network, which is rough,
# three gauges in four are daily. A single gauge is fitted by fit_idf.
KINDS = ("rough", "smooth", "mixed", "single")


class Truth(NamedTuple):
    """The GEV ``(sites, durations)`` in the middle year, and the change of its log over all the years."""

    location: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    change: np.ndarray

    def factor(self) -> np.ndarray:
        """``(sites, durations, years)``."""
        return np.exp(self.change[..., None] * np.linspace(-0.5, 0.5, len(YEARS)))

    def depth(self, period: float, weights: np.ndarray) -> np.ndarray:
        """The depth whose rate, averaged over the years with these weights, is that of the period."""
        location, scale, shape = (part[..., None] for part in self[:3])

        def excess(depth: np.ndarray) -> np.ndarray:
            rates = -stats.genextreme.logcdf(depth[..., None] / self.factor(), -shape, location, scale)
            return np.log(rates @ weights / weights.sum() / -np.log1p(-1 / period))

        return optimize.newton(excess, stats.genextreme.isf(1 / period, -self.shape, self.location, self.scale))


def normal_field(random: np.random.Generator, km: np.ndarray, range_km: float, size: int = 1) -> np.ndarray:
    root = np.linalg.cholesky(np.exp(-km / range_km) + 1e-9 * np.eye(len(km)))
    return root @ random.normal(size=(len(km), size))


def climate(random: np.random.Generator, lon: np.ndarray, lat: np.ndarray, km: np.ndarray, kind: str) -> Truth:
    def varying(sd: float) -> np.ndarray:
        if kind == "smooth":
            return sd * np.sin(lon / 4 + lat / 5 + random.uniform(0, 7))[:, None]
        return sd * (0.9 * normal_field(random, km, 500) + 0.4 * normal_field(random, km, 30))

    log_days = np.log(HOURS / 24)
    location = 55 * np.exp(varying(0.2) + (0.27 + varying(0.025)) * log_days - 0.01 * log_days**2)
    scale = location * 0.32 * np.exp(varying(0.08) - 0.02 * log_days)
    shape = random.uniform(0.03, 0.17) + varying(0.02) + 0 * log_days
    return Truth(location, scale, shape, change=random.uniform(0, 0.25) + varying(0.03) - 0.01 * log_days)


def maxima_of(random: np.random.Generator, truth: Truth, km: np.ndarray) -> np.ndarray:
    """One storm sets several durations and several gauges. Records start and end in different years."""
    between = np.linalg.cholesky(np.exp(-np.abs(np.log(HOURS[:, None] / HOURS)) / 4))
    size = len(HOURS) * len(YEARS)
    scores = 0.75**0.5 * normal_field(random, km, 40, size) + 0.25**0.5 * normal_field(random, km, 300, size)
    scores = between @ scores.reshape(len(km), len(HOURS), len(YEARS))
    location, scale, shape = (part[..., None] for part in truth[:3])
    depth = stats.genextreme.isf(stats.norm.sf(scores), -shape, location, scale) * truth.factor()
    first, last = random.integers(0, 20, (2, len(km), 1, 1))
    is_observed = (YEARS[first] <= YEARS) & (YEARS[-1 - last // 2] >= YEARS)
    is_observed[0] = True
    return np.where(is_observed, depth, np.nan)


def trial(case: tuple[str, int]) -> pd.DataFrame:
    kind, seed = case
    random = np.random.default_rng([seed, KINDS.index(kind)])
    lon, lat = random.uniform((-101, 37), (-93, 43), (N_GAUGES + N_UNGAUGED, 2)).T
    km = distances(earth_centred(lon, lat))
    truth = climate(random, lon, lat, km, kind)
    depth = maxima_of(random, truth, km)[:N_GAUGES]
    if kind == "mixed":
        depth[N_GAUGES // 4 :, HOURS < 24] = np.nan
    names = np.array([f"G{number:03d}" for number in range(N_GAUGES)], object)
    array = xr.DataArray(depth, {"station": names, "duration": HOURS, "year": YEARS})
    with one_blas_thread():
        found = single_gauges(array, truth) if kind == "single" else network(array, lon, lat, truth)
    found["covers"] = found["truth"].between(found["lower"], found["upper"])
    found["error"] = np.log(found["level"] / found["truth"])
    return found.reset_index().assign(kind=kind, seed=seed)


def with_truth(table: pd.DataFrame, truth: Truth, weights: np.ndarray, year: int | None) -> pd.DataFrame:
    depths = [truth.depth(period, weights if year is None else year == YEARS) for period in PERIODS]
    return table.assign(truth=np.stack(depths, axis=2).ravel(), when="last year" if year else "all years")


def network(depth: xr.DataArray, lon: np.ndarray, lat: np.ndarray, truth: Truth) -> pd.DataFrame:
    places = {"lon": lon, "lat": lat, "elevation": lon * np.nan, "name": np.full(len(lon), "")}
    maxima = from_depths(depth).assign_coords({name: ("station", each[:N_GAUGES]) for name, each in places.items()})
    screened = ScreenedMaxima.of(maxima, [], screen=True)
    sited = SitedMaxima.of(screened, RunOptions(), [], None)
    source, _ = sited.fit()[0].source(sited.smoother.domain.sites(lon, lat), HOURS)
    tables = []
    for year in (None, YEARS[-1]):
        request = Request.of(TableOptions(None, None, None, 0.95), HOURS, PERIODS, sited.axis.climate(year), "aep")
        table = request.table(source, Basis(screened.windows, ALL_YEAR, (YEARS[0], YEARS[-1])), pd.RangeIndex(len(lon)))
        tables.append(with_truth(table, truth, sited.axis.weights.to_numpy(), year))
    found = pd.concat(tables).dropna(subset="level")
    return found.assign(where=np.where(found.index.get_level_values("site") < N_GAUGES, "gauges", "between"))


def single_gauges(depth: xr.DataArray, truth: Truth) -> pd.DataFrame:
    tables = []
    for row in range(0, N_GAUGES, 2):
        own = depth[row].to_pandas().T.dropna()
        fit = sev.fit_idf(own)
        for year in (None, own.index[-1]):
            own_truth = Truth(*(part[[row]] for part in truth))
            tables.append(with_truth(fit.table(PERIODS, year=year), own_truth, np.isin(YEARS, own.index), year))
    return pd.concat(tables).assign(where="gauges")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS)
    parser.add_argument("--networks", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    cases = itertools.product(given.kinds, range(given.seed, given.seed + given.networks))
    with multiprocessing.get_context("spawn").Pool() as pool:
        found = pd.concat(pool.map(trial, cases, chunksize=1))
    usual = found[found["period"] == 25]
    by_duration = usual.pivot_table("covers", ["kind", "when"], "duration_hours", sort=False)
    print(f"Percent of 25-year depths inside their interval\n{(100 * by_duration).round(1)}\n")
    groups = found.groupby(["kind", "when", "where", "period"], sort=False)
    summary = groups.agg(
        covers=("covers", "mean"), bias=("error", "mean"), sd=("error", "std"), stated=("log_rmspe", "mean")
    )
    print(f"Over all durations\n{summary.unstack('period').round(3).to_string()}")


if __name__ == "__main__":
    main()
