"""Where a table begins among the first lines of a file or a sheet, and what separates its cells."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

from spatialev.data.parsing.text import Row, Table, read_cells, split_line

# Of two that give equally many columns, the earlier wins.
_DELIMITERS = ("\t", ";", ",", "|", " ")
# How far a header is sought: past long titles and comments, but not through the whole of a file that has none.
HEAD_LINES = 400
_HEAD_BYTES = 2**24
# So many rows under a line show whether it is a header, or begins a table without one.
_ROWS_BELOW = 8

# Whether the cells of a line are a header, given those of the next few lines.
IsHeader = Callable[[Row, Sequence[Row]], bool]


@dataclass(frozen=True)
class ByShape:
    """A rule that finds a table without a known header.

    It names the columns of some rows, given the lines above them and whether spaces separate their cells.
    """

    names: Callable[[Sequence[Row], Sequence[Row], bool], list[str] | None]


Rule = IsHeader | ByShape


class Start(NamedTuple):
    """The names of a table's columns, its delimiter, and how many filled lines come before its header and its rows."""

    names: list[str]
    delimiter: str
    n_above: int
    n_before_rows: int


def find_start(rows: Mapping[str, Callable[[int], Row]], n_rows: int, rules: Sequence[Rule]) -> Start | None:
    """The first line that the first rule accepts, or failing that the second, and so on.

    Args:
        rows: For each delimiter, a function from a filled line's position to its cells.
    """
    for rule in rules:
        for index in range(n_rows):
            found = {delimiter: _names_at(row_at, index, n_rows, rule, delimiter) for delimiter, row_at in rows.items()}
            named = {delimiter: names for delimiter, names in found.items() if names}
            # A space only if no other will do.
            if len(named) > 1:
                named.pop(" ", None)
            if named:
                delimiter = max(named, key=lambda each: len(named[each]))
                return Start(named[delimiter], delimiter, index, index if isinstance(rule, ByShape) else index + 1)
    return None


def _names_at(row_at: Callable[[int], Row], index: int, n_rows: int, rule: Rule, delimiter: str) -> list[str] | None:
    line = row_at(index)
    if len(line) < 2:
        return None
    below = [row_at(later) for later in range(index + 1, min(index + 1 + _ROWS_BELOW, n_rows))]
    if isinstance(rule, ByShape):
        above = [row_at(earlier) for earlier in range(max(index - _ROWS_BELOW, 0), index)]
        return rule.names([line, *below], above, delimiter == " ") if below else None
    line = _aligned(line, below)
    # Titles and comments are words with spaces too, so only an exact match will do for that delimiter.
    if delimiter == " " and len(line) not in [len(row) for row in below[:2]]:
        return None
    return list(line) if rule(line, below) else None


def _aligned(header: Row, rows: Sequence[Row]) -> Row:
    """The header with a cell above each of the rows' cells, where it has gaps for looks or lacks R's row numbers."""
    widths = {len(row) for row in rows[1:] or rows}
    named = [cell for cell in header if cell]
    if header[0] and header[-1] and widths == {len(named)}:
        return named
    is_numbered = [row[0] for row in rows if row] == [str(number + 1) for number in range(len(rows))]
    return ["", *header] if rows and is_numbered and widths == {len(header) + 1} else header


def read_delimited(text: bytes, name: str, rules: Sequence[Rule]) -> Table | None:
    """The table that these rules find in a text; None if they find none."""
    head = text[:_HEAD_BYTES].decode(errors="ignore")
    lines = head.split("\n", HEAD_LINES)[:HEAD_LINES]
    filled = [index for index, line in enumerate(lines) if line.strip(' \t;,|"#')]

    @cache
    def row_at(delimiter: str, position: int) -> Row:
        return split_line(lines[filled[position]].lstrip("#"), delimiter)

    start = find_start({each: partial(row_at, each) for each in _DELIMITERS}, len(filled), rules)
    if start is None:
        return None
    n_lines_before = filled[start.n_before_rows - 1] + 1 if start.n_before_rows else 0
    pieces = text.split(b"\n", n_lines_before)
    body = pieces[n_lines_before] if len(pieces) > n_lines_before else b""
    cells = read_cells(body, name, start.names, start.delimiter, first_line=n_lines_before + 1)
    above = tuple(lines[index] for index in filled[: start.n_above])
    return Table(name, cells, start.delimiter, above)
