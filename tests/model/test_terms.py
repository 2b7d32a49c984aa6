"""The conversions in docs/terms.md, against GSTools itself and against gstat's formulas."""

import math

import gstools
import numpy as np
import pandas as pd
import pytest
from scipy.special import gamma, kv

import oedsur as od

POINTS = np.random.default_rng(0).random((12, 2)) * 600
SILL, RANGE, NUGGET = 0.64, 300.0, 0.09


def at_distances(prior, distances):
    return prior.covariance(np.reshape(distances, (-1, 1)), np.zeros((1, 1)))[:, 0]


def bessel_correlation(r, kappa):
    return 2 ** (1 - kappa) / gamma(kappa) * r**kappa * kv(kappa, r)


@pytest.mark.parametrize(
    ("prior", "correlation"),
    [
        (od.Exponential(0.8, RANGE), lambda r: np.exp(-r)),
        (od.Spherical(0.8, RANGE), lambda r: np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0)),
        (od.SquaredExponential(0.8, RANGE / 2**0.5), lambda r: np.exp(-(r**2))),
        (od.Matern(0.8, RANGE * (2 * 1.2) ** 0.5, nu=1.2), lambda r: bessel_correlation(r, 1.2)),
        (
            od.Matern(0.8, RANGE / 2**0.5, nu=1.2),
            lambda r: bessel_correlation(2 * 1.2**0.5 * r, 1.2),
        ),
    ],
    ids=["Exp", "Sph", "Gau", "Mat", "Ste"],
)
def test_gstats_models(prior, correlation):
    distances = np.linspace(10, 900, 20)
    np.testing.assert_allclose(
        at_distances(prior, distances), SILL * correlation(distances / RANGE)
    )


def test_gstats_anisotropy_counts_its_azimuth_clockwise_from_north():
    azimuth, ratio = 30, 0.5
    prior = od.Exponential(1, (RANGE, ratio * RANGE), angle=90 - azimuth)
    east, north = math.sin(math.radians(azimuth)), math.cos(math.radians(azimuth))
    one_range_away = RANGE * np.array([[east, north], [ratio * north, -ratio * east]])
    np.testing.assert_allclose(prior.covariance(one_range_away, np.zeros((1, 2))), math.exp(-1))


@pytest.mark.parametrize(
    "prior", [od.Exponential(1, RANGE / 3), od.SquaredExponential(1, RANGE / 6**0.5)], ids=repr
)
def test_the_practical_range_leaves_a_correlation_of_five_percent(prior):
    assert at_distances(prior, RANGE) == pytest.approx(0.05, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "factor"),
    [
        ("Exponential", {}, 1.0),
        ("Spherical", {}, 1.0),
        ("Gaussian", {}, (2 / math.pi) ** 0.5),
        ("Matern", {"nu": 1.2}, 2**0.5),
    ],
)
def test_gstools_models(name, options, factor):
    theirs = getattr(gstools, name)(
        dim=2, var=SILL, len_scale=RANGE, anis=0.4, angles=0.5, **options
    )
    length = factor * RANGE
    ours = getattr(od, name.replace("Gaussian", "SquaredExponential"))(
        SILL**0.5, (length, 0.4 * length), angle=math.degrees(0.5), **options
    )
    expected = theirs.cov_spatial((POINTS - POINTS[0]).T)
    np.testing.assert_allclose(ours.covariance(POINTS, POINTS[:1])[:, 0], expected, atol=1e-12)


@pytest.mark.parametrize("kind", ["Simple", "Ordinary", "Universal", "ExtDrift"])
def test_gstools_kriging_variance_includes_the_nugget(kind):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(POINTS, columns=["x", "y"]).assign(dist=rng.random(12))
    values, stations, sites = 3 + rng.normal(0, 0.8, 8), table[:8], table[8:]
    theirs, ours = {
        "Simple": ({"mean": 3}, {}),
        "Ordinary": ({}, {"trend": "constant"}),
        "Universal": ({"drift_functions": "linear"}, {"trend": "linear"}),
        "ExtDrift": ({"ext_drift": stations["dist"].to_numpy()}, {"covariates": ["dist"]}),
    }[kind]
    model = gstools.Exponential(dim=2, var=SILL, len_scale=RANGE, nugget=NUGGET)
    kriging = getattr(gstools.krige, kind)(model, POINTS[:8].T, values, **theirs)
    drift = sites["dist"].to_numpy() if kind == "ExtDrift" else None
    mean, variance = kriging(POINTS[8:].T, ext_drift=drift)

    prior = od.Exponential(SILL**0.5, RANGE, mean=theirs.get("mean"))
    problem = od.Problem.from_field(prior, sites, NUGGET**0.5, existing=stations, **ours)
    itself = od.Problem.from_field(model, sites, 0, existing=stations, **ours)
    for found in (
        od.estimate(problem, existing_values=values),
        od.estimate(itself, existing_values=values, mean=theirs.get("mean")),
    ):
        np.testing.assert_allclose([found.mean, found.sd**2 + NUGGET], [mean, variance], rtol=1e-6)


def test_a_basis_with_no_prior_reconstructs_by_least_squares():
    rng = np.random.default_rng(2)
    basis, readings = rng.normal(size=(12, 3)), rng.normal(size=4)
    problem = od.Problem.from_matrix(basis, od.Flat(), target=basis)
    best = od.design(problem, 4, "D")
    expected = basis @ np.linalg.lstsq(basis[best.indices], readings)[0]
    np.testing.assert_allclose(od.estimate(problem, best, readings).mean, expected)
