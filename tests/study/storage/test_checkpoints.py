"""Saved fits are used again exactly when nothing that they depend on has changed."""

import pytest

from spatialev.options import MapOptions, names_of
from spatialev.study.options import RunOptions
from spatialev.study.storage.checkpoints import checksums, fingerprint

OF_THE_FITS = {
    "units": "in", "years": "1980:1990", "variable": "x", "date_column": "x", "station_column": "x",
    "date_format": "dmy", "decimal": ",", "encoding": "cp850", "sheet": "x", "wide": True, "missing": ["7"],
    "duplicates": "max", "presumed_zero": False, "model": "(1,1,0)", "threshold": "90%", "decluster": 2,
    "season": "JJA", "duration": 2, "min_coverage": 0.5, "min_years": 6, "min_span": 0.5, "calendar_years": True,
    "trace": ["-1"], "drop_flag": ["X"], "stamps": "end", "day_ends": 9, "durations": "1d,2d",
    "screen": False, "keep": ["x"], "data": "other.csv", "stations": "other.csv", "trend": "other.csv",
}  # fmt: skip
OF_THE_MAPS = {
    "period": 50, "covariates": {"z": "other.csv"}, "slopes": False, "regions": "other.csv", "resolution": 5,
    "covariance": "matern", "smoothness": 2, "nugget": True, "errors": "independent", "min_stations": 20,
    "borrow": False, "cells": True, "label": "x", "mapping": "direct", "terrain": False,
}  # fmt: skip
# These act on the saved maxima of a study by duration.
OF_THE_CURVES = {"map_duration": "2d", "window": "sliding"}
FILES = {"data": "data.csv", "stations": "stations.csv", "trend": "trend.csv"}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in (*FILES.values(), "other.csv"):
        (tmp_path / name).write_text(name)


def key(**changes):
    options = RunOptions.of(FILES | changes)
    return fingerprint(options, checksums(options))


def test_every_option_is_of_the_fits_or_of_the_maps():
    assert set(names_of(RunOptions)) == {*OF_THE_FITS, *OF_THE_MAPS, *OF_THE_CURVES}
    assert set(names_of(MapOptions)) == set(OF_THE_MAPS)


@pytest.mark.parametrize("name", OF_THE_FITS)
def test_an_option_of_the_fits_changes_the_key(name):
    assert key(**{name: OF_THE_FITS[name]}) != key()


def test_the_options_of_the_maps_do_not():
    assert key(**OF_THE_MAPS, **OF_THE_CURVES) == key()


@pytest.mark.parametrize("name", FILES)
def test_a_files_content_counts_and_its_folder_does_not(tmp_path, name):
    before = key()
    (tmp_path / "moved").mkdir()
    moved = (tmp_path / FILES[name]).rename(tmp_path / "moved" / FILES[name])
    assert key(**{name: moved}) == before
    moved.write_text("edited")
    assert key(**{name: moved}) != before


def test_another_version_fits_again(monkeypatch):
    before = key()
    monkeypatch.setattr("spatialev.study.storage.checkpoints.__version__", "99")
    assert key() != before
