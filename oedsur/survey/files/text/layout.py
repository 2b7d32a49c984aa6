"""The layout of a text table: its delimiter, its rows, its header and its row of units.

A file declares none of these, so each is inferred from the first rows. The delimiter is the one
that gives rows of equal width that hold numbers. The header is the row of names just above the
data, below any title and comments. A row of units may stand between the header and the data.
"""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from oedsur.support.errors import InputError
from oedsur.survey.columns import MISSING, is_plain_id_name, names_coordinates, words_of
from oedsur.survey.files.text.numerals import is_comment, is_number, is_numeric
from oedsur.survey.sites.sample_tables import counts_samples

Row = tuple[int, list[str]]
WHITESPACE = " "
_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_SAMPLE_LINES = 300
_SAMPLE_RECORDS = 100
_UNIT = re.compile(
    r"[nuµμmcdhk]?(m|g|l|s|pa|t|gal|v|a|ohm|ω|bq|mol|hz|w|j|n|sv|bar|eq)"
    r"|(kilo|centi|milli)?(met(er|re)|gram|lit(er|re))s?|f(oo|ee)?t(us)?|in|mi|yd|ha|pp[mbt]|ph|ntu"
    r"|deg(ree)?s?[cfne]?|dd|dms|decimal|north|east|rad|[cdefhk]|sec|min|(hour|hr|day|year|yr)s?"
    r"|per(cent)?|pct|wt|vol|dw|eur(os?)?|usd|gbp|m?a?m?sl|nap|bgl|unitless|counts?|cps"
    r"|us(ft)?|survey|int(l|ernational)?|(mile|yard)s?|inch(es)?"
)


def records(text: str, delimiter: str, name: str) -> Iterator[Row]:
    """Each row that is not blank, with the number of the line on which it starts."""
    if delimiter == WHITESPACE:
        for line, content in enumerate(text.split("\n"), 1):
            if cells := [q.replace('""', '"') or word for q, word in _WORD.findall(content)]:
                yield line, cells
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if reader.line_num > line and _is_runaway(row, delimiter):
                raise csv.Error("a quoted cell swallows the rows below it")
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}. Look for an unclosed quote.") from None


def _is_runaway(row: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like whole rows."""
    lines = [line for cell in row for line in cell.split("\n")[1:]]
    return any(sum(map(is_numeric, line.split(delimiter))) >= 2 for line in lines)


def find_delimiter(data: bytes, name: str) -> tuple[str, int]:
    """The delimiter, and the number of the `sep=` line that declares it, or 0."""
    sample = b"".join(itertools.islice(io.BytesIO(data), _SAMPLE_LINES)).decode()
    if declared := re.match(r'(\s*)"?sep=(.|\\t)"?[;,\t]*\n', sample, re.IGNORECASE):
        return declared[2].replace("\\t", "\t"), declared[1].count("\n") + 1
    fits: dict[str, tuple[float, float]] = {}
    failure = None
    for delimiter in _DELIMITERS:
        rows: list[Row] = []
        try:
            for row in records(sample, delimiter, name):
                rows.append(row)
                if len(rows) == _SAMPLE_RECORDS:
                    break
        except InputError as error:
            failure = failure or error
        if rows and (fit := _fit(rows))[0]:
            # A number that ends in a delimiter is a sign that whitespace is the wrong choice.
            stray = delimiter == WHITESPACE and any(
                re.search(r"\d[,;]$", cell) for _, cells in rows[1:] for cell in cells
            )
            fits[delimiter] = (0.02, 0.0) if stray else fit
    if not fits:
        if failure:
            raise failure
        return ",", 0
    best = max(fit[0] for fit in fits.values())
    close = [delimiter for delimiter, fit in fits.items() if fit[0] >= 0.6 * best]
    if close[0] == "," and WHITESPACE in close and _has_decimal_commas(sample, fits):
        return WHITESPACE, 0
    return close[0], 0


def _has_decimal_commas(sample: str, fits: dict[str, tuple[float, float]]) -> bool:
    """Whether a text that both commas and spaces split evenly is split by its spaces.

    It is if that gives more numbers, unless commas fit as many rows and also join words, as in
    ``01 Jan 2015,W1,9.7``.
    """
    rows = [cells for _, cells in records(sample, WHITESPACE, "") if not is_comment(cells[0])]
    joins = any("," in cell.strip(",") and not is_numeric(cell) for row in rows for cell in row)
    commas, spaces = fits[","], fits[WHITESPACE]
    return spaces[1] > commas[1] and not (joins and commas[0] >= spaces[0])


def _fit(rows: list[Row]) -> tuple[float, float]:
    """Score a delimiter: the fraction of rows with the usual width, and of cells with numbers."""
    rows = [row for row in rows if not is_comment(row[1][0])] or rows
    width, count = max(
        Counter(len(c) for _, c in rows).items(), key=lambda item: (item[1], item[0])
    )
    wide = [cells for _, cells in rows if len(cells) > 1]
    if width == 1:
        if len(wide) < 2:
            return 0.0, 0.0
        width, count = Counter(map(len, wide)).most_common(1)[0]
    numbers = sum(is_numeric(cell) for cells in wide for cell in cells) / sum(map(len, wide))
    return (count / len(rows) if numbers else 0.01), numbers


@attrs.frozen
class Header:
    """The columns' names, or None; how many rows come before the data; and any row of units."""

    names: list[str] | None
    skip: int
    units: Sequence[str] = ()


def find_header(rows: list[Row], name: str, *, expected: bool = True) -> Header:
    """Find the header: the row of names just above the data, ignoring titles, comments and units.

    If no header is `expected`, a row of numbers is never taken for one.
    """
    if not rows:
        raise InputError(f"{name} is empty. It needs one row for each site.")
    table = [cells for _, cells in rows]
    width = max(Counter(map(len, table)).items(), key=lambda item: (item[1], item[0]))[0]
    # A title can hold numbers too, but a full row of names below it gives it away.
    data = (i for i, cells in enumerate(table) if _is_data(cells, width))
    first = next((i for i in data if not _is_title(table, i, width)), None)
    header = _of_words(table, first, width)
    full = header.names is not None and _filled(header.names) >= width - 1
    if first is not None and not full and _heads_the_rest(table[first:], expected):
        header = Header(table[first], first + 1)
    below = table[header.skip :]
    if header.names is None or not below or not _is_units(below[0], header.names, below[1:]):
        return header
    return Header(header.names, header.skip + 1, _uncommented(below[0]))


def _of_words(table: list[list[str]], first: int | None, width: int) -> Header:
    """The row of names above the `first` row of data."""
    above = range(len(table) if first is None else first)
    wide = [index for index in above if _filled(table[index]) >= min(2, width)]
    if first is None:
        index = wide[0] if wide else 0
        return Header(table[index], index + 1)
    fitting = [index for index in wide if len(table[index]) >= width - 1] or wide
    named = [index for index in fitting if _is_names(table[index])]
    units: Sequence[str] = ()
    if len(named) > 1 and _filled(above_it := table[named[-2]]) >= max(width - 1, 2):
        last = table[named[-1]]
        alike = len(last) == len(above_it) and is_comment(last[0]) == is_comment(above_it[0])
        if alike and _is_units(_uncommented(last), above_it, table[first:]):
            units = _uncommented(table[named.pop()])
    if not named:
        plain_start = fitting and not is_comment(table[fitting[0]][0])
        return Header(None, fitting[0] if plain_start else first)
    fullest = max(_filled(table[index]) for index in named)
    plain = [i for i in named if not is_comment(table[i][0]) and _filled(table[i]) == fullest]
    # Of several full rows the first is the header, unless it is a title above one that names the
    # coordinates. One below the header is a row whose numbers are missing.
    index = max(plain, key=lambda i: names_coordinates(table[i]), default=named[-1])
    if not is_comment(table[index][0]):
        return Header(table[index], index + 1)
    names = _uncommented(table[index])
    # A lone # may head a column of row numbers. Otherwise a comment is the header only if it has a
    # word for each column.
    if len(names) == width - 1 and not any("." in cells[0] for cells in table[first:]):
        names = ["", *names] if table[index][0] == "#" else names
    elif len(names) != width:
        return Header(None, first)
    return Header(names, index + 1, units)


def _uncommented(cells: list[str]) -> list[str]:
    first = cells[0].lstrip("# ")
    return [first, *cells[1:]] if first or not cells[0] else cells[1:]


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_numeric(cell)


def _is_data(cells: list[str], width: int) -> bool:
    """Whether a row holds mostly numbers, or at least two as a table of sites does."""
    numbers = sum(map(is_numeric, cells))
    return not is_comment(cells[0]) and (numbers >= min(2, width) or 2 * numbers >= width)


def _is_names(cells: list[str]) -> bool:
    return sum(map(_is_word, cells)) > sum(map(is_numeric, cells))


def _is_title(table: list[list[str]], index: int, width: int) -> bool:
    short = _filled(table[index]) < width - 1 or len(table[index]) != width
    below = table[index + 1 : index + 6]
    return short and any(
        _filled(cells) >= max(width - 1, 2) and not any(map(is_numeric, cells)) for cells in below
    )


def _numeric_columns(body: list[list[str]], width: int) -> list[int]:
    """The columns that hold numbers and no words, in the first rows of this width."""
    columns = zip(*(cells for cells in body[:50] if len(cells) == width), strict=True)
    return [
        index
        for index, cells in enumerate(columns)
        if any(map(is_numeric, cells)) and not any(map(_is_word, cells))
    ]


def _heads_the_rest(table: list[list[str]], expected: bool) -> bool:
    """Whether the first row, though it holds numbers such as years, names the columns below it."""
    row, *body = table
    if len(row) > 1 and row == ["", *map(str, range(len(row) - 1))]:
        return True
    words = sum(_is_word(row[index]) for index in _numeric_columns(body, len(row)))
    if words + (expected and is_plain_id_name(row[0])) > 1:
        return True
    if not (body and expected):
        return False
    if _is_corner(row[0], [cells[0] for cells in body]) and len(set(row)) == len(row) > 2:
        return True
    counts_up = _counts_up(row[1:], [cells[1:] for cells in body[:50]])
    # A row may itself be called Well or Station, but hardly Id or Name.
    if is_plain_id_name(row[0]) and (counts_up or words_of(row[0])[-1] in ("id", "name", "obsnme")):
        return True
    if all(_is_word(cells[0]) for cells in body):
        # Row names, with an empty corner above them or, as R writes it, none.
        return not row[0] or (is_numeric(row[0]) and {len(c) for c in body} == {len(row) + 1})
    return not is_numeric(row[0]) and counts_up


def _is_corner(cell: str, below: list[str]) -> bool:
    """Whether a cell heads a column of times or row numbers, as an empty one or `date` does."""
    if not cell:
        return all(below) and len(set(below)) == len(below) and not all(map(_is_fraction, below))
    return counts_samples(cell) and all(other[:1].isdigit() for other in below[:50])


def _is_fraction(cell: str) -> bool:
    return is_number(cell) and not cell.removesuffix(".0").isdigit()


def _counts_up(row: list[str], body: list[list[str]]) -> bool:
    """Whether whole numbers ascend above rows that are not whole."""
    cells = [cell for cells in body for cell in cells if is_number(cell)]
    whole = sum(cell.lstrip("-").isdigit() for cell in cells)
    counting = len(row) > 1 and all(cell.isascii() and cell.isdigit() for cell in row)
    return counting and bool((np.diff(list(map(float, row))) > 0).all()) and 2 * whole < len(cells)


def _is_units(row: list[str], names: list[str], body: list[list[str]]) -> bool:
    if any(is_numeric(cell) and cell != "1" for cell in row) or not body:
        return False
    if all(re.fullmatch("[-=]*", cell) for cell in row):
        return True
    # A short row of units may have lost its empty cells, and then its columns are not known.
    aligned = len(row) == len(body[0]) or len(row) == len(body[-1])
    over_numbers = _numeric_columns(body, len(row)) if aligned else range(len(row))
    cells = [row[i] for i in over_numbers if _is_word(row[i]) and row[i] not in names]
    named = _is_word(row[0]) and any(map(str.isdigit, row[0])) and not is_unit(row[0])
    mostly = bool(cells) and 2 * sum(map(is_unit, cells)) >= len(cells)
    return mostly and not named and not {"x", "y"} <= set(map(str.lower, cells))


def is_unit(cell: str) -> bool:
    """Whether a cell may be a unit: it is made of the usual symbols, as ``mg/kg`` is, or stands in
    brackets. This is lenient, since it only tells a row of units from a row of data."""
    if re.fullmatch(r"\(\D.*\)|\[.*\]|[%‰°$€£]", cell):
        return True
    words = re.findall(r"[^\W\d_²³¹]+", cell.lower())
    # n.d. and n.m. say that there is no value, 52N is an angle and A1 a name.
    plain = not re.search(r"[a-z]\.[a-z]|^[-+<>]?\d(?!/)|\d\d|^[a-z]+[014-9]$", cell.lower())
    return bool(words) and plain and all(map(_UNIT.fullmatch, words))


def units_by_column(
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
