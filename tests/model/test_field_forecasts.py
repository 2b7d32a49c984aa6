"""A field with forecasts: its stored sums, and the solve on working sets."""

import itertools

import attrs
import numpy as np
import pytest

import oedsur as od
from oedsur.model.posteriors import FieldModel
from oedsur.model.posteriors.forecasts import ForecastModel

PRIOR = od.Exponential(1, 30)


def plain(model):
    return FieldModel(**{x.name: getattr(model, x.name) for x in attrs.fields(FieldModel)})


@pytest.mark.parametrize(("rows", "stations"), [(3, 0), (3, 2), (25, 6)])
def test_stored_sums_give_what_the_whole_covariance_does(rows, stations):
    rng = np.random.default_rng(rows)
    target = np.eye(rows).repeat(150 // rows, axis=1) * rng.random(150)
    old = {"existing": 100 * rng.random((stations, 2))} if stations else {}
    sites = 100 * rng.random((150, 2))
    whole = od.Problem.from_field(PRIOR, sites, 0.3, target=target, trend="linear", **old)
    model, some = whole.arrays.model, rng.permutation(150)[:90]
    assert isinstance(model, ForecastModel)
    weights, mix = np.append(rng.random(40), np.zeros(50)), rng.random((2, rows))
    for change in (
        lambda x: x,
        lambda x: x.with_target(mix),
        lambda x: x.sharpened(np.arange(1.0, 151)),
        lambda x: x.widened(np.eye(x.n_flat)),
    ):
        own, other = (change(x).subset(some) for x in (model, plain(model)))
        assert own.removed_variances() == pytest.approx(other.removed_variances())
        for figure in "variances", "covariance", "sensitivities":
            found, expected = (getattr(x.posterior(weights), figure)() for x in (own, other))
            assert found == pytest.approx(expected, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize("criterion", ["A", "G"])
def test_a_bound_from_working_sets_holds_for_every_pair_of_candidates(criterion):
    points = 100 * np.random.default_rng(0).random((640, 2))
    inside = np.array([points[:, 0] < 30, points[:, 1] > 80])
    means, priors = inside / inside.sum(axis=1, keepdims=True), [PRIOR, od.Exponential(1, 90)]
    parts = [od.Problem.from_field(prior, points, 2.0, target=means) for prior in priors]
    effort = attrs.evolve(od.solve.settings.Settings().effort, mapped_from=100)
    best = od.design(od.Scenarios(parts), 2, criterion, exact=False, effort=effort)
    assert best.assessment.route.is_on_demand
    first, second = np.array(list(itertools.combinations(range(640), 2))).T
    values = 0
    for prior in priors:
        signal = prior.covariance(points, points)
        cross, between = means @ signal, signal[first, second]
        one, other = cross[:, first], cross[:, second]
        gains = (5 * (one**2 + other**2) - 2 * between * one * other) / (25 - between**2)
        left = (cross * means).sum(axis=1)[:, None] - gains
        values += (left.sum(axis=0) if criterion == "A" else left.max(axis=0)) / 2
    assert best.bound <= values.min() <= best.value + 1e-12
    assert best.value < 1.002 * values.min()
    assert best.gap < 0.3
