import numpy as np
import pytest

import spatialev as sev
from spatialev.study.single_series import SingleSeries, fit_record
from tests.helpers import MODEL, showers


def test_the_maxima_beside_a_fit_are_of_its_own_duration():
    rain = showers(1)[0].to_series()
    series = SingleSeries(name="simulated", values=rain, units="mm", notes=[], is_yearly=False)
    _, maxima = fit_record(series, None, {"model": MODEL, "duration": 2})
    np.testing.assert_allclose(maxima, (rain + rain.shift()).groupby(rain.index.year).max())


def test_the_family_is_chosen_by_the_data():
    rain = showers()[0].to_series()
    flow = rain.ewm(halflife=5).mean()

    def fitted(values, **options):
        fit, _ = fit_record(SingleSeries("a", values, "", [], is_yearly=False), None, options)
        return fit

    assert fitted(rain).model.family == "station"
    assert fitted(flow).params.equals(sev.fit_gev(sev.block_maxima(flow)).params)
    assert "persist from day to day" in fitted(flow).notes[0]
    of_summer_weeks = sev.fit_gev(sev.block_maxima(flow.rolling(7).sum(), "JJA"))
    assert fitted(flow, duration=7, season="JJA").params.equals(of_summer_weeks.params)
    with pytest.warns(sev.SpatialevWarning, match="--decluster chooses the seasonal model"):
        assert fitted(flow, model="(0,0,0)", decluster=10).model.family == "station"


def test_a_rivers_25_year_flow_lies_within_its_76_years(data):
    fit, maxima = fit_record(SingleSeries.load(data / "formats/usgs/tippecanoe_daily.txt"), None, {})
    assert 1 <= (maxima > fit.return_level(25).value).sum() <= 6
