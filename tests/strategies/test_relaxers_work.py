"""Each shortcut of the relaxers saves work, which is counted here, and costs no accuracy."""

import attrs
import numpy as np
import pytest

import oedsur as od
from oedsur.model.constraints import Constraints
from oedsur.model.criteria.model_objective import ModelEvaluation
from oedsur.numerics.effort import NORMAL
from oedsur.solve.approximations import choose_route
from oedsur.strategies.bounds.rank_aware import RankAware
from oedsur.strategies.relaxers import projected_gradient
from oedsur.strategies.relaxers.run import minimise

RNG = np.random.default_rng(0)
TALL = od.Problem.from_matrix(RNG.normal(size=(500, 12)))
FIELD = od.Problem.from_field(od.Exponential(1, 0.3), RNG.random((120, 2)), 0.25)


@pytest.fixture
def work(monkeypatch):
    """The objective of each gradient, and the size and type of each Hessian."""
    seen = {"gradients": [], "hessians": []}
    gradient, hessian = ModelEvaluation._gradient, ModelEvaluation.hessian

    def counted_gradient(self):
        seen["gradients"].append(self.objective)
        return gradient(self)

    def counted_hessian(self, sites, precision=np.float64):
        seen["hessians"].append((len(sites), precision))
        return hessian(self, sites, precision)

    monkeypatch.setattr(ModelEvaluation, "_gradient", counted_gradient)
    monkeypatch.setattr(ModelEvaluation, "hessian", counted_hessian)
    return seen


def gravity(side, depth):
    grid = od.Box((side, side))
    return od.Problem.from_kernel(od.UnitGravity(depth), grid, grid)


def route_of(problem, n, criterion, tolerance=1e-4):
    return choose_route(problem.arrays.objective(criterion), n, tolerance, NORMAL, lambda: False)


def task_of(objective, n, tolerance, **more):
    rules = Constraints.plain(objective.size, n)
    return od.Task(objective, rules, None, rules.centre(), tolerance=tolerance, **more)


def gap_of(task):
    return task.objective.measure.gap(task.record.value, task.record.bound)


def test_a_rough_tolerance_takes_a_few_gradients_and_no_hessian(work):
    minimise(task := task_of(TALL.arrays.objective(od.DOptimal()), 20, 1e-2))
    assert gap_of(task) <= 1e-2
    assert not work["hessians"]
    assert len(work["gradients"]) <= 15


def test_gradient_steps_leave_newton_a_small_working_set(work):
    minimise(task := task_of(TALL.arrays.objective(od.AOptimal()), 20, 1e-7))
    assert gap_of(task) <= 1e-7
    assert 0 < max(size for size, _ in work["hessians"]) < 200


def test_newton_gets_further_than_gradient_steps_near_kinks():
    objective = TALL.arrays.objective(od.EOptimal())
    minimise(automatic := task_of(objective, 20, 1e-5))
    minimise(descent := task_of(objective, 20, 1e-5), od.ProjectedGradient(50))
    assert gap_of(automatic) < min(2e-3, gap_of(descent) / 3)


@pytest.mark.parametrize("criterion", [od.EOptimal(), od.GOptimal()])
def test_soft_maxima_end_once_the_bound_has_settled(criterion, work):
    objective = TALL.arrays.objective(criterion).subset(np.arange(100))
    minimise(automatic := task_of(objective, 15, 1e-7))
    few = len(work["gradients"])
    minimise(named := task_of(objective, 15, 1e-7), od.InteriorPoint())
    assert automatic.record.bound == pytest.approx(named.record.bound, rel=5e-4)
    assert len(work["gradients"]) - few > 1.3 * few


def test_a_bound_is_solved_only_as_finely_as_the_designs_gap_calls_for():
    route = route_of(FIELD, 10, od.DOptimal())
    objective, steps = RankAware().minorant(route, 10).objective(10), []
    minimise(fine := task_of(objective, 10, 1e-5, progress=steps.append))
    many, goal = len(steps), 0.96 * fine.record.bound
    minimise(rough := task_of(objective, 10, 1e-5, progress=steps.append, goal=goal))
    assert goal - rough.record.bound <= 1.031 * (goal - fine.record.bound)
    assert len(steps) - many < many / 1.5


def test_a_flat_optimum_needs_few_hessians_and_only_in_single_precision(work):
    objective = route_of(gravity(24, 0.25), 58, od.AOptimal()).working
    counts = []
    for drift in (1e-9, od.InteriorPoint().drift):
        work["hessians"].clear()
        relaxer = od.InteriorPoint(drift=drift, working_size=50)
        relaxer.solve(task := task_of(objective, 58, 1e-5))
        assert gap_of(task) <= 1e-5
        counts.append(len(work["hessians"]))
    assert 2 * counts[1] <= counts[0]
    assert work["hessians"][0][1] is np.float32


def test_secants_make_up_for_a_hessian_that_is_only_a_stand_in(work):
    class Cubes(od.Criterion):
        def value(self, covariance):
            return np.trace(covariance @ covariance @ covariance)

        def gradient(self, covariance):
            return 3 * covariance @ covariance

    problem = od.Problem.from_matrix(np.random.default_rng(0).normal(size=(60, 6)))
    assert od.InteriorPoint().relax(problem, 9, Cubes()).status is od.Status.CONVERGED
    # Without them it takes over a hundred.
    assert len(work["gradients"]) < 30


def test_truncated_rows_take_over_most_gradient_steps(work):
    objective, spent = route_of(gravity(30, 0.15), 90, od.DOptimal()).working, []
    for each in (attrs.evolve(objective, truncated=None), objective):
        work["gradients"].clear()
        od.InteriorPoint().solve(task := task_of(each, 90, 1e-5))
        assert gap_of(task) <= 1e-5
        spent.append(sum(own.size * own.model.width**2 for own in work["gradients"]))
    assert spent[1] < spent[0] / 1.5


def test_a_coarse_grid_takes_over_most_gradient_steps(work, monkeypatch):
    problem = od.Problem.from_kernel(od.UnitGravity(0.6), od.Box((240, 210)), od.Box((24, 24)))
    objective, spent = route_of(problem, 5000, od.DOptimal()).working, []
    for _ in range(2):
        work["gradients"].clear()
        minimise(task := task_of(objective, 5000, 6e-5))
        assert gap_of(task) <= 6e-5
        spent.append(sum(own.size for own in work["gradients"]))
        monkeypatch.setattr(projected_gradient, "_coarsened", lambda *_: None)
    assert spent[0] < spent[1] / 1.3


@pytest.mark.parametrize("criterion", [od.DOptimal(), od.GOptimal()])
def test_few_sensors_among_very_many_take_few_passes_over_all(criterion, work):
    problem = od.Problem.from_matrix(np.random.default_rng(0).normal(size=(21_000, 4)))
    minimise(task := task_of(problem.arrays.objective(criterion), 8, 1e-3))
    assert gap_of(task) < 1e-2
    passes = sum(own.size == 21_000 for own in work["gradients"])
    assert passes < len(work["gradients"]) / 3
