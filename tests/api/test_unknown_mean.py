"""A mean that the prior does not state is estimated from the readings."""

import numpy as np
import pytest
from sklearn.gaussian_process.kernels import Matern

import oedsur as od

CELLS, READ, VALUES = od.Box((6, 6)), [0, 1, 2, 6, 7], np.array([2.4, 2.6, 2.3, 2.7, 2.2])
PRIOR = od.Exponential(1, 0.3)
COVARIANCE = PRIOR.covariance(CELLS.points, CELLS.points)


def assert_same(found, expected):
    np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-7)
    np.testing.assert_allclose(found.sd, expected.sd, rtol=1e-7)


@pytest.mark.parametrize("prior", [PRIOR, COVARIANCE, Matern(0.3, nu=0.5)])
def test_a_field_gets_ordinary_kriging(prior):
    found = od.estimate(od.Problem.from_field(prior, CELLS, 0.2), READ, VALUES)
    among = COVARIANCE[np.ix_(READ, READ)] + 0.04 * np.eye(5)
    system = np.block([[among, np.ones((5, 1))], [np.ones((1, 5)), 0]])
    right = np.vstack([COVARIANCE[READ], np.ones(36)])
    weights = np.linalg.solve(system, right)
    np.testing.assert_allclose(found.mean, VALUES @ weights[:5])
    np.testing.assert_allclose(found.sd**2, 1 - (weights * right).sum(axis=0))
    np.testing.assert_allclose(found.samples(4000).std(axis=0), found.sd, rtol=0.06)


MODELS = {
    "field": lambda prior, **more: od.Problem.from_field(prior, CELLS, 0.2, **more),
    "kernel": lambda prior, **more: od.Problem.from_kernel(
        od.Blur(0.1), CELLS, CELLS, prior, 0.2, **more
    ),
    "matrix": lambda prior, **more: od.Problem.from_matrix(
        np.eye(36), prior, 0.2, CELLS, sources=CELLS, **more
    ),
}


@pytest.mark.parametrize("model", MODELS)
def test_the_mean_of_any_spatial_prior_is_estimated_unless_it_is_given(model):
    make = MODELS[model]
    found = od.estimate(make(PRIOR), READ, VALUES)
    assert_same(found, od.estimate(make(PRIOR, trend="constant"), READ, VALUES))
    known = od.estimate(make(od.Exponential(1, 0.3, mean=2)), READ, VALUES)
    assert_same(od.estimate(make(PRIOR), READ, VALUES, mean=2), known)
    assert (known.sd <= found.sd + 1e-12).all()
    zero = make(od.Exponential(1, 0.3, mean=0))
    assert od.estimate(zero, READ, VALUES).mean.min() < 0.5
    assert od.score(zero, READ).value == od.score(make(PRIOR), READ).value
    with pytest.raises(od.InputError, match="Give it in the prior"):
        od.estimate(zero, READ, VALUES, mean=2)


@pytest.mark.parametrize("model", ["field", "kernel"])
def test_stations_and_places_off_the_candidates_show_the_mean_too(model):
    make, places = MODELS[model], CELLS.points[READ] + 0.01
    expected = od.estimate(make(PRIOR, trend="constant"), places, VALUES)
    assert_same(od.estimate(make(PRIOR), places, VALUES), expected)
    assert_same(od.estimate(make(PRIOR, existing=places), existing_values=VALUES), expected)


def test_unknowns_that_are_no_field_keep_the_mean_zero():
    found = od.estimate(od.Problem.from_matrix(np.eye(2)), [0], [2.0])
    np.testing.assert_allclose(found.mean, [1, 0])


def test_readings_that_cannot_show_the_mean_ask_for_it():
    differences = np.diff(np.eye(36), axis=0)
    problem = od.Problem.from_matrix(differences, PRIOR, sources=CELLS)
    with pytest.raises(od.InputError, match="mean=0"):
        od.estimate(problem, [0, 1], [0.1, 0.2])
    assert np.isfinite(od.estimate(problem, [0, 1], [0.1, 0.2], mean=0).sd).all()
