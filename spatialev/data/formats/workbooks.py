"""Tables in Excel and OpenDocument workbooks."""

from __future__ import annotations

import datetime
import io
import zipfile
from collections.abc import Sequence

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from spatialev.data.parsing.head import HEAD_LINES, Rule, find_start
from spatialev.data.parsing.observations import NotData
from spatialev.data.parsing.text import Table, tidy
from spatialev.errors import InputError, some

_ZIP_MAGIC = b"PK\x03\x04"
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
MAGIC = (_ZIP_MAGIC, _XLS_MAGIC)
# A zip file with one of these members is an .xlsx, an .xlsb or an OpenDocument file.
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def read_sheets(content: bytes, name: str, sheet: str | None, rules: Sequence[Rule]) -> list[Table]:
    """The table on each sheet that has one, or on the sheet that is named."""
    tables = []
    for title, grid in _grids(content, name, sheet).items():
        table = _table_on(grid, f"{name}, sheet {title}", rules)
        if table is not None:
            tables.append(table)
    return tables


def title_of(table: Table) -> str:
    """The title of the sheet that a table of :func:`read_sheets` is on."""
    _, _, title = table.name.rpartition("sheet ")
    return title


def _grids(content: bytes, name: str, sheet: str | None) -> dict[str, Sequence[Sequence[object]]]:
    """The rows of each sheet, or of the one that is named, by its title."""
    try:
        if content.startswith(_ZIP_MAGIC):
            members = zipfile.ZipFile(io.BytesIO(content)).namelist()
            if _WORKBOOK_MEMBERS.isdisjoint(members):
                raise NotData(
                    f"{name} is an archive or a document, not a workbook; unpack an archive within an archive"
                )
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in workbook.sheet_names:
            raise InputError(f"{name} has no sheet {sheet!r}; it has {some(workbook.sheet_names, 12)}")
        titles = workbook.sheet_names if sheet is None else [sheet]
        # The empty rows at the top are kept, so that messages number the rows as the spreadsheet does.
        return {title: workbook.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is not a readable workbook; it may be damaged ({error})") from None


def _table_on(grid: Sequence[Sequence[object]], name: str, rules: Sequence[Rule]) -> Table | None:
    """The table that the rules find on a sheet, indexed by row number; None if they find none."""
    rows = {}
    for number, cells in enumerate(grid, start=1):
        row = [_spelled(cell) for cell in cells]
        if any(row):
            rows[number] = row
    numbers, filled = list(rows), list(rows.values())
    # A table may begin in any column.
    indent = min((list(map(bool, row)).index(True) for row in filled), default=0)
    filled = [row[indent:] for row in filled]
    start = find_start({"": filled.__getitem__}, min(len(filled), HEAD_LINES), rules)
    if start is None or start.n_before_rows == len(filled):
        return None
    body = pd.DataFrame(filled[start.n_before_rows :], index=numbers[start.n_before_rows :])
    names = start.names + [""] * (body.shape[1] - len(start.names))
    above = tuple("\t".join(row).strip() for row in filled[: start.n_above])
    return Table(name, tidy(body.reindex(columns=range(len(names))), names), above=above)


def _spelled(cell: object) -> str:
    """A cell as a text file would have it. Workbooks keep all numbers as floats, ids and years too."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(cell).strip()
