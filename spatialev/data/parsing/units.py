"""Units of rainfall, and what a column's name says about them."""

from __future__ import annotations

import re

import numpy as np

from spatialev.data.parsing.words import folded, is_rain_word, words_of
from spatialev.errors import InputError

MILLIMETRES = "mm"
UNKNOWN = ""

# The spellings of each unit, under the factor that turns it into a day's total in mm (a day has 86,400 s).
# A factor is a fraction, so that tenths are divided by 10 and land on the same floats as values typed in mm.
_SPELLINGS = {
    (1, 1): "mm millimeter millimetre millimeters millimetres milimeter milimetros millimetri мм 毫米 kgm-2 kg/m2 l/m2",
    (
        1,
        10,
    ): "tenths tenthsmm tenthsofmm tenthmm 0.1mm 0,1mm mm/10 1/10mm tenthsofamm "
    "tenthsofmillimeters tenthsofmillimetres",
    (10, 1): "cm centimeter centimetre centimeters centimetres",
    (1000, 1): "m meter metre meters metres",
    (254, 10): "in inch inches",
    (
        254,
        1000,
    ): "hundredths hundredthsin hundredthsofinch hundredthsofinches hundredthsofaninch 1/100in 1/100inch 0.01inch "
    "0.01in",
    (254, 100): "tenthsin tenthsofinch tenthsofinches tenthsofaninch 0.1in 0.1inch",
    (24, 1): "mm/hr mm/h mm/hour mmh-1 mmhr-1 mmhour-1 kgm-2h-1 kgm-2hr-1",
    (6096, 10): "in/h in/hr in/hour inch/h inch/hr inch/hour inches/h inches/hr inches/hour",
    (86400, 1): "kgm-2s-1 kg/m2/s kgs-1m-2 kg/m2s mms-1 mm/s mm/sec",
    (86400000, 1): "ms-1 m/s",
}
_TO_MM = {spelling: fraction for fraction, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_RATES = {(24, 1), (6096, 10), (86400, 1), (86400000, 1)}
_NOT_RAIN = {"none", "raw", "asis"}
_CHOICES = "mm, tenths (of mm), cm, m, in or 'kg m-2 s-1', or none for a variable that is not rain"

# A point beside a letter is punctuation ("kg.m-2"); between digits it belongs to the unit ("0.1mm").
_PUNCTUATION = re.compile(r"[\s_^*()]|(?<=[a-z])\.|\.(?=[a-z])")
_PER_DAY = re.compile(r"(/day|/d|perday|day-1|d-1)$")
# What multiplies the units that follow it.
_SCALE = re.compile(r"(\d[/.,]\d+|10+|tenths?|hundredths?|thousandths?)[\s_]*(of[\s_]*)?(an?[\s_]+)?$")
# "in" and "m" are left out, since "flow_in" and "level_m" may mean something else than a length.
_LABEL = re.compile(r"(?P<subject>.+[\s_(\[])(?P<units>cfs|cms|cumecs|m3/?s|ft3/?s|l/s|mm|cm|ft|feet|inches)[)\]]?")
_WORD_BREAK = re.compile(r"[\s_(\[,]+|(?<=[a-z])[.-](?=[a-z])")


def _spelling(units: str) -> str:
    """Units as ``_SPELLINGS`` has them: in lower case, without punctuation or "per day"."""
    return _PER_DAY.sub("", _PUNCTUATION.sub("", folded(units)))


def _fraction(units: str) -> tuple[int, int]:
    return _TO_MM[_spelling(units)]


def factor_of(units: str) -> float:
    """What turns a value in these units into a day's total in mm."""
    numerator, denominator = _fraction(units)
    return numerator / denominator


def is_rain_unit(units: str) -> bool:
    """Whether these are units of a depth of water, or of its rate.

    >>> is_rain_unit("kg m**-2 s**-1"), is_rain_unit("mm/day"), is_rain_unit("K")
    (True, True, False)
    """
    return _spelling(units) in _TO_MM


def is_rate(units: str) -> bool:
    """Whether these units of rain are per second, hour or day, so that a value is a mean over its step and no total.

    >>> is_rate("mm/hr"), is_rate("mm day-1"), is_rate("mm")
    (True, True, False)
    """
    return _fraction(units) in _RATES or _spelling(units) != _PUNCTUATION.sub("", folded(units))


def check_units(units: str | None) -> None:
    """Refuse the user's units unless they are those of rain, or ask that the values be left as they are."""
    if units is None or is_rain_unit(units):
        return
    if _spelling(units) not in _NOT_RAIN:
        raise InputError(f"units {units!r} are not known; use {_CHOICES}")


def to_millimetres(values: np.ndarray, units: str) -> np.ndarray:
    """Daily totals in mm, from depths or mean rates in ``units``. Values in mm are not copied."""
    numerator, denominator = _fraction(units)
    if numerator == denominator:
        return values
    return values * numerator / denominator


def is_rain_column(column: str) -> bool:
    """Whether a word in a column's name means rain."""
    return any(map(is_rain_word, words_of(column)))


def units_of_column(column: str) -> str | None:
    """The units of rain that end a column's name, if any do.

    >>> units_of_column("Rain (inches)"), units_of_column("prcp_tenths_mm"), units_of_column("sea_level_m")
    ('inches', 'tenths_mm', None)
    """
    name = column.lower().strip(" )]")
    later_starts = [gap.end() for gap in _WORD_BREAK.finditer(name)]
    # The longest ending is tried first, so that "tenths_mm" is not taken for "mm".
    for start in [0, *later_starts]:
        subject, ending = name[:start], name[start:]
        if not is_rain_unit(ending):
            continue
        if _SCALE.search(subject):
            return None
        # Lengths say "rain" only beside a word for it, or alone: sea levels are in metres too.
        if is_rain_column(subject) or words_of(subject) in ([], ["value"]):
            return ending
    return None


def label_of_column(column: str) -> str:
    """The units that end a column's name, as a label for values that were not converted; empty if none do.

    >>> label_of_column("flow_cfs"), label_of_column("Discharge (m3/s)"), label_of_column("flow_1000_cfs")
    ('cfs', 'm3/s', '')
    """
    named = _LABEL.fullmatch(column.lower())
    return "" if named is None or _SCALE.search(named["subject"]) else named["units"]


def settle_units(stated: str | None, given: str | None, *, rain: bool, where: str) -> str | None:
    """The units to convert from, or None to leave the values as they are.

    Args:
        stated: The units of rain that the file states.
        given: The user's units.
        rain: Whether the values are known to be rain, which must have units.
        where: The column or variable, as messages name it.

    Raises:
        InputError: If the file and the user disagree, or if neither gives the units of rain.
    """
    if given is None:
        if stated is None and rain:
            raise InputError(f"{where} does not say its units; give --units (units= in Python): {_CHOICES}")
        return stated
    if _spelling(given) in _NOT_RAIN:
        return None
    if stated is not None and _fraction(stated) != _fraction(given):
        raise InputError(f"{where} is in {stated}, but units says {given}; leave out --units, or correct the file")
    return stated or given
