"""A simulated national network whose return levels and trends are known exactly.

A day's rain is ``s / shape * ((r / E) ** shape - 1)``, or 0 if that is negative, where ``E`` is standard
exponential, ``r`` sets how often it rains and ``s`` how hard. That is a GEV law, so the annual maximum has a
closed form. Days are independent; gauges share storms through a Gaussian copula for ``E``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

_KM_PER_DEGREE = 111.2
# Correlation lengths of a day's weather in km, and their shares of its variance. The rest is local to the gauge.
_WEATHER = ((900.0, 0.3), (220.0, 0.4), (60.0, 0.2))
_WAVES = 64
_CHUNK = 256


def _waves(lon: np.ndarray, lat: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Features whose combinations with standard normal weights are a field of variance 1."""
    angle = np.column_stack([lon * np.cos(np.radians(38)), lat]) * _KM_PER_DEGREE @ frequencies
    return np.hstack([np.cos(angle), np.sin(angle)]) / frequencies.shape[1] ** 0.5


def _frequencies(random: np.random.Generator, length: float, count: int) -> np.ndarray:
    """Drawn from the spectrum of the exponential correlation, a bivariate Cauchy law."""
    return random.normal(size=(2, count)) / np.abs(random.normal(size=count)) / length


@dataclass(frozen=True)
class Climate:
    """The truth behind a simulated network, at any longitude and latitude of the contiguous US.

    Attributes:
        trend: The mean change in log rainfall over the period. It varies by half of that from place to place.
    """

    seed: int = 0
    years: tuple[int, int] = (1970, 1999)
    trend: float = 0.08

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        return pd.date_range(f"{self.years[0]}-01-01", f"{self.years[1]}-12-31", name="time")

    def _terrain(self, lon: np.ndarray, lat: np.ndarray, stream: int, length: float) -> np.ndarray:
        random = np.random.default_rng([self.seed, stream])
        return _waves(lon, lat, _frequencies(random, length, 200)) @ random.normal(size=400)

    def change(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The rise in the log of every quantile, from the first day to the last."""
        return self.trend * (1 + 0.5 * self._terrain(lon, lat, 1, 1500.0))

    def daily(self, lon: np.ndarray, lat: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """``r``, ``s`` and the shape, broadcasting to ``(places, days)``. Day 0 is the first of the period."""

        def near(x: float, y: float, wide: float, tall: float) -> np.ndarray:
            return np.exp(-(((lon - x) / wide) ** 2) - ((lat - y) / tall) ** 2)

        east, pacific = special.expit((lon + 101) / 3), special.expit((-119.5 - lon) / 1.2)
        gulf, basin = near(-90, 29, 12, 6), near(-115, 38, 5, 7)
        wetness = np.log(0.2) + 0.45 * east + 0.35 * pacific - 0.3 * basin
        strength = np.log(4.0) + 0.55 * east + 0.55 * gulf + 0.7 * pacific - 0.25 * basin
        strength += 0.14 * self._terrain(lon, lat, 2, 500.0)
        # Wet in winter on the Pacific coast, and in summer elsewhere, most of all on the plains.
        summer = 0.12 + 0.3 * near(-101, 44, 9, 12) - 0.55 * pacific
        season = summer[:, None] * np.cos(2 * np.pi * (days - 185) / 365.25)
        drift = self.change(lon, lat)[:, None] * ((days + 0.5) / len(self.dates) - 0.5)
        shape = 0.09 + 0.05 * gulf
        return np.exp(wetness[:, None] + season), np.exp(strength[:, None] + 0.7 * season + drift), shape[:, None]

    def level(self, lon: np.ndarray, lat: np.ndarray, period: float = 25, year: int | None = None) -> np.ndarray:
        """The true return level in mm, of one year or of the whole period."""
        # Every 29th day walks through all seasons and years, and gives the period's mean to five digits.
        days = np.arange(14, len(self.dates), 29) if year is None else np.flatnonzero(self.dates.year == year)
        rate, strength, shape = self.daily(lon, lat, days)
        target = np.log(-np.log1p(-1 / period) / 365.25)
        log_level = np.log(10 * strength.max(axis=1, keepdims=True))
        for _ in range(8):
            base = 1 + shape * np.exp(log_level) / strength
            above = rate * base ** (-1 / shape)
            slope = -(above * (1 - 1 / base) / shape).sum(axis=1, keepdims=True) / above.sum(axis=1, keepdims=True)
            log_level -= (np.log(above.mean(axis=1, keepdims=True)) - target) / slope
        return np.exp(log_level[:, 0])

    def truth(self, lon: np.ndarray, lat: np.ndarray, period: float = 25) -> pd.DataFrame:
        """``level``, ``level_start``, ``level_end`` and ``log_ratio``, as in a study's station table."""
        years = {"level": None, "level_start": self.years[0], "level_end": self.years[1]}
        parts = [slice(first, first + 4 * _CHUNK) for first in range(0, len(lon), 4 * _CHUNK)]
        table = pd.DataFrame(
            {
                name: np.concatenate([self.level(lon[part], lat[part], period, year) for part in parts])
                for name, year in years.items()
            }
        )
        return table.assign(log_ratio=np.log(table["level_end"] / table["level_start"]))

    def gauges(self, stations: pd.DataFrame) -> Iterator[xr.DataArray]:
        """Daily rain in mm with gaps, at a table of ``lon`` and ``lat``, a few hundred gauges at a time."""
        lon, lat = stations["lon"].to_numpy(), stations["lat"].to_numpy()
        random = np.random.default_rng([self.seed, 3])
        frequencies = [_frequencies(random, length, _WAVES) for length, _ in _WEATHER]
        weather = random.normal(size=(2 * _WAVES * len(_WEATHER), len(self.dates)))
        local = (1 - sum(share for _, share in _WEATHER)) ** 0.5
        for first in range(0, len(lon), _CHUNK):
            x, y = lon[first : first + _CHUNK], lat[first : first + _CHUNK]
            features = [share**0.5 * _waves(x, y, each) for each, (_, share) in zip(frequencies, _WEATHER, strict=True)]
            normal = np.hstack(features) @ weather + local * random.normal(size=(len(x), len(self.dates)))
            rate, strength, shape = self.daily(x, y, np.arange(len(self.dates)))
            rain = np.maximum(strength / shape * ((rate / -special.log_ndtr(normal)) ** shape - 1), 0).round(1)
            _cut_gaps(rain, random)
            names = stations.index[first : first + _CHUNK].to_numpy(object)
            coordinates = {"station": names, "time": self.dates, "lon": ("station", x), "lat": ("station", y)}
            yield xr.DataArray(rain, coordinates, ("station", "time"), "rain", {"units": "mm"})


def _cut_gaps(rain: np.ndarray, random: np.random.Generator) -> None:
    """Single days and a few weeks are lost everywhere. One gauge in fifty is shut for a fifth of the period."""
    days = rain.shape[1]
    rain[random.random(rain.shape) < 0.004] = np.nan
    for record in rain:
        lengths = [*random.integers(5, 60, size=days // 2500), *([days // 5] if random.random() < 0.02 else [])]
        for length in lengths:
            start = random.integers(days - length)
            record[start : start + length] = np.nan
