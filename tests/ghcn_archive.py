"""Real gauges, laid out as NOAA serves GHCN-Daily, and a server for them on the loopback address."""

import gzip
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import product

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

# The first seven characters of a cooperative observer's id say which state it is in.
STATES = {"USC0005": "CO", "USC0011": "IL"}
ELEMENTS = ("TMAX", "TMIN", "PRCP", "SNOW", "SNWD", "DAPR")


def write_archive(folder, data, *, whole=False):
    """The long records of those states, or all of them, in lists that made-up volunteers make as long as NOAA's."""
    places = pd.read_csv(data / "conus/stations.csv", index_col="station")
    wanted = [name for name in places.index if whole or name[:7] in STATES]
    daily = pq.read_table(data / "conus/whole_records.parquet", filters=[("station", "in", wanted)])
    (folder / "by_station").mkdir(parents=True)

    stations = []
    for name, rows in daily.to_pandas(date_as_object=False).groupby("station", observed=True):
        dates = rows["date"].dt
        stamps = dates.year * 10_000 + dates.month * 100 + dates.day
        tenths = np.round(10 * rows["prcp_mm"]).astype(int)
        pairs = zip(stamps.tolist(), tenths.tolist(), strict=True)
        text = "".join(f"{name},{stamp},PRCP,{value},,,6,\n" for stamp, value in pairs)
        (folder / f"by_station/{name}.csv.gz").write_bytes(gzip.compress(text.encode(), 1))
        place = places.loc[name, ["lat", "lon", "elevation_m", "name"]]
        stations.append((name, *place, STATES.get(name[:7], ""), "HCN", dates.year.min(), dates.year.max()))

    # Such as US10aaaa001 and US10aab_001.
    words = ("".join(each) for each in product("abcdefgh", "abcdefgh", "abcdefgh", "abc_"))
    volunteers = [f"US10{word}{number:03d}" for word in words for number in range(1, 64)]
    stations += [(name, 40, -99, 600, "SOMEWHERE", "NE", "", 2008, 2020) for name in volunteers]
    with (folder / "ghcnd-stations.txt").open("w") as listing, (folder / "ghcnd-inventory.txt").open("w") as inventory:
        for name, lat, lon, elevation, title, state, network, first, last in sorted(stations):
            start = f"{name} {lat:8.4f} {lon:9.4f}"
            listing.write(f"{start} {elevation:6.1f} {state:2} {title:30}     {network:3}      \n")
            inventory.writelines(f"{start} {each} {first} {last}\n" for each in ELEMENTS)


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def served(folder):
    """The address at which a folder is served."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
