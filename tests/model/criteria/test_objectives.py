"""Objectives, their derivatives and their quick exchanges, against the dense formulas."""

import attrs
import numpy as np
import pytest
from cases import seeds
from oracle import random_case, random_matrix_case, slack

import oedsur as od
from oedsur.model.exchange.sensor_updates import DeferredMatrix
from oedsur.model.posteriors import CovarianceModel
from oedsur.model.posteriors.by_sensors import SensorPosterior
from oedsur.model.posteriors.by_unknowns import UnknownPosterior
from oedsur.strategies.searches.walk import exchange
from oedsur.support import registry


def objective_for(problem, criterion):
    return problem.arrays.objective(registry.resolve("criterion", criterion))


@pytest.mark.parametrize("criterion", "ADEG")
@pytest.mark.parametrize("seed", seeds(25))
def test_value_and_derivatives(seed, criterion):
    rng = np.random.default_rng(seed)
    problem, dense = random_case(rng, strength=2)
    objective = objective_for(problem, criterion)
    weights, direction = rng.uniform(0.2, 0.8, problem.size), rng.normal(size=problem.size)
    value = dense.value(weights, criterion)
    assert objective.value(weights) == pytest.approx(
        value, abs=slack(dense, criterion, value), rel=0
    )
    objective = objective.smoothed(0.2 * value) or objective
    up, down = weights + 1e-5 * direction, weights - 1e-5 * direction
    gradient = objective.gradient(weights)
    size = np.abs(gradient).max() + 1e-5 * abs(value)
    slope = (objective.value(up) - objective.value(down)) / 2e-5
    assert gradient @ direction == pytest.approx(slope, abs=1e-4 * size)
    bend = (objective.gradient(up) - objective.gradient(down)) / 2e-5
    np.testing.assert_allclose(objective.hessian(weights) @ direction, bend, atol=1e-5 * size)
    np.testing.assert_allclose(
        objective.hessian_product(weights, direction), bend, atol=1e-5 * size
    )


@pytest.mark.parametrize("seed", seeds(20))
def test_both_views_agree(seed):
    rng = np.random.default_rng(seed)
    model = random_matrix_case(rng, strength=1)[0].arrays.model
    weights = np.repeat(rng.uniform(0.1, 1, model.size), model.per_site)
    rows = np.arange(model.n_rows)
    first = UnknownPosterior(model, weights)
    for second in (
        SensorPosterior(model, weights),
        SensorPosterior(CovarianceModel.of(model), weights),
    ):
        for name, arguments in {
            "information": (), "covariance": (), "variances": (), "variance": (), "leverages": (),
            "site_couplings": (), "sensitivities": (), "coupling": (rows,), "response": (rows,),
        }.items():  # fmt: skip
            expected = getattr(first, name)(*arguments)
            found = getattr(second, name)(*arguments)
            np.testing.assert_allclose(
                found, expected, atol=1e-7 * np.abs(expected).max(), err_msg=name
            )


@pytest.mark.parametrize("criterion", "ADEG")
@pytest.mark.parametrize("seed", seeds(25))
def test_rank_one_updates_follow_the_dense_formula(seed, criterion):
    rng = np.random.default_rng(100 + seed)
    problem, dense = random_case(rng, size=10, strength=2)
    objective, chosen = objective_for(problem, criterion), [4, 6, 7, 9]
    state = exchange(objective, np.array(chosen), 5)
    # A field's trend gets a wide prior in the search, which is close but not exact.
    loose = 3e-2 if problem.arrays.model.n_flat and objective.costs(4).cubic_in_support else 1e-7
    for new in (0, 3, 8):
        open_, value = ~np.isin(range(10), chosen), dense.of(chosen, criterion)
        scale = loose * (1 if criterion == "D" else value)
        others = np.flatnonzero(open_)
        added = np.array([value - dense.of([*chosen, i], criterion) for i in others])
        swapped = np.array([value - dense.of([*chosen[1:], i], criterion) for i in others])
        for found, expected in (
            (state.additions(open_), added),
            (state.swaps(chosen[0], open_), swapped),
        ):
            tried = np.isfinite(found[others]) & (expected > -abs(value))
            assert np.isfinite(found[others]).any()
            if loose < 1e-3:
                np.testing.assert_allclose(
                    found[others][tried], expected[tried], atol=scale, rtol=1e-6
                )
            else:
                assert expected[found[others].argmax()] >= expected.max() - scale
        if criterion in "AD":
            table = state.swap_table(np.array(chosen), np.tile(open_, (4, 1)))
            rows = [state.swaps(site, open_) for site in chosen]
            np.testing.assert_allclose(table, rows, atol=1e-9 * abs(value), rtol=1e-6)
        state.add(new)
        state.remove(chosen[0])
        chosen = [*chosen[1:], new]


def test_a_subclass_that_changes_the_formula_loses_the_shortcuts():
    @attrs.frozen
    class Doubled(od.AOptimal):
        def value(self, covariance):
            return 2 * np.trace(covariance)

        def gradient(self, covariance):
            return 2 * np.eye(len(covariance))

    problem = od.Problem.from_matrix(np.arange(12.0).reshape(4, 3))
    assert od.score(problem, [1], Doubled()).value == pytest.approx(
        2 * od.score(problem, [1]).value
    )


@pytest.mark.parametrize("target", [None, np.ones((1, 3))])
def test_a_faint_signal_keeps_its_digits(target):
    rows = np.random.default_rng(0).normal(size=(6, 3)) * 1e-9
    seen = rows[:2] if target is None else rows[:2] @ target.T / 3**0.5
    found = od.score(od.Problem.from_matrix(rows, target=target), [0, 1], "D").value
    assert found == pytest.approx(-(seen**2).sum(), rel=1e-9, abs=0)


def test_gap_follows_its_definition():
    rows = np.random.default_rng(1).normal(size=(30, 4))
    for prior, criterion, gap in [
        (od.White(), "A", lambda d: (d.value - d.bound) / (d.baseline - d.bound)),
        (od.White(), "D", lambda d: (d.value - d.bound) / -d.bound),
        (od.Flat(), "A", lambda d: 1 - d.bound / d.value),
        (od.Flat(), "D", lambda d: 1 - np.exp((d.bound - d.value) / 4)),
    ]:
        found = od.design(od.Problem.from_matrix(rows, prior), 6, criterion, exact=False)
        assert 0 < found.gap == pytest.approx(gap(found))


@pytest.mark.parametrize("shape", [(3, 7), (100, 1499), (100, 1500), (1700, 90)])
def test_a_deferred_matrix_reads_like_a_plain_one(shape):
    rng = np.random.default_rng(0)
    plain = rng.normal(size=shape)
    deferred = DeferredMatrix(plain.copy())
    for step in range(40):
        scale, left, right = rng.normal(), *(rng.normal(size=length) for length in shape)
        deferred.add_outer(scale, left, right)
        plain += scale * np.outer(left, right)
        row, column = rng.integers(shape)
        if step % 5 == 0:
            deferred.clear_row(row)
            plain[row] = 0.0
        deferred.row(row)[:] = deferred.column(column)[:] = np.nan
        np.testing.assert_allclose(deferred.row(row), plain[row], atol=1e-11)
        np.testing.assert_allclose(deferred.column(column), plain[:, column], atol=1e-11)
        np.testing.assert_allclose(deferred.transposed_times(left), left @ plain, atol=1e-9)


@pytest.mark.parametrize("criterion", "AD")
def test_swaps_among_many_candidates_follow_the_dense_formula(criterion):
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(1100, 200)) / 10
    problem = od.Problem.from_matrix(rows, prior=od.White(1.0), noise_sd=1.0)
    objective = objective_for(problem, criterion)

    def dense(sites):
        covariance = np.linalg.inv(np.eye(200) + rows[sites].T @ rows[sites])
        return np.trace(covariance) if criterion == "A" else np.linalg.slogdet(covariance)[1]

    chosen = list(range(150))
    state = exchange(objective.for_search(151), np.array(chosen), 151)
    for new in range(500, 520):
        gain = state.swaps(chosen[0], ~np.isin(range(1100), chosen))[new]
        assert gain == pytest.approx(dense(chosen) - dense([*chosen[1:], new]), abs=1e-9)
        state.add(new)
        state.remove(chosen[0])
        chosen = [*chosen[1:], new]
