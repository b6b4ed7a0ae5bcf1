import numpy as np
import pytest

import spatialev as sev


def test_mann_kendall_matches_the_count_of_pairs():
    values = np.random.default_rng(0).integers(0, 8, 40) + np.arange(40) // 10
    test = sev.mann_kendall(np.r_[np.nan, values])
    assert test.s == np.triu(np.sign(values - values[:, None])).sum()
    shuffled = [sev.mann_kendall(np.random.default_rng(seed).permutation(values)).s for seed in range(1000)]
    assert test.variance == pytest.approx(np.var(shuffled), rel=0.12)
    assert sev.mann_kendall([1, 1, 1]).p_value == 1
