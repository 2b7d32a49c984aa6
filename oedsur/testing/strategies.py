"""Hypothesis strategies for domains, weights and problems."""

# Annotations are not postponed here: `st.composite` gives functions whose globals could not resolve
# them.

import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from oedsur.api.problem import Problem
from oedsur.model.constraints import Constraints
from oedsur.model.domains.box import Box
from oedsur.model.priors import Exponential, White
from oedsur.support.arrays import Array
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
def problem_calls(draw: st.DrawFn, max_candidates: int = 9) -> ProblemCall:
    """The calls that build `problems`."""
    size, rng = draw(st.integers(3, max_candidates)), np.random.default_rng(draw(seeds))
    noise_sd = draw(st.sampled_from([1.0, 0.2, 3.0])) * rng.uniform(0.7, 1.4, size)
    sites, is_field = rng.random((size, 2)), draw(st.booleans())
    # Some lie on a lattice.
    sites = np.column_stack(np.divmod(np.arange(size), 3)) / 3 if draw(st.booleans()) else sites
    width = size if is_field else draw(st.integers(1, 5))
    target = rng.standard_normal((min(2, width), width)) if draw(st.booleans()) else None
    shared = {"sensors": sites, "noise_sd": noise_sd, "target": target}
    if is_field:
        return ProblemCall(Problem.from_field, {"prior": Exponential(1.0, 0.4), **shared})
    matrix = rng.standard_normal((size, width))
    return ProblemCall(Problem.from_matrix, {"matrix": matrix, "prior": White(1.0), **shared})
