"""A bound is a promise: each one, alone and combined, against the enumerated optimum."""

import collections
import math

import attrs
import numpy as np
import pytest
from cases import seeds
from oracle import random_case, random_mapping_case, slack

import oedsur as od
from oedsur.numerics.effort import NORMAL, QUICK

#: Branches where the normal effort would enumerate.
BRANCHING = {"negligible_work": 1.2e5, "node_gradients": 0}


def check(seed, criterion, proofs, case=random_case, **options):
    rng = np.random.default_rng(seed)
    problem, dense = case(rng)
    n = int(rng.integers(1, 5))
    optimum = dense.optimum(n, criterion)
    if not math.isfinite(optimum):
        with pytest.raises(od.InputError, match=r"too few|singular"):
            od.design(problem, n, criterion, **options)
        return None
    proofs.clear()
    found = od.design(problem, n, criterion, **options)
    allowed = slack(dense, criterion, optimum)
    assert found.value == pytest.approx(dense.of(found.indices, criterion), abs=allowed, rel=0)
    assert found.baseline == pytest.approx(
        dense.of([], criterion), rel=1e-7, abs=1e-9 * (criterion == "D")
    )
    for method, bound in proofs:
        assert bound <= optimum + allowed, method
    assert found.bound <= found.value
    assert 0 <= found.gap <= 1
    return found, optimum, allowed


@pytest.mark.parametrize("criterion", "ADEG")
@pytest.mark.parametrize("seed", seeds(50, quick=range(20)))
def test_every_bound_holds(seed, criterion, proofs):
    check(seed, criterion, proofs, exact=False, effort="quick", tolerance=1e-6)


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize("seed", seeds(40))
def test_bounds_hold_on_truncated_sketches(seed, criterion, proofs, tune):
    tune(directions_per_reading=0.1, directions_per_sensor=0.1, fewest_directions=1 + seed % 4)
    check(1000 + seed, criterion, proofs, exact=False, effort="quick")


@pytest.mark.parametrize("criterion", "ADEG")
@pytest.mark.parametrize("seed", seeds(16, quick=range(6)))
def test_bounds_hold_with_covariates_and_weights(seed, criterion, proofs, tune):
    # The covariance is stored or computed on demand, with all targets or a sample to search on.
    small = {"stored_readings": 4, "searched_targets": 6} if seed % 2 else {}
    tune(landmarks=5)
    effort = attrs.evolve(QUICK, **small)
    check(3000 + seed, criterion, proofs, random_mapping_case, exact=False, effort=effort)


def test_the_random_cases_reach_every_kind_of_bound(proofs):
    reached = collections.Counter()
    for seed in range(75):
        check(seed, "ADG"[seed % 3], proofs, exact=False, effort="quick", tolerance=1e-6)
        reached.update(method for method, _ in proofs)
    assert set(reached) >= {
        "relaxation",
        "diagonal shift",
        "rank-aware",
        "rank-aware + diagonal shift",
        "rank-aware with a target",
        "patches",
        "mean variance",
    }


@pytest.mark.parametrize("criterion", "ADEG")
@pytest.mark.parametrize("seed", seeds(20, quick=range(5)))
@pytest.mark.parametrize("branching", [False, True])
def test_the_exact_mode_finds_the_optimum(seed, criterion, branching, proofs):
    effort = attrs.evolve(NORMAL, **BRANCHING) if branching else NORMAL
    checked = check(
        2000 + seed, criterion, proofs, exact=True, rounding="threshold", search=None, effort=effort
    )
    if checked:
        found, optimum, allowed = checked
        assert found.status is od.Status.OPTIMAL
        assert found.value <= optimum + 2 * allowed
        assert found.bound >= optimum - 2 * allowed


@pytest.mark.parametrize("seed", seeds(90, quick=range(10)))
def test_mixed_rules_give_a_feasible_design_or_an_error(seed, proofs):
    rng = np.random.default_rng(3000 + seed)
    problem, dense = random_case(rng, size=8, strength=2)
    points, criterion = problem.sensors.points, "AADEG"[seed % 5]
    n, rules, tests = int(rng.integers(2, 6)), {}, []
    if rng.random() < 0.4:
        rules["include"] = [3]
        tests.append(lambda d: 3 in d)
    if rng.random() < 0.4:
        rules["exclude"] = [0, 5]
        tests.append(lambda d: not {0, 5} & set(d))
    if rng.random() < 0.5:
        rules["min_spacing"] = spacing = rng.uniform(0.1, 0.45)
        tests.append(
            lambda d: all(math.dist(points[i], points[j]) >= spacing for i in d for j in d if i < j)
        )
    if rng.random() < 0.5:
        rules["cost"], rules["budget"] = cost, budget = (
            rng.integers(0, 6, 8),
            int(rng.integers(4, 13)),
        )
        tests.append(lambda d: cost[list(d)].sum() <= budget)
        n = None if rng.random() < 0.5 else n
    if rng.random() < 0.5:
        groups, least, most = rng.permutation(8) % 3, int(rng.integers(3)), int(rng.integers(1, 4))
        rules |= {"groups": groups, "at_least": {0: least}, "at_most": most}
        counts = lambda d: np.bincount(groups[list(d)], minlength=3)  # noqa: E731
        tests.append(lambda d: counts(d)[0] >= least and counts(d).max() <= most)

    def feasible(design):
        return all(test(design) for test in tests)

    optimum = dense.optimum(n, criterion, feasible)
    if optimum is None or optimum == math.inf:
        with pytest.raises(od.InputError):
            od.design(problem, n, criterion, **rules)
        return
    effort = attrs.evolve(QUICK, **BRANCHING) if seed % 2 else QUICK
    allowed = slack(dense, criterion, optimum)
    for prove in (False, True):
        found = od.design(problem, n, criterion, exact=prove, effort=effort, **rules)
        assert feasible(found.indices.tolist())
        assert n is None or found.n == n
        assert all(bound <= optimum + allowed for _, bound in proofs)
    assert found.value <= optimum + 2 * allowed


@attrs.frozen
class Frobenius(od.Criterion):
    def value(self, covariance):
        return np.linalg.norm(covariance)

    def gradient(self, covariance):
        return covariance / np.linalg.norm(covariance)


@pytest.mark.parametrize("seed", seeds(12))
def test_a_users_criterion_gets_an_assumed_bound(seed):
    import itertools

    problem, dense = random_case(np.random.default_rng(4000 + seed), size=7, strength=1)
    factors = (
        dense.factor(np.isin(range(7), d) * 1.0) for d in itertools.combinations(range(7), 4)
    )
    optimum = min(np.linalg.norm(f @ f.T) for f in factors if f is not None)
    found = od.design(problem, 4, Frobenius(), exact=False, effort="quick")
    assert found.bound_kind == "assumed"
    assert found.bound <= optimum * (1 + 1e-8) <= found.value * (1 + 2e-8)
    assert od.design(problem, 4, Frobenius()).value == pytest.approx(optimum, rel=1e-8)
