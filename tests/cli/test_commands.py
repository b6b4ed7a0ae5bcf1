import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spatialev as sev
from spatialev.cli.app import app
from tests.helpers import MODEL, gev_sample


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
    status, text, _ = command("station", "peaks.csv", "--location", "t", "--coefficients", "--out", "figures")
    assert (
        status == 0
        and "location_t" in text
        and [path.name for path in (tmp_path / "figures").iterdir()] == ["x_diagnostics.png"]
    )
    assert "--threshold does not apply" in command("station", "peaks.csv", "--threshold", 3)[2]


def test_station_takes_the_units_of_a_river_from_its_column(command):
    dates = pd.date_range("1981", "2000-12-31", name="date")
    pd.Series(np.exp(3 + 0.3 * sev.Farima(0.45).simulate(len(dates))), dates, name="flow_cfs").to_csv("river.csv")
    assert json.loads(command("station", "river.csv", "--family", "gev", "--json")[1])["units"] == "cfs"


def test_design_values_and_tables_of_a_saved_study(command, study_folder, tmp_path):
    (tmp_path / "sites.csv").write_text("Name;Longitude;Latitude\n=1+1;-99,5;38,25\n")
    status, text, _ = command("design", study_folder, "--sites", "sites.csv", "--period", 50, "--out", "-")
    level = sev.open_study(study_folder).design_values(-99.5, 38.25, [50])["level"].item()
    assert status == 0 and text.splitlines()[1].startswith(f"'=1+1,50,-99.5,38.25,{level:.12g},")
    printed = command("design", study_folder, "--lon", -99.5, "--lat", 38.25, "--period", 50)[1]
    assert printed.splitlines()[4].split()[:3] == ["50", "years", f"{level:.0f}"] and "one fixed day" in printed
    (tmp_path / "sites.csv").write_text("name,lon,lat\nweir,-99.5,38.25\nfar,10,10\n")
    with pytest.warns(sev.SpatialevWarning, match="off the mapped land"):
        weir, far = command("design", study_folder, "--sites", "sites.csv", "--period", 50)[1].splitlines()[4:6]
    assert weir.split()[:4] == ["weir", "50", "years", f"{level:.0f}"] and "off the map" in far
    assert "either --lon and --lat" in command("design", study_folder, "--lon", 3)[2]
    assert command("table", study_folder, "--format", "latex")[1].startswith(r"\begin{tabular}")


def test_figures_are_drawn_again_as_pdf(command, study_folder, tmp_path, monkeypatch):
    monkeypatch.setattr(sev.Study, "layers", ["level", "predictive_level"])
    status, text, _ = command("figures", study_folder)
    assert status == 0 and "level.pdf, predictive_level.pdf, regions.pdf, forest.pdf" in text
    content = (tmp_path / "figures/level.pdf").read_bytes()
    assert content.startswith(b"%PDF") and b"/Type3" not in content
    assert "'mm' or 'in'" in command("figures", study_folder, "--units", "ft")[2]


def test_station_with_neva_and_with_a_bootstrap(command, tmp_path):
    dates = pd.date_range("1961", "2000-12-31", name="date")
    flows = pd.Series(np.exp(3 + 0.3 * sev.Farima(0.2).simulate(len(dates))), dates, name="flow")
    flows.to_csv("flows.csv")
    found = json.loads(command("station", "flows.csv", "--neva", "--alpha", 0.99, "--draws", 2000, "--json")[1])
    assert found["model"] == "trend" and len(found["waiting_times"]) == 6
    assert found["mann_kendall_p"] == pytest.approx(sev.mann_kendall(sev.block_maxima(flows)).p_value)
    (tmp_path / "old.csv").write_text("year,flow\n1950,70\n")
    arguments = ("--bootstrap", "semiparametric", "--size", 199, "--extra-maxima", "old.csv", "--json", "--out", ".")
    found = json.loads(command("station", "flows.csv", *arguments)[1])
    assert (found["n"], found["members"], found["figures"]) == (41, 199, ["flows_bootstrap.png"])
    assert found["daily_model"]["d"] == pytest.approx(0.2, abs=0.03)
    assert "--size does not apply" in command("station", "flows.csv", "--neva", "--size", 5)[2]


@pytest.mark.parametrize("name", ["maxima.nc", "maxima.csv"])
def test_neva_maps_a_grid_or_a_table_of_annual_maxima(command, tmp_path, name):
    values = gev_sample(160).reshape(2, 2, 40) + np.array([[0.3, 0], [0, -0.3]])[..., None] * np.arange(40)
    grid = xr.DataArray(values, {"lat": [50, 51], "lon": [8, 9], "year": range(1971, 2011)}, name="tmax")
    table = grid.to_dataframe().reset_index().eval("station = 100 * lat + lon")
    grid.to_netcdf(name) if name.endswith("nc") else table.to_csv(name, index=False)
    # At this level a steady cell shows a trend once in a thousand, and these slopes give Mann-Kendall scores near 5.
    kind = "pdf" if name.endswith("nc") else "png"
    flags = "--variable", "tmax", "--period", 20, "--alpha", 0.001, "--figure-format", kind
    status, text, _ = command("neva", name, *flags, "--out", "out")
    found = pd.read_csv(tmp_path / "out/neva.csv").set_index(["lon", "lat"])
    assert status == 0 and "4 converged" in text and (tmp_path / f"out/neva_level_20.{kind}").exists()
    assert "1 rising and 1 falling" in text
    assert found["model"].sort_index().tolist() == ["trend", "stationary", "stationary", "trend"]
    assert found["location_slope"][8, 50] == pytest.approx(0.3, abs=0.1)
    assert found["location_slope"][9, 51] == pytest.approx(-0.3, abs=0.1)


def test_the_demo_says_that_it_is_simulated(command, tmp_path):
    status, text, _ = command("demo", "--size", 12, "--out", "results")
    assert status == 0 and "These data are simulated" in text
    assert "Simulated data" in (tmp_path / "results/report.html").read_text()
