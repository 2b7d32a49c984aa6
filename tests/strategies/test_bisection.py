"""`Bisection`, and the measures of a partition in a domain's own distance."""

import numpy as np
import pytest
from cases import seeds
from shapes import chain, flat_sheet, random_graph, rolled_sheet, shortest

import oedsur as od


def test_a_chain_is_visited_from_end_to_end_however_it_is_numbered():
    numbers = np.random.default_rng(0).permutation(500)
    found = od.Bisection().partition(od.Graph(numbers[chain(500)]))
    assert found.order.tolist() in (numbers.tolist(), numbers[::-1].tolist())
    assert (found.n_regular, found.subdomain_size) == (22, 22)


def test_the_order_depends_on_neither_the_points_nor_the_unit():
    mesh = od.Mesh(*flat_sheet(20, 12))
    bare = od.Graph(mesh.edges, 1e3 * mesh.lengths)
    assert np.array_equal(
        od.Bisection().partition(mesh).order, od.Bisection().partition(bare).order
    )


@pytest.mark.parametrize("edges", [[(0, 0)], [(5, 5)], [(0, k) for k in range(1, 30)]])
@pytest.mark.parametrize("length", [0, 1])
def test_graphs_with_no_structure_to_speak_of_are_ordered(edges, length):
    graph = od.Graph(edges, length)
    assert od.Bisection().partition(graph).fault(len(graph)) is None


def test_the_parts_of_a_graph_are_visited_one_after_another():
    graph = random_graph(np.random.default_rng(0), 90, parts=3)
    found = od.Bisection().partition(graph)
    assert np.count_nonzero(np.diff(found.order % 3)) == 2 and found.diameter(graph) < np.inf
    assert od.Partition.from_order(np.arange(90)).diameter(graph) == np.inf


@pytest.mark.parametrize("seed", seeds(6))
def test_the_diameter_and_theorem_1_use_the_domains_distance(seed):
    rng = np.random.default_rng(seed)
    domain = rolled_sheet(30, 6, 0.3) if seed % 2 else random_graph(rng, 120)
    decomposition, apart = od.Hilbert() if seed < 2 else od.Bisection(), shortest(domain)
    found = decomposition.partition(domain)
    parts = [found.subdomains[k] for k in found.regular]
    assert found.diameter(domain) == pytest.approx(max(apart[np.ix_(x, x)].max() for x in parts))
    rate, weights = rng.choice([0, 0.1, 3]), rng.random(len(domain))
    values = np.cos(rate * apart[0]) * domain.volumes
    bound = found.error_bound(domain, lipschitz=rate, maximum=1)
    for volumes in None, domain.volumes[found.order]:
        rounded = od.sum_up(weights[found.order], volumes=volumes)
        assert abs(values[found.order] @ (weights[found.order] - rounded)) <= bound


def test_theorem_1_allows_for_sensors_that_all_fall_on_the_large_cells():
    cells = od.Points(np.arange(400.0), np.tile([1, 9], 200))
    error = cells.volumes @ (0.5 - od.sum_up(np.full(400, 0.5)))
    bound = od.Hilbert().partition(cells).error_bound(cells, lipschitz=0, maximum=1)
    assert bound / 3 < abs(error) <= bound


def test_it_is_the_default_on_a_mesh():
    problem = od.Problem.from_field(od.GraphMatern(1, 0.5), rolled_sheet(20, 5), 1)
    found = od.design(problem, 20, "D", rounding="sum-up", search=None)
    named = od.design(problem, 20, "D", decomposition="bisection", search=None)
    assert found.method == "sum-up (bisection)" and np.array_equal(found.indices, named.indices)
