"""Arguments mean what their givers mean, or are asked about."""

import itertools

import attrs
import gstools
import numpy as np
import pandas as pd
import pytest
from cases import only
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

import oedsur as od
from oedsur.numerics.effort import NORMAL

RNG = np.random.default_rng(0)
POINTS, OLD, PRIOR = RNG.random((12, 2)), RNG.random((3, 2)), od.Exponential(1, 0.4)
FIELD = od.Problem.from_field(PRIOR, POINTS, 0.2)


def kriged(read, targets, trend=False):
    """The targets' covariance once these places are read, from the dense formula."""
    between, ones = PRIOR.covariance(targets, read), np.ones(len(read))
    inverse = np.linalg.inv(PRIOR.covariance(read, read) + 0.04 * np.eye(len(read)))
    missed = 1 - between @ inverse @ ones
    covariance = PRIOR.covariance(targets, targets) - between @ inverse @ between.T
    return covariance + trend * np.outer(missed, missed) / (ones @ inverse @ ones)


@pytest.mark.parametrize("seed", only([0], range(3)))
@pytest.mark.parametrize("trend", [None, "constant"])
@pytest.mark.parametrize("own_target", [False, True])
@pytest.mark.parametrize("stored", [6000, 4])
def test_volumes_weight_a_fields_target(seed, trend, own_target, stored):
    rng = np.random.default_rng(seed)
    places = rng.random((15, 2)) if own_target else POINTS
    volumes = np.exp(2 * rng.normal(size=len(places)))
    cells = od.Points(places, volumes)
    given = {"sensors": POINTS, "target": cells} if own_target else {"sensors": cells}
    problem = od.Problem.from_field(PRIOR, noise_sd=0.2, existing=OLD, trend=trend, **given)

    def variances(sites):
        return kriged(np.vstack([OLD, POINTS[list(sites)]]), places, bool(trend)).diagonal()

    weights, effort = volumes / volumes.mean(), attrs.evolve(NORMAL, stored_readings=stored)
    best = min(weights @ variances(sites) for sites in itertools.combinations(range(12), 2))
    found = od.design(problem, 2, exact=False, effort=effort)
    assert found.value == pytest.approx(weights @ variances(found.indices))
    assert found.bound <= best * (1 + 1e-9)
    estimate = od.estimate(problem, found, [0, 0], existing_values=[0, 0, 0], mean=0)
    np.testing.assert_allclose(estimate.sd**2, variances(found.indices))
    np.testing.assert_allclose(found.assessment.sd_of(np.arange(len(places)))[1], estimate.sd)


@pytest.mark.parametrize("twice", [[], [0], [3, 3, 7]])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_d_with_a_trend_drops_the_null_directions_of_a_site_listed_twice(twice, as_matrix):
    points = np.vstack([POINTS, POINTS[twice]])
    problem = od.Problem.from_field(PRIOR, points, 0.2, trend="constant")
    if as_matrix:
        rows = np.eye(len(points))
        problem = od.Problem.from_matrix(rows, PRIOR, 0.2, sources=points, trend="constant")
    spectrum = np.linalg.eigvalsh(kriged(points[[1, 4, 5]], points, True))[len(twice) :]
    assert od.score(problem, [1, 4, 5], "D").value == pytest.approx(np.log(spectrum).sum())


@pytest.mark.parametrize(
    "kernel", [2 * RBF(0.3) + WhiteKernel(0.1), 2 * (RBF(0.3) + WhiteKernel(0.05))]
)
def test_a_white_kernel_is_noise_as_in_scikit_learn(kernel):
    problem = od.Problem.from_field(kernel, POINTS, 0.2, existing=OLD)
    read, values = np.vstack([POINTS[:4], OLD]), RNG.normal(size=7)
    theirs = GaussianProcessRegressor(kernel, alpha=0.04, optimizer=None).fit(read, values)
    mean, sd = theirs.predict(POINTS, return_std=True)
    ours = od.estimate(problem, range(4), values[:4], existing_values=values[4:], mean=0)
    np.testing.assert_allclose(ours.mean, mean)
    # Theirs is the sd of a new reading, and ours that of the field.
    np.testing.assert_allclose(ours.sd**2 + 0.1, sd**2)


def test_a_gstools_model_on_the_sphere(caplog):
    model = gstools.Exponential(latlon=True, len_scale=150, geo_scale=gstools.KM_SCALE)
    sites = pd.DataFrame(POINTS * 4 + [8, 48], columns=["lon", "lat"])
    latlon, values = sites[["lat", "lon"]].to_numpy().T, RNG.normal(size=4)
    theirs = gstools.krige.Simple(model, latlon[:, :4], values, cond_err=0.04)
    mean, variance = theirs(latlon, return_var=True)
    ours = od.estimate(od.Problem.from_field(model, sites, 0.2), range(4), values, mean=0)
    np.testing.assert_allclose([ours.mean, ours.sd**2], [mean, variance], rtol=1e-6)
    assert not caplog.text
    with pytest.raises(od.InputError, match="crs=4326"):
        od.Problem.from_field(model, sites.to_numpy(), 0.2)


@pytest.mark.parametrize("rule", ["include", "exclude"])
def test_a_mask_of_zeros_and_ones_is_refused(rule):
    mask = np.arange(12) % 6 == 5
    with pytest.raises(od.InputError, match="could be a mask or positions"):
        od.design(FIELD, 2, **{rule: mask.astype(int)})
    chosen = od.design(FIELD, 2, **{rule: mask}).indices
    assert mask[chosen].tolist() == [rule == "include"] * 2
    assert od.design(FIELD, 2, include=[0, 1]).indices.tolist() == [0, 1]


def test_a_mask_of_zeros_and_ones_is_no_list_of_readings():
    with pytest.raises(od.InputError, match="could be a mask"):
        od.estimate(FIELD, [0, 1] * 6, np.zeros(12))
    flags = pd.Series([True, False] * 6, dtype=object)
    assert od.score(FIELD, flags).indices.tolist() == [0, 2, 4, 6, 8, 10]


def test_a_white_kernel_may_be_all_the_noise():
    alone = od.Problem.from_field(RBF(0.3) + WhiteKernel(0.04), POINTS, 0, existing=OLD)
    apart = od.Problem.from_field(RBF(0.3), POINTS, 0.2, existing=OLD)
    assert od.score(alone, [1]).value == pytest.approx(od.score(apart, [1]).value)


def test_a_covariance_in_the_place_of_noise_sds_is_refused(caplog):
    matrix, lags = RNG.normal(size=(6, 6, 4)), np.abs(np.subtract.outer(range(6), range(6)))
    for sds in (np.full((6, 6), 0.1), 0.1 + RNG.random((6, 6)), 0.1 + lags):
        od.Problem.from_matrix(matrix, noise_sd=sds)
    assert not caplog.text
    with pytest.raises(od.InputError, match="looks like a covariance"):
        od.Problem.from_matrix(matrix, noise_sd=0.01 * 0.5**lags)
    od.Problem.from_matrix(matrix, noise_sd=(0.01 * 0.5**lags).ravel())


def test_groups_that_differ_in_case_are_one_unless_both_are_named(caplog):
    groups = ["CLAY", "clay", "clay ", "Wet  sand", "wet sand", "wet sand"] * 2
    with pytest.raises(od.InfeasibleError, match="only 2 fit"):
        od.design(FIELD, 3, groups=groups, at_most=1)
    assert "'CLAY' as 'clay'" in caplog.text
    found = od.design(FIELD, 2, groups=groups, at_least={"CLAY": 2, "clay": 0})
    assert found.indices.tolist() == [0, 6]
    with pytest.raises(od.InputError, match="twice"):
        od.design(FIELD, 2, groups=groups, at_most={"WET SAND": 0, "Wet sand": 3})
