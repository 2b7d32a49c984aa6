"""The conformance checks for the parts of a model: its domain, kernel and prior."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from hypothesis import strategies as st

from oedsur.model.domains.base import Domain, for_csgraph, has_own_distance, in_whole
from oedsur.model.kernels import Kernel, KernelLike, as_kernel
from oedsur.model.priors import Prior, PriorLike, as_prior
from oedsur.model.priors.base import check_covariance
from oedsur.model.priors.shortcuts import true_root, with_true_variance
from oedsur.support import registry
from oedsur.support.arrays import Array, Indices, returned
from oedsur.support.errors import InputError, StrategyError
from oedsur.support.scalars import as_number
from oedsur.survey.geography.points import as_sites
from oedsur.testing.check import (
    Check,
    Unsuited,
    as_dimensions,
    contents,
    labelled,
    may_decline,
    require,
    run_all,
)
from oedsur.testing.strategies import seeds

_Pair = tuple[Array, Array]
_Pairwise = Callable[[Array, Array], Array]
_WIDEST = 1e6
_ONE_PER_PAIR = "Return one finite number per pair: a row per point of x, a column per point of y."
_SOFTEN = (
    "Soften the singularity, as in 1 / sqrt(r**2 + a**2). If sensors never stand on a source, "
    "raise oedsur.InputError at distance 0."
)


def _well_formed(domain: Domain) -> None:
    require(
        isinstance(domain, Domain),
        "it is not an instance of oedsur.Domain. Subclass that, and pass an instance.",
    )
    try:
        as_sites(domain)
    except StrategyError as error:
        remedy = " Return a row of coordinates and a positive volume for each cell."
        raise AssertionError(f"{error}{'' if 'distances' in str(error) else remedy}") from error
    require(
        len(domain) == len(domain.points),
        f"len() is {len(domain)}, but there are {len(domain.points)} points. Remove __len__.",
    )


def _steady(domain: Domain) -> None:
    require(
        contents(domain) == contents(domain),
        "its points, volumes or neighbours change from call to call. Compute them once, in "
        "__init__.",
    )


def _on_its_lattice(domain: Domain) -> None:
    if (lattice := domain.lattice) is not None and not lattice.warped:
        centres = lattice.centres()
        same = (
            centres.shape == domain.points.shape
            and (np.abs(centres - domain.points) <= 1e-6 * lattice.step).all()
        )
        remedy = "Correct the lattice, or return None from lattice."
        require(same, f"its points are not the lattice's centres, in the same order. {remedy}")
        require(np.ptp(domain.volumes) == 0, f"its volumes differ, unlike a lattice's. {remedy}")


def _measured(domain: Domain) -> tuple[Indices, Array, float]:
    """Up to 64 cells, their distances to all cells, and the rounding error to allow in those."""
    if not has_own_distance(domain):
        raise Unsuited
    cells = np.random.default_rng(0).permutation(len(domain))[:64]
    apart = np.array(domain.distances_from(cells.copy(), math.inf), dtype=np.float64)
    shape = len(cells), len(domain)
    require(
        apart.shape == shape and (apart >= 0).all(),
        f"for {len(cells)} cells, distances_from must return an array of shape {shape}, with no "
        "negative entry and no NaN. Clip the argument of any arccos or square root.",
    )
    return cells, apart, 1e-6 * apart[np.isfinite(apart)].max(initial=1e-290)


def _is_a_metric(domain: Domain) -> None:
    cells, apart, slack = _measured(domain)
    for first, row in zip(cells, apart, strict=True):
        require(row[first] <= slack, f"cell {first} is {row[first]:g} from itself, and not 0.")
        if len(uneven := np.flatnonzero(row[cells] > apart[:, first] + slack)):
            second, back = cells[uneven[0]], apart[uneven[0], first]
            raise AssertionError(
                f"it is not symmetric. From cell {first} to cell {second} is {row[second]:g}, but "
                f"the way back is {back:g}."
            )
        if len(shorter := np.argwhere(row > row[cells, None] + apart + slack)):
            via, last = shorter[0]
            raise AssertionError(
                f"it breaks the triangle inequality. From cell {first} to cell {last} is "
                f"{row[last]:g}, but only {row[cells[via]] + apart[via, last]:g} by way of cell "
                f"{cells[via]}. Return the length of the shortest way, and not its square."
            )


def _repeats_its_distances(domain: Domain) -> None:
    cells, apart, slack = _measured(domain)
    for cell, row in zip(cells[:8], apart, strict=False):
        require(
            np.allclose(domain.distances_from(np.array([cell]), math.inf)[0], row, 0, slack),
            f"the distances from cell {cell} change from call to call, or with the other cells "
            "that are asked for. Return one row for each of the cells, in their order.",
        )
    for limit in np.quantile(apart[np.isfinite(apart)], [0, 0.02, 0.5], method="lower").tolist():
        found = np.asarray(domain.distances_from(cells.copy(), limit))
        beyond = (apart > limit - slack * (limit > 0)) & (found > limit)
        if len(wrong := np.argwhere(~(np.isclose(found, apart, 0, slack) | beyond))):
            at = tuple(wrong[0])
            raise AssertionError(
                f"from cell {cells[at[0]]} to cell {at[1]} is {apart[at]:g}, but with "
                f"limit={limit:g} it returns {found[at]:g}. Return each distance as it is, or "
                "infinity if it is above the limit."
            )


def _follows_its_neighbours(domain: Domain) -> None:
    """A way round may be shorter than a long link, but not than a cell's shortest link. The 5% is
    for links that are chords, where the distances are arcs."""
    whole = in_whole(domain)[0]
    if (neighbours := whole.neighbour_distances()) is None:
        return
    cells, apart, slack = _measured(whole)
    links = for_csgraph(neighbours)[cells].tocoo()
    found, shortest = apart[links.row, links.col], np.full(len(cells), math.inf)
    np.minimum.at(shortest, links.row, links.data)
    wrong = (found > 1.05 * links.data + slack) | (found < 0.95 * shortest[links.row] - slack)
    for link in np.flatnonzero(wrong)[:1]:
        raise AssertionError(
            f"from cell {cells[links.row[link]]} to cell {links.col[link]} is "
            f"{links.data[link]:g} in neighbour_distances, but {found[link]:g} in distances_from. "
            "Use one distance and one unit in both, and make no cell its own neighbour."
        )


def domain_checks(domain: Domain) -> list[Check]:
    """The guarantees of one domain. Those of a distance are skipped for straight lines."""
    stated = [
        ("shape", "it has finite (N, P) points and N positive volumes", _well_formed),
        ("deterministic", "it is deterministic", _steady),
        ("lattice", "its lattice matches its cells", _on_its_lattice),
        ("distances", "its distances are repeatable, with any limit", _repeats_its_distances),
        ("metric", "its distance is a metric", _is_a_metric),
        ("neighbours", "its distances agree with its neighbours", _follows_its_neighbours),
    ]
    return [
        Check(domain, name, words, st.just(domain), test, optional=True, shown=None)
        for name, words, test in stated
    ]


def check_domain(domain: Domain | str) -> None:
    """Check that a domain's points, volumes, lattice, neighbours and distances are valid.

    - `points` is a finite numpy array of shape (N, P), with N and P at least 1.
    - `volumes` holds N finite, positive numbers, and ``len(domain)`` is N.
    - Both are the same each time they are read.
    - If there is a `lattice`, the points are its cell centres in order, and all volumes are equal.

    If it has `neighbour_distances` or its own `distances_from`, the distances from up to 64 of its
    cells are checked too:

    - They are the same on each call, and a `limit` changes none but those above it.
    - Each cell is 0 from itself, d(a, b) = d(b, a), and d(a, c) ≤ d(a, b) + d(b, c).
    - `neighbour_distances` is symmetric and positive. Within 5%, two neighbours are no farther
      apart than it says, and no nearer than a cell's nearest neighbour.

    It cannot tell whether the volumes are the right ones, so also compare ``domain.volumes.sum()``
    with the known length, area or volume. It prints and returns nothing if the domain passes.
    `oedsur.Domain` shows how to write one.

    Args:
        domain: An instance of a `Domain` subclass, or its registered name.

    Raises:
        AssertionError: A check failed. The message says which, and what to change.

    Examples:
        >>> import numpy as np
        >>> import oedsur as od
        >>> od.testing.check_domain(od.Box((4, 3)))

        Points on a line still need one column:

        >>> class Line(od.Domain):
        ...     points = np.arange(5.0)
        ...     volumes = np.ones(5)
        >>> od.testing.check_domain(Line())
        Traceback (most recent call last):
        AssertionError: ...its points must be a numpy array of shape (N, P), not ndarray (5,)...
    """
    run_all(
        domain_checks(registry.resolve("domain", domain) if isinstance(domain, str) else domain)
    )


def _close(first: Array, second: Array, tolerance: float) -> bool:
    return bool(np.abs(first - second).max() <= tolerance * np.abs(first).max())


def _values(pairwise: _Pairwise, x: Array, y: Array, who: str, remedy: str) -> Array:
    """Call a kernel or a covariance. A malformed result fails the check with this `remedy`."""
    shapes = f"x of shape {x.shape} and y of shape {y.shape}"
    try:
        with may_decline(), np.errstate(all="ignore"):
            found = pairwise(x, y)
        return returned(found, (len(x), len(y)), who).copy()
    except StrategyError as error:
        raise AssertionError(f"{error} It was given {shapes}. {remedy}") from error
    except (IndexError, ValueError) as error:
        example = "[(2, 3)] for 2 in x and 3 in y" if isinstance(pairwise, Kernel) else "[3]"
        raise AssertionError(
            f"it raises {type(error).__name__} ({str(error).strip()}) for {shapes}. If it needs "
            f"another number of coordinates, give the check dimensions=, as in dimensions={example}"
            ". Otherwise, pair the points as in x[:, None, :] - y[None, :, :]."
        ) from error


def _require_pure(values: _Pairwise, x: Array, y: Array, tolerance: float) -> None:
    given = x.copy(), y.copy()
    first = values(*given)
    require(
        all(map(np.array_equal, given, (x, y))),
        "it modifies x or y. Work on a copy, and avoid in-place operators such as -= on them.",
    )
    require(
        _close(first, values(*given), tolerance),
        "its values change from call to call. Draw any random numbers once, in __init__.",
    )


def _require_pointwise(values: _Pairwise, x: Array, y: Array, tolerance: float) -> None:
    whole = values(x, y)
    singly = np.array([[values(a[None], b[None])[0, 0] for b in y] for a in x])
    require(
        _close(whole, singly, tolerance),
        "a pair of points gives one value alone, and another among other points. Compute entry "
        "[j, i] from x[j] and y[i] only, with no sum, mean or count over the points.",
    )


def _require_bounded(kernel: Kernel, onto: Array, source: Array, away: Array) -> None:
    def size_at(sensor: Array) -> float:
        remedy = f"They are x = {sensor.tolist()} and y = {source.tolist()}. {_SOFTEN}"
        return float(abs(_values(kernel, sensor, source, "The kernel", remedy).item()))

    # Distance 0 comes first, because a kernel that declines it need not be bounded.
    size_at(onto)
    sizes = np.array([size_at(onto + away / 100.0**step) for step in range(6)])
    require(
        not (sizes[4:6] > 1.2 * sizes[3:5]).all(),
        f"for the source y = {source.tolist()}, it grows without limit as a sensor nears "
        f"x = {onto.tolist()}: from {sizes[3]:.3g} to {sizes[5]:.3g} as the distance falls "
        f"from about 1e-6 to 1e-10. {_SOFTEN}",
    )


def kernel_checks(kernel: Kernel, dimensions: Sequence[int | tuple[int, int]]) -> list[Check]:
    """The guarantees of a kernel, checked on random points in the unit cube."""

    def drawn(sensors: int, sources: int, dimension: int | tuple[int, int], seed: int) -> _Pair:
        rng, widths = np.random.default_rng(seed), np.broadcast_to(dimension, 2)
        return rng.random((sensors, widths[0])), rng.random((sources, widths[1]))

    pairs = st.builds(
        drawn, st.integers(1, 7), st.integers(1, 7), st.sampled_from(dimensions), seeds
    )

    def values(x: Array, y: Array) -> Array:
        return _values(kernel, x, y, "The kernel", _ONE_PER_PAIR)

    def shaped(pair: _Pair) -> None:
        values(*pair)

    def pure(pair: _Pair) -> None:
        _require_pure(values, *pair, 1e-9)

    def pointwise(pair: _Pair) -> None:
        _require_pointwise(values, *pair, 1e-9)

    def stationary(pair: _Pair) -> None:
        x, y = pair
        if kernel.stationary and x.shape[1] == y.shape[1]:
            same = _close(values(x, y), values(x + 0.375, y + 0.375), 1e-9)
            require(
                same,
                "moving sensors and sources by the same offset changes its values, so they do not "
                "depend on x - y alone. Set stationary = False.",
            )

    def bounded(pair: _Pair) -> None:
        x, y = (points[:1] for points in pair)
        shared = min(x.shape[1], y.shape[1])
        # Coordinates that only one point has are tried as drawn and at 0, where kernels often put
        # the other point.
        for scale in (1, 0):
            onto, source = (np.hstack([y[:, :shared], scale * p[:, shared:]]) for p in (x, y))
            with contextlib.suppress(Unsuited):
                _require_bounded(kernel, onto, source, x - 0.5)

    subject = getattr(kernel, "function", kernel)
    finite = "it is finite where a sensor meets a source"
    check = functools.partial(Check, subject, shown=labelled("x", "y"))
    return [
        check("shape", "it returns finite values of shape (len(x), len(y))", pairs, shaped),
        check("pure", "it is deterministic and keeps x and y as given", pairs, pure),
        check("pointwise", "each value depends on its own pair only", pairs, pointwise),
        check("stationary", "it is stationary if it says so", pairs, stationary),
        check("bounded", finite, pairs, bounded, 30, optional=True, shown=None),
    ]


def check_kernel(kernel: KernelLike, *, dimensions: Sequence[int | tuple[int, int]] = (2,)) -> None:
    """Check that a kernel returns valid values, on random points in the unit cube.

    - For k sensors and m sources, the result has the shape (k, m), and is real and finite.
    - The same points always give the same values, and the points are not modified.
    - Each value depends only on its own pair of points.
    - If `stationary` is True, moving sensors and sources by the same offset changes nothing.
    - The values stay bounded as a sensor approaches a source, and where the two meet. If one has
      more coordinates, they meet where the shared ones are equal. The extra coordinates are tried
      at random values and at 0.

    A kernel may decline points that it does not support by raising `oedsur.InputError`. For
    example, it may decline a sensor that stands on a source. A kernel that declines all points
    fails. The check prints and returns nothing if the kernel passes. `oedsur.Kernel` shows how to
    write one.

    Args:
        kernel: A `Kernel`, its class, its registered name, or a function ``f(x, y)``.
        dimensions: A list of the numbers of coordinates to try. An entry is one number for both
            sensors and sources, or a pair. So ``[2, 3]`` tries a plane and then space, and
            ``[(2, 3)]`` tries sensors with two coordinates over sources with three.

    Raises:
        AssertionError: A check failed. The message says which and what to change, and shows the
            points x and y of a small failing case.

    Examples:
        The kernel 1/r is infinite at a source, and passes once it is softened:

        >>> import oedsur as od
        >>> from scipy.spatial.distance import cdist
        >>> od.testing.check_kernel(lambda x, y: 1 / cdist(x, y))
        Traceback (most recent call last):
        AssertionError: ...it is finite where a sensor meets a source...
        >>> od.testing.check_kernel(lambda x, y: (cdist(x, y) ** 2 + 0.01) ** -0.5)
    """
    run_all(kernel_checks(as_kernel(kernel), as_dimensions(dimensions)))


def _require_covariance(matrix: Array, dimension: int, side: float) -> None:
    where = f"{len(matrix)} points with {dimension} coordinate(s) from 0 to {side:.3g}"
    try:
        check_covariance(matrix, f"on {where}, its covariance")
    except InputError as error:
        raise AssertionError(
            f"{error} Sums and products of valid covariances are always valid. If the prior is "
            "not meant for such points, give the check dimensions= or extent=."
        ) from error


def prior_checks(prior: Prior, dimensions: Sequence[int], extent: float = _WIDEST) -> list[Check]:
    """The guarantees of a prior. The prior's length is not known, so positivity is checked on
    clouds of points of many sizes."""

    def drawn(count: int, dimension: int, seed: int) -> Array:
        return np.random.default_rng(seed).random((count, dimension)) * min(extent, 1.0)

    clouds = st.builds(drawn, st.sampled_from([2, 5, 40]), st.sampled_from(dimensions), seeds)

    def values(x: Array, y: Array) -> Array:
        return _values(prior.covariance, x, y, "The covariance", _ONE_PER_PAIR)

    def pure(points: Array) -> None:
        _require_pure(values, points, points[1:], 1e-6)

    def pointwise(points: Array) -> None:
        _require_pointwise(values, points[:5], points[:5], 1e-6)

    def positive(dimension: int) -> None:
        cloud, served = np.random.default_rng(0).random((200, dimension)), False
        for side in extent / 2.0 ** np.arange(27)[::-1]:
            with contextlib.suppress(Unsuited):
                _require_covariance(values(side * cloud, side * cloud), dimension, side)
                served = True
        if not served:
            raise Unsuited

    def shortcuts(points: Array) -> None:
        with may_decline():
            with_true_variance(prior, points)
            true_root(prior, points)

    repeatable = "it gives repeatable, finite values of shape (len(x), len(y))"
    every = st.sampled_from(dimensions)
    return [
        Check(prior, "pure", f"{repeatable}, and keeps x and y as given", clouds, pure, 30),
        Check(prior, "pointwise", "each value depends on its own pair only", clouds, pointwise, 30),
        Check(
            prior,
            "positive",
            "it is symmetric and positive semidefinite",
            every,
            positive,
            shown=None,
        ),
        Check(
            prior, "shortcuts", "its variance and root agree with its covariance", clouds, shortcuts
        ),
    ]


def check_prior(
    prior: PriorLike, *, dimensions: Sequence[int] = (1, 2, 3), extent: float = _WIDEST
) -> None:
    """Check that a prior's covariance is valid, on clouds of random points.

    - For k points and m points, the result has the shape (k, m), and is real and finite.
    - The same points always give the same values, and the points are not modified.
    - Each value depends only on its own pair of points.
    - The covariance matrix of 200 points is symmetric and positive semidefinite. This is tried on
      27 clouds: the largest is `extent` across, and each is half the size of the one before.
    - If the prior overrides `variance` or `root`, they agree with `covariance` to five digits.

    A prior may decline points that it does not support by raising `oedsur.InputError`. A prior that
    declines all points fails. The check prints and returns nothing if the prior passes.
    `oedsur.Prior` shows how to write one.

    Args:
        prior: A `Prior`, its class or its registered name, a scikit-learn kernel or a GSTools
            model.
        dimensions: The numbers of coordinates to try.
        extent: The largest coordinate to try. All coordinates lie between 0 and `extent`.

    Raises:
        AssertionError: A check failed. The message says which, and what to change.

    Examples:
        A covariance that falls linearly to 0 is valid on a line, but not in a plane:

        >>> import oedsur as od
        >>> from scipy.spatial.distance import cdist
        >>> class Triangular(od.Prior):
        ...     def covariance(self, x, y):
        ...         return (1 - cdist(x, y)).clip(0)
        >>> od.testing.check_prior(Triangular(), dimensions=[1])
        >>> od.testing.check_prior(Triangular(), dimensions=[2])
        Traceback (most recent call last):
        AssertionError: ...its covariance is not positive semidefinite...
    """
    widest = as_number(extent, "extent", above=0)
    run_all(prior_checks(as_prior(prior), as_dimensions(dimensions), widest))
