"""The searches under a criterion that is a maximum, and the tables of swaps that they go by."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from cases import seeds, slow
from oracle import random_case
from scipy.special import logsumexp

import oedsur as od
from oedsur.solve import recipes
from oedsur.solve.state import SolveState
from oedsur.support import registry

CASES = runpy.run_path(Path(__file__).parents[2] / "benchmarks/corpus.py")["CASES"]


def objective_for(problem, criterion):
    return problem.arrays.objective(registry.resolve("criterion", criterion))


def open_table(size, sensors):
    return np.tile(~np.isin(range(size), sensors), (len(sensors), 1))


@pytest.mark.parametrize("criterion", "EG")
@pytest.mark.parametrize("seed", seeds(30))
def test_the_table_of_swaps_follows_the_dense_formula(seed, criterion):
    rng = np.random.default_rng(seed)
    problem, dense = random_case(rng, size=10, strength=[2, 30][seed % 2])
    sensors = np.array([4, 6, 7, 9])
    weights, open_ = 1.0 * np.isin(range(10), sensors), open_table(10, sensors)
    here = objective_for(problem, criterion).evaluate(weights)
    width, penalty = 0.05 * here.value, 0.1 * here.value * here.worst(0.3 * here.value)

    def soft(row, new):
        factor = dense.factor(weights + np.eye(10)[new] - np.eye(10)[sensors[row]])
        if factor is None:
            return np.inf
        covariance = factor @ factor.T
        if criterion == "E":
            return width * logsumexp(np.linalg.eigvalsh(covariance + penalty) / width)
        return width * logsumexp((covariance.diagonal() + penalty) / width)

    expected = np.full(open_.shape, np.inf)
    expected[open_] = [soft(row, new) for row, new in np.argwhere(open_)]
    table = here.swaps(sensors, open_, width, penalty)
    scored = np.isfinite(table)
    np.testing.assert_allclose(table[scored], expected[scored], rtol=1e-6)
    assert table.min() == pytest.approx(expected.min(), rel=1e-6)


@pytest.mark.parametrize("criterion", "EG")
@pytest.mark.parametrize(("readings", "unknowns"), [(1, 14), (2, 14), (1, 34)])
def test_the_shortlist_of_a_large_table_holds_its_best_swap(criterion, readings, unknowns):
    rows = np.random.default_rng(readings).normal(size=(70, readings, unknowns))
    objective = objective_for(od.Problem.from_matrix(rows), criterion)
    sensors = np.arange((unknowns + 6) // readings)
    here, open_ = objective.evaluate(1.0 * (np.arange(70) < len(sensors))), open_table(70, sensors)
    width = 0.05 * here.value
    designs = [[*np.delete(sensors, row), new] for row, new in np.argwhere(open_)]
    table = here.swaps(sensors, open_, width)
    assert np.isfinite(table).sum() < len(designs) / 5
    best = objective.smoothed(width).of_designs(np.array(designs)).min()
    assert table.min() == pytest.approx(best)


def test_no_swap_of_a_saturated_design_makes_it_singular():
    rows = np.vstack([np.eye(3), 2 * np.eye(3)])
    objective = objective_for(od.Problem.from_matrix(rows, od.Flat()), "E")
    sensors = np.arange(3)
    table = objective.evaluate(np.repeat([1.0, 0.0], 3)).swaps(sensors, open_table(6, sensors), 0.0)
    np.testing.assert_allclose(table[:, 3:], np.where(np.eye(3), 1.0, np.inf))


class NoNeighbours(od.Constraint):
    def violation(self, indices):
        return "two are neighbours" if (np.diff(np.sort(indices)) == 1).any() else None


ROUTES = {
    "plain": ((14, 3), {}, {"n": 4}),
    "several readings": ((14, 2, 5), {}, {"n": 3}),
    "too many readings for a table": ((12, 13, 14), {}, {"n": 3}),
    "no prior": ((14, 4), {"prior": od.Flat()}, {"n": 4}),
    "very precise": ((14, 8), {"noise_sd": 1e-8, "target": np.eye(8)[:2]}, {"n": 4}),
    "budget": ((14, 3), {}, {"cost": 1.0 + np.arange(14) % 3, "budget": 7}),
    "included": ((14, 3), {}, {"n": 4, "include": [0, 1, 2]}),
    "veto": ((14, 3), {}, {"n": 4, "constraints": [NoNeighbours()]}),
    "together": ((20, 4), {}, {"n": 3, "together": np.arange(20) // 2}),
}


@pytest.mark.parametrize("criterion", "EG")
@pytest.mark.parametrize("route", ROUTES)
def test_a_quick_search_comes_within_half_a_percent_of_the_best_design(route, criterion):
    shape, model, rules = ROUTES[route]
    problem = od.Problem.from_matrix(np.random.default_rng(0).normal(size=shape), **model)
    solve = partial(od.design, problem, criterion=criterion, effort="quick", **rules)
    assert solve(exact=False).value == pytest.approx(solve(exact=True).value, rel=5e-3)


@pytest.mark.parametrize("seed", seeds(4, quick=[0]))
def test_a_dozen_of_300_rows_reach_the_known_value_under_e(seed):
    assert CASES["300 × 8, E"].solve(seed=seed).value <= 0.0674


def loss(whole, less):
    """What the second design gains less than the first, as a share of the first one's gain."""
    return (less.value - whole.value) / (whole.baseline - whole.value)


@pytest.mark.parametrize(
    ("stage", "case", "share"),
    [slow("smoothed swap", "two kinds, E", 0.05), slow("guided search", "grid, G", 0.01)],
)
def test_a_stage_adds_to_the_gain(stage, case, share, monkeypatch):
    whole, run = CASES[case].solve(), SolveState.run

    def unless_left_out(state, name, *arguments, **keywords):
        return [] if name == stage else run(state, name, *arguments, **keywords)

    monkeypatch.setattr(SolveState, "run", unless_left_out)
    assert loss(whole, CASES[case].solve()) > share


@pytest.mark.slow
def test_an_opening_under_the_total_variance_adds_to_the_gain(monkeypatch):
    whole = CASES["pairs, E"].solve()
    monkeypatch.setattr(recipes, "Smoothed", partial(recipes.Smoothed, opening=None))
    assert loss(whole, CASES["pairs, E"].solve()) > 0.003
