"""A short way through all the rows of a matrix of distances, from row 0 and back."""

from __future__ import annotations

from typing import Any

import numpy as np

from oedsur.support.arrays import Array, Indices

#: pyvrp takes whole numbers, and the longest distance becomes this one.
_RESOLUTION = 1e9
_NEIGHBOURS = 12
#: An iteration of pyvrp takes time in proportion to its stops, so it gets stretches of this many.
_STRETCH = 250


def shortest_path(distances: Array, iterations: int) -> Indices:
    """The rows after 0, in order. It is no longer than 2-opt makes the way that goes always to
    the nearest. Each stretch gets so many iterations."""
    order = _untangled(distances, _by_nearest(distances))
    path = np.concatenate([[0], order, [0]])
    for part in np.array_split(np.arange(1, len(path) - 1), 1 + len(order) // _STRETCH):
        if len(part) > 2:
            stops = path[part]
            among = distances[
                np.ix_(np.append(path[part[0] - 1], stops), np.append(path[part[-1] + 1], stops))
            ]
            path[part] = stops[_searched(among, iterations) - 1]
    return _untangled(distances, path[1:-1])


def _by_nearest(distances: Array) -> Indices:
    order, barred = [0], np.zeros(len(distances))
    for _ in range(len(distances) - 1):
        barred[order[-1]] = np.inf
        order.append(int((distances[order[-1]] + barred).argmin()))
    return np.array(order[1:], dtype=np.intp)


def _untangled(distances: Array, order: Indices) -> Indices:
    """2-opt, which pyvrp does not do within one route."""
    path, least = np.concatenate([[0], order, [0]]), 1e-12 * distances.max()
    (steps, turned), moved = _legs_around(distances, path), True
    while moved:
        moved = False
        for first in range(1, len(path) - 2):
            # Of reversing the stretch from `first` to each later place.
            gains = steps[first - 1] + steps[first:] + (turned[first] - turned[first:-1])
            gains -= distances[path[first - 1]].take(path[first:-1])
            gains -= distances[path[first]].take(path[first + 1 :])
            if gains[best := int(gains.argmax())] > least * len(path):
                path[first : first + best + 1] = path[first : first + best + 1][::-1].copy()
                (steps, turned), moved = _legs_around(distances, path), True
    return path[1:-1]


def _legs_around(distances: Array, path: Indices) -> tuple[Array, Array]:
    """Each leg's length; and up to each place, how much longer the legs are the other way."""
    steps = distances[path[:-1], path[1:]]
    return steps, np.append(0, np.cumsum(distances[path[1:], path[:-1]] - steps))


def _searched(distances: Array, iterations: int) -> Indices:
    """It starts from the rows in their own order."""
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
