"""Approximation never makes a result false: each route against the dense formula."""

import tracemalloc

import attrs
import numpy as np
import pytest
from cases import crossed, seeds
from oracle import plain_value
from scipy import sparse
from scipy.spatial.distance import cdist

import oedsur as od
from oedsur.model.constraints import Constraints
from oedsur.model.criteria.of_model import form_for, objective_of
from oedsur.model.kernels import rows as convolution
from oedsur.model.kernels.rows import KernelRows
from oedsur.numerics.effort import NORMAL, QUICK, Effort
from oedsur.numerics.rows import tensor
from oedsur.numerics.rows.foreign import SparseRows
from oedsur.numerics.rows.low_rank import dominant_subspace
from oedsur.solve.approximations import choose_route
from oedsur.strategies.task import certify
from oedsur.support import registry

KERNELS = {
    "smooth": lambda x, y: np.exp(-cdist(x, y, "sqeuclidean") * 3) * (1 + x[:, :1]),
    "gravity": od.UnitGravity(0.5),
    "sharp": od.UnitGravity(0.02),
    "step": lambda x, y: 1.0 * (cdist(x, y) < 0.3),
    "kink": lambda x, y: np.exp(-cdist(x, y)),
    "hot spot": lambda x, y: (
        np.exp(-cdist(x, y, "sqeuclidean")) * (1 + 9 * (cdist(x, [[0.7, 0.3]]) < 0.02))
    ),
}


#: Every threshold is so low that small problems take the routes of large ones.
SMALL_IS_LARGE = Effort(
    stored_readings=50,
    reduced_from=10,
    interpolated_from=50,
    streamed_unknowns=10,
    copied_entries=100,
    exact_value=0,
    fft_from=0,
)


@pytest.mark.parametrize(
    ("name", "case"),
    crossed(
        KERNELS,
        ["A", "D", "target", "prior"],
        quick=[
            ("smooth", "A"),
            ("smooth", "prior"),
            ("gravity", "D"),
            ("sharp", "target"),
            ("step", "D"),
            ("kink", "prior"),
            ("hot spot", "A"),
        ],
    ),
)
@pytest.mark.parametrize("rank", [6, 1000])
def test_value_and_bound_bracket_the_truth(name, case, rank):
    rng = np.random.default_rng(0)
    sensors, sources = od.Box((40, 36)), od.Box((20, 18))
    matrix = KERNELS[name](sensors.points, sources.points) / 360 / 0.05
    target = rng.normal(size=(3, 360)) + 1 if case == "target" else None
    prior = od.Exponential(1.0, 0.3) if case == "prior" else od.White(1.0)
    problem = od.Problem.from_kernel(KERNELS[name], sensors, sources, prior, 0.05, target=target)
    criterion = "D" if case == "D" else "A"
    objective = problem.arrays.objective(registry.resolve("criterion", criterion))
    route = choose_route(
        objective, 100, 1e-2, attrs.evolve(SMALL_IS_LARGE, most_rank=rank), lambda: False
    )
    assert route.approximate
    assert (route.name == "interpolation") == (name in ("smooth", "gravity"))
    assert route.kind == ("estimated" if route.name == "interpolation" else "proven")
    covariance = (
        np.exp(-cdist(sources.points, sources.points) / 0.3) if case == "prior" else np.eye(360)
    )

    def truth(sites):
        rows = matrix[sites]
        if case in "AD":
            return objective.baseline + plain_value(rows, criterion)
        cross = rows @ covariance @ (np.eye(360) if target is None else target.T)
        inner = rows @ covariance @ rows.T + np.eye(len(rows))
        return objective.baseline - np.trace(cross.T @ np.linalg.solve(inner, cross))

    for sites in (np.sort(rng.permutation(1440)[:100]), np.arange(100), np.arange(380, 480)):
        weights = np.isin(range(1440), sites) * 1.0
        # With every other candidate excluded, the bound is one on this very design.
        only = Constraints(100, weights > 0, weights > 0)
        bound = route.exact_bound(certify(route.working.evaluate(weights), only).bound)
        assert bound <= truth(sites) + 1e-9
        assert truth(sites) <= route.value(sites) + 1e-9
        if rank > 6 and name in ("smooth", "gravity") and case in "AD":
            assert route.value(sites) - bound < 0.05 * (objective.baseline - bound)


@pytest.mark.parametrize("shapes", [((7,), (5,)), ((6, 5), (4, 7)), ((3, 4, 5), (4, 2, 3))])
def test_fft_products_equal_dense_ones(shapes):
    class Skewed(od.Kernel):
        stationary = True

        def __call__(self, x, y):
            apart = x[:, None] - y[None]
            return np.exp(-(apart**2).sum(axis=2) / 9) * (2 + apart[..., 0])

    first, second = (
        od.Box(s, [(k, k + n) for n in s]) for k, s in zip((0.3, -1), shapes, strict=True)
    )
    rows = KernelRows(
        (Skewed(),), first.points, second.points, second.volumes, first.lattice, second.lattice
    )
    fast, matrix = convolution.by_convolution(rows, SMALL_IS_LARGE), rows.dense()
    assert fast.by_fft
    np.testing.assert_allclose(fast.times(np.eye(len(second))), matrix, atol=1e-12)
    np.testing.assert_allclose(fast.transposed_times(np.eye(len(first))), matrix.T, atol=1e-12)
    np.testing.assert_allclose(fast.squares(), (matrix**2).sum(axis=1), atol=1e-11)


def test_a_false_claim_of_stationarity_is_caught():
    class Liar(od.UnitGravity):
        def __call__(self, x, y):
            return super().__call__(x, y) * (1 + x[:, :1])

    grid = od.Box((8, 8))
    rows = KernelRows((Liar(),), grid.points, grid.points, grid.volumes, grid.lattice, grid.lattice)
    assert not convolution.by_convolution(rows, SMALL_IS_LARGE).by_fft


@pytest.mark.parametrize("cells", [None, np.arange(5, 300, 2)])
def test_tensor_rows_equal_their_dense_form(cells):
    rng = np.random.default_rng(0)
    axes = tuple(tensor.Axis(np.linspace(-0.9, 0.9, n), k) for n, k in ((20, 4), (3, 5), (6, 4)))
    rows = tensor.TensorRows(axes, rng.normal(size=(48, 5)), cells)
    matrix, factor = rows.dense(), rng.normal(size=(5, 3))
    weights = rng.random(len(matrix))
    for count in (0, 1, 200):
        wanted = rng.integers(len(matrix), size=count)
        np.testing.assert_allclose(rows.take(wanted), matrix[wanted])
    np.testing.assert_allclose(rows.gram(weights), matrix.T * weights @ matrix)
    np.testing.assert_allclose(rows.quadratic(factor), ((matrix @ factor) ** 2).sum(axis=1))
    np.testing.assert_allclose(rows.squares(), (matrix**2).sum(axis=1))
    np.testing.assert_allclose(
        rows.gram_with(weights, rows.projected(factor)), matrix.T * weights @ matrix @ factor
    )


def test_condensed_smooth_rows_have_about_the_same_gram_matrix():
    sizes = ((200, 14), (3, 5), (90, 12))
    axes = tuple(tensor.Axis((2 * np.arange(n) + 1) / n - 1, k) for n, k in sizes)
    places = np.stack(np.meshgrid(*(axis.nodes() for axis in axes[::-1]), indexing="ij"), axis=-1)
    core = np.exp(-(cdist(places.reshape(-1, 3), np.random.default_rng(0).random((5, 3))) ** 2))
    rows = tensor.TensorRows(axes, core)
    found = rows.condensed().gram(np.ones(len(core)))
    np.testing.assert_allclose(found, rows.gram(np.ones(rows.shape[0])), rtol=1e-3)


@pytest.mark.parametrize("unit", [1e-30, 1e-9, 1, 1e30])
def test_rough_products_of_smooth_rows_keep_five_digits(unit):
    rng, axis = np.random.default_rng(0), tensor.Axis(np.linspace(-1, 1, 200), 24)
    core = unit / (1 + (axis.nodes()[:, None] - rng.random(6)) ** 2)
    rough, matrix = tensor.TensorRows((axis,), core, rough=True), axis.to_cells() @ core
    weights, factor = rng.random(200) / unit, np.triu(rng.random((6, 6))) / unit
    np.testing.assert_allclose(rough.gram(weights), matrix.T * weights @ matrix, rtol=1e-5)
    for upper in (False, True):
        found = rough.quadratic(factor, upper=upper)
        np.testing.assert_allclose(found, ((matrix @ factor) ** 2).sum(axis=1), rtol=1e-5)


def test_a_large_grid_starts_coarse_and_meets_the_tolerance():
    sensors, sources = od.Box((260, 240)), od.Box((24, 24))
    problem = od.Problem.from_kernel(KERNELS["smooth"], sensors, sources, noise_sd=0.5)
    found = od.design(problem, 6000, "D")
    rows = KERNELS["smooth"](sensors.points[found.indices], sources.points) / 576 / 0.5
    assert found.assessment.route.name == "interpolation"
    assert found.bound <= plain_value(rows, "D") == pytest.approx(found.value)
    assert found.gap < 2e-4
    assert found.ranking.gains.sum() == pytest.approx(-found.value, rel=1e-3)


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize("seed", seeds(4, quick=range(2)))
def test_covariance_on_demand(seed, criterion):
    rng = np.random.default_rng(seed)
    prior = od.Exponential(1, 0.3) if seed % 2 else od.SquaredExponential(1, 0.5)
    problem = od.Problem.from_field(prior, rng.random((70, 2)), 0.3, existing=rng.random((5, 2)))
    best = od.design(problem, 3, criterion, exact=True)
    small = Effort(stored_readings=20, pooled_readings=30)
    few = {
        "A": "rank-aware-with-target:landmarks=40,sampled_targets=50",
        "D": "rank-aware:landmarks=40",
    }
    found = od.design(problem, 3, criterion, exact=False, effort=small, bounds=[few[criterion]])
    assert found.assessment.route.name == "covariance on demand"
    assert found.bound <= best.value <= found.value + 1e-9
    assert found.value == pytest.approx(od.score(problem, found.indices, criterion).value)
    assert found.gap < 0.6


def test_the_only_design_of_a_reduced_model_gets_a_bound_below_its_truth():
    matrix = np.random.default_rng(0).normal(size=(80, 60)) / 30
    found = od.design(
        od.Problem.from_matrix(matrix), 80, "D", effort=attrs.evolve(SMALL_IS_LARGE, most_rank=6)
    )
    assert found.bound <= plain_value(matrix, "D") <= found.value


def test_rows_that_fit_are_not_reduced_beyond_the_tolerance():
    rng = np.random.default_rng(0)
    problem = od.Problem.from_matrix(rng.normal(size=(60, 30)), target=rng.normal(size=(3, 30)))
    sizes = {"reduced_from": 9, "stored_readings": 9, "streamed_unknowns": 9, "most_rank": 9}
    for entries, route in ((1800, "dense"), (1799, "low rank")):
        effort = attrs.evolve(QUICK, copied_entries=entries, **sizes)
        assert od.design(problem, 4, effort=effort).assessment.route.name == route


def gravity(side, depth, noise_sd=1.0):
    grid = od.Box((side, side))
    return od.Problem.from_kernel(od.UnitGravity(depth), grid, grid, noise_sd=noise_sd)


def route_of(problem, n, criterion, **options):
    criterion = registry.resolve("criterion", criterion)
    objective = objective_of(criterion, form_for(criterion, problem.arrays.model))
    return choose_route(objective, n, 1e-4, NORMAL, lambda: False, **options)


def wide(count, width, targets=0):
    rng = np.random.default_rng(0)
    target = rng.normal(size=(targets, width)) if targets else None
    return od.Problem.from_matrix(rng.normal(size=(count, width)), noise_sd=30, target=target)


@pytest.mark.parametrize(
    ("name", "problem", "criterion"),
    [
        pytest.param("low rank", lambda: gravity(26, 0.25), "D", id="smooth rows"),
        pytest.param("low rank by FFT", lambda: gravity(40, 0.25), "A", id="a stationary kernel"),
        pytest.param("dense", lambda: wide(100, 2000), "A", id="unknowns that nothing sees"),
        pytest.param("stored covariance", lambda: wide(310, 1500, 5), "E", id="wide rows"),
    ],
)
def test_a_smaller_form_makes_a_gradient_cheaper(name, problem, criterion):
    route = route_of(problem := problem(), 60, criterion)
    whole = problem.arrays.objective(registry.resolve("criterion", criterion))
    assert route.name == name
    assert 3 * route.working.costs(whole.size).gradient < whole.costs(whole.size).gradient


def test_many_targets_of_few_unknowns_are_compressed_under_a():
    route = route_of(problem := wide(40, 6, 500), 8, "A")
    assert route.working.model.n_targets == 6
    assert route.value(np.arange(8)) == pytest.approx(od.score(problem, np.arange(8)).value)


def test_interpolation_evaluates_a_small_part_of_the_kernel():
    entries = []

    def kernel(x, y):
        entries.append(len(x) * len(y))
        return KERNELS["smooth"](x, y)

    problem = od.Problem.from_kernel(kernel, od.Box((130, 120)), od.Box((40, 40)))
    assert route_of(problem, 1500, "D").name == "interpolation"
    assert sum(entries) < 130 * 120 * 40 * 40 / 10


def test_a_stored_covariance_allows_a_tighter_bound():
    rng = np.random.default_rng(0)
    places = od.Points(rng.random((8, 2)))
    problem = od.Problem.from_field(
        od.Exponential(1, 0.3), rng.random((60, 2)), 0.25, target=places
    )
    stored, on_demand = (
        od.design(problem, 16, effort=attrs.evolve(QUICK, stored_readings=most))
        for most in (60, 59)
    )
    assert on_demand.assessment.route.name == "covariance on demand"
    assert stored.gap < on_demand.gap / 1.3


def field(side):
    return od.Problem.from_field(od.Exponential(1, 0.1), od.Box((side, side)), 0.25)


def tall_and_sparse():
    return od.Problem.from_matrix(sparse.eye_array(100_000, 300, format="csr"))


def on_dask():
    import dask.array

    return od.Problem.from_matrix(dask.array.ones((40_000, 200), chunks=(1000, 200)))


@pytest.mark.parametrize(
    ("name", "problem", "entries"),
    [
        ("covariance on demand", lambda: field(80), 6400**2),
        ("streamed", tall_and_sparse, 100_000 * 300),
        ("distributed", on_dask, 40_000 * 200),
    ],
)
def test_what_is_too_large_is_never_held_whole(name, problem, entries):
    problem = problem()
    tracemalloc.start()
    try:
        route = route_of(problem, 10, "D")
        route.value(np.arange(10))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert route.name == name
    assert peak < 8 * entries / 4


def test_a_sketch_of_rows_that_hardly_overlap_is_given_up_at_once():
    rows = SparseRows(sparse.eye_array(4000, format="csr"))
    assert dominant_subspace(rows, lambda _: 1.0, 1000, lambda: False).basis.shape[1] <= 128


def test_designs_get_a_finer_model_only_where_they_can_meet_the_tolerance():
    for n, finer in ((600, True), (20, False)):
        problem = gravity(30, 0.12) if finer else gravity(30, 0.12, noise_sd=0.3)
        ranks = [
            route_of(problem, n, "D", for_designs=x).working.model.width for x in (False, True)
        ]
        assert ranks[1] > ranks[0] if finer else ranks[1] == ranks[0]
