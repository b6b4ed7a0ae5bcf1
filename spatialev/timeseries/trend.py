"""The Mann-Kendall test for a monotone trend."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import stats

from spatialev.aliases import SeriesLike
from spatialev.timeseries.series_input import checked_series


class MannKendall(NamedTuple):
    """The result of the Mann-Kendall trend test.

    Attributes:
        s: The number of pairs of values that rise with time, minus the number that fall.
        variance: The variance of ``s`` without a trend, corrected for ties.
        z: The normal score of ``s``, with the continuity correction. It is positive for a rising trend.
        p_value: The two-sided p-value of ``z``.
        tau: Kendall's rank correlation tau-b between the values and time, from -1 to 1.
    """

    s: int
    variance: float
    z: float
    p_value: float
    tau: float


def mann_kendall(y: SeriesLike) -> MannKendall:
    """The Mann-Kendall test for a monotone trend.

    It counts the pairs of values that rise and that fall with time, so it assumes no distribution. The p-value comes
    from the normal approximation. Values are taken as independent: positive autocorrelation makes it too small.

    Args:
        y: At least 3 values in the order of time, unless they are indexed by date or year. Missing ones are
            passed over.

    Returns:
        A named tuple of ``s``, ``variance``, ``z``, ``p_value`` and ``tau``. A constant series has a p-value of 1.

    Raises:
        InputError: If ``y`` is not one series of numbers, has fewer than 3, or has infinite ones.

    References:
        Mann (1945), Nonparametric tests against trend, Econometrica.

        Kendall (1976), Rank Correlation Methods, 4th edition, Griffin.

    Example:
        >>> import spatialev as sev
        >>> test = sev.mann_kendall([1, 3, 2, 5, 4, 6])  # 13 pairs rise and 2 fall
        >>> test.s, round(test.p_value, 2)
        (11, 0.06)
    """
    values = checked_series(y, least=3, gaps=True)
    values = values[~np.isnan(values)]
    n = len(values)
    _, counts = np.unique(values, return_counts=True)
    if len(counts) == 1:
        return MannKendall(s=0, variance=0.0, z=0.0, p_value=1.0, tau=0.0)
    # As floats, since their cubes could overflow integers.
    tie_sizes = counts.astype(float)

    # SciPy finds tau by sorting, without visiting every pair. Undoing its denominator gives s.
    tau = float(stats.kendalltau(np.arange(n), values, method="asymptotic").statistic)
    n_pairs = n * (n - 1) / 2
    n_tied_pairs = (tie_sizes * (tie_sizes - 1) / 2).sum()
    denominator = (n_pairs * (n_pairs - n_tied_pairs)) ** 0.5
    s = round(tau * denominator)

    without_ties = n * (n - 1) * (2 * n + 5)
    tie_corrections = tie_sizes * (tie_sizes - 1) * (2 * tie_sizes + 5)
    variance = float(without_ties - tie_corrections.sum()) / 18
    z = float((s - np.sign(s)) / variance**0.5)
    p_value = float(2 * stats.norm.sf(abs(z)))
    return MannKendall(s=s, variance=variance, z=z, p_value=p_value, tau=tau)
