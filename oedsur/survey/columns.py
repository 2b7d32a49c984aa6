"""The columns of a DataFrame: what their names say, their units, and their numbers.

A name may tell a column's role (x, height, id) and its unit, as ``easting_ft`` does. A table that
came from a file names it in ``attrs["source"]`` and has its line numbers as index, so that errors
can point at the very cell.
"""

from __future__ import annotations

import itertools
import logging
import re
import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterable
from typing import Any, TypeGuard

import numpy as np

from oedsur.support import no_data
from oedsur.support.arrays import Array, Mask
from oedsur.support.errors import InputError, nearest
from oedsur.support.options import option
from oedsur.support.scalars import METRES_PER_UNIT, as_number
from oedsur.survey.hints import DataFrame

log = logging.getLogger(__name__)

#: What a cell without a value holds, in lower case.
MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "<na>", "-", "."})
#: What may also stand in the place of a number that was never measured. As a label, NS is no blank.
NO_NUMBER = MISSING | {"ns", "n.s.", "n/s", "no sample", "not sampled"}
#: The sign that makes a number a limit of detection, as in <0.4, with any space after it.
LIMIT_SIGN = re.compile(r"'?\s*=?(?:(?P<below>[<≤≦⩽\uff1c\ufe64])|[>≥≧⩾\uff1e\ufe65])[=\uff1d]?\s*")
#: A limit with its qualifier, as in "6.0 U". The mark in 1.000 could separate thousands.
QUALIFIED = re.compile(r"(?![1-9]\d{0,2}[.,]\d{3}\b)(?=[0.,]*[1-9])(\d*[.,]?\d+)\s+(UJ?|ND)\*?")
#: What laboratories write for "below the limit of detection", alone or beside a number.
UNDETECTED = re.compile(
    r"(?<![a-z])(n[./]? ?d|n\.n|b\.?d\.?l|b?lo[dqr]|(bm?|m)[dqr]l|uj?|(not|non|un)[ -]?detect\w*"
    r"|below[ a-z]* (detection|limit|lo[dq]))(?![a-z])",
    re.IGNORECASE,
)
# The words that can mean nothing but ids.
_IDS = {"id", "name", "code", "label"}
#: The words that name a column of each role.
WORDS = {
    "x": {"x", "easting", "eastings", "east", "rechtswert", "utme"},
    "y": {"y", "northing", "northings", "north", "hochwert", "utmn"},
    "longitude": {"lon", "long", "lng", "longitude", "lons"},
    "latitude": {"lat", "latitude", "lats"},
    "height": {"height", "elevation", "elev", "altitude", "alt", "z", "upward"},
    "depth": {"depth"},
    "id": {*_IDS, "site", "station", "well", "borehole", "sample", "obsnme"},
}
# Words that may accompany a coordinate's word without changing its meaning, as in UTM_X.
_BESIDE = (
    "(utm|gps|grid|map|local|point|geometry|site|station|well|coord(inate)?s?|loc(ation)?|"
    "pos(ition)?|wgs|nad|etrs|rd|dd|dec(imal)?|deg(rees?)?)*"
)
_NOT_A_POSITION = re.compile(
    "sd|std|err(or)?|sigma|var|min|max|grad(ient)?|vel(ocity)?|speed|wind|current|flow|flux|"
    "acc(el)?|mag|offset|disp(lacement)?|water"
)
# How well a name fits a role, from the best.
_EXACT_NAME, _WHOLE_NAME, PART_OF_NAME, _NO_FIT = range(4)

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


def is_table(value: object) -> TypeGuard[DataFrame]:
    """Whether this is a DataFrame, without importing pandas to find out."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def folded(name: Any) -> str:
    """A name in a form for comparing, with case, spaces and Unicode form normalised."""
    return " ".join(unicodedata.normalize("NFC", str(name)).casefold().split())


def words_of(name: Any) -> list[str]:
    """The lower-case words of a column's name."""
    return re.findall(
        r"[^\W\d_]+",
        re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", str(name)).lower(),
    )


def column_named(table: Any, wanted: Any) -> Any:
    """The table's column of this name. ``por`` also finds ``Por %``."""
    if not isinstance(wanted, Hashable):
        raise InputError(f"A column is given by its name, not by {wanted!r}.")
    if len(found := _called(table, wanted)) > 1:
        raise InputError(
            f"{source_of(table)} has several columns {wanted!r}: {', '.join(map(repr, found))}. "
            "Give the whole name, or rename all but one."
        )
    if not found:
        advice = nearest(str(wanted), [str(name) for name in table.columns])
        raise InputError(f"{source_of(table)} has no column {wanted!r}. {advice}")
    return found[0]


def has_column(table: Any, wanted: str) -> bool:
    """Whether there is a table, and it has a column of this name."""
    return bool(_called(table, wanted))


def _called(table: Any, wanted: Any) -> list[Any]:
    """The columns of exactly this name; else in any case; else with a unit after the name."""
    names = [] if table is None else list(table.columns)
    return (
        [name for name in names if name == wanted]
        or [name for name in names if folded(name) == folded(wanted)]
        or [name for name in names if folded(split(str(name))[0]) == folded(wanted)]
        or [name for name in names if folded(re.split(r"[(\[]", str(name))[0]) == folded(wanted)]
    )


def misfit(name: Any, role: str) -> int:
    """Rank how badly a column's name fits a role, from 0 (`_EXACT_NAME`) to 3 (`_NO_FIT`).

    For the role x, ``easting_ft`` is an exact name, ``UTMX`` is a whole name, and ``collar_east``
    has the role as part of its name.
    """
    bare, unit = split(str(name))
    if unit and unit.endswith(("/s", "/h", "/s2", "/yr")):
        return _NO_FIT
    if folded(bare) in WORDS[role]:
        return _EXACT_NAME
    whole = f"{_BESIDE}({'|'.join(WORDS[role])}){_BESIDE}(k?m|ft)?"
    if re.fullmatch(whole, "".join(words_of(bare))):
        return _WHOLE_NAME
    # The z of g_z is a component, as often as a height.
    words = set(words_of(name)) - {"z"}
    fits = WORDS[role] & words or folded(bare) == {"x": "e", "y": "n"}.get(role)
    return PART_OF_NAME if fits and not any(map(_NOT_A_POSITION.fullmatch, words)) else _NO_FIT


def columns_for(table: Any, role: str) -> list[Any]:
    """The columns whose names fit a role best."""
    misfits = [misfit(name, role) for name in table.columns]
    best = min([*misfits, PART_OF_NAME])
    return [name for name, found in zip(table.columns, misfits, strict=True) if found == best]


def names_coordinates(names: Collection[Any]) -> bool:
    """Whether some names hold x and y, or longitude and latitude."""
    pairs = ("x", "y"), ("longitude", "latitude")
    return any(
        all(any(misfit(name, role) < _NO_FIT for name in names) for role in pair) for pair in pairs
    )


def id_column(table: Any) -> Any:
    """The first column that is named like an id and tells all rows apart, or None."""
    if "id" in table.attrs:
        return table.attrs["id"]
    like = [name for name in table.columns if is_id_name(name) and holds_ids(name, table[name])]
    for name in sorted(like, key=lambda name: str(name).lower() != "id"):
        counts_rows = name == "row name" and str(table[name].iloc[0]).isdigit()
        if table[name].ndim == 1 and table[name].is_unique and not counts_rows:
            return name
    return None


def is_id_name(name: Any) -> bool:
    """Whether a column is named like an id."""
    return bool(WORDS["id"].intersection(words_of(name)[-1:]))


def is_plain_id_name(name: Any) -> bool:
    """Whether a name almost certainly heads a column of ids. ``k_well`` and ``Well 1`` do not."""
    words = words_of(name)
    sure = len(words) == 1 or not _IDS.isdisjoint(words[-1:])
    return is_id_name(name) and sure and not re.search(r"\d", str(name))


def holds_ids(name: Any, cells: Iterable[Any]) -> bool:
    """Whether a column is named like an id, and is not a quantity such as ``depth_to_well``."""
    if not is_id_name(name) or is_plain_id_name(name):
        return is_id_name(name)
    first = [str(cell) for cell in itertools.islice(cells, 100) if str(cell).lower() not in MISSING]
    numbers = all(re.fullmatch(r"[-+\u2212]?[\d.,]+([eEdD][-+]?\d+)?", cell) for cell in first)
    return not (numbers and any(re.search(r"[.,]\d*[1-9]", cell) for cell in first))


def unit_of(table: Any, column: Any) -> str | None:
    """The unit that is stated for a column, or that its name has, in one spelling such as ``ug/l``;
    None if there is none."""
    name = column_named(table, column)
    return spelt(stated_unit(table, name)) or split(str(name))[1]


def written_unit(table: Any, column: Any) -> str | None:
    """The `unit_of` a column as the table writes it, for a label. The end of a name such as
    ``soil_Mg`` may be a chemical element, and is not taken."""
    name = column_named(table, column)
    stem, unit = split(str(name))
    written = str(name)[len(stem) :].strip(" _,/")
    written = written[1:-1] if re.fullmatch(r"[(\[].*[)\]]", written) else written
    named = None if re.fullmatch("([A-Z][a-z]?)?", written) else unit if "_" in written else written
    return stated_unit(table, name).strip("()[] ") or named


def stated_unit(table: Any, name: Any) -> str:
    """The unit of a column, from a row of units or from a column of units; "" if there is none.

    A column ``zinc_unit`` gives the unit of ``zinc``. A column ``unit`` gives that of the column
    before it, and also that of x if the one before is y. If the column before holds no numbers, it
    gives the unit of the column after it.
    """
    names = list(table.columns)
    for at, other in enumerate(names):
        if words_of(other)[-1:] not in (["unit"], ["units"], ["uom"]):
            continue
        cells = {
            cell for cell in map(str, table.iloc[:, at].unique()) if folded(cell) not in MISSING
        }
        if cells and all(map(is_physical_unit, cells)) and name in _described_by(table, at):
            if len(set(map(spelt, cells))) > 1:
                raise InputError(
                    f"{source_of(table)}: the column {name!r} is in {' and '.join(sorted(cells))}, "
                    f"as {other!r} says. Convert it to one unit."
                )
            return cells.pop()
    return str(table.attrs.get("units", {}).get(name, ""))


def _described_by(table: Any, at: int) -> list[Any]:
    """The columns whose unit the column at this position gives."""
    names = list(table.columns)
    own = [name for name in names if words_of(name) == words_of(names[at])[:-1]]
    if own or not at:
        return own or names[1:2]
    if misfit(names[at - 1], "y") < _NO_FIT:
        return [names[at - 1], *columns_for(table, "x")]
    is_number = re.fullmatch(r"[-+.,\deE]+", str(table.iloc[0, at - 1]))
    return names[at - 1 : at] if is_number else names[at + 1 : at + 2]


def split(name: str) -> tuple[str, str | None]:
    """A column's name without its unit, and that unit: ``Zinc (µg/L)`` gives ``Zinc`` and
    ``ug/l``, and so does ``Zinc_ug_l``."""
    for gap in re.finditer(r"(?<=[^\s_,(\[])(?:[\s_,(\[/]+|(?=[%°]))", name):
        rest = _symbols(name[gap.start() :])
        if rest and all(map(_SYMBOL.fullmatch, rest)):
            return name[: gap.start()], "/".join(rest)
    return name, None


def spelt(unit: str) -> str | None:
    """A unit in one spelling, so that ``mg/L`` and ``mg l-1`` are equal. None for a blank."""
    return "/".join(_symbols(unit)) or None


def length_in(text: str) -> str | None:
    """The unit of length in a text such as ``elev_ft_NAVD88``, ``eastingKm`` or ``Xkm``."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]*$)|(?i:(?<=^[xyz])(?=(k?m|ft)$))", " ", text)
    return next((word for word in reversed(_symbols(text)) if word in METRES), None)


def is_physical_unit(text: str) -> bool:
    """Whether a text is surely a unit, such as ``mg/L``, and no label, such as a geological unit.
    This is stricter than the guess at a row of units in a text file."""
    symbols = _symbols(text)
    return (
        bool(symbols) and all(map(_SYMBOL.fullmatch, symbols)) and not re.fullmatch("[A-Z]", text)
    )


def _symbols(text: str) -> list[str]:
    """The lower-case words of a text, with each unit under its usual symbol."""
    text = unicodedata.normalize("NFKC", text).lower().replace("\u03bc", "u").replace("°", " deg ")
    for pattern, symbol in _SPELLINGS.items():
        text = re.sub(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])", symbol, text)
    return [word for word in re.findall(r"%|[^\W\d_]+\d*", text) if word != "per"]


def numbers_in(
    table: Any,
    wanted: Any,
    *,
    allow_missing: bool = False,
    skippable: bool = True,
    parse: Callable[[str], float | None] | None = None,
) -> Array:
    """One column as floats. A missing cell is NaN if `allow_missing`, and is otherwise refused.

    A cell that is not a plain number is passed to any `parse`. If that fails too, an error names
    the cell. `skippable` says whether the error for a missing cell suggests `skip_missing`.
    """
    import pandas as pd

    name = column_named(table, wanted)
    cells = table[name]
    if mixed := table.attrs.get("mixed units", {}).get(name):
        raise InputError(f"The column {name!r} is in {mixed}. Convert the files to one unit.")
    if cells.dtype.kind in "cmM":
        raise InputError(f"{source_of(table)}: column {name!r} does not hold real numbers.")
    values: Array = pd.to_numeric(cells, errors="coerce").astype(float).to_numpy(copy=True)
    rows = np.flatnonzero(~np.isfinite(values))
    for row, cell in zip(rows.tolist(), cells.iloc[rows].tolist(), strict=True):
        if np.all(pd.isna(cell)) or str(cell).strip().lower() in NO_NUMBER:
            if not allow_missing:
                raise _missing(place_of(table, row, name), "the value is missing", skippable)
            continue
        try:
            values[row] = _unusual_number(str(cell).removeprefix("'"), parse)
        except ValueError as error:
            raise InputError(f"{place_of(table, row, name)}: {error}.") from None
    return values


def _unusual_number(cell: str, parse: Callable[[str], float | None] | None) -> float:
    try:
        if parse and (found := parse(cell)) is not None:
            return found
    except ValueError as error:
        raise ValueError(f"{cell!r} cannot be right: {error}") from None
    if re.fullmatch(r"[-+]?\d+[dD]\d\d?", cell):
        return float(cell.lower().replace("d", "e"))
    if cell.startswith("="):
        raise ValueError(
            f"the formula {cell} has no saved value. Open the file in a spreadsheet program, and "
            "save it"
        )
    raise ValueError(f"{cell!r} is not a finite number. {advice_on(cell)}")


def advice_on(cell: str) -> str:
    """What to do about a cell that is no number."""
    sign, plain = LIMIT_SIGN.match(cell), "in plain digits, with one decimal mark and no thousands"
    if sign and re.fullmatch(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?\s*", number := cell[sign.end() :]):
        if not re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
            return "Only a reading to fit or to estimate from can be a limit of detection"
        return f"Write the limit {plain} separator"
    if sign or UNDETECTED.search(cell):
        return (
            "For a reading beyond a limit of detection, write only the sign and that limit, as in "
            "<0.4. To leave such readings out would bias the result, so leave a cell blank only if "
            "nothing was measured"
        )
    if not re.search(r"\d|^[-+]?inf", cell.lower()):
        return (
            "If it says that there is no value, as of a dry well, leave the cell blank. If the "
            "value was too low to detect, write the limit, as in <0.4"
        )
    return f"Write it {plain} separator"


def measurements_in(
    table: Any,
    wanted: Any,
    *,
    allow_missing: bool = False,
    parse: Callable[[str], float | None] | None = None,
) -> Array:
    """As `numbers_in`, for readings and coordinates, where a code such as -9999 is missing too."""
    values = numbers_in(table, wanted, allow_missing=allow_missing, parse=parse)
    stated_unit(table, column_named(table, wanted))  # Rows in different units are refused.
    stated = table.attrs.get("no_data")
    coded = no_data.coded(values, lambda row: place_of(table, row, wanted), stated)
    if coded.any():
        cause = f"{values[coded][0]:.10g} is a code for no data"
        if not allow_missing:
            error = _missing(place_of(table, int(coded.argmax()), wanted), cause, True)
            raise InputError(f"{error} {no_data.if_meant()}") if stated is None else error
        log.warning("%s: %s.", rows_of(table, coded, f"have no {wanted}"), cause)
        values[coded] = np.nan
    return values


def as_marker(given: Any) -> float | str | None:
    """An option `no_data`, checked: the number that marks a missing value, "none", or None."""
    if given is None:
        return None
    return "none" if str(given).lower() == "none" else as_number(given, option("no_data"))


def _missing(place: str, cause: str, skippable: bool) -> InputError:
    skip = (
        f", or leave out such rows with {option('skip_missing', ..., of='Points')}"
        if skippable
        else ""
    )
    return InputError(f"{place}: {cause}. Fill it in or remove the row{skip}.")


def source_of(table: Any) -> str:
    """How to name the table in a message."""
    return str(table.attrs.get("source", "The table"))


def row_word(table: Any) -> str:
    """What messages call a row of this table: "line", "cell" or "row"."""
    return str(table.index.name) if table.index.name in ("line", "cell") else "row"


def place_of(table: Any, row: int, column: Any) -> str:
    """How to name one cell in a message."""
    return f"{source_of(table)}, {row_word(table)} {table.index[row]}, column {str(column)!r}"


def rows_of(table: Any, which: Mask, kind: str, *, with_ids: bool = False) -> str:
    """How to name some rows of one `kind` in a message."""
    rows = list(map(str, table.index[which][:10]))
    if with_ids and (ids := id_column(table)) in table.columns:
        rows = [f"{row}: {name}" for row, name in zip(rows, table[ids][which], strict=False)]
    listed = ", ".join(rows) + (", ..." if which.sum() > 10 else "")
    word = row_word(table)
    return f"{source_of(table)}: {which.sum():,} of {len(table):,} rows {kind} ({word} {listed})"
