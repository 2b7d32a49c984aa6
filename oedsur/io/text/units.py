"""Tell a row of units from a row of data."""

from __future__ import annotations

import re

_SYMBOL = re.compile(
    r"[nuµμmcdhk]?(m|g|l|s|pa|t|gal|v|a|ohm|ω|bq|mol|hz|w|j|n|sv|bar|eq)"
    r"|(kilo|centi|milli)?(met(er|re)|gram|lit(er|re))s?|f(oo|ee)?t(us)?|in|mi|yd|ha|pp[mbt]|ph|ntu"
    r"|deg(ree)?s?[cfne]?|dd|dms|decimal|north|east|rad|[cdefhk]|sec|min|(hour|hr|day|year|yr)s?"
    r"|per(cent)?|pct|wt|vol|dw|eur(os?)?|usd|gbp|m?a?m?sl|nap|bgl|unitless|counts?|cps"
)


def is_unit(cell: str) -> bool:
    """Whether a cell is made of the usual symbols, as ``mg/kg`` is, or stands in brackets."""
    if re.fullmatch(r"\(\D.*\)|\[.*\]|[%‰°$€£]", cell):
        return True
    words = re.findall(r"[^\W\d_²³¹]+", cell.lower())
    # n.d. and n.m. say that there is no value, 52N is an angle and A1 a name.
    plain = not re.search(r"[a-z]\.[a-z]|^[-+<>]?\d(?!/)|\d\d|^[a-z]+[014-9]$", cell.lower())
    return bool(words) and plain and all(map(_SYMBOL.fullmatch, words))
