"""The commands of the README and the tutorial, word for word, against a local copy of NOAA's layout.

The copy has the long records of two states. With SPATIALEV_ALL_GAUGES=1 it has all 402, which takes minutes.
"""

import os
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import spatialev as sev
from spatialev.cli.app import app
from tests.ghcn_archive import served, write_archive

ROOT = Path(__file__).parents[1]
IS_WHOLE = os.environ.get("SPATIALEV_ALL_GAUGES") == "1"
DECIMAL = re.compile(r"(\d+\.\d+)")


@pytest.fixture(scope="module")
def address(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("noaa")
    write_archive(folder, data, whole=IS_WHOLE)
    with served(folder) as address:
        yield address


@pytest.fixture
def printed_by(address, tmp_path, monkeypatch):
    """Runs a command in an empty folder. It does so in this process, which has the imports and compiled code."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SPATIALEV_GHCN_URL", address)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def run(command):
        done = CliRunner().invoke(app, shlex.split(command, comments=True), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.output

    return run


def shows(page, printed):
    """Whether a page shows this output, with ``...`` for anything that it leaves out.

    Another processor may round the other way, so a decimal of three digits or more may be off by one in the last.
    """
    pattern = ""
    for word in page.split():
        if word == "...":
            pattern += r".*?\s*"
            continue
        for position, part in enumerate(DECIMAL.split(word)):
            is_rounded = position % 2 and len(part.replace(".", "").lstrip("0")) >= 3
            if is_rounded:
                digits, n_decimals = int(part.replace(".", "")), len(part.partition(".")[2])
                shown = [f"{(digits + step) / 10**n_decimals:.{n_decimals}f}" for step in (-1, 0, 1)]
                pattern += f"(?:{'|'.join(map(re.escape, shown))})"
            else:
                pattern += re.escape(part)
        pattern += r"\s+"
    return bool(re.fullmatch(pattern, printed.lstrip() + "\n", re.DOTALL))


def test_output_is_compared_to_its_last_digit():
    page = "Depth\n...\n24 h  6.51 (5.3-7.98)"
    assert shows(page, "Depth\nin inches\n24 h 6.52 (5.3-7.98)\n")
    for row in ("24 h 6.53 (5.3-7.98)", "24 h 6.51 (5.4-7.98)", "25 h 6.51 (5.3-7.98)", "24 h 6.51 (5.3-7.98) more"):
        assert not shows(page, f"Depth\nin inches\n{row}\n")


def skip_pictures(monkeypatch):
    """They take much of a small run's time, and the tutorial's first run makes them all."""
    monkeypatch.setattr("spatialev.jobs.write_maps", lambda *_: None)
    monkeypatch.setattr("spatialev.jobs.write_report", lambda *_: None)
    monkeypatch.setattr("spatialev.jobs.check_figures", lambda *_: {})


def test_the_readme_from_the_archive_to_design_values(printed_by, data, monkeypatch):
    if not IS_WHOLE:
        skip_pictures(monkeypatch)
    readme = (ROOT / "README.md").read_text("utf-8")
    commands = re.findall(r"^scripts/run ((?:fetch|run|design) .*)", readme, re.MULTILINE)
    assert len(commands) == 3
    *_, table = map(printed_by, commands)

    study = sev.open_study("study")
    assert len(study.stations) == (402 if IS_WHOLE else 20)
    assert study.stations["mapped"].all()
    assert tuple(study.record["years"]) == (1900, 2017)
    assert study.stations["in_trend"].sum() == (348 if IS_WHOLE else 19)
    listed = pd.read_csv(data / "conus/stations.csv", index_col="station")["elevation_m"]
    assert study.stations["elevation"].to_dict() == pytest.approx(listed[study.stations.index].to_dict(), abs=0.05)
    assert "Depth in inches" in table
    assert "sliding, as fixed days times 1.13" in table


def write_own_files(folder):
    """Three of the fetched gauges, in the two tables that the tutorial describes."""
    rain = sev.read(folder).isel(station=[0, 1, 2])
    inches = (rain.to_series().dropna() / 25.4).rename_axis(["station", "date"])
    inches.rename("rain").to_csv("rain.csv", float_format="%.5f")
    rain["station"].to_dataframe()[["lon", "lat", "elevation"]].to_csv("gauges.csv")


def test_the_tutorial_prints_what_it_shows(printed_by, monkeypatch):
    tutorial = (ROOT / "docs/tutorial.md").read_text("utf-8")
    steps = re.findall(r"^\$ spatialev (.*)\n((?:(?!\$ |```).*\n)*)", tutorial, re.MULTILINE)
    assert len(steps) == len(re.findall(r"^(?:\$ )?spatialev ", tutorial, re.MULTILINE))
    for command, shown in steps:
        if "rain.csv" in command:
            write_own_files("illinois")
        printed = printed_by(command)
        assert shows(shown, printed), f"spatialev {command} printed:\n{printed}"
        if command.startswith("run "):
            skip_pictures(monkeypatch)

    # The depths that the text picks out of the printed table.
    quoted = DECIMAL.findall("".join(re.findall(r"^- \*\*.*", tutorial, re.MULTILINE)))
    assert quoted
    assert set(quoted) <= set(DECIMAL.findall("".join(shown for _, shown in steps)))

    # The rows that the page quotes from the CSV file.
    saved = pd.read_csv("champaign.csv", index_col=["duration_hours", "period"]).loc[24]
    rows = re.findall(r"^\| (\d+) years \| (.*) \|$", tutorial, re.MULTILINE)
    assert rows
    for period, cells in rows:
        expected = saved.loc[int(period), ["level", "predictive_level", "lower", "upper"]].tolist()
        assert [float(cell) for cell in cells.split(" | ")] == pytest.approx(expected, abs=0.0051)
    assert all(Path(name).exists() for name in ("idf.png", "champaign_idf.png", "study/report.html"))

    own, fetched = (sev.open_study(folder).maxima["depth"] for folder in ("my_study", "study"))
    assert own.sizes["station"] == 3
    assert own.values == pytest.approx(fetched.reindex_like(own).values, abs=0.01, nan_ok=True)
