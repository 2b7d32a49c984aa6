"""Candidates that differ in strength, cost or number of readings."""

import numpy as np
import pytest
from cases import seeds
from oracle import Dense, root_of, slack
from scipy.spatial.distance import cdist

import oedsur as od

NAMED = {
    "D": ["rank-aware", "linx"],
    "A": ["rank-aware", "rank-aware-with-target"],
}


def uneven_rows(rng):
    """Each site has its own number of readings, which may be copies or near copies."""
    size, each, width = 8, int(rng.choice([1, 1, 2, 4])), int(rng.choice([5, 12, 40]))
    rows = rng.normal(size=(size, each, width)) + rng.choice([0, 2]) * rng.normal(size=width)
    rows[:, 1:] = rows[:, :1] + rng.choice([0, 0.1, 3]) * rows[:, 1:]
    if rng.random() < 0.5:
        rows *= np.arange(each)[:, None] < rng.integers(1, each + 1, (size, 1, 1))
    return rows * rng.lognormal(rng.choice([-2, 0, 4]), rng.choice([0, 1.5]), (size, 1, 1))


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize("seed", seeds(30, quick=range(10)))
def test_each_bound_holds_against_enumeration(seed, criterion, proofs):
    rng = np.random.default_rng(seed)
    rows = uneven_rows(rng)
    root = np.eye(width := rows.shape[2])
    target = rng.normal(size=(9, width)) if criterion == "A" and seed % 2 else None
    dense = Dense(rows, np.ones(rows.shape[:2]), root, root if target is None else target)
    n, cost, rules = int(rng.integers(1, 7)), np.zeros(8), {}
    if rng.random() < 0.5:
        n, cost = rng.choice([None, 2]), rng.choice([1.0, 1.5, 4.0], 8)
        rules = {"cost": cost, "budget": 8.0}
    problem = od.Problem.from_matrix(rows, target=target)
    options = {"exact": False, "search": None, "bounds": NAMED[criterion], "effort": "quick"}
    found = od.design(problem, n, criterion, **options, **rules)
    optimum = dense.optimum(n, criterion, lambda design: cost[list(design)].sum() <= 8)
    allowed = slack(dense, criterion, optimum)
    assert found.value == pytest.approx(dense.of(found.indices, criterion), abs=allowed, rel=0)
    assert max(bound for _, bound in proofs) <= optimum + allowed


@pytest.mark.parametrize("seed", seeds(12, quick=range(4)))
def test_the_bound_holds_for_cheap_and_precise_sensors_on_a_field(seed, proofs):
    rng = np.random.default_rng(seed)
    sites, kind = rng.random((10, 1 + seed % 2)), np.arange(10) % 2
    sites[1::2] = sites[::2] if seed % 3 else sites[1::2]
    noise, cost = np.array([rng.choice([0.5, 2]), 0.05])[kind], np.array([1.0, 3.0])[kind]
    root, places = root_of(np.exp(-cdist(sites, sites) / 0.4)), np.eye(10)
    dense = Dense(places[:, None], noise[:, None], root, places)
    problem = od.Problem.from_field(od.Exponential(1, 0.4), sites, noise)
    od.design(problem, cost=cost, budget=5, exact=False, bounds=["patches"], search=None)
    optimum = dense.optimum(None, "A", lambda design: cost[list(design)].sum() <= 5)
    assert -np.inf < dict(proofs)["patches"] <= optimum * (1 + 1e-9)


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
