"""Kinds of sensor."""

import attrs
import drawn
import numpy as np
import pytest
from cases import examples
from hypothesis import given

import oedsur as od
from oedsur.numerics.effort import QUICK

KINDS = {"cheap": {"noise_sd": 2, "cost": 1}, "good": {"noise_sd": 0.2, "cost": 4}}


@given(drawn.jobs(drawn.problems(drawn.scattered((3, 6))), offers=["sensor_kinds"]))
@examples(5)
def test_designs_and_bounds_agree_with_enumeration(job):
    kinds, access = job.options["sensor_kinds"], np.array(job.options["cost"])
    for options in ({}, {"exact": False, "effort": "quick", "bounds": drawn.BOUNDS}):
        if found := drawn.checked(job, **options)[0]:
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
        ({"budget": 0.5}, "the cheapest .* cost"),
        ({"sensor_kinds": {"a": {"noise": 1, "cost": 1}}}, "unknown setting, 'noise'"),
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
