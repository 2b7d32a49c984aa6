"""A covariate as users state it, and its values at any sites. Nothing is evaluated as code."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support import no_data
from oedsur.support.arrays import Array, Indices, Mask, as_floats, shape_of
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey import columns
from oedsur.survey.geography.coordinates import layout_of
from oedsur.survey.geography.polygons import Polygons, as_polygons, is_polygons, polygons_for
from oedsur.survey.geography.rasters import as_bands, is_raster, sampling
from oedsur.survey.sites.labels import text, whole_number
from oedsur.survey.sites.values import name_of, per_site, place_of, refuse_codes

_FORMULAS = {"sqrt": np.sqrt, "log": np.log}
_FUNCTIONS = (*_FORMULAS, "class")
_CALL = re.compile(rf"({'|'.join(_FUNCTIONS)})\s*\(\s*(.*?)\s*\)", re.IGNORECASE | re.DOTALL)
# "None" can be a real class, as in a column of flood risk.
_NO_CLASS = columns.MISSING - {"none"} | {"nat"}
_SYNTAX = "A covariate is a column or a raster, or sqrt(), log() or class() of one."


@attrs.frozen(eq=False)
class Term:
    """One covariate: a `function` such as "sqrt" (or "" for none), applied to a `source`.

    The source is a column's name, a raster, labelled polygons, or one value per site.
    """

    function: str
    source: Any
    name: str

    @classmethod
    def of(cls, given: Any) -> Term:
        """From a text such as ``sqrt(dist)``, a pair such as ``("sqrt", raster)``, or a source."""
        function, source = "", given
        if isinstance(given, Term):
            return given
        if isinstance(given, str) and (call := _CALL.fullmatch(given.strip())):
            function, source = call[1].lower(), call[2]
        elif _is_pair(given):
            function, source = given
        if is_polygons(source) and not isinstance(source, str):
            source = as_polygons(source, name="polygons")
        name = name_of(source) or "values"
        return cls(function, source, f"{function}({name})" if function else name)

    @property
    def _is_listed(self) -> bool:
        """Whether the source is one value for each candidate."""
        return not (isinstance(self.source, str | Polygons) or is_raster(self.source))

    @property
    def _called(self) -> str:
        return f"The covariate {self.name}"

    def loaded(self, candidates: Domain) -> Term:
        """This term, with its raster or its polygons read if it names a file."""
        if isinstance(self.source, str) and columns.has_column(candidates.table, self.source):
            return self
        if (polygons := polygons_for(self.source, candidates)) is None:
            source = as_bands(self.source) if is_raster(self.source) else self.source
            return attrs.evolve(self, source=source)
        if self.function != "class":
            raise InputError(
                f"{self._called} is a map of polygons, which give classes and not numbers. Write "
                f"it as class({polygons.name}), or in Python as ('class', polygons)."
            )
        return attrs.evolve(self, source=polygons)

    def numbers(self, sites: Domain, candidates: Domain, whose: str) -> Array:
        """The term's value at each site."""
        given = self._at(sites, candidates, whose, numeric=True)
        values = as_floats(given, self._called)
        if self._is_listed:
            refuse_codes(values, self.source, sites, self._called)
        if self.function and (bad := values <= 0 if self.function == "log" else values < 0).any():
            row = int(bad.argmax())
            raise InputError(
                f"{place_of(self.source, sites, row, self._called)}: {values[row]:g} has no "
                f"{self.function}. Correct it, or use "
                f"{'the covariate as it is' if values[row] else 'sqrt()'}."
            )
        return np.asarray(_FORMULAS[self.function](values)) if self.function else values

    def classes(self, sites: Domain, candidates: Domain, whose: str) -> tuple[Indices, list[str]]:
        """Each site's position in a list of the classes that are there, and that list."""
        member, names, missing = self._classes(sites, candidates, whose)
        if isinstance(self.source, Polygons):
            marked = np.where(missing, np.nan, 0)
            sampling.complete(marked, self.source.name, sites, self._called, "Extend the polygons")
        if missing.any():
            place = place_of(self.source, sites, int(missing.argmax()), self._called)
            raise InputError(
                f"{place}: the class is missing. Fill it in, or leave out such rows with "
                f"{option('skip_missing', python='a filter on the table')}."
            )
        return member, names

    def lacking(self, sites: Domain, candidates: Domain) -> Mask:
        """The sites at which the term's raster, polygons or column have no value."""
        if isinstance(self.source, Polygons):
            return np.asarray(self.source.labels_at(sites, candidates) == "")
        if (bands := sampling.raster_for(self.source, sites, candidates)) is not None:
            return np.isnan(sampling.sample(bands, sites, candidates))
        if not columns.has_column(sites.table, self.source):
            return np.zeros(len(sites), dtype=bool)
        if self.function == "class":
            return self._classes(sites, candidates, "sites")[2]
        return np.isnan(columns.measurements_in(sites.table, self.source, allow_missing=True))

    def known_at(self, sites: Domain, candidates: Domain) -> Mask:
        """The sites, which are not the candidates, at which a map or a column gives the term."""
        if self._is_listed or not (
            isinstance(self.source, Polygons)
            or sampling.raster_for(self.source, sites, candidates) is not None
            or columns.has_column(sites.table, self.source)
        ):
            return np.zeros(len(sites), dtype=bool)
        return ~self.lacking(sites, candidates)

    def _classes(
        self, sites: Domain, candidates: Domain, whose: str
    ) -> tuple[Indices, list[str], Mask]:
        import pandas as pd

        given = np.asarray(self._at(sites, candidates, whose, numeric=False))
        member, found = pd.factorize(given, use_na_sentinel=False)
        names = [_class_name(value, layout_of(sites).no_data) for value in found]
        # 1, 1.0 and 01 are one class in two files, unless either file tells them apart.
        own = theirs = set(names)
        table: Any = candidates.table
        if isinstance(self.source, str) and columns.has_column(table, self.source):
            cells = table[columns.column_named(table, self.source)]
            theirs = {_class_name(value, None) for value in cells.unique()}
        spellings = Counter(map(whole_number, own)) | Counter(map(whole_number, theirs))
        names = [n if spellings[whole_number(n)] > 1 else whole_number(n) for n in names]
        return member, names, np.array([not name for name in names])[member]

    def _at(self, sites: Domain, candidates: Domain, whose: str, *, numeric: bool) -> Any:
        source, name = self.source, self._called
        if isinstance(source, str) and sampling.raster_for(source, sites, candidates) is None:
            self._check_column(sites, whose)
            if numeric:
                return self._column(sites.table)
        if self._is_listed and (sites is not candidates or columns.is_table(source)):
            raise InputError(
                f"{name} lists values, which can give only one covariate at one set of sites. It "
                "is needed at the stations, the candidates and the targets, so give the name of a "
                "column that they all have, or a raster."
            )
        found = per_site(source, sites, name, numeric=numeric, candidates=candidates)
        if shape_of(found, name) != (len(sites),):
            raise InputError(
                f"{name} has shape {np.shape(found)}, for {len(sites):,} {whose}. Give one "
                "value for each."
            )
        return found

    def _column(self, table: Any) -> Array:
        cells = table[columns.column_named(table, self.source)]
        texts = {str(cell).lower() for cell in cells.iloc[:50]} - columns.MISSING
        are_words = cells.dtype.kind == "O" and texts and all(cell[0].isalpha() for cell in texts)
        if are_words or str(cells.dtype) == "category":
            raise InputError(
                f"The covariate {self.name} holds categories, not numbers. Write it as "
                f"class({self.source})."
            )
        return columns.measurements_in(table, self.source)

    def _check_column(self, sites: Domain, whose: str) -> None:
        if sites.table is None:
            raise InputError(
                f"The covariate {self.name} is needed at the {whose}, but they have no table with "
                f"columns. Give them one, or name a raster. {_SYNTAX}"
            )
        try:
            columns.column_named(sites.table, self.source)
        except InputError as error:
            plain = re.fullmatch(r"[\w. ]+", self.source)
            advice = f"The {whose} need every covariate." if plain else _SYNTAX
            raise InputError(f"{error} {advice}") from None


def as_terms(given: Any, candidates: Domain) -> list[Term]:
    """The terms of an argument that is None, one of them, or a list."""
    several = isinstance(given, list | tuple) and not _is_pair(given)
    listed = given if several else [] if given is None else [given]
    terms: dict[str, Term] = {}
    for place, term in enumerate(map(Term.of, listed), 1):
        name = f"{term.name} ({place})" if term.name in ("constant", *terms) else term.name
        terms[name] = attrs.evolve(term.loaded(candidates), name=name)
    return list(terms.values())


def _is_pair(given: Any) -> bool:
    pair = isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], str)
    return pair and given[0] in _FUNCTIONS


def _class_name(value: Any, code: float | str | None) -> str:
    """A class as lower-case text, with True as "1". It is "" if missing or a code for no data."""
    # Round to seven digits, so that 1.1 from a single-precision raster matches 1.1 from a table.
    short = isinstance(value, float | np.floating) and not float(value).is_integer()
    name = columns.folded(text(float(f"{value:.7g}") if short else value))
    try:
        number = float(name)
    except ValueError:
        return "" if name in _NO_CLASS else {"true": "1", "false": "0"}.get(name, name)
    coded = number == code or (code != "none" and number < 0 and no_data.is_code(number))
    return "" if coded else name
