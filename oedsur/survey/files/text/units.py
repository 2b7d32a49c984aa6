"""Tell a row of units from a row of data, and give each column its unit."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from oedsur.support.errors import InputError
from oedsur.survey.files.text.numerals import is_numeric

_SYMBOL = re.compile(
    r"[nuµμmcdhk]?(m|g|l|s|pa|t|gal|v|a|ohm|ω|bq|mol|hz|w|j|n|sv|bar|eq)"
    r"|(kilo|centi|milli)?(met(er|re)|gram|lit(er|re))s?|f(oo|ee)?t(us)?|in|mi|yd|ha|pp[mbt]|ph|ntu"
    r"|deg(ree)?s?[cfne]?|dd|dms|decimal|north|east|rad|[cdefhk]|sec|min|(hour|hr|day|year|yr)s?"
    r"|per(cent)?|pct|wt|vol|dw|eur(os?)?|usd|gbp|m?a?m?sl|nap|bgl|unitless|counts?|cps"
    r"|us(ft)?|survey|int(l|ernational)?|(mile|yard)s?|inch(es)?"
)


def is_unit(cell: str) -> bool:
    """Whether a cell is made of the usual symbols, as ``mg/kg`` is, or stands in brackets."""
    if re.fullmatch(r"\(\D.*\)|\[.*\]|[%‰°$€£]", cell):
        return True
    words = re.findall(r"[^\W\d_²³¹]+", cell.lower())
    # n.d. and n.m. say that there is no value, 52N is an angle and A1 a name.
    plain = not re.search(r"[a-z]\.[a-z]|^[-+<>]?\d(?!/)|\d\d|^[a-z]+[014-9]$", cell.lower())
    return bool(words) and plain and all(map(_SYMBOL.fullmatch, words))


def by_column(
    units: Sequence[str], names: list[str], cells: Mapping[str, list[str]], file: str
) -> dict[str, str]:
    """Each column's unit, without brackets. Between spaces, a row of units loses its empty cells:
    then it must have one unit for each column of numbers."""
    units = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit).strip() for unit in units]
    if len(units) < len(names) and all(units):
        names = [name for name in cells if any(map(is_numeric, cells[name][:50]))]
        if len(units) != len(names) and any(unit.strip("-=") not in ("", "m") for unit in units):
            raise InputError(
                f"{file}: the row of units ({' '.join(units)}) is shorter than the header, so it "
                "is not known which column has which. Write - for each column that has no unit."
            )
        if len(units) != len(names):
            return {}
    return {name: unit for name, unit in zip(names, units, strict=False) if unit.strip("-=")}
