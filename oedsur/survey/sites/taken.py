"""The readings that were taken at a design's sites, as `estimate` and `Problem.after` take them."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.support.arrays import Array, Indices, as_positive, shape_of
from oedsur.support.errors import InputError
from oedsur.survey.columns import column_named, id_column, is_table
from oedsur.survey.problem import Survey
from oedsur.survey.sites import labels
from oedsur.survey.sites.censored import Censored
from oedsur.survey.sites.given import Given
from oedsur.survey.sites.rules import as_kinds, kinds_named
from oedsur.survey.sites.sets import Sets, date_column
from oedsur.survey.sites.values import per_site


@attrs.frozen(eq=False)
class Taken:
    """A design that was carried out.

    Attributes:
        given: The sites as they were listed, with their counts.
        table: The table that listed them, or None.
        noise_sd: The noise of one reading at each listed site; None if it is the candidates' own.
    """

    given: Given
    table: Any
    noise_sd: Array | None

    @classmethod
    def of(
        cls,
        problem: Survey,
        design: Any,
        values: Any,
        counts: ArrayLike | None,
        noise_sd: ArrayLike | None,
    ) -> Taken:
        """Read a design. If it is empty and `values` is a table, its columns name the sites."""
        values = values.numbers if isinstance(values, Censored) else values
        if is_table(values) and isinstance(design, tuple) and not design:
            heads = values.columns.drop([date_column(values)], errors="ignore")
            design = heads if problem.names is None else list(map(labels.text, heads))
        table = design if is_table(design) else None
        if table is not None and str(name := getattr(values, "name", "")).lower() == "count":
            # This column holds the values read, and not numbers of readings.
            design = table.drop(columns=name, errors="ignore")
        given = Given.of(problem, design, counts, None)
        if given.counts.sum() > len(np.unique(given.own_sites)):
            for part in given.own_problem.parts:
                part.arrays.check_repeats()
        own = _noise_of(given, noise_sd)
        if own is not None and problem.guessed and not problem.guessed.noise_is_known:
            raise InputError(
                "These readings have a known noise, but the problem's is to be found from them. "
                "Give from_field a noise_sd too: that of a new reading."
            )
        return cls(given, table, own)

    def sharpening(self, part: Survey) -> Array:
        """At each listed site, the precision of one reading relative to that of the candidate.
        `part` is one of the `parts` of the design's `own_problem`."""
        sites = self.given.own_sites
        if self.noise_sd is None:
            return np.ones(len(sites))
        return part.arrays.precisions(sites, self.noise_sd)

    def read(self, values: Any, width: int, no_data: float | str | None) -> tuple[Sets, Indices]:
        """The values, and for each site's worth of them in a set, its number among the listed
        sites. A number recurs if every repeated reading is given, and not only their mean."""
        given = Censored.of(values)
        sets, listed = self._arranged(given.numbers, width, no_data)
        if given.sides is not None:
            sets = attrs.evolve(sets, sides=self._arranged(given.sides, width, "none")[0].values)
        return sets, listed

    def _arranged(
        self, values: Any, width: int, no_data: float | str | None
    ) -> tuple[Sets, Indices]:
        counts = self.given.counts
        listed = np.arange(len(counts))
        if width == 1 and is_table(values):
            rows = self._row_labels(self.given.sites)
            if found := Sets.by_name(values, "values", self._ids, rows, no_data):
                return found, listed
        shape, total = shape_of(values, "values"), int(counts.sum())
        if total > len(counts):
            if len(shape) == 2 and shape[1] == len(counts) > 1 and (counts == shape[0]).all():
                raise InputError(
                    f"values has shape {shape}, so its rows could be the repeats or separate sets "
                    "of readings. Give repeats in one flat list, site by site. Give sets the shape "
                    f"{(*shape, 1)}."
                )
            is_one = shape[:1] == (total,) and math.prod(shape) == total * width
            if is_one or shape[1:] in ((total * width,), (total, width)):
                listed = np.repeat(listed, counts)
        in_order = self._by_label(values, self.given.sites[listed])
        return Sets.of(in_order, "values", len(listed), width, None, no_data), listed

    @property
    def _ids(self) -> list[str] | None:
        """The listed sites' ids: those of their own table, or else the candidates'."""
        if self.table is not None and (column := id_column(self.table)) is not None:
            return list(map(labels.text, self.table[column]))
        names = self.given.problem.names
        return None if names is None else [names[site] for site in self.given.sites]

    def _row_labels(self, sites: Indices) -> Any:
        """The sites' labels in the table that listed them, or else in the candidates' input."""
        problem = self.given.problem
        if self.table is not None:
            return self.table.index
        table = None if problem.listed is None else problem.listed.table
        return problem.positions(sites) if table is None else table.index[sites]

    def _by_label(self, values: Any, sites: Indices) -> Any:
        """Put a Series of values in the order of the sites, if its index holds their row labels or
        their ids. Any other values are returned unchanged."""
        if not labels.is_series(values):
            return values
        own, names = self._row_labels(sites), self.given.problem.names
        counts_rows = self.table is None and np.array_equal(values.index, np.arange(len(values)))
        if values.index.is_unique and set(values.index) == set(own) and not counts_rows:
            return values.loc[own]
        if names is None or values.index.inferred_type != "string":
            return values
        return per_site(values, None, "values", [names[site] for site in sites])


def in_column(design: Any, values: Any) -> Any:
    """The values; or if they name a column of the design's table, that column."""
    if not (isinstance(values, str) and is_table(design)):
        return values
    found = Censored.of(values, design)
    return design[column_named(design, values)] if found.sides is None else found


def _noise_of(given: Given, noise_sd: ArrayLike | None) -> Array | None:
    if noise_sd is not None:
        return as_positive(noise_sd, "noise_sd", len(given.sites))
    if given.kinds is None:
        return None
    if given.sensor_kinds is None:
        raise InputError("The design has kinds of sensor. Give each site's noise_sd.")
    return np.array([k.noise_sd for k in kinds_named(given.kinds, as_kinds(given.sensor_kinds))])
