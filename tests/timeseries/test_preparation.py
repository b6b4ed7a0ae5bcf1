import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import spatialev as sev
from spatialev.timeseries.preparation import BoxCox
from spatialev.timeseries.surrogates import _argsort

DAYS = np.arange(14_610)
NOISE = np.random.default_rng(0).normal(size=len(DAYS))
SEASON = np.cos(2 * np.pi * DAYS / 365.25)
FLOWS = np.exp(3 + SEASON + 0.4 * np.exp(SEASON / 2) * (NOISE + 0.3 * (DAYS % 7 == 2)))


def test_box_cox_agrees_with_scipy_in_any_units():
    values = stats.gamma.rvs(2, size=500, random_state=0)
    for unit in (1, 1e-6, 1e8):
        assert BoxCox.fit(unit * values).power == pytest.approx(stats.boxcox(values)[1], abs=1e-5)


def test_the_cycles_in_mean_variance_and_week_are_removed():
    assert np.corrcoef(sev.prepare_daily(FLOWS, power=0).standard, NOISE)[0, 1] > 0.998


def test_zeros_and_gaps_come_back_unchanged():
    flows = pd.Series(np.where(FLOWS < 6, 0, FLOWS.round()), pd.date_range("1961", periods=len(DAYS)))
    gappy = flows.drop(flows.index[[*range(50, 53), *range(900, 1000)]])
    found = sev.prepare_daily(gappy.sample(frac=1, random_state=0))
    assert found.box_cox.shift == 3 and found.gaps == (3, 100) and len(found.unbroken) == len(DAYS) - 100
    np.testing.assert_allclose(found.restore(found.standard), gappy.reindex(flows.index), atol=1e-9)
    with pytest.raises(sev.InputError, match="part of the year"):
        sev.prepare_daily(flows[flows.index.month > 2])


def test_surrogates_keep_the_values_and_the_spectrum():
    series = signal.lfilter([1], [1, -0.8], NOISE[:4000]) ** 3
    first, second = sev.iaaft(series, size=2, seed=1)
    np.testing.assert_array_equal(np.sort(first), np.sort(series))
    np.testing.assert_array_equal(first, sev.iaaft(series, seed=1))
    assert pd.Series(first).autocorr() == pytest.approx(pd.Series(series).autocorr(), abs=0.04)
    assert abs(np.corrcoef([series, first, second])[np.triu_indices(3, 1)]).max() < 0.1
    assert pd.Series(sev.iaaft(NOISE[4000:8000], np.cbrt(series))).autocorr() == pytest.approx(0.8, abs=0.03)
    np.testing.assert_array_equal(_argsort(single := series.astype("f4")), np.argsort(single, kind="stable"))
