"""Join the lines of a map file into a network, and measure between sites along it.

Lines are joined in three cases. Lines that merely cross, as at a bridge, are not.

- The end of a line lies within the tolerance of a line, which may be a distant stretch of itself.
- Two lines share a vertex, within a tenth of the tolerance.
- Two lines run on top of each other, within a tenth of the tolerance. That stretch counts once.

A *position* i + s is the place at the share s of the way from corner i to corner i + 1.
"""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np

from oedsur.model.domains.base import Cells, Domain, Part
from oedsur.model.domains.edges import least_of_each, near_edges, nearest_edges, split
from oedsur.model.domains.graph import Graph, components
from oedsur.support.arrays import Array, Indices, Mask, read_only
from oedsur.survey.geography import crs as systems
from oedsur.survey.hints import CRS


@attrs.frozen(eq=False)
class Lines:
    """Lines on a map, as their corners one after another.

    Attributes:
        corners: The corners' points, without heights.
        line: The number of each corner's line, in ascending order.
        drawn: Which corners are vertices in the file. The others were added to follow a curve.
        crs: The system of the map, or None.
    """

    corners: Array
    line: Indices
    drawn: Mask
    crs: CRS | None


@attrs.frozen(eq=False)
class Network:
    """Lines as a `graph`, whose edges are straight and have their true lengths.

    Attributes:
        positions: The ascending positions of all corners and junctions on the lines.
        nodes: The graph's node at each of those positions.
        copies: How many lines run along the stretch from each position to the next.
        tolerance: The widest gap at the end of a line that was closed.
        crs: The system of the graph's points, or None.
    """

    graph: Graph
    positions: Array
    nodes: Indices
    copies: Indices
    tolerance: float
    crs: CRS | None

    def with_nodes_at(self, positions: Array) -> tuple[Graph, Indices]:
        """The graph with a node at each of these positions, and those nodes."""
        before = np.searchsorted(self.positions, positions, side="right") - 1
        shares = (positions - self.positions[before]) / np.diff(self.positions)[before]
        nodes, following, key = self.nodes[before], self.nodes[before + 1], [len(self.graph), 1]
        # A stretch that is shorter than the tolerance may have become a single node.
        new = np.flatnonzero(nodes != following)
        pairs = np.sort(np.column_stack([nodes, following])[new], axis=1)
        edges = np.searchsorted(self.graph.edges @ key, pairs @ key)
        shares = np.where(nodes < following, shares, 1 - shares)[new]
        nodes[new] = len(self.graph) + np.arange(len(new))
        return split(self.graph, edges, shares), nodes


def noded(lines: Lines) -> Network:
    """Join the lines. The tolerance is 1 m, or a thousandth of their extent if that is less."""
    corners, every = lines.corners, np.arange(len(lines.corners))
    tolerance = min(1.0, float(np.ptp(corners, axis=0).max()) / 1000)
    steps = np.linalg.norm(np.diff(corners, axis=0), axis=1) * (np.diff(lines.line) == 0)
    reached = np.append(0, np.cumsum(steps))
    joints = _joints(lines, reached, tolerance)
    positions = np.union1d(every, joints)
    nodes = components(np.searchsorted(positions, joints), len(positions))
    firsts = positions[np.unique(nodes, return_index=True)[1]]
    points = np.column_stack([np.interp(firsts, every, axis) for axis in corners.T])
    onward = np.diff(lines.line[positions.astype(np.intp)]) == 0
    pairs, copies = np.column_stack([nodes[:-1], nodes[1:]])[onward], np.ones_like(nodes)
    _, edge, counts = np.unique(np.sort(pairs), axis=0, return_inverse=True, return_counts=True)
    copies[:-1][onward] = counts[edge.ravel()]
    graph = Graph(
        pairs,
        np.diff(np.interp(positions, every, reached))[onward].clip(0),
        Cells(points, np.ones(len(points))),
    )
    return Network(graph, positions, nodes, copies, tolerance, lines.crs)


def _joints(lines: Lines, reached: Array, tolerance: float) -> Array:
    """Pairs of positions that are one place. `reached` is the length of line before each corner."""
    corners, line, steps, fine = lines.corners, lines.line, np.diff(reached), tolerance / 10
    starts = np.flatnonzero(steps)
    segments = np.stack([corners[starts], corners[starts + 1]], axis=1)
    corner, edge, share, gap = near_edges(corners, segments, tolerance)
    start = starts[edge]

    # A line shorter than the tolerance must not be shrunk to a point.
    lengths = np.bincount(line[1:], steps)
    shorter = np.minimum(lengths[line[corner]], lengths[line[start]])
    is_end = (np.diff(line, prepend=-1) != 0) | (np.diff(line, append=-1) != 0)
    ends = is_end[corner] & (gap <= shorter / 3)

    vertex = start + np.rint(share).astype(np.intp)
    shared = np.linalg.norm(corners[corner] - corners[vertex], axis=1) <= fine
    shared &= lines.drawn[corner] & lines.drawn[vertex]

    # Row i + 1 is the direction from corner i to the next, or 0 if its line ends there.
    bearings = np.zeros((len(corners) + 1, corners.shape[1]))
    bearings[starts + 1] = (corners[starts + 1] - corners[starts]) / steps[starts, None]
    cosines = [np.abs(np.sum(bearings[corner + k] * bearings[start + 1], axis=1)) for k in (0, 1)]
    overlap = (gap <= fine) & (np.maximum(*cosines) > math.cos(math.radians(3)))

    way = np.abs(reached[start] + share * steps[start] - reached[corner])
    elsewhere = (line[corner] != line[start]) | (way > 3 * tolerance)
    found = np.flatnonzero((ends | shared | overlap) & elsewhere)
    found = found[least_of_each(corner[found] * len(lengths) + line[start[found]], gap[found])]
    return np.column_stack([corner[found], start[found] + share[found]])


def smallest_gap(graph: Graph, parts: Indices) -> tuple[float, Array]:
    """The least distance from a loose end of one part to another part, and that end's point. All
    nodes of a part that has no loose end count as ends."""
    loose = np.bincount(graph.edges.ravel(), minlength=len(graph)) == 1
    ends = np.flatnonzero(loose | (np.bincount(parts, loose) == 0)[parts])
    least, place = math.inf, ends[0]
    # The numbers of any two parts differ in some bit.
    for bit in range(int(parts.max()).bit_length()):
        for side in (parts >> bit & 1 == 0, parts >> bit & 1 == 1):
            own, others = ends[side[ends]], graph.edges[~side[graph.edges[:, 0]]]
            if len(others):
                rows, *_, gaps = nearest_edges(graph.points[own], graph.points[others], least)
                if gaps.min(initial=math.inf) < least:
                    least, place = float(gaps.min()), own[rows[gaps.argmin()]]
    return least, graph.points[place]


@attrs.frozen(eq=False, slots=False, repr=False)
class OnNetwork(Part):
    """The `sites` along some lines, as the nodes `kept` of the graph `whole`. They keep their own
    table, coordinates and row numbers, so the graph's other nodes are never seen.

    Where several lines lie on top of each other, their sites share the length of that stretch.
    `copies` is the number of lines at each site.
    """

    sites: Domain
    copies: Indices

    @classmethod
    def at(cls, network: Network, positions: Array, sites: Domain) -> OnNetwork:
        """The sites, which lie at these positions on the lines."""
        graph, nodes = network.with_nodes_at(positions)
        if network.crs is not None and network.crs != sites.crs:
            points = systems.transform(graph.points, network.crs, sites.crs)
            graph = Graph(graph.edges, graph.lengths, Cells(points, np.ones(len(points))))
        stretch = np.searchsorted(network.positions, positions, side="right") - 1
        return cls(graph, read_only(nodes), sites, network.copies[stretch])

    def _some(self, cells: Indices) -> OnNetwork:
        sites = Part.of(self.sites, cells)
        return OnNetwork(self.whole, read_only(self.kept[cells]), sites, self.copies[cells])

    @property
    def _source(self) -> Domain:
        return self.sites

    @property
    def _rows(self) -> Indices:
        return np.arange(len(self))

    @cached_property
    def volumes(self) -> Array:
        return read_only(self.sites.volumes / self.copies)

    def __repr__(self) -> str:
        return f"{len(self):,} sites on a network of lines"
