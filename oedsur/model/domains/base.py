"""The base class of domains, the parts of a domain, and the checks on what a subclass returns."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property, singledispatch
from typing import TYPE_CHECKING, Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.support.arrays import (
    EPS,
    Array,
    Indices,
    as_floats,
    as_indices,
    blocks,
    lock_arrays,
    read_only,
    returned,
)
from oedsur.support.errors import InputError, StrategyError
from oedsur.support.hints import CarriedSystem, CarriedTable, Gridded, Neighbours, Table
from oedsur.support.inheritance import is_built_in, owner

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Domain(ABC):
    """Base class of domains: a finite set of cells, each with a point and a volume.

    A domain can have three roles in a problem:

    - As `sensors`, its points are the candidates. A design's `indices` count the rows of `points`.
    - As `sources`, each cell holds one unknown. A kernel's value at the cell's point is multiplied
      by the cell's volume, so that the sum over cells approximates an integral.
    - As `target`, its points are where the field is to be learnt. In `Problem.from_field`, unequal
      volumes weight the targets' variances, and the candidates are the default target. In
      `Problem.from_kernel` and `Problem.from_matrix`, every target counts equally, whatever its
      volume. `Criterion` gives the formula.

    Implement two properties. `points` is a numpy array of shape (N, P), for N cells with P
    coordinates each. `volumes` is an array of shape (N,), with each cell's length, area or volume
    in the units of the coordinates. Use ones if size does not matter. Define both with
    ``@property``: assigning ``self.points`` in ``__init__`` does not work. They are read many
    times, so store anything that is slow to compute.

    `oedsur.testing.check_domain` checks the contract:

    - `points` is a finite numpy array of shape (N, P), with N and P at least 1. Points on a line
      need the shape (N, 1).
    - `volumes` holds N finite, positive numbers, and ``len(domain)`` is N.
    - Both are the same each time they are read. So draw any random points once, in ``__init__``.
    - If there is a `lattice`, the points are its cell centres in order, and all volumes are equal.
    - A distance of its own is symmetric, keeps the triangle inequality, and agrees with
      `neighbour_distances`.

    No check can tell whether the volumes are the right ones, so compare ``volumes.sum()`` with the
    length, area or volume that you know the domain to have.

    The other properties are optional, and their defaults suit plain coordinates. Override `crs` to
    place the points on the Earth, `table` to add columns to a plan, and `lattice` to let oedsur use
    its faster methods for grids.

    Distances are straight lines between the points, unless the domain has its own. Override
    `neighbour_distances` if they run along links between cells, as in a `Mesh` or a `Graph`, or
    `distances_from` for any other distance. `min_spacing`, `existing_spacing` and
    `Partition.diameter` use the domain's distance. Kernels, and all priors but `GraphMatern`, use
    the points. A decomposition is always given the domain itself, whatever the rules, so it can use
    any attribute of your class.

    The built-in domains are `Box`, `Points`, `Region`, `Mesh` and `Graph`. To give your class a
    name, use `register`, or an entry point in the group ``oedsur.domains``. A text such as
    ``"transect:count=9"`` then stands for an instance, in Python and after ``--grid``.

    Examples:
        A straight transect, cut into pieces of equal length:

        >>> import numpy as np
        >>> import oedsur as od
        >>> class Transect(od.Domain):
        ...     def __init__(self, start, end, count):
        ...         self.start, self.count = np.array(start), count
        ...         self.step = (np.array(end) - start) / count
        ...     @property
        ...     def points(self):  # The middle of each piece, of shape (count, 2).
        ...         return self.start + (np.arange(self.count)[:, None] + 0.5) * self.step
        ...     @property
        ...     def volumes(self):  # The length of each piece, of shape (count,).
        ...         return np.full(self.count, np.linalg.norm(self.step))
        >>> transect = Transect(start=(0, 0), end=(540, 720), count=9)
        >>> od.testing.check_domain(transect)  # Prints nothing if the domain passes.
        >>> print(transect.volumes.sum())  # The whole length is √(540² + 720²).
        900.0

        The best single site for mapping a field along the transect is its middle:

        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=400), transect, 0.1)
        >>> best = od.design(problem, n=1)
        >>> transect.points[best.indices].tolist()
        [[270.0, 360.0]]
    """

    @property
    @abstractmethod
    def points(self) -> Array:
        """The point of each cell, as an array of shape (N, P): N cells, P coordinates."""

    @property
    @abstractmethod
    def volumes(self) -> Array:
        """The length, area or volume of each cell, as an array of shape (N,)."""

    @property
    def lattice(self) -> Lattice | None:
        """The regular grid whose cell centres are `points`, or None, the default.

        A lattice lets oedsur use its faster methods for grids, such as FFTs. If your cells are
        those of a `Box`, in the same order, return that box's `lattice`. A lattice that does not
        match `points` is ignored.
        """
        return None

    @property
    def crs(self) -> CarriedSystem | None:
        """The coordinate system of `points`, as a projected `pyproj.CRS` in metres. None if it is
        not known. Built-in domains that are too large for a flat map have a geocentric one."""
        return None

    @property
    def table(self) -> CarriedTable | None:
        """A DataFrame with one row per cell, whose columns are copied into a plan; or None."""
        return None

    @property
    def input_crs(self) -> CarriedSystem | None:
        """The coordinate system in which the cells were given. By default it is `crs`."""
        return self.crs

    @property
    def input_points(self) -> Array:
        """`points` in the coordinates of `input_crs`, such as longitude and latitude. A subclass
        whose `input_crs` differs from its `crs` must override this property too."""
        if self.crs is not None and self.input_crs != self.crs:
            raise StrategyError(
                f"The domain {type(self).__name__} has an input_crs that is not its crs. Define "
                "its input_points too."
            )
        return self.points

    @property
    def input_rows(self) -> Indices:
        """For each cell, its row in the input, counted from 0 before any rows were left out. A
        design's `indices` are these numbers."""
        return np.arange(len(self))

    @property
    def input_size(self) -> int:
        """The number of rows in the input, including any that were left out."""
        return len(self)

    @property
    def uncovered(self) -> float:
        """The area or volume of the region that lies in no cell, as along the edge of a `Region`.
        It is 0 by default."""
        return 0.0

    def neighbour_distances(self) -> Neighbours | None:
        """Which cells are neighbours, and how far apart they are; or None, the default.

        A domain that has neighbours measures its distances along them, is ordered by `Bisection`
        by default, and can take the prior `GraphMatern`. The method is called many times, so store
        its result.

        Returns:
            A symmetric scipy.sparse array of shape (N, N). It has a positive entry [i, j], their
            distance, where the cells i and j are neighbours.

        Examples:
            >>> import oedsur as od
            >>> od.Graph([(0, 1), (1, 2)], lengths=[3, 4]).neighbour_distances().toarray().tolist()
            [[0.0, 3.0, 0.0], [3.0, 0.0, 4.0], [0.0, 4.0, 0.0]]
        """
        return None

    def distances_from(self, cells: Indices, limit: float = math.inf) -> Array:
        """The distance from each of some cells to every cell.

        By default it is the shortest way from neighbour to neighbour if the domain has neighbours,
        and otherwise the straight line. A distance of your own must be symmetric, and must keep
        the triangle inequality.

        Args:
            cells: The indices of k cells.
            limit: Distances above this are not needed, and may be returned as infinite.

        Returns:
            An array of shape (k, N). An entry is infinite if no way joins the two cells.

        Examples:
            >>> import oedsur as od
            >>> od.Graph([(0, 1), (1, 2)], lengths=[3, 4]).distances_from([0]).tolist()
            [[0.0, 3.0, 7.0]]
        """
        from scipy.sparse.csgraph import dijkstra
        from scipy.spatial.distance import cdist

        cells = as_indices(cells, "The list of cells", len(self))
        if (neighbours := self.neighbour_distances()) is None:
            return np.asarray(cdist(self.points[cells], self.points))
        return np.asarray(dijkstra(for_csgraph(neighbours), indices=cells, limit=limit))

    def subset(self, cells: ArrayLike) -> Domain:
        """Some of the cells, as a domain: for candidates, existing stations or targets.

        The cells keep their numbers, so a design's `indices` count the cells of the whole domain.
        Distances, and a prior along the domain, still pass through the cells that are left out.
        The result has the attributes `whole`, this domain, and `kept`, the indices of its cells.

        Args:
            cells: The indices of the cells in ascending order, or a mask with True for each.

        Examples:
            >>> import oedsur as od
            >>> ends = od.Graph([(0, 1), (1, 2)], lengths=[3, 4]).subset([0, 2])
            >>> ends.distances_from([0]).tolist()
            [[0.0, 7.0]]
        """
        kept = as_indices(cells, "The subset", len(self))
        if not len(kept) or (np.diff(kept) <= 0).any():
            raise InputError(
                "A subset needs one or more different cells, in ascending order. Sort them, "
                "together with any values that you have for them."
            )
        return Part.of(self, kept)

    def __len__(self) -> int:
        return len(self.points)


@attrs.frozen(eq=False)
class Lattice:
    """The regular grid that a domain's cells lie on.

    Attributes:
        shape: The number of cells along each axis of the whole grid.
        lower: The grid's lowest corner.
        step: The size of a cell along each axis.
        cells: The index of each of the domain's cells in the whole grid, first axis fastest. None
            if the domain is the whole grid, in that order.
        warped: True if the points lie only near the grid's centres, as for a grid in degrees that
            was projected. The grid then says only which cells are neighbours.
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
        """The integer position of each of the domain's cells, with one column per axis."""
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
    """A domain that holds only points and volumes, such as a rotated or reduced copy of another
    domain."""

    points: Array
    volumes: Array
    lattice: Lattice | None = None


class Derived(Domain):
    """A domain whose cells are the `_rows` of the domain `_source`. They keep their coordinate
    system, their rows of its table, and their numbers in the input."""

    @property
    @abstractmethod
    def _source(self) -> Domain: ...

    @property
    def _rows(self) -> Indices | slice:
        return slice(None)

    @cached_property
    def points(self) -> Array:
        return read_only(np.asarray(self._source.points)[self._rows])

    @cached_property
    def table(self) -> CarriedTable | None:
        return None if (table := self._source.table) is None else table.iloc[self._rows]

    @property
    def crs(self) -> CarriedSystem | None:
        return self._source.crs

    @property
    def input_crs(self) -> CarriedSystem | None:
        return self._source.input_crs

    @cached_property
    def input_points(self) -> Array:
        return read_only(np.asarray(self._source.input_points)[self._rows])

    @cached_property
    def input_rows(self) -> Indices:
        return read_only(self._source.input_rows[self._rows])

    @property
    def input_size(self) -> int:
        return self._source.input_size


def origin_of(domain: Domain) -> Domain:
    """The domain that was read from the input, from which this one may be derived."""
    return origin_of(domain._source) if isinstance(domain, Derived) else domain


@attrs.frozen(eq=False, slots=False, repr=False)
class Part(Derived):
    """The cells `kept` of the domain `whole`. Under `repeats`, each is kept several times."""

    whole: Domain
    kept: Indices

    @classmethod
    def of(cls, domain: Domain, cells: Indices) -> Part:
        """Some cells of a domain. A part of a part refers to the whole directly."""
        part = domain if isinstance(domain, Part) else cls(*in_whole(domain))
        return part._some(cells)

    def _some(self, cells: Indices) -> Part:
        return Part(self.whole, read_only(self.kept[cells]))

    @property
    def _source(self) -> Domain:
        return self.whole

    @property
    def _rows(self) -> Indices:
        return self.kept

    @cached_property
    def volumes(self) -> Array:
        return read_only(np.asarray(self.whole.volumes)[self.kept])

    @cached_property
    def lattice(self) -> Lattice | None:
        if (lattice := true_lattice(self.whole, warped=True)) is None:
            return None
        cells = self.kept if lattice.cells is None else lattice.cells[self.kept]
        return attrs.evolve(lattice, cells=read_only(cells))

    def neighbour_distances(self) -> Neighbours | None:
        if (neighbours := self.whole.neighbour_distances()) is None:
            return None
        return for_csgraph(neighbours)[self.kept][:, self.kept]

    def distances_from(self, cells: Indices, limit: float = math.inf) -> Array:
        return np.asarray(self.whole.distances_from(self.kept[cells], limit))[:, self.kept]

    def __len__(self) -> int:
        return len(self.kept)

    def __repr__(self) -> str:
        return f"{len(self):,} cells of {self.whole!r}"


def in_whole(domain: Domain) -> tuple[Domain, Indices]:
    """The whole that a domain is a `Part` of, or else itself; and its cells' indices there."""
    if isinstance(domain, Part):
        return domain.whole, domain.kept
    return domain, np.arange(len(domain))


def nearest_cells(whole: Domain, places: Domain | None, points: Array) -> tuple[Indices, Array]:
    """The cell of `whole` that is nearest to each of the `places`, and the straight distance to it.

    `points` are the places' coordinates on the map of `whole`. If the places are cells of `whole`,
    those are returned, even where two cells have the same point.
    """
    from scipy.spatial import KDTree

    if places is not None and (own := in_whole(places))[0] is whole:
        return own[1], np.zeros(len(points))
    offsets, cells = KDTree(whole.points).query(points)
    return cells, offsets


def ranked_neighbours(domain: Domain, cells: Indices, ranks: Indices) -> Indices:
    """For each of the cells, its k-th nearest cell for each k in `ranks`. The first is itself."""
    from scipy.spatial import KDTree

    if not has_own_distance(domain):
        return np.asarray(KDTree(domain.points).query(domain.points[cells], k=ranks)[1])
    rows = (
        domain.distances_from(cells[part], math.inf) for part in blocks(len(cells), len(domain))
    )
    return np.vstack([np.argpartition(apart, ranks - 1)[:, ranks - 1] for apart in rows])


def table_of(domain: Domain | None) -> Any:
    """The `table` of a domain; None if it has none, or if there is no domain."""
    return None if domain is None else domain.table


def has_neighbours(domain: Domain | None) -> bool:
    """Whether the domain, or the whole that it is a part of, says which cells are neighbours."""
    whole = domain.whole if isinstance(domain, Part) else domain
    return whole is not None and whole.neighbour_distances() is not None


def has_own_distance(domain: Domain | None) -> bool:
    """Whether the domain's distance may differ from the straight line between its points."""
    whole = domain.whole if isinstance(domain, Part) else domain
    overridden = whole is not None and owner(type(whole), "distances_from") is not Domain
    return overridden or has_neighbours(whole)


def for_csgraph(matrix: Any) -> csr_array:
    """A sparse matrix in the form that scipy.sparse.csgraph takes, which has 32-bit indices."""
    from scipy.sparse import csr_array

    matrix = csr_array(matrix)
    indices, starts = (np.asarray(x, np.int32) for x in (matrix.indices, matrix.indptr))
    return csr_array((matrix.data, indices, starts), matrix.shape)


def true_lattice(
    domain: Domain, *, equal_volumes: bool = False, warped: bool = False
) -> Lattice | None:
    """A copy of the domain's lattice, or None if it has none that can be relied on.

    A user's lattice is rejected if the points are not its centres, or if `equal_volumes` is set and
    the volumes differ. A warped lattice is returned only if `warped` is set; it is good enough for
    putting cells in order.
    """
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


#: A domain or its registered name, an array of coordinates, a table of sites or an xarray grid.
DomainLike: TypeAlias = Domain | ArrayLike | Table | Gridded


@singledispatch
def as_domain(given: DomainLike, crs: Any = None) -> Domain:
    """A checked domain, from a `Domain` or from an array with one point per row.

    `oedsur.api` registers the survey layer's reader here, which also takes tables, rasters and a
    coordinate system `crs`.
    """
    if hasattr(given, "columns") or hasattr(given, "coords") or crs is not None:
        raise InputError("The framework takes plain arrays. For anything else, import oedsur.api.")
    points = as_floats(given, "The array of points")
    return Cells(points.reshape(len(points), -1), np.ones(len(points)))


@as_domain.register(Domain)
def checked(given: Domain) -> Domain:
    """Return the domain, or raise a `StrategyError` if its points or volumes are malformed."""
    who, shape = f"The domain {type(given).__name__}", np.shape(given.points)
    if len(shape) != 2 or 0 in shape or not isinstance(given.points, np.ndarray):
        raise StrategyError(
            f"{who} is at fault: its points must be a numpy array of shape (N, P), "
            f"not {type(given.points).__name__} {shape}."
        )
    returned(given.points, shape, f"{who}, in its points,")
    volumes = given.volumes
    if shape[0] != shape[1] and getattr(volumes, "shape", None) == shape[1:]:
        raise StrategyError(
            f"{who} is at fault: its points have shape {shape}, but its volumes have shape "
            f"{shape[1:]}. If the points have one column per cell, transpose them."
        )
    volumes = returned(volumes, shape[:1], f"{who}, in its volumes,")
    if (wrong := np.flatnonzero(volumes <= 0)).size:
        raise StrategyError(
            f"{who} is at fault: its volumes must be positive, but volumes[{wrong[0]}] is "
            f"{volumes[wrong[0]]:g}."
        )
    if not is_built_in(type(given)):
        _check_distance(given, who)
    return given


def _check_distance(domain: Domain, who: str) -> None:
    from scipy.sparse import issparse

    count, neighbours = len(domain.points), domain.neighbour_distances()
    if neighbours is not None:
        if not issparse(neighbours) or neighbours.shape != (count, count):
            raise StrategyError(
                f"{who} is at fault: its neighbour_distances must be a scipy.sparse array of shape "
                f"{(count, count)}, or None."
            )
        matrix = for_csgraph(neighbours)
        valid = np.isfinite(matrix.data) & (matrix.data > 0)
        if not valid.all() or (abs(matrix - matrix.T) > 1e-9 * matrix).nnz:
            raise StrategyError(
                f"{who} is at fault: its neighbour_distances must be symmetric, and each stored "
                "entry must be positive and finite."
            )
    if has_own_distance(domain):
        row = np.asarray(domain.distances_from(np.array([0]), math.inf))
        if row.shape != (1, count) or not (row >= 0).all():
            raise StrategyError(
                f"{who} is at fault: for one cell, its distances_from must return an array of "
                f"shape {(1, count)}, with no negative entry and no NaN."
            )
