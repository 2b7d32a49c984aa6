"""A mesh of triangles or tetrahedra, and the matrices of linear finite elements on it."""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.domains.base import DomainLike, as_domain
from oedsur.model.domains.graph import Linked, as_corners, straight_lengths
from oedsur.support import boundary
from oedsur.support.arrays import Array, Indices, read_only, shape_of
from oedsur.support.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Mesh(Linked):
    """A mesh of triangles or tetrahedra, such as a lake, a shell or a solid. Its sites are the
    vertices.

    The distance between two vertices is the length of the shortest way along the edges, so it goes
    round headlands and holes. `min_spacing` uses that distance, `Bisection` orders the vertices by
    it, and `GraphMatern` is a prior within the mesh. Other priors and kernels use the straight
    lines between the vertices.

    A way along edges zigzags. It is up to 15% longer than the shortest way over equilateral
    triangles, and up to 41% longer over halved squares.

    A vertex's volume is a third of the area of its triangles, or a quarter of the volume of its
    tetrahedra.

    Args:
        vertices: The coordinates, as an array with one row per vertex, a table, or `Points`.
            Triangles may lie in a plane, or form a surface in three dimensions. A plan keeps a
            table's columns and coordinate system.
        cells: The numbers of each cell's vertices, counted from 0. The shape is (C, 3) for
            triangles, and (C, 4) for tetrahedra. Every vertex must belong to a cell.

    Attributes:
        cells: The cells, as they were given.
        edges: The distinct edges of the cells, of shape (E, 2).
        lengths: Their lengths, of shape (E,).

    Examples:
        A square of side 3, cut along one diagonal:

        >>> import oedsur as od
        >>> mesh = od.Mesh([(0, 0), (3, 0), (3, 3), (0, 3)], [(0, 1, 2), (0, 2, 3)])
        >>> mesh.volumes.round(6).tolist(), mesh.distances_from([1]).tolist()
        ([3.0, 1.5, 3.0, 1.5], [[3.0, 0.0, 3.0, 6.0]])
    """

    @boundary.entry
    def __init__(self, vertices: DomainLike, cells: ArrayLike) -> None:
        shape = shape_of(vertices, "The vertices") if isinstance(vertices, np.ndarray) else ()
        if len(shape) == 2 and shape[0] <= 3 < shape[1]:
            raise InputError(
                f"The vertices have shape {shape}. Transpose them, to one row for each vertex."
            )
        places = as_domain(vertices)
        cells = as_corners(cells, "cell", (3, 4), "vertex", len(places))
        sides = list(itertools.combinations(range(cells.shape[1]), 2))
        pairs = cells[:, sides].reshape(-1, 2)
        super().__init__(places, pairs, straight_lengths(places, pairs))
        self.cells: Indices = cells
        self._check()

    @property
    def vertices(self) -> Array:
        """The same as `points`: the vertices' coordinates, of shape (N, P)."""
        return self.points

    @property
    def dimension(self) -> int:
        """2 for triangles, even in space, and 3 for tetrahedra."""
        return int(self.cells.shape[1]) - 1

    @cached_property
    def volumes(self) -> Array:
        corners = self.dimension + 1
        shares = np.repeat(self._cell_volumes / corners, corners)
        return read_only(np.asarray(np.bincount(self.cells.ravel(), shares, len(self)), float))

    def _grams(self) -> Array:
        """For each cell, G = S Sᵀ, where the rows of S are its sides from its first vertex."""
        sides = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        return np.asarray(sides @ sides.transpose(0, 2, 1), dtype=np.float64)

    @cached_property
    def _cell_volumes(self) -> Array:
        """√det G / d!, or 0 for a cell that is flat within rounding."""
        grams = self._grams()
        squares, at_most = np.linalg.det(grams), grams.diagonal(axis1=1, axis2=2).prod(axis=1)
        squares[squares <= 1e-14 * at_most] = 0.0
        return np.asarray(np.sqrt(squares) / math.factorial(self.dimension))

    def _check(self) -> None:
        if self.points.shape[1] < self.dimension:
            raise InputError(
                f"Cells of {self.dimension + 1} vertices need {self.dimension} coordinates, but "
                f"the vertices have {self.points.shape[1]}. Cut quadrilaterals into triangles, and "
                "use a Graph for lines."
            )
        if len(flat := np.flatnonzero(self._cell_volumes == 0)):
            lacks, on = ("area", "line") if self.dimension == 2 else ("volume", "plane")
            raise InputError(
                f"The cell in row {flat[0]}, with the vertices {self.cells[flat[0]].tolist()}, has "
                f"no {lacks}: it repeats a vertex, or its vertices lie in one {on}. Remove it"
                + (
                    "."
                    if self.dimension == 2
                    else ", or cut it into triangles if it is a quadrilateral."
                )
            )
        corners = np.sort(self.cells, axis=1)
        order = np.lexsort(corners.T)
        if len(twins := np.flatnonzero(~np.diff(corners[order], axis=0).any(axis=1))):
            first, second = order[twins[0] : twins[0] + 2]
            raise InputError(
                f"The cells in rows {first} and {second} have the same vertices. Remove one."
            )
        if self.dimension == 3 and look_like_quadrilaterals(self.cells):
            raise InputError(
                "The cells share edges but no faces, so they seem to be the quadrilaterals of a "
                "surface, and not tetrahedra. Cut each into two triangles."
            )
        if len(unused := np.flatnonzero(self.volumes == 0)):
            raise InputError(
                f"Vertex {unused[0]} belongs to no cell. Remove such vertices: with used, numbers "
                "= np.unique(cells, return_inverse=True), give vertices[used] and "
                "numbers.reshape(cells.shape)."
            )

    def __repr__(self) -> str:
        kind = "triangles" if self.dimension == 2 else "tetrahedra"
        return f"Mesh({len(self):,} vertices, {len(self.cells):,} {kind})"


def sorted_sides(cells: Indices, width: int) -> Indices:
    """Every edge (`width` 2) or face (3) of every cell, as a row of ascending vertex numbers. The
    rows are sorted, so the copies of a side that several cells share lie next to each other."""
    each = list(itertools.combinations(range(cells.shape[1]), width))
    sides = np.sort(cells, axis=1)[:, each].reshape(-1, width)
    return np.asarray(sides[np.lexsort(sides.T)])


def look_like_quadrilaterals(cells: Indices) -> bool:
    """Whether some of these cells of four vertices share two of them, but none share three."""

    def share(width: int) -> bool:
        return not np.diff(sorted_sides(cells, width), axis=0).any(axis=1).all()

    return not share(3) and share(2)


def stiffness(mesh: Mesh) -> csr_array:
    """The stiffness matrix Kᵢⱼ = ∫ ∇φᵢ·∇φⱼ of the functions φᵢ that are linear on each cell, 1 at
    vertex i and 0 at the others.

    On one cell it is ``volume · Dᵀ G⁻¹ D``, where D takes the values at the vertices to their
    differences along the sides of G.
    """
    from scipy.sparse import coo_array

    differences = np.hstack([-np.ones((mesh.dimension, 1)), np.eye(mesh.dimension)])
    local = differences.T @ np.linalg.inv(mesh._grams()) @ differences
    local *= mesh._cell_volumes[:, None, None]
    rows, columns = np.broadcast_arrays(mesh.cells[:, :, None], mesh.cells[:, None, :])
    return coo_array((local.ravel(), (rows.ravel(), columns.ravel())), (len(mesh),) * 2).tocsr()
