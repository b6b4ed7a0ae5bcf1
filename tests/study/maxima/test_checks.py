import numpy as np
import pytest

import spatialev as sev
from tests.by_duration import hourly, maxima, run_maxima

pytestmark = pytest.mark.usefixtures("tables_only")
RAIN = hourly()
USUAL = RAIN.groupby(RAIN.index.year).max().median()
FAULTS = {
    "follows 20 missing steps": [np.nan] * 20 + [60],
    "with no rain before or after": [0] * 20 + [4 * USUAL, 0],
    "times the gauge's usual yearly largest": [1, 7 * USUAL, 1],
    "comes 8 times in a row": [9.0] * 8,
    "comes 60 times in a row": [0.5] * 60,
    "no rain for": [0] * 24 * 150,
}


def planted(values):
    rain = RAIN.copy()
    rain.iloc[40_000 : 40_000 + len(values)] = values
    return rain


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_of_a_recording_gauge_is_named_and_left_out(words):
    with pytest.warns(sev.SpatialevWarning, match="screening left out"):
        fit = sev.fit_idf(planted(FAULTS[words]), "1h,24h")
    (finding,) = fit.screening.itertuples()
    assert words in finding.reason and finding.action == "left_out" and finding.first.startswith("1994-07")
    as_missing = sev.fit_idf(planted([np.nan] * len(FAULTS[words])), "1h,24h", screen=False)
    assert fit.maxima.equals(as_missing.maxima)


def test_a_great_storm_is_named_and_kept_and_sound_rain_passes():
    assert sev.fit_idf(RAIN, "1h").screening.empty
    fit = sev.fit_idf(planted([3, 5.5 * USUAL, 5]), "1h")
    assert set(fit.screening["action"]) == {"named"} and fit.maxima.loc[1994, 1] == pytest.approx(5.5 * USUAL)


def test_totals_that_were_shared_out_evenly_are_not_stuck():
    assert sev.fit_idf(RAIN.groupby(np.arange(len(RAIN)) // 6).transform("mean"), "6h").screening.empty


def test_faults_among_the_maxima(tmp_path):
    table = maxima(12).set_index(["station", "year", "duration_hours"])
    table.loc["G001"] = table.loc["G001"].to_numpy() / 25.4
    for station, year, factor in (("G002", 1980, 15), ("G003", 1981, 0), ("G004", 1982, 15)):
        table.loc[station, year] = table.loc[station, year].to_numpy() * factor
    study = run_maxima(table.reset_index(), tmp_path, keep=["G004"])
    assert study.screening["action"].to_dict() == dict.fromkeys(["G001", "G002", "G003"], "left_out") | {"G004": "kept"}
    assert "inches taken as mm" in study.stations.loc["G001", "reason"] and not study.stations.loc["G001", "mapped"]
    assert study.stations["years_observed"][["G002", "G003", "G004"]].tolist() == [39, 39, 40]
