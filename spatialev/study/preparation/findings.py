"""What the screening found: as a table, in words, and as the days that a fit must not see."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialev.aliases import Dates
from spatialev.errors import some

# What is done about a finding: a gross error is left out unless the user asks to keep it, and a doubt is only named.
LEFT_OUT = "left_out"
KEPT = "kept"
NAMED = "named"
COLUMNS = ("station", "kind", "first", "last", "action", "reason")
_KINDS = {
    "gauge": "gauges",
    "years": "stretches of years",
    "value": "single values",
    "steps": "runs of steps",
    "maxima": "years of maxima",
}
_NOTES = {
    LEFT_OUT: "screening left out {count} of the {kind}: {names}. --keep ID or --no-screen keeps them",
    KEPT: "screening would leave out {count} of the {kind}, kept as asked: {names}",
    NAMED: "screening doubts {count} of the {kind}, but kept them: {names}",
}
# Mistakes in units, by the factor that each puts on the values.
_SLIPS = {
    10: "tenths of mm taken as mm",
    1 / 10: "cm taken as mm",
    1 / 25.4: "inches taken as mm",
    25.4: "mm taken as inches",
    100 / 25.4: "hundredths of an inch taken as mm",
}
# In logs, a factor of 1.5: room for a gauge's real difference from its neighbours, and under half the way from one
# slip to the next.
_SLIP_TOLERANCE = 0.4


class Finding(NamedTuple):
    """One thing that the screening doubts.

    Attributes:
        kind: ``gauge`` for a whole record, ``years`` for a stretch of it, or ``value`` for one day or step. In a
            study by duration also ``steps`` for a run of them, and ``maxima`` for those of one year.
        first: The first date concerned, such as ``1990-06-15``; empty for a gauge.
        last: The last date, likewise.
        is_gross: Whether it lies beyond what real gauges show, and so is left out.
    """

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
    misses = {slip: abs(np.log(ratio / factor)) for factor, slip in _SLIPS.items()}
    nearest = min(misses, key=lambda slip: misses[slip])
    return nearest if misses[nearest] < _SLIP_TOLERANCE else ""


def units_hint(ratio: float) -> str:
    """The end of a reason, which names the mistake in units that this ratio suggests; nothing if there is none."""
    slip = slip_of(ratio)
    return f" (perhaps {slip})" if slip else ""


def table_of(findings: Iterable[Finding], keep: Sequence[str] = ()) -> pd.DataFrame:
    """The table of ``screening.csv``, indexed by station. Nothing is left out of the stations in ``keep``."""

    def action(finding: Finding) -> str:
        if not finding.is_gross:
            return NAMED
        return KEPT if finding.station in keep else LEFT_OUT

    rows = [each._asdict() | {"action": action(each)} for each in findings]
    table = pd.DataFrame(rows, columns=list(COLUMNS), dtype=object)
    return table.sort_values(["station", "first"]).set_index("station")


def gauges_left_out(table: pd.DataFrame) -> pd.Series:
    """The reason for each gauge that is left out whole, by station."""
    is_gauge = table["kind"] == "gauge"
    is_left_out = table["action"] == LEFT_OUT
    return table["reason"][is_gauge & is_left_out]


def days_left_out(table: pd.DataFrame, dates: Dates) -> dict[str, np.ndarray]:
    """By station, the positions among ``dates`` of the values that are left out."""
    # As numbers such as 19900615, the dates of any calendar can be compared.
    stamps = np.asarray(dates.year * 10_000 + dates.month * 100 + dates.day)
    is_dated = table["kind"] != "gauge"
    is_left_out = table["action"] == LEFT_OUT
    left_out: dict[str, np.ndarray] = {}
    for label, row in table[is_dated & is_left_out].iterrows():
        station = str(label)
        first = int(row["first"].replace("-", ""))
        last = int(row["last"].replace("-", ""))
        positions = np.flatnonzero((stamps >= first) & (stamps <= last))
        if station in left_out:
            positions = np.concatenate([left_out[station], positions])
        left_out[station] = positions
    return left_out


def _in_words(station: object, row: pd.Series) -> str:
    """The station and the dates of one finding."""
    if row["kind"] == "maxima":
        return f"{station} in {row['first']}"
    if row["kind"] in ("years", "steps"):
        return f"{station} from {row['first']} to {row['last']}"
    if row["kind"] == "value":
        return f"{station} on {row['first']}"
    return f"{station}"


def screening_notes(table: pd.DataFrame) -> list[str]:
    """One note for each kind of finding and what was done about it."""
    notes = []
    for action, template in _NOTES.items():
        has_action = table["action"] == action
        for kind, plural in _KINDS.items():
            rows = table[has_action & (table["kind"] == kind)]
            if rows.empty:
                continue
            names = [_in_words(station, row) for station, row in rows.iterrows()]
            first_reason = rows["reason"].iloc[0]
            names[0] += f" [{first_reason}]"
            note = template.format(count=f"{len(rows):,}", kind=plural, names=some(names, most=10))
            notes.append(note)
    if len(table) > 1:
        notes.append("screening.csv and the report give the reason for each")
    return notes
