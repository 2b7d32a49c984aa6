"""Candidates that are the settings of an experiment, such as times or doses, and not places."""

from __future__ import annotations

from typing import Any, ClassVar

import attrs
import numpy as np

from oedsur.model.domains.base import Domain
from oedsur.support.arrays import Array
from oedsur.support.errors import InputError
from oedsur.survey import columns
from oedsur.survey.geography import coordinates
from oedsur.survey.geography.points import Points, as_sites
from oedsur.survey.hints import DataFrame
from oedsur.survey.sites import labels


@attrs.frozen(eq=False)
class Unplaced(Domain):
    """The rows of a table that has no coordinates. Their points are only their numbers."""

    _has_places: ClassVar[bool] = False
    table: DataFrame

    @property
    def points(self) -> Array:
        return np.arange(len(self.table), dtype=float)[:, None]

    @property
    def volumes(self) -> Array:
        return np.ones(len(self.table))


def as_settings(given: Any) -> Domain:
    """A domain for numbers, rows of numbers, a table or a domain.

    A table without places has one coordinate if it has a column of times, or only one column.
    """
    given = given.to_frame(given.name or "x") if labels.is_series(given) else given
    if isinstance(given, Domain) or (columns.is_table(given) and coordinates.has_places(given)):
        return as_sites(given)
    if not columns.is_table(given):
        return Points(given, crs="none", no_data="none")
    if not len(given):
        raise InputError("The table of candidates has no rows. Give one for each.")
    for name, cells in given.items():
        is_time = columns.words_of(name)[:1] in (["t"], ["time"]) or given.shape[1] == 1
        if is_time and isinstance(name, str) and cells.dtype.kind in "iuf":
            return Points(given, x=name, crs="none", no_data="none")
    return Unplaced(given.copy())
