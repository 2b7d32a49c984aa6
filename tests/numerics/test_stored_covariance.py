"""The shortcuts of a stored covariance, against the dense formula."""

import numpy as np
import pytest

import oedsur as od
from oedsur.model.posteriors import CovarianceModel, LinearModel
from oedsur.numerics.rows import DenseRows


@pytest.mark.parametrize("flat", [0, 2])
@pytest.mark.parametrize("strength", [1e-9, 1, 1e3])
@pytest.mark.parametrize("least", [0.1, 1e-12, 1e-45])
def test_tiny_weights_cost_no_digits(least, strength, flat):
    rng = np.random.default_rng(0)
    rows, target = strength * rng.normal(size=(14, 20)), rng.normal(size=(5, 20))
    weights = np.where(np.arange(14) % 3, rng.uniform(0.1, 1, 14), least)
    stored = CovarianceModel.of(LinearModel(DenseRows(rows), target, flat=flat))
    prior = np.diag(1.0 * (np.arange(20) < 20 - flat))
    seen = np.linalg.solve(prior + rows.T * weights @ rows, rows.T).T
    posterior, some = stored.posterior(weights), np.array([9, 0, 4, 3])
    for found, expected in (
        (posterior.leverages(), (seen * rows).sum(axis=1)),
        (posterior.coupling(some), seen[some] @ rows[some].T),
        (posterior.response(some, np.array([3, 1])), seen[some] @ target[[3, 1]].T),
        (posterior.sensitivities(), np.square(seen @ target.T).sum(axis=1)),
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_field_that_is_its_own_target_is_stored_from_one_covariance():
    rng = np.random.default_rng(0)
    sites, noise_sd, stations = rng.random((30, 2)), rng.uniform(0.1, 1, 30), rng.random((5, 2))
    problem = od.Problem.from_field(
        od.Exponential(2, 0.3),
        sites,
        noise_sd,
        existing=stations,
        existing_noise_sd=0.2,
        trend="linear",
    )
    model = problem.arrays.model
    assert model.targets is model.sites
    stored, cross = CovarianceModel.of(model), model.cross(slice(None))
    np.testing.assert_allclose(stored.to_target, cross, atol=1e-12)
    np.testing.assert_allclose(stored.cross_gram(), cross @ cross.T, atol=1e-10)
