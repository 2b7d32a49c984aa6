"""Expand tables of factor settings into the rows of a regression's matrix, by a formula.

formulaic does the expanding. This module refuses what it would silently misread: a missing
setting, a number that was typed as text, a new level, and a square that is not written as one.
"""

from __future__ import annotations

import contextlib
import logging
import math
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from oedsur.support import memory
from oedsur.support.arrays import Array
from oedsur.support.boundary import first_line
from oedsur.support.errors import InputError, OedsurError, nearest
from oedsur.survey import columns
from oedsur.survey.files.text.cells import typed
from oedsur.survey.sites import labels

log = logging.getLogger(__name__)


def as_settings(given: Any, name: str) -> Any:
    """A copy of a table, or the full grid of a dict of levels, with the last factor fastest."""
    import pandas as pd

    if isinstance(given, Mapping) and given:
        levels = [_levels(factor, each, name) for factor, each in given.items()]
        count = math.prod(map(len, levels))
        memory.require(40.0 * count * len(levels), count, "combinations of levels")
        grid = pd.MultiIndex.from_product(levels, names=list(map(str, given)))
        given = grid.to_frame(index=False)
    if not (columns.is_table(given) and len(given)):
        raise InputError(
            f"{name} must be a DataFrame with a row for each run, or a dict of each factor's "
            "levels, such as {'a': [-1, 0, 1], 'kind': ['old', 'new']}."
        )
    table = given.rename(columns=lambda column: str(column).strip())
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{name} has two columns {twice!r}. Rename one.")
    # A table from `read_table` holds its numbers as text.
    return typed(table) if table.index.name == "line" else table


def _levels(factor: object, given: Any, name: str) -> list[Any]:
    levels = list(given) if np.iterable(given) and not isinstance(given, str) else []
    if not levels or not all(isinstance(level, Hashable) for level in levels):
        raise InputError(f"{name} needs a list of the levels of {factor!r}, not {given!r}.")
    if len(set(levels)) < len(levels):
        raise InputError(
            f"{name} lists a level of {factor!r} twice. A dict stands for all combinations of the "
            "levels; if its lists are the columns of a table, give pandas.DataFrame(...) of it."
        )
    return levels


@attrs.frozen(eq=False)
class Formula:
    """A formula's right-hand side, with the coding that it has learnt from the candidates.

    Attributes:
        spec: formulaic's `ModelSpec`, which holds the levels, and the state of ``scale`` or ``bs``.
        levels: For each factor, its levels by their labels if it is categorical, and else None.
    """

    spec: Any
    levels: Mapping[str, Mapping[str, Any] | None]

    @classmethod
    def of(cls, formula: Any, table: Any) -> Formula:
        """Parse a formula, and learn its coding from the table of candidates."""
        import formulaic

        text = _right_side(formula)
        code = re.sub(r"'[^']*'|\"[^\"]*\"", "", text)
        used = [name for name in table.columns if re.search(rf"{_word(name)}(?!\()", code)]
        if not used:
            listed = ", ".join(table.columns)
            raise InputError(f"The formula {formula!r} uses none of the columns: {listed}.")
        for name in (name for name in used if re.search(rf"{_word(name)}\(", code)):
            raise InputError(f"The column {name!r} hides the function {name}(...). Rename it.")
        levels = {name: _levels_of(table, name, code) for name in used}
        with _expanding("The formula", table):
            matrix = formulaic.model_matrix(
                text, _factors(table, levels), context={}, na_action="ignore"
            )
        if not hasattr(matrix, "columns") or not matrix.shape[1]:
            raise InputError(f"The formula {formula!r} must be one sum of terms, with no | in it.")
        found = cls(matrix.model_spec, levels)
        found._check_row_by_row(table)
        return found

    def _check_row_by_row(self, table: Any) -> None:
        """Refuse a term such as ``I(x - x.mean())``, which would be coded anew for each table."""
        whole, some = self.rows(table, "table"), [0, 0, len(table) // 3]
        with _expanding("The formula", table):
            part = self.spec.get_model_matrix(_factors(table.iloc[some], self.levels), context={})
        differs = ~np.isclose(part.to_numpy(float), whole[some], 1e-9, 1e-9 * np.abs(whole).max(0))
        if differs.any():
            raise InputError(
                f"The term {self.names[differs.any(axis=0).argmax()]} depends on the other rows of "
                "the table, so other runs would be coded differently. Write the numbers into the "
                "formula, or use center() or scale()."
            )

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return list(self.spec.column_names)

    def rows(self, table: Any, name: str) -> Array:
        """The matrix of a table of settings, which messages call `name`."""
        with _expanding(name, table):
            matrix = self.spec.get_model_matrix(_factors(table, self.levels), context={})
            rows: Array = matrix.to_numpy(float)
        for row, column in np.argwhere(~np.isfinite(rows))[:1]:
            raise InputError(
                f"{name}: the term {self.names[column]} is {rows[row, column]} at "
                f"{self.described(table.iloc[[row]])[0]}. Leave out that run, or change the term."
            )
        return rows

    def described(self, table: Any) -> list[str]:
        """Each run in words, such as "a=1, kind=old"."""
        each = [table[columns.column_named(table, name)] for name in self.levels]
        named = ([f"{cells.name}={labels.text(cell)}" for cell in cells] for cells in each)
        return list(map(", ".join, zip(*named, strict=True)))

    def columns_of(self, wanted: Sequence[str]) -> list[int]:
        """The columns of some terms or coefficients, however they are spaced or ordered in a:b."""

        def key(name: object) -> frozenset[str]:
            return frozenset("".join(str(name).split()).split(":"))

        known = {key(term): list(own) for term, own in self.spec.term_indices.items()}
        known |= {key(name): [column] for column, name in enumerate(self.names)}
        for name in wanted:
            if key(name) not in known:
                advice = nearest(name, [*dict.fromkeys([*map(str, self.spec.terms), *self.names])])
                raise InputError(f"target: the formula has no term {name!r}. {advice}")
        return list(dict.fromkeys(column for name in wanted for column in known[key(name)]))


def _word(name: str) -> str:
    """A pattern for a column's name as a whole word."""
    return rf"(?<![\w.])`?{re.escape(name)}`?(?!\w)"


def _right_side(formula: Any) -> str:
    """The formula without any response. A power that would silently not be one is refused."""
    from formulaic.parser.algos.tokenize import tokenize

    if not isinstance(formula, str):
        raise InputError(f"The formula must be text, such as 'a + b + a:b', not {formula!r}.")
    text = formula.rpartition("~")[2]
    with _expanding("The formula", None):
        tokens = [(token.token, token.kind and token.kind.value) for token in tokenize(text)]
    for (left, kind), (sign, _), (right, _) in zip(tokens, tokens[1:], tokens[2:], strict=False):
        is_power = sign in ("**", "^") or (sign in ("*", ":") and left == right)
        if is_power and kind in ("name", "python"):
            power = right if sign in ("**", "^") else 2
            raise InputError(
                f"In a formula, {left}{sign}{right} is {left} crossed with itself, which is just "
                f"{left}. For the power, write I({left}**{power})."
            )
    for code, kind in tokens:
        if kind == "python" and "^" in code:
            raise InputError(f"In {code}, ^ is not a power. Write {code.replace('^', '**')}.")
    return text


def _levels_of(table: Any, name: str, code: str) -> dict[str, Any] | None:
    """A categorical factor's levels by their labels; None for a factor that is a number.

    A factor is categorical if it is in ``C(...)``, has pandas' type for that, or holds no number.
    """
    import pandas as pd

    cells = table[name]
    if cells.dtype.name == "category":
        found = list(cells.cat.remove_unused_categories().cat.categories)
    else:
        found = [x.strip() if isinstance(x, str) else x for x in cells.dropna().unique().tolist()]
        texts = pd.Series([str(level).replace(",", ".") for level in found], dtype=object)
        are_numbers = pd.to_numeric(texts, errors="coerce").notna()
        if are_numbers.any() and not re.search(rf"\bC\(\s*{_word(name)}\s*[,)]", code):
            if are_numbers.all() and any(isinstance(level, str) for level in found):
                raise InputError(
                    f"The factor {name} holds numbers as text. If they are categories, write "
                    f"C({name}). If it is a quantity, convert it, as by pandas.to_numeric."
                )
            _note_codes(name, found, code)
            return None
        found.sort(key=lambda level: (isinstance(level, str), level))
    levels = {labels.text(level): level for level in found if labels.text(level)}
    if len(set(map(columns.folded, levels))) < len(levels):
        log.warning("Some levels of %s differ only in case, and count as different.", name)
    return levels


def _note_codes(name: str, values: list[Any], code: str) -> None:
    """Warn of a factor that looks like numbered categories, and enters only as a straight line."""
    is_counted = any(set(values) == set(range(k, k + len(values))) for k in (0, 1))
    if is_counted and len(values) > 2 and not re.search(rf"[\w{{]\([^()]*{_word(name)}", code):
        log.warning("%s counts as a quantity. If it numbers categories, write C(%s).", name, name)


def _factors(table: Any, levels: Mapping[str, Mapping[str, Any] | None]) -> Any:
    """The factors' columns alone, as floats or as categories. Every cell is checked."""
    import pandas as pd

    found: dict[str, Any] = {}
    for name, known in levels.items():
        if known is None:
            found[name] = columns.numbers_in(table, name, skippable=False)
            continue
        member, cells = table[columns.column_named(table, name)].factorize(use_na_sentinel=False)
        texts = list(map(labels.text, cells))
        for number in (k for k, text in enumerate(texts) if text not in known):
            place = columns.place_of(table, int((member == number).argmax()), name)
            if not texts[number]:
                raise InputError(f"{place}: the level is missing. Fill it in, or remove the row.")
            advice = nearest(texts[number], list(known))
            raise InputError(f"{place}: no candidate has the level {texts[number]!r}. {advice}")
        codes = np.array([list(known).index(text) for text in texts], dtype=np.intp)[member]
        found[name] = pd.Categorical.from_codes(codes, pd.Index(list(known.values())))
    return pd.DataFrame(found)


@contextlib.contextmanager
def _expanding(name: str, table: Any) -> Iterator[None]:
    """Turn formulaic's errors, and those of the code in a formula, into an `InputError`."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (OedsurError, MemoryError):
        raise
    except Exception as error:
        said = first_line(error)
        if table is not None and (
            word := re.search(r"`([^`]+)` is not present|name '(\w+)'", said)
        ):
            lacking = word[1] or word[2]
            advice = nearest(lacking, list(map(str, table.columns)))
            raise InputError(f"{name} uses {lacking!r}, which is no column. {advice}") from None
        raise InputError(f"{name} cannot be expanded: {said}") from error
