"""Order by halving a domain again and again, in its own distance.

All pieces of one level are halved at once. With the edges between pieces removed, a single run of
Dijkstra's algorithm from one cell of each piece measures the distances within many pieces. There
are about log₂ N levels.
"""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import attrs
import numpy as np

from oedsur.model.domains.base import Cells, Domain, Part, for_csgraph, has_neighbours
from oedsur.model.domains.graph import Graph
from oedsur.strategies.decompositions.base import Decomposition, checked_partition
from oedsur.strategies.decompositions.hilbert import Hilbert, hilbert_order
from oedsur.strategies.decompositions.partition import Partition
from oedsur.support.arrays import Array, Indices, Mask

if TYPE_CHECKING:
    from scipy.sparse import coo_array, csr_array


@attrs.frozen
class Bisection(Decomposition):
    """Halve the domain along its own neighbours, again and again.

    It is the default for a `Mesh`, a `Graph`, and any other domain that has neighbours.

    Each piece is cut across its longest direction. With a and b two of its cells that are far
    apart, and d the distance within the piece, the cells are sorted by

        d(a, x) - d(b, x)

    and cut in the middle. The half that touches the previous piece goes first, so the order seldom
    jumps. It never sees coordinates, so rolling a sheet or folding a river changes nothing.

    The subdomains are runs of ⌊√N⌋ of the N cells, and the cuts fall between runs. A run that is
    not connected, as where the order leaves the end of a branch, belongs to the remainder.

    It supports every domain. In one that has no neighbours, each point is joined to those nearest
    to it. Its registered name is "bisection".

    Examples:
        A chain whose nodes are numbered at random is visited from one end to the other.

        >>> import oedsur as od
        >>> chain = od.Graph([(3, 0), (0, 4), (4, 1), (1, 2)])
        >>> od.Bisection().partition(chain).order.tolist()
        [2, 1, 4, 0, 3]
    """

    def partition(self, domain: Domain) -> Partition:
        if isinstance(domain, Part):
            return checked_partition(self, domain)
        neighbours = domain.neighbour_distances()
        if neighbours is None:
            neighbours = _nearest_neighbours(np.asarray(domain.points, dtype=np.float64))
        edges, run = for_csgraph(neighbours).tocoo(), math.isqrt(len(domain))
        runs = Partition.from_order(_order(edges, run), run)
        regular = np.flatnonzero(are_connected(edges, runs) & (runs.sizes == run))
        return Partition(runs.order, runs.sizes, len(regular), regular=regular)


def default_for(domain: Domain | None) -> Decomposition:
    """The decomposition that sum-up rounding uses if none is named."""
    return Bisection() if has_neighbours(domain) else Hilbert()


def _order(edges: coo_array, run: int) -> Indices:
    """The cells in order. A piece is a stretch of the order, and pieces are numbered along it.

    At each level the cells are numbered afresh by their place in the order, so that those of one
    piece lie together in memory.
    """
    from scipy.sparse import coo_array

    count = edges.shape[0]
    cells, piece, place = np.arange(count), np.zeros(count, dtype=np.intp), np.arange(count)
    # Lengths become whole numbers, whose sums are exact. Equal distances are then equal whatever
    # the unit, and whatever the rounding errors in the lengths.
    lengths = np.rint(edges.data / edges.data.max(initial=1e-300) * 2.0**30).clip(1)
    edges, order = coo_array((lengths, (edges.row, edges.col)), edges.shape), place
    while True:
        order, piece = _into_components(_within(edges, piece), order)
        cells, piece, number = cells[order], piece[order], np.argsort(order).astype(np.int32)
        sizes = np.bincount(piece)
        if len(sizes) == count:
            return cells
        edges = coo_array((edges.data, (number[edges.row], number[edges.col])), edges.shape)
        edges = edges.tocsr().tocoo()
        start, size = (np.cumsum(sizes) - sizes)[piece], sizes[piece]
        order = _lengthwise(_within(edges, piece), piece, start)
        is_later = np.empty(count, dtype=bool)
        is_later[order] = 2 * (place - start) >= size
        turned = _turns(edges, piece, is_later)[piece]
        order = order[np.where(turned, 2 * start + size - 1 - place, place)]
        # Cut between two runs if the piece holds the end of one, and otherwise in the middle.
        middle = start + size // 2
        between = (2 * start + size + run) // (2 * run) * run
        cut = np.where((start < between) & (between < start + size), between, middle)
        piece[order] = 2 * piece + (place >= cut)


def _within(edges: coo_array, piece: Indices) -> csr_array:
    """The graph without the edges that join different pieces."""
    from scipy.sparse import coo_array

    kept = piece[edges.row] == piece[edges.col]
    return for_csgraph(
        coo_array((edges.data[kept], (edges.row[kept], edges.col[kept])), edges.shape)
    )


def _into_components(inner: csr_array, order: Indices) -> tuple[Indices, Indices]:
    """Make each connected part of a piece a piece of its own, at about its place in the order.
    Returns the new order, and each cell's piece."""
    from scipy.sparse.csgraph import connected_components

    part = connected_components(inner, directed=False)[1]
    centres = np.bincount(part[order], np.arange(len(order))) / np.bincount(part)
    piece = np.argsort(np.argsort(centres, kind="stable"))[part]
    return order[np.argsort(piece[order], kind="stable")], piece


def _lengthwise(inner: csr_array, piece: Indices, start: Indices) -> Indices:
    """The order that sorts each piece from one end to the other.

    `start` is the first cell of each cell's piece. Small pieces are taken about 4,096 cells at a
    time, which keeps the queue of Dijkstra's algorithm short.
    """
    cuts = np.append(np.unique(start[::4096]), len(piece))
    return np.concatenate(
        [
            low + _end_to_end(for_csgraph(inner[low:high, low:high]), piece[low:high] - piece[low])
            for low, high in itertools.pairwise(cuts)
        ]
    )


def _end_to_end(inner: csr_array, piece: Indices) -> Indices:
    """Sort each piece by d(a, x) - d(b, x), where a and b are two of its cells far apart."""
    from scipy.sparse.csgraph import dijkstra

    seeds = np.flatnonzero(np.diff(piece, prepend=-1))

    def distances(sources: Indices) -> Array:
        return np.asarray(dijkstra(inner, indices=sources, min_only=True))

    def farthest(apart: Array) -> Indices:
        most, cells = np.zeros(len(seeds)), np.zeros(len(seeds), dtype=np.intp)
        np.maximum.at(most, piece, apart)
        reaching = np.flatnonzero(apart == most[piece])
        np.maximum.at(cells, piece[reaching], reaching)
        return cells

    from_a = distances(farthest(distances(seeds)))
    from_b = distances(farthest(from_a))
    # All cells of a side branch have the same difference. The small excess sorts them outwards.
    return np.lexsort([from_a - 0.999 * from_b, piece])


def _turns(edges: coo_array, piece: Indices, is_later: Mask) -> Mask:
    """Which pieces to reverse, so that each one's last half touches the next one's first half.

    The sum of log(1 + the number of edges between such halves) is maximised along the order, by
    dynamic programming.
    """
    count, onward = piece.max() + 1, piece[edges.col] == piece[edges.row] + 1
    first, second = edges.row[onward], edges.col[onward]
    # Entry [p, s, t] is the contact if piece p is reversed (s = 1) or not, and p + 1 likewise (t).
    kinds = 4 * piece[first] + 2 * ~is_later[first] + is_later[second]
    contacts = np.log1p(np.bincount(kinds, minlength=4 * count)).reshape(count, 4)
    kept = turned = 0.0
    choices = []
    for keep_keep, keep_turn, turn_keep, turn_turn in contacts.tolist():
        to_keep = kept + keep_keep, turned + turn_keep
        to_turn = kept + keep_turn, turned + turn_turn
        choices.append((to_keep[1] > to_keep[0], to_turn[1] > to_turn[0]))
        kept, turned = max(to_keep), max(to_turn)
    turns = [False]
    for choice in reversed(choices):
        turns.append(choice[turns[-1]])
    return np.array(turns[:0:-1])


def are_connected(edges: coo_array, runs: Partition) -> Mask:
    """Whether each subdomain is connected."""
    from scipy.sparse.csgraph import connected_components

    owner = np.repeat(np.arange(len(runs.sizes)), runs.sizes)[np.argsort(runs.order)]
    part = connected_components(_within(edges, owner), directed=False)[1]
    return np.asarray(np.bincount(owner[np.unique(part, return_index=True)[1]]) == 1)


def _nearest_neighbours(points: Array) -> csr_array:
    """Join each point to its 4P nearest in P dimensions, and to the next along a Hilbert curve.
    The curve keeps separate clusters connected."""
    from scipy.spatial import KDTree

    count, curve = min(4 * points.shape[1], 12, len(points) - 1) + 1, hilbert_order(points)
    nearest = KDTree(points).query(points, np.arange(1, count + 1))[1]
    pairs = np.column_stack([np.repeat(np.arange(len(points)), count), nearest.ravel()])
    pairs = np.vstack([pairs, np.column_stack([curve[:-1], curve[1:]])])
    return Graph(pairs, points=Cells(points, np.ones(len(points)))).neighbour_distances()
