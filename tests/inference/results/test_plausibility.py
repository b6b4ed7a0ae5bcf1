import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import spatialev as sev
from spatialev.inference.results.plausibility import contradiction
from tests.helpers import gev_sample, showers

# Rates of maxima that agree with their fit as well as any can.
PERFECT = -np.log((np.arange(100) + 0.5) / 100)


def test_each_kind_of_contradiction_is_named():
    assert contradiction(PERFECT) == ""
    assert "pass its 2-year level, where 50 are expected" in contradiction(PERFECT * 2)
    assert "all but impossible" in contradiction(np.r_[PERFECT, 1e-6])
    assert "expects 4 values beyond" in contradiction(PERFECT.clip(0.04))


def test_levels_below_the_threshold_are_not_counted():
    assert contradiction(PERFECT.clip(max=0.3), most_rate=0.3) == ""


@pytest.mark.parametrize("fit", [sev.fit_gev, sev.fit_lmoments])
def test_a_shape_that_nature_does_not_show_is_doubted(fit):
    with pytest.warns(sev.SpatialevWarning, match="the shape is 0.[5-9]") as caught:
        fit(gev_sample(300, 0.8))
    assert caught[0].filename == __file__


def test_a_gumbel_fit_to_a_heavy_tail_says_so_in_its_notes():
    heavy = stats.genextreme.ppf((np.arange(80) + 0.5) / 80, -0.45, 50, 10)
    with pytest.warns(sev.SpatialevWarning, match="contradicts its own maxima"):
        assert "contradicts" in sev.fit_gumbel(heavy).summary()


@pytest.mark.parametrize("fit", [sev.fit_gpd, sev.fit_pp])
def test_floods_that_last_for_weeks_contradict_a_fit_without_declustering(fit):
    days = pd.date_range("1950", "1999-12-31")
    flow = pd.Series(np.exp(signal.lfilter([0.2], [1, -0.98], np.random.default_rng(0).normal(size=len(days)))), days)
    with pytest.warns(sev.SpatialevWarning, match="contradicts its own maxima"):
        fit(flow, "95%")
    assert fit(flow, "95%", decluster=30).notes == ()


def test_a_network_notes_the_gauges_whose_maxima_contradict_their_fit():
    rain = showers(3, years=(1960, 1999))
    # Only every fourth year has storms at the first gauge.
    rain[0] = rain[0] * np.where(rain["time.year"] % 4, 0.2, 1)
    with pytest.warns(sev.SpatialevWarning, match="the fits of G000 contradict"):
        notes = sev.fit_network(rain, "(0,0,0)").to_frame()["note"]
    assert notes.str.contains("contradicts").tolist() == [True, False, False]


def test_a_network_gives_no_level_below_its_threshold():
    rain = showers(2)
    rain = rain * np.exp(-np.cos(2 * np.pi * rain["time.dayofyear"] / 365.25))
    fits = sev.fit_network(rain, "(1,1,0)x(1,1,0)")
    with pytest.warns(sev.SpatialevWarning, match="at 2 stations .* below the threshold"):
        assert fits.return_level(2, season="Jan").isna().all(axis=None)
    with pytest.warns(sev.SpatialevWarning, match="below the threshold"):
        assert fits.to_frame(2, season="Jan")[["level", "level_end", "log_ratio"]].isna().all(axis=None)
    assert fits.return_level(2, season="Jul").notna().all(axis=None)


def test_covariates_far_from_those_of_the_fit_are_doubted():
    fit = sev.fit_gev(gev_sample(30), {"t": np.arange(30)}, location="t")
    fit.return_level(10, at={"t": 130}, interval="delta")
    with pytest.warns(sev.SpatialevWarning, match="t = 2020 lies far outside the 0 to 29"):
        fit.exceedance_probability(60, at={"t": 2020})
    with pytest.warns(sev.SpatialevWarning, match="the year 2500 lies far outside"):
        sev.fit_station(showers()[0], "(0,0,0)x(0,1,0)").return_level(1000, 2500, interval="delta")


def test_a_negative_low_flow_is_doubted():
    fit = sev.fit_gumbel(10 - stats.gumbel_r.ppf((np.arange(30) + 0.5) / 30, 0, 2), minima=True)
    assert fit.return_level(10).value > 0
    with pytest.warns(sev.SpatialevWarning, match="below 0, and no value of the record is"):
        fit.return_level(1000)


@pytest.mark.filterwarnings("ignore:the (shape|fit|likelihood)")
def test_a_high_percentile_is_no_threshold_for_minima():
    with pytest.warns(sev.SpatialevWarning, match="for minima take a low one"):
        sev.fit_gpd(np.random.default_rng(0).normal(size=1000), "95%", minima=True)
