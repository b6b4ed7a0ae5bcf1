"""The FARIMA(p, d, q) process: ``ar(B) (1 - B)^d x = ma(B) noise``, with long memory for d above 0."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, signal, special

from spatialev.errors import InputError

_LONGEST_WARM_UP = 500_000


@dataclass(frozen=True, repr=False)
class Farima:
    """With the polynomials ``1 - ar[0] B - ...`` and ``1 + ma[0] B + ...``. The Hurst exponent is ``d + 1/2``.

    Attributes:
        variance: Of the noise.
    """

    d: float
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()
    variance: float = 1.0

    def __post_init__(self) -> None:
        if not abs(self.d) < 0.5 or self._slowest_decay >= 1 or not self.variance > 0:
            raise InputError("a stationary process needs |d| < 1/2, a variance, and AR roots outside the unit circle")

    @property
    def order(self) -> tuple[int, int]:
        return len(self.ar), len(self.ma)

    @property
    def _polynomials(self) -> tuple[np.ndarray, np.ndarray]:
        return np.r_[1, self.ma], np.r_[1, np.negative(self.ar)]

    @property
    def _slowest_decay(self) -> float:
        return float(np.abs(np.roots(self._polynomials[1])).max(initial=0))

    def spectrum(self, frequency: Any) -> np.ndarray:
        """At angular frequencies from 0 to pi. Twice its integral over them is the variance of the process.

        >>> Farima(0.0, variance=2 * np.pi).spectrum([1.0]).round(6).tolist()
        [1.0]
        """
        frequency = np.asarray(frequency, float)
        gain = np.abs(signal.freqz(*self._polynomials, worN=frequency)[1]) ** 2
        return np.asarray(self.variance / (2 * np.pi) * gain * (2 * np.sin(frequency / 2)) ** (-2 * self.d))

    def simulate(self, size: int, seed: int | np.random.Generator = 0) -> np.ndarray:
        """A normal series, from random Fourier coefficients.

        Their variances are those of Davies and Harte's circulant embedding. That is exact, and keeps the wandering of
        the sample mean, which long memory makes large and a spectrum without frequency 0 leaves out.
        """
        warm_up = min(int(20 / (1 - self._slowest_decay)) + len(self.ma), _LONGEST_WARM_UP)
        half = fft.next_fast_len(size + warm_up, real=True)
        lags = np.arange(1, half + 1)
        correlation = np.r_[1, np.cumprod((lags - 1 + self.d) / (lags - self.d))]
        power = fft.dct(correlation, type=1).clip(0) * special.gamma(1 - 2 * self.d) / special.gamma(1 - self.d) ** 2
        # The two real coefficients have no imaginary part to share their variance with.
        power[[0, -1]] *= 2
        noise = np.random.default_rng(seed).standard_normal(2 * half + 2).view(complex)
        fractional = fft.irfft(noise * np.sqrt(power * self.variance * half))[: size + warm_up]
        return np.asarray(signal.lfilter(*self._polynomials, fractional)[warm_up:])

    def __repr__(self) -> str:
        return f"Farima(d={self.d:g}, ar={self.ar}, ma={self.ma}, variance={self.variance:g})"
