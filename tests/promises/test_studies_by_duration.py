"""A saved study by duration keeps opening. It is of simulated hourly and daily gauges, with a covariate."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spatialev as sev

FOLDER = Path(__file__).with_name("format_4_by_duration")
QUESTIONS = {
    "records": {},
    "year": {"year": 2003},
    "warming": {"trend": 0.1, "units": "in/h", "convention": "ari"},
    "fixed": {"window": "fixed"},
}


def test_it_opens_whole():
    study = sev.open_study(FOLDER)
    maxima = pd.read_csv(FOLDER / "maxima.csv", index_col=["station", "duration_hours", "year"])["depth_mm"]
    np.testing.assert_allclose(study.maxima["depth"].to_series().dropna(), maxima.sort_index())
    regions = pd.read_csv(FOLDER / "regions_by_duration.csv")
    np.testing.assert_allclose(study.regions_by_duration[["change", "se"]], regions[["change", "se"]])
    assert study.durations == [1, 24, 72] and len(study.stations) == 7
    assert "300.0 mm in 1 h" in study.screening["reason"].str.cat()
    cells = study.maps["level"].to_dataframe().dropna().reset_index()[::20]
    np.testing.assert_allclose(study.design_values(cells, periods=[20])["level"], cells["level"], rtol=1e-3)


@pytest.mark.parametrize("question", QUESTIONS)
def test_it_gives_the_design_values_that_it_gave(question):
    saved = pd.read_csv(FOLDER.with_name("design_values_4_by_duration.csv"), index_col=[0, 1, 2, 3])
    expected = saved.xs(question)
    rows = {"periods": expected.index.unique("period"), "durations": expected.index.unique("duration_hours")}
    found = sev.open_study(FOLDER).design_values(expected.groupby("site").first(), **rows, **QUESTIONS[question])
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-4)
