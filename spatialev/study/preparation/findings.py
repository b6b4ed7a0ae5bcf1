"""What the screening found: as a table, in words, and as the days that a fit must not see."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialev.errors import some

LEFT_OUT, NAMED, KEPT = "left_out", "named", "kept"
COLUMNS = ("station", "kind", "first", "last", "action", "reason")
_KINDS = {"gauge": "gauges", "years": "stretches of years", "value": "single values"}
_SLIPS = {
    10: "tenths of mm taken as mm",
    1 / 10: "cm taken as mm",
    1 / 25.4: "inches taken as mm",
    25.4: "mm taken as inches",
    100 / 25.4: "hundredths of an inch taken as mm",
}


class Finding(NamedTuple):
    """About a whole ``gauge``, or about its ``years`` or one ``value`` from the date ``first`` to ``last``."""

    station: str
    kind: str
    first: str
    last: str
    is_gross: bool
    reason: str


def slip_of(ratio: float) -> str:
    """The mistake in units that would give about this ratio; nothing if none would.

    >>> slip_of(0.05), slip_of(2)
    ('inches taken as mm', '')
    """
    misses = {text: abs(np.log(ratio / factor)) for factor, text in _SLIPS.items()}
    nearest = min(misses, key=misses.__getitem__)
    return nearest if misses[nearest] < 0.4 else ""


def units_hint(ratio: float) -> str:
    slip = slip_of(ratio)
    return slip and f" (perhaps {slip})"


def table_of(findings: Iterable[Finding], keep: Sequence[str] = ()) -> pd.DataFrame:
    """``screening.csv``, indexed by station."""

    def action(finding: Finding) -> str:
        if not finding.is_gross:
            return NAMED
        return KEPT if finding.station in keep else LEFT_OUT

    rows = [each._asdict() | {"action": action(each)} for each in findings]
    table = pd.DataFrame(rows, columns=list(COLUMNS), dtype=object)
    return table.sort_values(["station", "first"]).set_index("station")


def gauges_left_out(table: pd.DataFrame) -> pd.Series:
    """The reason for each."""
    return table["reason"][(table["kind"] == "gauge") & (table["action"] == LEFT_OUT)]


def days_left_out(table: pd.DataFrame, dates: Any) -> dict[str, np.ndarray]:
    """By station, the positions among ``dates`` of the values that are left out."""
    stamps = np.asarray(dates.year * 10_000 + dates.month * 100 + dates.day)
    found: dict[str, np.ndarray] = {}
    for station, row in table[(table["kind"] != "gauge") & (table["action"] == LEFT_OUT)].iterrows():
        first, last = (int(row[end].replace("-", "")) for end in ("first", "last"))
        positions = np.flatnonzero((stamps >= first) & (stamps <= last))
        found[str(station)] = np.r_[found.get(str(station), positions[:0]), positions]
    return found


def _in_words(station: object, row: pd.Series) -> str:
    when = {"gauge": "", "years": f" from {row['first']} to {row['last']}", "value": f" on {row['first']}"}
    return f"{station}{when[row['kind']]}"


def screening_notes(table: pd.DataFrame) -> list[str]:
    """One for each kind of finding and what was done about it."""
    outcomes = {
        LEFT_OUT: "screening left out {count} of the {kind}: {names}. --keep ID or --no-screen keeps them",
        KEPT: "screening would leave out {count} of the {kind}, kept as asked: {names}",
        NAMED: "screening doubts {count} of the {kind}, but kept them: {names}",
    }  # fmt: skip
    notes = []
    for action, text in outcomes.items():
        for kind, plural in _KINDS.items():
            rows = table[(table["action"] == action) & (table["kind"] == kind)]
            if rows.empty:
                continue
            names = [_in_words(*each) for each in rows.iterrows()]
            names[0] += f" [{rows['reason'].iloc[0]}]"
            notes.append(text.format(count=f"{len(rows):,}", kind=plural, names=some(names, 10)))
    return notes + ["screening.csv and the report give the reason for each"] * (len(table) > 1)
