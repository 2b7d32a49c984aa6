"""E on many targets, against all eigenvalues."""

import numpy as np
import pytest
from cases import seeds

import oedsur as od
from oedsur.model.criteria import e_optimal


@pytest.fixture(autouse=True)
def small_counts_as_large(monkeypatch):
    monkeypatch.setattr(e_optimal, "_LARGE", 100)


@pytest.mark.parametrize("seed", seeds(8))
def test_they_equal_the_dense_ones_or_lie_below(seed):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(400, 400)))[0]
    falling, flat = np.arange(1, 401) ** -1.5, np.sort(1 + rng.random(400))[::-1]
    repeated, few = np.repeat(falling[:100], 4), 1.0 * (np.arange(400) < 15)
    spectrum = [falling, repeated, few, flat][seed % 4] * 10.0 ** rng.integers(-12, 12)
    matrix, count = (axes * spectrum) @ axes.T, int(rng.integers(1, 25))
    assert e_optimal.largest_eigenvalues(matrix)[0] == pytest.approx(spectrum[0], rel=1e-11, abs=0)
    found, slack = e_optimal.eigenvalues_from_below(matrix, count)[:count], 1e-13 * spectrum[0]
    assert (found <= spectrum[:count] + slack).all()
    assert (found >= (0.95 if seed % 4 == 3 else 1 - 1e-6) * spectrum[:count] - slack).all()


def test_a_design_has_the_dense_value_and_the_interlacing_bound():
    prior, grid = od.Exponential(1, 0.3), od.Box((16, 16))
    found = od.design(od.Problem.from_field(prior, grid, 0.2), 5, "E", time_limit=1e-9)
    before, chosen = prior.covariance(grid.points, grid.points), found.indices
    read = before[np.ix_(chosen, chosen)] + 0.04 * np.eye(5)
    after = before - before[:, chosen] @ np.linalg.solve(read, before[chosen])
    assert found.baseline == pytest.approx(np.linalg.eigvalsh(before)[-1], rel=1e-11)
    assert found.value == pytest.approx(np.linalg.eigvalsh(after)[-1], rel=1e-11)
    assert found.bounds["simple"] == pytest.approx(np.linalg.eigvalsh(before)[-6], rel=1e-6)
