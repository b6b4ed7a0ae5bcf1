"""Levels of the GPD against the laws that the simulated values come from."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import spatialev as sev

DAYS = pd.date_range("1800", "1999-12-31")
WAVE = np.cos(2 * np.pi * np.arange(len(DAYS)) / 365.25)
CHANCE, SCALE = 0.02 * np.exp(1.5 * WAVE), 10 * np.exp(0.5 * WAVE)
RANDOM = np.random.default_rng(0)
Y = pd.Series(np.where(RANDOM.random(len(DAYS)) < CHANCE, 20 + RANDOM.exponential(SCALE), 0), DAYS)


def test_a_seasonal_scale_is_averaged_over_the_exceedances():
    truth = optimize.brentq(lambda z: 365.25 * np.mean(CHANCE * np.exp((20 - z) / SCALE)) - 1 / 10, 20, 500)
    data = pd.DataFrame({"wave": WAVE}, DAYS)
    daily = sev.fit_gpd(Y, 20, data=data, scale="wave").return_level(10)
    listed = sev.fit_gpd(Y[Y > 20], 20, data=data, scale="wave", years=len(DAYS) / 365.25).return_level(10)
    assert daily.value == pytest.approx(listed.value, rel=1e-5) and abs(daily.value - truth) < 2 * daily.se


@pytest.mark.parametrize("period", [1, 0.25])
def test_a_period_of_a_year_or_less_has_a_level_by_average_recurrence(period):
    fit = sev.fit_gpd(Y, 20)
    law = stats.genpareto(fit.params["shape"], 20, np.exp(fit.params["log_scale"]))
    assert fit.return_level(period).value == pytest.approx(law.isf(1 / (period * fit.rate)))
    with pytest.raises(sev.InputError, match="above 1"):
        fit.return_level(period, convention="aep")
    with pytest.raises(sev.InputError, match="does not pass the threshold"):
        fit.return_level(0.5 / fit.rate)


@pytest.mark.parametrize("run_length", [0, 1, 5])
def test_z_is_standard_exponential_after_any_declustering_of_independent_days(run_length):
    y = pd.Series(np.random.default_rng(1).exponential(size=18_000), DAYS[:18_000])
    z = sev.diagnostics.zw(sev.fit_gpd(y, "95%", decluster=run_length))["z"]
    assert z.mean() == pytest.approx(1, abs=0.01) and stats.kstest(z, "expon").pvalue > 0.01
