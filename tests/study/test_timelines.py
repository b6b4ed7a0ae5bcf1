"""Studies with a covariate in place of time, with smaller station models, and of winters."""

import json

import numpy as np
import pandas as pd
import pytest

import spatialev as sev
from spatialev.study.words import finding
from tests.helpers import run_on, showers

pytestmark = pytest.mark.usefixtures("no_figures")


def against(index, folder, name="warming", **options):
    """A study of rain that grows by 0.2 in logs for each unit of this covariate."""
    index = pd.Series(index, pd.RangeIndex(1980, 1980 + len(index), name="year"), name=name)
    index.to_csv(folder / "index.csv")
    rain = showers(32)
    return run_on(
        rain * np.exp(0.2 * index[rain["time.year"]].to_numpy()), folder, trend=folder / "index.csv", **options
    )


@pytest.mark.parametrize(
    "index",
    [np.r_[np.linspace(0, 2, 20)[:-1], 0], np.linspace(2, 0, 20), np.abs(np.linspace(-2, 2, 20))],
    ids=["ends where it began", "falls", "has no trend"],
)
def test_the_effect_of_a_covariate_is_per_unit_and_does_not_hang_on_its_ends(tmp_path, index):
    study = against(index, tmp_path)
    whole = study.regions.loc["all"]
    assert whole["per_unit"] == pytest.approx(0.2, abs=0.04) and whole["p_value"] < 0.001
    assert whole["per_unit_lower"] < whole["per_unit"] < whole["per_unit_upper"]
    assert whole["change"] == pytest.approx(whole["per_unit"] * 19 * np.polyfit(range(20), index, 1)[0], abs=1e-4)
    assert float(np.log(study.maps["ratio_per_unit"]).mean()) == pytest.approx(whole["per_unit"], abs=0.01)
    assert study.stations["per_unit"].mean() == pytest.approx(0.2, abs=0.04)
    assert f"{np.expm1(whole['per_unit']):+.1%} for each unit of warming" in finding(study)[0]


def test_the_covariates_own_ends_stay_within_reach_and_its_name_stays_text(tmp_path):
    study = against(np.r_[np.linspace(0, 2, 20)[:-1], 0.5], tmp_path, "<b>x", calendar_years=True)
    assert study.regions["change"]["all"] == pytest.approx(0.2 * 0.5, abs=0.02)
    assert "<b>x" not in (page := (tmp_path / "out/report.html").read_text()) and "unit of &lt;b&gt;x" in page
    assert json.loads((tmp_path / "out/run.json").read_text())["trend"] == {"name": "<b>x", "ends": [0, 0.5]}


def test_sensitivity_fits_the_models_that_it_names_where_the_study_has_smaller_ones(tmp_path):
    study = run_on(showers(3), tmp_path, model=None, threshold="auto", season="Apr-Oct", years="1990:1999")
    full = study.record["model"]
    assert (study.stations["model"] != full).all()
    table = sev.sensitivity(tmp_path / "out", models=[study.stations["model"].iloc[0], full], thresholds=[])["models"]
    assert table["mean_delta_aic"].notna().all() and table["change"].nunique() == 2


def test_stated_winters_begin_in_the_december_before(tmp_path):
    study = run_on(showers(2, wet=1), tmp_path, season="DJF", years="1985:1999", model="(1,1,0)x(1,1,0)")
    np.testing.assert_allclose(study.stations["years_observed"], 15)
    assert sev.open_study(tmp_path / "out").fits.timeline.days.first_month == 12
