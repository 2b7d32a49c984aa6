"""Domains whose cells are the nodes of a network, and whose distances run along its edges."""

from __future__ import annotations

import logging
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.domains.base import (
    Cells,
    Derived,
    Domain,
    DomainLike,
    as_domain,
    for_csgraph,
    has_neighbours,
)
from oedsur.support import boundary, memory
from oedsur.support.arrays import Array, Indices, as_floats, read_only
from oedsur.support.errors import InputError
from oedsur.support.hints import CoordinateSystem, NetworkX

if TYPE_CHECKING:
    from scipy.sparse import csr_array

log = logging.getLogger(__name__)


class Linked(Derived):
    """What `Graph` and `Mesh` share: the points of the domain `_places`, joined by edges."""

    def __init__(self, places: Domain, pairs: Indices, lengths: Array) -> None:
        """Keep the shortest edge between each two different nodes, with the lower node first."""
        low, high = pairs.min(axis=1), pairs.max(axis=1)
        order = np.lexsort([lengths, key := low.astype(np.int64) * len(places) + high])
        kept = order[(np.diff(key[order], prepend=-1) > 0) & (low != high)[order]]
        self._places = places
        self.edges: Indices = read_only(np.column_stack([low[kept], high[kept]]))
        self.lengths: Array = read_only(lengths[kept])

    @property
    def _source(self) -> Domain:
        return self._places

    def neighbour_distances(self) -> csr_array:
        return self._neighbours

    @cached_property
    def _neighbours(self) -> csr_array:
        from scipy.sparse import coo_array

        # A sparse matrix would take a length of 0 for no edge.
        lengths = np.tile(self.lengths.clip(np.finfo(float).tiny), 2)
        ends = np.vstack([self.edges, self.edges[:, ::-1]]).T
        matrix = for_csgraph(coo_array((lengths, tuple(ends)), (len(self),) * 2))
        read_only(matrix.data)
        return matrix


class Graph(Linked):
    """A network, such as pipes, rivers or roads. Its sites are the nodes.

    The distance between two nodes is the length of the shortest way along the edges, and is
    infinite between parts that no edge joins. `min_spacing` uses that distance, `Bisection` orders
    the nodes by it, and `GraphMatern` is a prior along the edges. Other priors and kernels use the
    straight lines between `points`.

    A node's volume is half the length of its edges, so a field's total variance is an integral
    along the network. A node whose edges have no length gets the smallest volume of the others.

    Edges have no direction. Of several edges between the same two nodes, the shortest is kept.

    Args:
        edges: Pairs of node numbers, counted from 0, as an array of shape (E, 2).
        lengths: Each edge's length, or one length for all. It may be 0, as for a pump. By default
            it is the straight distance between the edge's `points`, or 1 if there are none.
        points: The nodes' coordinates, as an array with one row per node, a table, or `Points`.
            A plan keeps a table's columns and coordinate system. Without points, there are as many
            nodes as the edges name, and `points` holds each node's number.

    Attributes:
        edges: The distinct edges, of shape (E, 2), each with its lower node first.
        lengths: Their lengths, of shape (E,).
        nodes: Each node's label in networkx, for a graph from `Graph.of`; otherwise its number.

    Examples:
        Three pipes of 100 m meet at node 0. The ends are 200 m from one another.

        >>> import oedsur as od
        >>> star = od.Graph([(0, 1), (0, 2), (0, 3)], lengths=100)
        >>> star.distances_from([1]).tolist(), star.volumes.tolist()
        ([[100.0, 0.0, 200.0, 200.0]], [150.0, 50.0, 50.0, 50.0])
        >>> problem = od.Problem.from_field(od.GraphMatern(sd=1, length=300), star, noise_sd=0.1)
        >>> od.design(problem, 3, min_spacing=150).indices.tolist()
        [1, 2, 3]
    """

    @boundary.entry
    def __init__(
        self, edges: ArrayLike, lengths: ArrayLike | None = None, points: DomainLike | None = None
    ) -> None:
        places = None if points is None else as_domain(points)
        pairs = as_corners(edges, "edge", (2,), "node", None if places is None else len(places))
        if places is None:
            if not (count := int(pairs.max(initial=-1)) + 1):
                raise InputError("A Graph needs at least one edge, or points.")
            memory.require(20.0 * count, count, "nodes, numbered from 0")
            places = Cells(np.arange(count, dtype=float)[:, None], np.ones(count))
        if lengths is None:
            lengths = 1.0 if points is None else straight_lengths(places, pairs)
        super().__init__(places, pairs, _as_lengths(lengths, pairs))
        self.nodes: Sequence[Hashable] = range(len(places))
        self._has_places = points is not None

    @classmethod
    @boundary.entry
    def of(
        cls,
        network: NetworkX,
        *,
        length: str | None = None,
        crs: int | str | CoordinateSystem | None = None,
    ) -> Graph:
        """Convert a networkx graph of any kind, such as one from wntr or OSMnx.

        The nodes are numbered in the order of ``network.nodes``, unless their labels are the
        numbers 0 to N - 1 already. Other labels become the sites' names. The coordinates come from
        the nodes' attribute "pos", or from "x" and "y", if all nodes have them.

        Args:
            network: The graph. Directions are ignored.
            length: The attribute of the edges that holds their lengths. By default it is "length",
                or else "weight". If the edges have neither, the lengths are those of a `Graph` with
                none given. The pumps and valves of wntr have the length 0.
            crs: The system of the coordinates, as for `Points`. By default it is the graph's own
                attribute "crs", which OSMnx sets. With a system, the lengths must be in metres.

        Examples:
            >>> import networkx as nx
            >>> import oedsur as od
            >>> pipes = nx.Graph([("tank", "J1", {"length": 40}), ("J1", "J2", {"length": 25})])
            >>> graph = od.Graph.of(pipes)
            >>> graph.nodes, graph.distances_from([0]).tolist()
            (('tank', 'J1', 'J2'), [[0.0, 40.0, 65.0]])
        """
        if not hasattr(network, "is_multigraph"):
            raise InputError(
                f"Graph.of takes a networkx graph, not {type(network).__name__}. For a model of "
                "wntr, give model.to_graph(link_weight=model.query_link_attribute('length'))."
            )
        numbers = range(len(network.nodes))
        nodes = numbers if set(network.nodes) == set(numbers) else tuple(network.nodes)
        number, edges = dict(zip(nodes, numbers, strict=True)), list(network.edges(data=True))
        pairs = [(number[first], number[second]) for first, second, _ in edges]
        points, lengths = (
            _points_of([network.nodes[node] for node in nodes]),
            _lengths_of(edges, length),
        )
        # A loop counts for nothing, but makes the last node known even if it has no edge.
        if points is None and nodes:
            pairs.append((numbers[-1], numbers[-1]))
            lengths = lengths and [*lengths, 0.0]
        crs = network.graph.get("crs") if crs is None else crs
        graph = cls(pairs, lengths, points and as_domain(points, crs))
        graph.nodes = nodes
        return graph

    @cached_property
    def volumes(self) -> Array:
        halves = np.bincount(self.edges.ravel(), np.repeat(self.lengths / 2, 2), len(self))
        smallest = halves[halves > 0].min() if halves.any() else 1.0
        return read_only(np.where(halves > 0, halves, smallest))

    def __repr__(self) -> str:
        return f"Graph({len(self):,} nodes, {len(self.edges):,} edges)"


def has_places(domain: Domain | None) -> bool:
    """Whether a domain's points are places. A table or a `Graph` may only number them."""
    if (own := getattr(domain, "_has_places", None)) is not None:
        return bool(own)
    return has_places(domain._source) if isinstance(domain, Derived) else domain is not None


def require_places(domain: Domain, who: str, instead: str) -> None:
    """Refuse a `Graph` without points. `who` needs them, and `instead` is a way to do without."""
    if not has_places(domain):
        if not has_neighbours(domain):
            raise InputError(f"{who} needs coordinates, and the table has none. Give it x and y.")
        raise InputError(
            f"{who} needs coordinates, and this Graph has none. {instead}, or give the Graph its "
            "points."
        )


def as_corners(
    given: ArrayLike, what: str, widths: tuple[int, ...], corner: str, count: int | None
) -> Indices:
    """Edges or cells, as one row of `corner` numbers each. `count` is how many corners exist."""
    array = as_floats(given, f"The array of {what}s")
    array = array if array.size else array.reshape(0, widths[0])
    if array.ndim != 2 or array.shape[1] not in widths:
        turned = array.ndim == 2 and len(array) in widths
        raise InputError(
            f"The {what}s have shape {array.shape}. Give one row for each {what}, with "
            f"{' or '.join(map(str, widths))} {corner} numbers{'; transpose the array' * turned}."
        )
    limit = 2**31 if count is None else count
    if (wrong := (array != np.round(array)) | (array < 0) | (array >= limit)).any():
        row, column = np.argwhere(wrong)[0]
        from_one = array.min() == 1 and array.max() == count
        raise InputError(
            f"The {what} in row {row} names the {corner} {array[row, column]:g}, but {corner} "
            f"numbers are whole numbers from 0 to {limit - 1:,}. "
            + ("These seem to count from 1, so subtract 1." if from_one else "Correct it.")
        )
    return read_only(array.astype(np.intp))


def straight_lengths(places: Domain, pairs: Indices) -> Array:
    """The straight distance between the two points of each pair."""
    points = np.asarray(places.points, dtype=np.float64)
    return np.asarray(np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1))


def components(pairs: Indices, count: int) -> Indices:
    """The number of each node's connected part, among `count` nodes that these pairs join."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    joined = for_csgraph(coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count)))
    return np.asarray(connected_components(joined, directed=False)[1], dtype=np.intp)


def _as_lengths(given: ArrayLike, pairs: Indices) -> Array:
    lengths = as_floats(given, "The array of lengths")
    if lengths.shape not in ((), (len(pairs),)):
        raise InputError(
            f"There are {len(pairs):,} edges, but the lengths have shape {lengths.shape}. Give one "
            "length for each edge, or one for all."
        )
    lengths = np.broadcast_to(lengths, len(pairs))
    if (lengths < 0).any():
        row = int(lengths.argmin())
        raise InputError(
            f"The edge in row {row}, from node {pairs[row, 0]} to node {pairs[row, 1]}, has the "
            f"negative length {lengths[row]:g}. Give each edge a length of 0 or more."
        )
    return lengths


def _points_of(nodes: Sequence[Mapping[str, Any]]) -> list[Any] | None:
    """The coordinates in the attributes of networkx's nodes, or None."""
    points = [
        node.get("pos", (node["x"], node["y"]) if node.keys() >= {"x", "y"} else None)
        for node in nodes
    ]
    if not points or any(point is None for point in points):
        return None
    # wntr puts every node at (0, 0) if its model has no coordinates.
    return points if np.ptp(as_floats(points, "The nodes' coordinates"), axis=0).any() else None


def _lengths_of(edges: Sequence[Any], name: str | None) -> list[float] | None:
    """The lengths in the attributes of networkx's edges, or None."""
    stated = {key for *_, told in edges for key in told}
    name = name or next((key for key in ("length", "weight") if key in stated), None)
    if name is None:
        if any(told.get("type") == "Pipe" for *_, told in edges):
            log.warning(
                "The pipes have no lengths, so distances are those of the network's drawing. For "
                "the true ones, give to_graph link_weight=model.query_link_attribute('length')."
            )
        return None
    lengths = []
    for first, second, told in edges:
        if name not in told and told.get("type") not in ("Pump", "Valve"):
            raise InputError(
                f"The edge from {first!r} to {second!r} has no attribute {name!r}. Give every edge "
                "its length, and name that attribute with length=."
            )
        lengths.append(told.get(name, 0.0))
    return lengths
