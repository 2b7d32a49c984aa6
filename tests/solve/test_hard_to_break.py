import concurrent.futures
import itertools
import multiprocessing
import pickle

import numpy as np
import pytest
import threadpoolctl
from cases import crossed, only, slow
from oracle import Dense, paper

import oedsur as od

RNG = np.random.default_rng(0)
MATRIX, POINTS = RNG.normal(size=(24, 5)), RNG.random((24, 2))


def gain(design):
    return (design.baseline - design.value) / (design.baseline or 1)


@pytest.mark.parametrize("criterion", only("AD", "ADEG"))
@pytest.mark.parametrize("unit", [1e-12, slow(1e12)])
def test_units_and_order_leave_the_quality_alone(criterion, unit):
    order, options = RNG.permutation(24), {"n": 7, "criterion": criterion, "exact": False}
    expected = od.design(od.Problem.from_matrix(MATRIX, noise_sd=2), **options)
    found = od.design(od.Problem.from_matrix(MATRIX[order] * unit, noise_sd=2 * unit), **options)
    assert (gain(found), found.gap) == pytest.approx((gain(expected), expected.gap), abs=2e-3)
    expected = od.design(od.Problem.from_field(od.Matern(1, 0.3), POINTS, 0.2), **options)
    found = od.design(
        od.Problem.from_field(od.Matern(unit, 0.3 * unit), POINTS[order] * unit, 0.2 * unit),
        **options,
    )
    assert gain(found) == pytest.approx(gain(expected), rel=2e-3)


def test_large_coordinates_with_metre_spacing():
    near, far = (od.Box((5, 4), [(at, at + 5), (at, at + 4)]) for at in (0, 1e7))
    values = [
        od.design(
            od.Problem.from_field(od.Exponential(1, 2), b, 0.1, trend="linear"), 5, min_spacing=1
        ).value
        for b in (near, far)
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-7)


GRADED = (
    np.linalg.qr(RNG.normal(size=(9, 4)))[0]
    * np.logspace(6, -6, 4)
    @ np.linalg.qr(RNG.normal(size=(4, 4)))[0]
)
AWKWARD = {
    "one candidate": (np.ones((1, 2)), 1),
    "zero": (np.zeros((6, 3)), 1),
    "zero rows": (MATRIX[:8] * (np.arange(8) % 2)[:, None], 1),
    "repeats": (MATRIX[[0, 0, 0, 1, 1, 2]], 1),
    "rank one": (np.outer(MATRIX[:8, 0], MATRIX[0]), 1),
    "condition 1e12": (GRADED, 1),
    "noise a millionth": (MATRIX[:9], 1e-6),
    "precise and rank one": (np.outer(MATRIX[:8, 0], MATRIX[0]), 1e-6),
}


@pytest.mark.parametrize(
    ("name", "criterion"), crossed(AWKWARD, "ADEG", quick=zip(AWKWARD, "GEDAEDGA", strict=True))
)
@pytest.mark.parametrize("exact", [None, False])
def test_awkward_matrices(name, criterion, exact):
    matrix, noise_sd = AWKWARD[name]
    size, identity = len(matrix), np.eye(matrix.shape[1])
    dense = Dense(matrix[:, None], np.full((size, 1), noise_sd), identity, identity)
    for n in {0, 1, size // 3, 2 * size // 3, size}:
        found = od.design(
            od.Problem.from_matrix(matrix, noise_sd=noise_sd),
            n,
            criterion,
            exact=exact,
            effort="quick",
        )
        optimum = dense.optimum(n, criterion)
        assert found.value == pytest.approx(
            dense.of(found.indices, criterion), rel=1e-6, abs=1e-20 if criterion != "D" else 1e-12
        )
        assert found.bound <= optimum + 1e-6 * abs(optimum) + 1e-12 * (criterion == "D")
        assert exact is False or found.value <= optimum + 1e-6 * abs(optimum) + 1e-12 * (
            criterion == "D"
        )
        assert found.status is not od.Status.FAILED


@pytest.mark.parametrize(
    ("criterion", "noise_sd"),
    crossed("ADEG", [0.1, 1e-6], quick=[("A", 1e-6), ("D", 1e-6), ("G", 0.1)]),
)
def test_a_gaussian_covariance_that_is_singular_on_a_line_of_repeated_sites(criterion, noise_sd):
    line = np.linspace(0, 1, 40)[:, None].repeat(2, axis=0) * [1, 2]
    found = od.design(
        od.Problem.from_field(od.SquaredExponential(1, 2), line, noise_sd),
        12,
        criterion,
        effort="quick",
    )
    assert found.bound <= found.value < found.references.random + 1e-12


def test_determinants_beyond_the_range_of_floats():
    found = od.design(od.Problem.from_matrix(np.diag(np.arange(1, 201.0)), noise_sd=1e-5), 150, "D")
    assert found.value == pytest.approx(-np.log1p(np.arange(51, 201.0) ** 2 * 1e10).sum())
    assert found.gap < 1e-4


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"matrix": np.where(MATRIX > 2, np.nan, MATRIX)}, r"NaN at \["),
        ({"matrix": MATRIX * 1j}, "complex"),
        ({"matrix": np.ma.masked_greater(MATRIX, 2)}, "masked entry"),
        ({"matrix": MATRIX[0]}, "shape"),
        ({"noise_sd": -1}, "positive"),
        ({"noise_sd": np.ones(5)}, "24 numbers"),
        ({"target": np.ones((2, 4))}, "5 unknowns"),
        ({"sensors": POINTS[:3]}, "must match"),
        ({"prior": np.eye(4)}, "5 × 5"),
        ({"prior": np.triu(np.ones((5, 5)))}, "not symmetric"),
        ({"prior": np.ones((5, 5)) - 0.5 * np.eye(5)}, "not positive"),
        ({"prior": od.Exponential(1, 1)}, "sources="),
        ({"matrix": MATRIX[:, [0, 1, 1]], "prior": "flat"}, "only 2 of the 3"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(od.InputError, match=words):
        od.Problem.from_matrix(**{"matrix": MATRIX} | arguments)


def strategy(base, method, function):
    return type("Faulty", (base,), {method: lambda self, *arguments: function(*arguments)})()


@pytest.mark.parametrize(
    "options",
    [
        {"relaxer": strategy(od.Relaxer, "solve", lambda task: task.start * np.nan)},
        {"relaxer": strategy(od.Relaxer, "solve", lambda task: task.start[1:])},
        {"relaxer": strategy(od.Relaxer, "solve", lambda task: task.start * 2)},
        {"rounding": strategy(od.Rounding, "select", lambda weights, task: weights > 2)},
        {"search": strategy(od.Search, "improve", lambda indices, task: indices * 0)},
        {
            "decomposition": strategy(
                od.Decomposition, "partition", lambda d: od.Partition.from_order([0])
            )
        },
    ],
)
def test_a_faulty_strategy_is_named(options):
    with pytest.raises(od.StrategyError, match="Faulty"):
        od.design(paper(6), 5, **options)


def test_a_kernel_that_returns_nan_is_named():
    def hollow(x, y):
        return np.log(x @ y.T - 0.5)

    with pytest.raises(od.StrategyError, match=r"hollow.*NaN"):
        od.Problem.from_kernel(hollow, POINTS, POINTS)


def solve(seed):
    found = od.design(paper(12), 14, "D", seed=seed)
    return found.indices.tolist(), round(found.bound, 7)


@pytest.mark.slow
def test_threads_and_processes_give_what_they_give_alone():
    before, alone = threadpoolctl.threadpool_info(), [solve(seed) for seed in range(3)]
    with concurrent.futures.ThreadPoolExecutor(3) as threads:
        assert list(threads.map(solve, range(3))) == alone
    with concurrent.futures.ProcessPoolExecutor(
        2, multiprocessing.get_context("spawn")
    ) as processes:
        found = [processes.submit(od.design, paper(12), 14, "D", seed=seed) for seed in range(3)]
        assert [future.result().value for future in found] == pytest.approx(
            [od.score(paper(12), i, "D").value for i, _ in alone]
        )
    assert all(library in threadpoolctl.threadpool_info() for library in before)


def test_inputs_are_never_modified_and_results_pickle():
    matrix = MATRIX.copy()
    matrix.flags.writeable = False
    found = pickle.loads(
        pickle.dumps(od.design(od.Problem.from_matrix(matrix), 3, progress=lambda _: None))
    )
    assert found.ranking.values[-1] == pytest.approx(found.value)


@pytest.mark.parametrize("calls", [0, 1, 3, 12, 20, 60, 150])
def test_an_interrupt_returns_the_best_so_far(calls):
    counter = itertools.count()

    def interrupt(_):
        if next(counter) == calls:
            raise KeyboardInterrupt

    found = od.design(paper(10), 10, "D", progress=interrupt, min_spacing=0.15)
    assert found.status is od.Status.INTERRUPTED
    assert found.bound <= -9.85925 <= found.value + 1e-5
    assert found.value == pytest.approx(od.score(paper(10), found.indices, "D").value)


@pytest.mark.parametrize(("limit", "exact"), [(0, None), (0, True), (0.5, True)])
def test_a_time_limit_returns_a_design_and_a_valid_bound(limit, exact):
    found = od.design(paper(20), 40, "D", time_limit=limit, exact=exact)
    assert (found.status, found.n) == (od.Status.TIME_LIMIT, 40)
    assert -np.inf < found.bound <= -11.28
