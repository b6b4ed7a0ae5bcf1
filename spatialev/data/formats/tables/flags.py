"""Columns that qualify the values: flags, quality codes and periods of accumulation. None is passed over in silence."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd

from spatialev.data.formats import ghcn
from spatialev.data.formats.tables.service import Codes, Meaning, Service, first_of
from spatialev.data.parsing import columns
from spatialev.data.parsing.text import Table, distinct
from spatialev.data.parsing.words import folded, is_rain_word, words_of
from spatialev.errors import InputError, some
from spatialev.options import ReadOptions

_FLAG_WORD = re.compile(
    r"attributes?|\w?flags?|flg|cd|codes?|q|qc|qa|qf|qn|qual|quali\w+|kwaliteit|kvalitet|calidad|kualitas"
    r"|status|estado|statut|ind|indicat\w+|symbol|grade|validity|validite|completeness|kennung|качество"
)
_REMARK_WORD = re.compile(r"notes?|comments?|remarks?|bemerkung\w*|observaci\w+|observac\w+|commentaires?|opmerking\w*")
_PERIOD_WORD = re.compile(r"period[eo]?|accum\w*|acum\w*|dapr|ndays|days|dias|jours|tage|cnt|span")
# Beside a word for a flag, these say what kind of flag it is, and not which variable it belongs to.
_QUALIFIERS = {"data", "measurement", "value", "obs", "observation", "control", "check", "approval", "of", "de", "m"}
_HOURS_A_DAY = 24
# Codes that mean the same wherever they occur, folded. "A" and "P" are the USGS's approved and provisional, but "A" is
# also an accumulation, so it is good only where it is the commonest.
_USUAL_CODES: Codes = {
    Meaning.GOOD: r"0|ok|good|valid\w*|y|yes|g|v|pass\w*|approved|provisional|p|checked|verified|gut|bon\w*"
    r"|complete|unchecked|na|nan|none|-",
    Meaning.ESTIMATED: r"(?:[ap][: ])?e|est|estim\w+|interpolated|infilled",
    Meaning.TRACE: r"t|tr|trace",
    Meaning.MISSING: r"m|missing|no data",
    Meaning.SUSPECT: r"suspect|suspicious|doubtful|bad|invalid|erroneous|error|wrong|fail\w*|rejected|douteux|dudoso"
    r"|incomplete",
    Meaning.TOTAL: r".*\b(?:acc?um\w*|multi-?day).*",
}
_DROPPED = (Meaning.SUSPECT, Meaning.MISSING, Meaning.TOTAL)
# A column of at most so many short codes may be one of flags, whatever it is called.
_MOST_CODES = 10
_LONGEST_CODE = 3


def is_flag_column(name: str) -> bool:
    """Whether a column's name says that it qualifies values."""
    words = words_of(name)
    if columns.is_kind(name, "station") or not words:
        return False
    has_flag_word = any(_FLAG_WORD.fullmatch(word) or _REMARK_WORD.fullmatch(word) for word in (words[0], words[-1]))
    return has_flag_word or _is_period(name) or bool(re.fullmatch(r"q(rr|prcp|pr)\d*", columns.key(name)))


def _is_period(name: str) -> bool:
    words = words_of(name)
    is_amount = any(map(is_rain_word, words)) and not {"days", "period"} & set(words)
    return any(map(_PERIOD_WORD.fullmatch, words)) and not is_amount


def qualifiers_of(table: Table, name: str, taken: Collection[str | None]) -> list[str]:
    """The columns that qualify the column ``name``, and no other variable."""
    header = list(table.cells)
    flags = [other for other in header if other != name and other not in taken and is_flag_column(other)]
    variables = [other for other in header if other not in flags and other not in taken and other != name]
    own = [flag for flag in flags if _owner(flag, [name, *variables]) in (name, None)]
    # One name, such as "flag", may stand beside each variable.
    repeated = [flag for flag in own if columns.first_spelling(flag) in table.repeated]
    position = header.index(name)
    is_before = bool(repeated) and header[-1] not in repeated
    beside = header[position - 1 : position] if is_before else header[position + 1 : position + 2]
    return [flag for flag in own if flag not in repeated or flag in beside]


def _owner(flag: str, variables: list[str]) -> str | None:
    """The variable that a flag's name points to; None if it points to none."""
    marks = (_FLAG_WORD, _REMARK_WORD, _PERIOD_WORD)
    words = words_of(columns.first_spelling(flag))
    subject = "".join(
        word for word in words if word not in _QUALIFIERS and not any(mark.fullmatch(word) for mark in marks)
    )
    if not subject:
        return None
    keys = {name: columns.key(name) for name in variables if columns.key(name)}
    matches = [name for name, key in keys.items() if key in (subject, subject.removeprefix("q"))]
    matches += [name for name, key in keys.items() if key.startswith(subject) or subject.startswith(key)]
    return matches[0] if matches else None


def apply_flags(
    table: Table,
    value: np.ndarray,
    names: list[str],
    service: Service,
    options: ReadOptions,
    notes: Counter[str],
    *,
    is_rain: bool,
) -> tuple[np.ndarray, np.ndarray | None]:
    """The values that the columns ``names`` leave, and the number of days in each if a column gives that.

    Raises:
        InputError: If some values of rain have a flag that is not understood, and the user has not said what it means.
    """
    cells = table.cells
    known = {first_of(cells, keys): codes for keys, codes in service.flags.items()}
    keys = {columns.key(name): name for name in names}
    if "qflag" in keys and ({"mflag", "sflag"} & set(keys) or columns.key(options.variable or "") == "datavalue"):
        value = _apply_ghcn_flags(table, value, keys, options, notes)
        names = [name for name in names if columns.key(name) not in ("qflag", "mflag", "sflag")]

    n_days = None
    for name in names:
        if name not in known and "attributes" in words_of(name):
            value = ghcn.apply_attributes(value, cells[name], options, notes)
            continue
        days = _days_of_period(cells[name]) if name not in known and _is_period(name) else None
        if days is not None:
            n_days = days
            continue
        meanings, codes, spellings = _meanings(cells[name], known.get(name), options)
        is_unknown = pd.isna(meanings)
        counts = np.bincount(codes[~np.isnan(value)], minlength=len(spellings))
        if counts[is_unknown].any():
            _report_unknown(table, name, spellings, counts, is_unknown, options, notes, is_rain=is_rain)
        value = _apply_meanings(value, meanings, codes, notes, is_rain=is_rain)
    return value, n_days


def _apply_ghcn_flags(
    table: Table, value: np.ndarray, keys: dict[str, str], options: ReadOptions, notes: Counter[str]
) -> np.ndarray:
    """GHCN's flags in columns of their own, as its tables in other spellings have them."""
    measurement, quality = (
        table.cells[keys[key]].astype(object).fillna("").astype(str) if key in keys else ""
        for key in ("mflag", "qflag")
    )
    return ghcn.apply_attributes(value, pd.Series(measurement + "," + quality), options, notes)


def _days_of_period(column: pd.Series) -> np.ndarray | None:
    """The days that each value is the total of; None unless the column counts days or hours."""
    codes, spellings = distinct(column)
    texts = pd.Index([str(spelling) for spelling in spellings], dtype=object)
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    is_blank = texts.str.lower().isin(["", "na", "nan", "<na>", "-9999"])
    if (np.isnan(numbers) & ~is_blank).any():
        return None
    lengths = np.where(is_blank, np.nan, numbers)[codes]
    usual = pd.Series(lengths).mode(dropna=False).iloc[0]
    if usual == _HOURS_A_DAY:
        lengths = np.ceil(lengths / _HOURS_A_DAY)
    elif usual > 1 and not np.isnan(lengths).any():
        return None
    return np.nan_to_num(lengths, nan=1).clip(1, 1000).astype(int)


def _meanings(column: pd.Series, known: Codes | None, options: ReadOptions) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The meaning of each spelling or None, each row's position among the spellings, and those."""
    codes, found = distinct(column)
    spellings = ["" if pd.isna(each) else str(each).strip().removesuffix(".0") for each in found]
    commonest = folded(spellings[np.bincount(codes).argmax()])
    meanings = np.full(len(spellings), None, object)
    for index, spelling in enumerate(spellings):
        text = spelling if known else folded(spelling)
        matches = [meaning for meaning, pattern in (known or _USUAL_CODES).items() if re.fullmatch(pattern, text)]
        if spelling in map(str, options.drop_flag):
            matches = [Meaning.SUSPECT]
        elif not spelling or (not known and text == commonest == "a"):
            matches = [Meaning.GOOD]
        elif not known and text == "0" and commonest not in ("0", ""):
            # Where most values have another code, 0 is as likely to mean "bad".
            matches = []
        meanings[index] = matches[0] if matches else None
    return meanings, codes, spellings


def _report_unknown(
    table: Table,
    name: str,
    spellings: list[str],
    counts: np.ndarray,
    is_unknown: np.ndarray,
    options: ReadOptions,
    notes: Counter[str],
    *,
    is_rain: bool,
) -> None:
    """Refuse codes that set some values of rain apart from the others. Otherwise note them."""
    unknown = [spellings[index] for index in np.flatnonzero(is_unknown & (counts > 0))]
    is_remark = any(map(_REMARK_WORD.fullmatch, words_of(name)))
    sets_apart = np.count_nonzero(counts) > 1
    if is_rain and sets_apart and not is_remark and not options.drop_flag:
        listed = some(f"{spellings[index]!r} on {counts[index]:,}" for index in np.argsort(counts) if counts[index])
        raise InputError(
            f"{table.name}: the column {name!r} flags the values with codes that are not understood ({listed}). Name "
            "each code of a suspect value or of a total over several days with --drop-flag, or give --drop-flag none"
        )
    examples = some(map(repr, unknown), 3)
    words = f"values kept with a code under {name!r} that is not understood ({examples}; see --drop-flag)"
    notes[words] += int(counts[is_unknown].sum())


def _apply_meanings(
    value: np.ndarray, meanings: np.ndarray, codes: np.ndarray, notes: Counter[str], *, is_rain: bool
) -> np.ndarray:
    for meaning in {each for each in meanings if each}:
        is_meant = np.array([each is meaning for each in meanings])[codes]
        if meaning is Meaning.TRACE:
            # A trace flag beside a measured amount is for a part of the day.
            is_meant &= is_rain & ~(value > 0)
            notes[Meaning.MISSING] -= int(np.isnan(value[is_meant]).sum())
            value = np.where(is_meant, 0.0, value)
        notes[meaning] += int((is_meant & ~np.isnan(value)).sum())
        if meaning in _DROPPED:
            value = np.where(is_meant, np.nan, value)
    return value


def note_unused_codes(table: Table, names: list[str], notes: Counter[str]) -> None:
    """Name the columns that are not used, and look as if they might hold flags."""
    for name in names:
        _, spellings = distinct(table.cells[name])
        if not 1 < len(spellings) <= _MOST_CODES or len(table.cells) < 2 * len(spellings):
            continue
        texts = [str(spelling) for spelling in spellings]
        if all(len(text) <= _LONGEST_CODE for text in texts):
            notes[f"files whose column {name!r} is not used, though it may hold flags ({some(map(repr, texts))})"] += 1
