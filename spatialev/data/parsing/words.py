"""The words for rain and for the months in the main languages, and text reduced to what they are compared by."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

_MONTH_NAMES = (
    "january januar janvier enero janeiro gennaio januari janner styczen ocak январь",
    "february februar fevrier febrero fevereiro febbraio februari pebruari luty subat февраль",
    "march marz maerz mrz mars marzo marco maart mrt maret marts marzec mart март",
    "april avril abril aprile kwiecien nisan апрель",
    "may mai mayo maio maggio mei maj mayis май",
    "june juni juin junio junho giugno czerwiec haziran июнь",
    "july juli juillet julio julho luglio lipiec temmuz июль",
    "august aout agosto augustus agustus agt ags augusti sierpien agustos август",
    "september septembre septiembre setiembre setembro settembre wrzesien eylul сентябрь",
    "october oktober octobre octubre outubro ottobre pazdziernik ekim октябрь",
    "november novembre noviembre novembro nopember listopad kasim ноябрь",
    "december dezember decembre diciembre dezembro dicembre desember grudzien aralik декабрь",
)
# An abbreviation of a month has at least this many letters.
_SHORTEST_MONTH = 3
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z])")


@lru_cache(maxsize=4096)
def folded(text: str) -> str:
    """Text in lower case and without accents.

    >>> folded("Précipitation"), folded("Größe")
    ('precipitation', 'grosse')
    """
    decomposed = unicodedata.normalize("NFKD", text.casefold().replace("\N{LATIN SMALL LETTER DOTLESS I}", "i"))
    return "".join(character for character in decomposed if not unicodedata.combining(character))


def words_of(text: str) -> list[str]:
    """The folded words and numbers of a name.

    >>> words_of("DailyPrecipitation_24h")
    ['daily', 'precipitation', '24', 'h']
    """
    return re.findall(r"[^\W\d_]+|\d+", folded(_CAMEL_HUMP.sub(" ", text)))


_RAIN = re.compile(
    folded(
        r"prcp|prec|precip\w*|prectot\w*|ppt|pcp|pcpn|pr|rr|tp|niederschlag\w*|regen|regenmenge|pluie|pluies"
        r"|pluviometri[ae]|lluvias?|chuvas?|pioggia|piogge|neerslag\w*|nederbord\w*|nedbør\w*|sademaara|opady?|srazky"
        r"|rain(s|fall\w*|sum|tot\w*|mm|in|inch\w*|amount|amt|depth|gauge|gage|data|daily|rate)?"
        r"|csapadek|hujan|yagis|осадк\w+|\w*降水量?|\w*降雨量?|\w*雨量|\w*강수량"
    )
)


def is_rain_word(word: str) -> bool:
    """Whether a folded word means rain or precipitation."""
    return bool(_RAIN.fullmatch(word))


@lru_cache(maxsize=4096)
def month_named(word: str) -> int:
    """The number of the month that a word names or abbreviates; 0 if none, or if it could be two.

    >>> month_named("Okt."), month_named("juil"), month_named("jui"), month_named("Marktplatz")
    (10, 7, 0, 0)
    """
    start = folded(word).strip(" .")
    if len(start) < _SHORTEST_MONTH:
        return 0
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if any(name.startswith(start) for name in folded(names).split())
    ]
    return months[0] if len(months) == 1 else 0
