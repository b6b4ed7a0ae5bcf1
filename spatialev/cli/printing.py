"""Progress on standard error, and tables on standard output."""

from __future__ import annotations

import re
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import rich.progress
from rich.console import Console

from spatialev.study.progress import Progress

if TYPE_CHECKING:
    import pandas as pd

    from spatialev.study.storage.study import Study

# Paragraphs are wrapped at a fixed width, so that a log reads as the terminal does.
_WIDTH = 100
# About a screenful of each check. Its file has every row.
_MOST_ROWS = 24


def printable(text: str) -> str:
    """The text without the control characters by which a station's name could steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


class _Terminal(Progress):
    """Shows each stage as a bar; or, where the bars are disabled, as a few plain lines."""

    def __init__(self, bars: rich.progress.Progress) -> None:
        self._bars = bars
        self._n_done = 0
        self._n_steps = 0

    def stage(self, name: str, total: int | None = None) -> None:
        for earlier in self._bars.tasks:
            # A stage of unknown length counts as one step, so that its bar can be filled.
            n_steps = earlier.total or 1
            self._bars.update(earlier.id, total=n_steps, completed=n_steps)
        self._task = self._bars.add_task(name, total=total)
        self._n_done = 0
        self._n_steps = total or 0
        if self._bars.disable:
            print(name, file=sys.stderr, flush=True)

    def advance(self, steps: int = 1) -> None:
        self._bars.advance(self._task, steps)
        n_before = self._n_done
        self._n_done += steps
        if not self._bars.disable or not self._n_steps:
            return
        # A log gets a line for each tenth of a stage, however many steps that has.
        tenths_before = 10 * n_before // self._n_steps
        tenths_now = 10 * self._n_done // self._n_steps
        if tenths_now > tenths_before:
            print(f"  {self._n_done:,} of {self._n_steps:,}", file=sys.stderr, flush=True)

    def note(self, text: str) -> None:
        self._bars.console.print(f"note: {printable(text)}", markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def terminal() -> Iterator[Progress]:
    """A display of progress: bars on a terminal, and plain lines in a log."""
    console = Console(stderr=True)
    columns = (
        "{task.description}",
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeElapsedColumn(),
    )
    bars = rich.progress.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    )
    if bars.disable:
        yield _Terminal(bars)
    else:
        with bars:
            yield _Terminal(bars)


def print_table(table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table with a named index as its first columns, and a dash for each missing value."""
    has_named_index = table.index.names != [None]
    flat = table.reset_index(drop=not has_named_index)
    text = flat.to_string(index=False, na_rep="-", float_format=lambda value: f"{value:.{digits}f}")
    print(printable(text))


def print_study(study: Study, out: Path) -> None:
    """Print a study's main table, its finding in words, and where its files are."""
    from spatialev.report.words import finding, overall_by_duration

    _print_few_gauges(study)
    _print_regions(study)
    if study.regions_by_duration is not None and study.regions_by_duration["change"].notna().any():
        print("\nOver the whole area, at each duration (regions_by_duration.csv has every region)\n")
        print_table(overall_by_duration(study))
    for line in finding(study):
        print("\n" + textwrap.fill(printable(line), _WIDTH))
    files = ", ".join([*study.record["files"], "run.json"])
    print(f"\nSaved in {out}:\n" + textwrap.fill(files, _WIDTH))
    report = Path(out) / "report.html"
    print(f"\nOpen {report} in a browser.")
    if study.maxima is not None:
        print(f"For a site's table: spatialev design {out} --lon DEGREES --lat DEGREES")


def _print_few_gauges(study: Study) -> None:
    """Print the stations' own estimates, if they are too few for a regional average."""
    gauges = study.stations[study.stations["mapped"]]
    if study.record["kind"] != "run" or len(gauges) >= study.options.min_stations:
        return
    units = study.record["units"] or "the units of the data"
    print(f"Each station's own {study.options.period:g}-year level in {units}, and the change in its log\n")
    columns = ["years_observed", "level", "level_se", "pooled_level", "pooled_level_se", "log_ratio", "log_ratio_se"]
    print_table(gauges.filter(columns), digits=2)
    print()


def _print_regions(study: Study) -> None:
    """Print the main columns of the regions that have an estimate, if any has."""
    estimated = study.regions.dropna(subset="change")
    if not len(estimated):
        return
    leading = estimated.loc[:, :"gwa_se"].columns
    per_unit = estimated.filter(["per_unit", "per_unit_se"]).columns
    shown = estimated[[*leading, *per_unit]]
    short_names = {"n_stations": "stations", "change_independent": "published", "se_independent": "its_se"}
    of_subject = study.options.of_subject(study.record["units"]) if study.maxima else ""
    level = f"{study.options.period:g}-year level{of_subject}"
    print(f"Change in the log {level} (published: as if errors were independent)\n")
    print_table(shown.rename(columns=short_names))


def print_checks(tables: dict[str, pd.DataFrame], out: Path) -> None:
    """Print the first rows of the tables of a validation or a sensitivity analysis, and where they are saved."""
    from spatialev.report.words import CHECK_TITLES

    for name, title in CHECK_TITLES.items():
        if name not in tables:
            continue
        print(f"{title}:")
        if len(tables[name]):
            print_table(tables[name].head(_MOST_ROWS))
        else:
            print("none")
        print()
    goodness_of_fit = tables.get("goodness_of_fit")
    if goodness_of_fit is not None:
        # Smith's W statistics test the sizes of the exceedances, and his Z statistics their times.
        for_sizes = (goodness_of_fit["w_p_value"] < 0.05).mean()
        for_times = (goodness_of_fit["z_p_value"] < 0.05).mean()
        print(f"Fits rejected at 5%: {for_sizes:.1%} for the sizes of exceedances, {for_times:.1%} for their times\n")
    files = ", ".join(f"{name}.csv" for name in tables)
    print(f"Saved in {out}, with figures: {files}")
