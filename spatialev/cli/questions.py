"""What the flags of ``design`` and ``station`` ask of a study or of a gauge's curves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from spatialev.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from spatialev.models.durations import Durations
    from spatialev.study.idf.single_gauge import IdfFit
    from spatialev.study.storage.study import Study


@dataclass(frozen=True)
class Question:
    """A design table or a design life level.

    Attributes:
        periods: Those that were asked for, if any.
        keywords: Of the method that answers it. Those of a life have its ``years``.
    """

    periods: list[float] | None
    keywords: dict[str, Any]

    @classmethod
    def of(cls, periods: list[float] | None, units: str | None, confidence: float, flags: dict[str, Any]) -> Question:
        """That of the flags in the groups ``CLIMATE`` and ``TABLE``, unless they contradict each other."""
        is_life = "life" in flags
        if "risk" in flags and not is_life:
            raise InputError("--risk belongs to --life")
        if is_life and (periods or "year" in flags or "convention" in flags):
            raise InputError("--life has its --risk, and takes none of --period, --year and --convention")
        if flags.get("intensity"):
            units = f"{(units or 'mm').removesuffix('/h')}/h"
        renamed = {"trend_value": "trend", "life": "years"}
        keywords = {renamed.get(name, name): value for name, value in flags.items() if name != "intensity"}
        return cls(periods, keywords | {"confidence": confidence} | ({"units": units} if units else {}))

    def of_study(self, study: Study, lon: Any, lat: float | None, durations: Durations | None) -> pd.DataFrame:
        """The answer at some sites."""
        from spatialev.inference.results.estimate import PERIODS
        from spatialev.study.idf.tables import DESIGN_PERIODS

        if "years" in self.keywords:
            return study.design_life_level(lon, lat, durations=durations, **self.keywords)
        usual = PERIODS if durations is None else DESIGN_PERIODS
        return study.design_values(lon, lat, self.periods or usual, durations=durations, **self.keywords)

    def of_gauge(self, fit: IdfFit) -> pd.DataFrame:
        """The answer of one gauge."""
        if "years" in self.keywords:
            return fit.design_life_level(**self.keywords)
        return fit.table(self.periods, **self.keywords) if self.periods else fit.table(**self.keywords)
