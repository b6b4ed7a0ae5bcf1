"""Smith's seasonal model with trends, and its design over a period of years."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialev.checks import as_list, number_or_nan
from spatialev.errors import InputError, some
from spatialev.models.calendars import ALL_YEAR, DailyCalendar
from spatialev.models.design_matrix import Design

# The twelfth harmonic has a period of a month. Faster ones would follow single storms, and not the seasons.
_MOST_HARMONICS = 12
_TRIPLE = r"\((\d+),(\d+),(\d+)\)"
_NOTATION = re.compile(rf"{_TRIPLE}(?:x{_TRIPLE}(?:x{_TRIPLE})?)?")
Orders = tuple[int, int, int]
_PARAMETERS = ("location", "log_scale", "shape")
# The position of a day near the middle of the year, which a year of any calendar has.
_MID_YEAR = 180


class _SeasonalTerm(NamedTuple):
    """One column of a seasonal design.

    Attributes:
        has_trend: Whether it is multiplied by the trend variable.
        wave: ``"cos"`` or ``"sin"``; empty for a term that is constant through the year.
        order: The wave's number of cycles a year.
    """

    has_trend: bool
    wave: str = ""
    order: int = 0

    def name(self, parameter: str) -> str:
        parts = [parameter]
        if self.has_trend:
            parts.append("t")
        if self.wave:
            parts.append(f"{self.wave}{self.order}")
        return "_".join(parts)

    def column(self, phase: np.ndarray, t: np.ndarray) -> np.ndarray:
        # A constant is the cosine of order 0.
        wave = np.sin if self.wave == "sin" else np.cos
        factor = t if self.has_trend else 1.0
        return wave(2 * np.pi * self.order * phase) * factor


def _wave_terms(n_harmonics: int, *, has_trend: bool) -> Iterator[_SeasonalTerm]:
    for order in range(1, n_harmonics + 1):
        yield _SeasonalTerm(has_trend, "cos", order)
        yield _SeasonalTerm(has_trend, "sin", order)


@dataclass(frozen=True)
class SeasonalModel:
    """The terms of a nonstationary point-process model with a yearly cycle and trends.

    Location, log scale and shape are each a constant, plus yearly harmonics, plus a linear trend, plus harmonics
    times that trend. Every triple gives the three parameters in that order. The default is the model that Smith
    fits to daily rain, written ``(4,2,1)x(1,1,0)x(2,2,0)``.

    Attributes:
        harmonics: How many yearly harmonics each parameter has, from 0 to 12. Each is a cosine and a sine.
        trends: 1 where a parameter has a linear trend, else 0.
        interactions: How many harmonics of each parameter have a trend of their own, from 0 to 12.

    Raises:
        InputError: If a triple is not three whole numbers in its range.

    References:
        Smith (2007), Risk Analysis and Extremes, SAMSI opening workshop, part V.

    Example:
        >>> import spatialev as sev
        >>> model = sev.SeasonalModel()
        >>> print(model, "has", model.size, "coefficients")
        (4,2,1)x(1,1,0)x(2,2,0) has 27 coefficients
    """

    harmonics: Orders = (4, 2, 1)
    trends: Orders = (1, 1, 0)
    interactions: Orders = (2, 2, 0)

    def __post_init__(self) -> None:
        limits = {"harmonics": _MOST_HARMONICS, "trends": 1, "interactions": _MOST_HARMONICS}
        for name, most in limits.items():
            orders = getattr(self, name)
            allowed = range(most + 1)
            if len(as_list(orders, name)) != 3 or any(number_or_nan(order) not in allowed for order in orders):
                raise InputError(f"model: {name} must be three whole numbers from 0 to {most}, not {orders}")
            object.__setattr__(self, name, tuple(map(int, orders)))

    @classmethod
    def parse(cls, model: str | SeasonalModel) -> SeasonalModel:
        """The model that a text in Smith's notation names.

        Args:
            model: One to three triples joined by ``x`` or a multiplication sign: the harmonics, the trends and the
                interactions. Triples that are left off are zero, and spaces are ignored. A :class:`SeasonalModel`
                is returned as it is.

        Returns:
            The model.

        Raises:
            InputError: If the text is not of that form, or a number is out of its range.

        Example:
            >>> import spatialev as sev
            >>> sev.SeasonalModel.parse("(2,1,0) x (1,1,0)")
            SeasonalModel(harmonics=(2, 1, 0), trends=(1, 1, 0), interactions=(0, 0, 0))
        """
        if isinstance(model, SeasonalModel):
            return model
        text = re.sub(r"\s", "", str(model)).lower()
        text = text.replace("\N{MULTIPLICATION SIGN}", "x")
        match = _NOTATION.fullmatch(text)
        if not match:
            raise InputError(f"model {model!r} is not of the form '(4,2,1)x(1,1,0)x(2,2,0)'")
        orders = [int(digits) for digits in match.groups(default="0")]
        return cls(
            harmonics=(orders[0], orders[1], orders[2]),
            trends=(orders[3], orders[4], orders[5]),
            interactions=(orders[6], orders[7], orders[8]),
        )

    @classmethod
    def for_season(cls, months: int) -> SeasonalModel:
        """Smith's model, with fewer harmonics for a season too short to tell them apart.

        Args:
            months: The length of the season, in months.

        Returns:
            The default model for 10 months or more, ``(2,1,0)x(1,1,0)x(1,1,0)`` for 6 to 9, ``(1,1,0)x(1,1,0)`` for
            3 to 5, and ``(0,0,0)x(1,1,0)`` for fewer.

        Example:
            >>> import spatialev as sev
            >>> print(sev.SeasonalModel.for_season(3))
            (1,1,0)x(1,1,0)x(0,0,0)
        """
        if months >= 10:
            return cls()
        if months >= 6:
            return cls(harmonics=(2, 1, 0), trends=(1, 1, 0), interactions=(1, 1, 0))
        harmonics = (1, 1, 0) if months >= 3 else (0, 0, 0)
        return cls(harmonics=harmonics, trends=(1, 1, 0), interactions=(0, 0, 0))

    def without_trend(self) -> SeasonalModel:
        """The same seasons in a steady climate.

        Returns:
            A model with these harmonics, and no trends or interactions.

        Example:
            >>> import spatialev as sev
            >>> print(sev.SeasonalModel().without_trend())
            (4,2,1)x(0,0,0)x(0,0,0)
        """
        return replace(self, trends=(0, 0, 0), interactions=(0, 0, 0))

    def within(self, other: SeasonalModel) -> SeasonalModel:
        """The terms that both models have."""
        return SeasonalModel(
            harmonics=tuple(np.minimum(self.harmonics, other.harmonics)),
            trends=tuple(np.minimum(self.trends, other.trends)),
            interactions=tuple(np.minimum(self.interactions, other.interactions)),
        )

    def __str__(self) -> str:
        triples = self.harmonics, self.trends, self.interactions
        return "x".join(f"({location},{scale},{shape})" for location, scale, shape in triples)

    @property
    def has_trend(self) -> bool:
        """Whether any term changes from year to year: a trend, or a harmonic times the trend."""
        return any(self.trends) or any(self.interactions)

    def _terms(self, parameter: int) -> Iterator[_SeasonalTerm]:
        """The columns of one parameter, in the order of its coefficients."""
        yield _SeasonalTerm(has_trend=False)
        yield from _wave_terms(self.harmonics[parameter], has_trend=False)
        if self.trends[parameter]:
            yield _SeasonalTerm(has_trend=True)
        yield from _wave_terms(self.interactions[parameter], has_trend=True)

    @property
    def names(self) -> list[str]:
        """The names of the coefficients in order, such as ``location``, ``log_scale_cos1`` and ``location_t_sin2``."""
        names: list[str] = []
        for index, parameter in enumerate(_PARAMETERS):
            names.extend(term.name(parameter) for term in self._terms(index))
        return names

    @cached_property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.names)

    def design(self, phase: np.ndarray, t: np.ndarray) -> Design:
        """The design matrices of location, log scale and shape on given days.

        Args:
            phase: The time of year of each day, ``(days,)``, in turns: 0.25 is a quarter of a year after New Year.
            t: The trend variable on each day, ``(days,)``. In a fit it runs from -1/2 to 1/2 over the period.

        Returns:
            A design whose ``matrices`` are three arrays ``(days, coefficients)``, with the columns in the order of
            :attr:`names`.

        Example:
            >>> import numpy as np
            >>> import spatialev as sev
            >>> model = sev.SeasonalModel.parse("(1,0,0)x(1,0,0)")
            >>> location, log_scale, shape = model.design(phase=np.array([0.25]), t=np.array([0.5])).matrices
            >>> dict(zip(model.names, location[0].round(6).tolist()))
            {'location': 1.0, 'location_cos1': 0.0, 'location_sin1': 1.0, 'location_t': 0.5}
        """

        def matrix(parameter: int) -> np.ndarray:
            columns = [term.column(phase, t) for term in self._terms(parameter)]
            return np.stack(columns, axis=-1)

        location, log_scale, shape = map(matrix, range(3))
        return Design((location, log_scale, shape))


@dataclass(frozen=True)
class Timeline:
    """A seasonal model laid over a period: the phase and the trend variable of any day.

    Day 1 is 1 January of the first year. The trend variable ``t`` runs from -1/2 to 1/2, over the period or over
    the range that the covariate has in it, so a trend coefficient is the change from one end to the other.

    Attributes:
        model: The terms of the three parameters.
        days: The period.
        months: The season that is analysed.
        covariate: A value for each year, which stands in for time.
        covariate_name: What it is called.
        raw_ends: Take the change between the covariate's own first and last value, and not along its trend line.
    """

    model: SeasonalModel
    days: DailyCalendar
    months: tuple[int, ...] = ALL_YEAR
    covariate: Mapping[int, float] | None = field(default=None, hash=False)
    covariate_name: str = "the covariate"
    raw_ends: bool = False

    def __getstate__(self) -> dict[str, object]:
        """The fields without the cached arrays, which a worker builds faster than it receives them."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def in_season(self) -> np.ndarray:
        """Whether each day of the period lies in the season."""
        return np.isin(self.days.month, self.months)

    @cached_property
    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """The phase and trend variable of every day of the period."""
        return self.coordinates_of(self.days)

    @cached_property
    def design(self) -> Design:
        """The design of every day of the period."""
        return self.model.design(*self.coordinates)

    def coordinates_of(self, days: DailyCalendar, covariate: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The phase and trend variable of other days, or of days at a given value of the covariate."""
        n_days_before = self.days.days_before(days.first)
        day_number = n_days_before + np.arange(1, len(days) + 1)
        phase = (day_number - self.days.lead) / self.days.year_length
        if self.covariate is None:
            n_days = len(self.days)
            middle_day = (n_days + 1) / 2
            return phase, (day_number - middle_day) / n_days

        in_period = self._covariate_in(self.days)
        low, high = in_period.min(), in_period.max()
        if low == high:
            raise InputError(f"trend: the covariate is {low:g} in every year, so no trend can be fitted to it")
        values: np.ndarray | float
        if covariate is None:
            by_year = self._covariate_in(days)
            values = by_year[days.year - days.first]
        else:
            values = covariate
        midrange = (low + high) / 2
        t = (values - midrange) / (high - low)
        return phase, np.broadcast_to(t, phase.shape)

    @cached_property
    def yearly_trend(self) -> np.ndarray:
        """The trend variable in the middle of each year."""
        _, t = self.coordinates
        return t[self.days.by_year[:, _MID_YEAR]]

    @cached_property
    def covariate_ends(self) -> tuple[float, float]:
        """The two values of the covariate between which the change over the period is taken.

        They are the ends of its least-squares line through the years, so no single warm or cold year sets the change.
        """
        values = self._covariate_in(self.days)
        if self.raw_ends:
            return float(values[0]), float(values[-1])
        share_of_period = np.linspace(0, 1, len(values))
        rise, _ = np.polyfit(share_of_period, values, 1)
        # The effect of one unit is the change over this rise, so the rise must stay clear of rounding errors.
        least_rise = 1e-4 * np.ptp(values)
        rise = np.copysign(max(abs(rise), least_rise), rise)
        middle = values.mean()
        return float(middle - rise / 2), float(middle + rise / 2)

    @property
    def covariate_rise(self) -> float | None:
        """The covariate's change over the period; None without a covariate, or without a trend to use it."""
        if self.covariate is None or not self.model.has_trend:
            return None
        start, end = self.covariate_ends
        return end - start

    @property
    def ends(self) -> list[dict[str, float]]:
        """The start and the end of the period, each as a ``year`` and, with a covariate, its value as ``trend``."""
        years = self.days.first, self.days.last
        if self.covariate is None:
            return [{"year": year} for year in years]
        if not self.raw_ends:
            # Both in one year, so that a leap day cannot add to a change that may be tiny.
            years = self.days.last, self.days.last
        pairs = zip(years, self.covariate_ends, strict=True)
        return [{"year": year, "trend": value} for year, value in pairs]

    @property
    def trend_span(self) -> float:
        """How far the trend variable moves from the start of the period to its end."""
        if self.covariate is None:
            return float(self.yearly_trend[-1] - self.yearly_trend[0])
        start, end = self.covariate_ends
        covariate_range = float(np.ptp(self._covariate_in(self.days)))
        return (end - start) / covariate_range

    def _covariate_in(self, days: DailyCalendar) -> np.ndarray:
        """The covariate in each year of these days, ``(years,)``."""
        assert self.covariate is not None
        values = np.array([self.covariate.get(int(year), np.nan) for year in days.years])
        is_missing = ~np.isfinite(values)
        if is_missing.any():
            raise InputError(f"trend: the covariate has no value for {some(days.years[is_missing])}")
        return values
