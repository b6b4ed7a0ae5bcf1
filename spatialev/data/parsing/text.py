"""From bytes to a grid of cells: encodings, delimiters and title rows."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from spatialev.data.parsing.columns import UNNAMED, first_spelling
from spatialev.data.parsing.observations import NotData
from spatialev.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DOS_END_OF_FILE = b"\x1a"

# How an encoding or a way of quoting looks is the same throughout a file, so a sample from its start shows it.
_ENCODING_SAMPLE_BYTES = 2000
_QUOTING_SAMPLE_BYTES = 100_000
# Arrow makes a dictionary of spellings for each block, and these must be merged; large blocks keep them few.
_BLOCK_BYTES = 2**24
# A quoted remark may run over a few lines. More than this are taken for rows that an unclosed quote has swallowed.
_MOST_BREAKS_IN_CELL = 3
# Enough to recognise a cell in a message, without printing the whole of a damaged line.
_QUOTED_CHARACTERS = 40
# Such as #DIV/0!, #WERT!, #N/A and #NV, or the marks that fill a column that is too narrow.
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/?[AVD]|#{4,}")

_DATE_OR_NUMBER = re.compile(r"\s*[+-]?\d[\d\s.,:/T-]*")

# The stripped cells of one line.
Row = Sequence[str]


@dataclass(frozen=True, eq=False)
class Table:
    """Columns under their header.

    Attributes:
        name: The file, and perhaps its sheet, as messages name it.
        cells: Text is categorical, so that each distinct spelling is parsed once. The index is the line number.
        delimiter: Empty for formats that have none.
        above: The lines above the header that are not empty.
        has_false_days: Whether it lists 31 days of every month.
        is_among_others: Whether it was found in a folder or an archive, and not named by the user.
    """

    name: str
    cells: pd.DataFrame
    delimiter: str = ""
    above: tuple[str, ...] = ()
    has_false_days: bool = False
    is_among_others: bool = False

    @property
    def repeated(self) -> set[str]:
        """The names that the header has more than once, over different content."""
        return {first_spelling(name) for name in self.cells if first_spelling(name) != name}

    def where(self, row: int) -> str:
        """The file and line of the row at this position, for a message."""
        noun = "line" if self.delimiter else "row"
        return f"{self.name}, {noun} {self.cells.index[row]}"


def quoted(cell: str) -> str:
    """The start of a cell in quotation marks, for a message."""
    return repr(cell[:_QUOTED_CHARACTERS])


def to_utf8(content: bytes, name: str, encoding: str | None, notes: Counter[str]) -> bytes:
    """A file's text as UTF-8 with plain line feeds, whatever it was saved as.

    Raises:
        NotData: If the content is not text.
    """
    codec = _codec_of(content, encoding)
    try:
        if codec:
            content = content.decode(codec).encode()
        elif not _is_utf8(content):
            content = content.decode("cp1252").encode()
            notes["files read as Windows-1252, not being UTF-8 (--encoding names another code page)"] += 1
    except (UnicodeError, LookupError) as error:
        raise NotData(f"{name} is not readable text ({error}); if it is text, name its --encoding") from None
    if b"\0" in content:
        raise NotData(f"{name} is neither text nor a format that spatialev reads; it may be damaged")

    if b"\r" in content:
        # Line ends that were converted for Windows twice have two returns. Only they need the slower pattern.
        has_double_returns = b"\r\r" in content
        content = re.sub(rb"\r+\n", b"\n", content) if has_double_returns else content.replace(b"\r\n", b"\n")
        content = content.replace(b"\r", b"\n")
    return content.removeprefix(codecs.BOM_UTF8).removesuffix(_DOS_END_OF_FILE)


def _codec_of(content: bytes, encoding: str | None) -> str | None:
    """The encoding that a byte-order mark names, else the user's, else UTF-16 if the text looks like it."""
    for mark, codec in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return codec
    if encoding is not None:
        return encoding
    # In UTF-16 every other byte of Latin text is zero, and in UTF-8 none is. A quarter lies midway.
    sample = content[:_ENCODING_SAMPLE_BYTES]
    if sample.count(0) <= len(sample) // 4:
        return None
    n_even_zeros = sample[::2].count(0)
    n_odd_zeros = sample[1::2].count(0)
    return "utf-16-le" if n_odd_zeros > n_even_zeros else "utf-16-be"


def _is_utf8(content: bytes) -> bool:
    if content.isascii():
        return True
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def split_line(line: str, delimiter: str) -> list[str]:
    """The stripped cells of one line; none if it cannot be parsed."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader, [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def read_cells(body: bytes, name: str, header: Sequence[str], delimiter: str, first_line: int) -> pd.DataFrame:
    """Categorical columns of stripped text. Empty rows, comments and repeats of the header are left out.

    Args:
        body: The UTF-8 text under the header.
        name: The file, as messages name it.
        header: The names of the columns.
        delimiter: One character. A space stands for any run of spaces.
        first_line: The number in the file of the body's first line.

    Returns:
        The cells, indexed by their line numbers.

    Raises:
        InputError: If a row has more fields than the header, or a quotation mark is never closed.
    """
    cells = _read_regular(body, len(header), delimiter, first_line)
    if cells is None:
        cells = _read_ragged(body.decode(), name, len(header), delimiter, first_line)
    return tidy(cells, header)


def _read_regular(body: bytes, width: int, delimiter: str, first_line: int) -> pd.DataFrame | None:
    """The cells by Arrow's fast parser, if each line is one full row; None if the text needs the forgiving parser."""
    has_padded_quotes = f'{delimiter} "'.encode() in body[:_QUOTING_SAMPLE_BYTES]
    if delimiter == " " or has_padded_quotes:
        return None
    has_comments = body.startswith(b"#") or b"\n#" in body
    if has_comments:
        return None

    names = [str(position) for position in range(width)]
    categorical = pa.dictionary(pa.int32(), pa.string())
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(body),
            pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, categorical)),
        )
        n_lines = body.count(b"\n")
        if not body.endswith(b"\n"):
            n_lines += 1
        # An unclosed quote swallows the lines after it.
        if len(table) != n_lines:
            return None
        line_numbers = pd.RangeIndex(first_line, first_line + n_lines)
        return table.to_pandas().set_axis(line_numbers)
    except pa.ArrowInvalid:
        return None


def _read_ragged(body: str, name: str, width: int, delimiter: str, first_line: int) -> pd.DataFrame:
    """The cells by Python's slow parser, which forgives padding, comments and short rows."""
    lines: Iterable[str] = io.StringIO(body)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    padding = [""] * width
    rows = {}
    number = first_line
    try:
        for row in reader:
            if row and not _is_comment(row, width):
                row = _whole_if_prose(row, width, delimiter)
                _check_row(row, width, delimiter, name, number)
                rows[number] = (row + padding)[:width]
            number = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, line {number}: {error}; a quotation mark may never be closed") from None
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=range(width), dtype=object)


def _is_comment(row: list[str], width: int) -> bool:
    """Whether a line begins with ``#``, other than as a whole row whose first cell is a spreadsheet's error."""
    if not row[0].startswith("#"):
        return False
    return len(row) != width or not _SPREADSHEET_ERROR.fullmatch(row[0].strip())


def _whole_if_prose(row: list[str], width: int, delimiter: str) -> list[str]:
    """A line of a legend as one cell, if its commas or spaces would give it too many. Any other row as it is."""
    if len(row) <= width:
        return row
    filled = [cell for cell in row if cell.strip()]
    n_numbers = sum(bool(_DATE_OR_NUMBER.fullmatch(cell)) for cell in filled)
    return [delimiter.join(row)] if len(filled) > width and n_numbers < min(len(filled) / 3, width - 1) else row


def _check_row(row: list[str], width: int, delimiter: str, name: str, number: int) -> None:
    """Refuse a row that has text beyond the header's columns, or a cell that has swallowed other rows."""
    if any(cell.strip() for cell in row[width:]):
        raise InputError(
            f"{name}, line {number}: {len(row)} fields under a header of {width}. If the numbers have "
            "decimal commas, they need quotes or another delimiter"
        )
    for cell in row:
        if "\n" not in cell:
            continue
        has_whole_row = cell.count(delimiter) >= width - 1
        if has_whole_row or cell.count("\n") > _MOST_BREAKS_IN_CELL:
            raise InputError(f"{name}, line {number}: a quotation mark is never closed")


def tidy(cells: pd.DataFrame, header: Sequence[str]) -> pd.DataFrame:
    """Name the columns, strip the text, and drop repeats of the header and the rows and columns that hold nothing."""
    columns = [_stripped(column) for _, column in cells.items()]
    is_empty = np.ones(len(cells), bool)
    repeats_header = np.ones(len(cells), bool)
    for column, title in zip(columns, header, strict=True):
        is_empty &= (column.categories == "")[column.codes]
        repeats_header &= (column.categories == title)[column.codes]
    keep = ~(is_empty | repeats_header)

    # By position, since titles may be empty or repeated.
    used = {}
    for position, column in enumerate(columns):
        if header[position] or (column[keep] != "").any():
            used[position] = column
    frame = pd.DataFrame(_by_distinct_names(header, used), index=cells.index)
    return frame if keep.all() else frame[keep]


def _by_distinct_names(header: Sequence[str], columns: dict[int, pd.Categorical]) -> dict[str, pd.Categorical]:
    """The columns by name. One that repeats another is left out, and one that only repeats its name is numbered."""
    named: dict[str, pd.Categorical] = {}
    n_seen: Counter[str] = Counter()
    for position, column in columns.items():
        name = header[position]
        n_seen[name] += 1
        if name not in named:
            named[name] = column
        elif not name:
            named[f"{UNNAMED} {position + 1}"] = column
        elif not np.array_equal(np.asarray(column), np.asarray(named[name])):
            named[f"{name} #{n_seen[name]}"] = column
    return named


def _stripped(column: pd.Series) -> pd.Categorical:
    """A column as categories of stripped text, in which a missing cell is empty."""
    if column.dtype == "category":
        codes, spellings = column.cat.codes, column.cat.categories
    else:
        codes, spellings = pd.factorize(column)
    if not isinstance(spellings.dtype, pd.StringDtype):
        spellings = pd.Index([str(spelling) for spelling in spellings], dtype=str)
    # A missing cell has the code -1, which picks this last entry.
    empty = pd.Index([""], dtype=spellings.dtype)
    clean = spellings.append(empty).str.strip()
    # A leading apostrophe, or ="...", is how spreadsheets are told to keep a cell as text.
    if clean.str.startswith(("'", '="')).any():
        clean = clean.str.replace(r"""^(?:="(.*)"|'(.*))$""", r"\1\2", regex=True)
    new_codes, categories = pd.factorize(clean)
    return pd.Categorical.from_codes(new_codes[np.asarray(codes)], categories, validate=False)


def distinct(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes ``(rows,)``, and the distinct values of a column that they index. Each of these occurs in some row."""
    if column.dtype != "category":
        return pd.factorize(column, use_na_sentinel=False)
    if column.hasnans:
        column = column.astype(object).fillna("").astype("category")
    codes = column.cat.codes.to_numpy()
    spellings = column.cat.categories
    is_used = np.bincount(codes, minlength=len(spellings)) > 0
    if is_used.all():
        return codes, spellings
    new_codes = is_used.cumsum() - 1
    return new_codes[codes], spellings[is_used]
