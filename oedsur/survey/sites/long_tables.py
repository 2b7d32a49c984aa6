"""Read a monitoring record that has one row per reading, with a time, a station and a value.

Such a *long* table becomes a table of samples, with one row per time and one column per station.
Its other columns may hold flags, units, the parameter that was measured, and facts about each
station, such as its coordinates.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, Mask
from oedsur.support.errors import InputError, nearest
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.geography import coordinates
from oedsur.survey.sites import labels, sample_tables, times
from oedsur.survey.sites.censored import sides_in
from oedsur.survey.sites.sample_tables import ABOUT_A_VALUE, holds_codes

log = logging.getLogger(__name__)

# Each pattern is for the words of a column's name, joined by spaces.
_ID = "id(entifier)?|code|name|label|no|nr|num(ber)?|ref"
_STATION = re.compile(
    r"(\w+ )*?(station|site|well|bore(hole)?|piezometer|gau?ge|sensor|logger|node|stn|loc(ation)?"
    rf"|(sampling|monitoring) ?point)s?( (\w+ )?({_ID})|{_ID})?"
)
_PARAMETER = re.compile(
    r"(air )?(param(eter)?|parm|variable|pollutant|analyte|characteristic|determinand|element"
    r"|component|compound|substance|species|quantity|chemical|constituent|contaminant)"
    rf"( ({_ID}|cd))?"
)
_UNIT = re.compile(r"(\w+ )*(units?|uom)( of measure(ment)?| code)?")
_BARE_ID = re.compile("(unique )?(id|code|name|label)")
_VALUE = re.compile(r"((result|measure|measured|observed) )*(value|result|reading|measurement)")
# Cells that show a column of any name to hold parameters: common formulas, and stems of names.
_ANALYTE = re.compile(
    r"(NO[23x]|NH[34]|PO4|SO[24]|HCO3|CO2|CH4)(-[NPS])?|O[23]|PM ?(10|2[.,]?5)|pH|EC|TDS"
    r"|[DT]OC|[BC]OD|Cl|Na|Ca|Mg|Fe|Mn|Zn|Cu|Pb|Cd|Ni|As|Hg"
    r"|(?i:(nitra|nitri|ammoni|chlorid|sul(f|ph)a|(f|ph)os(f|ph)|temperat)\w*)"
    r"|(?i:arsenic|cadmium|chromium|copper|lead|mercury|nickel|zinc)"
)


def _is(pattern: re.Pattern[str], name: Any) -> bool:
    """Whether a name's words fit. One with a digit, as NO2 or well_3, is of a quantity or site."""
    return bool(pattern.fullmatch(" ".join(columns.words_of(name)))) and not re.search(
        r"\d", str(name)
    )


@attrs.frozen(eq=False, slots=False)
class LongTable:
    """A `table`, with the names of its column of stations and its `times.time_columns`."""

    table: Any
    station: Any
    ways: list[list[Any]]

    @classmethod
    def of(
        cls, table: Any, ids: Sequence[str] | None = None, value: str | None = None
    ) -> LongTable | None:
        """The table as a long one, or None if it is not. `ids` are the sites' ids, if known.

        It is long if its stations repeat and it has only one column of values, apart from codes.
        With more, its times must repeat too, and either the stations' column is named like one or
        `value` names something in the table. Times and stations may be in its index.
        """
        if not columns.is_table(table) or not table.columns.is_unique or table.columns.nlevels > 1:
            return None
        levels = {name for name in table.index.names if name not in (None, "line", *table.columns)}
        if len(levels) == table.index.nlevels or table.index.dtype.kind == "M":
            table = table.reset_index(names=None if levels else "date of the index")
        found, named = _station_columns(table)
        ways = found and times.time_columns(table.drop(columns=found if named else []))
        if not ways or not (found := [n for n in found if not any(n in way for way in ways)]):
            return None
        known = set(map(str.lower, ids or ()))

        def fit(name: Any) -> tuple[int, float]:
            """The finest labels win, as wells do over sites. Names may be many only by typos."""
            own = labels.distinct(table[name])[1]
            trust = 0.7 if "name" in columns.words_of(name) else 1.0
            return len(known.intersection(map(str.lower, own))), trust * len(own)

        long = cls(table, max(found, key=fit), ways)
        times_repeat = any(table.duplicated(way).any() for way in ways)
        if times_repeat and (named or (value and long.has(value))):
            return long
        varied = [name for name in long._quantities if not holds_codes(table[name])]
        return long if len(long._quantities) == 1 or (times_repeat and len(varied) == 1) else None

    @cached_property
    def _stations(self) -> tuple[Indices, list[str]]:
        """Each row's station, or -1 for none, and the stations' ids."""
        return labels.distinct(self.table[self.station])

    @cached_property
    def _facts(self) -> list[Any]:
        """The columns that never change at a station, or that hold coordinates."""
        names = [name for name in self.table.columns if not all(name in way for way in self.ways)]
        return [name for name in names if name in self._coordinates or self._is_fixed(name)]

    @cached_property
    def _coordinates(self) -> list[Any]:
        pairs = ("x", "y"), ("longitude", "latitude")
        found = ([columns.columns_for(self.table, role) for role in pair] for pair in pairs)
        return [name for first, second in found if first and second for name in first + second]

    def _is_fixed(self, name: Any) -> bool:
        import pandas as pd

        cells, stations = self.table[name], self._stations[0]
        given = (cells.notna() & ~cells.isin(columns.MISSING)).to_numpy()
        pairs = pd.factorize(cells)[0] * len(cells) + stations
        return len(pd.unique(pairs[given])) == len(pd.unique(stations[given]))

    @cached_property
    def _quantities(self) -> list[Any]:
        """The columns that may hold the values."""
        import pandas as pd

        found = []
        for name in self.table.columns:
            told = any(_is(kind, name) for kind in (ABOUT_A_VALUE, _PARAMETER, _UNIT))
            if not (told or name in self._facts or sample_tables.counts_samples(name)):
                cells = pd.Series(self.table[name].unique()).astype(str).str.lstrip("<>")
                numbers = pd.to_numeric(cells, errors="coerce").notna().sum()
                if 2 * numbers > (~cells.str.lower().isin(columns.MISSING)).sum():
                    found.append(name)
        found = [name for name in found if not any(name in way for way in self.ways)]
        return [name for name in found if _is(_VALUE, columns.split(str(name))[0])] or found

    def has(self, value: str) -> bool:
        """Whether `value` names any of the table's columns or parameters."""
        return any(
            columns.has_column(self.table, each) or self._rows_of(each).any()
            for each in (value, *value.split(","))
        )

    def _columns_with(self, parameter: str) -> list[Any]:
        """The columns that hold this text, among those of parameters and the others of text."""
        return [
            name
            for name, cells in self.table.items()
            if (_is(_PARAMETER, name) or (cells.dtype.kind == "O" and name not in self._quantities))
            and _holding(cells, parameter).any()
        ]

    def _rows_of(self, parameter: str) -> Mask:
        rows = np.zeros(len(self.table), dtype=bool)
        for name in self._columns_with(parameter):
            rows |= _holding(self.table[name], parameter)
        return rows

    def _chosen(self, value: str | None) -> tuple[Any, Mask]:
        """The column of values and the rows that `value` names, or the only ones there are."""
        table, who = self.table, columns.source_of(self.table)
        found, rows = self._quantities, np.ones(len(table), dtype=bool)
        is_whole = value and (columns.has_column(table, value) or self._rows_of(value).any())
        for each in [] if not value else [value] if is_whole else value.split(","):
            if columns.has_column(table, each):
                found = [columns.column_named(table, each)]
            elif not (rows := rows & self._rows_of(each)).any():
                kinds = [name for name in table.columns if _is(_PARAMETER, name)]
                known = [text for name in kinds for text in labels.distinct(table[name])[1]]
                advice = nearest(each, [*map(str, self._quantities), *known])
                raise InputError(f"{who} has no column or parameter {each!r}. {advice}")
        if len(found) != 1:
            among = ", ".join(map(repr, (found or list(table.columns))[:20]))
            raise InputError(
                f"{who} has one row per station and time, and {'several' if found else 'no'} "
                f"columns of values among {among}. Name one with {option('value', ...)}."
            )
        return found[0], rows

    def samples(self, value: str | None, no_data: float | str | None) -> Any:
        """One row per snapshot, in order of time, and one column per station, with NaN in gaps.

        `value` names the column of values, a parameter, or both with a comma between them. The
        result's ``attrs["was long"]`` says in words which columns were used.
        """
        import pandas as pd

        column, rows = self._chosen(value)
        table = self.table[rows]
        values = columns.numbers_in(table, column, allow_missing=True)
        if (sides := sides_in(table, column)).any():
            raise InputError(
                f"{columns.place_of(table, int(np.flatnonzero(sides)[0]), column)}: another column "
                "marks this as a limit of detection, and samples must be values. Leave out such "
                "stations, or delete that column to take the limits as values."
            )
        self._check_one_kind(table[~np.isnan(values)])
        values = sample_tables.decoded(
            values, lambda row: columns.place_of(table, row, column), no_data
        )
        if not (read := ~np.isnan(values)).any():
            raise InputError(f"{columns.source_of(table)}: {column!r} is blank. Give its values.")
        table, values, stations = table[read], values[read], self._stations[0][rows][read]
        if (stations < 0).any():
            place = columns.place_of(table, int(stations.argmin()), self.station)
            raise InputError(f"{place}: the station is missing. Fill it in, or remove the row.")
        when = times.of_readings(table, self.ways, stations)
        snapshots, exact = times.snapshots(table, when, stations)
        first, ids = np.unique(snapshots, return_index=True)[1], self._stations[1]
        memory.require(3.0 * len(first) * len(ids), len(first), "times")
        visits = self._visits(table.drop(columns=column), values, exact * len(ids) + stations)
        cells = (snapshots * len(ids) + stations)[visits]
        _note_grouping(table.iloc[visits], cells, exact.max() + 1, len(first))
        wide = np.full((len(first), len(ids)), np.nan)
        means = pd.Series(values[visits]).groupby(cells).mean()
        wide.flat[means.index.to_numpy()] = means.to_numpy()
        index = [" ".join(map(labels.text, row)) for row in table[when].iloc[first].to_numpy()]
        found = pd.DataFrame(wide, index, ids)
        found.attrs["was long"] = (
            f"the values of {str(column)!r}, by {str(self.station)!r} and by "
            f"{', '.join(repr(str(name)) for name in when)}"
        )
        return found

    def like_record(self, new: Any, value: str) -> Any:
        """A table of `new` readings, of which `value` names a parameter as it does of this record.

        The result has only that parameter's rows, and their values in a column called `value`.
        """
        if columns.has_column(new, value) or not self.has(value):
            return new
        for each in [value] if self._columns_with(value) else value.split(","):
            own = self._columns_with(each)
            for name in [n for n in new.columns if own and (n in own or _is(_PARAMETER, n))]:
                if not (rows := _holding(new[name], each)).any():
                    raise InputError(
                        f"{columns.source_of(new)}: the column {name!r} has no {each!r}. Give "
                        "readings of that parameter."
                    )
                new = new[rows]
        column = self._chosen(value)[0]
        usual = [name for name in new.columns if _is(_VALUE, columns.split(str(name))[0])]
        column = usual[0] if len(usual) == 1 and not columns.has_column(new, column) else column
        return new.rename(columns={columns.column_named(new, column): value})

    def _check_one_kind(self, table: Any) -> None:
        """Refuse rows of several parameters, or in several units."""
        for name, cells in table.items():
            is_unit, is_parameter = _is(_UNIT, name), _is(_PARAMETER, name)
            is_text = cells.dtype.kind == "O" and not _is(ABOUT_A_VALUE, name)
            is_label = is_text and cells.iloc[:1000].nunique() <= 100
            if name == self.station or not (is_unit or is_parameter or is_label):
                continue
            texts = labels.distinct(cells)[1]
            if is_unit:
                # A unit that never changes at a station may be one of rock or of management.
                is_unit = any(map(columns.is_physical_unit, texts)) or not self._is_fixed(name)
            if is_unit or _are_units(texts):
                several = len(set(map(columns.spelt, texts))) > 1
                kind, advice = "units", "Convert the values to one unit"
            else:
                is_parameter = is_parameter or _are_analytes(texts)
                several = is_parameter and len(set(map(columns.folded, texts))) > 1
                kind, advice = "parameters", f"Name one with {option('value', ...)}"
            if several:
                raise InputError(
                    f"{columns.source_of(table)}: the column {name!r} has several {kind}: "
                    f"{', '.join(texts[:20])}. {advice}."
                )

    def _visits(self, table: Any, values: Array, visit: Indices) -> Indices:
        """One row for each `visit`, which numbers the pairs of a station and a time.

        A mere copy of a row counts once, and two different values are refused.
        """
        _, first, which = np.unique(visit, return_index=True, return_inverse=True)
        if not (differs := values != values[first][which]).any():
            return first
        pair = [first[which[differs.argmax()]], differs.argmax()]
        clashing = np.isin(visit, visit[differs])
        varied = [name for name in self._quantities if not holds_codes(self.table[name])]
        others = [name for name in table.columns if name not in varied]
        telling = [name for name in others if table[name].iloc[pair].nunique() > 1]
        advice = "Average them or remove one."
        if telling:
            name = min(telling, key=lambda name: table[name].nunique())
            advice = (
                f"The column {str(name)!r} tells them apart. Keep the rows of one "
                f"{str(name)!r}, or add it to the stations' ids, or average the values."
            )
            if isinstance(text := table[name].iloc[pair[0]], str) and not text.isdigit():
                advice += f" To keep one, give {option('value', text)}."
        raise InputError(
            f"{columns.rows_of(table, clashing, 'share their station and time with another')}, and "
            f"the values differ, as {values[pair[0]]:g} and {values[pair[1]]:g} do at "
            f"{table[self.station].iloc[pair[0]]}. {advice}"
        )

    def places(self, wanted: Sequence[str]) -> Any:
        """A table of the `wanted` stations, with their ids and all columns that never change at
        a station. None if the table has no coordinates."""
        if not coordinates.has_places(self.table):
            return None
        self._refuse_moves()
        codes, ids = self._stations
        # A column of units describes the values, and must not be taken for that of y.
        table = self.table[[name for name in self._facts if not _is(_UNIT, name)]][codes >= 0]
        codes = codes[codes >= 0]
        blanks = (table.isna() | table.isin(columns.MISSING)).sum(axis=1).to_numpy()
        order = np.lexsort((blanks, codes))
        found = table.iloc[order[np.unique(codes[order], return_index=True)[1]]].copy()
        found[self.station], found.attrs["id"] = ids, self.station
        return found[np.isin(ids, wanted)]

    def _refuse_moves(self) -> None:
        """Refuse a station whose coordinates change by over 1% of the network's width."""
        import pandas as pd

        codes, ids = self._stations
        for name in self._coordinates:
            numbers = pd.to_numeric(self.table[name], errors="coerce")[codes >= 0]
            groups = numbers.groupby(codes[codes >= 0])
            moves = (groups.max() - groups.min()).fillna(0)
            if moves.max() > 0.01 * (numbers.max() - numbers.min()):
                raise InputError(
                    f"{columns.source_of(self.table)}: the station {ids[moves.idxmax()]!r} has "
                    f"several places, as its {name!r} differs by {moves.max():g}. Correct that, or "
                    "give each place an id of its own."
                )


def check_one_quantity(table: Any, points: Array) -> None:
    """Refuse rows that share their place and are of different parameters, such as lead and arsenic
    in a laboratory's long table. They would be pooled as repeated readings."""
    place = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    if table is None or place.max(initial=-1) + 1 == len(place):
        return
    for name, cells in table.items():
        is_named = _is(_PARAMETER, name)
        if not (is_named or (cells.dtype.kind == "O" and not _is(ABOUT_A_VALUE, name))):
            continue
        codes, texts = labels.distinct(cells.map(labels.text))
        # Numbers are codes under a name such as parm_cd, and values under one such as quantity.
        are_values = len(columns.words_of(name)) == 1 and not re.search("[A-Za-z]", "".join(texts))
        if are_values or not (is_named or _are_analytes(texts)):
            continue
        pairs = np.unique(np.column_stack([place, codes])[codes >= 0], axis=0)
        if len(np.unique(pairs[:, 0])) < len(pairs):
            raise InputError(
                f"{columns.source_of(table)}: the column {name!r} has several parameters at one "
                f"place: {', '.join(texts[:20])}. Keep the rows of one, or give each parameter a "
                "column of its own. If the rows are repeats of one quantity, remove that column."
            )


def _are_analytes(texts: list[str]) -> bool:
    return 2 * sum(bool(_ANALYTE.fullmatch(text)) for text in texts) >= len(texts)


def _holding(cells: Any, text: str) -> Mask:
    """Which cells hold a text, in any case."""
    codes, texts = labels.distinct(cells)
    same = [columns.folded(each) == columns.folded(text) for each in texts]
    return np.isin(codes, np.flatnonzero(same))


def _are_units(texts: list[str]) -> bool:
    """Whether texts such as ``m`` and ``cm NAP`` are units. Codes such as ``MT`` are not."""
    first = [text.split()[0] for text in texts]
    is_code = all(len(word) == 1 or re.fullmatch(r"[A-Z]{2}|\d.*", word) for word in first)
    return not is_code and all(map(columns.is_physical_unit, first))


def _note_grouping(table: Any, cells: Indices, times: int, snapshots: int) -> None:
    """Say that times were grouped, and name the rows that share a cell of the wide table."""
    if snapshots < times:
        log.warning(
            "%s: the stations were not all read at once. Its %d times are grouped into %d rounds.",
            *(columns.source_of(table), times, snapshots),
        )
    if (repeated := np.bincount(cells)[cells] > 1).any():
        kind = "are repeat visits to a station within one round"
        log.warning("%s. Their values are averaged.", columns.rows_of(table, repeated, kind))


def _station_columns(table: Any) -> tuple[list[Any], bool]:
    """The columns that may hold each row's station, and whether their names say so."""
    if (stated := table.attrs.get("id")) is not None:
        return [stated], True
    for pattern in (_STATION, _BARE_ID):
        if found := [n for n in table.columns if _is(pattern, n) and _repeats_labels(table[n])]:
            return found, True
    text = [name for name, dtype in table.dtypes.items() if dtype.kind == "O"]
    text = [name for name in text if not (_is(ABOUT_A_VALUE, name) or _is(_UNIT, name))]
    return [name for name in text if _repeats_labels(table[name])], False


def _repeats_labels(cells: Any) -> bool:
    """Whether a column holds several labels, each in several rows.

    Whole numbers are labels under a name such as ``well`` or ``site_no``, but not ``north_well``.
    """
    *before, last = columns.words_of(cells.name) or [""]
    is_named = _is(_STATION, cells.name) or _is(_BARE_ID, cells.name)
    numbered = is_named and (not before or re.fullmatch(_ID, last))
    number = r"[-+<>]?\d*\.\d*[1-9]\d*" if numbered else r"[-+<>]?\d*\.?\d*(e[-+]?\d+)?"
    # The first cells show most columns of numbers, and spare a look at all.
    for some in (cells.iloc[:50], cells):
        texts = labels.distinct(some)[1]
        if 2 * sum(bool(re.fullmatch(number, text)) for text in texts) > len(texts):
            return False
    return 1 < len(texts) <= len(cells) / 2
