"""Progress on standard error, and tables on standard output."""

from __future__ import annotations

import re
import shlex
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
    """Print a study's answer in words, then its main table, and where its files are."""
    from spatialev.display import text_table
    from spatialev.study import words

    for line in words.answer(study):
        _print_paragraph(line)
    _print_few_gauges(study)
    # The row of a lone region would only repeat that of the whole area.
    if len(study.own_regions) > 2:
        print(printable(text_table(words.short_table(study))) + "\n")
        legend = (
            "Stars mark significance at 5%, 1% and 0.1%. q is the p-value once the number of regions is allowed for."
        )
        _print_paragraph(f"{legend} {words.sparse_remark(study)}")
    if study.regions_by_duration is not None and study.regions_by_duration["change"].notna().any():
        print("Over the whole area, at each duration (regions_by_duration.csv has every region)\n")
        print(text_table(words.overall_by_duration(study)) + "\n")
    print(f"Saved in {out}:")
    _print_paragraph(", ".join([*study.record["files"], "run.json"]))
    print(f"Open {Path(out) / 'report.html'} in a browser.")
    if study.record["kind"] == "run":
        print(f"For a site's table: spatialev design {shlex.quote(str(out))} --lon DEGREES --lat DEGREES")


def _print_paragraph(text: str) -> None:
    print(textwrap.fill(printable(text), _WIDTH) + "\n")


def _print_few_gauges(study: Study) -> None:
    """Print the stations' own estimates, if they are too few for a regional average."""
    import pandas as pd

    from spatialev.digits import with_error
    from spatialev.display import text_table
    from spatialev.study.mapping.table_formats import percent

    gauges = study.stations[study.stations["mapped"]]
    if study.record["kind"] != "run" or len(gauges) >= study.options.min_stations:
        return
    units = study.record["units"] or "the units of the data"
    print(f"Each station's {study.options.period:g}-year level in {units} and its change, with standard errors\n")
    rows = []
    for _, gauge in gauges.iterrows():
        row = {"years": f"{gauge['years_observed']:.0f}"}
        for heading, name in {"own level": "level", "pooled level": "pooled_level"}.items():
            if name in gauge:
                se = gauge[f"{name}_se"]
                row[heading] = f"{with_error(gauge[name], se)} ({with_error(se, se)})"
        change, se = gauge["log_ratio"], gauge["log_ratio_se"]
        row["own change"] = "-" if pd.isna(change) else f"{percent(change, se)} ({100 * se:.0f}%)"
        rows.append(row)
    print(printable(text_table(pd.DataFrame(rows, gauges.index))) + "\n")


def print_checks(tables: dict[str, pd.DataFrame], study: Study, out: Path) -> None:
    """Print the verdicts of a validation or a sensitivity analysis, the first rows of its tables, and their folder."""
    from spatialev.report.verdicts import TABLE_TITLES, verdicts

    for verdict in verdicts(study, tables):
        _print_paragraph(f"{verdict.question} {verdict.outcome} {verdict.reasons}")
    for name, title in TABLE_TITLES.items():
        if len(tables.get(name, ())):
            print(f"{title}:")
            print_table(tables[name].head(_MOST_ROWS))
            print()
    _print_paragraph(f"Saved in {out}, with figures: " + ", ".join(f"{name}.csv" for name in tables))
