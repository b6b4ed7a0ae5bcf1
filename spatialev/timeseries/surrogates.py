"""The iterative amplitude adjusted Fourier transform of Schreiber and Schmitz (1996)."""

from __future__ import annotations

import numpy as np
from scipy import fft

from spatialev.aliases import SeriesLike
from spatialev.checks import MOST_SIMULATED
from spatialev.errors import InputError
from spatialev.signatures import typed
from spatialev.timeseries.series_input import checked_series, varying

# Shorter series have only one frequency besides 0, so their periodogram has no shape to match.
_LEAST_VALUES = 4


@typed
def iaaft(
    y: SeriesLike,
    target: SeriesLike | None = None,
    *,
    size: int | None = None,
    seed: int | np.random.Generator = 0,
    iterations: int = 100,
    tolerance: float = 1e-3,
) -> np.ndarray:
    """A surrogate series: the values of ``y`` in a new order, with nearly the periodogram of ``target`` or of ``y``.

    This is the iterative amplitude adjusted Fourier transform (IAAFT). From a random shuffle, each round gives the
    series the wanted Fourier amplitudes while keeping its phases, and then puts the original values back by rank. So
    the distribution is kept exactly, and the autocorrelation approximately.

    Args:
        y: At least 4 values at regular times, without gaps.
        target: A series of the same length whose periodogram is wanted. Its mean and variance do not matter. The
            default is ``y`` itself.
        size: The number of surrogates to make, as the rows of an array. The default is one, without that axis.
        seed: A seed for the random numbers, or a generator to draw them from.
        iterations: The most rounds for one surrogate.
        tolerance: Stop once a round brings the Fourier amplitudes nearer by less than this part of their norm.

    Returns:
        The surrogate, ``(values,)``, or with ``size`` the surrogates, ``(size, values)``.

    Raises:
        InputError: If ``y`` or ``target`` is not one series of numbers, is too short or constant, or has missing or
            infinite values; if their lengths differ; or if ``size`` or ``iterations`` is below 1.

    References:
        Schreiber and Schmitz (1996), Improved surrogate data for nonlinearity tests, Physical Review Letters.

        Rust, Kallache, Schellnhuber and Kropp (2011), Confidence Intervals for Flood Return Level Estimates assuming
        Long-Range Dependence, section 11.4.4, for the use of a target.

    Example:
        >>> import pandas as pd
        >>> import spatialev as sev
        >>> series = pd.Series(sev.Farima(d=0, ar=(0.8,)).simulate(2000))  # simulated, with autocorrelation 0.8
        >>> surrogate = pd.Series(sev.iaaft(series))
        >>> print(sorted(surrogate) == sorted(series), surrogate.equals(series), f"{surrogate.autocorr():.1f}")
        True False 0.8
    """
    values = varying(checked_series(y, _LEAST_VALUES))
    pattern = values
    if target is not None:
        pattern = varying(checked_series(target, _LEAST_VALUES, name="target"), name="target")
    if len(pattern) != len(values):
        raise InputError(f"target has {len(pattern)} values, and y has {len(values)}")
    if iterations < 1 or (size is not None and size < 1):
        raise InputError("size and iterations must be at least 1")

    if (size or 1) * len(values) > MOST_SIMULATED:
        raise InputError(f"size asks for more than the limit of {MOST_SIMULATED:,} simulated values")

    random = np.random.default_rng(seed)
    sorted_values = np.sort(values)
    sorted_standard = _standardised(sorted_values)
    wanted_amplitudes = np.abs(fft.rfft(_standardised(pattern)))

    def one_surrogate() -> np.ndarray:
        positions = _positions_by_rank(sorted_standard, wanted_amplitudes, random, iterations, tolerance)
        surrogate = np.empty(len(values))
        surrogate[positions] = sorted_values
        return surrogate

    if size is None:
        return one_surrogate()
    return np.stack([one_surrogate() for _ in range(size)])


def _standardised(values: np.ndarray) -> np.ndarray:
    """The values with mean 0 and variance 1, in single precision: enough, since only ranks leave the iteration."""
    standard = (values - values.mean()) / values.std()
    return standard.astype(np.float32)


def _positions_by_rank(
    sorted_values: np.ndarray,
    wanted_amplitudes: np.ndarray,
    random: np.random.Generator,
    iterations: int,
    tolerance: float,
) -> np.ndarray:
    """The position in one surrogate of each of the sorted values, from the IAAFT iteration."""
    n_values = len(sorted_values)
    wanted_power = (wanted_amplitudes**2).sum()
    series = sorted_values[random.permutation(n_values)]
    previous_miss = np.inf
    for _ in range(iterations):
        coefficients = fft.rfft(series)
        amplitudes = np.abs(coefficients)
        # The floor keeps a coefficient of 0, such as that of the mean, from 0 / 0. The gain still fits in 32 bits.
        gain = wanted_amplitudes / np.maximum(amplitudes, 1e-20)
        positions = _argsort(fft.irfft(coefficients * gain, n_values))
        series[positions] = sorted_values

        squared_error = ((amplitudes - wanted_amplitudes) ** 2).sum()
        miss = float(np.sqrt(squared_error / wanted_power))
        if previous_miss - miss < tolerance:
            break
        previous_miss = miss
    return positions


def _argsort(values: np.ndarray) -> np.ndarray:
    """The indices that sort 32-bit floats.

    Sorting each one's bits with its position below them takes half the time of ``argsort``.
    """
    bits = values.view(np.int32)
    # Read as integers, negative floats run backwards. Flipping all their bits but the sign puts them in order.
    flips = (bits >> 31) & 0x7FFFFFFF
    keys = (bits ^ flips).astype(np.int64) << 32
    keys |= np.arange(len(values))
    keys.sort()
    return keys & 0xFFFFFFFF
