import numpy as np
import pytest

import spatialev as sev
from tests.helpers import gev_sample, showers


@pytest.mark.parametrize("code", [-9999, -99.9, 999.9, np.float32(1e20)])
def test_a_code_counts_as_missing(code):
    rain = showers()[0].to_series()
    is_lost = rain.index.year == 1985
    for ask in (
        lambda y: sev.fit_gpd(y, 20).rate,
        lambda y: sev.fit_station(y, "(0,0,0)").nllh,
        lambda y: sev.block_maxima(y).mean(),
        lambda y: sev.mann_kendall(y).s,
    ):
        with pytest.warns(sev.SpatialevWarning, match="code of a missing value, at 365 of"):
            found = ask(rain.mask(is_lost, code))
        assert found == ask(rain.mask(is_lost))


def test_a_network_takes_codes_for_missing_and_leaves_its_input_alone():
    rain = showers(2)
    rain[0, :100] = -9999
    with pytest.warns(sev.SpatialevWarning, match="at G000, values such as -9999"):
        found = sev.fit_network(rain, "(0,0,0)").to_frame()
    assert (rain[0, :100] == -9999).all() and "-9999" in found["note"]["G000"]
    assert found["level"].equals(sev.fit_network(rain.where(rain >= 0), "(0,0,0)").to_frame()["level"])


def test_a_value_among_its_like_is_no_code():
    flows = np.r_[gev_sample(40, 0.1, 0, 5000, 1500), 9999]
    assert sev.fit_gev(flows).n == 41
