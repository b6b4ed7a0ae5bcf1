"""Real processes: a Dask scheduler with two workers on loopback, and a run that is killed."""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import spatialev as sev
from spatialev.inference.seasonal import network as batching
from spatialev.study.progress import Progress
from tests.helpers import SMALL

pytestmark = pytest.mark.usefixtures("tables_only")


class Notes(Progress):
    def __init__(self, on_advance=lambda: None):
        self.notes, self.on_advance = [], on_advance

    def advance(self, steps=1):
        self.on_advance()

    def note(self, text):
        self.notes.append(text)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batching, "CHUNK", 6)


def assert_same(study, folder):
    expected = sev.open_study(folder)
    pd.testing.assert_series_equal(study.stations["nllh"], expected.stations["nllh"], rtol=1e-10, check_index=False)
    np.testing.assert_allclose(study.regions[["change", "se"]], expected.regions[["change", "se"]], rtol=1e-4)
    np.testing.assert_allclose(study.maps["level"], expected.maps["level"], rtol=1e-4)


def test_a_cluster_gives_the_single_process_answer_even_if_a_worker_is_killed(network, study_folder, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the extra dask")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:

        def run(name, progress):
            options = {"stations": network / "stations.csv", "scheduler": cluster.scheduler_address, **SMALL}
            return sev.run(network / "daily.parquet", tmp_path / name, progress=progress, **options)

        assert_same(run("whole", Notes()), study_folder)
        assert all(client.run(lambda: "spatialev.inference.seasonal.network" in sys.modules).values())
        shuffles = sev.validate(tmp_path / "whole", shuffles=1, folds=2, scheduler=cluster.scheduler_address)[
            "shuffles"
        ]
        np.testing.assert_allclose(
            shuffles["change"], sev.validate(tmp_path / "whole", shuffles=1, folds=2)["shuffles"]["change"], atol=1e-5
        )

        victims = list(client.run(os.getpid).values())[:1]
        assert_same(run("broken", Notes(lambda: victims and os.kill(victims.pop(), signal.SIGKILL))), study_folder)
        assert not victims


KILLED_RUN = """
import os, signal, sys
import spatialev as sev
from spatialev.inference.seasonal import network
from spatialev.study.progress import Progress
from tests.helpers import SMALL

class Killer(Progress):
    done = 0
    def advance(self, steps=1):
        self.done += 1
        if self.done == 4:
            os.kill(os.getpid(), signal.SIGKILL)

network.CHUNK = 6
sev.run(f"{sys.argv[1]}/daily.parquet", sys.argv[2], stations=f"{sys.argv[1]}/stations.csv", progress=Killer(), **SMALL)
"""


def test_a_killed_run_resumes_unless_its_options_have_changed(network, study_folder, tmp_path, pytestconfig):
    killed = subprocess.run([sys.executable, "-c", KILLED_RUN, network, tmp_path / "same"], cwd=pytestconfig.rootpath)
    assert killed.returncode == -signal.SIGKILL and [path.name for path in (tmp_path / "same").iterdir()] == [".work"]
    shutil.copytree(tmp_path / "same", tmp_path / "changed")
    options = {"stations": network / "stations.csv", **SMALL}
    assert_same(
        sev.run(network / "daily.parquet", tmp_path / "same", progress=(said := Notes()), **options), study_folder
    )
    assert "resuming: 4 of 10 batches" in said.notes[0]
    other = sev.run(
        network / "daily.parquet", tmp_path / "changed", threshold="96%", progress=(said := Notes()), **options
    )
    assert "resuming" not in str(said.notes)
    assert not (other.stations["threshold"] <= sev.open_study(study_folder).stations["threshold"]).any()
