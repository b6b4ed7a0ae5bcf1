"""Against a server on the loopback address that misbehaves as real ones do."""

import gzip
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest

import spatialev as sev
from spatialev.data.download import Downloader

STATIONS = {
    "USC00050001": ("CO", 40, -105, "HCN", 1950),
    "USC00050002": ("CO", 38, -104, "", 1950),
    "USC00290003": ("NM", 35, -106, "HCN", 1995),
}
FIRST = "/main/by_station/USC00050001.csv.gz"
TENTHS = np.random.default_rng(0).integers(0, 900, 9000)
DATES = pd.date_range("1970", periods=9000).strftime("%Y%m%d")
FILES = {
    "ghcnd-stations.txt": "".join(
        f"{name} {lat:8.4f} {lon:9.4f} 1600.0 {state} {'SOMEWHERE':30}     {network:3}      \n"
        for name, (state, lat, lon, network, _) in STATIONS.items()
    ).encode(),
    "ghcnd-inventory.txt": "".join(
        f"{name}  40.0000 -105.0000 PRCP {row[4]} 2020\n" for name, row in STATIONS.items()
    ).encode(),
} | {
    f"{name}.csv.gz": gzip.compress(
        "".join(f"{name},{d},PRCP,{v},,,6,\n" for d, v in zip(DATES, TENTHS, strict=True)).encode()
    )
    for name in STATIONS
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append((self.path, self.headers.get("Range")))
        faults, body, status = self.server.faults[self.path], FILES[self.path.rpartition("/")[2]], 200
        fault, headers = faults.pop(0) if faults else None, {"ETag": '"1"'}
        if isinstance(fault, int):
            status, body = fault, b""
        elif fault in ("page", "short"):
            body = b"<html>Sorry</html>" if fault == "page" else body[:-50]
        elif self.headers.get("Range") and self.headers.get("If-Range") == '"1"':
            start = int(self.headers["Range"][6:-1])
            status, body, headers["Content-Range"] = 206, body[start:], f"bytes {start}-{len(body) - 1}/{len(body)}"
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "drop" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.asked, running.faults = [], defaultdict(list)
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def fetch(server, out, **criteria):
    urls = [f"http://127.0.0.1:{server.server_port}/{name}" for name in ("main", "spare")]
    return sev.fetch(out, **criteria or {"ids": ["USC00050001"]}, urls=urls, downloader=Downloader(pause=0.001))


@pytest.mark.parametrize(
    ("criteria", "expected"),
    [
        ({"network": "hcn"}, "13"),
        ({"network": "hcn", "years": "1970:1999"}, "1"),
        ({"states": ["co"]}, "12"),
        ({"box": [-107, 34, -103, 39]}, "23"),
    ],
)
def test_stations_are_chosen_and_can_be_read(server, tmp_path, criteria, expected):
    assert "".join(sorted(name[-1] for name in fetch(server, tmp_path, **criteria).downloaded)) == expected
    rain = sev.read(tmp_path)
    assert rain["lon"].notnull().all() and (rain.values == TENTHS / 10).all()


@pytest.mark.parametrize("faults", [[503, 429], ["page"], ["short"], [404], ["page"] * 3, ["drop", 416]])
def test_faults_are_retried_or_passed_to_the_fallback(server, tmp_path, faults):
    server.faults[FIRST], server.faults["/main/ghcnd-stations.txt"] = list(faults), list(faults)
    assert fetch(server, tmp_path).downloaded == ["USC00050001"]
    assert (tmp_path / "USC00050001.csv.gz").read_bytes() == FILES["USC00050001.csv.gz"]
    assert not list(tmp_path.glob(".*.part"))


def test_a_broken_transfer_is_continued(server, tmp_path):
    server.faults[FIRST] = ["drop"]
    fetch(server, tmp_path)
    assert server.asked[-1][0] == FIRST and int(server.asked[-1][1][6:-1]) > 0
    assert (tmp_path / "USC00050001.csv.gz").read_bytes() == FILES["USC00050001.csv.gz"]


def test_the_cache_keeps_only_whole_files(server, tmp_path):
    server.faults[FIRST], server.faults[FIRST.replace("main", "spare")] = ["page"] * 3, ["short"] * 3
    assert "error page" in fetch(server, tmp_path).failed["USC00050001"] and not list(tmp_path.glob("*.gz"))
    assert fetch(server, tmp_path).downloaded
    server.asked.clear()
    assert fetch(server, tmp_path).cached and not server.asked
    (tmp_path / "USC00050001.csv.gz").write_bytes(FILES["USC00050001.csv.gz"][:999])
    assert fetch(server, tmp_path).downloaded


@pytest.mark.parametrize(
    ("criteria", "words"),
    [
        ({"ids": ["../x"]}, "11 characters"),
        ({"states": ["ZZ"]}, "no state ZZ"),
        ({"years": "1970:1999"}, "choose stations"),
    ],
)
def test_bad_criteria(server, tmp_path, criteria, words):
    with pytest.raises(sev.InputError, match=words):
        fetch(server, tmp_path, **criteria)
