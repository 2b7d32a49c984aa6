"""Some of a domain's cells."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, Lattice, true_lattice
from oedsur.support.arrays import Array, Indices, read_only
from oedsur.survey.geography.crs import true_input_points
from oedsur.survey.hints import CRS, DataFrame


@attrs.frozen(eq=False, slots=False)
class Part(Domain):
    """The cells of the `whole` that are `kept`, on its map and under its indices."""

    whole: Domain
    kept: Indices

    @cached_property
    def points(self) -> Array:
        return read_only(self.whole.points[self.kept])

    @cached_property
    def volumes(self) -> Array:
        return read_only(np.asarray(self.whole.volumes)[self.kept])

    @cached_property
    def lattice(self) -> Lattice | None:
        if (lattice := true_lattice(self.whole, warped=True)) is None:
            return None
        cells = self.kept if lattice.cells is None else lattice.cells[self.kept]
        return attrs.evolve(lattice, cells=cells)

    @cached_property
    def table(self) -> DataFrame | None:
        return None if self.whole.table is None else self.whole.table.iloc[self.kept]

    @property
    def crs(self) -> CRS | None:
        return self.whole.crs

    @property
    def input_crs(self) -> CRS | None:
        return self.whole.input_crs

    @cached_property
    def input_points(self) -> Array:
        return read_only(true_input_points(self.whole)[self.kept])

    @cached_property
    def input_rows(self) -> Indices:
        return read_only(self.whole.input_rows[self.kept])

    @property
    def input_size(self) -> int:
        return self.whole.input_size

    @property
    def input_table(self) -> DataFrame | None:
        return getattr(self.whole, "input_table", None)

    @property
    def coordinate_columns(self) -> list[Hashable]:
        return getattr(self.whole, "coordinate_columns", [])
