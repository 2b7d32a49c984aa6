"""Kernels, priors and posteriors against other libraries and against simulation."""

import gstools
import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process import kernels

import oedsur as od

RNG = np.random.default_rng(0)
SITES, OLD = RNG.random((12, 2)), RNG.random((7, 2))


@pytest.mark.filterwarnings("ignore")
def test_gravity_agrees_with_harmonica():
    import harmonica

    assert 1e9 * od.Gravity(depth=100)(np.zeros((1, 2)), np.zeros((1, 2))) == pytest.approx(0.66743)
    sensors, layer = RNG.random((5, 3)) * [9e3, 9e3, 500], od.Box((3, 2), [(0, 9e3), (0, 9e3)])
    densities = RNG.normal(size=6) * 100
    masses = densities * layer.volumes * 2e3
    expected = harmonica.point_gravity(
        sensors.T, (*layer.points.T, np.full(6, -8e3)), masses, "g_z"
    )
    found = (
        od.Gravity(depth="8km", thickness="2km")(sensors, layer.points) * layer.volumes @ densities
    )
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_blur_keeps_the_mean():
    grid = od.Box((40, 40))
    assert od.Blur(0.05)(np.array([[0.5, 0.5]]), grid.points) @ grid.volumes == pytest.approx(1)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (od.Exponential(2, 0.3), 4 * kernels.Matern(0.3, nu=0.5)),
        (od.Matern(2, 0.3), 4 * kernels.Matern(0.3, nu=1.5)),
        (od.Matern(2, 0.3, nu=2.5), 4 * kernels.Matern(0.3, nu=2.5)),
        (od.Matern(2, 0.3, nu=0.8), 4 * kernels.Matern(0.3, nu=0.8)),
        (od.SquaredExponential(2, (0.3, 0.1)), 4 * kernels.RBF([0.3, 0.1])),
        (od.White(2), kernels.WhiteKernel(4)),
        (od.Spherical(2, 0.6), gstools.Spherical(dim=2, var=4, len_scale=0.6)),
        (
            od.Exponential(1, (0.6, 0.2), angle=30),
            gstools.Exponential(dim=2, len_scale=[0.6, 0.2], angles=np.pi / 6),
        ),
    ],
)
def test_priors_agree_with_other_libraries_whose_models_serve_too(ours, theirs):
    values = [
        od.score(od.Problem.from_field(p, SITES, 0.1, existing=OLD), [1, 5]).value
        for p in (ours, theirs)
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-7)


@pytest.mark.parametrize("trend", [None, "constant", "linear"])
def test_kriging_agrees_with_gstools(trend):
    values = RNG.normal(size=9) + 3
    problem = od.Problem.from_field(
        od.Exponential(1.5, 0.4, mean=2), SITES, 0.3, existing=OLD, trend=trend
    )
    found = od.estimate(problem, [8, 3], values[:2], existing_values=values[2:])
    options = (
        {"mean": 2, "unbiased": False}
        if trend is None
        else {"drift_functions": (trend == "linear" and "linear") or None}
    )
    model = gstools.Exponential(dim=2, var=2.25, len_scale=0.4)
    kriging = gstools.Krige(
        model, np.vstack([SITES[[8, 3]], OLD]).T, values, cond_err=0.09, **options
    )
    mean, variance = kriging(SITES.T)
    np.testing.assert_allclose([found.mean, found.sd**2], [mean, variance], rtol=1e-8)
    assert od.score(problem, [3, 8]).value == pytest.approx(variance.sum())


def test_a_kernel_problem_with_everything_equals_its_dense_formula():
    sources, places = od.Box((4, 3, 2)), RNG.random((3, 3))
    parts = [lambda x, y, k=k: np.cos(k * x @ y[:, :2].T + y[:, 2]) for k in (1, 5)]
    prior = od.Matern(2, 0.5, mean=1)
    problem = od.Problem.from_kernel(
        parts, SITES, sources, prior, [[0.1, 0.2]], existing=OLD[:1], target=od.Points(places)
    )
    read = np.vstack([SITES[[4, 2]], OLD[:1]])
    matrix = np.stack([part(read, sources.points) / 24 for part in parts], axis=1).reshape(6, 24)
    cross = prior.covariance(places, sources.points) @ matrix.T
    inner = matrix @ prior.covariance(sources.points, sources.points) @ matrix.T + np.diag(
        [0.01, 0.04] * 3
    )
    values = RNG.normal(size=(3, 2))
    found = od.estimate(problem, [4, 2], values[:2], existing_values=values[2:])
    np.testing.assert_allclose(
        found.mean, 1 + cross @ np.linalg.solve(inner, values.ravel() - matrix.sum(axis=1))
    )
    np.testing.assert_allclose(found.sd**2, 4 - np.diag(cross @ np.linalg.solve(inner, cross.T)))
    assert od.score(problem, [2, 4]).value == pytest.approx((found.sd**2).sum())


def test_simulation_agrees_with_the_promise():
    rng, prior = np.random.default_rng(1), od.Exponential(2, 0.4, mean=5)
    problem = od.Problem.from_field(prior, SITES, 0.5)
    plan = od.design(problem, 4)
    errors = []
    for field in rng.multivariate_normal(np.full(12, 5), prior.covariance(SITES, SITES), 1500):
        found = od.estimate(problem, plan, field[plan.indices] + 0.5 * rng.normal(size=4))
        errors.append(found.mean - field)
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(errors), axis=0)), found.sd, rtol=0.07)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(plan.rms_sd, rel=0.03)


def test_fit_maximises_the_restricted_likelihood_and_its_cross_validation_is_true():
    rng = np.random.default_rng(2)
    points, prior = rng.random((400, 2)) * 1000, od.Exponential(2, 80)
    values = 7 + np.linalg.cholesky(prior.covariance(points, points) + np.eye(400)) @ rng.normal(
        size=400
    )
    found = od.fit(points, values)

    def restricted_likelihood(sd, length, noise_sd):
        matrix = od.Exponential(sd, length).covariance(points, points) + noise_sd**2 * np.eye(400)
        contrasts = np.diff(np.eye(400), axis=0)
        return stats.multivariate_normal(cov=contrasts @ matrix @ contrasts.T).logpdf(
            contrasts @ values
        )

    fitted = np.array([found.prior.sd, found.prior.length, found.noise_sd])
    others = [
        (2, 80, 1),
        *(fitted * (1 + step) for step in [*0.02 * np.eye(3), *-0.02 * np.eye(3)]),
    ]
    assert restricted_likelihood(*fitted) > max(restricted_likelihood(*other) for other in others)
    assert found.calibration == pytest.approx(1, abs=0.1)
    problem = od.Problem.from_field(found.prior, points, found.noise_sd, trend="constant")
    left_out = od.estimate(problem, range(1, 400), values[1:])
    assert found.errors[0] == pytest.approx(values[0] - left_out.mean[0])
    assert found.error_sds[0] == pytest.approx(np.hypot(left_out.sd[0], found.noise_sd))
