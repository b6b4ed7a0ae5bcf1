import numpy as np
import pytest

from spatialev.study.idf.climate import Climate


def test_a_few_nodes_give_the_mean_risk_of_many_years():
    years = np.arange(1900.0, 2020)
    weights = np.random.default_rng(0).random(len(years)) * (years > 1930)
    climate = Climate(years, weights / weights.sum(), "")
    few = climate.condensed()
    assert len(few.values) < 10 and (few.weights > 0).all()
    for growth in (-np.log(1000), 0.1, np.log(1000)):
        exact, quick = (each.weights @ np.exp(growth * (each.values - 1900) / 119) for each in (climate, few))
        assert quick == pytest.approx(exact, rel=1e-8)
