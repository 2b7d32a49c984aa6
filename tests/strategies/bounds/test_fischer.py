"""Fischer's inequality given the shared modes, against enumeration."""

import itertools

import numpy as np
import pytest
from cases import seeds
from oracle import plain_value

import oedsur as od
from oedsur.support import registry


def series(rng, sites, each, reach=0.25):
    """Each site reads a smooth line at a few places in a row."""
    places = rng.random((sites, 1)) + 0.03 * np.arange(each)
    return np.exp(-np.abs(places[..., None] - np.linspace(0, 1.2, 150)) / reach) / 5


@pytest.mark.parametrize("seed", seeds(30))
def test_it_holds_for_every_design_that_the_rules_allow(seed):
    rng = np.random.default_rng(seed)
    matrix = series(rng, 9, int(rng.integers(1, 4))) * rng.choice([0.01, 1, 30, 1e4])
    matrix = matrix[:, :, : rng.choice([4, 150])] * rng.lognormal(size=(9, 1, 1))
    matrix[1], matrix[2, 0] = matrix[0], 0
    cost = rng.choice([1.0, 2.0], 9)
    n, rules = (None, {"cost": cost, "budget": 5}) if seed % 2 else (3, {})
    allowed = [
        list(design)
        for size in ([n] if n else range(1, 6))
        for design in itertools.combinations(range(9), size)
        if n or cost[list(design)].sum() <= 5
    ]
    optimum = min(plain_value(np.vstack(matrix[design]), "D") for design in allowed)
    found = od.Problem.from_matrix(matrix)
    task = {}

    class Spy(od.Bound):
        def prove(self, given):
            task["bound"] = registry.resolve("bound", "fischer").prove(given)

    od.design(found, n, "D", bounds=[Spy()], exact=False, effort="quick", **rules)
    assert -np.inf < task["bound"] <= optimum * (1 - 1e-9)


def test_it_is_far_tighter_than_the_others_for_time_series():
    problem = od.Problem.from_matrix(series(np.random.default_rng(0), 60, 4), noise_sd=0.01)
    best = od.design(problem, 5, "D", effort="quick", exact=False)
    gaps = {name: 1 - best.value / bound for name, bound in best.bounds.items()}
    assert gaps.pop("fischer") < min(gaps.values()) / 2
