"""What differs on Windows, simulated: code pages, paths that the NetCDF library cannot open, and files held open."""

import gzip
import io
import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spatialev as sev
from spatialev.cli import main
from spatialev.data.formats import cf_files
from spatialev.data.rasters import Raster
from spatialev.study.options import read_toml
from spatialev.study.storage import checkpoints
from spatialev.study.storage.output_folder import writing_to
from tests.helpers import run

pytestmark = pytest.mark.usefixtures("no_figures")


def in_cp1252(monkeypatch, *arguments):
    """The exit status of a command, and the bytes that it prints in a western code page."""
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, "stdout", stream)
        patch.setattr(sys, "argv", ["spatialev", *map(str, arguments)])
        main()
    stream.flush()
    return stop.value.code, stream.buffer.getvalue()


def test_names_beyond_the_code_page_are_escaped_in_print_and_whole_in_csv(study_folder, tmp_path, monkeypatch):
    (tmp_path / "sites.csv").write_text("name,lon,lat\nŁąka é,-99,38\n", encoding="utf-8")
    design = ["design", study_folder, "--sites", tmp_path / "sites.csv"]
    status, printed = in_cp1252(monkeypatch, *design)
    assert status == 0 and r"\u0141\u0105ka é" in printed.decode("cp1252")
    status, printed = in_cp1252(monkeypatch, *design, "--out", "-")
    assert status == 0 and set(pd.read_csv(io.BytesIO(printed))["site"]) == {"Łąka é"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_options_in_any_encoding(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('label = "Plön"\r\nperiod = 50\r\n'.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"label": "Plön", "period": 50}


def test_options_that_are_not_text_are_refused(tmp_path):
    (tmp_path / "a.toml").write_bytes(gzip.compress(b"period = 50"))
    with pytest.raises(sev.InputError, match=r"a\.toml is not a readable TOML file"):
        read_toml(tmp_path / "a.toml")


@pytest.fixture
def polish_folder(tmp_path, monkeypatch):
    """A folder whose path the NetCDF library refuses."""

    def ascii_only(open_file):
        def attempt(path, *arguments, **keywords):
            if not str(path).isascii():
                raise FileNotFoundError(path)
            return open_file(path, *arguments, **keywords)

        return attempt

    # The library is called directly, and through xarray.
    store = xr.backends.NetCDF4DataStore
    monkeypatch.setattr(cf_files, "netCDF4", SimpleNamespace(Dataset=ascii_only(netCDF4.Dataset)))
    monkeypatch.setattr(store, "open", ascii_only(store.open))
    (tmp_path / "Łąka 雨").mkdir()
    return tmp_path / "Łąka 雨"


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_grids_and_covariates_in_a_folder_of_any_name(tmp_path, polish_folder, kind):
    axes = {"time": pd.date_range("2001-01-01", periods=3), "lat": [40.0, 41], "lon": [10.0, 11]}
    rain = xr.DataArray(np.arange(12.0).reshape(3, 2, 2), axes, name="pr", attrs={"units": "mm"})
    for name, content in (("rain.nc", rain), ("z.nc", rain.isel(time=1, drop=True))):
        content.to_netcdf(tmp_path / name, format=kind)
        shutil.move(tmp_path / name, polish_folder)
    assert sev.read(polish_folder / "rain.nc")[3].values.tolist() == [3, 7, 11]
    assert Raster.open("z", polish_folder / "z.nc").sample(np.array([10.5]), np.array([40.5])).tolist() == [5.5]


def test_a_study_in_a_folder_of_any_name(network, study_folder, polish_folder):
    run(network, polish_folder)
    study, expected = sev.open_study(polish_folder), sev.open_study(study_folder)
    assert study.layers == expected.layers and list(study.fields) == list(expected.fields)
    xr.testing.assert_allclose(study.maps, expected.maps)
    assert study.maps.attrs | {"history": ""} == expected.maps.attrs | {"history": ""}
    pd.testing.assert_frame_equal(study.design_values(-99, 38), expected.design_values(-99, 38))


def hold_open(patch, held):
    """Refuse to move or replace a file, or to move a folder that holds it."""

    def guarded(move):
        def attempt(source, target):
            if held.is_relative_to(source) or Path(target) == held:
                raise PermissionError(13, "The file is being used by another process", str(source))
            return move(source, target)

        return attempt

    for name in ("rename", "replace"):
        patch.setattr(os, name, guarded(getattr(os, name)))


def contents(folder):
    paths = [path for path in folder.rglob("*") if ".work" not in path.parts]
    return {path: path.is_file() and path.read_bytes() for path in paths}


def test_an_open_file_leaves_the_earlier_study_whole_and_keeps_the_fits(network, study_folder, tmp_path, monkeypatch):
    out = shutil.copytree(study_folder, tmp_path / "out")
    before = contents(out)
    with monkeypatch.context() as patch, pytest.raises(sev.InputError, match=r"stations\.csv cannot be replaced"):
        hold_open(patch, out / "stations.csv")
        run(network, out, min_years=6)
    assert contents(out) == before
    monkeypatch.setattr(checkpoints, "fit_chunk", lambda *_: pytest.fail("a finished batch was fitted again"))
    run(network, out, min_years=6)
    assert sev.open_study(out).options.min_years == 6 and sev.open_study(out / "earlier/1").options.min_years == 5


@pytest.mark.parametrize("held", ["run.json", "validation/shuffles.csv", ".work/new/stations.csv"])
def test_the_renames_are_undone_wherever_they_stop(study_folder, tmp_path, monkeypatch, held):
    out = shutil.copytree(study_folder, tmp_path / "out")
    (out / "validation").mkdir()
    (out / "validation/shuffles.csv").write_text("old")
    before = contents(out)
    hold_open(monkeypatch, out / held)
    with pytest.raises(sev.InputError, match=f"{Path(held).name} cannot be replaced"), writing_to(out) as folder:
        for name in ("added.csv", "regions.csv", "stations.csv"):
            (folder.staging / name).write_text("new")
        folder.publish({})
    assert contents(out) == before


@pytest.mark.parametrize(
    ("check", "held"),
    [(sev.validate, "validation/cross_validation.csv"), (sev.sensitivity, "sensitivity/thresholds.csv")],
)
def test_an_open_file_stops_a_check_before_it_changes_any(study_folder, tmp_path, monkeypatch, check, held):
    out = shutil.copytree(study_folder, tmp_path / "out")
    (out / held).parent.mkdir()
    (out / held).write_text("old")
    before = contents(out)
    hold_open(monkeypatch, out / held)
    with pytest.raises(sev.InputError, match=f"{Path(held).name} cannot be replaced"):
        check(out)
    assert contents(out) == before


def test_an_open_table_of_design_values_is_kept(study_folder, tmp_path, monkeypatch, capsys):
    table = tmp_path / "design.csv"
    table.write_text("old")
    hold_open(monkeypatch, table)
    status, _ = in_cp1252(monkeypatch, "design", study_folder, "--lon", -99, "--lat", 38, "--out", table)
    assert status == 2 and "design.csv cannot be replaced: it is open" in capsys.readouterr().err
    assert contents(tmp_path) == {table: b"old"}
