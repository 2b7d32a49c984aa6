"""Generated problems of each kind, on each kind of domain, in one to three dimensions."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from oedsur.api.problem import Problem
from oedsur.model.domains import Box, Domain, Graph, Mesh
from oedsur.model.kernels import Blur, UnitGravity
from oedsur.model.priors import Exponential, GraphMatern, Matern, White
from oedsur.support.errors import InputError, nearest
from oedsur.survey.geography.points import Points
from oedsur.survey.geography.region import Region


def _ring() -> Region:
    import shapely

    disc, hole = shapely.Point(0.5, 0.5).buffer(0.5), shapely.Point(0.6, 0.55).buffer(0.15)
    return Region(disc.difference(hole), 1 / 40)


def _scattered(count: int, dimension: int) -> Points:
    return Points(np.random.default_rng(0).random((count, dimension)))


def _rolled_sheet() -> Mesh:
    """A sheet of about 4 by 1 in 1,152 triangles, rolled up in three turns that lie 0.03 apart."""
    along, across = np.mgrid[:49, :13].reshape(2, -1)
    turns = along / 16
    radius = 0.17 + 0.03 * turns
    around = radius * np.array([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    corners = np.flatnonzero((along < 48) & (across < 12))[:, None, None]
    triangles = corners + np.array([(0, 13, 14), (0, 14, 1)])
    return Mesh(np.column_stack([*around, across / 12]), triangles.reshape(-1, 3))


def _network() -> Graph:
    """The shortest branching network that joins 50 scattered points, with 16 nodes to a branch."""
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial.distance import cdist

    ends = _scattered(50, 2).points
    first, last = minimum_spanning_tree(cdist(ends, ends)).nonzero()
    between = np.linspace(ends[first], ends[last], 17)[1:-1]
    # Each column lists the nodes along one branch.
    nodes = np.vstack([first, 50 + np.arange(15 * 49).reshape(15, 49), last])
    edges = np.column_stack([nodes[:-1].ravel(), nodes[1:].ravel()])
    return Graph(edges, points=np.vstack([ends, *between]))


def _gravity(sensors: Domain, side: int = 24) -> Problem:
    return Problem.from_kernel(UnitGravity(0.1), sensors, Box((side, side)), White(1.0), 1.0)


def _blur(sensors: Domain, width: float, sources: Box) -> Problem:
    return Problem.from_kernel(Blur(width), sensors, sources, White(1.0), 0.2)


def _field(sensors: Domain, length: float) -> Problem:
    return Problem.from_field(Matern(1.0, length), sensors, 1.0)


_SUITE: dict[str, Callable[[], Problem]] = {
    "gravity-box": lambda: _gravity(Box((40, 40)), 40),
    "gravity-region": lambda: _gravity(_ring()),
    "gravity-points": lambda: _gravity(_scattered(1000, 2)),
    "blur-line": lambda: _blur(Box(600), 0.02, Box(200)),
    "blur-box": lambda: _blur(Box((45, 27)), 0.08, Box((18, 18))),
    "blur-cube": lambda: _blur(Box((11, 11, 11)), 0.2, Box((6, 6, 6))),
    "field-box": lambda: _field(Box((27, 27)), 0.3),
    "field-region": lambda: Problem.from_field(Exponential(1.0, 0.3), _ring(), 1.0),
    "field-points": lambda: _field(_scattered(700, 2), 0.3),
    "field-cloud": lambda: _field(_scattered(700, 3), 0.6),
    "field-mesh": lambda: Problem.from_field(GraphMatern(1.0, 0.5), _rolled_sheet(), 1.0),
    "field-network": lambda: Problem.from_field(GraphMatern(1.0, 1.0), _network(), 1.0),
}
NAMES = tuple(_SUITE)


def problems(names: Sequence[str] = NAMES) -> dict[str, Problem]:
    """Some of the suite's problems, by name."""
    for name in names:
        if name not in _SUITE:
            raise InputError(f"The suite has no problem {name!r}. {nearest(name, list(NAMES))}")
    return {name: _SUITE[name]() for name in names}
