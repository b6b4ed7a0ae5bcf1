import numpy as np
import pandas as pd

from spatialev.report.neva_report import network_text


def table_of(n_stations, harmonic):
    level = 100.123 + np.arange(n_stations)[::-1]
    columns = {"level_50": level, "level_50_lower": level - 10, "level_50_upper": level + 30}
    columns |= {"status": "converged", "model": "trend", "tau": 0.3, "bayes_factor": 0.1}
    table = pd.DataFrame(columns | {"bayes_factor_harmonic": harmonic}, [f"S{k}" for k in range(n_stations)])
    table.loc["short", "status"] = "too_short"
    return table


def test_a_few_stations_are_listed_first():
    text = network_text(table_of(2, harmonic=[0.12, 3]), [50], 0.5, "mm")
    assert text.startswith("Return levels in mm")
    assert "S0   101 (91 to 131)" in text and "S1   100 (90 to 130)" in text
    assert "disagree at 1 of 2 stations. Trust bayes_factor," in text
    assert "2 rising and 0 falling" in text and "2 converged, 1 too_short" in text


def test_of_many_stations_the_least_the_middle_and_the_greatest_are_listed():
    text = network_text(table_of(41, harmonic=0.1), [50], 0.5, "mm")
    assert [line.split()[0] for line in text.split("\n\n")[1].splitlines()[1:]] == ["S40", "S20", "S0"]
    assert "Trust" not in text
