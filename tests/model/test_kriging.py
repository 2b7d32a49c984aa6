"""Values, variances and means on maps, against the dense formula."""

import itertools
import tracemalloc

import drawn
import numpy as np
import pandas as pd
import pytest
from cases import crossed, examples, seeds, slow
from fields import MAPPED, PRIORS, WINDOWED, kriged, linear
from hypothesis import given
from oracle import slack

import oedsur as od
from oedsur.model.posteriors.draws import draws
from oedsur.model.posteriors.maps.kriging import Halo, cut
from oedsur.support.arrays import indicator

GRID = od.Box((48, 48))
LAYOUTS = {
    "scattered": np.random.default_rng(0).choice(48 * 48, 500, replace=False),
    "lines": np.flatnonzero(np.arange(48 * 48) // 48 % 9 == 2),
    "a cluster": np.union1d(np.argsort(np.hypot(*(GRID.points - 0.3).T))[:400], np.r_[5:2304:71]),
}


@pytest.mark.parametrize(
    ("prior", "layout"), crossed(PRIORS, LAYOUTS, quick=zip(PRIORS, itertools.cycle(LAYOUTS)))
)
@pytest.mark.parametrize(("noise_sd", "trend"), [(0.3, None), (0.02, "linear")])
def test_windows_err_high_by_under_a_thousandth(prior, layout, noise_sd, trend):
    prior, sites = PRIORS[prior], LAYOUTS[layout]
    problem = od.Problem.from_field(prior, GRID, noise_sd, trend=trend)
    true = kriged(prior, GRID.points[sites], noise_sd, GRID.points, trend and linear)[0].sum()
    found = od.score(problem, sites, effort=WINDOWED)
    assert not found.value_is_exact
    assert -1e-7 < found.value / true - 1 < 1e-3
    exact = od.score(problem, sites, effort=MAPPED)
    assert exact.value_is_exact
    assert exact.value == pytest.approx(true, rel=1e-7)


@pytest.mark.parametrize(("length", "trend"), [slow(0.12, None), (0.3, None), (0.4, "linear")])
@pytest.mark.parametrize("side", [32, slow(46)])
def test_sensors_as_far_as_a_spherical_range_count_too(side, length, trend):
    rng, prior = np.random.default_rng(0), od.Spherical(1, length)
    sites = od.Box((side, side)).points + rng.normal(0, 0.2 / side, (side**2, 2))
    targets = rng.random((1500, 2))
    problem = od.Problem.from_field(prior, sites, 0.1, target=od.Points(targets), trend=trend)
    true = kriged(prior, sites, 0.1, targets, trend and linear)[0].sum()
    model = problem.arrays.formulation.mapped().at(WINDOWED)
    assert 0 < model.posterior(np.ones(len(sites))).variance() / true - 1 < 1e-3


def test_in_three_dimensions_even_the_wide_halos_are_widened():
    rng, prior = np.random.default_rng(0), od.Spherical(1, 0.5)
    sites, targets = rng.random((2000, 3)), rng.random((500, 3))
    problem = od.Problem.from_field(prior, sites, 0.05, target=od.Points(targets))
    found = (
        problem.arrays.formulation.mapped().at(WINDOWED).posterior(np.ones(len(sites))).variance()
    )
    assert 0 < found / kriged(prior, sites, 0.05, targets)[0].sum() - 1 < 1e-3


def test_windows_do_leave_sensors_out_on_a_rough_field():
    problem = od.Problem.from_field(PRIORS["rough"], GRID, 0.3)
    exact, found = (od.score(problem, LAYOUTS["scattered"], effort=e) for e in (MAPPED, WINDOWED))
    assert found.value > exact.value * (1 + 1e-6)


@given(drawn.jobs(drawn.fields(), "A", rules=()))
@examples(40)
def test_a_map_has_the_values_of_the_dense_formula(job):
    sites = np.flatnonzero(job.designs[0])
    found, true = od.score(job.problem, sites, effort=MAPPED), job.case.of(sites, "A")
    assert found.value == pytest.approx(true, abs=slack(job.case, "A", min(true, 1e300)))
    assert found.baseline == pytest.approx(job.case.of([], "A"), rel=1e-7)


@pytest.mark.parametrize("seed", seeds(3))
def test_windows_serve_stations_covariates_weights_and_unequal_noise(seed):
    rng, prior = np.random.default_rng(seed), PRIORS["rough"]

    def trend(points):
        rare = np.hypot(*(points - 0.8).T) < 0.1
        return np.column_stack([np.ones(len(points)), np.sin(90 * points[:, 0]), rare])

    def table(points):
        columns = np.column_stack([points, trend(points)[:, 1:]])
        return pd.DataFrame(columns, columns=["x", "y", "wave", "rare"])

    points, old = rng.random((3000, 2)), rng.random((400, 2))
    noise, weights = rng.lognormal(-1.5, 0.5, 3000), rng.lognormal(0, 1, 3000)
    problem = od.Problem.from_field(
        *(prior, table(points), noise),
        existing=table(old),
        existing_noise_sd=0.5,
        covariates=["wave", "rare"],
        target_weights=weights,
    )
    sensors, noise = np.vstack([points[:300], old]), np.append(noise[:300], np.full(400, 0.5))
    true = kriged(prior, sensors, noise, points, trend)[0] @ weights / weights.mean()
    assert 0 < od.score(problem, range(300), effort=WINDOWED).value / true - 1 < 1e-3


@pytest.mark.parametrize(("effort", "share"), [(MAPPED, 1e-8), (WINDOWED, 0.03)])
@pytest.mark.parametrize("trend", [None, "linear"])
def test_means_are_those_of_kriging(effort, share, trend):
    rng, prior, sites = np.random.default_rng(0), PRIORS["rough"], np.sort(LAYOUTS["scattered"])
    points = GRID.points[sites]
    readings = np.linalg.cholesky(prior.covariance(points, points)) @ rng.normal(size=len(sites))
    readings += 5 * points[:, 0] * bool(trend)
    model = (
        od.Problem.from_field(prior, GRID, 0.3, trend=trend).arrays.formulation.mapped().at(effort)
    )
    data, weights = np.zeros((len(GRID), 1)), 4 * indicator(sites, len(GRID))
    data[sites, 0] = 4 * readings / 0.3
    variances, mean = kriged(prior, points, 0.15, GRID.points, trend and linear, readings)
    found = model.posterior(weights).mean(data)[:, 0]
    assert np.abs((found - mean) / variances**0.5).max() < share


def test_an_estimate_on_many_cells_stores_no_cells_by_readings():
    rng, prior, grid = np.random.default_rng(0), PRIORS["rough"], od.Box((300, 300))
    old, values = rng.random((300, 2)), rng.normal(size=300)
    problem = od.Problem.from_field(prior, grid, 0.3, existing=old, trend="linear")
    tracemalloc.start()
    found = od.estimate(problem, existing_values=values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * 8 * len(grid) * len(old)
    variances, mean = kriged(prior, old, 0.3, grid.points[::97], linear, values)
    assert found.mean[::97] == pytest.approx(mean, abs=1e-8)
    assert found.sd[::97] == pytest.approx(variances**0.5, rel=1e-8)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_windows_share_out_every_point_and_halos_begin_within_them(dimension):
    rng = np.random.default_rng(dimension)
    points, marks = rng.random((2000, dimension)) ** 3, rng.random((300, dimension))
    marks[:40] = marks[0]
    windows = cut(points, marks, 20, rng)
    assert sorted(np.concatenate([window.members for window in windows])) == list(range(2000))
    for window, near in zip(windows, Halo(marks).of(windows, 100), strict=True):
        inside = np.flatnonzero(((marks >= window.low) & (marks <= window.high)).all(axis=1))
        assert len(set(near)) == 100
        assert len(inside) <= 20
        assert set(near[: len(inside)]) == set(inside)


def test_draws_from_more_readings_than_are_drawn_jointly_have_the_posterior_variance():
    rng, prior = np.random.default_rng(0), PRIORS["rough"]
    old = np.sort(rng.random((300, 2)), axis=0)[:, ::-1] ** [1, 3]
    grid = od.Box((20, 20))
    model = od.Problem.from_field(prior, old, 0.3, target=grid).arrays.formulation.mapped()
    found = draws(model, np.ones(300), 2000, rng, 100).var(axis=0)
    assert found == pytest.approx(kriged(prior, old, 0.3, grid.points)[0], rel=0.2)
