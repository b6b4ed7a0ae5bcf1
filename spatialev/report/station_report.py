"""What the command ``station`` has found: as text, as JSON and as figures."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spatialev.digits import with_error
from spatialev.display import by_period, error_of, in_units, rounded, text_table
from spatialev.inference.long_memory.bootstrap import BootstrapLevel
from spatialev.inference.neva.evidence import trend_evidence
from spatialev.inference.results.answers import USUAL_PERIOD, Change, has_seasonal_trend, percent_change
from spatialev.inference.results.estimands import convention_of
from spatialev.inference.results.estimate import Estimate
from spatialev.inference.results.fit import Fit, about_fit, rounded_coefficients
from spatialev.report import plot
from spatialev.report.design_table import as_text
from spatialev.report.plot.design import idf_sheet
from spatialev.report.plot.posteriors import DESIGN_LIFE, LOW_RISK
from spatialev.report.style import save
from spatialev.study.idf.single_gauge import IdfFit
from spatialev.study.idf.tables import CONVENTIONS
from spatialev.study.single_series import SingleSeries, conditions_of
from spatialev.timeseries.trend import mann_kendall
from spatialev.timeseries.whittle import about_farima, rounded_farima

if TYPE_CHECKING:
    from spatialev.inference.long_memory.ensembles import Memory
    from spatialev.inference.neva.neva_result import Neva

# Two values always rise or fall, and say nothing of a trend.
_LEAST_FOR_MANN_KENDALL = 3
# In characters, since file systems limit the length of a name.
_LONGEST_STEM = 80
# A sheet is 12 inches wide, which at this resolution fits a screen.
_DPI = 110
# In characters, of wrapped sentences.
_WIDTH = 100


@dataclass(eq=False)
class RecordReport:
    """The results for one record, gathered as they are found: the levels first, then their change, then the model.

    Attributes:
        series: The record.
        periods: The return periods in years, rising.
    """

    series: SingleSeries
    periods: Sequence[float]
    _paragraphs: list[str] = field(default_factory=list)
    _coefficients: list[str] = field(default_factory=list)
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
        conditions, words = conditions_of(fit, question)
        self._facts["climate"] = words
        if "years" in question:
            risk = question.get("risk", 0.1)
            level = fit.design_life_level(risk, conditions, **how)
            levels = Estimate.table([level], pd.Index([risk], name="risk"))
            title = f"Design life level{self._in_units}, {words}, with a {interval} interval"
            self._add_table("design_life_level", levels, title, rounded(levels, "level").rename(index=_as_percent))
        else:
            convention = question.get("convention")
            levels = fit.return_level(self.periods, at=conditions, convention=convention, **how)
            meaning = convention_of(fit.model, convention)
            by = f" by {CONVENTIONS[meaning]}" if convention or meaning == "ari" else ""
            self._add_levels(levels, f"{words}{by}, with {interval} intervals")

        period = self._main_period
        # The change is a log ratio, which needs positive levels.
        if has_seasonal_trend(fit) and (levels["value"] > 0).all():
            self._add_seasonal_change(fit, how)
        elif fit.sample.kind == "blocks" and fit.model.variables:
            self._add_change("change", Change.of_blocks(fit, period, fit.sample.time, **how))
        if extremes.count() >= _LEAST_FOR_MANN_KENDALL:
            self._add_mann_kendall(extremes, "minima" if fit.model.sign < 0 else "maxima")
        self._add_model(fit, interval)
        heading = fit.description.splitlines()[0]
        title = f"{self.series.name}: {heading}"
        self._figures["diagnostics"] = partial(plot.sheet, fit, period, extremes.dropna(), title)

    def add_design_table(self, fit: IdfFit, table: pd.DataFrame) -> None:
        """Add a gauge's table by duration, with its curves unless it is of a design life."""
        self._paragraphs += [as_text(table, 0.95), "\n".join(fit.description)]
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
        """Add NEVA's levels, their change and its tests, and its outlook if it selects the trend."""
        # These load the sampler, which no other kind of report should wait for.
        from spatialev.inference.neva.neva_result import about_neva, levels_of_record
        from spatialev.inference.results.chains import rounded_parameters

        tests = found.tests()
        self._facts["family"] = "gev"
        self._facts |= tests
        self._facts["posterior"] = found.posterior.to_frame().to_dict("index")
        self._add_levels(found.design_levels(self.periods), levels_of_record(found))
        change = Change.of_blocks(found.trend, self._main_period, found.extremes.index)
        self._add_change("change", change, lead="By the trend model. ")
        evidence = [textwrap.fill(line, _WIDTH) for line in trend_evidence(tests, found.alpha)]
        self._paragraphs.append("\n".join(evidence))
        if found.selected == "trend":
            self._add_outlook(found)
        self._paragraphs.append("\n".join(about_neva(found)))
        self._add_coefficients(*rounded_parameters(found.posterior))
        self._figures["neva"] = partial(plot.neva_sheet, found, self.series.name)
        title = f"{self.series.name}: posterior of the {found.selected} model"
        if found.selected == "trend":
            title += f", with t in years since {found.extremes.index[0]}"
        self._figures["chains"] = partial(plot.chains_sheet, found.posterior, title=title)

    def add_bootstrap(self, found: BootstrapLevel) -> None:
        """Add the levels of a bootstrap, its fit and the models of the memory."""
        levels = [found.at(period) for period in self.periods]
        self._add_bootstrap_levels(levels)
        n_members = len(found.members.nllh)
        self._paragraphs.append(f"The ensemble has {n_members:,} members, of which {found.failed:,} failed")
        self._add_model(found.fit, found.method)
        test = found.gumbel_test
        if test is not None:
            self._paragraphs.append(f"Gumbel against GEV: likelihood ratio {test.statistic:.1f}, p {test.p_value:.2g}")
        self._facts["gumbel_test"] = None if test is None else test._asdict()
        self._facts["members"] = n_members
        self._facts["failed"] = found.failed
        if found.memory is not None:
            self._add_memory(found.memory)
        title = f"{self.series.name}: {found.fit.description}"
        self._figures["bootstrap"] = partial(plot.memory_sheet, levels[-1], title)

    def as_text(self, *, coefficients: bool) -> str:
        """The results for a reader, with no more digits than their errors support."""
        paragraphs = list(self._paragraphs)
        if coefficients:
            paragraphs += self._coefficients
        elif self._coefficients:
            paragraphs.append("Add --coefficients for the fitted coefficients.")
        return self.series.name + "\n" + "\n\n".join(paragraphs)

    def as_json(self) -> dict[str, Any]:
        """The results as JSON's types, with null for what is not a finite number."""
        series = self.series
        facts = {"station": series.name, "units": series.units, "notes": series.notes} | self._facts
        return {name: _json_value(value) for name, value in facts.items()}

    def save_figures(self, folder: Path, kind: str = "png") -> list[Path]:
        """Save the figures under the station's name, with nothing in it that could lead out of the folder."""
        safe_name = re.sub(r"[^\w-]+", "_", self.series.name).strip("_-")
        stem = safe_name[:_LONGEST_STEM] or "station"
        paths = []
        for name, draw in self._figures.items():
            path = folder / f"{stem}_{name}.{kind}"
            save(draw(), path, dpi=_DPI)
            paths.append(path)
        return paths

    @property
    def _main_period(self) -> float:
        """The return period of the change and of the figures."""
        return USUAL_PERIOD if USUAL_PERIOD in self.periods else self.periods[-1]

    @property
    def _in_units(self) -> str:
        return in_units("", self.series.units or "the units of the data")

    def _add_table(self, key: str, table: pd.DataFrame, title: str, texts: pd.DataFrame) -> None:
        """Add a table: in full for programs, and as these ``texts`` for a reader."""
        self._paragraphs.append(f"{title}:\n\n{text_table(texts)}")
        self._facts[key] = table.reset_index().to_dict("records")

    def _add_levels(self, table: pd.DataFrame, remark: str, texts: pd.DataFrame | None = None) -> None:
        texts = rounded(table, "level") if texts is None else texts
        self._add_table("return_levels", table, f"Return levels{self._in_units}, {remark}", by_period(texts))

    def _add_bootstrap_levels(self, levels: list[BootstrapLevel]) -> None:
        table = Estimate.table(levels, pd.Index(self.periods, name="period"))
        asymptotic = Estimate.table([level.asymptotic for level in levels], table.index)
        table["one_sided_upper"] = [level.limit(0.95) for level in levels]
        table["asymptotic_upper"] = asymptotic["upper"]

        texts = rounded(table, "level")
        errors = [error_of(level.value, level.se, level.lower, level.upper) for level in levels]
        texts["one-sided 95% limit"] = list(map(with_error, table["one_sided_upper"], errors))
        texts["delta interval*"] = rounded(asymptotic, "level")["95% interval"]
        self._add_levels(table, f"with {levels[0].limits} limits from the {levels[0].method}", texts)
        self._paragraphs[-1] += "\n* The usual 95% interval, which takes the years as independent"

    def _add_coefficients(self, title: str, texts: pd.DataFrame) -> None:
        self._coefficients.append(f"{title}:\n\n{text_table(texts)}")

    def _add_model(self, fit: Fit, interval: str) -> None:
        self._paragraphs.append("\n".join(about_fit(fit)))
        self._add_coefficients(*rounded_coefficients(fit))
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

    def _add_mann_kendall(self, extremes: pd.Series, kind: str) -> None:
        test = mann_kendall(extremes)
        subject = f"Mann-Kendall test for a trend in {extremes.count()} annual {kind}"
        self._paragraphs.append(f"{subject}: tau {test.tau:.2f}, p {test.p_value:.2g}")
        self._facts["mann_kendall"] = test._asdict()

    def _add_change(self, key: str, change: Change, lead: str = "") -> None:
        self._paragraphs.append(f"{lead}{change}")
        facts = {"period": change.period, "start": change.start, "end": change.end} | asdict(change.estimate)
        # The samples of a bootstrap or a posterior would swamp the output.
        facts["samples"] = None
        self._facts[key] = facts

    def _add_seasonal_change(self, fit: Fit, how: dict[str, Any]) -> None:
        """Add the change over the period, and with a covariate that for each unit of it."""
        change = Change.of_season(fit, self._main_period, **how)
        self._add_change("log_ratio", change)
        rise = fit.model.timeline.covariate_rise
        if not rise:
            return
        whole = change.estimate
        # A covariate that falls swaps the limits.
        lower, upper = sorted((whole.lower / rise, whole.upper / rise))
        per_unit = {"value": whole.value / rise, "se": whole.se / abs(rise), "lower": lower, "upper": upper}
        covariate = fit.model.timeline.covariate_name
        self._paragraphs[-1] += f"\nFor each unit of {covariate}: {percent_change(replace(whole, **per_unit))}"
        self._facts["per_unit"] = {"covariate": covariate} | per_unit

    def _add_outlook(self, found: Neva) -> None:
        """Add the low-risk levels and the waiting times that follow if the trend goes on."""
        first = int(found.extremes.index[-1]) + 1
        future = range(first, first + DESIGN_LIFE)
        low_risk = found.design_levels(self.periods, future, LOW_RISK)
        title = (
            f"Low-risk levels of {first}-{future[-1]}{self._in_units}, if the trend goes on\n"
            f"(the effective level is more extreme in only {_as_percent(1 - LOW_RISK)} of those years)"
        )
        self._add_table("low_risk_levels", low_risk, title, by_period(rounded(low_risk, "level")))

        waits = found.waiting_times(self.periods)
        stationary = found.stationary.return_level(self.periods)
        texts = rounded(waits, "expected wait")
        texts.insert(0, "stationary level", rounded(stationary, "level")["level"].to_numpy())
        title = f"Expected years from {first} until each stationary level is passed, if the trend goes on"
        self._add_table("waiting_times", waits, title, by_period(texts))

    def _add_memory(self, memory: Memory) -> None:
        self._facts["box_cox"] = asdict(memory.preparation.box_cox)
        models = [("daily_model", "daily values", memory.daily), ("maxima_model", "simulated maxima", memory.maxima)]
        for key, subject, model in models:
            texts = rounded_farima(model)
            d, interval, _ = texts.loc["d"]
            self._paragraphs.append(
                f"Long memory of the {subject}: d = {d} (95% interval {interval})\n{about_farima(model)}"
            )
            self._add_coefficients(f"FARIMA coefficients of the {subject}", texts)
            verdict = {"status": model.status, "p_value": model.p_value}
            self._facts[key] = verdict | model.params.to_dict()


def _as_percent(share: float) -> str:
    return f"{100 * share:g}%"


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
