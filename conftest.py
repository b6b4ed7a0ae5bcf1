"""Fixtures of the tests, and the setting in which the examples of the docstrings run."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest

import spatialev as sev
from tests.ghcn_mirror import local_mirror
from tests.helpers import SMALL, small_network

# Files of a few long tests. If they came last, one worker would be left to finish them alone.
LONGEST = ("test_readme_on_real_gauges.py", "test_executors.py", "test_notebooks.py", "test_new_process.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST)


def pytest_configure(config):
    """Workers and subprocesses share compiled code, in the checkout."""
    import matplotlib

    folder = str(config.rootpath / ".jax_cache")
    # What standard error holds must not depend on the time that a command takes.
    os.environ.update(JAX_COMPILATION_CACHE_DIR=folder, SPATIALEV_PROGRESS="0")
    matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def example_folder(request):
    """An example runs in a folder of its own. It finds the simulated ``network`` or ``study`` that it names.

    One that fetches is given a local mirror in place of NOAA.
    """
    if not isinstance(request.node, pytest.DoctestItem):
        return
    folder = request.getfixturevalue("tmp_path")
    request.getfixturevalue("monkeypatch").chdir(folder)
    code = "".join(example.source for example in request.node.dtest.examples)
    if '"network/' in code:
        shutil.copytree(request.getfixturevalue("network"), folder / "network")
    if '"study"' in code:
        shutil.copytree(request.getfixturevalue("study_folder"), folder / "study")
    if "sev.fetch(" in code:
        request.getfixturevalue("ghcn_mirror")


@pytest.fixture
def ghcn_mirror(monkeypatch):
    """Makes ``fetch`` ask a server on the loopback address, with no proxy between."""
    with local_mirror() as server:
        monkeypatch.setenv("SPATIALEV_GHCN_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield


@pytest.fixture
def no_figures(monkeypatch):
    """They take most of a small run's time."""
    monkeypatch.setattr("spatialev.jobs.write_maps", lambda *_: None)
    monkeypatch.setattr("spatialev.jobs.write_forest", lambda *_: None)


@pytest.fixture(scope="module")
def tables_only():
    """For modules that make many studies, and look only at their numbers."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spatialev.jobs.write_maps", lambda *_: None)
        patch.setattr("spatialev.jobs.write_forest", lambda *_: None)
        patch.setattr("spatialev.jobs.write_report", lambda *_: None)
        patch.setattr("spatialev.jobs.check_figures", lambda *_: {})
        yield


@pytest.fixture(scope="session")
def data():
    if not (folder := os.environ.get("SPATIALEV_DATA")):
        pytest.skip("needs the reference data: set SPATIALEV_DATA to their folder")
    assert Path(folder).is_dir(), f"SPATIALEV_DATA names {folder}, which is no folder"
    return Path(folder)


@pytest.fixture(scope="session")
def reference(data):
    return {case["id"]: case for case in json.loads((data / "reference.json").read_text())["cases"]}


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    """A folder with simulated gauges over the central plains."""
    return small_network(tmp_path_factory.mktemp("network"))


@pytest.fixture(scope="session")
def study_folder(network, tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    sev.run(network / "daily.parquet", out, stations=network / "stations.csv", **SMALL)
    return out
