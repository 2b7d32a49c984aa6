"""Places between the nodes of a `Graph`. Each becomes a node that splits its edge in two, which
changes neither the distances nor the field of `GraphMatern` at the other nodes.

An edge is taken to be straight. `ends`, of shape (E, 2, P), holds the two points of each edge, and
a *share* from 0 to 1 says how far along its edge a place lies.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeGuard

import numpy as np

from oedsur.model.domains.base import Cells, Domain, nearest_cells
from oedsur.model.domains.graph import Graph, has_places
from oedsur.support.arrays import Array, Indices, runs

#: Some places: their domain if they have one, and their points on the candidates' map.
Sites = tuple[Domain | None, Array]


def can_split(domain: Domain) -> TypeGuard[Graph]:
    """Whether places can lie on the domain's edges. A subclass may measure in its own way."""
    return type(domain) is Graph and has_places(domain) and len(domain.edges) > 0


def as_nodes(
    whole: Domain, sets: Sequence[Sites], *, splitting: bool = True
) -> tuple[Domain, list[tuple[Indices, Array]]]:
    """A domain with a cell for each place, and for each set, those cells and the straight distances
    to them. The cells of `whole` keep their numbers.

    On a graph, a place goes to the nearest point of any edge, and otherwise to the nearest cell.
    """
    width = whole.points.shape[1]
    found = [nearest_cells(whole, places, points[:, :width]) for places, points in sets]
    nodes, offsets = map(np.concatenate, zip(*found, strict=True))
    if not (splitting and can_split(whole) and offsets.any()):
        return whole, found
    off = np.flatnonzero(offsets)
    points = np.vstack([points[:, :width] for _, points in sets])[off]
    _, edges, shares, gaps = nearest_edges(points, whole.points[whole.edges])
    nearer = gaps < offsets[off] * (1 - 1e-9)
    nodes[off[nearer]], offsets[off[nearer]] = len(whole) + np.arange(nearer.sum()), gaps[nearer]
    cuts = np.cumsum([len(points) for _, points in sets])[:-1]
    by_set = zip(np.split(nodes, cuts), np.split(offsets, cuts), strict=True)
    return split(whole, edges[nearer], shares[nearer]), list(by_set)


def on_own_line(graph: Graph, node: int, place: Array, doubt: float) -> Array:
    """A place that was meant to be near a `node`. If the nearest edge is a long way round from that
    node, and one near the node is at most `doubt` farther off, the place is put on that one."""
    ends, point = graph.points[graph.edges], place[: graph.points.shape[1]]
    reach = 10 * float(np.linalg.norm(point - graph.points[node]))
    is_own = (graph.distances_from(np.array([node]), reach)[0] <= reach)[graph.edges].any(axis=1)
    shares, gaps = _feet(np.broadcast_to(point, ends[:, 0].shape), ends)
    best = np.argmin(gaps + doubt * ~is_own, keepdims=True)
    if gaps[best] == gaps.min():
        return place
    return np.append(_at(ends[best], shares[best]), place[len(point) :])


def split(graph: Graph, edges: Indices, shares: Array) -> Graph:
    """The graph with a new node on each of these edges. The new nodes are numbered last."""
    (low, high), every = graph.edges.T, np.arange(len(graph.edges))
    edge = np.concatenate([every, edges, every])
    share = np.concatenate([np.zeros(len(every)), shares, np.ones(len(every))])
    order = np.lexsort([share, edge])
    node = np.concatenate([low, len(graph) + np.arange(len(edges)), high])[order]
    within = np.diff(edge[order]) == 0
    lengths = np.diff(share[order]) * graph.lengths[edge[order][1:]]
    points = np.vstack([graph.points, _at(graph.points[graph.edges[edges]], shares)])
    pairs = np.column_stack([node[:-1], node[1:]])
    return Graph(pairs[within], lengths[within], Cells(points, np.ones(len(points))))


def nearest_edges(
    points: Array, ends: Array, limit: float = math.inf
) -> tuple[Indices, Indices, Array, Array]:
    """The rows of the points that have an edge within about `limit`. For each of them also its
    nearest edge, the share along it, and the distance to it."""
    from scipy.spatial import KDTree

    edge, middles, halves = _pieces(ends)
    tree, slack = KDTree(middles), halves.max()
    reach = tree.query(points, distance_upper_bound=limit + slack)[0]
    near = np.flatnonzero(np.isfinite(reach))
    row, piece = _pairs(tree.query_ball_point(points[near], (reach[near] + slack) * (1 + 1e-9)))
    shares, gaps = _feet(points[near[row]], ends[edge[piece]])
    best = least_of_each(row, gaps)
    return near[row[best]], edge[piece[best]], shares[best], gaps[best]


def near_edges(points: Array, ends: Array, limit: float) -> tuple[Indices, Indices, Array, Array]:
    """Each pair of a point and an edge that lie within `limit`: the point's row, the edge, the
    share along the edge, and the distance. A pair may be listed several times."""
    from scipy.spatial import KDTree

    edge, middles, halves = _pieces(ends)
    piece, row = _pairs(KDTree(points).query_ball_point(middles, halves + limit))
    shares, gaps = _feet(points[row], ends[edge[piece]])
    near = gaps <= limit
    return row[near], edge[piece[near]], shares[near], gaps[near]


def least_of_each(groups: Indices, values: Array) -> Indices:
    """The position of the least value in each group."""
    order = np.lexsort([values, groups])
    return order[np.diff(groups[order], prepend=-1) > 0]


def _at(ends: Array, shares: Array) -> Array:
    return np.asarray(ends[:, 0] + shares[:, None] * (ends[:, 1] - ends[:, 0]))


def _feet(points: Array, ends: Array) -> tuple[Array, Array]:
    """For each point and its edge, the share at which the edge is nearest, and the distance."""
    sides = ends[:, 1] - ends[:, 0]
    squares = np.sum(sides * sides, axis=1)
    along = np.sum((points - ends[:, 0]) * sides, axis=1)
    shares = along.clip(0, squares) / np.where(squares > 0, squares, 1.0)
    return shares, np.linalg.norm(points - _at(ends, shares), axis=1)


def _pieces(ends: Array) -> tuple[Indices, Array, Array]:
    """Cut the edges to at most their mean length, so that a small ball holds each piece. Returns
    each piece's edge, its middle, and half its length."""
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    counts = np.ceil(lengths / (lengths.mean() or 1.0)).clip(1).astype(np.intp)
    edge, turn = runs(counts)
    return edge, _at(ends[edge], (turn + 0.5) / counts[edge]), (lengths / counts / 2)[edge]


def _pairs(lists: Any) -> tuple[Indices, Indices]:
    """The entries of some lists of indices, as the number of each one's list and the entry."""
    owner = np.repeat(np.arange(len(lists)), np.fromiter(map(len, lists), np.intp))
    return owner, np.fromiter(itertools.chain.from_iterable(lists), np.intp)
