"""`Mesh`, `Graph` and `GraphMatern`: their measures, their covariances and their refusals."""

import itertools
import logging
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import seeds
from scipy.spatial import Delaunay
from shapes import chain, flat_sheet, random_graph, rolled_sheet, shortest

import oedsur as od
from oedsur.model.domains.mesh import stiffness

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


@pytest.mark.parametrize("seed", seeds(4))
def test_distances_are_the_shortest_ways_also_through_cells_left_out(seed):
    graph = random_graph(np.random.default_rng(seed), 15, parts=1 + seed % 2)
    apart, some = shortest(graph), np.array([1, 4, 5, 9, 14])
    assert graph.distances_from(np.arange(15)) == pytest.approx(apart)
    part = pickle.loads(pickle.dumps(graph.subset(some).subset([0, 2, 4])))
    assert part.distances_from([1]) == pytest.approx(apart[np.ix_([5], [1, 5, 14])])
    assert part.input_rows.tolist() == [1, 5, 14] and isinstance(part.whole, od.Graph)


def test_of_parallel_edges_the_shortest_counts_once():
    graph = od.Graph([(0, 1), (1, 0), (1, 1), (0, 1), (1, 2)], [5, 2, 9, 7, 0])
    assert (graph.edges.tolist(), graph.lengths.tolist()) == ([[0, 1], [1, 2]], [2, 0])
    assert graph.volumes.tolist() == [1, 1, 1]


@pytest.mark.parametrize("dimension", [2, 3])
def test_volumes_and_stiffness_are_those_of_scikit_fem(dimension):
    import skfem
    from skfem.models import laplace, mass

    points = np.random.default_rng(0).random((25, dimension))
    cells = Delaunay(points).simplices
    kind = skfem.MeshTri if dimension == 2 else skfem.MeshTet
    theirs = kind(points.T.copy(), cells.T.copy())
    basis = skfem.Basis(theirs, theirs.elem())
    # Turned into one more dimension, the mesh is the same.
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(dimension + 1, dimension)))[0]
    mesh = od.Mesh(points @ turn.T, cells)
    assert mesh.volumes == pytest.approx(mass.assemble(basis) @ np.ones(25))
    assert stiffness(mesh).toarray() == pytest.approx(laplace.assemble(basis).toarray(), abs=1e-7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: od.Graph([(0, 1), (1, 2)], [1, -2]), "row 1, from node 1 to node 2.*negative"),
        (lambda: od.Graph([(0, 1)], [np.nan]), "lengths"),
        (lambda: od.Graph([(0, 1), (1, 2)], [1, 2, 3]), "2 edges"),
        (lambda: od.Graph([(0, 1.5)]), "whole numbers"),
        (lambda: od.Graph([(0, -1)]), "names the node -1"),
        (lambda: od.Graph([(0, 4)], points=SQUARE), "from 0 to 3"),
        (lambda: od.Graph([(0, 1, 2), (1, 2, 3)]), "transpose"),
        (lambda: od.Graph([("a", "b")]), "edges"),
        (lambda: od.Graph([]), "at least one edge"),
        (lambda: od.Graph.of([(0, 1)]), "networkx"),
        (lambda: od.Graph.of(nx.Graph([(0, 1, {"length": 1}), (1, 2)])), "1 to 2 has no attrib"),
        (lambda: od.Graph.of(nx.path_graph(3), length="km"), "no attribute 'km'"),
        (lambda: od.Mesh(SQUARE, [(0, 1, 2), (0, 2, 2)]), "row 1.*no area"),
        (lambda: od.Mesh([(0, 0), (1, 1), (3, 3)], [(0, 1, 2)]), "one line"),
        (lambda: od.Mesh(SQUARE, [(1, 2, 3), (1, 3, 4)]), "subtract 1"),
        (lambda: od.Mesh(SQUARE, [(0, 1, 2)]), "Vertex 3 belongs to no cell"),
        (lambda: od.Mesh(SQUARE, []), "belongs to no cell"),
        (lambda: od.Mesh(SQUARE, [(0, 1, 2), (0, 2, 3), (2, 1, 0)]), "rows 0 and 2"),
        (lambda: od.Mesh(SQUARE, [(0, 1, 2, 3)]), "quadrilaterals"),
        (lambda: od.Mesh(np.c_[SQUARE, [0] * 4], [(0, 1, 2, 3)]), "no volume"),
        (lambda: od.Mesh(SQUARE, [(0, 1), (1, 2)]), "3 or 4 vertex numbers"),
        (lambda: od.Mesh(np.transpose(SQUARE), [(0, 1, 2)]), "Transpose"),
        (lambda: od.Mesh([(0, 0), (1, 0), (0, np.nan)], [(0, 1, 2)]), "points"),
        (lambda: od.Box(5).subset([3, 1]), "ascending"),
        (lambda: od.Problem.from_field(od.GraphMatern(1, 1), od.Box(5), 1), "nodes of a Graph"),
        (lambda: od.Problem.from_field(od.Matern(1, 1), od.Graph(chain(3)), 1), "has none"),
        (lambda: od.Problem.from_matrix(np.eye(2), od.GraphMatern(1, 1), 1), "sources"),
    ],
)
def test_bad_input_is_refused_by_its_cause(make, message):
    with pytest.raises(od.InputError, match=message):
        make()


def test_networkx_labels_become_names_and_numbers_stay_numbers():
    network = nx.MultiDiGraph([("b", "a", {"weight": 3}), ("a", "c", {"type": "Pump"})])
    network.add_node("alone")
    graph = od.Graph.of(network)
    assert graph.distances_from([0])[0] == pytest.approx([0, 3, 3, np.inf])
    problem = od.Problem.from_field(od.GraphMatern(1, 3), graph.subset([1, 2, 3]), 0.1)
    assert od.design(problem, 2, include=["c", "alone"]).to_frame()["name"].to_dict() == {
        2: "c",
        3: "alone",
    }
    numbered = nx.Graph([(2, 0), (0, 1)])
    nx.set_node_attributes(numbered, {0: (0, 0), 1: (3, 4), 2: (0, 1)}, "pos")
    assert od.Graph.of(numbered).distances_from([0]).tolist() == [[0, 5, 1]]


def test_a_table_of_nodes_keeps_its_columns_and_its_system():
    nodes = pd.DataFrame({"id": list("abc"), "lon": [5, 5, 5.01], "lat": [52, 52.01, 52.01]})
    graph = od.Graph(chain(3), points=nodes)
    assert graph.lengths == pytest.approx([1112.7, 686.6], rel=1e-3)
    plan = od.design(od.Problem.from_field(od.GraphMatern(1, "1km"), graph, 0.1), 1).to_frame()
    assert plan[["id", "lon", "lat"]].values.tolist() == [["b", 5, 52.01]]


@pytest.mark.parametrize("length", [1e-4, 0.7, 1e5])
def test_along_a_line_the_prior_is_the_exponential(length):
    along = np.cumsum([0, 0.3, 2, 0, 1e-9, 0.01, 5, 1])[:, None]
    found = od.GraphMatern(2, length).covariance_on(od.Graph(chain(8), np.diff(along[:, 0])))
    assert found == pytest.approx(od.Exponential(2, length).covariance(along, along), abs=1e-5)


def test_nodes_added_along_the_edges_of_a_loop_change_nothing():
    coarse = od.Graph([(0, 1), (1, 2), (2, 0), (2, 3)], [1, 2, 2, 3])
    fine = od.Graph([(0, 1), (1, 4), (4, 2), (2, 0), (2, 5), (5, 3)], [1, 0.5, 1.5, 2, 1, 2])
    prior = od.GraphMatern(1, 2)
    assert prior.covariance_on(fine.subset(range(4))) == pytest.approx(prior.covariance_on(coarse))


def test_a_junction_of_three_weakens_the_correlation_by_two_thirds():
    found = od.GraphMatern(1, 1).covariance_on(od.Graph([(0, 1), (0, 2), (0, 3)], 4))
    assert found[1, 2] == pytest.approx(2 / 3 * np.exp(-8), rel=1e-3)


def test_short_stubs_leave_the_correlation_along_a_main_as_it_was():
    stubs = [(node, node + 20) for node in range(5, 16)]
    pipes = od.Graph([*chain(25), *stubs], [200] * 24 + [2] * 11)
    found = od.GraphMatern(1, 500).covariance_on(pipes)
    assert found[4, 16] == pytest.approx(np.exp(-2400 / 500), rel=0.06)


def test_inside_a_fine_mesh_the_prior_is_the_matern():
    mesh = od.Mesh(*flat_sheet(61, 61))
    row = mesh.subset(np.arange(1850, 1871, 4))
    expected = od.Matern(3, 0.12, nu=1).covariance(row.points, row.points)
    assert od.GraphMatern(3, 0.12).covariance_on(row) == pytest.approx(expected, abs=0.03 * 9)


def test_across_a_headland_sites_are_as_unrelated_as_their_way_round():
    points, cells = flat_sheet(41, 41)
    middles = points[cells].mean(axis=1)
    water = cells[(np.abs(middles[:, 0] - 0.5) > 0.025) | (middles[:, 1] > 0.6)]
    used, numbers = np.unique(water, return_inverse=True)
    lake = od.Mesh(points[used], numbers.reshape(-1, 3))
    places = [(0.475, 0.3), (0.525, 0.3), (0.475, 0.8), (0.525, 0.8)]
    west, east, *open_water = (np.linalg.norm(lake.points - x, axis=1).argmin() for x in places)
    found = od.GraphMatern(1, 0.25).covariance_on(lake)
    assert lake.distances_from([west])[0, east] == pytest.approx(0.65)
    as_far = od.Matern(1, 0.25, nu=1).covariance(np.zeros((1, 1)), np.array([[0.65]])).item()
    assert 0 < found[west, east] < as_far < 0.1 and found[tuple(open_water)] > 0.85


def test_a_folded_river_gets_the_design_of_the_straight_one():
    along = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 80))
    there_and_back = np.column_stack([np.abs(along - 40), 0.01 * (along > 40)])
    straight, folded = (
        od.design(od.Problem.from_field(prior, river, 0.2), 6, min_spacing=5, effort="quick")
        for prior, river in [
            (od.Exponential(1, 12), od.Graph(chain(80), points=along)),
            (od.GraphMatern(1, 12), od.Graph(chain(80), np.diff(along), there_and_back)),
        ]
    )
    assert folded.indices.tolist() == straight.indices.tolist()
    assert folded.value == pytest.approx(straight.value)


def test_stations_and_targets_are_at_their_nodes(caplog):
    mesh, prior = rolled_sheet(24, 4), od.GraphMatern(2, 1.5, mean=1)
    sites, old, wanted = np.arange(0, 96, 7), [3, 50], np.arange(40, 60)
    matrix, read = prior.covariance_on(mesh), [*old, 14, 70]
    weights = np.linalg.solve(
        matrix[np.ix_(read, read)] + 0.09 * np.eye(4), matrix[read][:, wanted]
    )
    variances = 4 - np.sum(weights * matrix[read][:, wanted], axis=0)
    for existing in mesh.subset(old), mesh.points[old] + [0, 0, 0.01]:
        problem = od.Problem.from_field(
            prior, mesh.subset(sites), 0.3, existing=existing, target=mesh.subset(wanted)
        )
        shares = mesh.volumes[wanted] / mesh.volumes[wanted].mean()
        assert od.score(problem, [14, 70]).value == pytest.approx(shares @ variances)
    found = od.estimate(problem, [14, 70], [2.0, 3.0], existing_values=[0.0, 1.0])
    assert found.mean == pytest.approx(1 + np.array([-1, 0, 1, 2]) @ weights)
    assert caplog.record_tuples[0][1:] == (
        logging.WARNING,
        "2 of the existing stations lie between nodes. Each is taken to be at its nearest node, "
        "up to 0.01 away.",
    )
    with pytest.raises(od.InputError, match=r"Row 1 of the existing stations.*off the network"):
        od.Problem.from_field(prior, mesh, 0.3, existing=[mesh.points[0], (0, 0, 3)])


def test_sources_in_a_mesh_take_the_prior_and_an_unknown_mean():
    mesh, prior = od.Mesh(*flat_sheet(5, 4, 0.3)), od.GraphMatern(1, 0.5)
    rows = np.random.default_rng(0).random((6, 20))
    ours = od.Problem.from_matrix(rows, prior, 0.1, sources=mesh)
    theirs = od.Problem.from_matrix(rows, prior.covariance_on(mesh), 0.1)
    assert od.design(ours, 2).value == pytest.approx(od.design(theirs, 2).value)
    assert od.estimate(ours, [0, 1], 50 * rows[:2].sum(axis=1)).mean == pytest.approx(50)


def test_terms_along_the_edges_through_space_and_of_a_matrix_compose():
    rng = np.random.default_rng(0)
    graph, root = random_graph(rng, 14), rng.normal(size=(14, 3))
    along, across, matrix = od.GraphMatern(1, 2), od.Exponential(0.5, 0.3), root @ root.T
    straight = across.covariance(graph.points, graph.points)
    for prior, whole in [
        (2 * along + across, 2 * along.covariance_on(graph) + straight),
        (along * across + matrix, along.covariance_on(graph) * straight + matrix),
        (across + matrix + od.White(2), straight + matrix + 4 * np.eye(14)),
    ]:
        for build in (
            lambda x: od.Problem.from_field(x, graph, 0.3, existing=graph.subset([5])),
            lambda x: od.Problem.from_matrix(root.T, x, 0.3, sources=graph),
        ):
            found, expected = (od.score(build(x), [0, 2]).value for x in (prior, whole))
            assert found == pytest.approx(expected)
    with pytest.raises(od.InputError, match="leave out its `on`"):
        od.Problem.from_field(along.on(0), graph, 1)
    with pytest.raises(od.InputError, match="there are 3 unknowns"):
        od.Problem.from_matrix(root, od.White(1) + matrix, 1)


def test_node_numbers_are_no_coordinates(tmp_path):
    graph, prior = od.Graph(chain(9)), od.GraphMatern(1, 3)
    problem = od.Problem.from_field(prior, graph.subset(range(1, 9)), 0.2, target=graph)
    best = od.design(problem, 3)
    assert list(best.to_frame()) == ["name", "index", "rank", "gain", "loss"]
    best.save(tmp_path / "plan.json")
    record = od.load(tmp_path / "plan.json")
    assert record.points is None
    for plan in (record.design, best.to_frame()):
        assert od.score(problem, plan).value == pytest.approx(best.value)
    assert od.estimate(problem, best, [0, 1, 2]).to_frame()["name"].tolist() == list(range(9))
    assert best.tour(distances=graph.distances_from(range(9))).length == np.ptp(best.indices)
    for refused, named in [
        (best.tour, "A tour"),
        (lambda: best.save(tmp_path / "plan.gpkg"), ".gpkg file"),
        (lambda: od.Problem.from_field(prior, graph, 0.2, trend="linear"), "A linear trend"),
        (lambda: od.Problem.from_kernel("blur:width=2", graph, graph, prior, 0.2), "kernel Blur"),
        (
            lambda: od.Problem.from_matrix(np.eye(9), prior, 1, sources=graph, trend="linear"),
            "A linear trend",
        ),
    ]:
        with pytest.raises(od.InputError, match=f"{named} needs.* coordinates"):
            refused()


@pytest.mark.parametrize("weights", [None, np.linspace(1, 2, 8)])
def test_the_worst_variance_does_not_depend_on_the_sizes_of_the_cells(weights, tmp_path):
    line, prior = od.Graph(chain(8), [9, 9, 9, 1, 1, 1, 1]), od.GraphMatern(1, 20)
    problem = od.Problem.from_field(prior, line, 0.3, target_weights=weights)
    matrix, stated = prior.covariance_on(line), np.ones(8) if weights is None else weights

    def variances(sites):
        across = matrix[list(sites)]
        return 1 - np.sum(across * np.linalg.solve(across[:, sites] + 0.09 * np.eye(2), across), 0)

    best = od.design(problem, 2, "G")
    worst = [(variances(pair) * stated).max() for pair in itertools.combinations(range(8), 2)]
    assert best.value == pytest.approx(min(worst) / stated.mean())
    best.certificate.save(tmp_path / "proof.npz")
    assert od.verify(tmp_path / "proof.npz").value == pytest.approx(best.value)
    mean = np.average(variances(best.indices), weights=stated * line.volumes)
    assert best.rms_sd == pytest.approx(mean**0.5) and "volume" not in str(best)


def test_a_street_map_keeps_its_coordinate_system():
    places = [(5.1, 52.1), (5.11, 52.1), (5.11, 52.11)]
    streets = nx.MultiDiGraph([(0, 1, {"length": 900}), (1, 2, {"length": 1200})])
    nx.set_node_attributes(streets, {k: {"x": x, "y": y} for k, (x, y) in enumerate(places)})
    stated = od.Graph.of(streets, crs=4326)
    streets.graph["crs"] = "epsg:4326"
    for graph in (stated, od.Graph.of(streets)):
        assert graph.points == pytest.approx(od.Points(places, crs=4326).points)
        assert graph.distances_from([0]).tolist() == [[0, 900, 2100]]


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (od.GraphMatern(1, 2000), None),
        (od.GraphMatern(1, 2), "a typical edge is 500 long"),
        (od.GraphMatern(1, 2000) + od.Exponential(1, 2000), "far more than the sites span"),
    ],
)
def test_a_length_is_held_against_the_distance_that_its_prior_uses(prior, words, caplog):
    od.Problem.from_field(prior, od.Graph(chain(4), 500, SQUARE), 0.1)
    assert words in caplog.text if words else not caplog.text


def test_a_network_in_degrees_is_not_taken_for_metres():
    streets = od.Graph(chain(4), points=np.array(SQUARE) / 100 + (5.1, 52.1))
    with pytest.raises(od.InputError, match="degrees"):
        od.Problem.from_field(od.GraphMatern(1, "500m"), streets, 0.1)


def test_a_subset_names_its_own_nodes_where_two_pipes_cross():
    points = [(0, 1), (1, 1), (2, 1), (1, 0), (1, 1), (1, 3)]
    pipes = od.Graph([(0, 1), (1, 2), (3, 4), (4, 5)], points=points)
    problem, upper = od.Problem.from_field(od.GraphMatern(1, 2), pipes, 0.1), pipes.subset([4])
    assert od.design(problem, 1, include=upper).indices.tolist() == [4]
    assert od.design(problem, 5, exclude=upper).indices.tolist() == [0, 1, 2, 3, 5]
    assert od.score(problem, upper).value == od.score(problem, [4]).value


def test_on_a_mesh_a_site_that_is_no_candidate_counts_at_its_vertex():
    mesh, prior = od.Mesh(*flat_sheet(5, 5)), od.GraphMatern(1, 0.5)
    shore = od.Problem.from_field(prior, mesh.subset(range(5)), 0.1, target=mesh)
    expected = od.score(od.Problem.from_field(prior, mesh, 0.1), [2, 12]).value
    for given in (mesh.subset([2, 12]), mesh.points[[2, 12]] + 0.03):
        assert od.score(shore, given).value == pytest.approx(expected)


def test_a_curved_surface_of_quadrilaterals_is_not_taken_for_a_solid():
    x, y = np.mgrid[:3, :2].reshape(2, -1)
    with pytest.raises(od.InputError, match="quadrilaterals of a surface"):
        od.Mesh(np.column_stack([x, y, 0.3 * x * y]), [(0, 2, 3, 1), (2, 4, 5, 3)])


def test_neither_a_name_nor_a_number_of_a_node_is_taken_for_something_else():
    line, rng = od.Graph(chain(12)), np.random.default_rng(0)
    with pytest.raises(od.InputError, match="list of cells"):
        line.distances_from(["5"])
    with pytest.raises(od.InputError, match="fit needs coordinates"):
        od.fit(line, rng.random(12))
    samples = rng.normal(size=(8, 12)).cumsum(axis=1)
    on_line, bare = (od.Problem.from_samples(samples, 0.1, sensors=x) for x in (line, None))
    assert od.score(on_line, [2, 7]).value == pytest.approx(od.score(bare, [2, 7]).value)


def test_stations_by_name_are_told_how():
    with pytest.raises(od.InputError, match=r"graph\.subset"):
        od.Problem.from_field(od.GraphMatern(1, 2), od.Graph(chain(4)), 0.1, existing=["J1"])
