"""The options of a run."""

from __future__ import annotations

import numbers
import os
import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spatialev.data.parsing.text import to_utf8
from spatialev.data.yearly import read_covariate
from spatialev.errors import InputError
from spatialev.inference.results.estimate import check_period
from spatialev.models.calendars import Season, first_month_of, parse_years, season_months, season_name
from spatialev.models.durations import duration_name, parse_durations
from spatialev.models.seasonal import SeasonalModel
from spatialev.models.thresholds import is_auto, parse_threshold
from spatialev.options import (
    DurationOptions,
    FitOptions,
    MapOptions,
    ReadOptions,
    ScreenOptions,
    check_known,
    flags_of,
    names_of,
    options_among,
)
from spatialev.spatial.covariance import Matern

if TYPE_CHECKING:
    from spatialev.spatial.kriging import Kriging

PATHS = ("data", "stations", "regions", "trend", "covariates")
_LISTS = ("data", "missing", "trace", "drop_flag", "keep")
# For each kind of flag, the types that count as it. Those of ``numbers`` take in NumPy's scalars.
_ACCEPTED: dict[type, type] = {str: str, int: numbers.Integral, float: numbers.Real, bool: bool}
# REML needs this many stations in a region, and one more for each covariate.
_LEAST_STATIONS = 5
_PARSED = ("years", "durations", "map_duration")
# The options that belong to the seasonal point process and to its other ways of mapping.
_NOT_BY_DURATION = (
    "model", "threshold", "decluster", "duration", "calendar_years", "min_span", "mapping", "errors", "borrow", "cells",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class RunOptions(ReadOptions, FitOptions, DurationOptions, ScreenOptions, MapOptions):
    """The checked options of :func:`spatialev.run`, which describes them, in the plain types that JSON holds."""

    data: Sequence[str] = ()
    stations: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, object]) -> RunOptions:
        """Check options from any source, before the long work begins. None stands for the default."""
        values = {name: _plain(name, value) for name, value in given.items() if value is not None}
        check_known(values, names_of(cls))
        _check_types(values)
        options = cls(**values)
        options._check_values()
        return options

    def _check_values(self) -> None:
        check_period(self.period)
        check_threshold(str(self.threshold))
        season_months(self.season)
        self.matern()
        if self.errors not in ("shared", "independent"):
            raise InputError(f"errors must be 'shared' or 'independent', not {self.errors!r}")
        if self.mapping not in ("pooled", "direct"):
            raise InputError(f"mapping must be 'pooled' or 'direct', not {self.mapping!r}")
        n_covariates = len(self.covariates)
        needed = n_covariates + _LEAST_STATIONS
        if self.min_stations < needed:
            raise InputError(f"min_stations must be at least {needed} with {n_covariates} covariates")
        if self.resolution is not None and not self.resolution > 0:
            raise InputError(f"resolution must be a positive number of km, not {self.resolution}")

    def check_apply(self, *, by_duration: bool) -> None:
        """Refuse an option that has no effect on a study by duration, or on any other."""
        defaults = RunOptions()
        for name in _NOT_BY_DURATION if by_duration else ("map_duration", "window"):
            if getattr(self, name) != getattr(defaults, name):
                kind = "a study of annual maxima by duration" if by_duration else "a study without durations"
                raise InputError(f"{name} has no effect on {kind}")

    @property
    def is_pooled(self) -> bool:
        """Whether levels are mapped as an index times a growth curve. The published method kriges them directly."""
        return self.mapping == "pooled" and self.errors == "shared"

    def absolute(self) -> RunOptions:
        """The options with paths that hold from any folder."""
        paths = {name: getattr(self, name) for name in PATHS}
        return replace(self, **_rebased(paths, Path.cwd()))

    def as_dict(self) -> dict[str, Any]:
        """The options by name, for ``run.json``."""
        values = asdict(self)
        # In the order of the stages, which is that of run.json and of the report.
        stages = ReadOptions, FitOptions, DurationOptions, ScreenOptions, MapOptions
        names = ["data", "stations", *chain.from_iterable(map(names_of, stages))]
        return {name: values[name] for name in names}

    def for_read(self) -> dict[str, Any]:
        """The keywords of :func:`spatialev.read`."""
        keywords = {name: getattr(self, name) for name in names_of(ReadOptions)}
        season = None if self.calendar_years else self.season
        years = years_to_read(self.years, season)
        return keywords | {"stations": self.stations, "years": years}

    def for_fit(self) -> FitOptions:
        """The options of the station fits, with the covariate of the trend read from its file."""
        covariate = read_covariate(str(self.trend)) if self.trend else None
        fit_options = options_among(FitOptions, vars(self))
        return replace(fit_options, trend=covariate)

    def subject(self, units: str) -> str:
        """What is analysed, such as "2-day rainfall in Jun-Aug"."""
        quantity = "rainfall" if units == "mm" else "values"
        length = f"{self.duration}-day" if self.map_duration is None else duration_name(self.map_duration)
        words = f"{length} {quantity}"
        if not self.season:
            return words
        return f"{words} in {season_name(season_months(self.season))}"

    def of_subject(self, units: str) -> str:
        """The words that follow "level" in a title, unless it is that of single days all year."""
        return f" of {self.subject(units)}" if self.season or self.duration > 1 or self.map_duration else ""

    def matern(self) -> Matern:
        """The correlation of the fields."""
        return Matern.named(self.covariance, self.smoothness)

    def kriging(self) -> Kriging:
        """The unfitted model that each region starts from."""
        # It brings scikit-learn, which design values from a pooled map do not need.
        from spatialev.spatial.kriging import Kriging

        return Kriging(self.covariance, self.nugget, "geodesic", smoothness=self.matern().smoothness)


def _check_types(values: Mapping[str, object]) -> None:
    """Refuse a value of the wrong type. Lists, years and durations were checked as they were made plain."""
    kinds = {name: flag.kind for name, flag in flags_of(RunOptions).items() if name not in _PARSED}
    kinds["stations"] = str
    for name, value in values.items():
        kind = kinds.get(name, object)
        accepted = _ACCEPTED.get(kind, object)
        if not isinstance(value, accepted):
            raise InputError(f"the option {name} must be of type {kind.__name__}, not {value!r}")


def check_threshold(threshold: str) -> None:
    """Refuse a threshold that is not ``"auto"``, a number or a percentile."""
    if not is_auto(threshold):
        parse_threshold(threshold)


def years_to_read(years: tuple[int, int] | None, season: Season) -> tuple[int, int] | None:
    """The calendar years that hold a period. A season that crosses New Year begins in the one before its own."""
    if years is None or first_month_of(season_months(season)) == 1:
        return years
    first, last = years
    # Model calendars can start at year 0, and none starts before it.
    return max(first - 1, 0), last


def _plain(name: str, value: Any) -> Any:
    """An option's value in the form in which JSON holds it."""
    if name in _LISTS:
        return _as_texts(name, value)
    if name == "covariates":
        if not isinstance(value, Mapping):
            raise InputError(f"covariates must map names to raster files, not {value!r}")
        return {str(key): str(path) for key, path in value.items()}
    if name == "years":
        return parse_years(value)
    if name == "durations":
        return [] if isinstance(value, list | tuple) and not value else parse_durations(value)
    if name == "map_duration":
        first, *others = parse_durations(value)
        if others:
            raise InputError("map_duration is one duration; map the others with --reuse")
        return first
    if name == "model":
        return str(SeasonalModel.parse(value))
    if name == "season" and not isinstance(value, str):
        return ",".join(map(str, season_months(value)))
    if name == "threshold" and isinstance(value, numbers.Real):
        return str(value)
    if isinstance(value, os.PathLike):
        return str(value)
    return value


def _as_texts(name: str, value: Any) -> list[str]:
    """One path, word or number, or several, as a list of texts."""
    is_single = isinstance(value, str) or not isinstance(value, Iterable)
    items = [value] if is_single else list(value)
    for item in items:
        if not isinstance(item, str | os.PathLike | numbers.Real):
            wanted = "paths of files or folders" if name in PATHS else "texts or numbers"
            raise InputError(f"{name} takes {wanted}, not a {type(item).__name__}")
    return [str(item) for item in items]


def _rebased(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The options, with the relative paths among them taken from ``folder``."""
    rebased = dict(values)
    for name, value in values.items():
        if name in PATHS or name == "out":
            rebased[name] = _from_folder(value, folder)
    return rebased


def _from_folder(value: object, folder: Path) -> object:
    """A path, or a list or mapping of them, taken from ``folder``. Anything else is left for the checks of types."""
    if isinstance(value, Mapping):
        return {key: _from_folder(each, folder) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_from_folder(each, folder) for each in value]
    if isinstance(value, str):
        return os.path.normpath(folder / Path(value).expanduser())
    return value


def read_toml(path: str | Path) -> dict[str, Any]:
    """The options of a TOML file by name, with paths taken from the file's own folder."""
    try:
        # TOML allows only UTF-8, but editors and shells on Windows also save UTF-16 and Windows-1252.
        text = to_utf8(Path(path).read_bytes(), str(path), None, Counter())
        content = tomllib.loads(text.decode())
    except InputError:
        raise InputError(
            f"{path} is not a readable TOML file: it is not text in a known encoding; save it as UTF-8"
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not a readable TOML file: {error}") from None
    values = {_option_name(key): value for key, value in content.items()}
    return _rebased(values, Path(path).resolve().parent)


def _option_name(key: str) -> str:
    """The option that a key of a file stands for. Keys may be spelt as the flags are."""
    if key == "covariate":
        return "covariates"
    return key.replace("-", "_")
