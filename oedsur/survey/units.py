"""The unit that a column's name, or a cell in a row of units, states."""

from __future__ import annotations

import re
import unicodedata

from oedsur.support.scalars import METRES_PER_UNIT

#: The length of each unit in metres.
METRES = METRES_PER_UNIT | {"um": 1e-6, "dm": 0.1, "inch": 0.0254, "yd": 0.9144}
METRES |= {"nmi": 1852.0, "ftus": 1200 / 3937}

# Each pattern is replaced by its symbol, in this order.
_SPELLINGS = {
    r"(us|survey)[ _-]*(survey[ _-]*)?f(oo|ee)?t|f(oo|ee)?t[ _(-]*us\)?": "ftus",
    "f(oo|ee)t|fta?m?sl|ftbgs": "ft",
    "kilomet(er|re)s?": "km",
    "centimet(er|re)s?": "cm",
    "millimet(er|re)s?": "mm",
    "met(er|re)s?|mam?sl|mbg[ls]|maod|mnap": "m",
    "nautical[ _]miles?": "nmi",
    "miles?": "mi",
    "yards?": "yd",
    r"inches|^in$|(?<=[(\[])in(?=[)\]])": "inch",
    "degrees?|dd": "deg",
    "radians?": "rad",
    "percent|pct": "%",
    "ppm": "mg/kg",
    "ppb": "ug/kg",
    "(?P<mass>[numk]g)(?P<per>l|kg)": r"\g<mass>/\g<per>",
}
_SYMBOL = re.compile(
    r"[numcdhk]?(m|g|l|s|t|v|pa|gal|bq|sv|mol|eq|bar|ohm|hz)[23]?|ft(us)?[23]?|n?mi|yd|inch"
    r"|deg[cf]?|rad|[cfkhd%]|ha|ntu|day|yr"
)


def _symbols(text: str) -> list[str]:
    """The lower-case words of a text, with each unit under its usual symbol."""
    text = unicodedata.normalize("NFKC", text).lower().replace("\u03bc", "u").replace("°", " deg ")
    for pattern, symbol in _SPELLINGS.items():
        text = re.sub(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])", symbol, text)
    return [word for word in re.findall(r"%|[^\W\d_]+\d*", text) if word != "per"]


def split(name: str) -> tuple[str, str | None]:
    """A column's name without its unit, and that unit: ``Zinc (µg/L)`` gives ``Zinc`` and
    ``ug/l``, and so does ``Zinc_ug_l``."""
    for gap in re.finditer(r"(?<=[^\s_,(\[])(?:[\s_,(\[/]+|(?=[%°]))", name):
        rest = _symbols(name[gap.start() :])
        if rest and all(map(_SYMBOL.fullmatch, rest)):
            return name[: gap.start()], "/".join(rest)
    return name, None


def is_known(text: str) -> bool:
    """Whether a text is a unit, such as ``mg/L``, and not a label, such as a geological unit."""
    symbols = _symbols(text)
    return (
        bool(symbols) and all(map(_SYMBOL.fullmatch, symbols)) and not re.fullmatch("[A-Z]", text)
    )


def spelt(unit: str) -> str | None:
    """A unit in one spelling, so that ``mg/L`` and ``mg l-1`` are equal. None for a blank."""
    return "/".join(_symbols(unit)) or None


def length_in(text: str) -> str | None:
    """The unit of length in a text such as ``elev_ft_NAVD88``, ``eastingKm`` or ``Xkm``."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]*$)|(?i:(?<=^[xyz])(?=(k?m|ft)$))", " ", text)
    return next((word for word in reversed(_symbols(text)) if word in METRES), None)
