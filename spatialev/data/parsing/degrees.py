"""Longitudes and latitudes in degrees, minutes and seconds, or with a letter for the hemisphere."""

from __future__ import annotations

import re

_PART = r"\d{1,3}(?:[.,]\d+)?"
_GAP = r"\s*[°º˚:dm'\u2032\u2019\s-]\s*"
# The whole of an angle, for a search among other text.
ANGLE = (
    rf"(?:[NSEW]\s*)?[+\-\u2212]?{_PART}(?:{_GAP}{_PART}){{0,2}}"
    r"""(?:\s*(?:[°º˚'\u2032\u2019"\u2033\u201d]+|s(?=\s*[NSEW])))?(?:\s*[NSEWO]\b)?"""
)
_ANGLE = re.compile(ANGLE)
_IS_PLAIN = re.compile(r"[+\-\u2212]?\d*[.,]?\d*")
# O is west in the Romance languages and east in German and Dutch, so it is not read.
_NEGATIVE = re.compile(r"^\s*[\-\u2212SW]|[SW]\s*$")
_MINUTES_A_DEGREE = 60
_WORDS = {
    "deg|degs|degrees?|grad|grados|graus": "°",
    "min|mins|minutes?": "'",
    "sec|secs|seconds?": '"',
    "north|nord|norte|noord": " N",
    "south|sud|süd|sur|sul|zuid": " S",
    "east|este?|ost|leste|oost": " E",
    "west|oeste|ouest|ovest": " W",
}


def in_symbols(text: str) -> str:
    """A text with symbols and letters for the words that follow the numbers of an angle.

    >>> in_symbols("33 deg 54 min South")
    "33° 54' S"
    """
    for words, symbol in _WORDS.items():
        text = re.sub(rf"(?<=[\d°º'\"])\s*\b(?:{words})\b\.?", symbol, text, flags=re.IGNORECASE)
    return text


def sign_in(label: str) -> int:
    """-1 if a coordinate's label says that it counts south or west, and otherwise 1."""
    is_reversed = re.search(r"(?i)[\s(\[_°](s|w|south|west)\W*$", label)
    return -1 if is_reversed else 1


def is_plain(text: str) -> bool:
    """Whether a text is at most a decimal number."""
    return bool(_IS_PLAIN.fullmatch(text))


def degrees_of(text: str) -> float | None:
    """The angle that a text spells; None if it spells none.

    >>> degrees_of("-000:41:24"), degrees_of("12°30' S"), degrees_of("W 1,5"), degrees_of("12:75")
    (-0.69, -12.5, -1.5, None)
    """
    text = in_symbols(text.strip())
    if not _ANGLE.fullmatch(text) or text.endswith("O"):
        return None
    parts = [float(part.replace(",", ".")) for part in re.findall(_PART, text)]
    has_early_fraction = any(part % 1 for part in parts[:-1])
    if has_early_fraction or any(part > _MINUTES_A_DEGREE for part in parts[1:]):
        return None
    angle = sum(part / _MINUTES_A_DEGREE**place for place, part in enumerate(parts))
    return round(-angle if _NEGATIVE.search(text) else angle, 9)
