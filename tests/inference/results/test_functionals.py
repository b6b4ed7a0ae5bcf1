import numpy as np
import pytest

import spatialev as sev
from spatialev.inference.results.functionals import Level, seasonal_scenario


@pytest.mark.parametrize("season", [None, "JJA"])
def test_levels_from_the_nodes_are_those_of_all_days(season):
    fits = sev.fit_network(sev.simulate(size=12)[0])
    scenario, theta = seasonal_scenario(fits.timeline, season=season), fits.params.to_numpy()
    value, gradient = Level(scenario, 0.01)(theta)
    exact, exact_gradient = Level(scenario._replace(rough=None), 0.01)(theta)
    np.testing.assert_allclose(value, exact, rtol=1e-10)
    variances = [np.einsum("sp,spq,sq->s", each, fits.table["cov"].values, each) for each in (gradient, exact_gradient)]
    np.testing.assert_allclose(*np.sqrt(variances), rtol=3e-5)
