"""The torus bound, against enumeration and against good designs on larger lattices."""

import itertools

import attrs
import drawn
import numpy as np
import pytest
from cases import examples, seeds
from fields import KINDS
from hypothesis import given

import oedsur as od
from oedsur.model.posteriors.lattice import Embedding
from oedsur.numerics.effort import QUICK
from oedsur.strategies.bounds.torus import _tiers

MAPPED = attrs.evolve(QUICK, mapped_from=0)


def torus_bound(problem, n, proofs, **rules):
    proofs.clear()
    found = od.design(problem, n, bounds=["torus"], search=None, effort=MAPPED, **rules)
    return dict(proofs).get("torus"), found


# With weights of 0, too few targets might be left to show the lattice.
FIELDS = drawn.fields(
    drawn.lattices(), list(KINDS), ["places"], [None, "constant"], shifts=[0], weights=[1, 0.1, 30]
)


@given(drawn.jobs(FIELDS, "A", rules=(), solvable=True))
@examples(16)
def test_it_holds_with_masks_anisotropy_weights_and_stations(job):
    bounds = drawn.checked(job, bounds=["torus"], search=None, effort=MAPPED)[1]
    assert 0 <= bounds["torus"] <= job.optimum * (1 + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in KINDS if "any" not in kind])
@pytest.mark.parametrize(("shape", "n"), [((3000,), 300), ((60, 60), 400), ((60, 60), 144)])
def test_it_is_close_below_a_good_design_where_edges_matter_little(kind, shape, n, proofs):
    spacing = n ** (-1 / len(shape))
    problem = od.Problem.from_field(KINDS[kind](1, 2.5 * spacing), od.Box(shape), 0.25)
    bound = torus_bound(problem, n, proofs)[0]
    found = od.design(problem, n, effort=MAPPED)
    assert (found.bound_method, found.bound_kind) == ("torus", "proven")
    assert bound < found.value
    assert found.gap < 0.1


@pytest.mark.parametrize("length", [0.05, 0.5, 2.0])
@pytest.mark.parametrize("kind", KINDS)
def test_the_torus_has_the_covariance_of_the_lattice(kind, length):
    prior, cells, step = (
        KINDS[kind](2, (length, length / 2), angle=40),
        (7, 5),
        np.array([0.1, 0.2]),
    )
    torus = Embedding.of(prior, cells, step, 1e-3, 2e4 if "matern" in kind else 1e6)
    assert torus.spectrum.min() > -1e-3
    assert torus.shares.sum() == pytest.approx(1)
    # Where the torus would be too large for the prior, it holds one that lies below.
    points = od.Box(cells, [(0, 0.7), (0, 1)]).points
    lesser = torus.prior.covariance(points, points)
    assert np.linalg.eigvalsh(prior.covariance(points, points) - lesser).min() > -1e-12
    assert torus.prior == prior or length > 1
    offsets = np.array(list(itertools.product(range(-6, 7), range(-4, 5))))
    found = np.fft.irfftn(torus.spectrum, torus.shape, (0, 1))[tuple(offsets.T)]
    assert found == pytest.approx(
        torus.prior.covariance(offsets * step, np.zeros((1, 2)))[:, 0], abs=1e-12
    )


@pytest.mark.parametrize("seed", seeds(5))
def test_tiers_lie_under_the_weights_and_keep_most_of_them(seed):
    weights = np.sort(np.random.default_rng(seed).lognormal(0, 0.3 * seed, 500))[::-1]
    under = sum(weight * (np.arange(500) < count) for count, weight in _tiers(weights))
    assert (under <= weights * (1 + 1e-12)).all()
    assert under.sum() > 0.7 * weights.sum()


def test_it_is_only_an_estimate_for_places_off_the_lattice(proofs):
    prior, grid = od.Exponential(1, 0.2), od.Box((30, 30))
    for old, kind in ((grid.points[:1], "proven"), (grid.points[:1] + 0.01, "estimated")):
        problem = od.Problem.from_field(prior, grid, 0.25, existing=old)
        found = torus_bound(problem, 60, proofs)[1]
        assert found.bound_kind == kind


def test_it_does_not_take_a_subclass_for_stationary(proofs):
    class Calm(od.Exponential):
        def covariance(self, x, y):
            return super().covariance(x, y) * np.outer(x[:, 0], y[:, 0])

        def variance(self, x):
            return x[:, 0] ** 2

    problem = od.Problem.from_field(Calm(1, 0.2), od.Box((40, 40)), 0.25)
    bound, found = torus_bound(problem, 30, proofs)
    assert bound is None
    assert found.bound < found.value
