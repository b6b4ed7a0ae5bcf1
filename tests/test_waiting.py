import sys
import time

import pytest

from spatialev import waiting as module
from spatialev.cli import main
from spatialev.study.progress import SILENT
from spatialev.waiting import waiting


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.delenv("SPATIALEV_PROGRESS")
    monkeypatch.setattr(module, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(module, "_REFRESH_SECONDS", 0.001)


def until_shown(capsys, words):
    shown = ""
    for _ in range(6000):
        shown += capsys.readouterr().err
        if words in shown:
            return shown
        time.sleep(0.01)
    raise AssertionError(f"only {shown!r} was shown")


def test_a_screen_shows_the_outermost_jobs_stage_and_share_and_is_wiped(capsys, monkeypatch):
    monkeypatch.setattr(module, "_has_screen", lambda: True)
    with waiting("Starting"), waiting("Inner"):
        SILENT.stage("Fitting", 8)
        SILENT.advance(2)
        assert "Inner" not in until_shown(capsys, "Fitting... 25%")
    *_, blank, end = capsys.readouterr().err.split("\r")
    assert blank.isspace() and not end


@pytest.mark.parametrize("why", ["quick", "no screen", "turned off", "own listener"])
def test_otherwise_nothing_is_shown(capsys, monkeypatch, why):
    monkeypatch.setattr(module, "_has_screen", lambda: why != "no screen")
    if why == "quick":
        monkeypatch.setattr(module, "_DELAY_SECONDS", 3600)
    if why == "turned off":
        monkeypatch.setenv("SPATIALEV_PROGRESS", "0")
    with waiting("Fitting", is_shown=why != "own listener"), waiting("Inner"):
        time.sleep(0.1)
    assert not capsys.readouterr().err


def test_a_commands_log_gets_each_stage_once(capsys, monkeypatch, network, tmp_path):
    arguments = ["station", str(network / "daily.parquet"), "--id", "G000", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["spatialev", *arguments])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert capsys.readouterr().err.splitlines().count("Drawing") == 1


@pytest.mark.parametrize("stream", [None, object()], ids=["missing", "no isatty"])
def test_any_standard_error_will_do(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    with waiting("Reading"):
        assert not module._has_screen()


def test_a_notebooks_stream_is_a_screen_but_its_library_alone_makes_none(monkeypatch):
    from ipykernel.iostream import OutStream

    assert not module._has_screen()
    in_notebook = OutStream.__new__(OutStream)
    in_notebook.isatty = lambda: False
    in_notebook.close = lambda: None
    monkeypatch.setattr(sys, "stderr", in_notebook)
    assert module._has_screen()
