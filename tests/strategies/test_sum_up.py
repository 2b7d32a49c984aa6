from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oedsur as od


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        ([0.5, 1], [0, 1]),
        ([0.5, 0.5], [0, 1]),
        ([0.4, 0.8, 0.3, 1], [0, 1, 0, 1]),
        ([0.6, 0, 0.4], [1, 0, 0]),
        ([], []),
    ],
)
def test_a_sensor_needs_more_than_half(weights, expected):
    assert od.sum_up(weights).tolist() == expected


@given(st.lists(st.integers(0, 20), max_size=60))
def test_against_exact_arithmetic(twentieths):
    deficit, expected = Fraction(0), []
    for weight in twentieths:
        deficit += Fraction(weight, 20)
        expected.append(deficit > Fraction(1, 2))
        deficit -= expected[-1]
    assert od.sum_up(np.array(twentieths) / 20).tolist() == expected


def test_the_count_survives_tiny_and_slightly_wrong_weights():
    assert od.sum_up(np.full(4000, 0.0005)).sum() == 2
    assert od.sum_up([1 + 1e-9, -1e-9, 0.5, 0.5 - 1e-9]).tolist() == [1, 0, 0, 1]


def test_a_million_terms_do_not_drift():
    placed = np.cumsum(od.sum_up(np.full(1_000_000, 1 / 3)))
    assert (placed == (np.arange(1_000_000) + 2) // 3).all()


def test_threshold_takes_the_first_of_equals():
    assert od.Threshold().round([0.2, 0.6, 0.6, 0.6]).tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("weights", [[1.2], [-0.1], [np.nan], [[0.5]]])
def test_bad_weights(weights):
    with pytest.raises(od.InputError):
        od.sum_up(weights)


@given(st.lists(st.tuples(st.integers(1, 19), st.integers(1, 30)), max_size=60))
def test_volumes_against_the_papers_rule_in_exact_arithmetic(cells):
    deficit, expected = Fraction(0), []
    for twentieths, tenths in cells:
        volume = Fraction(tenths, 10)
        deficit += Fraction(twentieths, 20) * volume
        expected.append(deficit > volume / 2)
        deficit -= expected[-1] * volume
    weights, volumes = np.reshape(cells, (-1, 2)).T / [[20], [10]]
    assert od.sum_up(weights, volumes=volumes).tolist() == expected


@given(od.testing.feasible_weights(40), st.integers(0, 999), st.sampled_from([1e-9, 1, 1e9]))
def test_lemma_2_with_volumes(weights, seed, unit):
    volumes = unit * np.random.default_rng(seed).lognormal(0, 1.5, 40)
    error = weights - od.sum_up(weights, volumes=volumes)
    assert np.abs(np.cumsum(error * volumes)).max() <= volumes.max() / 2 * (1 + 1e-9)
    assert not error[np.isin(weights, (0, 1))].any()


@pytest.mark.parametrize("size", [100, 10_000])
def test_the_error_on_alternating_volumes_vanishes(size):
    weights, volumes = np.full(size, 0.5), np.tile([0.5, 1.5], size // 2) / size
    assert abs((weights - od.sum_up(weights)) @ volumes) == pytest.approx(0.25)
    assert abs((weights - od.sum_up(weights, volumes=volumes)) @ volumes) <= 0.75 / size


@pytest.mark.parametrize("volumes", [[1], [1, 0, 1], [1, -1, 1], [1, np.nan, 1], "large"])
def test_bad_volumes(volumes):
    with pytest.raises(od.InputError, match="volumes"):
        od.sum_up([0.5, 0.5, 1], volumes=volumes)


class Steepest(od.Rounding):
    def select(self, weights, task):
        return task.constraints.linear_minimiser(task.objective.gradient(weights)) > 0.5


@pytest.mark.parametrize(("criterion", "chosen"), [("A", 0), ("D", 1)])
def test_round_takes_a_problem(criterion, chosen):
    problem = od.Problem.from_matrix(np.diag([0.1, 10]), od.White([10, 1]))
    assert Steepest().round([0.5, 0.5], problem, criterion=criterion).argmax() == chosen
    with pytest.raises(od.InputError, match="the problem"):
        Steepest().round([0.5, 0.5])
    with pytest.raises(od.InputError, match="3 weights for 2"):
        Steepest().round([0.5, 0.5, 0], problem)
    with pytest.raises(od.InputError, match="cost needs a Problem"):
        od.SumUp().round([0.5, 0.5], cost=1, budget=1)


def test_on_a_budget_costs_are_summed():
    problem = od.Problem.from_field(od.Exponential(1, 0.2), od.Box((20, 20)))
    weights, cost = np.full(400, 0.5), np.tile([0.5, 1.5], 200)
    cost[:8], weights[-4:] = 0, 1e-9
    mask = od.SumUp("row-wise:remainder=in-line").round(weights, problem, cost=cost, budget=200)
    assert np.abs(np.cumsum((weights - mask) * cost)).max() <= 0.75 + 1e-6
    assert mask[:8].sum() == 4 and not mask[-4:].any()
