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


def is_plain(text: str) -> bool:
    """Whether a text is at most a decimal number."""
    return bool(_IS_PLAIN.fullmatch(text))


def degrees_of(text: str) -> float | None:
    """The angle that a text spells; None if it spells none.

    >>> degrees_of("-000:41:24"), degrees_of("12°30' S"), degrees_of("W 1,5"), degrees_of("12:75")
    (-0.69, -12.5, -1.5, None)
    """
    text = text.strip()
    if not _ANGLE.fullmatch(text) or text.endswith("O"):
        return None
    parts = [float(part.replace(",", ".")) for part in re.findall(_PART, text)]
    has_early_fraction = any(part % 1 for part in parts[:-1])
    if has_early_fraction or any(part > _MINUTES_A_DEGREE for part in parts[1:]):
        return None
    angle = sum(part / _MINUTES_A_DEGREE**place for place, part in enumerate(parts))
    return round(-angle if _NEGATIVE.search(text) else angle, 9)
