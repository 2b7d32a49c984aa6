"""A domain keeps its class and its distance through a whole solve, and the bounds hold there."""

import itertools

import drawn
import numpy as np
import pytest
import scipy.sparse
from cases import crossed
from oracle import Dense, root_of
from shapes import chain, flat_sheet, random_graph, rolled_sheet, shortest
from witnesses import bound_of, certificates

import oedsur as od

KINDS = {"cheap": {"noise_sd": 1, "cost": 1}, "dear": {"noise_sd": 0.2, "cost": 2}}


class Ring(od.Domain):
    """A user's domain with a distance of its own, and attributes with everyday names."""

    def __init__(self, count):
        self.count, self.edges, self.neighbours, self.distances = count, "mine", "mine", "mine"

    @property
    def points(self):
        return np.arange(self.count, dtype=float)[:, None]

    @property
    def volumes(self):
        return np.ones(self.count)

    def distances_from(self, cells, limit=np.inf):
        apart = np.abs(self.points[cells] - self.points.T)
        return np.minimum(apart, self.count - apart)


class Spy(od.Decomposition):
    def __init__(self):
        self.seen = []

    def partition(self, domain):
        self.seen.append(domain)
        return od.Hilbert().partition(domain)


@pytest.mark.parametrize("domain", [Ring(12), od.Mesh(*flat_sheet(4, 3))], ids=["own", "mesh"])
@pytest.mark.parametrize(
    "rules",
    [{}, {"repeats": 2}, {"sensor_kinds": KINDS, "budget": 4}, {"together": np.arange(10) // 2}],
    ids=["plain", "repeats", "kinds", "together"],
)
def test_a_decomposition_is_given_the_domain_itself(domain, rules):
    spy, part = Spy(), domain.subset(range(1, 11))
    both = od.Scenarios([od.Problem.from_field(od.Matern(1, x), part, 0.5) for x in (1, 3)])
    found = od.design(both, 3, decomposition=spy, search=None, exclude=[4], **rules)
    assert spy.seen and all(seen is domain for seen in spy.seen)
    assert set(found.indices) <= set(range(1, 11)) - {4}


def test_spacings_use_a_domains_own_distance():
    problem = od.Problem.from_field(od.Exponential(1, 30), Ring(12), 0.1, existing=[[1.0]])
    assert "1 apart" in od.score(problem, [0, 11], min_spacing=3).broken_rule
    found = od.design(problem, 2, "D", min_spacing=3, existing_spacing=4)
    assert set(found.indices) <= {5, 6, 7, 8, 9} and np.diff(found.indices) >= 3
    with pytest.raises(od.InfeasibleError):
        od.design(problem, 5, min_spacing=3)


def test_sites_off_the_nodes_keep_a_spacing_along_the_edges():
    hairpin = od.Graph(chain(4), points=[(0, 0), (100, 0), (100, 10), (0, 10)])
    problem = od.Problem.from_field(od.Exponential(1, 50), hairpin, 0.1)
    assert od.score(problem, [(1, 0), (1, 10)], min_spacing=50).broken_rule is None
    assert od.score(problem, [(99, 0), (99, 10)], min_spacing=50).broken_rule


@pytest.mark.parametrize(
    ("neighbours", "message"),
    [
        (np.ones((3, 3)), "scipy.sparse array of shape"),
        (scipy.sparse.eye_array(3, k=1), "symmetric"),
        (-scipy.sparse.csr_array(1 - np.eye(3)), "positive"),
    ],
)
def test_faulty_neighbours_are_blamed_on_their_domain(neighbours, message):
    class Faulty(Ring):
        def neighbour_distances(self):
            return neighbours

    with pytest.raises(od.StrategyError, match=f"Faulty is at fault.*{message}"):
        od.Problem.from_field(od.Matern(1, 1), Faulty(3), 1)


def small_domain(kind, rng):
    if kind == "mesh":
        return od.Mesh(*flat_sheet(4, 3, 0.3, seed=rng.integers(100)))
    return rolled_sheet(6, 2) if kind == "rolled" else random_graph(rng, 12, 1 + (kind == "parts"))


@pytest.mark.parametrize(
    ("kind", "criterion", "seed"),
    crossed(
        ["mesh", "rolled", "graph", "parts"],
        "ADEG",
        range(3),
        quick=[("mesh", "A", 1), ("rolled", "D", 0), ("graph", "A", 2), ("parts", "G", 1)],
    ),
)
def test_bounds_and_certificates_hold_against_enumeration(kind, criterion, seed, tmp_path):
    rng = np.random.default_rng([seed, ord(criterion)])
    domain, prior = small_domain(kind, rng), od.GraphMatern(1, rng.uniform(0.3, 3))
    apart, shares = shortest(domain), domain.volumes / domain.volumes.mean()
    spacing = np.quantile(apart[np.isfinite(apart)], 0.3) * 1.01 if seed else None

    def keeps(design):
        pairs = itertools.combinations(design, 2)
        return not spacing or all(apart[pair] >= spacing for pair in pairs)

    rows, root = np.eye(12)[:, None], root_of(prior.covariance_on(domain))
    dense = Dense(rows, np.full((12, 1), 0.4), root, np.diag(shares ** (0.5 * (criterion != "G"))))
    best, problem = dense.optimum(3, criterion, keeps), od.Problem.from_field(prior, domain, 0.4)
    options = {"relaxer": "interior-point", "bounds": drawn.BOUNDS, "effort": "quick"}
    found = od.design(problem, 3, criterion, min_spacing=spacing, exact=False, **options)
    assert keeps(found.indices) and found.bound <= best + 1e-7
    assert found.value == pytest.approx(dense.of(found.indices, criterion))
    assert max(bound_of(arrays) for _, arrays, _ in certificates(found)) <= best + 1e-7
    exact = od.design(problem, 3, criterion, min_spacing=spacing)
    assert exact.value == pytest.approx(best)
    exact.certificate.save(tmp_path / "proof.npz")
    assert od.verify(tmp_path / "proof.npz").bound <= best + 1e-7


def test_a_certificate_holds_its_design_to_the_spacing_along_the_edges():
    folded = od.Graph(chain(12), 1, np.abs(np.arange(12) - 5.5))
    problem = od.Problem.from_field(od.GraphMatern(1, 4), folded, 0.3)
    found = od.design(problem, 2, min_spacing=3, exact=False, effort="quick")
    arrays = next(certificates(found))[1]
    assert bound_of(arrays | {"design": np.array([0, 11])}) > 0
    assert bound_of(arrays | {"design": np.array([4, 6])}) == -np.inf


@pytest.mark.slow
def test_a_large_map_keeps_a_spacing_along_edges_that_are_shorter_than_they_look():
    mesh = od.Mesh(*flat_sheet(80, 80))
    graph = od.Graph(mesh.edges, mesh.lengths / 2, mesh.points)
    problem = od.Problem.from_field(od.Exponential(1, 0.1), graph, 0.3)
    found = od.design(problem, 120, min_spacing=0.035, effort="quick")
    assert np.sort(graph.distances_from(found.indices)[:, found.indices])[:, 1].min() >= 0.035


def test_the_even_reference_is_spread_along_the_edges():
    numbers = np.random.default_rng(0).permutation(90)
    problem = od.Problem.from_field(od.GraphMatern(1, 10), od.Graph(numbers[chain(90)]), 0.2)
    found = od.design(problem, 5, effort="quick")
    assert found.references.even == pytest.approx(found.value, rel=0.01)
