"""Drawn mixes of models, scenarios, offers and rules, against enumeration."""

import itertools

import attrs
import drawn
import numpy as np
import pytest
from cases import examples
from drawn import Call, Case, numbers, pick
from hypothesis import assume, given
from hypothesis import strategies as st
from oracle import Dense, root_of
from scipy.sparse.linalg import aslinearoperator

import oedsur as od
from oedsur.numerics.effort import QUICK

KINDS = {"cheap": {"noise_sd": 1.0, "cost": 0.5}, "good": {"noise_sd": 0.1, "cost": 2.0}}
GROUNDS = drawn.scattered((3, 6), dimensions=[2])


def near_a_threshold(problem, values):
    """The problem with each target weighted by the odds that it lies on the other side of 0.1."""
    return problem.weighted(od.estimate(problem, existing_values=values).misclassification(0.1))


@st.composite
def thresholds(draw, grounds, noises):
    case = draw(drawn.fields(grounds, targets=["sites", "places"], noises=noises, units=[1]))
    twin, weights = case.twins[0], np.array(case.call.keywords.get("target_weights", 1.0))
    assume(len(twin.existing) and twin.of([], "A") < np.inf)
    values = numbers(draw, len(twin.existing), 1)[:, 0] / 8
    doubt = od.estimate(case.problem, existing_values=values).misclassification(0.1)
    assume(doubt.min() > 1e-3)
    scales = np.sqrt(doubt * weights.mean() / np.mean(doubt * weights))
    twin = attrs.evolve(twin, target=twin.target * scales[:, None])
    return Case(Call(near_a_threshold, case.call, values), case.sites, [twin], case.criteria)


@st.composite
def simulators(draw, grounds, noises):
    """An operator with one or two readings a site, under a precision or a root."""
    sites, each, width = draw(grounds)[0], pick(draw, 1, 2), pick(draw, 3, 9)
    rows, noise = numbers(draw, len(sites) * each, width), pick(draw, *noises)
    root = np.eye(width) + np.tril(numbers(draw, width, width), -1) / 8
    prior = pick(draw, Call(od.Root, root), Call(od.Precision, np.linalg.inv(root @ root.T)))
    target, old = 1 + numbers(draw, pick(draw, 1, 2, 4), width), numbers(draw, 1, width)
    operator, more = Call(aslinearoperator, Call(np.array, rows)), {"readings": each}
    call = Call(od.Problem.from_matrix, operator, prior, noise, sites, target, existing=old, **more)
    rows = rows.reshape(len(sites), each, width)
    twin = Dense(rows, np.full(rows.shape[:2], noise), root, target, old / noise)
    return Case(call, sites, [twin])


@st.composite
def samples(draw, grounds, noises):
    """Snapshots, or an ensemble with forecasts."""
    sites, noise = draw(grounds)[0], pick(draw, *noises)
    size, width = len(sites), len(sites) + pick(draw, 0, 2)
    values, unit = numbers(draw, 20, width).cumsum(axis=1) / 2 + np.eye(20, width), np.eye(width)
    forecasts, target = (values[:, size:], unit[size:]) if width > size else (None, unit)
    call = Call(od.Problem.from_samples, values[:, :size], noise, sites, forecasts, shrinkage=0)
    twin = Dense(unit[:size, None], np.full((size, 1), noise), root_of(np.cov(values.T)), target)
    return Case(call, sites, [twin])


def models(grounds, noises=(0.3,), units=(1,)):
    own = (make(grounds, noises) for make in (thresholds, simulators, samples))
    return st.one_of(drawn.fields(grounds, noises=noises, units=units), *own)


@given(
    drawn.jobs(models(GROUNDS) | drawn.scenarios(models, GROUNDS), "AADEG", offers=drawn.OFFERS),
    st.sampled_from([QUICK, attrs.evolve(QUICK, mapped_from=1)]),
)
@examples(8)
def test_any_mix_keeps_its_rules_its_value_and_its_bound(job, effort):
    if not drawn.checked(job, exact=True)[0]:
        return
    found = drawn.checked(job, exact=False, effort=effort)[0]
    judged = od.score(job.problem, found, job.criterion, **job.options)
    assert (judged.value, judged.broken_rule) == (pytest.approx(found.value, abs=job.slack), None)
    without = job.without_each(found)
    assert found.value + found.losses == pytest.approx(without, rel=1e-5, abs=job.slack)
    assert sorted(found.ranking.indices) == sorted(found.tour().order) == found.indices.tolist()


@pytest.mark.parametrize(
    "pair", list(itertools.combinations(["repeats", "together", "sensor_kinds"], 2)), ids="-".join
)
def test_two_ways_to_offer_sites_are_refused_by_name(pair):
    given = {"repeats": 2, "together": [0, 0, 1], "sensor_kinds": KINDS}
    with pytest.raises(od.InputError, match=" and ".join(pair)):
        od.design(od.Problem.from_matrix(np.eye(3)), 2, **{name: given[name] for name in pair})


@pytest.mark.parametrize("criterion", "AE")
def test_a_named_strategy_gets_relaxed_weights_though_another_bound_is_higher(criterion):
    priors = od.Exponential(1, 0.2), od.Exponential(2, 0.8)
    problems = [od.Problem.from_field(prior, od.Box((6, 6)), 0.4) for prior in priors]
    problem = od.Scenarios(problems, combine="worst") if criterion == "A" else problems[1]
    calls = []

    class Counted(od.InteriorPoint):
        def solve(self, task):
            calls.append(task)
            return super().solve(task)

    od.design(problem, 3, criterion, relaxer=Counted(), exact=False, effort="quick")
    found = od.design(problem, 3, criterion, rounding="threshold", search=None, exact=False)
    assert calls and not np.allclose(found.weights, 3 / 36, rtol=0.05)


def test_a_curve_says_how_many_sensors_its_sd_would_take():
    problem = od.Problem.from_field(od.Exponential(1, 0.4), od.Box((4, 3)), 0.4)
    with pytest.raises(od.InfeasibleError, match=r"An sd of 0.6 takes at least \d+ sites"):
        od.curve(problem, until_sd=0.6, constraints=[od.Linear(np.ones(12), at_most=3)])


def test_the_kit_checks_a_criterion_on_scenarios():
    problems = [od.Problem.from_matrix(np.eye(3) * scale) for scale in (1, 2)]
    od.testing.check_criterion("A", problem=od.Scenarios(problems))
