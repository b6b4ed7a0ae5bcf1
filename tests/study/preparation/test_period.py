import numpy as np
import pandas as pd
import pytest

import spatialev as sev
from spatialev.study.preparation.period import choose_period
from tests.helpers import between, run_on, showers

pytestmark = pytest.mark.usefixtures("tables_only")


def test_the_period_is_the_one_that_the_network_supports(tmp_path):
    rain = showers(16, years=(1950, 1999))
    rain[2:] = rain[2:].where(between(rain, 1980, 1999))
    rain[0] = rain[0].where(between(rain, 1950, 1965))
    study = run_on(rain, tmp_path)
    assert study.record["years"] == [1980, 1999] and study.stations["mapped"].sum() == 15
    assert "1980-1999, of data from 1950 to 1999" in (note := study.record["notes"][0]) and "take in: G000" in note
    stated = run_on(rain, tmp_path / "stated", years="1980:1999")
    pd.testing.assert_frame_equal(study.regions, stated.regions)
    assert len(sev.validate(tmp_path / "out", tmp_path / "checks", shuffles=1, folds=2)["goodness_of_fit"]) == 15
    assert run_on(rain, tmp_path, period=50).record["notes"][0] == note


def test_the_period_is_widened_to_save_a_record_if_the_trend_can_afford_it():
    coverage = pd.DataFrame(0.0, range(12), range(1950, 2020))
    coverage.loc[2:, 1970:2009] = coverage.loc[0, :1971] = coverage.loc[1, 2008:] = 1
    assert choose_period(coverage, 5, 2 / 3)[0] == (1967, 2012)
    assert choose_period(coverage, 5, 1)[0] == (1970, 2009)


def coverage_of(*records):
    """From the first year, the last year and the number of gauges of each kind."""
    years = np.arange(1950, 2020)
    rows = [(years >= first) & (years <= last) for first, last, count in records for _ in range(count)]
    return pd.DataFrame(rows, columns=years, dtype=float)


@pytest.mark.parametrize(
    ("records", "period", "words"),
    [
        ([(1950, 2019, 4), (1980, 1999, 7)], (1950, 2019), "enough gauges report at both ends"),
        ([(1950, 2019, 4), (1980, 1999, 9)], (1980, 1999), "of data from 1950 to 2019"),
        ([(1950, 2019, 1), (2011, 2019, 50)], (1950, 2019), "enough gauges"),
        ([(1950, 2019, 1), (2010, 2019, 50)], (2010, 2019), "under a third"),
        ([(1953, 2019, 9), (1950, 1954, 1)], (1950, 2019), "a shorter one would lose usable records"),
        ([(1953, 2019, 9), (1950, 1953, 1)], (1953, 2019), "--years chooses another"),
        ([(1950, 2009, 9), (2008, 2019, 1)], (1950, 2012), "under a third"),
        ([(2000, 2019, 9), (1950, 1960, 1)], (2000, 2019), "would cost the trend to take in: 9."),
    ],
)
def test_the_rule_of_the_period_from_both_sides(records, period, words):
    found, reason = choose_period(coverage_of(*records), 5, 2 / 3)
    assert found == period
    assert words in reason
    assert ("take in" in reason) == ("take in" in words)
