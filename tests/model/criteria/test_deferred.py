import numpy as np
import pytest

import oedsur as od
from oedsur.model.criteria.of_model import objective_of
from oedsur.model.exchange.sensor_updates import DeferredMatrix
from oedsur.strategies.searches.walk import exchange
from oedsur.support import registry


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
    objective = objective_of(registry.resolve("criterion", criterion), problem.arrays.model)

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
