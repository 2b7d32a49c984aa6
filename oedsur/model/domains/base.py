"""The base class of domains."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import attrs
import numpy as np

from oedsur.support.arrays import Array, Indices, read_only
from oedsur.support.hints import CRS, DataFrame
from oedsur.survey.geography.crs import transform


@attrs.frozen(eq=False)
class Lattice:
    """The regular grid that a domain's cells lie on.

    `cells` numbers the domain's cells within the whole grid, first axis fastest. It is None where
    the domain is the whole grid, in that order. A `warped` grid, such as one in degrees, only
    says which cells are neighbours: their points lie near its centres, and not on them.
    """

    shape: tuple[int, ...]
    lower: Array
    step: Array
    cells: Indices | None = None
    warped: bool = False

    def axis(self, axis: int) -> Array:
        """The cell centres along one axis."""
        centres: Array = self.lower[axis] + (np.arange(self.shape[axis]) + 0.5) * self.step[axis]
        return centres

    def positions(self) -> Indices:
        """The integer position of each of the domain's cells, one column an axis."""
        cells = np.arange(math.prod(self.shape)) if self.cells is None else self.cells
        return np.stack(np.unravel_index(cells, self.shape, order="F"), axis=1)

    def centres(self) -> Array:
        """The centres of the domain's cells, read-only."""
        centres: Array = self.lower + (self.positions() + 0.5) * self.step
        return read_only(centres)

    def copy(self) -> Lattice:
        """The same grid, on read-only arrays of its own."""
        lower, step = (read_only(np.array(part, np.float64)) for part in (self.lower, self.step))
        cells = None if self.cells is None else read_only(np.array(self.cells))
        return Lattice(self.shape, lower, step, cells, self.warped)


class Domain(ABC):
    """A finite set of cells, each with a representative point and a volume."""

    @property
    @abstractmethod
    def points(self) -> Array:
        """The cells' points, of shape (N, P)."""

    @property
    @abstractmethod
    def volumes(self) -> Array:
        """The cells' volumes, of shape (N,): the quadrature weights when they are sources."""

    @property
    def lattice(self) -> Lattice | None:
        """The regular grid that the cells lie on, if any. It opens the fast routes for grids."""
        return None

    @property
    def crs(self) -> CRS | None:
        """The projected coordinate system of `points`, in metres; None if it is not known."""
        return None

    @property
    def table(self) -> DataFrame | None:
        """A DataFrame with one row a cell, whose columns a design carries along; or None."""
        return None

    @property
    def input_crs(self) -> CRS | None:
        """The coordinate system that the cells were given in."""
        return self.crs

    @property
    def input_points(self) -> Array:
        """`points` in the coordinates of `input_crs`."""
        if self.crs is None:
            return self.points
        return transform(self.points, self.crs, self.input_crs)

    @property
    def input_rows(self) -> Indices:
        """Each cell's position in the input, before any clipping."""
        return np.arange(len(self))

    @property
    def input_size(self) -> int:
        """The number of rows in the input, before any clipping."""
        return len(self)

    @property
    def uncovered(self) -> float:
        """The volume of the described region that no cell covers."""
        return 0.0

    def __len__(self) -> int:
        return len(self.points)
