"""What the command ``station`` has found: as text, as JSON and as figures."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spatialev.inference import diagnostics
from spatialev.inference.long_memory.bootstrap import BootstrapLevel
from spatialev.inference.results.estimate import Estimate
from spatialev.inference.results.fit import Fit
from spatialev.report import plot
from spatialev.report.design_table import as_text
from spatialev.report.plot.design import idf_sheet
from spatialev.report.plot.posteriors import DESIGN_LIFE, LOW_RISK
from spatialev.report.style import save
from spatialev.study.idf.single_gauge import IdfFit
from spatialev.study.idf.tables import CONVENTIONS
from spatialev.study.mapping.table_formats import percent
from spatialev.study.single_series import SingleSeries, conditions_of
from spatialev.timeseries.trend import mann_kendall

if TYPE_CHECKING:
    from spatialev.inference.long_memory.ensembles import Memory
    from spatialev.inference.neva.neva_result import Neva

# In years. The change and the figures are of this return period, that of a study, if it is among those asked for.
_USUAL_PERIOD = 25
# Two values always rise or fall, and say nothing of a trend.
_LEAST_FOR_MANN_KENDALL = 3
# In characters, since file systems limit the length of a name.
_LONGEST_STEM = 80
# A sheet is 12 inches wide, which at this resolution fits a screen.
_DPI = 110


@dataclass(eq=False)
class RecordReport:
    """The results for one record, gathered as they are found.

    Attributes:
        series: The record.
        periods: The return periods in years, rising.
        paragraphs: The results as text.
    """

    series: SingleSeries
    periods: Sequence[float]
    paragraphs: list[str] = field(default_factory=list)
    _facts: dict[str, Any] = field(default_factory=dict)
    # Each is drawn only if it is saved.
    _figures: dict[str, Callable[[], Figure]] = field(default_factory=dict)

    def add_fit(self, fit: Fit, extremes: pd.Series, question: dict[str, Any], **how: Any) -> None:
        """Add a maximum-likelihood fit, its levels and their change, and a test of the block extremes for a trend.

        Args:
            fit: To the record.
            extremes: Its block extremes, with NaN where missing.
            question: Perhaps a ``year``, a ``trend`` and a ``convention``; or the ``years`` and ``risk`` of a life.
            **how: The options of the intervals, of which ``interval`` must be given, if only as None.
        """
        interval = how["interval"] or "calibrated"
        self._add_estimates(fit, interval)
        conditions, words = conditions_of(fit, question)
        self._facts["climate"] = words
        if "years" in question:
            risk = question.get("risk", 0.1)
            level = fit.design_life_level(risk, conditions, **how)
            levels = Estimate.table([level], pd.Index([risk], name="risk"))
            self._add_table("design_life_level", levels, f"Design life level {words}, with a 95% {interval} interval")
        else:
            convention = question.get("convention")
            levels = diagnostics.return_levels(fit, self.periods, at=conditions, convention=convention, **how)
            by = f" by {CONVENTIONS[convention]}" if convention else ""
            self._add_levels(levels, f"{words}{by}, with 95% {interval} intervals")

        period = _USUAL_PERIOD if _USUAL_PERIOD in self.periods else self.periods[-1]
        has_trend = fit.model.family == "station" and fit.model.timeline.model.has_trend
        # The change is a log ratio, which needs positive levels.
        if has_trend and (levels["value"] > 0).all():
            self._add_change(fit, period, how)
        if extremes.count() >= _LEAST_FOR_MANN_KENDALL:
            self._add_mann_kendall(extremes)
        heading = fit.description.splitlines()[0]
        title = f"{self.series.name}: {heading}"
        self._figures["diagnostics"] = partial(plot.sheet, fit, period, extremes.dropna(), title)

    def add_design_table(self, fit: IdfFit, table: pd.DataFrame) -> None:
        """Add a gauge's table by duration, with its curves unless it is of a design life."""
        self.paragraphs += ["\n".join([self.series.name, *fit.description]), as_text(table, 0.95)]
        self._facts |= {
            "method": fit.method,
            "status": fit.status,
            "units": table["units"].iloc[0],
            "notes": list(fit.notes),
            "screening": fit.screening.to_dict("records"),
            "table": table.reset_index().to_dict("records"),
        }
        if "period" not in table:
            self._figures["idf"] = partial(idf_sheet, table, self.series.name)

    def add_neva(self, found: Neva) -> None:
        """Add NEVA's tests and levels, and its outlook if it selects the trend."""
        self.paragraphs.append(f"{self.series.name}\n{found.summary()}")
        self._facts["family"] = "gev"
        self._facts |= found.tests()
        self._facts["posterior"] = found.posterior.to_frame().to_dict("index")
        levels = found.design_levels(self.periods)
        self._add_levels(levels, "at the median of the record, with 95% credible intervals")
        if found.selected == "trend":
            self._add_outlook(found)
        self._figures["neva"] = partial(plot.neva_sheet, found, self.series.name)
        self._figures["chains"] = partial(plot.chains_sheet, found.posterior)

    def add_bootstrap(self, found: BootstrapLevel) -> None:
        """Add the fit, the models of the memory and the levels of a bootstrap."""
        self._add_estimates(found.fit, found.method)
        test = found.gumbel_test
        if test is not None:
            self.paragraphs.append(f"Gumbel against GEV: likelihood ratio {test.statistic:.2f}, p {test.p_value:.3g}")
        n_members = len(found.members.nllh)
        self._facts["gumbel_test"] = None if test is None else test._asdict()
        self._facts["members"] = n_members
        self._facts["failed"] = found.failed
        if found.memory is not None:
            self._add_memory(found.memory)

        levels = [found.at(period) for period in self.periods]
        table = Estimate.table(levels, pd.Index(self.periods, name="period"))
        table["one_sided_upper"] = [level.limit(0.95) for level in levels]
        table["asymptotic_upper"] = [level.asymptotic.upper for level in levels]
        members = f"{n_members:,} members, of which {found.failed} failed"
        self._add_levels(table, f"with 95% {found.limits} limits from a {found.method} of {members}")
        title = f"{self.series.name}: {found.fit.description}"
        self._figures["bootstrap"] = partial(plot.memory_sheet, levels[-1], title)

    def as_json(self) -> dict[str, Any]:
        """The results as JSON's types, with null for what is not a finite number."""
        series = self.series
        facts = {"station": series.name, "units": series.units, "notes": series.notes} | self._facts
        return {name: _json_value(value) for name, value in facts.items()}

    def save_figures(self, folder: Path) -> list[Path]:
        """Save the figures under the station's name, with nothing in it that could lead out of the folder."""
        safe_name = re.sub(r"[^\w-]+", "_", self.series.name).strip("_-")
        stem = safe_name[:_LONGEST_STEM] or "station"
        paths = []
        for name, draw in self._figures.items():
            path = folder / f"{stem}_{name}.png"
            save(draw(), path, dpi=_DPI)
            paths.append(path)
        return paths

    def _add_table(self, key: str, table: pd.DataFrame, title: str) -> None:
        rows = table.reset_index()
        text = rows.to_string(index=False, float_format="{:.6g}".format)
        self.paragraphs.append(f"{title}:\n{text}")
        self._facts[key] = rows.to_dict("records")

    def _add_levels(self, table: pd.DataFrame, remark: str) -> None:
        units = f" in {self.series.units}" if self.series.units else ""
        self._add_table("return_levels", table, f"Return levels{units}, {remark}")

    def _add_estimates(self, fit: Fit, interval: str) -> None:
        self.paragraphs.append(f"{self.series.name}\n{fit.summary()}")
        self._facts |= {
            "family": fit.model.family,
            "status": fit.status,
            "threshold": None if fit.threshold is None else np.mean(fit.threshold),
            "n": fit.n,
            "n_exceedances": fit.n_exceedances,
            "nllh": fit.nllh,
            "aic": fit.aic,
            "bic": fit.bic,
            "params": fit.params.to_dict(),
            "se": fit.se.to_dict(),
            "interval": interval,
            "notes": [*self.series.notes, *fit.notes],
        }

    def _add_mann_kendall(self, extremes: pd.Series) -> None:
        test = mann_kendall(extremes)
        self.paragraphs.append(
            f"Mann-Kendall test of {extremes.count()} block extremes: tau {test.tau:.3f}, p {test.p_value:.3g}"
        )
        self._facts["mann_kendall"] = test._asdict()

    def _add_change(self, fit: Fit, period: float, how: dict[str, Any]) -> None:
        """Add the log ratio of the levels at the two ends of the period."""
        timeline = fit.model.timeline
        first, last = timeline.days.first, timeline.days.last
        start, end = timeline.ends
        change = fit.log_ratio(period, start, end, **how)
        rise = timeline.covariate_rise
        cause = f", from a change of {rise:+.3g} in {timeline.covariate_name}" if rise else ""
        quantity = f"Log of the {period:g}-year level of {last} over that of {first}"
        self.paragraphs.append(f"{quantity}{cause}: {change}")
        facts = {"period": period, "start": first, "end": last} | asdict(change)
        # A bootstrap's samples would swamp the output.
        facts["samples"] = None
        self._facts["log_ratio"] = facts
        if rise:
            self._add_change_per_unit(change, rise, timeline.covariate_name)

    def _add_change_per_unit(self, change: Estimate, rise: float, covariate: str) -> None:
        value = change.value / rise
        se = change.se / abs(rise)
        # A covariate that falls swaps the limits.
        lower, upper = sorted((change.lower / rise, change.upper / rise))
        self.paragraphs.append(
            f"For each unit of {covariate}, the level changes by {percent(value)} "
            f"(95% interval {percent(lower)} to {percent(upper)})"
        )
        self._facts["per_unit"] = {"covariate": covariate, "value": value, "se": se, "lower": lower, "upper": upper}

    def _add_outlook(self, found: Neva) -> None:
        """Add the low-risk levels and the waiting times that follow if the trend goes on."""
        first = int(found.extremes.index[-1]) + 1
        future = range(first, first + DESIGN_LIFE)
        low_risk = found.design_levels(self.periods, future, LOW_RISK)
        title = f"Low-risk levels of {first}-{future[-1]}, if the trend goes on"
        self._add_table("low_risk_levels", low_risk, title)
        waits = found.waiting_times(self.periods)
        self._add_table("waiting_times", waits, f"Expected years from {first} until each stationary level is passed")

    def _add_memory(self, memory: Memory) -> None:
        self._facts["box_cox"] = asdict(memory.preparation.box_cox)
        models = [("daily_model", "daily values", memory.daily), ("maxima_model", "maxima", memory.maxima)]
        for key, subject, model in models:
            self.paragraphs.append(f"Memory of the {subject}: {model}")
            verdict = {"status": model.status, "p_value": model.p_value}
            self._facts[key] = verdict | model.params.to_dict()


def _json_value(value: object) -> object:
    """A value with Python's own types throughout, and None for each number that is not finite."""
    if isinstance(value, dict):
        return {key: _json_value(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value
