"""The base class of domains, and the checks that hold a subclass to its own `points`."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.support.arrays import EPS, Array, Indices, as_floats, lock_arrays, read_only, returned
from oedsur.support.errors import InputError, StrategyError
from oedsur.support.hints import CarriedSystem, CarriedTable, Gridded, Table
from oedsur.support.inheritance import is_built_in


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
    def crs(self) -> CarriedSystem | None:
        """The projected coordinate system of `points`, in metres; None if it is not known."""
        return None

    @property
    def table(self) -> CarriedTable | None:
        """A DataFrame with one row a cell, whose columns a design carries along; or None."""
        return None

    @property
    def input_crs(self) -> CarriedSystem | None:
        """The coordinate system that the cells were given in."""
        return self.crs

    @property
    def input_points(self) -> Array:
        """`points` in the coordinates of `input_crs`. A subclass whose `input_crs` is not its `crs`
        defines this too."""
        if self.crs is not None and self.input_crs != self.crs:
            raise StrategyError(
                f"The domain {type(self).__name__} has an input_crs that is not its crs. Define "
                "its input_points too."
            )
        return self.points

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

    @property
    def n_cells(self) -> int:
        """How many of the grid's cells the domain has."""
        return math.prod(self.shape) if self.cells is None else len(self.cells)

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


@attrs.frozen(eq=False, field_transformer=lock_arrays)
class Cells(Domain):
    """A domain that is nothing but its cells, as when another has been turned or cut down."""

    points: Array
    volumes: Array
    lattice: Lattice | None = None


def true_lattice(
    domain: Domain, *, equal_volumes: bool = False, warped: bool = False
) -> Lattice | None:
    """A copy of the domain's lattice, unless its points are not the lattice's centres, or its
    volumes differ where `equal_volumes` are needed. An order may do with a `warped` one."""
    if (lattice := domain.lattice) is None or (lattice.warped and not warped):
        return None
    if not (is_built_in(type(domain)) or lattice.warped):
        centres, points, volumes = lattice.centres(), domain.points, domain.volumes
        slack = 1e-9 * np.abs(lattice.step) + 4 * EPS * np.abs(centres)
        if centres.shape != points.shape or (np.abs(centres - points) > slack).any():
            return None
        if equal_volumes and np.ptp(volumes) > 1e-12 * np.max(volumes):
            return None
    return lattice.copy()


#: A domain, an array of coordinates, a table of sites or an xarray grid.
DomainLike: TypeAlias = Domain | ArrayLike | Table | Gridded


@functools.singledispatch
def as_domain(given: DomainLike) -> Domain:
    """A checked domain, from a `Domain` or from an array with one point a row.

    `oedsur.api` registers the survey layer's reader here, which takes tables and rasters too.
    """
    if hasattr(given, "columns") or hasattr(given, "coords"):
        raise InputError("The framework takes arrays. For a table or a raster, import oedsur.api.")
    points = as_floats(given, "The array of points")
    return Cells(points.reshape(len(points), -1), np.ones(len(points)))


@as_domain.register(Domain)
def checked(given: Domain) -> Domain:
    """The domain itself. One whose points or volumes are malformed is named in an error."""
    who, shape = f"The domain {type(given).__name__}", np.shape(given.points)
    if len(shape) != 2 or 0 in shape or not isinstance(given.points, np.ndarray):
        raise StrategyError(
            f"{who} is at fault: its points must be a numpy array of shape (N, P), "
            f"not {type(given.points).__name__} {shape}."
        )
    returned(given.points, shape, f"{who}, in its points,")
    if (returned(given.volumes, shape[:1], f"{who}, in its volumes,") <= 0).any():
        raise StrategyError(f"{who} is at fault: its volumes must be positive.")
    return given
