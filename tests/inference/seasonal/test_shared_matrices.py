import numpy as np
from threadpoolctl import threadpool_limits

import spatialev as sev
from spatialev.inference.seasonal.solver import solver_for
from spatialev.models.quadrature import Quadrature
from tests.helpers import MODEL, gauges


def test_the_last_digits_do_not_depend_on_who_built_the_shared_matrices():
    rain = gauges(3)[0]
    timeline = sev.fit_network(rain, model=MODEL).timeline

    def params_after_a_caller_with(n_threads):
        Quadrature.of.cache_clear()
        solver_for.cache_clear()
        with threadpool_limits(n_threads, "blas"):
            solver_for(timeline, batched=True)
        return sev.fit_network(rain, model=MODEL).table["params"]

    np.testing.assert_array_equal(params_after_a_caller_with(2), params_after_a_caller_with(1))
