"""The kit on meshes, graphs and a user's own domains."""

import functools
import math

import numpy as np
import pytest
from cases import examples, only, slow
from hypothesis import find, given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay
from shapes import chain, flat_sheet, rolled_sheet

import oedsur as od
from oedsur.testing.check import as_code, contents

MESHES, GRAPHS = od.testing.meshes(), od.testing.graphs()
in_order = od.Partition.from_order


def faulty(base, **methods):
    """An instance of a subclass whose methods are these functions, without self."""
    return type("Faulty", (base,), {name: staticmethod(f) for name, f in methods.items()})()


def decomposition(partition):
    return faulty(od.Decomposition, partition=partition)


def failure(check, *arguments, **options):
    with pytest.raises(AssertionError) as caught:
        check(*arguments, **options)
    return str(caught.value)


class Circle(od.Domain):
    """Points of a circle, numbered at random, with distances along it and no neighbours."""

    def __init__(self, count=40):
        self.angles = 2 * np.pi * np.random.default_rng(0).permutation(count) / count

    points = property(lambda self: np.column_stack([np.cos(self.angles), np.sin(self.angles)]))
    volumes = property(lambda self: np.ones(len(self.angles)))

    def distances_from(self, cells, limit=np.inf):
        return np.arccos((self.points[cells] @ self.points.T).clip(-1, 1))


BY_ANGLE = decomposition(lambda circle: in_order(np.argsort(circle.angles)))


def parts_of(domain):
    return connected_components(domain.neighbour_distances())[0]


@examples(12)
@given(MESHES | GRAPHS)
def test_drawn_domains_and_their_subsets_conform_and_print_as_code(domain):
    for each in domain, domain.subset(range(0, len(domain), 2)):
        od.testing.check_domain(each)
        again = eval(as_code(each), {"od": od})
        assert contents(again) == contents(each) and repr(again) == repr(each)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domains", "awkward"),
    [
        (MESHES, lambda mesh: mesh.dimension == 3 and parts_of(mesh) > 1),
        (MESHES, lambda mesh: len(mesh) - len(mesh.edges) + len(mesh.cells) < 0),
        (MESHES, lambda mesh: mesh.dimension == 2 and 2 * len(mesh.edges) == 3 * len(mesh.cells)),
        (GRAPHS, lambda graph: 0 < len(np.unique(graph.edges)) < len(graph)),
        (GRAPHS, lambda graph: graph.lengths.any() and not graph.lengths.all()),
        (GRAPHS, lambda graph: len(graph.edges) >= len(graph) and graph.points.shape[1] == 1),
    ],
    ids=["solid parts", "holes", "closed", "isolated", "zero lengths", "loops and no points"],
)
def test_the_awkward_cases_are_drawn(domains, awkward):
    find(domains, awkward, settings=examples(200))


@pytest.mark.parametrize(
    "check",
    only(
        [],
        od.testing.parametrize_with_checks(
            [od.Bisection(), od.SumUp(), od.Swap()],
            domains=od.testing.meshes(max_cells=40)
            | od.testing.graphs(max_nodes=30)
            | st.just(rolled_sheet(5, 4).subset(range(3, 17))),
        ).args[1],
    ),
    ids=repr,
)
def test_built_ins_conform_on_meshes_and_graphs(check):
    check()


@pytest.mark.parametrize(
    "domains",
    [Circle(), [Circle(1), Circle(9).subset([2, 5])], slow(st.builds(Circle, st.just(5)))],
)
def test_a_decomposition_for_a_class_of_ones_own_passes_on_that_class(domains):
    od.testing.check_decomposition(BY_ANGLE, domains=domains)


def decline(*_):
    raise od.InputError("Meshes only.")


@pytest.mark.parametrize(
    ("check", "subject", "words"),
    [
        (od.testing.check_decomposition, BY_ANGLE, "AttributeError"),
        (od.testing.check_decomposition, decomposition(decline), 'It said: "Meshes only."'),
        (od.testing.check_convergence, decomposition(decline), "coarse, finer, finest"),
        slow(od.testing.check_rounding, faulty(od.Rounding, select=decline), "declined"),
        slow(od.testing.check_search, faulty(od.Search, improve=decline), "declined"),
    ],
)
def test_a_strategy_for_other_domains_is_told_of_the_keyword(check, subject, words):
    message = failure(check, subject)
    assert words in message and "domains=" in message


def without_lone_nodes(graph):
    return in_order(np.unique(graph.edges) if len(graph.edges) else range(len(graph)))


def pruning(mesh):
    mesh.neighbour_distances().data = 2 * mesh.neighbour_distances().data
    return in_order(range(len(mesh)))


@pytest.mark.parametrize(
    ("partition", "domains", "words", "smallest"),
    [
        (lambda mesh: in_order(mesh.cells.ravel()), MESHES, "repeated", 4),
        slow(lambda mesh: in_order(np.unique(mesh.cells[:, :3])), MESHES, "dropped", 4),
        slow(without_lone_nodes, GRAPHS, "dropped", 6),
        slow(pruning, MESHES, "modifies the domain", 3),
    ],
)
def test_a_failing_domain_is_small_and_can_be_pasted(partition, domains, words, smallest):
    check = functools.partial(od.testing.check_decomposition, decomposition(partition))
    message = failure(check, domains=domains)
    pasted = eval(message.rpartition("shrunk: ")[2], {"od": od})
    assert words in message and words in failure(check, domains=pasted)
    assert len(pasted) <= smallest


@pytest.mark.slow
def test_a_search_and_a_bound_are_given_the_domains():
    def to_a_neighbour(sites, task):
        return np.unique(task.domain.cells[0, :1].tolist() + sites[1:].tolist())

    few = od.testing.meshes(max_cells=6)
    message = failure(
        od.testing.check_search, faulty(od.Search, improve=to_a_neighbour), domains=few
    )
    exec(message.rpartition("shrunk: ")[2], names := {"od": od})
    assert isinstance(names["problem"].sensors, od.Mesh)
    false = faulty(od.Bound, prove=lambda task: 1e3 * len(task.domain.cells))
    assert "has the value" in failure(od.testing.check_bound, false, domains=few)


@pytest.mark.parametrize("domains", [[], od.testing.meshes, od.Mesh, [np.eye(3)]])
def test_what_is_not_a_domain_is_refused(domains):
    with pytest.raises(od.InputError, match="domains must be"):
        od.testing.check_decomposition("bisection", domains=domains)


def altered(change):
    """A chain whose distances are ``change(true distances, cells, limit)``."""

    class Altered(od.Graph):
        def distances_from(self, cells, limit=np.inf):
            return change(super().distances_from(cells), cells, limit)

    return Altered(chain(12))


RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d, cells, limit: d + 0.01, "from itself"),
        (lambda d, cells, limit: d * (1 + 0.01 * cells[:, None]), "not symmetric"),
        (lambda d, cells, limit: d**2, "triangle inequality"),
        (lambda d, cells, limit: np.minimum(d, limit), "with limit="),
        (lambda d, cells, limit: np.where(d > limit / 2, np.inf, d), "with limit="),
        (lambda d, cells, limit: d * RNG.uniform(1, 1.01), "call to call"),
        (lambda d, cells, limit: d[np.argsort(cells)], "in their order"),
        (lambda d, cells, limit: d[:1], r"shape \(12, 12\)"),
        (lambda d, cells, limit: d / 1000, "1 in neighbour_distances, but 0.001"),
        (lambda d, cells, limit: d * 2, "1 in neighbour_distances, but 2"),
    ],
)
def test_a_faulty_distance_is_caught(change, words):
    with pytest.raises(AssertionError, match=words):
        od.testing.check_domain(altered(change))


def test_distances_that_are_right_pass():
    od.testing.check_domain(Circle(300))
    od.testing.check_domain(altered(lambda d, cells, limit: np.where(d > limit, np.inf, d)))
    od.testing.check_domain(od.Graph([(0, 1), (1, 2), (0, 2)], [1, 1, 9]).subset([0, 2]))


def sheet(count, length=1):
    rows = round(math.sqrt(count / length))
    return length * (rows - 1) + 1, rows


def scattered(count, dimension=2):
    points = np.random.default_rng(count).standard_normal((count, dimension + 2))
    points = (points / np.linalg.norm(points, axis=1, keepdims=True))[:, :dimension]  # In a ball.
    return od.Mesh(points, Delaunay(points).simplices)


def tree(count, branches=15):
    """A binary tree whose branches have the length 1."""
    steps = count // branches
    earlier = np.arange(branches * steps)
    earlier[::steps] = (np.arange(branches) + 1) // 2 * steps
    return od.Graph(np.column_stack([earlier, np.arange(len(earlier)) + 1]), 1 / steps)


FAMILIES = {
    "square": lambda count: od.Mesh(*flat_sheet(*sheet(count))),
    "roll": lambda count: rolled_sheet(*sheet(count, 4), jitter=0.3),
    "disc": scattered,
    "ball": lambda count: scattered(count, 3),
    "tree": tree,
}
SMALL, LARGE = (150, 300, 600), (300, 1200, 4800)


@functools.cache
def refined(family, sizes=SMALL):
    return [FAMILIES[family](count) for count in sizes]


@pytest.mark.parametrize(
    ("family", "sizes"),
    only(
        [("roll", SMALL), ("tree", SMALL)],
        [*((family, SMALL) for family in FAMILIES), ("roll", LARGE), ("tree", LARGE)],
    ),
)
def test_bisection_converges_on_refinements(family, sizes):
    od.testing.check_convergence(od.Bisection(), domains=refined(family, sizes))


def bisected(size):
    return lambda domain: in_order(od.Bisection().partition(domain).order, int(size(len(domain))))


def at_random(domain):
    return in_order(np.random.default_rng(0).permutation(len(domain)))


def half_left_over(domain):
    found = od.Bisection().partition(domain)
    return od.Partition(found.order, found.sizes, len(found.sizes) // 2)


def one_great_remainder(domain):
    runs = od.Bisection().partition(domain).subdomains
    kept = len(runs) * 2 // 3
    return od.Partition.from_subdomains(runs[:kept], [np.concatenate(runs[kept:])])


@pytest.mark.parametrize(
    ("partition", "family", "sizes", "words"),
    [
        (od.Hilbert().partition, "roll", SMALL, "shrink"),
        slow(od.Hilbert().partition, "roll", LARGE, "shrink"),
        (lambda domain: in_order(range(len(domain))), "square", SMALL, "shrink"),
        slow(lambda domain: in_order(range(len(domain))), "roll", SMALL, "shrink"),
        *(slow(at_random, family, SMALL, "shrink") for family in FAMILIES),
        (half_left_over, "square", SMALL, "remainder"),
        slow(half_left_over, "tree", LARGE, "remainder"),
        slow(one_great_remainder, "tree", SMALL, "remainder"),
        slow(bisected(lambda count: 4), "disc", SMALL, "does not grow"),
        slow(bisected(lambda count: count**0.12), "disc", SMALL, "too few cells"),
        slow(bisected(lambda count: count**0.3), "tree", SMALL, "too few cells"),
        slow(bisected(math.log2), "square", LARGE, r"r\(n\) grows"),
        slow(bisected(lambda count: count / 8), "square", LARGE, "do not shrink"),
    ],
)
def test_an_order_that_does_not_converge_fails(partition, family, sizes, words):
    with pytest.raises(AssertionError, match=words):
        od.testing.check_convergence(decomposition(partition), domains=refined(family, sizes))


@pytest.mark.slow
def test_the_dimension_of_a_class_of_ones_own_is_measured():
    circles = [Circle(count) for count in (6400, 100, 800)]
    od.testing.check_convergence(BY_ANGLE, domains=circles)
    # These runs would be long enough in two dimensions, which is what the points have.
    short = decomposition(lambda d: in_order(np.argsort(d.angles), int(2 * len(d) ** 0.27)))
    assert "the rate N^0.50" in failure(od.testing.check_convergence, short, domains=circles)


@pytest.mark.parametrize(
    ("domains", "words"),
    [
        (MESHES, "three or more refinements"),
        (Circle(), "three or more refinements"),
        ([Circle(count) for count in (100, 120, 140)], r"these have \[100, 120, 140\]"),
        ([od.Graph(chain(count)) for count in (50, 100, 200)], "do not get finer"),
    ],
)
def test_what_cannot_show_a_rate_is_refused(domains, words):
    with pytest.raises(od.InputError, match=words):
        od.testing.check_convergence("bisection", domains=domains)
