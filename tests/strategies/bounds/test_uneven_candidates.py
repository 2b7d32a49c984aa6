"""Candidates that differ in strength, cost or number of readings."""

import drawn
import numpy as np
import pytest
from cases import examples
from hypothesis import given
from scipy.spatial.distance import cdist

import oedsur as od

UNEVEN = drawn.matrices(priors=["white"], readings=[1, 2, 4], noises=[1, 7, 0.02])


@given(drawn.jobs(UNEVEN, "AD", rules=["budget"], n=(1, 6), solvable=True))
@examples(16)
def test_each_bound_holds_against_enumeration(job):
    drawn.checked(job, exact=False, search=None, bounds=drawn.BOUNDS, effort="quick")


FIELDS = drawn.fields(drawn.scattered((3, 6)), targets=["sites", "places"])


@given(drawn.jobs(FIELDS, "A", rules=["budget"], offers=["sensor_kinds"], solvable=True))
@examples(5)
def test_the_bound_holds_for_cheap_and_precise_sensors_on_a_field(job):
    bounds = drawn.checked(job, exact=False, bounds=["patches"], search=None)[1]
    assert -np.inf < bounds["patches"] <= job.optimum * (1 + 1e-9)


@pytest.mark.parametrize("criterion", "AD")
def test_a_mix_of_cheap_and_precise_sensors_gets_a_useful_guarantee(criterion):
    sites = np.tile(np.random.default_rng(0).random((80, 2)), (2, 1))
    problem = od.Problem.from_field(od.Exponential(1, 0.3), sites, np.repeat([2.0, 0.1], 80))
    cost = np.repeat([1.0, 20.0], 80)
    assert od.design(problem, None, criterion, cost=cost, budget=60, effort="quick").gap < 0.2


@pytest.mark.parametrize(("n", "within_reach"), [(40, -446.8785), (20, -249.435)])
def test_an_ill_conditioned_covariance(n, within_reach):
    rng = np.random.default_rng(0)
    places, spread = rng.random((120, 2)), rng.lognormal(0, 1, 120)
    covariance = np.exp(-cdist(places, places) / 0.5) * np.outer(spread, spread)
    noise = np.linalg.eigvalsh(covariance)[0] / 2
    rows = np.linalg.cholesky(covariance - noise * np.eye(120))
    found = od.design(od.Problem.from_matrix(rows, noise_sd=noise**0.5), n, "D", search=None)
    assert found.bound >= within_reach


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize("scatter", [0.0, 1e-3])
def test_a_reading_split_in_five_is_bounded_like_the_whole(criterion, scatter):
    rng = np.random.default_rng(0)
    whole = 3 * rng.normal(size=(100, 1, 200))
    split = np.repeat(whole, 5, 1) / 5**0.5 + scatter * rng.normal(size=(100, 5, 200))
    first, second = (
        od.design(od.Problem.from_matrix(rows), 10, criterion, effort="quick")
        for rows in (whole, split)
    )
    assert second.gap <= first.gap + 0.001 + 2 * scatter


def test_long_time_series_of_few_unknowns_are_enumerated():
    rows = np.random.default_rng(0).normal(size=(30, 730, 5))
    found = od.design(od.Problem.from_matrix(rows), 4)
    chosen = rows[found.indices].reshape(-1, 5)
    assert found.status is od.Status.OPTIMAL
    assert found.value == pytest.approx(np.linalg.inv(np.eye(5) + chosen.T @ chosen).trace())


def test_fischers_bound_runs_even_with_no_time():
    rows = np.random.default_rng(0).normal(size=(40, 3, 500))
    alone = np.linalg.slogdet(np.eye(3) + rows @ rows.swapaxes(1, 2))[1]
    found = od.design(od.Problem.from_matrix(rows), 5, "D", time_limit=1e-9)
    assert found.bounds["simple"] == pytest.approx(-np.sort(alone)[-5:].sum())
