"""Forecasts that a design determines, though it leaves unknowns with no prior open."""

import math

import numpy as np
import pytest
from cases import seeds
from oracle import Dense

import oedsur as od

SLOPE = [[0, 1, 0]]


def quadratic(count=21, **options):
    rows = np.vander(np.linspace(-1, 1, count), 3)
    return od.Problem.from_matrix(rows, od.Flat(), **{"target": SLOPE} | options)


@pytest.mark.parametrize("criterion", "ADEG")
@pytest.mark.parametrize(("count", "exact"), [(21, None), (21, False), (2001, None)])
def test_a_quadratics_slope_from_two_points(criterion, count, exact):
    best = od.design(quadratic(count), 2, criterion, exact=exact)
    assert best.indices.tolist() == [0, count - 1]
    assert best.value == pytest.approx(math.log(0.5) if criterion == "D" else 0.5)
    assert best.gap < 1e-3 and best.rms_sd == pytest.approx(0.5**0.5)


def test_it_is_scored_estimated_and_reported(tmp_path):
    problem = quadratic()
    assert od.score(problem, [5, 15]).value == pytest.approx(2)
    assert od.score(problem, [5, 16]).value == math.inf
    found = od.estimate(problem, [0, 20], [1, 5])
    assert (found.mean[0], found.sd[0]) == pytest.approx((2, 0.5**0.5))
    best = od.design(problem, 2)
    best.save(tmp_path / "plan.html")
    assert best.ranking.values.tolist() == [math.inf, pytest.approx(0.5)]
    curve = od.curve(problem, until_sd=0.71)
    assert curve.enough.n == 2 and curve.at_least <= 2


def test_what_no_design_determines_is_refused():
    with pytest.raises(od.InfeasibleError, match="too few"):
        od.design(quadratic(), 1)
    with pytest.raises(od.InfeasibleError, match="too few to determine 3"):
        od.design(quadratic(target=None), 2)
    with pytest.raises(od.InputError, match="do not determine"):
        od.estimate(quadratic(), [0, 19], [1, 5])


def test_a_contrast_needs_no_more_than_the_candidates_can_tell():
    effects = np.column_stack([np.ones(6), np.repeat(np.eye(3), 2, axis=0), np.zeros(6)])
    best = od.design(od.Problem.from_matrix(effects, od.Flat(), target=[[0, 1, 0, -1, 0]]), 4)
    assert best.indices.tolist() == [0, 1, 4, 5] and best.value == pytest.approx(1)
    for target in ([[0, 1, 0, 0, 0]], [[0, 1, 0, -1, 1e-12]]):
        with pytest.raises(od.InputError, match="not the target"):
            od.Problem.from_matrix(effects, od.Flat(), target=target)


def test_a_forecast_that_the_stations_determine_has_a_finite_baseline():
    best = od.design(quadratic(existing=[[1, -1, 1], [1, 1, 1]]), 2)
    assert (best.baseline, best.value) == pytest.approx((0.5, 0.25))


def test_a_field_with_a_trend_is_kriged_along_a_line():
    sites = [[0, 0], [1, 1], [0, 1], [1, 0.2]]
    prior, middle = od.Exponential(1e-6, 1), od.Points([[0.5, 0.5]])
    best = od.design(od.Problem.from_field(prior, sites, target=middle, trend="linear"), 2)
    assert best.indices.tolist() == [0, 1] and best.value == pytest.approx(0.5)


@pytest.mark.parametrize("seed", seeds(60, quick=range(16)))
def test_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    width, criterion, n = int(rng.integers(3, 6)), "ADEG"[seed % 4], int(rng.integers(2, 5))
    rows = rng.integers(-1, 2, (9, width)) * 10.0 ** rng.integers(-2, 3, width)
    rows[:, 0] = rows[:, 0] + (rows[:, 0] == 0)
    target = rng.normal(size=(1 + seed // 4 % 2, 2)) @ rows[:2]
    problem = od.Problem.from_matrix(rows, od.Flat(), target=target)
    dense = Dense(rows[:, None], np.ones((9, 1)), np.zeros((width, 0)), target, free=np.eye(width))
    optimum = dense.optimum(n, criterion)
    assert od.design(problem, n, criterion).value == pytest.approx(optimum)
    found = od.design(problem, n, criterion, exact=False, effort="quick")
    assert found.value == pytest.approx(dense.of(found.indices, criterion))
    assert max(found.bounds.values()) <= optimum + 1e-7 * abs(optimum) + 1e-9


def cubic(doses, target=((1, 0, 0, 0),)):
    return od.Problem.from_matrix(np.vander(doses, 4, increasing=True), od.Flat(), target=target)


def test_a_small_part_that_is_left_open_still_counts():
    with pytest.raises(od.InfeasibleError, match="singular"):
        od.design(cubic([1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 1e4]), 3)


@pytest.mark.parametrize("far", [[1e2], [1e4], [1e5], [1e6], [25e3, 5e4, 75e3, 1e5]])
@pytest.mark.parametrize("target", [[[1, 0, 0, 0]], None])
def test_far_candidates_never_falsify_a_design_of_near_ones(far, target):
    near, problem = np.arange(1.0, 6), cubic([1, 2, 3, 4, 5, *far], target)
    true = od.score(cubic(near, target), range(5)).value
    judges = [
        lambda: od.score(problem, range(5)).value,
        lambda: od.design(problem, 5, exclude=range(5, problem.size)).value,
        lambda: (od.estimate(problem, range(5), near).sd ** 2).sum(),
    ]
    for judge in judges:
        try:
            assert judge() in (pytest.approx(true, rel=1e-5), math.inf)
        except od.InputError:
            assert far != [1e2]


def test_a_curve_starts_from_what_the_target_needs():
    rows = [np.r_[1, np.eye(4)[i], np.eye(5)[j]] for i in range(4) for j in range(5)]
    problem = od.Problem.from_matrix(rows, od.Flat(), target=[np.eye(10)[1] - np.eye(10)[2]])
    assert od.curve(problem, until_sd=1.01, cost=1, budget=6).enough.n == 4
    assert od.curve(problem, 4).n.tolist() == [2, 3, 4]
    with pytest.raises(od.InfeasibleError, match="not reached"):
        od.curve(problem, 3, until_sd=1.01)
