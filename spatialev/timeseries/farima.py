"""The FARIMA(p, d, q) process: ``ar(B) (1 - B)^d x = ma(B) noise``, with long memory for d above 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal, special

from spatialev.checks import MOST_SIMULATED, as_floats, as_list, check_number, check_whole
from spatialev.errors import InputError
from spatialev.signatures import typed

# The ARMA filter starts from rest. After this many decay times, less than exp(-20), or 2e-9, of that start is left.
_WARM_UP_DECAY_TIMES = 20
# This bounds time and memory when an AR root is all but 1, at the price of a start that is not quite forgotten.
_LONGEST_WARM_UP = 500_000


@dataclass(frozen=True, repr=False)
class Farima:
    """A stationary, normal FARIMA(p, d, q) process with mean 0: fractionally integrated ARMA, for long memory.

    With ``B`` the backshift operator::

        (1 - ar[0] B - ar[1] B^2 - ...) (1 - B)^d x = (1 + ma[0] B + ma[1] B^2 + ...) noise

    Attributes:
        d: The fractional difference parameter, strictly between -1/2 and 1/2. Above 0 the process has long memory.
            The Hurst exponent is ``d + 1/2``.
        ar: The autoregressive coefficients, from lag 1 on.
        ma: The moving-average coefficients, from lag 1 on.
        variance: The variance of the white noise, not that of the process.

    Raises:
        InputError: If ``d`` is out of its range, the variance is not positive, or a root of the autoregressive
            polynomial lies on or inside the unit circle.

    References:
        Hosking (1981), Fractional differencing, Biometrika.

        Rust, Kallache, Schellnhuber and Kropp (2011), Confidence Intervals for Flood Return Level Estimates assuming
        Long-Range Dependence, equations 11.4 and 11.5.

    Example:
        >>> import spatialev as sev
        >>> sev.Farima(d=0.25, ar=(0.9,)).order
        (1, 0)
    """

    d: float
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()
    variance: float = 1.0

    def __post_init__(self) -> None:
        for name in ("d", "variance"):
            object.__setattr__(self, name, check_number(getattr(self, name), name))
        for name in ("ar", "ma"):
            coefficients = [check_number(each, name) for each in as_list(getattr(self, name), name)]
            object.__setattr__(self, name, tuple(coefficients))
        if not abs(self.d) < 0.5 or self._slowest_decay >= 1 or not self.variance > 0:
            raise InputError("a stationary process needs |d| < 1/2, a variance, and AR roots outside the unit circle")

    @property
    def order(self) -> tuple[int, int]:
        """The numbers ``(p, q)`` of autoregressive and moving-average coefficients."""
        return len(self.ar), len(self.ma)

    @property
    def _ar_polynomial(self) -> np.ndarray:
        return np.r_[1, np.negative(self.ar)]

    @property
    def _ma_polynomial(self) -> np.ndarray:
        return np.r_[1, self.ma]

    @property
    def _slowest_decay(self) -> float:
        """The factor by which the autoregressive part's longest-lived disturbance shrinks in one step."""
        # np.roots takes the highest power first, so these are the inverses of the roots in B.
        inverse_roots = np.roots(self._ar_polynomial)
        return float(np.abs(inverse_roots).max(initial=0))

    def spectrum(self, frequency: ArrayLike) -> np.ndarray:
        """The spectral density of the process.

        With ``z = exp(-i w)``, at the frequency ``w`` it is::

            variance / (2 pi) |ma(z) / ar(z)|^2 (2 sin(w / 2))^(-2 d)

        Twice its integral from 0 to pi is the variance of the process. For ``d`` above 0 it is infinite at 0.

        Args:
            frequency: Angular frequencies from 0 to pi, in radians a time step.

        Returns:
            The density at each frequency, ``(frequencies,)``.

        Raises:
            InputError: If a frequency is not a number from 0 to 2 pi.

        References:
            Beran (1994), Statistics for Long-Memory Processes, Chapman & Hall.

        Example:
            >>> import spatialev as sev
            >>> sev.Farima(d=0.25).spectrum([0.01, 0.1, 1.0]).round(2).tolist()  # slow swings have most power
            [1.59, 0.5, 0.16]
        """
        frequency = as_floats(frequency, "frequency")
        if not ((frequency >= 0) & (frequency <= 2 * np.pi)).all():
            raise InputError("frequency must lie from 0 to 2 pi, in radians for each step")
        _, response = signal.freqz(self._ma_polynomial, self._ar_polynomial, worN=frequency)
        white_noise = self.variance / (2 * np.pi)
        arma_gain = np.abs(response) ** 2
        # With long memory the spectrum is infinite at 0.
        with np.errstate(divide="ignore"):
            long_memory = (2 * np.sin(frequency / 2)) ** (-2 * self.d)
        return np.asarray(white_noise * arma_gain * long_memory)

    @typed
    def simulate(self, size: int, seed: int | np.random.Generator = 0) -> np.ndarray:
        """A simulated series from the process.

        Fractional noise comes from Davies and Harte's circulant embedding. That is exact, and keeps the wandering of
        the sample mean, which long memory makes large and a spectrum without frequency 0 leaves out. The noise then
        passes through the ARMA filter, whose first values are dropped as a warm-up.

        Args:
            size: The number of values.
            seed: A seed for the random numbers, or a generator to draw them from.

        Returns:
            The series, ``(size,)``.

        References:
            Davies and Harte (1987), Tests for Hurst effect, Biometrika.

        Example:
            >>> import numpy as np
            >>> import spatialev as sev
            >>> series = sev.Farima(d=0.2).simulate(50_000)
            >>> print(np.corrcoef(series[:-1], series[1:])[0, 1].round(2))  # in theory d / (1 - d)
            0.25
        """
        decay_steps = int(_WARM_UP_DECAY_TIMES / (1 - self._slowest_decay))
        n_warm_up = min(decay_steps + len(self.ma), _LONGEST_WARM_UP)
        noise = self._fractional_noise(check_whole(size, "size", 0, MOST_SIMULATED) + n_warm_up, seed)
        series = signal.lfilter(self._ma_polynomial, self._ar_polynomial, noise)
        return np.asarray(series[n_warm_up:])

    def _fractional_noise(self, size: int, seed: int | np.random.Generator) -> np.ndarray:
        """A FARIMA(0, d, 0) series, as the start of a periodic one at least twice as long with the same covariances."""
        n_lags = fft.next_fast_len(size, real=True)
        lags = np.arange(1, n_lags + 1)
        ratio_to_previous = (lags - 1 + self.d) / (lags - self.d)
        correlation = np.r_[1, np.cumprod(ratio_to_previous)]

        # The cosine transform gives the eigenvalues of the circulant matrix. Only rounding can make one negative.
        power = fft.dct(correlation, type=1).clip(0)
        # From correlations to covariances: for noise of variance 1, the series' variance is this quotient.
        numerator = special.gamma(1 - 2 * self.d)
        denominator = special.gamma(1 - self.d) ** 2
        power = power * numerator / denominator
        # The two real coefficients have no imaginary part to share their variance with.
        power[[0, -1]] *= 2

        random = np.random.default_rng(seed)
        coefficients = random.standard_normal(2 * n_lags + 2).view(complex)
        amplitudes = np.sqrt(power * self.variance * n_lags)
        periodic = fft.irfft(coefficients * amplitudes)
        return periodic[:size]

    def __repr__(self) -> str:
        return f"Farima(d={self.d:g}, ar={self.ar}, ma={self.ma}, variance={self.variance:g})"
