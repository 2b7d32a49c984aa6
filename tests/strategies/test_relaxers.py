import itertools

import attrs
import numpy as np
import pytest
from cases import only, seeds
from oracle import paper, random_case, slack

import oedsur as od
from oedsur.model.constraints import Constraints

RELAXED = {
    "D": [-12.81762001, -11.41292779, -11.40504093, -11.40375150, -11.40157397, -11.40051711],
    "A": [-10.59746011, -9.27159136, -9.23461093, -9.23946356, -9.24170956],
}
TABLE = {
    (criterion, side): value
    for criterion, values in RELAXED.items()
    for side, value in zip(range(10, 70, 10), values, strict=False)
}


@pytest.mark.parametrize(
    ("criterion", "side"), only([("A", 10), ("A", 20), ("D", 10), ("D", 30)], TABLE)
)
def test_the_papers_tables(criterion, side):
    problem, expected = paper(side), TABLE[criterion, side]
    relaxed = od.InteriorPoint().relax(problem, n=side**2 // 10, criterion=criterion)
    assert relaxed.status is od.Status.CONVERGED
    assert relaxed.value - relaxed.baseline == pytest.approx(expected, rel=1e-6)
    assert expected * (1 + 1e-6) <= relaxed.bound - relaxed.baseline <= expected + 1e-8
    if side >= 30:
        roundings = [od.Threshold(), *map(od.SumUp, ["row-wise", "block-grid", "hilbert"])]
        masks = [rounding.round(relaxed.weights, problem.sensors) for rounding in roundings]
        threshold, *sum_ups = (od.score(problem, mask, criterion).value for mask in masks)
        assert max(sum_ups) < threshold


@pytest.mark.parametrize("criterion", "ADE")
@pytest.mark.parametrize("seed", seeds(20, quick=[0, 2, 3, 4, 5, 6]))
def test_interior_point_converges(seed, criterion):
    rng = np.random.default_rng(seed)
    problem, dense = random_case(rng, size=14)
    rules = {}
    if seed % 2:
        rules = {"cost": rng.uniform(1, 3, 14), "budget": 11, "include": [4], "exclude": [7]}
        rules |= {"groups": np.arange(14) % 3, "at_least": {0: 2}, "at_most": {0: 2, 1: 3}}
    n = None if seed % 4 == 1 else 5
    relaxed = od.InteriorPoint().relax(problem, n, criterion, **rules)
    value = dense.value(relaxed.weights, criterion)
    assert relaxed.value == pytest.approx(value, abs=slack(dense, criterion, value), rel=0)
    assert relaxed.gap < (1e-3 if criterion == "E" else 1e-6)
    assert n is None or relaxed.weights.sum() == pytest.approx(n)
    assert not rules or rules["cost"] @ relaxed.weights <= 11 + 1e-3
    other = od.ProjectedGradient().relax(problem, n, criterion, tolerance=1e-3, **rules)
    assert other.bound <= relaxed.value + slack(dense, criterion, value) + 1e-5 * abs(value) * bool(
        rules
    )


@pytest.mark.parametrize("power", [-1, 0.5, 3])
def test_a_criterion_with_only_value_and_gradient_converges(power):
    class Power(od.Criterion):
        def value(self, covariance):
            values = np.linalg.eigvalsh(covariance)
            return np.log(values).sum() if power < 0 else (values**power).sum()

        def gradient(self, covariance):
            values, vectors = np.linalg.eigh(covariance)
            return (
                vectors * (1 / values if power < 0 else power * values ** (power - 1)) @ vectors.T
            )

    problem = od.Problem.from_matrix(np.random.default_rng(0).normal(size=(60, 6)))
    assert od.InteriorPoint().relax(problem, 9, Power()).status is od.Status.CONVERGED


@pytest.mark.parametrize("criterion", "AD")
def test_riemannian_agrees_and_prints_nothing(criterion, capfd):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    relaxed = od.Riemannian().relax(paper(20), 40, criterion)
    assert relaxed.value - relaxed.baseline == pytest.approx(RELAXED[criterion][1], rel=1e-6)
    assert relaxed.bound <= relaxed.value
    assert relaxed.gap < 1e-6
    assert capfd.readouterr() == ("", "")
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


@pytest.mark.parametrize(("second_order", "slope"), [(False, 2), (True, 3)])
def test_pymanopts_own_derivative_check(second_order, slope, monkeypatch):
    from pymanopt.tools.diagnostics import check_directional_derivative

    from oedsur.strategies.relaxers.riemannian import manifold_problem

    # Its choice of a segment to plot fails on numpy 2.4 and later; the slope is fitted below.
    monkeypatch.setattr("pymanopt.tools.diagnostics.identify_linear_piece", lambda *_: (0, 0))
    rules, start = Constraints.plain(36, 6), np.full(36, 1 / 6)
    task = od.Task(paper(6).arrays.objective(od.AOptimal()), rules, None, start)
    problem = manifold_problem(task, start)
    # The retraction is of first order, so the Hessian can be checked only at a critical point.
    point = problem.manifold.random_point()
    if second_order:
        point = od.InteriorPoint().relax(paper(6), 6, tolerance=1e-13).weights
    direction = problem.manifold.random_tangent_vector(point)
    steps, errors, _, _ = check_directional_derivative(
        problem, point, direction, use_quadratic_model=second_order
    )
    clean = (steps > 3e-3) & (steps < 3e-2)
    assert np.polyfit(np.log(steps[clean]), np.log(errors[clean]), 1)[0] == pytest.approx(
        slope, abs=0.15
    )


@pytest.mark.parametrize("relaxer", [od.Riemannian(), od.InteriorPoint(), od.ProjectedGradient()])
@pytest.mark.parametrize("matrix", [np.eye(4), np.zeros((4, 2)), np.ones((4, 1))])
def test_a_start_that_is_exactly_optimal(relaxer, matrix):
    relaxed = relaxer.relax(od.Problem.from_matrix(matrix), 2, "D")
    np.testing.assert_allclose(relaxed.weights, 0.5)
    assert relaxed.status is od.Status.CONVERGED


@pytest.mark.parametrize("relaxer", [od.Riemannian, od.InteriorPoint, od.ProjectedGradient])
def test_too_few_iterations_show_in_the_status_and_the_bound_holds(relaxer):
    relaxed = relaxer(max_iterations=1).relax(paper(10), 10, "D")
    assert relaxed.status is od.Status.FINISHED
    assert relaxed.bound < RELAXED["D"][0] < relaxed.value


def test_riemannian_stops_at_nan_and_names_the_criterion():
    class Breaks(od.Criterion):
        calls = 0

        def value(self, covariance):
            self.calls += 1
            return np.trace(covariance) if self.calls < 4 else np.nan

        def gradient(self, covariance):
            return np.eye(len(covariance))

    with pytest.raises(od.StrategyError, match=r"Breaks.*NaN"):
        od.Riemannian().relax(paper(5), 4, Breaks())


def test_a_relaxer_that_breaks_down_says_so():
    @attrs.frozen
    class Singular(od.Relaxer):
        def solve(self, task):
            raise np.linalg.LinAlgError("singular")

    found = od.design(paper(10), 10, "D", relaxer=Singular())
    assert found.status is od.Status.FAILED
    assert found.bound <= -9.85925
    assert Singular().relax(paper(10), 10, "D").status is od.Status.FAILED


@pytest.mark.parametrize("calls", [0, 1, 2])
def test_an_early_interrupt_is_not_taken_for_convergence(calls):
    counter = itertools.count()

    def interrupt(_):
        if next(counter) == calls:
            raise KeyboardInterrupt

    problem = od.Problem.from_matrix(np.random.default_rng(0).normal(size=(60, 12)))
    assert od.InteriorPoint().relax(problem, 5, progress=interrupt).status is od.Status.INTERRUPTED
