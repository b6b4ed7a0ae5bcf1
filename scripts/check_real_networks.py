"""The defaults on real US gauges: long records, rounding, short records, tiny studies, planted faults and shuffles.

python scripts/check_real_networks.py DATA_FOLDER [CHECK ...]

DATA_FOLDER is the one that SPATIALEV_DATA names for the tests. Without a CHECK, all are run.
"""

import argparse
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from sklearn.neighbors import KDTree

import spatialev as sev
from spatialev.parallel import in_threads
from spatialev.spatial.covariance import earth_centred
from spatialev.study.analysis import analyse
from spatialev.study.options import RunOptions
from spatialev.study.preparation.plan import Plan

COARSE = RunOptions(resolution=20)


@cache
def gauges(data: Path) -> xr.DataArray:
    return sev.read(data / "conus/daily_1970_1999.parquet", data / "conus/stations.csv")


@cache
def complete(data: Path) -> xr.DataArray:
    return gauges(data)[gauges(data).notnull().mean("time") >= 0.9]


def study_of(rain: xr.DataArray) -> sev.Study:
    return analyse(sev.fit_network(rain), COARSE, [])


def percent(log_change: float) -> str:
    return f"{np.expm1(log_change):+.1%}"


def long_records(data: Path) -> None:
    """The trend against global temperature: with the defaults, then from 1950 on and with a simpler model."""
    daily, temperature = data / "conus/whole_records.parquet", data / "conus/global_temperature.csv"
    anomaly = pd.read_csv(temperature, index_col="year").squeeze()
    for options in ({}, {"years": "1950:2017"}, {"model": "(2,1,0)x(1,1,0)"}):
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder) / "study"
            study = sev.run(daily, out, stations=data / "conus/stations.csv", trend=temperature, **options)
        first, last = study.record["years"]
        nation = study.regions.loc["all"]
        regions = study.regions.drop("all").query("status == 'estimated'")
        significant = regions[regions["q_value"] < 0.05]
        print(
            f"{first}-{last} {options}: {study.stations['mapped'].sum()} gauges mapped, "
            f"{nation['n_stations']} in the trend\n"
            f"  for each degree {percent(nation['per_unit'])} "
            f"({percent(nation['per_unit_lower'])} to {percent(nation['per_unit_upper'])}), "
            f"p = {nation['p_value']:.1g}\n"
            f"  for the period's {nation['change'] / nation['per_unit']:.2f} degrees {percent(nation['change'])} "
            f"({percent(nation['lower'])} to {percent(nation['upper'])})\n"
            f"  of {len(regions)} regions, q < 0.05 in {(significant['change'] > 0).sum()} that rise "
            f"and {(significant['change'] < 0).sum()} that fall: {'; '.join(significant['place'])}"
        )

        # A check that needs no extreme-value model and no kriging.
        log_maxima = np.log(study.fits.to_dataset()["maxima"].to_pandas().where(lambda depth: depth > 0))
        departures = log_maxima.sub(log_maxima.mean(axis=1), axis=0).mean().dropna()
        line = stats.linregress(anomaly[departures.index], departures)
        margin = stats.t.ppf(0.975, len(departures) - 2) * line.stderr
        residuals = departures - line.intercept - line.slope * anomaly[departures.index]
        print(
            f"  least squares of the mean log annual maximum: {percent(line.slope)} "
            f"({percent(line.slope - margin)} to {percent(line.slope + margin)}), "
            f"with a lag-1 autocorrelation of {residuals.autocorr():.2f} in its residuals",
            flush=True,
        )


def rounded(rain: xr.DataArray, step: float) -> xr.DataArray:
    return (rain / step).round() * step


def rounding(data: Path) -> None:
    rain = complete(data)
    is_late = rain["time.year"] >= 1985
    cases = {
        "2 mm": rounded(rain, 2),
        "0.1 inch": rounded(rain, 2.54),
        "0.1 inch from 1985": rain.where(~is_late, rounded(rain, 2.54)),
        "2 mm until 1985": rain.where(is_late, rounded(rain, 2)),
        "1 mm, then 0.1 inch": rounded(rain, 1).where(~is_late, rounded(rain, 2.54)),
    }
    for threshold in ("auto", "95%"):
        exact = sev.fit_network(rain, threshold=threshold).to_frame()
        for name, case in cases.items():
            found = sev.fit_network(case, threshold=threshold).to_frame()
            level = (found["level"] / exact["level"]).median() - 1
            trend = (found["log_ratio"] - exact["log_ratio"]).mean()
            print(f"{threshold}, {name}: median level {level:+.1%}, mean log ratio {trend:+.4f}")


def short_records(data: Path) -> None:
    """Every other gauge is cut to ten years, and held against its own thirty."""
    rain = complete(data)
    whole, is_cut = study_of(rain), xr.DataArray(np.arange(len(rain)) % 2 == 0, dims="station")
    for first in (1970, 1980, 1990):
        is_kept = (rain["time.year"] >= first) & (rain["time.year"] < first + 10)
        study = study_of(rain.where(is_kept | ~is_cut))
        cut = study.stations[is_cut.values]
        error = np.log(cut["level"] / whole.stations["level"]).dropna()
        moved = float(np.log(study.maps["level"] / whole.maps["level"]).mean())
        print(
            f"from {first}: own levels {error.mean():+.3f} (sd {error.std():.3f}) after a mean factor of "
            f"{cut['period_factor'].mean():.3f}; the map moves by {moved:+.3f}"
        )


def small_studies(data: Path) -> None:
    """A gauge and its nearest neighbours, at the first gauge's site and at the nearest gauge that is not used."""
    rain = complete(data)
    fits, national = sev.fit_network(rain), study_of(gauges(data))
    points = earth_centred(rain["lon"].values, rain["lat"].values)
    centres = np.random.default_rng(0).choice(len(points), 100, replace=False)
    nearest = KDTree(points).query(points[centres], k=7, return_distance=False)
    own = fits.to_frame().reset_index()
    expected = national.design_values(own.iloc[centres], periods=[2, 25, 100])["level"]
    for size in (1, 3, 6):
        ratios, covered = [], []
        for rows in nearest:
            study = analyse(fits.only(rows[:size]), RunOptions(resolution=5), [])
            found = study.design_values(own.iloc[rows[[0, size]]], periods=[2, 25, 100])
            ratios.append(found["level"][rows[0]] / expected[rows[0]])
            other, there = own.iloc[rows[size]], found.loc[(rows[size], 25)]
            spread = np.hypot(there["log_rmspe"], other["level_se"] / other["level"])
            covered.append(abs(np.log(other["level"] / there["level"])) / spread)
        close, z = (pd.DataFrame(ratios) - 1).abs() < 0.2, pd.Series(covered).dropna()
        print(
            f"{size} gauges: within 20% of the national study {close.mean().round(3).to_dict()}; "
            f"{len(z)} unused gauges within reach, {(z < 1.96).mean():.1%} inside their interval"
        )


def screening(data: Path) -> None:
    """Each fault is planted at 60 gauges at once."""
    rain, random = gauges(data), np.random.default_rng(0)
    untouched = Plan.of(rain, RunOptions(), in_threads).screening
    print("untouched:", untouched.value_counts(["kind", "action"]).to_dict())
    is_late = (rain["time.year"] >= 1992).values
    faults = {
        "inches": lambda values: values / 25.4,
        "tenths": lambda values: values * 10,
        "hundredths of an inch": lambda values: values * 100 / 25.4,
        "inches from 1992": lambda values: np.where(is_late, values / 25.4, values),
        "tenths from 1992": lambda values: np.where(is_late, values * 10, values),
        "hundredths of an inch from 1992": lambda values: np.where(is_late, values * 100 / 25.4, values),
        "one day of 500 mm": lambda values: np.where(np.arange(len(values)) == random.integers(10_000), 500, values),
        "one day of 999 mm": lambda values: np.where(np.arange(len(values)) == random.integers(10_000), 999, values),
    }
    for name, spoil in faults.items():
        rows = random.choice(np.flatnonzero(rain.notnull().mean("time") > 0.95), 60, replace=False)
        spoilt = rain.copy()
        spoilt.values[rows] = [spoil(each) for each in rain.values[rows]]
        table = Plan.of(spoilt, RunOptions(), in_threads).screening
        planted, left_out = set(rain["station"].values[rows]), set(table.index[table["action"] == "left_out"])
        print(
            f"{name}: {len(planted & set(table.index))} named, {len(planted & left_out)} left out; "
            f"sound gauges that lost data: {len(left_out - planted)}"
        )


def one_in_inches(data: Path) -> None:
    """How far the level map moves if one gauge is in inches, and so is left out."""
    rain = gauges(data)
    fits = sev.fit_network(rain)
    clean = analyse(fits, COARSE, []).maps["level"]
    for row in np.random.default_rng(0).choice(len(rain), 10, replace=False):
        spoilt = rain.copy()
        spoilt[row] = rain[row] / 25.4
        plan = Plan.of(spoilt, COARSE, in_threads)
        # A gauge that is left out has no part in the maps, so its own fit need not be made again.
        study = analyse(fits, COARSE, [], plan=plan)
        moved = abs(study.maps["level"] / clean - 1)
        print(
            f"{rain['station'].values[row]} at {rain['lon'].values[row]:.0f}, {study.stations['status'].iloc[row]}: "
            f"mean {moved.mean():.3%}, most {moved.max():.1%}, cells over 2% {(moved > 0.02).sum() / moved.count():.2%}"
        )


def shuffles(data: Path) -> None:
    networks = ("conus", "recording")
    with tempfile.TemporaryDirectory() as folder:
        daily, stations = (
            [data / each / name for each in networks] for name in ("daily_1970_1999.parquet", "stations.csv")
        )
        pd.concat(map(pd.read_csv, stations)).to_csv(table := Path(folder) / "gauges.csv", index=False)
        study = sev.run(daily, out := Path(folder) / "study", stations=table)
        print(f"{study.stations['mapped'].sum()} of {len(study.stations)} gauges are mapped")
        for keep_gaps in (False, True):
            print(
                f"keep_gaps={keep_gaps}\n{sev.validate(out, keep_gaps=keep_gaps)['shuffle_summary'].round(3)}",
                flush=True,
            )


def main() -> None:
    functions = (long_records, rounding, short_records, small_studies, screening, one_in_inches, shuffles)
    checks = {each.__name__: each for each in functions}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=", ".join(checks))
    given = parser.parse_args()
    for name in given.checks or checks:
        print(f"\n{name}", flush=True)
        checks[name](given.data)


if __name__ == "__main__":
    main()
