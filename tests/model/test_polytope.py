import numpy as np
import pytest
from cases import seeds
from scipy import sparse
from scipy.optimize import linprog

import oedsur as od
from oedsur.model.constraints import polytope


@pytest.mark.parametrize("seed", seeds(12))
def test_sifting_gives_a_valid_bound_and_nearly_the_best(seed):
    rng = np.random.default_rng(seed)
    prices, group = -rng.random(1000), rng.random(1000) < 0.3
    rows, limits = np.array([rng.random(1000), -1.0 * group]), np.array([50.0, -90.0])
    total = 150 if seed % 2 else None
    count = {"A_eq": np.ones((1, 1000)), "b_eq": [total]} if total else {}
    best = linprog(prices, rows, limits, bounds=(0, 1), **count).fun
    feasible = polytope.Polytope(1000, total, sparse.csr_array(rows), limits, sifted=150)
    found = feasible.cheapest(prices).total
    assert best * (1 + 1e-4) <= found <= best + 1e-9


@pytest.mark.parametrize("seed", seeds(16))
def test_the_linear_minimiser_is_feasible_and_meets_the_dual_bound(seed):
    rng = np.random.default_rng(seed)
    rules = {"include": [0], "exclude": [1]}
    rules |= {"cost": rng.uniform(1, 3, 20), "budget": 11} if seed % 2 else {}
    rules |= {"groups": np.arange(20) % 3, "at_least": 1, "at_most": 3} if seed % 4 > 1 else {}
    problem, n = od.Problem.from_matrix(np.eye(20)), None if seed % 8 in (1, 3) else 5
    constraints = od.Rules(**rules).in_arrays(problem).feasible_set(problem.arrays, n)
    prices = rng.normal(size=20) * 10.0 ** rng.choice([-12, 0, 12])
    weights = constraints.linear_minimiser(prices)
    assert constraints.excess(weights) is None
    assert prices @ weights == pytest.approx(constraints.cheapest(prices).total, rel=1e-7, abs=0)


@pytest.mark.parametrize("size", [0, 3])
def test_a_broken_limit_that_no_weight_enters_is_infeasible(size):
    rows = sparse.csr_array(np.array([[1.0] * size, [0.0] * size]))
    feasible = polytope.Polytope(size, min(size, 1), rows, np.array([2.0, -1.0]))
    assert feasible.cheapest(np.zeros(size)).total == np.inf
