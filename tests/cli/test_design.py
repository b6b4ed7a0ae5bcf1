import io

import numpy as np
import pandas as pd
import pytest

import spatialev as sev
from spatialev.report.plot.design import idf_sheet
from tests.by_duration import HOURS, maxima, run_maxima

SITE = "--lon", -97, "--lat", 38.5


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("by_duration")
    with pytest.warns(sev.SpatialevWarning, match="taken to be of Apr-Oct"):
        run_maxima(maxima(12, change=0.3), folder, label="Simulated $x$", season="Apr-Oct")
    return folder / "out"


def test_the_whole_table_is_printed_and_drawn(command, folder, tmp_path):
    status, text, _ = command("design", folder, *SITE, "--units", "in")
    expected = sev.open_study(folder).design_values(-97, 38.5, [2, 1000], durations=6, units="in")["level"]
    row = next(line for line in text.splitlines() if line.startswith("6 h")).split()
    assert status == 0 and [float(row[2]), float(row[-1])] == pytest.approx(list(expected), abs=0.006)
    assert all(words in text for words in ("inches", "1971-2010", "Apr-Oct", "sliding", "annual exceedance"))
    assert (tmp_path / "idf.png").exists() and "The changes of 6 h rainfall" in (folder / "report.html").read_text()


def test_the_flags_reach_the_csv(command, folder, tmp_path):
    flags = "--duration", "90min,6h", "--year", 2005, "--intensity", "--convention", "ari", "--period", 1
    found = pd.read_csv(io.StringIO(command("design", folder, *SITE, *flags, "--out", "-")[1]))
    options = {"durations": [1.5, 6], "year": 2005, "units": "mm/h", "convention": "ari"}
    expected = sev.open_study(folder).design_values(-97, 38.5, [1], **options).reset_index()
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    assert not list(tmp_path.iterdir())


def test_sites_and_a_design_life(command, folder, tmp_path):
    (tmp_path / "sites.csv").write_text("name,lon,lat\n=dam,-97,38.5\nweir,-96.5,38\n")
    assert command("design", folder, "--sites", "sites.csv", "--out", "table.csv")[0] == 0
    assert pd.read_csv("table.csv")["site"].value_counts().to_dict() == {"'=dam": 27, "weir": 27}
    assert (tmp_path / "table_idf.png").exists()
    assert command("design", folder, *SITE, "--figure", "curves.svg")[0] == 0
    assert "<svg" in (tmp_path / "curves.svg").read_text()
    assert ".png, .pdf or .svg" in command("design", folder, *SITE, "--figure", "curves.jpg")[2]
    _, text, _ = command("design", folder, *SITE, "--life", "1990:2009", "--risk", 0.05, "--duration", "24h")
    level = sev.open_study(folder).design_life_level(-97, 38.5, years=(1990, 2009), risk=0.05, durations=24)["level"]
    assert "a risk of 5% in 20 years" in text and f" {level.item():.0f}\n" in text
    assert command("design", folder, *SITE, "--risk", 0.05)[0] == 2


def test_the_figure_shows_the_table(folder):
    table = sev.open_study(folder).design_values(-97, 38.5, [10, 100], durations=HOURS)
    intensity, depth = idf_sheet(table, "A site").axes
    expected = table["level"].xs(100, level="period").to_numpy()
    np.testing.assert_allclose(depth.lines[0].get_ydata(), expected)
    np.testing.assert_allclose(intensity.lines[0].get_ydata(), expected / HOURS)
