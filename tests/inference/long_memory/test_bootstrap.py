import numpy as np
import pandas as pd
import pytest

import spatialev as sev
from spatialev.inference.long_memory.bootstrap import METHODS

DATES = pd.date_range("1941", "2000-12-31")
QUICK = {"size": 1999, "order": (0, 0)}


def flows(d, seed=0):
    return pd.Series(np.exp(3 + 0.25 * sev.Farima(d).simulate(len(DATES), seed)), DATES)


@pytest.fixture(scope="module")
def remembering():
    return {
        method: sev.dependent_bootstrap(flows(0.4), 100, method, **QUICK | {"size": 199 if method == "iaaft" else 1999})
        for method in METHODS
    }


def test_on_independent_data_the_semiparametric_interval_is_the_classical_one():
    semi, classical = (
        sev.dependent_bootstrap(flows(0), 100, method, size=9999, order=(0, 0))
        for method in ("semiparametric", "classical")
    )
    assert semi.memory.maxima.d < 0.03 and semi.se == pytest.approx(classical.se, rel=0.05)
    assert max(abs(semi.lower - classical.lower), abs(semi.upper - classical.upper)) < 0.15 * classical.se


def test_memory_widens_the_interval(remembering):
    semi, classical = remembering["semiparametric"], remembering["classical"]
    assert semi.memory.daily.d == pytest.approx(0.4, abs=0.02) and 0.1 < semi.memory.maxima.d < 0.42
    assert min(semi.se, remembering["parametric"].se) > 1.15 * max(classical.se, classical.asymptotic.se)
    assert {each.value for each in remembering.values()} == {
        sev.fit_gumbel(sev.block_maxima(flows(0.4))).return_level(100).value
    }
    assert all(each.failed == 0 and each.se > 0 for each in remembering.values())


def test_limits_are_order_statistics(remembering):
    found = remembering["semiparametric"]
    ordered, basic = np.sort(found.samples), found.at(limits="basic")
    assert (found.lower, found.limit(0.95), found.upper) == pytest.approx(ordered[[49, 1899, 1949]])
    assert basic.limit(0.95) == pytest.approx(2 * found.value - ordered[99])
    assert found.at(10).upper < found.upper and sev.plot.memory_sheet(found).axes[4].get_title().startswith("Days")


def test_the_same_seed_and_other_units_give_the_same_ensemble(remembering):
    again = sev.dependent_bootstrap(1000 * flows(0.4), **QUICK)
    assert again.se == pytest.approx(1000 * remembering["semiparametric"].se, rel=0.02)
    np.testing.assert_array_equal(
        sev.dependent_bootstrap(flows(0.4), **QUICK).samples, remembering["semiparametric"].samples
    )


def test_a_heavy_tail_rejects_gumbel_and_failed_refits_are_counted():
    heavy = pd.Series(np.random.default_rng(1).pareto(1.5, len(DATES)), DATES)
    with pytest.warns(sev.SpatialevWarning, match="rejects the Gumbel|contradicts its own maxima") as caught:
        sev.dependent_bootstrap(heavy, method="classical", size=99)
    assert any("rejects the Gumbel" in str(each.message) for each in caught)
    assert sev.dependent_bootstrap(heavy, method="classical", family="auto", size=99).fit.model.family == "gev"
    with pytest.warns(sev.SpatialevWarning, match="gave no value"):
        short = sev.dependent_bootstrap(heavy["1990":], method="classical", family="gev", size=500)
    assert short.failed > 0 and len(short.samples) + short.failed == 500


def test_extra_maxima_and_gaps():
    daily, earlier = flows(0.2), sev.block_maxima(flows(0.2)[:"1960"])
    with pytest.warns(sev.SpatialevWarning, match="365 in long gaps"):
        found = sev.dependent_bootstrap(daily["1971":].drop(daily["1985":"1985"].index), extra_maxima=earlier, **QUICK)
    assert found.fit.n == 49 and len(found.maxima) == 60
    for options, words in [
        ({"extra_maxima": {1950: 3.0}}, "covers: 1950"),
        ({"extra_maxima": [3.0]}, "for each of some years"),
        ({"method": "blocks"}, "method must be"),
        ({"method": "iaaft", "block": "JJA"}, "whole years"),
    ]:
        with pytest.raises(sev.InputError, match=words):
            sev.dependent_bootstrap(daily, **options)
