import json
import subprocess
import sys

import pandas as pd
import pytest

import spatialev as sev
from spatialev.cli import main
from spatialev.cli.app import app
from tests.helpers import MODEL, gev_sample


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs a command in an empty folder, and returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["spatialev", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


@pytest.mark.parametrize("name", [each.callback.__name__ for each in app.registered_commands])
def test_every_help_has_an_example(command, name):
    status, text, _ = command(name, "--help")
    assert status == 0 and f"spatialev {name} " in text.partition("Example:")[2]


def test_help_imports_nothing_heavy():
    code = "import sys, spatialev.cli; print(*{'jax', 'numpy', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "\n"


@pytest.mark.parametrize(
    "arguments", [["run", "none.csv", "--out", "x"], ["run"], ["validate", "."], ["fetch", "--out", "x"]]
)
def test_bad_input_gives_status_2_and_one_line(command, tmp_path, arguments):
    status, text, errors = command(*arguments)
    assert (status, text) == (2, "") and errors.splitlines()[-1].startswith("error: ") and not list(tmp_path.iterdir())


def test_run_takes_options_from_toml_and_flags_overrule_them(command, network, study_folder, tmp_path):
    settings = {"data": "daily.parquet", "stations": "stations.csv", "model": MODEL, "period": 10, "resolution": 60}
    (network / "options.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()))
    status, text, errors = command(
        "run", "--config", network / "options.toml", "--period", 50, "--out", "s", "--reuse", study_folder
    )
    assert status == 0 and "the 50-year level" in text and "Saved in s" in text and "reusing" in errors
    assert sev.open_study(tmp_path / "s").options.resolution == 60


def test_simulate_and_convert(command, tmp_path):
    assert command("simulate", "--size", 3, "--seed", 2, "--years", "1990:1991", "--out", "sim")[0] == 0
    rain, truth = sev.simulate(3, 2, years=(1990, 1991))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "sim/truth.csv", index_col=0), truth)
    status, text, _ = command("convert", "sim/daily.parquet", "--out", "-")
    assert (
        status == 0
        and text.startswith("station,date,value\nSIM000001,1990-01-01,")
        and text.count("\n") == rain.count() + 1
    )


def test_station_as_json(command, network, tmp_path):
    status, text, _ = command("station", network / "daily.parquet", "--id", "G000", "--model", MODEL, "--json")
    found, fit = json.loads(text), sev.fit_station(sev.read(network / "daily.parquet")[0], MODEL)
    assert status == 0 and found["return_levels"][3]["value"] == pytest.approx(fit.return_level(25).value)
    assert found["log_ratio"]["end"] == 1999 and not list(tmp_path.iterdir())
    assert "choose with --id" in command("station", network / "daily.parquet")[2]


def test_station_with_yearly_values_and_a_hostile_name(command, tmp_path):
    pd.DataFrame({"station": "../$x$", "year": range(1950, 2000), "flow": gev_sample(50)}).to_csv(
        "peaks.csv", index=False
    )
    status, text, _ = command("station", "peaks.csv", "--location", "t", "--out", "figures")
    assert (
        status == 0
        and "location_t" in text
        and [path.name for path in (tmp_path / "figures").iterdir()] == ["x_diagnostics.png"]
    )
    assert "--threshold does not apply" in command("station", "peaks.csv", "--threshold", 3)[2]
