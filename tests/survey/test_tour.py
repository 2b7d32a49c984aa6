"""The order of the visits."""

import itertools

import numpy as np
import pandas as pd
import pytest
from cases import seeds
from scipy.spatial.distance import cdist

import oedsur as od


def all_of(points, **rules):
    problem = od.Problem.from_matrix(np.ones((len(points), 1)), sensors=points)
    return od.design(problem, rules.pop("n", len(points)), **rules)


def length(distances, path):
    return sum(distances[a, b] for a, b in itertools.pairwise(path))


def two_opt(distances):
    """The length of a round trip from row 0: nearest neighbours, and then the best reversals."""
    path = [0]
    while len(path) < len(distances):
        path.append(min(set(range(len(distances))) - set(path), key=distances[path[-1]].item))
    path = np.array([*path, 0])
    while True:
        a, b = path[:-1], path[1:]
        legs = distances[a, b]
        gains = np.triu(legs + legs[:, None] - distances[np.ix_(a, a)] - distances[np.ix_(b, b)], 1)
        if gains.max() < 1e-12:
            return legs.sum()
        i, j = np.unravel_index(gains.argmax(), gains.shape)
        path[i + 1 : j + 1] = path[i + 1 : j + 1][::-1].copy()


@pytest.mark.parametrize("seed", seeds(12))
def test_a_small_tour_is_the_shortest(seed):
    rng, count, closed = np.random.default_rng(seed), 1 + seed % 7, seed % 2
    places = rng.random((count + 1, 2)) * 10
    found, start = all_of(places[1:]), places[0] if closed and count > 1 else None
    one_way = rng.random((count + 1, count + 1))
    for distances, given in ((cdist(places, places), None), (one_way, one_way)):
        tour = found.tour(
            start, distances=given if given is None or start is not None else given[1:, 1:]
        )
        home = [0] * (start is not None)
        orders = itertools.permutations(range(1, count + 1))
        assert sorted(tour.order) == list(range(count))
        assert tour.length == pytest.approx(length(distances, [*home, *tour.order + 1, *home]))
        assert tour.length == pytest.approx(
            min(length(distances, [*home, *x, *home]) for x in orders)
        )


@pytest.mark.parametrize("count", [40, 100, 300])
def test_a_tour_is_no_longer_than_two_opts_and_repeats(count):
    places = np.random.default_rng(count).random((count + 1, 2))
    found = all_of(places[1:])
    tour = found.tour(start=places[0])
    assert tour.length <= two_opt(cdist(places, places)) + 1e-9
    assert np.array_equal(tour.order, found.tour(start=places[0]).order)


def test_very_many_sites_are_toured_in_parts():
    tour = all_of(od.Box((60, 60)).points).tour()
    assert sorted(tour.order) == list(range(3600))
    assert tour.length < 1.06 * 3599 / 60


def test_lines_are_flown_whole_and_in_turn():
    rows = [(x, 3 * y, y) for y in range(5) for x in range(10)] + [(9, 14, None)]
    table = pd.DataFrame(rows, columns=["x", "y", "line"]).sample(frac=1, random_state=0)
    tour = all_of(table, n=6, together="line").tour()
    assert tour.length == pytest.approx(5 * 9 + 4 * 3 + 2)
    assert (table["line"].iloc[tour.order].fillna(9).diff() != 0).sum() == 6


def test_degrees_give_metres_and_a_matrix_may_cover_all_candidates():
    table = pd.DataFrame({"longitude": [5.0, 9.0, 5.0, 5.0], "latitude": [52.0, 52.0, 52.2, 52.1]})
    found = all_of(table, n=3, exclude=[1])
    assert found.tour(start=(5, 51.9)).length == pytest.approx(2 * 0.3 * 111_260, rel=1e-3)
    hours = np.array([[0, 9, 1, 9], [0] * 4, [9, 9, 0, 2], [9, 9, 9, 0]])
    tour = found.tour(distances=hours)
    assert (tour.order.tolist(), tour.length) == ([0, 2, 3], 3)
    for arguments, words in [
        ({"start": (51.9, 5)}, "longitude first"),
        ({"start": (5,)}, "2 coordinates"),
        ({"distances": np.ones((2, 2))}, "each of the 3 sites"),
    ]:
        with pytest.raises(od.InputError, match=words):
            found.tour(**arguments)
    with pytest.raises(od.InputError, match="coordinates"):
        od.design(od.Problem.from_matrix(np.eye(3)), 2).tour()


@pytest.mark.parametrize("blocked", [1e9, 1e14, 1e20, np.finfo(float).max, np.inf])
def test_a_blocked_leg_leaves_the_rest_of_the_tour_as_short(blocked):
    places = np.random.default_rng(1).random((40, 2)) * 1000
    found, roads = all_of(places), cdist(places, places)
    free = found.tour(distances=roads)
    ends = free.order[[0, -1]]
    roads[ends, ends[::-1]] = blocked
    assert found.tour(distances=roads).length == pytest.approx(free.length)
    neighbours = free.order[5:7]
    roads[neighbours, neighbours[::-1]] = blocked
    assert found.tour(distances=roads).length < 1.05 * free.length


def test_distances_that_give_no_tour_are_refused():
    places = np.random.default_rng(1).random((5, 2))
    found, roads = all_of(places), cdist(places, places)
    cut_off = roads.copy()
    cut_off[2] = cut_off[:, 2] = np.inf
    for distances, words in [
        (cut_off, "no way .*candidate 2"),
        (np.triu(roads), "both directions"),
        (roads * np.nan, "missing"),
    ]:
        with pytest.raises(od.InputError, match=words):
            found.tour(distances=distances)
