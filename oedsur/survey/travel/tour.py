"""The order in which to visit a design's sites.

Sites that are chosen together form a *run*, whose sites are visited one after another. The legs
between sites are straight lines, or great circles on the globe, or come from a matrix of distances.
The route is found by nearest neighbours, and improved by 2-opt and by pyvrp's local search.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from oedsur.model.domains.graph import has_places
from oedsur.model.offers import Together
from oedsur.numerics import linalg
from oedsur.numerics.bundles import Bundles
from oedsur.strategies.decompositions.hilbert import hilbert_order
from oedsur.support import memory
from oedsur.support.arrays import Array, Indices, as_floats, as_real, read_only, shape_of
from oedsur.support.errors import InputError
from oedsur.support.options import option
from oedsur.survey.geography.align import from_input
from oedsur.survey.geography.crs import great_circles, is_globe, true_input_points
from oedsur.survey.geography.plausible import check_coordinates
from oedsur.survey.problem import Survey
from oedsur.survey.sites import labels

# A tour of more stops than this is split along a Hilbert curve, into parts of up to half as many.
_AT_ONCE = 3000
# A start is refused if its distance from the candidates is over this multiple of their width. With
# a coordinate system, it is also refused beyond both that width and 1,000 km.
_FARTHEST = 100
# A distance this large or larger marks a leg that cannot be travelled, as infinity does.
_NO_WAY = 1e15
# pyvrp needs integer distances, so they are scaled to make the longest this large.
_RESOLUTION = 1e9
_NEIGHBOURS = 12
# The time of a pyvrp iteration grows with the stops, so it improves this many stops at a time.
_STRETCH = 250
# Gives the matrix of distances between two lists of stops. Sites count from 0, and -1 is the start.
_Distances = Callable[[Indices, Indices], Array]


@attrs.frozen(eq=False)
class Tour:
    """A short route that visits all the sites of a design, as `Design.tour` returns it.

    Attributes:
        order: The design's `indices`, in the order of the visits.
        length: The length of the route, including the way back to any start. It is in metres if the
            coordinate system is known, and otherwise in the unit of the coordinates. If `distances`
            were given, it is in their unit.
        start: The start, in the coordinates that oedsur computes in; None if there is
            none.
        straight: True if the legs are straight lines or, on the globe, great circles. False if
            `distances` were given.

    Examples:
        The chosen sites lie at x = 50, 200 and 350:

        >>> import oedsur as od
        >>> sites = [(x, 0) for x in range(0, 401, 50)]
        >>> problem = od.Problem.from_field(od.Exponential(sd=1, length=200), sites, noise_sd=0.2)
        >>> best = od.design(problem, n=3)
        >>> best.tour().length
        300.0
        >>> tour = best.tour(start=(0, 0))
        >>> tour.length
        700.0
        >>> best.save("plan.csv", tour=tour)
    """

    order: Indices = attrs.field(repr=lambda order: f"<{len(order)} sites>")
    length: float
    start: Array | None = attrs.field(default=None, repr=False)
    straight: bool = attrs.field(default=True, repr=False)


def tour(
    problem: Survey,
    sites: Indices,
    together: Sequence[str] | None,
    start: ArrayLike | None,
    distances: ArrayLike | None,
) -> Tour:
    """Find a short route through these candidates. `together` has a label for every candidate."""
    home = None if start is None else start_on_map(problem, start)
    points = None if (every := _places(problem)) is None else every[sites]
    stops = Bundles.of(
        sites if together is None else Together.of(problem.arrays, together).groups.owner[sites]
    )
    runs = [_along(stops.members(np.array([stop])), points) for stop in range(len(stops))]
    if distances is not None:
        among = _given(problem, sites, distances, home is not None)
        order = _by_matrix(runs, among, points)
        legs = _legs(order, _looked_up(among))
        _check_passable(problem, sites[order], legs)
    elif points is None:
        raise InputError(
            f"A tour needs the sites' coordinates. Give them, or {option('distances', ...)}."
        )
    else:
        between = _straight(points, home, problem.sensors and problem.sensors.crs)
        order = _ordered(runs, between, points)
        legs = _legs(order, between)
    positions = read_only(problem.positions(sites[order]))
    return Tour(positions, float(legs.sum()), home, distances is None)


def _places(problem: Survey) -> Array | None:
    """The candidates' points, unless they are only the numbers of a graph's nodes."""
    return problem.sensor_points if has_places(problem.sensors) else None


def start_on_map(problem: Survey, given: ArrayLike) -> Array:
    """Convert a start from the coordinates of the input to those of the problem's map."""
    sensors, points = problem.sensors, _places(problem)
    if sensors is None or points is None:
        raise InputError(f"A start needs the sites' coordinates. Give {option('sensors', ...)}.")
    start = np.atleast_1d(as_floats(given, "start"))
    listed = np.asarray(true_input_points(sensors))
    if start.ndim != 1 or not min(listed.shape[1], 2) <= len(start) <= listed.shape[1]:
        raise InputError(f"{option('start')} needs {min(listed.shape[1], 2)} coordinates, x first.")
    place = np.append(start, np.median(listed, axis=0)[len(start) :])[None]
    if is_globe(sensors.crs):
        check_coordinates(place, sensors.input_crs, "The start", anywhere=True)
    home: Array = from_input(place, sensors)[0]
    off, width = np.sqrt(linalg.row_squares(points - home).min()), np.ptp(points, axis=0).max()
    reach = _FARTHEST * width if sensors.crs is None else min(_FARTHEST * width, max(width, 1e6))
    if off > reach > 0:
        example = ",".join(f"{x:.9g}" for x in listed[0, :2])
        raise InputError(
            f"The start lies {off:,.0f}{'' if sensors.crs is None else ' m'} from the nearest "
            "candidate. Give it in the same coordinates as the candidates, x or longitude first, "
            f"such as {example}."
        )
    return read_only(home)


def as_distances(given: ArrayLike) -> Array:
    """Check that a matrix holds distances: none missing or negative. They may be infinite."""
    matrix = np.asarray(as_real(given, "distances"))
    if np.isnan(matrix).any():
        raise InputError("A distance is missing. Fill it in, with inf where there is no way.")
    if (least := matrix.min(initial=0)) < 0:
        raise InputError(f"No distance may be negative, but one is {least:g}. Correct it.")
    if len(matrix) > 2 and np.triu(matrix, 1).any() != np.tril(matrix, -1).any():
        raise InputError(
            "The distances are all 0 on one side of the diagonal. Give them in both directions."
        )
    return matrix


def rows_for(
    problem: Survey, given: ArrayLike, sites: Indices, has_start: bool, *, by_site: bool = True
) -> tuple[Indices, Indices]:
    """The row and the column of each site in a matrix of distances, followed by those of the start.

    If the matrix has labels and the candidates have ids, they are matched by name. The start is
    then the one label that is no candidate's id.
    """
    shape, (rows, columns) = shape_of(given, "distances"), labels.of(given)
    if problem.names is not None and (named := rows or columns) and shape[0] == shape[1]:
        down, across = (_named(problem, x, sites, has_start) for x in (named, columns or named))
        return down, across
    every = problem.size if problem.sensors is None else problem.sensors.input_size
    sizes = [every, len(sites)] if by_site else [every]
    if shape not in [(size + has_start,) * 2 for size in sizes]:
        own = f"each of the {len(sites):,} sites or " if by_site else ""
        first = ", after a first one for the start" if has_start else ""
        raise InputError(
            f"distances has shape {shape}. It must be square, with a row for {own}each of the "
            f"{every:,} candidates{first}."
        )
    found = problem.positions(sites) if shape[0] == every + has_start else np.arange(len(sites))
    at = np.append(found + has_start, 0)
    return at, at


def _named(problem: Survey, given: Sequence[str], sites: Indices, has_start: bool) -> Indices:
    assert problem.names is not None
    found = labels.positions([problem.names[site] for site in sites], given, "distances", "row")
    whole = labels.input_names(problem.sensors) or problem.names
    known = set(map(str.lower, whole))
    others = [row for row, name in enumerate(given) if name.lower() not in known]
    if has_start and len(others) != 1:
        raise InputError(
            f"distances has {len(others)} labels that match no candidate's id. There must be "
            "exactly one such label, for the start."
        )
    return np.append(found, others[0] if has_start else 0)


def _given(problem: Survey, sites: Indices, given: ArrayLike, has_start: bool) -> Array:
    """The distances among the sites, and in a last row and column those of the start."""
    rows = rows_for(problem, given, sites, has_start)
    among = np.array(as_distances(given)[np.ix_(*rows)], dtype=np.float64)
    np.fill_diagonal(among, 0.0)
    if not has_start:
        among[-1] = among[:, -1] = 0.0
    return among


def _looked_up(among: Array) -> _Distances:
    return lambda first, second: among[np.ix_(first, second)]


def _straight(points: Array, home: Array | None, crs: Any) -> _Distances:
    from scipy.spatial.distance import cdist

    places = np.vstack([points, np.ones(points.shape[1]) if home is None else home])
    lengths = great_circles if is_globe(crs) else cdist

    def between(first: Indices, second: Indices) -> Array:
        found: Array = lengths(places[first], places[second])
        if home is None:
            found[first < 0] = found[:, second < 0] = 0.0
        return found

    return between


def _legs(order: Indices, between: _Distances) -> Array:
    """The length of each leg, from the start and back."""
    path = np.concatenate([[-1], order, [-1]])
    parts = (path[first : first + 201] for first in range(0, len(path) - 1, 200))
    return np.concatenate([between(part[:-1], part[1:]).diagonal() for part in parts])


def _check_passable(problem: Survey, visited: Indices, legs: Array) -> None:
    if (blocked := legs >= _NO_WAY).any():
        leg, stops = blocked.argmax(), ["the start", *map(problem.label, visited), "the start"]
        raise InputError(
            f"The distances give no way from {stops[leg]} to {stops[leg + 1]}, and no tour was "
            "found without that leg. Give its distance, or exclude a site that cannot be reached."
        )


def _along(run: Indices, points: Array | None) -> Indices:
    """Order the sites of a run: as in the input or along their main axis, whichever is shorter."""
    if points is None or len(run) < 3:
        return run
    centred = points[run] - points[run].mean(axis=0)
    along = run[np.argsort(centred @ np.linalg.svd(centred, full_matrices=False)[2][0])]
    return min(
        run, along, key=lambda each: np.linalg.norm(np.diff(points[each], axis=0), axis=1).sum()
    )


def _by_matrix(runs: Sequence[Indices], among: Array, points: Array | None) -> Indices:
    """The order of the visits, for a matrix in which some distances may be huge.

    The search rounds distances to a fraction of the longest, so one huge distance would blur the
    others. No leg of the shortest tour is longer than a whole known tour. So longer legs are
    capped, and the search is repeated.
    """
    longest = len(among) * (among[among < _NO_WAY].max() or 1.0)
    while True:
        among = np.minimum(among, longest)
        order = _ordered(runs, _looked_up(among), points)
        longest = 2 * _legs(order, _looked_up(among)).sum()
        if not 0 < 100 * longest < among.max():
            return order


def _ordered(runs: Sequence[Indices], between: _Distances, points: Array | None) -> Indices:
    """The order of all sites, with each run visited from end to end in either direction."""
    if not runs:
        return np.zeros(0, dtype=np.intp)
    iterations = int(np.clip(60_000 // len(runs), 20, 600))
    if len(runs) <= _AT_ONCE or points is None:
        return _part(runs, between, -1, -1, iterations)
    along = hilbert_order(points[[run[0] for run in runs]])
    parts, found = np.array_split(along, 1 + 2 * len(runs) // _AT_ONCE), [np.array([-1])]
    for part, onward in zip(parts, [*(runs[each[0]][0] for each in parts[1:]), -1], strict=True):
        found.append(_part([runs[k] for k in part], between, found[-1][-1], onward, iterations))
    return np.concatenate(found[1:])


def _part(
    runs: Sequence[Indices], between: _Distances, origin: int, goal: int, iterations: int
) -> Indices:
    """The order in which to visit the sites of some runs, going from stop `origin` to `goal`."""
    ends = [run[[0, -1]] if len(run) > 1 else run for run in runs]
    stops, owner = np.concatenate(ends), np.repeat(np.arange(len(runs)), list(map(len, ends)))
    memory.require(4.0 * len(stops) ** 2, len(stops), "sites in a tour", power=2)
    distances = between(np.append(origin, stops), np.append(goal, stops))
    if len(stops) == len(runs):
        return np.asarray(stops[_shortest_path(distances, iterations) - 1])
    # Every leg but that between a run's two ends pays a toll larger than any tour, so the shortest
    # tour visits those ends one after the other.
    distances += len(stops) * (distances.max() or 1.0)
    distances[1:, 1:][owner[:, None] == owner] = 0.0
    order = _shortest_path(distances, iterations) - 1
    entered = order[np.sort(np.unique(owner[order], return_index=True)[1])]
    pairs = zip(owner[entered].tolist(), stops[entered], strict=True)
    return np.concatenate([runs[k] if runs[k][0] == end else runs[k][::-1] for k, end in pairs])


def _shortest_path(distances: Array, iterations: int) -> Indices:
    """A short round trip from row 0 through all rows of a matrix of distances.

    The nearest-neighbour tour is improved by 2-opt, then stretch by stretch with this many
    `iterations` of pyvrp, then by 2-opt again.

    Returns:
        The rows after 0, in the order of the visits.
    """
    order = _untangled(distances, _by_nearest(distances))
    path = np.concatenate([[0], order, [0]])
    for part in np.array_split(np.arange(1, len(path) - 1), 1 + len(order) // _STRETCH):
        if len(part) > 2:
            stops = path[part]
            before, after = path[part[0] - 1], path[part[-1] + 1]
            among = distances[np.ix_(np.append(before, stops), np.append(after, stops))]
            path[part] = stops[_searched(among, iterations) - 1]
    return _untangled(distances, path[1:-1])


def _by_nearest(distances: Array) -> Indices:
    order, barred = [0], np.zeros(len(distances))
    for _ in range(len(distances) - 1):
        barred[order[-1]] = np.inf
        order.append(int((distances[order[-1]] + barred).argmin()))
    return np.array(order[1:], dtype=np.intp)


def _untangled(distances: Array, order: Indices) -> Indices:
    """Improve a tour by 2-opt, which pyvrp does not do within one route."""
    path, least = np.concatenate([[0], order, [0]]), 1e-12 * distances.max()
    (steps, turned), moved = _legs_around(distances, path), True
    while moved:
        moved = False
        for first in range(1, len(path) - 2):
            # The length saved by reversing the stretch from `first` to each later stop.
            gains = steps[first - 1] + steps[first:] + (turned[first] - turned[first:-1])
            gains -= distances[path[first - 1]].take(path[first:-1])
            gains -= distances[path[first]].take(path[first + 1 :])
            if gains[best := int(gains.argmax())] > least * len(path):
                path[first : first + best + 1] = path[first : first + best + 1][::-1].copy()
                (steps, turned), moved = _legs_around(distances, path), True
    return path[1:-1]


def _legs_around(distances: Array, path: Indices) -> tuple[Array, Array]:
    """Each leg's length, and the length that reversing the path up to each stop would add."""
    steps = distances[path[:-1], path[1:]]
    return steps, np.append(0, np.cumsum(distances[path[1:], path[:-1]] - steps))


def _searched(distances: Array, iterations: int) -> Indices:
    """The order of the rows after 0 that pyvrp finds, starting from their own order."""
    import pyvrp
    from pyvrp.search import NeighbourhoodParams
    from pyvrp.stop import MaxIterations

    whole: Any = (distances * (_RESOLUTION / (distances.max() or 1.0))).astype(np.int64)
    np.fill_diagonal(whole, 0)
    data = pyvrp.ProblemData(
        [pyvrp.Location(0, 0)] * len(whole),
        [pyvrp.Client(row) for row in range(1, len(whole))],
        [pyvrp.Depot(0)],
        [pyvrp.VehicleType()],
        [whole],
        [np.zeros_like(whole)],
    )
    params = pyvrp.SolveParams(
        ils=pyvrp.IteratedLocalSearchParams(
            history_length=1 + 2 * iterations // len(whole), exhaustive_on_best=False
        ),
        neighbourhood=NeighbourhoodParams(num_neighbours=_NEIGHBOURS),
    )
    first = pyvrp.Solution(data, [list(range(len(whole) - 1))])
    found = pyvrp.solve(data, MaxIterations(iterations), 0, False, False, params, first)
    return np.array([stop.idx + 1 for stop in found.best.routes()[0] if stop.is_client()])
