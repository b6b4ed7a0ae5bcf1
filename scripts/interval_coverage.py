"""How often the default 95% interval of a return level holds the truth, for every family, on simulated records.

python scripts/interval_coverage.py [--samples 1000] [--interval delta] [FAMILY ...]
"""

import argparse
import itertools
import multiprocessing
import warnings
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import optimize, signal, stats

import spatialev as sev
from spatialev.inference.results.risk_measures import RiskMeasures

YEARS = (20, 30, 50)
SHAPES = (-0.1, 0.1, 0.3)
PERIODS = (10, 100)
# The annual maximum's GEV, and for the threshold models its exceedances in a year.
LOCATION, SCALE, RATE = 50, 15, 3
# Daily rain falls on this share of days. A normal series with this correlation from day to day, and this share of its
# variance from year to year, makes the wet spells and the wet years.
WET, PERSISTENCE, BETWEEN_YEARS = 0.3, 0.4, 0.02


def level_at(rate: np.ndarray | float, shape: float) -> np.ndarray:
    """The level that is passed so many times a year, where the annual maximum has our GEV."""
    return stats.genextreme.ppf(np.exp(-rate), -shape, LOCATION, SCALE)


def largest(random: Generator, years: int, shape: float, r: int = 1) -> np.ndarray:
    return level_at(random.exponential(size=(years, r)).cumsum(axis=1), shape)


def events(random: Generator, years: int, shape: float) -> np.ndarray:
    return level_at(random.uniform(0, RATE, random.poisson(RATE * years)), shape)


def scale_of_rain(day_of_year: np.ndarray) -> np.ndarray:
    return 8 * np.exp(0.3 * np.cos(2 * np.pi * day_of_year / 365.25))


def rain(random: Generator, years: int, shape: float) -> pd.Series:
    dates = pd.date_range("1950", f"{1949 + years}-12-31")
    weather = signal.lfilter([(1 - PERSISTENCE**2) ** 0.5], [1, -PERSISTENCE], random.normal(size=len(dates)))
    climate = random.normal(size=years)[dates.year - 1950]
    wetness = (1 - BETWEEN_YEARS) ** 0.5 * weather + BETWEEN_YEARS**0.5 * climate
    among_wet_days = np.minimum(stats.norm.sf(wetness) / WET, 1)
    return pd.Series(stats.genpareto.isf(among_wet_days, shape, scale=scale_of_rain(dates.dayofyear)), dates)


def true_level(family: str, shape: float, period: float) -> float:
    rate = 1 / period if family.endswith("gpd") else -np.log1p(-1 / period)
    if family != "seasonal":
        return level_at(rate, shape)
    scales = scale_of_rain(np.arange(365))
    return optimize.brentq(lambda z: 365.25 * WET * stats.genpareto.sf(z, shape, scale=scales).mean() - rate, 1, 1e5)


def fitted(family: str, random: Generator, years: int, shape: float) -> RiskMeasures:
    threshold = level_at(RATE, shape)
    match family:
        case "gev":
            return sev.fit_gev(largest(random, years, shape)[:, 0])
        case "gumbel":
            return sev.fit_gumbel(largest(random, years, shape)[:, 0])
        case "rlargest":
            return sev.fit_rlargest(largest(random, years, shape, r=3), r=3)
        case "gpd":
            return sev.fit_gpd(events(random, years, shape), threshold, years=years)
        case "pp":
            return sev.fit_pp(events(random, years, shape), threshold, years=years)
        case "lmoments":
            return sev.fit_lmoments(largest(random, years, shape)[:, 0])
        case "lmoments_gpd":
            sizes = events(random, years, shape)
            return sev.fit_lmoments(sizes, "gpd", threshold=threshold, per_year=len(sizes) / years)
    return sev.fit_station(rain(random, years, shape))


def trial(options: argparse.Namespace, cell: tuple[str, int, float]) -> pd.DataFrame:
    """A row for each sample and period of one family, length of record and shape."""
    family, years, shape = cell
    random = np.random.default_rng([options.seed, years, round(100 * shape) + 100])
    truths = {period: true_level(family, shape, period) for period in PERIODS}
    rows = []
    for _ in range(options.samples):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fit = fitted(family, random, years, shape)
            except sev.FitError:
                rows.append({"period": PERIODS[0], "refused": 1})
                continue
            levels = {period: fit.return_level(period, interval=options.interval) for period in PERIODS}
        for period, level in levels.items():
            rows.append(
                {
                    "period": period,
                    "covers": level.lower <= truths[period] <= level.upper,
                    "too_low": level.upper < truths[period],
                    "impossible": not 0 <= level.lower <= level.value <= level.upper < np.inf,
                    "contradicted": any("contradicts" in str(each.message) for each in caught),
                    "refused": 0,
                }
            )
    return pd.DataFrame(rows, dtype=float).assign(family=family, years=years, shape=shape)


def main() -> None:
    families = ["gev", "gumbel", "rlargest", "gpd", "pp", "lmoments", "lmoments_gpd", "seasonal"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=families, metavar="FAMILY")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--interval")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    cells = []
    for family in options.families:
        # The Gumbel distribution has only one shape.
        cells += itertools.product([family], YEARS, (0.0,) if family == "gumbel" else SHAPES)
    with multiprocessing.get_context("spawn").Pool() as pool:
        results = pd.concat(pool.map(partial(trial, options), cells, chunksize=1))
    coverage = 100 * results.pivot_table("covers", ["family", "shape"], ["period", "years"], sort=False)
    print(f"Coverage in percent, of {options.samples} samples each\n{coverage.sort_index(axis=1).round(1)}\n")
    by_family = results.groupby("family", sort=False)
    print(f"Percent of all intervals\n{(100 * by_family[['covers', 'too_low', 'contradicted']].mean()).round(2)}\n")
    print(f"Counts\n{by_family[['impossible', 'refused']].sum().astype(int)}")


if __name__ == "__main__":
    main()
