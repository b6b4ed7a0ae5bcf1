"""Studies by duration as whole processes with empty caches: Canada beside the national daily run, and hourly networks.

python scripts/benchmark_durations.py DATA [--repeats 3] [--sizes 50 200 800]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

HOURLY_YEARS = 30


def whole_run(*arguments: object) -> dict[str, float]:
    """The time and the peak memory of ``spatialev run``."""
    with tempfile.TemporaryDirectory() as work:
        settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{work}/cache"}
        command = [sys.executable, "-m", "spatialev", "run", *map(str, arguments), "--out", f"{work}/study"]
        start = time.perf_counter()
        process = subprocess.Popen(command, env=settings, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    if status:
        raise SystemExit(f"this failed: {' '.join(command)}")
    return {"seconds": seconds, "peak GB": usage.ru_maxrss / 1e6}


def beside_national(data: Path, repeats: int) -> pd.DataFrame:
    canada, conus = data / "canada", data / "conus"
    elevation = f"elevation={conus / 'prism_elevation_4km.tif'}"
    runs = {
        "Canada": [canada / "annual_maxima.csv.gz", "--stations", canada / "stations.csv"],
        "national": [conus / "daily_1970_1999.parquet", "--stations", conus / "stations.csv", "--covariate", elevation],
    }
    rows = [{"run": name} | whole_run(*arguments) for _ in range(repeats) for name, arguments in runs.items()]
    table = pd.DataFrame(rows).groupby("run").median()
    table.loc["ratio"] = table.loc["Canada"] / table.loc["national"]
    return table


def write_hourly(folder: Path, size: int) -> None:
    """Simulated gauges, in one Parquet file with a row group for each."""
    random = np.random.default_rng(0)
    times = pd.date_range("1971", str(1971 + HOURLY_YEARS), freq="h", inclusive="left")
    names = [f"G{number:04d}" for number in range(size)]
    schema = pa.schema({"station": pa.string(), "time": pa.timestamp("s"), "prcp_mm": pa.float64()})
    with pq.ParquetWriter(folder / "hourly.parquet", schema) as writer:
        for name in names:
            storms = (random.random(len(times)) < 0.01) * random.gamma(1, 2, len(times))
            rain = np.convolve(storms, [0.5, 1, 1, 0.7, 0.5], "same") * random.gamma(4, 0.25, len(times))
            table = pd.DataFrame({"station": name, "time": times, "prcp_mm": rain.round(1)})
            writer.write_table(pa.Table.from_pandas(table, schema))
    lon, lat = random.uniform((-104, 33), (-85, 45), (size, 2)).T
    pd.DataFrame({"station": names, "lon": lon, "lat": lat}).to_csv(folder / "stations.csv", index=False)


def hourly_networks(sizes: list[int]) -> pd.DataFrame:
    rows = {}
    for size in sizes:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_hourly(folder, size)
            options = "--stations", folder / "stations.csv", "--durations", "1h,6h,24h,3d"
            rows[size] = whole_run(folder / "hourly.parquet", *options)
    return pd.DataFrame(rows).T.rename_axis("gauges")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--sizes", type=int, nargs="*", default=[50, 200, 800])
    given = parser.parse_args()
    print(beside_national(given.data, given.repeats).round(2), end="\n\n", flush=True)
    print(f"Simulated gauges with {HOURLY_YEARS} years of hours\n{hourly_networks(given.sizes).round(2)}")


if __name__ == "__main__":
    main()
