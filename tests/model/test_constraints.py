"""A caller's rules hold in every result, and the exact mode finds the best design under them."""

import itertools
import math
import pickle

import attrs
import drawn
import numpy as np
import pandas as pd
import pytest
import shapely
from cases import examples, seeds
from hypothesis import given
from oracle import random_case, slack
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial.distance import pdist

import oedsur as od
from oedsur.model.constraints import polytope
from oedsur.model.constraints.placement import Placement

RNG = np.random.default_rng(0)
POINTS = RNG.random((150, 2))
FIELD = od.Problem.from_field(od.Exponential(1, 0.3), POINTS, 0.3)
CORNER = np.argsort(POINTS.sum(axis=1))[:8]


@attrs.frozen
class Rule(od.Constraint):
    holds: object

    def violation(self, indices):
        return None if self.holds(indices) else "it is not wanted"


SMALL_RULES = {
    "forbids": lambda d: (np.diff(d) > 1).all(),
    "asks": lambda d: np.isin(d, [0, 2, 4]).sum() >= 2,
    "neither": lambda d: d.sum() % 3 == 0,
    "together": lambda d: (1 in d) == (6 in d),
    "knows only whole designs": lambda d: d[2] - d[0] >= 4,
    "one design": lambda d: d.tolist() == [1, 2, 7],
}


@pytest.mark.parametrize("seed", seeds(36, quick=[0, 1, 5, 8, 9, 16]))
def test_a_rule_with_only_violation_against_enumeration(seed):
    """The quick seeds have each rule, and each criterion."""
    problem, dense = random_case(np.random.default_rng(seed), size=9, strength=2)
    holds, criterion = list(SMALL_RULES.values())[seed % 6], "ADE"[seed // 6 % 3]
    optimum = dense.optimum(3, criterion, lambda design: holds(np.array(design)))
    allowed = slack(dense, criterion, optimum)
    for exact in (False, True):
        found = od.design(problem, 3, criterion, constraints=[Rule(holds)], exact=exact)
        assert holds(found.indices)
        assert found.bound <= optimum + allowed
        assert found.bound_kind == "proven"
    assert found.value <= optimum + 2 * allowed


LINEAR = drawn.jobs(criteria="A", rules=["linear", "budget"])


@given(LINEAR.filter(lambda job: "constraints" in job.options))
@examples(8)
def test_linear_rules_against_enumeration(job):
    for exact in (False, True):
        drawn.checked(job, exact=exact, effort="quick")


@pytest.mark.parametrize("seed", seeds(20))
def test_every_tracker_opens_just_the_feasible_swaps(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (3, 12)) * (rng.random((3, 12)) < 0.6)
    stated = od.Rules(
        min_spacing=0.1,
        cost=rng.integers(0, 5, 12),
        budget=11,
        groups=np.arange(12) % 3,
        at_least=1,
        at_most=2,
        constraints=[od.Linear(matrix, at_most=2)],
    )
    problem = od.Problem.from_field(od.White(), rng.random((12, 2)))
    rules = stated.in_arrays(problem).feasible_set(problem.arrays, 4)
    designs = np.array(list(itertools.combinations(range(12), 4)))
    feasible = np.array([rules.broken(design) is None for design in designs])
    assert rules.plausible(designs).tolist() == feasible.tolist()
    for design in designs[feasible][:10]:
        swapped = [rules.broken([*design[1:], new]) is None for new in range(12)]
        swapped[design[0]] = False
        assert Placement(rules, design).swaps(design[0]).tolist() == swapped


@pytest.mark.parametrize(
    "options", [{}, {"rounding": "threshold", "search": None}, {"time_limit": 0}]
)
@pytest.mark.parametrize(
    "holds",
    [
        lambda d: (d % 3 == 0).all(),
        lambda d: np.isin(d, CORNER).sum() >= 5,
        lambda d: d.sum() % 7 == 0,
        lambda d: len(set(d // 10)) == len(d),
    ],
)
def test_a_rule_holds_where_designs_are_too_many_to_try(holds, options):
    found = od.design(FIELD, 12, constraints=[Rule(holds)], effort="quick", **options)
    assert found.n == 12
    assert holds(found.indices)


def test_a_rule_by_any_of_its_names_gives_as_good_a_design():
    inside = np.isin(range(150), CORNER)
    built_in = od.design(FIELD, 12, groups=inside, at_least={True: 5})
    linear = od.design(FIELD, 12, constraints=[od.Linear(-1.0 * inside, at_most=-5)])
    asked = od.design(FIELD, 12, constraints=[Rule(lambda d: inside[d].sum() >= 5)])
    assert (linear.value, asked.value) == pytest.approx((built_in.value,) * 2, rel=3e-3)
    assert linear.bound == pytest.approx(built_in.bound, rel=1e-3)
    assert linear.bound > 1.05 * asked.bound


@pytest.mark.parametrize("limit", [2.0, 3.8, 5.0])
def test_a_linear_rule_that_binds_raises_the_bound(limit):
    ruled = od.design(FIELD, 12, constraints=[od.Linear(POINTS[:, 0], at_most=limit)], search=None)
    assert od.design(FIELD, 12, search=None).bound < ruled.bound
    assert ruled.bounds["relaxation"] < ruled.bound


def test_sites_that_go_together_do_better_than_chance():
    pairs = np.kron(np.eye(50), [1, -1])
    problem = od.Problem.from_field(od.Exponential(1, 0.3), od.Box((10, 10)), 0.3)
    found = od.design(problem, 10, constraints=[od.Linear(np.vstack([pairs, -pairs]), at_most=0)])
    draws = (np.random.default_rng(seed).permutation(50)[:5] for seed in range(40))
    values = [od.score(problem, [*(2 * draw), *(2 * draw + 1)]).value for draw in draws]
    assert (np.diff(found.indices)[::2] == 1).all()
    assert found.value < np.quantile(values, 0.2)


def test_a_huge_entry_that_is_not_chosen_loosens_nothing():
    cost = np.append(1e13, 1 + POINTS[1:, 0])
    found = od.design(FIELD, 6, constraints=[od.Linear(cost, at_most=7)], effort="quick")
    assert 6.8 < cost[found.indices].sum() <= 7


def test_a_rule_is_asked_about_no_huge_set_and_no_hopeless_design():
    sizes, many = [], od.Problem.from_matrix(np.random.default_rng(0).normal(size=(3000, 3)))
    rule = Rule(lambda d: sizes.append(len(d)) or (d % 100 == 99).any())
    assert rule.holds(od.design(many, 5, constraints=[rule], effort="quick").indices)
    assert max(sizes) < 1100
    few = od.Problem.from_field(od.Exponential(1, 0.3), POINTS[:20])
    apart = Rule(lambda d: pdist(POINTS[d]).min() > 0.3)
    assert od.design(few, cost=1, budget=3, constraints=[apart]).status == "optimal"


def test_a_curve_passes_over_counts_that_a_rule_forbids():
    options = {"constraints": [od.Linear(-np.ones(150), at_most=-3)], "effort": "quick"}
    found = od.curve(FIELD, 5, **options)
    assert found.n.tolist() == [3, 4, 5]
    assert od.curve(FIELD, until_sd=0.99, **options).enough.n == 3
    options["constraints"] = [Rule(lambda d: len(d) != 4)]
    assert od.curve(FIELD, until_sd=1.01 * found.designs[1].rms_sd, **options).enough.n == 5
    with pytest.raises(od.InfeasibleError, match="Cannot place 4"):
        od.curve(FIELD, [4], **options)
    assert od.curve(FIELD, [4, 5], **options).n.tolist() == [5]


def test_rules_speak_of_positions_in_the_input():
    sites = od.Points(POINTS[:20], within=shapely.box(0.3, 0, 1, 1))
    problem, last = od.Problem.from_field(od.Exponential(1, 0.3), sites), sites.input_rows[-2:]
    assert problem.size < 20
    linear = od.Linear(sparse.csr_array(-np.eye(20)[last]), at_most=-1)
    for rule in (linear, Rule(lambda d: np.isin(last, d).all())):
        assert od.design(problem, 2, constraints=[rule]).indices.tolist() == last.tolist()
        assert od.score(problem, last, constraints=[rule]).broken_rule is None
        assert od.score(problem, sites.input_rows[:2], constraints=[rule]).broken_rule


def test_labelled_columns_are_joined_by_name():
    sites = pd.DataFrame({"id": list("abc"), "x": [0.0, 1, 2], "y": 0.0})
    problem, row = od.Problem.from_field(od.White(), sites), pd.Series({"c": 0, "a": 1, "b": 1})
    for matrix in (row, row.to_frame().T):
        assert od.design(problem, 1, constraints=[od.Linear(matrix, at_most=0)]).indices == [2]


def test_curve_relax_references_and_the_report_know_the_rules(tmp_path):
    rule = od.Linear(np.arange(150) >= 40, at_most=1)
    for found in od.curve(FIELD, [3, 6], constraints=[rule], effort="quick").designs:
        assert (found.indices >= 40).sum() <= 1
    assert od.InteriorPoint().relax(FIELD, 6, constraints=[rule]).weights[40:].sum() < 1 + 1e-4
    assert found.value < found.references.random < math.inf
    pickle.loads(pickle.dumps(found)).save(tmp_path / "plan.html")
    assert "the linear limits hold" in (tmp_path / "plan.html").read_text()


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: Rule(lambda d: False), od.InfeasibleError, "rule Rule.*it is not wanted"),
        (lambda: od.Linear(np.ones(7), at_most=2), od.InfeasibleError, "linear limits.*was 2"),
        (lambda: od.Linear(-np.ones(7), at_most=-4), od.InfeasibleError, "linear limits"),
        (lambda: od.Linear(np.ones(6), at_most=2), od.InputError, "6 columns.*7 candidates"),
        (lambda: od.Linear(np.ones(7), at_most=[1, 2]), od.InputError, "one number per row"),
        (lambda: od.Linear(np.full(7, np.nan), at_most=1), od.InputError, "NaN"),
        (lambda: len, od.InputError, "oedsur.Constraint"),
        (
            lambda: type("Bool", (od.Constraint,), {"violation": lambda *_: False})(),
            od.StrategyError,
            "Bool returned False",
        ),
    ],
)
def test_rules_that_cannot_work_are_named(make, error, words):
    with pytest.raises(error, match=words):
        od.design(od.Problem.from_field(od.White(), POINTS[:7]), 3, constraints=[make()])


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


def test_a_trend_is_determined_by_sites_that_the_rules_allow_only_together():
    # Each of the last three needs the next, so none of them can be added alone.
    ring = np.hstack([np.zeros((3, 1)), np.eye(3) - np.roll(np.eye(3), 1, axis=1)])
    problem = od.Problem.from_field(od.Exponential(1, 1), od.Box((2, 2)), 0.3, trend="linear")
    rules = {"cost": [1, 1, 1, 1], "budget": 3, "constraints": [od.Linear(ring, at_most=[0] * 3)]}
    assert od.design(problem, exact=False, effort="quick", **rules).indices.tolist() == [1, 2, 3]
