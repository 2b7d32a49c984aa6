"""Hypothesis strategies for domains, weights and problems."""

# Annotations are not postponed here: `st.composite` gives functions whose globals could not resolve
# them.

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from oedsur.api.problem import Problem
from oedsur.model.constraints import Constraints
from oedsur.model.domains import Box, Domain, Graph, Mesh
from oedsur.model.domains.mesh import look_like_quadrilaterals
from oedsur.model.priors import Exponential, White
from oedsur.support.arrays import Array, Indices
from oedsur.support.errors import InputError
from oedsur.support.scalars import as_count, as_list
from oedsur.survey.geography.points import Points

_AWKWARD_SIDES = (1, 2, 3, 5, 7, 8, 9, 10, 13, 15, 16, 17, 24, 25, 26, 37, 48, 50)
seeds = st.integers(0, 2**16)


@st.composite
def boxes(draw: st.DrawFn, dimensions: Sequence[int] = (1, 2, 3), max_cells: int = 700) -> Box:
    """A hypothesis strategy that generates `Box` domains of awkward shapes.

    The number of cells along an axis is 1, a prime, a square, or a number close to a square. The
    axes may differ in length, and may start far from the origin.

    Args:
        dimensions: The numbers of dimensions to choose from.
        max_cells: The most cells in a box.

    Examples:
        >>> import oedsur as od
        >>> from hypothesis import given, settings
        >>> @settings(max_examples=5, deadline=None)
        ... @given(od.testing.boxes(dimensions=[2], max_cells=50))
        ... def test_size(box):
        ...     assert box.points.shape[1] == 2 and len(box) <= 50
        >>> test_size()
    """
    shape: list[int] = []
    for _ in range(draw(st.sampled_from(dimensions))):
        fitting = [side for side in _AWKWARD_SIDES if side * math.prod(shape) <= max_cells]
        shape.append(draw(st.sampled_from(fitting)))
    lows = [draw(st.sampled_from([0.0, -3.0, 1e6])) for _ in shape]
    bounds = tuple((low, low + draw(st.sampled_from([1.0, 0.25, 40.0]))) for low in lows)
    return Box(tuple(shape), bounds)


@st.composite
def point_sets(
    draw: st.DrawFn, dimensions: Sequence[int] = (1, 2, 3), max_points: int = 200
) -> Points:
    """A hypothesis strategy that generates scattered `Points`.

    The points are uniform, clustered, on one line, or partly repeated. They lie in a unit cube,
    either at the origin or 10⁷ away from it along every axis.

    Args:
        dimensions: The numbers of dimensions to choose from.
        max_points: The most points. There is at least one.

    Examples:
        >>> import oedsur as od
        >>> from hypothesis import given, settings
        >>> @settings(max_examples=5, deadline=None)
        ... @given(od.testing.point_sets(max_points=20))
        ... def test_partition_is_valid(points):
        ...     assert od.Hilbert().partition(points).fault(len(points)) is None
        >>> test_partition_is_valid()
    """
    count, dimension = draw(st.integers(1, max_points)), draw(st.sampled_from(dimensions))
    rng = np.random.default_rng(draw(seeds))
    points = rng.random((count, dimension))
    layouts = {
        "uniform": points,
        "clustered": points**8,
        "line": points[:, :1] * np.ones(dimension),
        "repeats": points[rng.integers(count // 2 + 1, size=count) % count],
    }
    return Points(layouts[draw(st.sampled_from(list(layouts)))] + draw(st.sampled_from([0.0, 1e7])))


@st.composite
def meshes(draw: st.DrawFn, dimensions: Sequence[int] = (2, 3), max_cells: int = 300) -> Mesh:
    """A hypothesis strategy that generates a `Mesh` of triangles or tetrahedra.

    The cells are those of a grid, or join scattered points. Triangles may form a rolled sheet or a
    closed surface in space. A mesh may be a single cell, have holes, or be in several parts, which
    may lie on top of one another. Its vertices may be numbered at random, and far from the origin.

    Args:
        dimensions: The kinds of cell to choose from: 2 for triangles, and 3 for tetrahedra.
        max_cells: The most triangles or tetrahedra.

    Examples:
        >>> import oedsur as od
        >>> od.testing.check_decomposition(od.Bisection(), domains=od.testing.meshes(max_cells=20))
    """
    if not (kinds := as_list(dimensions)) or not set(kinds) <= {2, 3}:
        raise InputError(f"A mesh's dimensions are 2 or 3, not {dimensions}. For 1, use graphs().")
    count = draw(st.integers(1, as_count(max_cells, "max_cells", least=1)))
    dimension, rng = draw(st.sampled_from(kinds)), np.random.default_rng(draw(seeds))
    parts = draw(st.sampled_from([1, 1, 2, 3]))
    shape = draw(st.sampled_from(["grid", "scattered", "rolled", "closed"][: 8 - 2 * dimension]))
    points, cells = _simplices(shape, dimension, count // parts + 1, draw(st.integers(1, 8)), rng)
    shift = draw(st.sampled_from([1.5, 0.0])) * np.ptp(points, axis=0)
    cells = np.vstack([cells + part * len(points) for part in range(parts)])[:count]
    points = np.vstack([points + part * shift for part in range(parts)])
    # Make holes, but keep the first cell.
    chances = np.append(1, rng.random(len(cells) - 1))
    cells = cells[chances >= draw(st.sampled_from([0.0, 0.1, 0.4]))]
    if dimension == 3 and look_like_quadrilaterals(cells):
        cells = cells[:1]
    used = rng.permutation(np.unique(cells)) if draw(st.booleans()) else np.unique(cells)
    number = np.zeros(len(points), dtype=np.intp)
    number[used] = np.arange(len(used))
    scale, offset = draw(st.sampled_from([(1.0, 0.0), (1e-3, 0.0), (50.0, 1e6)]))
    return Mesh(points[used] * scale + offset, number[cells])


def _simplices(
    shape: str, dimension: int, count: int, width: int, rng: np.random.Generator
) -> tuple[Array, Indices]:
    """The vertices and about `count` cells of a connected mesh. A grid is `width` cubes wide."""
    from scipy.spatial import ConvexHull, Delaunay

    per_vertex = math.factorial(dimension)
    if shape == "scattered":
        points = rng.random((count // per_vertex + dimension + 1, dimension))
        return points, Delaunay(points).simplices
    if shape == "closed":
        points = rng.standard_normal((max(count // 2 + 1, 4), 3))
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        return points, ConvexHull(points).simplices
    rows = count // (per_vertex * width ** (dimension - 1)) + 2
    sides = np.array([rows] + [width + 1] * (dimension - 1))
    places = np.argwhere(np.ones(sides))
    # Each way along a cube's edges from its lowest corner to its highest spans one simplex.
    strides = (width + 1) ** np.arange(dimension)[::-1]
    ways = np.array([np.cumsum([0, *steps]) for steps in itertools.permutations(strides)])
    lowest = np.flatnonzero((places < sides - 1).all(axis=1))
    cells = (lowest[:, None, None] + ways).reshape(-1, dimension + 1)[:count]
    points = places.astype(np.float64)
    if shape == "rolled":
        along, across = points.T
        around = (1 + 0.01 * along) * np.array([np.cos(along), np.sin(along)])
        points = np.column_stack([*around, across])
    return points, cells


@st.composite
def graphs(draw: st.DrawFn, max_nodes: int = 200) -> Graph:
    """A hypothesis strategy that generates a `Graph`.

    It is a chain, a star, a loop, a tree, a grid, or joined at random. Edges may be missing, which
    leaves several parts and isolated nodes. The lengths may be equal, very unequal or 0, and need
    not match the points. There may be no points, or they may coincide. The nodes may be numbered at
    random.

    Args:
        max_nodes: The most nodes. There is at least one.

    Examples:
        >>> import oedsur as od
        >>> od.testing.check_decomposition(od.Bisection(), domains=od.testing.graphs(max_nodes=20))
    """
    count = draw(st.integers(1, as_count(max_nodes, "max_nodes", least=1)))
    rng, node, side = np.random.default_rng(draw(seeds)), np.arange(count), math.isqrt(count)
    # Each node is joined to one node of each list. An edge from a node to itself is no edge.
    shapes = {
        "chain": [(node - 1).clip(0)],
        "star": [0 * node],
        "loop": [(node - 1) % count],
        "tree": [rng.integers(node.clip(1))],
        "grid": [node - (node % side > 0), node - side * (node >= side)],
        "random": list(rng.integers(count, size=(2, count))),
    }
    others = shapes[draw(st.sampled_from(list(shapes)))]
    edges = np.vstack([np.column_stack([node, other]) for other in others])
    missing = rng.random(len(edges)) < draw(st.sampled_from([0.0, 0.05, 0.5]))
    edges[missing, 1] = edges[missing, 0]
    uneven = rng.lognormal(0, 2, len(edges))
    lengths = [None, uneven, uneven * (rng.random(len(edges)) < 0.7), 0.0]
    scattered = rng.random((count, 3))
    points = [None, scattered[:, :2], scattered, scattered[:, :2].round()]
    number = rng.permutation(count) if draw(st.booleans()) else node
    return Graph(number[edges], *(each[draw(st.integers(0, 3))] for each in (lengths, points)))


def with_weights(domains: st.SearchStrategy[Domain]) -> st.SearchStrategy[tuple[Domain, Array]]:
    """Each domain, paired with `feasible_weights` for its cells."""
    return domains.flatmap(lambda each: st.tuples(st.just(each), feasible_weights(len(each))))


@st.composite
def feasible_weights(draw: st.DrawFn, size: int, n: int | None = None) -> Array:
    """A hypothesis strategy that generates weights from 0 to 1 whose sum is a whole number.

    The weights range from perfectly even to mostly exact 0s and 1s.

    Args:
        size: The number of weights.
        n: Their sum. By default it is drawn too, from 0 to `size`.

    Examples:
        >>> import oedsur as od
        >>> from hypothesis import given, settings
        >>> @settings(max_examples=5, deadline=None)
        ... @given(od.testing.feasible_weights(10, n=3))
        ... def test_count_is_kept(weights):
        ...     assert od.sum_up(weights).sum() == 3
        >>> test_count_is_kept()
    """
    total = draw(st.integers(0, size)) if n is None else n
    spread = draw(st.sampled_from([0.0, 0.3, 1.0, 4.0]))
    noise = np.random.default_rng(draw(seeds)).standard_normal(size)
    return Constraints.plain(size, total).project(spread * noise)


@attrs.frozen(eq=False)
class ProblemCall:
    """A constructor of `Problem` with its arguments, so that a failure can show how to build it."""

    constructor: Callable[..., Problem]
    arguments: dict[str, Any]

    def __call__(self) -> Problem:
        return self.constructor(**self.arguments)


@st.composite
def problems(draw: st.DrawFn, max_candidates: int = 9) -> Problem:
    """A hypothesis strategy that generates a `Problem` small enough to try every design.

    It is either a random matrix with one to five unknowns, or a field with an exponential prior.
    Some have a target matrix. The candidates have two coordinates, and differ in their noise.

    Args:
        max_candidates: The most candidates. There are at least three.

    Examples:
        >>> import oedsur as od
        >>> from hypothesis import given, settings
        >>> @settings(max_examples=3, deadline=None)
        ... @given(od.testing.problems(max_candidates=5))
        ... def test_a_sensor_never_hurts(problem):
        ...     best = od.design(problem, 1)
        ...     assert best.value <= best.baseline
        >>> test_a_sensor_never_hurts()
    """
    return draw(problem_calls(max_candidates))()


@st.composite
def problem_calls(
    draw: st.DrawFn, max_candidates: int = 9, domain: Domain | None = None
) -> ProblemCall:
    """The calls that build `problems`, or the like of them with a `domain` as the candidates."""
    size = draw(st.integers(3, max_candidates)) if domain is None else domain.input_size
    rng = np.random.default_rng(draw(seeds))
    noise_sd = draw(st.sampled_from([1.0, 0.2, 3.0])) * rng.uniform(0.7, 1.4, size)
    sites, is_field = rng.random((size, 2)), domain is None and draw(st.booleans())
    # Some lie on a lattice.
    sites = np.column_stack(np.divmod(np.arange(size), 3)) / 3 if draw(st.booleans()) else sites
    width = size if is_field else draw(st.integers(1, 5))
    target = rng.standard_normal((min(2, width), width)) if draw(st.booleans()) else None
    shared = {"sensors": domain or sites, "noise_sd": noise_sd, "target": target}
    if is_field:
        return ProblemCall(Problem.from_field, {"prior": Exponential(1.0, 0.4), **shared})
    matrix = rng.standard_normal((size, width))
    return ProblemCall(Problem.from_matrix, {"matrix": matrix, "prior": White(1.0), **shared})
