"""The shortcut for weights that are all positive, against the dense formula."""

import numpy as np
import pytest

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
