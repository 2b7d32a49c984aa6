import numpy as np
import pandas as pd
import pytest
from oracle import paper
from scipy.spatial.distance import pdist

import oedsur as od

MATRIX = np.random.default_rng(0).normal(size=(14, 6))


def test_a_named_rounding_without_search_is_exactly_the_papers_method():
    problem, rounding = paper(16), od.SumUp(od.RowWise())
    found = od.design(
        problem, 25, od.DOptimal(), relaxer=od.InteriorPoint(), rounding=rounding, search=None
    )
    relaxed = od.InteriorPoint().relax(problem, n=25, criterion="D")
    assert (
        found.indices.tolist()
        == np.flatnonzero(rounding.round(relaxed.weights, problem.sensors)).tolist()
    )
    assert (found.bound, found.method, found.alternatives) == (
        relaxed.bound,
        "sum-up (row-wise)",
        {},
    )


def test_a_rounding_that_breaks_a_rule_is_repaired_and_says_so():
    found = od.design(paper(12), 14, "D", rounding="threshold", search=None, min_spacing=0.25)
    assert found.method == "threshold, repaired"
    assert pdist(paper(12).sensors.points[found.indices]).min() >= 0.25 - 1e-9


def test_spacing_allows_exactly_the_distance_and_holds_above_the_rank():
    line = np.arange(9) * 0.1
    problem = od.Problem.from_matrix(np.ones((9, 1)), sensors=line)
    assert od.design(problem, 5, min_spacing=0.2).indices.tolist() == [0, 2, 4, 6, 8]
    with pytest.raises(od.InfeasibleError, match="the most found was 5"):
        od.design(problem, 6, min_spacing=0.2)


def test_spacing_from_existing_stations():
    problem = od.Problem.from_field(od.White(), np.arange(6.0), existing=[2.5])
    assert od.design(problem, 4, existing_spacing=1.5).indices.tolist() == [0, 1, 4, 5]


def test_without_coordinates_spatial_rules_are_refused():
    for options in ({"min_spacing": 1}, {"decomposition": "hilbert"}):
        with pytest.raises(od.InputError, match="coordinates"):
            od.design(od.Problem.from_matrix(MATRIX), 3, **options)


def test_minimal_subclasses_work_together():
    class Line(od.Domain):
        points, volumes = np.linspace(0, 1, 12)[:, None], np.ones(12)

    class Brownian(od.Prior):
        def covariance(self, x, y):
            return 0.1 + np.minimum(x, y.T)

    class Backward(od.Decomposition):
        def partition(self, domain):
            return od.Partition.from_order((-domain.points[:, 0]).argsort(kind="stable"))

    class Idle(od.Relaxer):
        def solve(self, task):
            return task.start

    class Worse(od.Search):
        def improve(self, indices, task):
            return np.arange(task.n)

    for problem in (
        od.Problem.from_field(Brownian(), Line()),
        od.Problem.from_kernel("blur", Line(), Line(), Brownian()),
    ):
        found = od.design(problem, 3, relaxer=Idle(), decomposition=Backward(), search=Worse())
        assert (found.indices.tolist(), found.method) == ([1, 5, 9], "sum-up (Backward)")
        assert found.bound <= od.design(problem, 3).value


@pytest.mark.parametrize("criterion", "ADEG")
def test_the_ranking_is_greedy_and_its_gains_are_true(criterion):
    problem = od.Problem.from_matrix(MATRIX, target=np.eye(6)[:2])
    ranking = od.design(problem, 5, criterion).ranking
    values = [od.score(problem, ranking.indices[:k], criterion).value for k in range(6)]
    np.testing.assert_allclose(ranking.gains, -np.diff(values), atol=1e-14)
    np.testing.assert_allclose(ranking.values, values[1:])
    assert values[1] == pytest.approx(
        min(od.score(problem, [i], criterion).value for i in ranking.indices)
    )


def test_curve_and_the_fewest_sensors():
    problem = od.Problem.from_matrix(MATRIX)
    found = od.curve(problem, range(15))
    assert (np.diff(found.values) < 0).all()
    assert (found.bounds <= found.values).all()
    wanted = (found.designs[6].rms_sd + found.designs[7].rms_sd) / 2
    reached = od.curve(problem, until_sd=wanted)
    assert (reached.enough.n, reached.at_least) == (7, 7)
    with pytest.raises(od.InfeasibleError, match="was not reached"):
        od.curve(problem, until_sd=1e-3)


def test_too_few_sensors_for_a_flat_prior():
    problem = od.Problem.from_matrix(MATRIX, od.Flat())
    with pytest.raises(od.InputError, match="too few to determine 6"):
        od.design(problem, 5)
    assert od.score(problem, range(5)).value == np.inf


def test_until_sd_where_more_sensors_do_worse():
    problem = od.Problem.from_matrix([[10.0]] + [[2.3]] * 7)
    found = od.curve(problem, until_sd=0.2, cost=[6] + [1] * 7, budget=6)
    assert (found.enough.n, found.at_least) == (1, 1)


def test_a_curve_starts_where_the_groups_allow():
    rules = {"groups": np.arange(14) % 3, "at_least": 2, "include": [0, 0, 3, 6]}
    assert od.curve(od.Problem.from_matrix(MATRIX), 9, **rules).n.tolist() == [7, 8, 9]


def test_a_labelled_series_is_joined_by_name():
    sites = pd.DataFrame({"id": list("abc"), "x": [0.0, 1, 2], "y": 0.0})
    noise_sd = pd.Series({"c": 0.01, "b": 5, "a": 0.01})
    problem = od.Problem.from_field(od.White(), sites, noise_sd.iloc[[1, 0, 2]])
    assert od.design(problem, 2).indices.tolist() == [0, 2]
    assert od.design(problem, cost=pd.Series({"c": 9, "b": 9, "a": 1}), budget=1).indices == [0]
    mean = od.estimate(problem, ["a", "c"], pd.Series({"c": 10.0, "a": -10.0})).mean
    assert mean == pytest.approx([-10, 0, 10], abs=0.01)


def test_a_slip_in_a_strategy_cannot_change_the_rules_or_the_bound():
    class Rescales(od.Search):
        def improve(self, indices, task):
            task.constraints.cost[:] /= 10

    class Normalises(od.Relaxer):
        def solve(self, task):
            evaluation = task.objective.evaluate(task.start)
            evaluation.gradient[:] /= 1e6
            task.done(evaluation)
            return task.start

    problem = od.Problem.from_matrix(MATRIX)
    with pytest.raises(ValueError, match="read-only"):
        od.design(problem, search=Rescales(), cost=np.full(14, 10), budget=20)
    assert Normalises().relax(problem, 5).bound <= od.InteriorPoint().relax(problem, 5).value


def test_noise_that_rounding_would_swamp_is_refused_and_just_above_it_the_bound_holds():
    line, smooth = np.random.default_rng(1).random(10), od.SquaredExponential(1, 2)
    with pytest.raises(od.LimitError, match="millionth"):
        od.Problem.from_field(smooth, line, 1e-8)
    found = od.design(od.Problem.from_field(smooth, line, 1e-6), 6)
    assert found.bound < found.value * (1 - 2e-4)
    assert od.design(od.Problem.from_field(od.Exponential(1, 2), line, 1e-8), 6).status == "optimal"
