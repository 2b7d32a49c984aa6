import itertools

import numpy as np
import pytest
from oedsur_orderings import KDTree, Morton, Peano, Serpentine, Spectral, Tube

import oedsur as od


@od.testing.parametrize_with_checks([Morton(), Serpentine(), KDTree(), Peano()])
def test_conforms(check):
    check()


@od.testing.parametrize_with_checks(
    [Spectral(), Tube(), Tube(3, 1)],
    domains=od.testing.meshes(max_cells=30) | od.testing.graphs(max_nodes=20),
)
@pytest.mark.slow
def test_conforms_on_meshes_and_graphs(check):
    check()


def test_spectral_converges_on_a_tube():
    od.testing.check_convergence(Spectral(), domains=[Tube(k, 2 * k) for k in (6, 12, 24)])


def test_spectral_takes_a_chain_from_end_to_end():
    numbers = np.random.default_rng(0).permutation(100).tolist()
    order = Spectral().partition(od.Graph(list(itertools.pairwise(numbers)))).order.tolist()
    assert order in (numbers, numbers[::-1])


def test_the_tube_is_found_by_name_and_measures_along_its_wall():
    tube = od.Problem.from_field("graph-matern:sd=1,length=1", "tube:radius=2,length=3").sensors
    assert tube.volumes.sum() == pytest.approx(2 * np.pi * 2 * 3)
    assert tube.distances_from([0])[0, [6, 11, 12]] == pytest.approx([2 * np.pi, np.pi / 3, 1 / 8])


def test_morton_follows_the_z():
    assert Morton().partition(od.Box((4, 4))).order[:8].tolist() == [0, 1, 4, 5, 2, 3, 6, 7]


def test_morton_takes_a_line_from_end_to_end():
    assert Morton().partition(od.Box(600)).order.tolist() == list(range(600))


def test_every_serpentine_step_goes_to_a_neighbour():
    box = od.Box((3, 4, 5), [(0, 3), (0, 4), (0, 5)])
    steps = np.diff(box.points[Serpentine().partition(box).order], axis=0)
    np.testing.assert_allclose(np.abs(steps).sum(axis=1), 1)


@pytest.mark.parametrize("shape", [(27, 27), (9, 9, 9), (9, 1, 9)])
def test_every_peano_step_goes_to_a_neighbour(shape):
    box = od.Box(shape, [(0, side) for side in shape])
    steps = np.diff(box.points[Peano().partition(box).order], axis=0)
    np.testing.assert_allclose(np.abs(steps).sum(axis=1), 1)


def test_no_name_of_this_package_is_broken():
    listed = [plugin for plugin in od.plugins() if plugin.package == "oedsur-orderings"]
    assert len(listed) == 7 and not any(plugin.problem for plugin in listed)


def test_kd_tree_keeps_clusters_apart():
    points = np.random.default_rng(0).random((40, 2)) + np.tile([[0, 0], [100, 0]], (20, 1))
    part = KDTree(subdomain_size=10).partition(od.Points(points))
    assert part.diameter(od.Points(points)) < 2


@pytest.mark.parametrize("name", ["morton", "peano", "serpentine", "kd-tree:subdomain_size=9"])
def test_found_by_name_and_better_than_a_threshold(name):
    grid = od.Box((30, 30))
    problem = od.Problem.from_kernel(od.UnitGravity(0.1), grid, grid)
    found = od.design(problem, 90, "D", decomposition=name, search=None)
    assert found.method == f"sum-up ({name.partition(':')[0]})"
    assert found.gap < 0.03
