"""Kinds of sensor."""

import itertools

import attrs
import numpy as np
import pytest
from cases import seeds
from oracle import random_field_case, random_matrix_case
from scipy.spatial.distance import pdist

import oedsur as od
from oedsur.numerics.effort import QUICK

KINDS = {"cheap": {"noise_sd": 2, "cost": 1}, "good": {"noise_sd": 0.2, "cost": 4}}


@pytest.mark.parametrize("seed", seeds(32, quick=[0, 5, 11, 14]))
def test_designs_and_bounds_agree_with_enumeration(seed):
    """The quick seeds have each criterion, rule and model, with a count and without."""
    rng, criterion = np.random.default_rng(seed), "ADEG"[seed % 4]
    make = random_field_case if seed % 3 else random_matrix_case
    problem, dense = make(rng, size=6)
    while np.ptp(dense.noise, axis=1).any():
        problem, dense = make(rng, size=6)
    sds, prices = dense.noise.mean() * np.array([3, 0.5]), np.array([1, rng.uniform(1.5, 4)])
    kinds = {name: {"noise_sd": sds[k], "cost": prices[k]} for k, name in enumerate("ab")}
    access, budget, points = rng.random(6) * (seed % 2), rng.uniform(5, 16), problem.sensor_points
    n, (extra, keeps) = (
        3 if seed % 5 == 0 else None,
        [
            ({}, lambda sites: True),
            ({"include": [3], "exclude": [5]}, lambda sites: 3 in sites and 5 not in sites),
            ({"min_spacing": 0.2}, lambda sites: pdist(points[sites]).min(initial=1) >= 0.2),
            (
                {"groups": [0, 1] * 3, "at_most": 2, "include": [0]},
                lambda s: 0 in s and np.bincount(s % 2).max() <= 2,
            ),
        ][seed // 4 % 4],
    )
    values = {}
    for pick in map(np.array, itertools.product([-1, 0, 1], repeat=6)):
        sites = np.flatnonzero(pick >= 0)
        if (
            (prices[pick] + access)[sites].sum() <= budget
            and n in (None, len(sites))
            and keeps(sites)
        ):
            weights = (pick >= 0) * (dense.noise[:, 0] / sds[pick]) ** 2
            values[tuple(sites), tuple("ab"[k] for k in pick[sites])] = dense.value(
                weights, criterion
            )
    least = min(values.values(), default=np.inf)
    for exact in (None, False):
        arguments = {
            "sensor_kinds": kinds,
            "budget": budget,
            "cost": access,
            "exact": exact,
            **extra,
        }
        if np.isinf(least):
            with pytest.raises(od.InfeasibleError):
                od.design(problem, n, criterion, **arguments)
            return
        found = od.design(problem, n, criterion, **arguments)
        slack = 1e-6 * max(abs(least), criterion == "D")
        assert found.value == pytest.approx(values[tuple(found.indices), found.kinds], abs=slack)
        assert found.bound <= least + slack
        assert exact is False or found.value <= least + slack
        spent = sum(kinds[kind]["cost"] for kind in found.kinds) + access[found.indices].sum()
        assert found.cost == pytest.approx(spent)


@pytest.fixture(scope="module")
def mixed():
    grid = od.Box((9, 9))
    problem = od.Problem.from_field(od.Exponential(1, 0.4), grid, 1.0, trend="constant")
    found = od.design(problem, budget=19, sensor_kinds=KINDS)
    noise = np.ones(81)
    noise[found.indices] = [KINDS[kind]["noise_sd"] for kind in found.kinds]
    assert set(found.kinds) == set(KINDS)
    return (
        problem,
        found,
        od.Problem.from_field(od.Exponential(1, 0.4), grid, noise, trend="constant"),
    )


def test_a_design_is_scored_and_estimated_with_its_kinds_noise(mixed):
    problem, found, same = mixed
    assert od.score(same, found.indices).value == pytest.approx(found.value)
    judged = od.score(problem, found)
    assert (judged.value, judged.kinds) == (pytest.approx(found.value), found.kinds)
    assert judged.best.cost <= found.cost
    backward = od.score(problem, found.indices[::-1], kinds=found.kinds[::-1], sensor_kinds=KINDS)
    assert backward.value == pytest.approx(found.value)
    values = np.random.default_rng(0).normal(size=found.n)
    ours, theirs = od.estimate(problem, found, values), od.estimate(same, found.indices, values)
    assert ours.mean == pytest.approx(theirs.mean)
    assert ours.sd == pytest.approx(theirs.sd)


def test_a_record_keeps_the_kinds_and_asks_what_they_are(mixed, tmp_path):
    problem, found, _ = mixed
    found.save(tmp_path / "plan.json")
    loaded = od.load(tmp_path / "plan.json").design
    assert (loaded.kinds, loaded.cost) == (found.kinds, found.cost)
    assert od.score(problem, loaded, sensor_kinds=KINDS).value == pytest.approx(found.value)
    with pytest.raises(od.InputError, match="sensor_kinds"):
        od.score(problem, loaded)
    with pytest.raises(od.InputError, match="noise_sd"):
        od.estimate(problem, loaded, np.zeros(found.n))


def test_a_priors_own_noise_stays_with_every_kind():
    from sklearn.gaussian_process.kernels import RBF, WhiteKernel

    prior, grid = RBF(0.3) + WhiteKernel(0.5), od.Box((5, 5))
    found = od.design(
        od.Problem.from_field(prior, grid, 1.0), budget=8, sensor_kinds={"good": KINDS["good"]}
    )
    assert od.score(od.Problem.from_field(prior, grid, 0.2), found.indices).value == pytest.approx(
        found.value
    )


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"budget": None}, "need a budget"),
        ({"budget": 0.5}, "cheapest cost"),
        ({"sensor_kinds": {"a": {"noise": 1, "cost": 1}}}, "has no 'noise'"),
        ({"sensor_kinds": {"a": {"noise_sd": 1}}}, "lacks its cost"),
        ({"sensor_kinds": {"a": {"noise_sd": 0, "cost": 1}}}, "noise_sd of 'a'"),
        ({"sensor_kinds": ["a"]}, "maps each name"),
        ({"together": [0] * 81}, "cannot be combined"),
    ],
)
def test_bad_kinds_are_refused(mixed, rules, words):
    with pytest.raises(od.OedsurError, match=words):
        od.design(mixed[0], 3, **{"budget": 19, "sensor_kinds": KINDS} | rules)


@pytest.mark.slow
@pytest.mark.parametrize("mapped_from", [100, 4000])
def test_no_kind_does_better_on_its_own(mapped_from):
    prior, grid = od.Exponential(1, 0.1), od.Box((24, 24))
    effort = attrs.evolve(QUICK, mapped_from=mapped_from)
    kinds = {"cheap": {"noise_sd": 2, "cost": 1}, "good": {"noise_sd": 0.2, "cost": 6}}
    found = od.design(
        od.Problem.from_field(prior, grid, 1), budget=200, sensor_kinds=kinds, effort=effort
    )
    for kind in kinds.values():
        alone = od.Problem.from_field(prior, grid, kind["noise_sd"])
        assert found.value <= 1.002 * od.design(alone, 200 // kind["cost"], effort=effort).value
    assert found.cost == 200
