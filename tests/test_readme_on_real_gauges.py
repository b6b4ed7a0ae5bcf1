"""The README's commands for real gauges, word for word, against a local copy of NOAA's layout."""

import gzip
import os
import re
import shlex
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spatialev as sev

README = Path(__file__).parents[1] / "README.md"


def write_archive(folder, daily, places):
    """With lists as long as NOAA's, filled up with made-up volunteers' stations."""
    (folder / "by_station").mkdir(parents=True)
    spans = daily.groupby("station", observed=True)["date"].agg(["min", "max"])
    stations = [(name, *places.loc[name, ["lat", "lon"]], "HCN", a.year, b.year) for name, (a, b) in spans.iterrows()]
    # Such as US10aaaa001 and US10aab_001.
    words = ("".join(each) for each in product("abcdefgh", "abcdefgh", "abcdefgh", "abc_"))
    volunteers = [f"US10{word}{number:03d}" for word in words for number in range(1, 64)]
    stations += [(name, 40, -99, "", 2008, 2020) for name in volunteers]
    with (folder / "ghcnd-stations.txt").open("w") as listing, (folder / "ghcnd-inventory.txt").open("w") as inventory:
        for name, lat, lon, network, first, last in sorted(stations):
            start = f"{name} {lat:8.4f} {lon:9.4f}"
            listing.write(f"{start}  600.0 NE {'SOMEWHERE':30}     {network:3}      \n")
            inventory.writelines(
                f"{start} {each} {first} {last}\n" for each in ("TMAX", "TMIN", "PRCP", "SNOW", "SNWD", "DAPR")
            )
    for name, rows in daily.groupby("station", observed=True):
        dates = rows["date"].dt.year * 10_000 + rows["date"].dt.month * 100 + rows["date"].dt.day
        tenths = np.round(10 * rows["prcp_mm"]).astype(int)
        lines = (
            f"{name},{date},PRCP,{value},,,6,\n" for date, value in zip(dates.tolist(), tenths.tolist(), strict=True)
        )
        (folder / f"by_station/{name}.csv.gz").write_bytes(gzip.compress("".join(lines).encode(), 1))


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture
def archive(data, tmp_path):
    daily = pd.read_parquet(data / "conus/whole_records.parquet").astype({"date": "datetime64[s]"})
    write_archive(tmp_path / "noaa", daily, pd.read_csv(data / "conus/stations.csv", index_col="station"))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=tmp_path / "noaa")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_from_the_archive_to_design_values(archive, tmp_path):
    commands = re.findall(r"^    scripts/run ((?:fetch|run|design) .*)", README.read_text(), re.MULTILINE)
    assert len(commands) == 5

    def printed_by(command):
        arguments = [sys.executable, "-m", "spatialev", *shlex.split(command, comments=True)]
        done = subprocess.run(
            arguments, cwd=tmp_path, env=os.environ | {"SPATIALEV_GHCN_URL": archive}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    *_, levels = map(printed_by, commands[:3])
    study = sev.open_study(tmp_path / "study")
    first, last = study.record["years"]
    assert len(study.stations) == 402 and study.stations["mapped"].mean() >= 0.95 and last - first + 1 >= 50
    assert (study.stations["elevation"] == 600).all()
    assert f"Return levels of {first}-{last} in mm" in levels

    # Colorado's gauges are enough for its design table.
    for path in (tmp_path / "ghcn").rglob("US*"):
        if not path.name.startswith("USC0005"):
            path.unlink()
    *_, table = map(printed_by, commands[3:])
    assert "Depth in inches" in table and "sliding, as fixed days times 1.130" in table
