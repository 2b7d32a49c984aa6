"""A Matérn field along a network or within a mesh, from its sparse precision matrix."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from oedsur.model.domains.base import Domain, for_csgraph, in_whole
from oedsur.model.domains.graph import components
from oedsur.model.domains.mesh import Mesh, stiffness
from oedsur.model.priors.base import Prior
from oedsur.model.priors.foreign import MatrixPrior
from oedsur.model.priors.precision import SparseInverse
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, blocks, unit_columns
from oedsur.support.errors import InputError
from oedsur.support.hints import Length
from oedsur.support.options import option
from oedsur.support.scalars import as_length, as_number, finite, positive


def _as_length(value: Length) -> float:
    return as_number(as_length(value), "A prior's length", above=0)


@attrs.frozen
class GraphMatern(Prior):
    """A field whose correlation runs along a `Graph` or within a `Mesh`, and not across the gaps.

    Use it for a river, pipes, a lake with headlands, or a curved shell. A covariance that is simply
    a function of the shortest distance need not be valid there. This one is always valid, since it
    is defined by its precision matrix Q. The covariance Q⁻¹ is then scaled to `sd` at every node.

    On a graph, an edge of length l between the nodes i and j adds 1 / tanh(l / length) to Qᵢᵢ and
    Qⱼⱼ, and -1 / sinh(l / length) to Qᵢⱼ. A dead end adds tanh(b / length) to Qᵢᵢ, where b is the
    way from it to the first junction, and is infinite if there is none. Along an unbranched line
    the correlation is then exactly that of `Exponential`, exp(-d / length) at the distance d,
    however far apart the nodes are. A long side branch weakens the correlation past it by the
    factor 2/3, and a short stub hardly at all.

    Any other domain that has `neighbour_distances` counts as such a network of lines. On a grid of
    them the correlation weakens as the grid gets finer, so describe an area as a `Mesh`.

    On a mesh, with the stiffness matrix K of linear finite elements and the vertices' volumes M:

        Q = (κ²M + K) M⁻¹ (κ²M + K)

    On triangles, κ = √2 / length, and on a fine mesh far from the boundary the field is `Matern`
    with ``nu=1``. On tetrahedra, κ = 1 / length, and it is `Exponential`. Along a boundary the
    correlation reaches somewhat farther. Round a headland it is weaker than over the same distance
    of open water.

    A station or a target is moved to the nearest point of a graph's edges, or to the nearest vertex
    of a mesh. The covariance of all candidates, stations and targets is stored, which limits them
    to some 10,000 or 20,000. On a larger domain, use a `subset` of it.

    Args:
        sd: The standard deviation of the field, in the field's unit.
        length: The correlation length, in the units of the edges' lengths. A text with a unit, such
            as "2km", is converted to metres.
        mean: The field's mean, if it is known. Otherwise `estimate` finds it from the readings.

    Examples:
        The ends of this hairpin are 10 m apart, but 210 m apart along it.

        >>> import oedsur as od
        >>> bend = od.Graph([(0, 1), (1, 2), (2, 3)], points=[(0, 0), (100, 0), (100, 10), (0, 10)])
        >>> prior = od.GraphMatern(sd=1, length=100)
        >>> prior.covariance_on(bend)[0].round(3).tolist()
        [1.0, 0.368, 0.333, 0.122]
        >>> od.design(od.Problem.from_field(prior, bend, noise_sd=0.1), 2, "D").indices.tolist()
        [0, 3]
    """

    trusted: ClassVar[bool] = True
    sd: float = attrs.field(validator=positive)
    length: float = attrs.field(converter=_as_length)
    mean: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(finite), kw_only=True
    )

    def covariance(self, x: Array, y: Array) -> Array:
        """Refuse, since points alone do not say how they are joined. Use `covariance_on`.

        Args:
            x: Points, of shape (k, P).
            y: Points, of shape (m, P).
        """
        raise _needs_edges()

    def covariance_on(self, domain: Domain) -> Array:
        """The covariance matrix of a domain's N cells, of shape (N, N).

        Args:
            domain: A `Graph`, a `Mesh`, another domain that has neighbours, or a `subset` of one.
        """
        whole, cells = in_whole(domain)
        memory.require(4.0 * len(cells) ** 2, len(cells), "nodes under GraphMatern", power=2)
        if (neighbours := whole.neighbour_distances()) is None:
            raise _needs_edges()
        if isinstance(whole, Mesh):
            times, node_of = _on_a_mesh(whole, self.length), np.arange(len(whole))
        else:
            times, node_of = _on_a_graph(for_csgraph(neighbours) / self.length)
        nodes, count = node_of[cells], node_of.max() + 1
        matrix = np.empty((len(nodes), len(nodes)))
        for part in blocks(len(nodes), count, 1 << 18):
            matrix[part] = times(unit_columns(count, nodes[part]))[nodes].T
        scale = self.sd / np.sqrt(matrix.diagonal())
        matrix += matrix.T
        matrix *= scale[:, None] / 2
        matrix *= scale
        return matrix


@attrs.frozen(eq=False)
class FieldOnCells(MatrixPrior):
    """The covariance of a field at some cells. As for any field, a `mean` of None is unknown."""

    mean: Any = None


def _needs_edges() -> InputError:
    return InputError(
        "GraphMatern needs sites that are the nodes of a Graph or the vertices of a Mesh. For "
        f"a file of lines, give {option('every', '200m', python='read_lines network=True')}. For "
        "other sites, use Matern or Exponential."
    )


def _on_a_graph(steps: Any) -> tuple[Callable[[Array], Array], Indices]:
    """The product with Q⁻¹, and each node's row of Q. `steps` holds l / length for each edge.

    Nodes that are next to no distance apart share one row, since 1 / sinh would have no limit.
    """
    from scipy.sparse import coo_array, diags_array

    edges = steps.tocoo()
    short = edges.data < 1e-7
    node_of = components(np.column_stack([edges.row, edges.col])[short], edges.shape[0])
    count = node_of.max() + 1
    first, second, step = node_of[edges.row[~short]], node_of[edges.col[~short]], edges.data[~short]
    coupling = -2 * np.exp(-step) / np.expm1(-2 * step)  # 1 / sinh, with no overflow
    # 1 / tanh(s) = 1 / sinh(s) + tanh(s / 2)
    along = np.bincount(first, coupling + np.tanh(step / 2), count)
    own = along + _at_dead_ends(first, second, step, count)
    precision = diags_array(own) - coo_array((coupling, (first, second)), (count, count))
    return SparseInverse(precision).times, node_of


def _at_dead_ends(first: Indices, second: Indices, step: Array, count: int) -> Array:
    """tanh(b / length) at each node with at most one edge, and 0 at the others.

    The edges are listed in both directions. A branch is a connected set of nodes with no junction.
    """
    degree = np.bincount(first, minlength=count)
    inner = (degree[first] < 3) & (degree[second] < 3)
    branch = components(np.column_stack([first, second])[inner], count)
    way = np.bincount(branch[first], np.where(inner, step / 2, step), count)
    has_junction = np.bincount(branch[first], ~inner, count) > 0
    return np.asarray(np.where(has_junction, np.tanh(way), 1.0)[branch] * (degree <= 1))


def _on_a_mesh(mesh: Mesh, length: float) -> Callable[[Array], Array]:
    """The product with Q⁻¹ = A⁻¹ M A⁻¹, up to a factor, where A = κ²M + K."""
    from scipy.sparse import diags_array

    rate = (math.sqrt(2) if mesh.dimension == 2 else 1.0) / length
    # With a length beyond 10,000 times the mesh's extent, the field is constant all the same, and A
    # would be singular within rounding.
    rate = max(rate, 1e-4 / float(np.ptp(mesh.points, axis=0).max()))
    solve = SparseInverse(diags_array(mesh.volumes) + stiffness(mesh) / rate**2).times
    return lambda columns: solve(mesh.volumes[:, None] * solve(columns))
