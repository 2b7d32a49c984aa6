import numpy as np
import pytest
from oracle import seeds
from scipy import sparse
from scipy.optimize import linprog

from oedsur.problem import polytope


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
